"""Estimate the scale by which conformal calibration divides an error, from data up to the origin.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin. The scale is a
weighted geometric mean of the unit's historical volatility and the spread of the model's quantiles;
`own_share` is the weight of the spread.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from psqrnn.data import changes
from psqrnn.data.changes import ForecastWindows, row_median, weighted_mean
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast

# Saved calibrations are multiples of the scale that these define, so a change to one needs a migration.
HALF_LIFE, LONE_HALF_LIFE = 3.0, 12.0  # half-lives of the weights, in years: for many series, and for one
WINSOR_LIMIT = 8.0  # yearly changes are clipped at this many median absolute deviations
OWN_SHARE = 0.65  # the largest weight of a unit's own volatility, against the panel's
PRIOR_YEARS = 3  # the weight of the panel's volatility as a prior, in years of a unit's data
TINY = 0.02  # a unit smaller than this share of the median unit is down-weighted
MIN_SCALE = 0.1  # the floor on an earlier forecast's scale, as a fraction of the current scale


class ErrorScales(NamedTuple):
    """A point forecast with the candidate scales of its errors. Each field is (..., units, horizon)."""

    point: Array
    volatility: Array  # the standard deviation that the unit's own history suggests
    spread: Array  # the standard deviation that the model's quantiles suggest
    positive: Array  # 1 where the outcome cannot reach zero
    weight: Array  # how much the unit's errors count for the other units, at most 1

    def scale(self, own_share: float) -> Array:
        return self.volatility ** (1 - own_share) * self.spread**own_share

    def up_to(self, steps: int) -> "ErrorScales":
        """Keep the first `steps` years of the horizon."""
        return ErrorScales(*(part[..., :steps] for part in self))

    def floored(self, current: "ErrorScales") -> "ErrorScales":
        """Raise past scales that are far below the current ones, since they would inflate scaled errors."""
        ratio = np.abs(self.point) / np.abs(current.point).clip(min=1e-100)
        relative_level = np.where(self.positive * current.positive > 0, ratio.clip(max=1), 1)
        minimum = MIN_SCALE * current.volatility * relative_level
        return self._replace(
            volatility=np.maximum(self.volatility, minimum), spread=np.maximum(self.spread, minimum)
        )

    def errors(self, actual: Array, own_share: float) -> Array:
        """The scaled errors. Below a positive point they are logarithmic, so quantiles stay positive."""
        logarithmic = (self.positive > 0) & (actual < self.point) & (actual > 0)
        point = np.where(logarithmic, self.point, 1)
        below = point * np.log(np.where(logarithmic, actual, 1) / point)
        return np.where(logarithmic, below, actual - self.point) / self.scale(own_share)

    def quantiles(self, multiples: Array, own_share: float) -> Array:
        """Convert quantiles of the scaled errors, (horizon, taus), to quantiles in the data's units."""
        point, offset = self.point[..., None], self.scale(own_share)[..., None] * multiples
        logarithmic = (self.positive[..., None] > 0) & (offset < 0)
        below = point * np.exp(offset.clip(max=0) / np.where(logarithmic, point, 1))
        return np.where(logarithmic, below, point + offset)


def error_scales(split: Split, forecast: Forecast, robust: bool = True) -> ErrorScales:
    """Compute a forecast's error scales. Models saved in format 1 need `robust=False`."""
    y, windows = split.history.y, ForecastWindows.of(split)
    positive = ~(y <= 0).any(axis=1, keepdims=True)
    size = np.nanmean(np.abs(y), axis=1, keepdims=True)
    weight = size_weights(size) * (split.lengths[:, None] / min(split.lengths.max(), 10)).clip(max=1) ** 2
    size = np.where(size > 0, size, 1)
    # A positive unit's changes are taken relative to its level, any other's relative to its mean size.
    logs = np.where(positive, np.log(np.where(positive, y, 1)), y / size)
    filled_years: Array | float = 0.0  # how many of a unit's latest values stand in for abnormal ones
    if (abnormal := split.history.abnormal) is not None:
        logs = np.where(abnormal, np.nan, logs)
        filled_years = (split.last - (y.shape[1] - 1 - (~np.isnan(logs))[:, ::-1].argmax(axis=1)))[:, None]
    yearly = robust_volatility(logs, weight) if robust else windows.at_start(changes.volatility(logs)[0])
    level = np.where(positive, np.maximum(windows.at_start(y), forecast.point), size)
    spread = volatility = level * windows.steps * changes.random_walk_std(yearly, windows, split.first)
    if forecast.quantiles is not None:
        width = np.diff(forecast.at([0.1, 0.9]))[..., 0] / (2 * ndtri(0.9))
        spread = np.maximum(width, volatility / 100)
    widening = np.sqrt(1 + filled_years / windows.steps)
    volatility, spread = volatility * widening, spread * widening
    above_zero = (positive & (forecast.point > 0)).astype(float)
    return ErrorScales(forecast.point, volatility, spread, above_zero, np.broadcast_to(weight, spread.shape))


def size_weights(size: Array) -> Array:
    """Each unit's weight in pooled estimates: 1, except for tiny units."""
    return (size / max(TINY * float(np.median(size)), 1e-300)).clip(1e-9, 1) ** 2


def robust_volatility(logs: Array, weight: Array) -> Array:
    """The standard deviation of each unit's next change, (units, 1), from recent mean absolute deviations.

    Changes are winsorised, and each unit is shrunk toward the median of those with at least half `weight`.
    """
    change = np.diff(logs, axis=1, prepend=np.nan)
    count, counted = (~np.isnan(change)).sum(axis=1, keepdims=True), weight >= weight.max() / 2

    def panel_median(values: Array) -> Array:
        return row_median(np.where(counted & (count > 1), values, np.nan).T)

    centred = change - row_median(change)
    deviation = row_median(np.abs(centred))
    deviation = (count * deviation + PRIOR_YEARS * panel_median(deviation)) / (count + PRIOR_YEARS)
    # A series that is mostly flat has no median deviation, so its rare steps are not clipped.
    bound = np.where(deviation > changes.MIN_SPREAD, WINSOR_LIMIT * deviation, np.inf)
    centred = centred.clip(-bound, bound)
    half_life = HALF_LIFE + (LONE_HALF_LIFE - HALF_LIFE) / max(weight.sum(), 1)
    recency = 0.5 ** (np.arange(change.shape[1])[::-1, None] / half_life)
    own = weighted_mean(np.abs(centred - weighted_mean(centred, recency)), recency)
    own = own * np.sqrt(np.pi / 2 * count / np.where(count > 1, count - 1, np.nan))
    panel = np.nan_to_num(panel_median(own), nan=changes.UNKNOWN_SPREAD).clip(min=changes.MIN_SPREAD)
    share = OWN_SHARE * count / (count + PRIOR_YEARS)
    return np.where(np.isnan(own), 1.5 * panel, share * own + (1 - share) * panel)
