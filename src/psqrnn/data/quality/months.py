"""Check the latest months or quarters against their seasonal pattern and the periods before them.

A period is a month or a quarter, and a unit is one series. A `Split` is the data available at one forecast
origin; its `so_far` holds the known periods of the year after the origin.
"""

import calendar

import numpy as np

from psqrnn.data.changes import row_median
from psqrnn.data.panel import Array
from psqrnn.data.quality.outliers import last_values, suspects_at
from psqrnn.data.quality.wording import Suspect, as_warnings, mark_abnormal
from psqrnn.data.split import Split
from psqrnn.utils.notes import Note

YEARS = 10  # the latest years, which give the seasonal pattern and the spread
MIN_YEARS = 2  # the fewest whole years that can give them
WINDOW = 5  # a period's seasonally adjusted value is predicted by the median of so many before it
ANY_PERIOD = 1.6, 7.0  # the ratio to the expected value, and the z-score, that a suspect period exceeds
EARLIER_PERIOD = 4.0, 12.0  # the higher limits before the history's last year
LAST_PERIOD = 1.25, 4.5  # the lower limits for a shortfall in the last period, which may be partly reported


def month_findings(split: Split, most: int | None) -> list[Note]:
    """Check the periods of the history's latest years, and those known of the year after it."""
    history = split.history
    months = history.summed_months if history.months is None else history.months
    if months is None or months.shape[1] < MIN_YEARS:
        return []
    if history.abnormal is not None:
        months = np.where(history.abnormal[..., None], np.nan, months)
    count = months.shape[-1]
    so_far = np.full((len(months), count), np.nan) if split.so_far is None else split.so_far
    months = np.concatenate([months[:, -YEARS:], so_far[:, None]], axis=1)
    with np.errstate(all="ignore"):
        expected, spread = _expected_periods(months)
        values, expected = (part.reshape(len(months), -1) for part in (months, expected))
        surprise = np.log(values.clip(min=0) / expected)
    wrong = np.abs(surprise) > np.maximum(np.log(ANY_PERIOD[0]), ANY_PERIOD[1] * spread)
    earlier = np.abs(surprise) > np.maximum(np.log(EARLIER_PERIOD[0]), EARLIER_PERIOD[1] * spread)
    # An earlier period matters only if it moves its year by more than two ordinary periods would.
    wrong[:, : -2 * count] = (earlier & (np.abs(values - expected) > 2 * expected))[:, : -2 * count]
    wrong |= last_values(values) & (-surprise > np.maximum(np.log(LAST_PERIOD[0]), LAST_PERIOD[1] * spread))

    def describe(suspect: Suspect, unit: str | None) -> tuple[str, str, str]:
        column, period = divmod(suspect.period, count)
        year = split.origin + 2 - months.shape[1] + column
        name = calendar.month_name[period + 1] if count == 12 else f"quarter {period + 1} of"
        cause = (
            "it may be only partly reported" if 0 <= suspect.value < suspect.expected else "it may be a typo"
        )
        if year > split.origin:
            fix = f"correct it, or use only the periods before it with months={period * 12 // count}"
        else:
            fix = f"correct it, empty it if it is unknown, or set {mark_abnormal(unit, year)}"
        return f"{name} {year}", cause, fix

    suspects = suspects_at(wrong, values, expected)
    return as_warnings("unusual_month", suspects, history, history.target, describe, most)


def _expected_periods(months: Array) -> tuple[Array, Array]:
    """Predict each period, (units, years, periods), and estimate each unit's spread of log errors.

    The prediction is the seasonal factor times the recent seasonally adjusted level, both by medians. It is
    NaN for a period of the year in which the unit is often zero.
    """
    logs = np.log(np.where(months > 0, months, np.nan))
    whole = logs[:, :-1]
    season = _median((whole - _median(whole)[..., None]).swapaxes(1, 2))[:, None]
    earlier = months[:, :-2]
    season[((earlier == 0).any(axis=1) | ((earlier < 0).sum(axis=1) > 1))[:, None]] = np.nan
    adjusted = (logs - season).reshape(len(logs), -1)
    padded = np.pad(adjusted[:, :-1], ((0, 0), (WINDOW, 0)), constant_values=np.nan)
    level = _median(np.lib.stride_tricks.sliding_window_view(padded, WINDOW, axis=1))
    # A spell of zeros or gaps keeps the level from before it.
    latest = np.maximum.accumulate(np.where(np.isnan(level), 0, np.arange(level.shape[1])), axis=1)
    level = np.take_along_axis(level, latest, axis=1)
    return np.exp(level.reshape(logs.shape) + season), 1.48 * row_median(np.abs(adjusted - level))


def _median(values: Array) -> Array:
    """The median along the last axis, ignoring NaN."""
    return row_median(values.reshape(-1, values.shape[-1])).reshape(values.shape[:-1])
