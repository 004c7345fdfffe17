"""The scale against which a forecast's errors are measured. It is known at the forecast's origin."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from psqrnn.data import changes
from psqrnn.data.changes import ForecastWindows, row_median, weighted_mean
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast

# Saved calibrations are multiples of the scale that these define, so a change to one needs a migration.
HALF_LIFE, LONE_HALF_LIFE = 3.0, 12.0  # of a yearly change's weight, in years: in a wide panel, and alone
MAX_DEVIATIONS = 8.0  # to which a change is cut back, in median absolute deviations
OWN_SHARE, PRIOR_YEARS = 0.65, 3  # of a unit's own volatility beside the panel's; less on a short record
TINY = 0.02  # a unit below this share of the median one's size says little about the others
MIN_SCALE = 0.1  # of an earlier forecast, as a share of today's


class Frame(NamedTuple):
    """What a forecast's errors are measured against, each (..., units, horizon)."""

    point: Array
    volatility: Array  # the standard deviation that the unit's own history suggests
    spread: Array  # the one that the model's quantiles suggest
    positive: Array  # 1 where the outcome cannot reach zero
    weight: Array  # how much the unit's errors count for the other units, at most 1

    def scale(self, own_share: float) -> Array:
        return self.volatility ** (1 - own_share) * self.spread**own_share

    def floored(self, today: "Frame") -> "Frame":
        """No scale far below today's: the first move of a series that stood still would set the bands."""
        ratio = np.abs(self.point) / np.abs(today.point).clip(min=1e-100)
        least = (
            MIN_SCALE * today.volatility * np.where(self.positive * today.positive > 0, ratio.clip(max=1), 1)
        )
        return self._replace(
            volatility=np.maximum(self.volatility, least), spread=np.maximum(self.spread, least)
        )

    def errors(self, actual: Array, own_share: float) -> Array:
        """In scales. Below a positive point they are logarithmic, so that quantiles stay positive."""
        logarithmic = (self.positive > 0) & (actual < self.point) & (actual > 0)
        point = np.where(logarithmic, self.point, 1)
        below = point * np.log(np.where(logarithmic, actual, 1) / point)
        return np.where(logarithmic, below, actual - self.point) / self.scale(own_share)

    def quantiles(self, multiples: Array, own_share: float) -> Array:
        """Undo `errors` for (horizon, taus) multiples."""
        point, offset = self.point[..., None], self.scale(own_share)[..., None] * multiples
        logarithmic = (self.positive[..., None] > 0) & (offset < 0)
        below = point * np.exp(offset.clip(max=0) / np.where(logarithmic, point, 1))
        return np.where(logarithmic, below, point + offset)


def frame_of(split: Split, forecast: Forecast, robust: bool = True) -> Frame:
    """Without `robust`, the volatility is the plain standard deviation that format version 1 assumes."""
    y, windows = split.history.y, ForecastWindows.from_last_values(split.last, split.steps)
    positive = ~(y <= 0).any(axis=1, keepdims=True)
    size = np.nanmean(np.abs(y), axis=1, keepdims=True)
    weight = importance(size) * (split.lengths[:, None] / min(split.lengths.max(), 10)).clip(max=1) ** 2
    size = np.where(size > 0, size, 1)
    # A positive unit's changes are taken relative to its level, any other's relative to its mean size.
    logs = np.where(positive, np.log(np.where(positive, y, 1)), y / size)
    yearly = robust_volatility(logs, weight) if robust else windows.at_start(changes.volatility(logs)[0])
    level = np.where(positive, np.maximum(windows.at_start(y), forecast.point), size)
    spread = volatility = level * windows.steps * changes.random_walk_std(yearly, windows, split.first)
    if forecast.quantiles is not None:
        width = np.diff(forecast.at([0.1, 0.9]))[..., 0] / (2 * ndtri(0.9))
        spread = np.maximum(width, volatility / 100)
    above_zero = (positive & (forecast.point > 0)).astype(float)
    return Frame(forecast.point, volatility, spread, above_zero, np.broadcast_to(weight, spread.shape))


def importance(size: Array) -> Array:
    """1 for all but the tiny units, whose weight falls with their size."""
    return (size / max(TINY * float(np.median(size)), 1e-300)).clip(1e-9, 1) ** 2


def robust_volatility(logs: Array, weight: Array) -> Array:
    """The standard deviation of each unit's next change, (units, 1), from recent mean absolute deviations.

    One jump counts little, and each unit leans on the median of those that have at least half the `weight`.
    """
    change = np.diff(logs, axis=1, prepend=np.nan)
    count, counted = (~np.isnan(change)).sum(axis=1, keepdims=True), weight >= weight.max() / 2

    def typical(values: Array) -> Array:
        return row_median(np.where(counted & (count > 1), values, np.nan).T)

    centred = change - row_median(change)
    usual = row_median(np.abs(centred))
    usual = (count * usual + PRIOR_YEARS * typical(usual)) / (count + PRIOR_YEARS)
    # A series that mostly stands still has no usual deviation, and its rare steps are its volatility.
    bound = np.where(usual > changes.MIN_SPREAD, MAX_DEVIATIONS * usual, np.inf)
    centred = centred.clip(-bound, bound)
    half_life = HALF_LIFE + (LONE_HALF_LIFE - HALF_LIFE) / max(weight.sum(), 1)
    recency = 0.5 ** (np.arange(change.shape[1])[::-1, None] / half_life)
    own = weighted_mean(np.abs(centred - weighted_mean(centred, recency)), recency)
    own = own * np.sqrt(np.pi / 2 * count / np.where(count > 1, count - 1, np.nan))
    panel = np.nan_to_num(typical(own), nan=changes.UNKNOWN_SPREAD).clip(min=changes.MIN_SPREAD)
    share = OWN_SHARE * count / (count + PRIOR_YEARS)
    return np.where(np.isnan(own), 1.5 * panel, share * own + (1 - share) * panel)
