"""What ranks the jobs of a sweep. Nothing after a run's origin enters it."""

import hashlib
import math
from typing import Any

import numpy as np

from psqrnn.api import Run
from psqrnn.evaluation.metrics import mape
from psqrnn.models.base import as_array
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.pooled.base import NetworkForecaster
from psqrnn.models.refits import forecast_from
from psqrnn.utils.errors import PsqrnnError


def criteria(run: Run) -> dict[str, Any]:
    """The task, whose jobs can be compared, and the criteria that the run has.

    `validation_mape` serves every model: it repeats the task one horizon earlier, so that it ends at the
    origin. A network under `trainer.selection=bic` or `bic_edf` also has that. `validated_on` and `bic_of`
    are hashes of what each criterion measures, and it compares two jobs only where they agree.
    """
    split = run.split
    history = run.panel.between(int(run.panel.times[0]), split.origin)
    task = f"Scenario {split.scenario}: {history.target} from {split.origin}, {split.horizon} ahead"
    return (
        {"task": f"{task} ({_hash(history.y[history.observed])[:6]})"} | _validation(run) | _information(run)
    )


def _validation(run: Run) -> dict[str, Any]:
    """Calibration has usually made this very fit."""
    model = run.forecaster.model if isinstance(run.forecaster, Calibrated) else run.forecaster
    try:
        earlier = model.earlier(run.split, run.split.origin - run.split.horizon)
        forecast = forecast_from(model, earlier, run.trainer)
    except PsqrnnError:
        return {}  # too short a history; the sweep lists the job without a rank
    actual = run.split.history.values(forecast.units, forecast.times)
    error = mape(actual, forecast.point)
    return {"validation_mape": error, "validated_on": _hash(actual)} if math.isfinite(error) else {}


def _information(run: Run) -> dict[str, Any]:
    """A BIC is the logarithm of one loss, of one response, on one set of rows."""
    model, name = run.model, run.trainer.selection
    table = model.tables().get("selection", {})
    if name == "holdout" or name not in table or not isinstance(model, NetworkForecaster):
        return {}
    kept = run.trained_on.keep(np.isin(run.trained_on.units, model.record.units))
    rows, loss = model.training_rows(kept), model.loss(model.network.architecture)
    measured = _hash(*map(as_array, (rows.y[rows.weight > 0], rows.weight[rows.weight > 0], *loss.buffers())))
    value = float(table[name].iloc[0])
    return {name: value, "bic_of": f"{type(loss).__name__} {measured}"} if math.isfinite(value) else {}


def _hash(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(array.astype("<f4").tobytes() for array in arrays)).hexdigest()[:12]
