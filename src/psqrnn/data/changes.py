"""Compute running means and volatilities of yearly changes. The value for a year uses no later data.

Arrays are (units, years), where a unit is one series of the panel. A `Split` is the data available at one
forecast origin.
"""

from dataclasses import dataclass

import numpy as np

from psqrnn.data.panel import Array, Integers, Mask
from psqrnn.data.split import Split

# Saved calibrations are multiples of a scale that these define, so a change to one needs a migration.
SPREAD_HALF_LIFE = 10.0  # the half-life, in years, of the weights in the running standard deviation
DRIFT_YEARS = 8  # the effective number of years behind an estimate of the drift
GROSS_LIMIT = 20.0  # an isolated error above this multiple of the median absolute error counts as bad data
MIN_SPREAD, UNKNOWN_SPREAD = 1e-6, 0.05  # the volatility's floor, and its value when there are no data


@dataclass(frozen=True, eq=False)
class ForecastWindows:
    """Spans of years to forecast over, each given by its origin's column and its length in years."""

    start: Integers  # (units or 1, windows)
    steps: Integers

    @classmethod
    def of(cls, split: Split) -> "ForecastWindows":
        """The windows from each unit's last value to each of a split's forecast years."""
        return cls(np.broadcast_to(split.last[:, None], split.steps.shape), split.steps)

    @classmethod
    def from_every_year(cls, years: int, steps: int) -> "ForecastWindows":
        """One window of `steps` years from each of the first `years` columns."""
        return cls(np.arange(years)[None], np.array([[steps]]))

    def at_start(self, values: Array) -> Array:
        """Pick each window's first year from `values`, (units or 1, years)."""
        return np.take_along_axis(values, self.start, axis=1)


def volatility(logs: Array) -> tuple[Array, Array]:
    """Each unit's standard deviation of growth, shrunk halfway to the panel median, and that median."""
    own = running_std(np.diff(logs, axis=1, prepend=np.nan))
    typical = np.nan_to_num(row_median(own.T).T, nan=UNKNOWN_SPREAD).clip(min=MIN_SPREAD)
    return (np.where(np.isnan(own), 2 * typical, own) + typical) / 2, typical


def random_walk_std(spread: Array, windows: ForecastWindows, first: Integers) -> Array:
    """The standard deviation of mean yearly growth ahead, for a random walk whose drift is estimated."""
    return spread * np.sqrt(1 / windows.steps + 1 / (windows.start - first[:, None]).clip(1, DRIFT_YEARS))


def centred_changes(y: Array) -> Array:
    """Each unit's yearly changes about their mean, relative where the whole panel is positive."""
    change = np.diff(y if (y <= 0).any() else np.log(y), axis=1)
    return change - mean_across_units(change.T).T


def gross_errors(errors: Array) -> Mask:
    """Find the errors, (..., units, forecasts), that dwarf both the usual size and the other units' errors.

    Such errors come from a typo or a structural break in one unit. A single series never has any.
    """
    sizes = np.abs(errors)
    if not (nonzero := sizes > MIN_SPREAD).any():
        return nonzero
    by_forecast = sizes.swapaxes(-1, -2)
    across_units = row_median(by_forecast.reshape(-1, sizes.shape[-2])).reshape(*sizes.shape[:-2], 1, -1)
    return sizes > GROSS_LIMIT * np.maximum(across_units, np.median(sizes[nonzero]))


def running_mean(values: Array, half_life: float) -> Array:
    """For each year, the exponentially weighted mean up to it; NaN before the first value."""
    years = np.arange(values.shape[1])
    return weighted_mean(values, np.triu(0.5 ** ((years - years[:, None]).clip(min=0) / half_life)))


def running_std(values: Array) -> Array:
    """For each year, the exponentially weighted standard deviation up to it; NaN before the second value."""
    variance = running_mean(values**2, SPREAD_HALF_LIFE) - running_mean(values, SPREAD_HALF_LIFE) ** 2
    count = (~np.isnan(values)).cumsum(axis=1)
    return np.sqrt(variance.clip(min=0) * count / np.where(count > 1, count - 1, np.nan))


def mean_across_units(values: Array) -> Array:
    """The mean over the first axis, ignoring NaN. That axis is kept, with length one."""
    count = (~np.isnan(values)).sum(axis=0, keepdims=True)
    return np.nansum(values, axis=0, keepdims=True) / np.where(count > 0, count, np.nan)


def weighted_mean(values: Array, weights: Array) -> Array:
    """The weighted mean along the last axis, ignoring NaN, for each column of `weights`."""
    known = ~np.isnan(values)
    total = known @ weights
    return np.where(known, values, 0) @ weights / np.where(total > 0, total, np.nan)


def row_median(values: Array) -> Array:
    """Each row's median, ignoring NaN, as a column. np.nanmedian is far slower, and warns of empty rows."""
    ordered, count, rows = np.sort(values), (~np.isnan(values)).sum(axis=1), np.arange(len(values))
    return (ordered[rows, (count - 1) // 2] + ordered[rows, count // 2])[:, None] / 2
