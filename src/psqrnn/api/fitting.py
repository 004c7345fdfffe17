"""Define `psqrnn.fit` and `psqrnn.load`, which each return a `Run`: a fitted model with its forecast.

A unit is one series of the panel, and a driver is an exogenous variable.
"""

import inspect
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from psqrnn.api.run import Run
from psqrnn.data.panel import Panel
from psqrnn.data.split import make_split
from psqrnn.io import checkpoint
from psqrnn.io.datasets import as_panel
from psqrnn.io.planning_tables import read_given
from psqrnn.models.meta.chain import chain
from psqrnn.models.meta.fallback import without_omitted
from psqrnn.models.registry import DEFAULT_MODEL, ModelLike, as_model, model_class
from psqrnn.results.fitted import fit_run, warn_or_reject
from psqrnn.training.trainer import Trainer, as_trainer
from psqrnn.utils.errors import PsqrnnError


def fit(
    data: Panel | pd.DataFrame,
    model: ModelLike = DEFAULT_MODEL,
    *,
    scenario: int = 3,
    horizon: int = 5,
    end: int | None = None,
    calibrate: bool = True,
    fallback: str = "drift",
    drivers_ahead: bool = False,
    months: int | None = None,
    given: Any = None,
    groups: Any = None,
    trainer: Trainer | None = None,
    strict: bool = False,
    **settings: Any,
) -> Run:
    """Fit a model and forecast. The arguments are the config keys of the same names.

    Args:
        data: A `Panel`, or a frame for `read_panel`; call that yourself to name its columns.
        model: A name, or a `Forecaster`, which is copied and left unfitted.
        scenario: 1 holds out the last years with their drivers known, 2 without them, and 3 holds out none.
        horizon: Years ahead.
        end: The last year to use; by default the target's last.
        calibrate: Whether to set the intervals from the model's earlier out-of-sample errors.
        fallback: For a unit too short or not positive for the model: "drift", "naive", "omit" or "refuse".
        drivers_ahead: Whether to use the drivers' values after `end`, wherever the data hold them.
        months: How many months after the origin to use, if the data were read with
            `monthly="year_to_date"`; by default those of an unfinished last year.
        given: A table of future values to condition the forecast on; see `Run.given`. It also applies to
            the run's what-if forecasts, report and saved file.
        groups: The groups of series that `given` may name, as `Forecast.totals` takes them.
        trainer: How networks are fitted, and the seed.
        strict: Whether a warning about the data or the forecast is an error, here and in the run's methods.
        **settings: The model's settings.

    Returns:
        A `Run`, whose `forecast` has points of shape (units, horizon).

    Example:
        >>> import psqrnn
        >>> psqrnn.fit(psqrnn.load_dataset("china_provinces"), "drift", end=2018, horizon=2).forecast.times
        array([2019, 2020])
    """
    misplaced = settings.keys() & {*inspect.signature(Trainer).parameters} - {"selection"}
    if isinstance(model, str) and (misplaced := misplaced - {*model_class(model).setting_names()}):
        key = min(misplaced)
        raise PsqrnnError(f"{key} is the trainer's; pass trainer=psqrnn.Trainer({key}=...)")
    chosen, panel = as_model(model, **settings), as_panel(data)
    forecaster = chain(chosen, calibrate, fallback, panel)
    split = without_omitted(forecaster, make_split(panel, scenario, horizon, end, drivers_ahead, months))
    conditions = None if given is None else read_given(given, split, groups)
    run = fit_run(Run, panel, split, forecaster, as_trainer(trainer), strict)
    if conditions is not None:
        run = replace(run, conditions=conditions)
    warn_or_reject(run, run.forecast.notes)
    return run


def load(path: str | os.PathLike[str], model: Any = None, **settings: Any) -> Run:
    """Open a saved model, or the run folder that holds one, on the CPU. No code is run from the file.

    Args:
        path: A file from `Run.save`, or a run folder.
        model: The class of a user-defined model, or an instance; a list of them for a combination.
        **settings: The settings that are not plain data and so were not saved, such as `network`.

    Example:
        >>> import psqrnn
        >>> psqrnn.fit(psqrnn.load_dataset("guangdong"), "drift").save("drift.safetensors")
        >>> psqrnn.load("drift.safetensors").forecast.point.shape
        (1, 5)
    """
    run = Run(*checkpoint.read(Path(path).expanduser(), model, settings))
    left_out = tuple(unit for unit in run.panel.units if unit not in run.split.units)
    if left_out and not run.split.left_out:  # the first format did not record them
        run = replace(run, split=replace(run.split, left_out=left_out))
    return run
