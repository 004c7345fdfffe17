"""Define `psqrnn.backtest`, which reads its inputs and scores models over rolling forecast origins."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from psqrnn.data.hierarchy import TOTAL
from psqrnn.data.panel import Panel
from psqrnn.data.quality import findings, reject_findings
from psqrnn.data.split import Split, make_split
from psqrnn.evaluation.backtest import Backtest, run_backtest
from psqrnn.io.datasets import as_panel
from psqrnn.io.planning_tables import read_given
from psqrnn.io.run_options import read_external_forecasts
from psqrnn.models.registry import DEFAULT_MODEL, ModelLike
from psqrnn.planning.given_table import GivenTable
from psqrnn.training.trainer import Trainer, as_trainer
from psqrnn.utils import checks


def backtest(
    data: Panel | pd.DataFrame,
    models: ModelLike | Sequence[ModelLike] | Mapping[str, ModelLike] = DEFAULT_MODEL,
    *,
    forecasts: pd.DataFrame | str | os.PathLike[str] | None = None,
    origins: int | Sequence[int] | None = None,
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
) -> Backtest:
    """Refit every model at each origin, and score it on the same series and years as naive and drift.

    Args:
        data: A `Panel`, or a frame for `read_panel`. `fit` describes the arguments not listed here.
        models: One or a list of them, or a mapping from labels to them. Each is a name, a `Forecaster`,
            or settings with a `name`.
        forecasts: Forecasts made elsewhere, as a frame or file in the layout of statsforecast's
            `cross_validation`: `unique_id, ds, cutoff, y, Model, Model-lo-80, Model-hi-80, ...`.
        origins: A list of years, or a count, which selects the latest origins whose outcomes are all known.
            By default six, or the cutoffs of `forecasts`.
        drivers_ahead: Whether each origin gets true future values of the drivers that extend past `end`.
        months: The year-to-date months known at each origin; by default as many as in the current year.
        given: Sums whose true values the forecast is conditioned on: "total", or a table as for `Run.given`.
        strict: Whether a warning about the data is an error.

    Returns:
        A `Backtest`. If the data include months, weather or future driver values, each model is also scored
        without each of those, to show what it adds.

    Example:
        >>> import psqrnn
        >>> variants = {"slow": "triple_smoothing", "fast": {"name": "triple_smoothing", "alpha": 0.5}}
        >>> result = psqrnn.backtest(psqrnn.load_dataset("guangdong"), variants, origins=2, calibrate=False)
        >>> list(result.scores()["model"])
        ['slow', 'fast', 'naive', 'drift']
    """
    panel = as_panel(data)
    if checks.flag("strict", strict):
        reject_findings(findings(panel, make_split(panel, scenario, horizon, end, drivers_ahead, months)))

    def given_table(split: Split) -> GivenTable | None:
        return None if isinstance(given, str) and given == TOTAL else read_given(given, split, groups)

    return run_backtest(
        panel,
        models,
        as_trainer(trainer),
        external=None if forecasts is None else read_external_forecasts(forecasts),
        origins=origins,
        scenario=scenario,
        horizon=horizon,
        end=end,
        calibrate=calibrate,
        fallback=fallback,
        drivers_ahead=drivers_ahead,
        months=months,
        given=None if given is None else given_table,
    )
