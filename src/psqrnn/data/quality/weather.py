"""Check the history of a weather driver for wrong values, unfinished years and changes of scale.

A weather driver is an exogenous variable such as degree days. Arrays are (series, years). A `Limit` is the
ratio and the robust z-score that a value must both exceed to be reported.
"""

import numpy as np

from psqrnn.data.changes import row_median
from psqrnn.data.panel import Array, Mask, Panel
from psqrnn.data.quality.outliers import Limit, last_values, suspects_at
from psqrnn.data.quality.wording import Suspect, as_warnings
from psqrnn.data.weather import MIN_OUTLIER_YEARS, off_scale_units, weather_outliers, weather_spread
from psqrnn.utils.notes import Note

ONE_SERIES = Limit(1.6, 5)  # for the last year of one series, from which its forecast starts
MOST_SERIES = Limit(1.4, 4.5)  # for the last year of the typical series, or a lasting step in it
MIN_STEP_YEARS = 2  # the fewest years on each side of a lasting step


def weather_findings(panel: Panel, name: str, values: Array, most: int | None) -> list[Note]:
    """Warn of the outliers that the weather adjustment ignores, and of suspect values that it uses."""
    ignored = weather_outliers(values, values)
    unmarked = np.ones_like(ignored) if panel.abnormal is None else ~panel.abnormal
    median = np.broadcast_to(weather_spread(values)[0], values.shape)
    # Ratios mean nothing in a series that crosses zero, as a temperature may.
    positive = (median > 0) & ~((values < 0) & ~ignored).any(axis=1, keepdims=True)
    logs = np.log(np.where(positive & (values >= 0), values / median, np.nan).clip(min=1e-3))
    steps = _shared_step(values, np.where((values == 0).any(axis=1, keepdims=True), np.nan, logs))
    unfinished = _odd_last_year(logs) & ~ignored & unmarked
    off_scale = off_scale_units(values)[:, None] & last_values(values)
    kinds = [
        (
            suspects_at(ignored & unmarked, values, median),
            "it may be a typo or a code for a missing value, and is taken as unknown",
            "correct it, or leave it empty",
        ),
        (
            steps,
            "it stays at that level, as after a change between Celsius and Fahrenheit or of the base",
            "put all years on one basis",
        ),
        (
            [] if steps else suspects_at(unfinished, values, median),
            "it may cover only part of the year, or be in another unit of measure",
            "correct it, or leave it empty",
        ),
        (
            suspects_at(off_scale, values, np.broadcast_to(row_median(median.T).T, values.shape)),
            "its whole series varies far more than the others do",
            "give all series in one unit of measure",
        ),
    ]

    def worded(suspects: list[Suspect], cause: str, fix: str) -> list[Note]:
        def describe(suspect: Suspect, unit: str | None) -> tuple[str, str, str]:
            return str(panel.times[suspect.period]), cause, fix

        return as_warnings("unusual_weather", suspects, panel, name, describe, most)

    return [note for kind in kinds for note in worded(*kind)]


def _threshold(residuals: Array, limit: Limit) -> Array:
    """Return the log ratio that exceeds `limit` in each row, (rows, 1). Few years make it larger."""
    count = (~np.isnan(residuals)).sum(axis=1, keepdims=True)
    spread = 1.48 * row_median(np.abs(residuals)) * (1 + 6 / count.clip(min=1))
    return np.where(count >= MIN_OUTLIER_YEARS, np.maximum(np.log(limit.ratio), limit.z * spread), np.inf)


def _odd_last_year(logs: Array) -> Mask:
    """Mark the last values that are far from their series' median, alone or together with most others."""
    typical = row_median(logs.T).T
    together = (np.abs(typical) > _threshold(typical, MOST_SERIES)) & (logs / typical > 0.5)
    least = _threshold(logs, ONE_SERIES)
    # A series with few degree days has large ratios in other years too.
    alone = np.abs(logs) > least
    alone &= alone.sum(axis=1, keepdims=True) == 1
    return last_values(logs) & (together | alone)


def _shared_step(values: Array, logs: Array) -> list[Suspect]:
    """Find the largest yearly change of the typical series, if the series then stays at its new level."""
    typical = row_median(logs.T)[:, 0]
    columns = np.flatnonzero(~np.isnan(typical))
    typical = typical[columns]
    if len(typical) < MIN_OUTLIER_YEARS:
        return []
    at = int(np.abs(np.diff(typical)).argmax()) + 1
    before, after = typical[:at], typical[at:]
    if min(len(before), len(after)) < MIN_STEP_YEARS:
        return []
    step = np.median(after) - np.median(before)
    residuals = np.concatenate([before - np.median(before), after - np.median(after)])
    if abs(step) <= _threshold(residuals[None], MOST_SERIES).item():
        return []
    column = int(columns[at])
    expected = row_median(values[:, :column])[:, 0]
    rows = np.flatnonzero(np.log(values[:, column] / expected) / step > 0.5).tolist()
    return [Suspect(row, column, values[row, column], expected[row], lasting=True) for row in rows]
