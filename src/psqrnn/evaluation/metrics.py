"""Compute forecast accuracy scores from arrays: MAPE, RRMSE, pinball loss and interval coverage.

Each score is a fraction, not a percentage. Entries whose actual value is unknown are ignored.
"""

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.forecast.forecast import Forecast
from psqrnn.forecast.quantiles import check_loss, mean_ignoring_nan

DECILES = np.arange(1, 10) / 10


def relative(error: Array, actual: Array) -> Array:
    """Divide the error by the size of the actual; NaN where the actual is zero."""
    return error / np.where(actual == 0, np.nan, np.abs(actual))


def mape(actual: Array, forecast: Array) -> float:
    return mean_ignoring_nan(np.abs(relative(actual - forecast, actual)))


def rrmse(actual: Array, forecast: Array) -> float:
    """Compute the relative root mean squared error, sqrt(sum of squared errors / sum of squared actuals)."""
    error = actual - forecast
    size = mean_ignoring_nan(np.where(np.isnan(error), np.nan, actual**2))
    return float(np.sqrt(mean_ignoring_nan(error**2) / size)) if size > 0 else np.nan


def pinball_cells(actual: Array, deciles: Array) -> Array:
    """Compute each forecast's pinball loss of (y - q) / y, averaged over the deciles on the last axis."""
    u = relative(actual[..., None] - deciles, actual[..., None])
    return check_loss(u, DECILES).mean(axis=-1)


def covered(actual: Array, low: Array, high: Array) -> Array:
    """Return 1 where the actual lies in the interval, 0 where it does not, and NaN if either is unknown."""
    return np.where(np.isnan(actual + low), np.nan, (low <= actual) & (actual <= high))


def score(actual: Array, forecast: Forecast) -> dict[str, float | None]:
    """Compute MAPE, RRMSE, pinball loss and the 80% interval's coverage; None where one is undefined."""
    scores = {"mape": mape(actual, forecast.point), "rrmse": rrmse(actual, forecast.point)}
    scores |= {"pinball": np.nan, "coverage_80": np.nan}
    if forecast.quantiles is not None:
        deciles = forecast.at(DECILES)
        scores["pinball"] = mean_ignoring_nan(pinball_cells(actual, deciles))
        scores["coverage_80"] = mean_ignoring_nan(covered(actual, deciles[..., 0], deciles[..., -1]))
    return {name: None if np.isnan(value) else value for name, value in scores.items()}
