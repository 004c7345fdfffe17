"""Tabulate the usual diagnostics of a quantile regression, for any model that predicts quantiles.

A model is given as a function from a frame of rows to their quantiles, (rows, levels). Every table is long,
with the quantile level in the column `tau`. `report/diagnostic_figures.py` draws them.
"""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

Predict = Callable[[pd.DataFrame], np.ndarray]
GRID_POINTS = 20  # values of an input at which its partial dependence is computed
GRID_RANGE = (0.02, 0.98)  # the quantiles of the input between which those values lie
MAX_DEPENDENCE_ROWS = 500  # a longer frame is sampled down to this many rows for partial dependence
MAX_IMPORTANCE_ROWS = 5000  # a longer frame is sampled down to this many rows for importance
SHUFFLES = 5  # random permutations of each input, over which its importance is averaged


def pinball_losses(y: np.ndarray, quantiles: np.ndarray, levels: ArrayLike) -> np.ndarray:
    """Return the pinball loss of each row at each quantile level, (rows, levels)."""
    errors = y[:, None] - quantiles
    return errors * (np.asarray(levels) - (errors < 0))


def coefficients(
    names: Sequence[Hashable], levels: ArrayLike, estimate: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> pd.DataFrame:
    """Tabulate beta(tau) and its confidence band, from arrays of shape (variables, levels)."""
    index = pd.MultiIndex.from_product([names, np.asarray(levels)], names=["variable", "tau"])
    columns = {"estimate": estimate.ravel(), "lower": lower.ravel(), "upper": upper.ravel()}
    return pd.DataFrame(columns, index).reset_index()


def partial_dependence(
    predict: Predict, rows: pd.DataFrame, variables: Sequence[Hashable], levels: ArrayLike
) -> pd.DataFrame:
    """Tabulate Friedman's partial dependence: the mean prediction with one input set to each of some values.

    The columns are variable, value, tau and prediction.
    """
    sample, tables = rows.iloc[_sample(len(rows), MAX_DEPENDENCE_ROWS)], []
    for variable in variables:
        values = _grid(rows[variable])
        repeated = sample.iloc[np.tile(np.arange(len(sample)), len(values))].reset_index(drop=True)
        repeated[variable] = values.repeat(len(sample))
        means = predict(repeated).reshape(len(values), len(sample), -1).mean(1)
        axes = [[variable], values, np.asarray(levels)]
        index = pd.MultiIndex.from_product(axes, names=["variable", "value", "tau"])
        tables.append(pd.Series(means.ravel(), index, name="prediction").reset_index())
    return pd.concat(tables, ignore_index=True)


def importance(
    predict: Predict, rows: pd.DataFrame, y: np.ndarray, variables: Sequence[Hashable], levels: ArrayLike
) -> pd.DataFrame:
    """Tabulate permutation importance: the rise in the mean pinball loss when one input is shuffled.

    The columns are variable, tau, importance (in the units of y) and importance_sd (between shuffles).
    """
    chosen, random, tables = _sample(len(rows), MAX_IMPORTANCE_ROWS), np.random.default_rng(0), []
    rows, y = rows.iloc[chosen].reset_index(drop=True), y[chosen]
    baseline = pinball_losses(y, predict(rows), levels).mean(0)
    for variable in variables:
        shuffled, rises = rows.copy(), []
        for _ in range(SHUFFLES):
            shuffled[variable] = rows[variable].array[random.permutation(len(rows))]
            rises.append(pinball_losses(y, predict(shuffled), levels).mean(0) - baseline)
        spread = {"importance": np.mean(rises, 0), "importance_sd": np.std(rises, 0, ddof=1)}
        tables.append(pd.DataFrame({"variable": variable, "tau": levels, **spread}))
    return pd.concat(tables, ignore_index=True)


def fitted_quantiles(y: np.ndarray, quantiles: np.ndarray, levels: ArrayLike) -> pd.DataFrame:
    """Tabulate each row's actual value beside its quantiles, in columns such as q0.1."""
    columns = [f"q{level:.12g}" for level in np.asarray(levels)]
    return pd.DataFrame(np.column_stack([y, quantiles]), columns=["actual", *columns])


def calibration(y: np.ndarray, quantiles: np.ndarray, levels: ArrayLike) -> pd.DataFrame:
    """Tabulate the fraction of actual values at or below each quantile, in the column `observed`.

    With correct quantiles and independent rows, it lies between `lower` and `upper` 95% of the time.
    """
    from scipy.stats import binom  # slow to import

    lower, upper = np.divide(binom.interval(0.95, len(y), levels), len(y))
    observed = (y[:, None] <= quantiles).mean(0)
    return pd.DataFrame({"tau": levels, "observed": observed, "lower": lower, "upper": upper})


def _sample(count: int, most: int) -> np.ndarray:
    return np.sort(np.random.default_rng(0).permutation(count)[:most])


def _grid(column: pd.Series) -> pd.Index:
    """Choose evenly spaced values of a continuous input, or the commonest values of any other."""
    if column.dtype.kind in "fiuM" and column.nunique() > GRID_POINTS:
        low, high = column.quantile(GRID_RANGE)
        if column.dtype.kind == "M":
            return pd.date_range(low, high, GRID_POINTS)
        return pd.Index(np.unique(np.linspace(low, high, GRID_POINTS)))
    return column.value_counts().index[:GRID_POINTS].sort_values()
