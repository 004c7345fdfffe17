"""Widen prediction intervals for what past errors cannot measure: a change of trend, and very fast growth.

A history of a few decades holds one or two separate spans of fifteen years, which is too few to calibrate on.
So only the first years are calibrated, and the later ones are extrapolated from the last of those.

A unit is one series of the panel, a `Split` is the data available at one forecast origin, and a band is a
prediction interval.
"""

import numpy as np
from scipy.special import ndtri

from psqrnn.data.changes import row_median
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.forecast.calibration import TAUS
from psqrnn.forecast.scale import ErrorScales
from psqrnn.utils.errors import counted
from psqrnn.utils.notes import Note

# Saved models use these too, so a change to one needs a migration.
CALIBRATED_YEARS = 5  # the years ahead whose bands are calibrated on past errors
TREND_CHANGE = 0.011  # the standard deviation of a later, lasting change in all units' yearly growth
TREND_CHANGE_SHARE = 0.15  # an extra standard deviation, as a fraction of the unit's recent growth
UNIT_TREND_CHANGE = 0.012  # the standard deviation of such a change in one unit alone
TREND_YEARS, MAX_TREND = 10, 0.2  # recent growth is the median over this many years, capped at this rate
FAST_GROWTH, FAST_YEARS = 0.2, 3  # median log growth above this rate, over these years, may stop at any time


def extended_quantiles(
    scales: ErrorScales, multiples: Array, own_share: float, split: Split
) -> tuple[Array, Array]:
    """Return the quantiles at `TAUS`, and the fraction of each variance due to a common change of trend.

    `multiples` is (horizon, taus), and repeats the last calibrated year's row in the later years. There the
    errors accumulate as in a random walk, and a change of trend adds a deviation that grows linearly.
    """
    years_beyond = (np.arange(1, split.horizon + 1) - CALIBRATED_YEARS).clip(min=0)
    column = np.minimum(np.arange(split.horizon), CALIBRATED_YEARS - 1)
    y, scale = split.history.y, scales.scale(own_share)
    last = y[np.arange(len(y)), split.last][:, None]
    positive = ~(y <= 0).any(axis=1, keepdims=True)
    level = np.where(positive, np.maximum(last, scales.point), np.nanmean(np.abs(y), axis=1, keepdims=True))
    level = level.clip(min=1e-100)
    random_walk = level * (scale / level)[:, column] * np.sqrt(split.steps / split.steps[:, column])
    offsets = random_walk[..., None] * multiples

    growth = np.abs(_median_growth(split, TREND_YEARS)).clip(max=MAX_TREND)
    common = np.hypot(TREND_CHANGE, TREND_CHANGE_SHARE * growth)
    deviation = np.hypot(common, UNIT_TREND_CHANGE)
    logs = (deviation * years_beyond)[..., None] * ndtri(TAUS)
    added = np.where(positive, np.abs(scales.point), level)[..., None] * np.maximum(logs, np.expm1(logs))
    widened = np.sign(logs) * np.hypot(offsets, added)
    offsets = np.where(years_beyond[:, None] > 0, widened, offsets)
    band = np.isin(TAUS, (0.1, 0.9))
    share = (np.diff(added[..., band]) / np.diff(offsets[..., band]).clip(min=1e-300))[..., 0] ** 2
    return scales.quantiles(offsets / scale[..., None], own_share), share.clip(max=1) * (
        common / deviation
    ) ** 2


def widen_for_fast_growth(point: Array, quantiles: Array, taus: tuple[float, ...], split: Split) -> Array:
    """Widen a fast-growing unit's band, so that it allows for the growth continuing or stopping.

    A few doublings in a row have no variance, yet say little about the next year.
    """
    excess = (_median_growth(split, FAST_YEARS) - FAST_GROWTH).clip(min=0)
    if not excess.any():
        return quantiles
    logs = (excess * np.sqrt(split.steps.clip(max=CALIBRATED_YEARS)))[..., None] * ndtri(taus)
    wide = point[..., None] * np.where(logs < 0, np.exp(logs), 1 + logs)
    return np.where(
        logs < 0, np.minimum(quantiles, wide), np.where(logs > 0, np.maximum(quantiles, wide), quantiles)
    )


def evidence_note(split: Split, origins: list[int]) -> Note:
    """Say how little the history shows of the later years. `origins` counts past forecasts by horizon."""
    years, spans = split.origin - split.start + 1, (split.origin - split.start) // split.horizon
    message = (
        f"The bands after {split.origin + CALIBRATED_YEARS} are extrapolated from past errors up to "
        f"{CALIBRATED_YEARS} years ahead, with an allowance for a change of trend in all series at once. "
        f"The {years} years of history hold {counted(spans, 'separate span')} of {split.horizon} years, and "
        f"the furthest test of this model is {counted(len(origins), 'year')} ahead, from "
        f"{counted(origins[-1], 'origin')}"
    )
    return Note("long_horizon", message, "compare scenarios for the later years")


def _median_growth(split: Split, years: int) -> Array:
    """Each unit's median log change over its latest `years`, (units, 1); zero where it is not positive."""
    y = split.history.y
    changes = np.diff(np.log(np.where(y > 0, y, np.nan)), axis=1, prepend=np.nan)
    recent = np.arange(y.shape[1]) > split.last[:, None] - years
    return np.nan_to_num(row_median(np.where(recent, changes, np.nan)))
