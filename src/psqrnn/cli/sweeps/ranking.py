"""Compute the criteria that rank a sweep's jobs. They use no data from after the forecast origin."""

import hashlib
import math
from typing import Any

import numpy as np

from psqrnn.api import Run
from psqrnn.evaluation.metrics import mape
from psqrnn.models.base import as_array
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.pooled.base import NetworkForecaster
from psqrnn.models.refits import refit_at


def criteria(run: Run) -> dict[str, Any]:
    """Return the run's ranking criteria, and a label for its task: its data, scenario and horizon.

    Only jobs with the same task are compared. Every model has `validation_mape`, the error of the same
    forecast made one horizon earlier. A network trained with `trainer.selection=bic` or `bic_edf` (BIC with
    effective degrees of freedom) also has that criterion. `validated_on` and `bic_of` hash the data behind
    each criterion, to show whether two values are comparable.
    """
    split = run.split
    history = run.panel.between(int(run.panel.times[0]), split.origin)
    task = f"Scenario {split.scenario}: {history.target} from {split.origin}, {split.horizon} ahead"
    return (
        {"task": f"{task} ({_hash(history.y[history.observed])[:6]})"}
        | _validation(run)
        | _information_criterion(run)
    )


def _validation(run: Run) -> dict[str, Any]:
    """Score a refit one horizon before the origin. Calibration has usually made and cached this refit."""
    model = run.forecaster.model if isinstance(run.forecaster, Calibrated) else run.forecaster
    refit = refit_at(model, run.split, run.split.origin - run.split.horizon, run.trainer)
    if refit is None:
        return {}  # the history is too short, so the sweep lists the job without a rank
    error = mape(refit.actual, refit.forecast.point)
    return {"validation_mape": error, "validated_on": _hash(refit.actual)} if math.isfinite(error) else {}


def _information_criterion(run: Run) -> dict[str, Any]:
    """Return a network's BIC, with a hash of the loss, the response and the rows that it was computed on."""
    model, name = run.model, run.trainer.selection
    table = model.tables().get("selection", {})
    if name == "holdout" or name not in table or not isinstance(model, NetworkForecaster):
        return {}
    kept = run.trained_on.keep(np.isin(run.trained_on.units, model.record.units))
    rows, loss = model.training_rows(kept), model.loss(model.architecture)
    measured = _hash(*map(as_array, (rows.y[rows.weight > 0], rows.weight[rows.weight > 0], *loss.buffers())))
    value = float(table[name].iloc[0])
    return {name: value, "bic_of": f"{type(loss).__name__} {measured}"} if math.isfinite(value) else {}


def _hash(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(array.astype("<f4").tobytes() for array in arrays)).hexdigest()[:12]
