"""Helpers that the reproductions share: printed tables, series by year, and one-year-ahead forecasts."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.resources import files

import pandas as pd

from psqrnn.data.panel import Array, Integers, Panel
from psqrnn.data.split import split_at
from psqrnn.evaluation.rolling import rolling
from psqrnn.job import Job
from psqrnn.models.base import Forecaster
from psqrnn.training.stopping import WIDEST_EPSILON
from psqrnn.training.trainer import Trainer


def printed_table(name: str) -> pd.DataFrame:
    """The values that the named paper prints, indexed by the first column."""
    with (files(f"psqrnn.papers.{name}") / "tables" / "printed.csv").open(encoding="utf-8") as file:
        return pd.read_csv(file, index_col=0)


def by_year(values: Array, times: Integers) -> pd.Series:
    """Convert the values of a panel with one series to a pandas Series indexed by year."""
    return pd.Series(values[0], pd.Index(times, name="year"))


def target_of(panel: Panel) -> pd.Series:
    return by_year(panel.y, panel.times).dropna()


def percent_error(forecast: pd.Series, actual: pd.Series) -> pd.Series:
    return 100 * (forecast - actual).abs() / actual


def year_ahead(job: Job, model: Forecaster, years: Sequence[int], scenario: int = 2) -> pd.Series:
    """Forecast each year from a fit that ends the year before."""
    forecasts = rolling(model, [split_at(job.panel, year - 1, 1, scenario) for year in years], job.trainer)
    return pd.concat([by_year(forecast.point, forecast.times) for forecast in forecasts])


def short_fit(trainer: Trainer, max_steps: int | None = None, target_mape: float | None = None) -> Trainer:
    """Return a trainer that stops a quasi-Newton fit before convergence, as a paper's may have stopped.

    A Gauss-Newton step does the work of several such steps, and a short fit under wide smoothing would give
    expectiles. So this trainer uses L-BFGS, in one stage with little smoothing of the pinball loss.
    """
    sharp = replace(trainer, solver="lbfgs", epsilons=[WIDEST_EPSILON], steps=400)
    return replace(sharp, max_steps=max_steps, target_mape=target_mape)
