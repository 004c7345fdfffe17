"""Find the outliers, the linear trend and the normal (long-run mean) of past weather.

A unit is one series. A weather driver is an exogenous variable such as degree days. An array's `weather` axis
has one entry for each such driver.
"""

from typing import NamedTuple

import numpy as np

from psqrnn.data.changes import mean_across_units, row_median
from psqrnn.data.panel import Array, Integers, Mask, Panel
from psqrnn.utils.errors import PsqrnnError

NORMAL_YEARS = 10  # the default years averaged for normal weather; a longer mean lags a warming climate
TREND = "trend"  # the value of `dataset.normal` under which normal weather follows a linear trend
TREND_YEARS = 30  # the latest years, from which the weather's trend and variance are estimated
MIN_TREND_YEARS = 8  # with fewer, the trend is taken as flat
OUTLIER_Z = 8.0  # the robust z-score beyond which a value is taken for a mistake
MIN_OUTLIER_YEARS = 5  # the fewest years in which outliers are sought
MAX_SPREAD_RATIO = 30.0  # a unit whose weather varies this much more than the median unit's is off scale


class WeatherTrend(NamedTuple):
    """A least-squares line through each unit's weather. Each field is (units, 1, weather)."""

    mean: Array
    slope: Array
    mid_year: Array
    years: Array  # the number of years fitted
    sum_of_squares: Array  # of those years about `mid_year`; infinite where no slope was fitted

    def at(self, years: Integers) -> Array:
        return self.mean + self.slope * (years[:, None] - self.mid_year)

    def leverage(self, years: Integers) -> Array:
        """The variance of the line in each year, as a multiple of the variance about it."""
        return 1 / self.years.clip(min=1) + (years[:, None] - self.mid_year) ** 2 / self.sum_of_squares


def weather_columns(panel: Panel) -> list[int]:
    return [column for column, name in enumerate(panel.drivers) if name in panel.weather]


def weather_spread(past: Array) -> tuple[Array, Array]:
    """Return each unit's median and robust standard deviation, (units, 1), from (units, years)."""
    median = row_median(past)
    return median, 1.48 * row_median(np.abs(past - median))


def weather_outliers(past: Array, values: Array) -> Mask:
    """Find the `values` of one weather driver that are far outside each unit's `past` range.

    No unit's spread counts as less than the median unit's, since a cold region's few cooling degree days vary
    by large ratios.
    """
    median, spread = weather_spread(past)
    count = (~np.isnan(past)).sum(axis=1, keepdims=True)
    spread = np.fmax(spread, row_median(spread.T))
    spread = np.where(spread > 0, spread, np.inf) * (1 + 4 / count.clip(min=1))
    return (np.abs(values - median) > OUTLIER_Z * spread) & (count >= MIN_OUTLIER_YEARS)


def off_scale_units(past: Array) -> Mask:
    """Find the units whose whole series of one weather driver seems to be in a smaller unit of measure."""
    spread = weather_spread(past)[1]
    typical = row_median(spread.T)
    return ((spread > MAX_SPREAD_RATIO * typical) & (typical > 0))[:, 0]


def usable_weather(history: Panel) -> Array:
    """Return the weather, (units, years, weather), with NaN for the outliers, which the checks warn of."""
    weather = history.x[..., weather_columns(history)]
    for values in np.moveaxis(weather, -1, 0):
        values[weather_outliers(values, values)] = np.nan
    return weather


def weather_trend(weather: Array, times: Integers) -> WeatherTrend:
    """Fit a line to the latest years of `weather`, (units, years, weather)."""
    weather = weather[:, -TREND_YEARS:]
    years = np.where(np.isnan(weather), np.nan, times[-TREND_YEARS:, None])
    mean, mid_year = _mean_over_years(weather), _mean_over_years(years)
    count = (~np.isnan(weather)).sum(axis=1, keepdims=True)
    squares = np.nansum((years - mid_year) ** 2, axis=1, keepdims=True)
    squares = np.where(count >= MIN_TREND_YEARS, squares, np.inf)
    slope = np.nansum((years - mid_year) * (weather - mean), axis=1, keepdims=True) / squares
    return WeatherTrend(mean, slope, mid_year, count.astype(float), squares)


def normal_years(history: Panel) -> Integers:
    """Return the years that define normal weather. None lies after the origin."""
    window = (TREND_YEARS,) if TREND in history.normal else history.normal or (NORMAL_YEARS,)
    if len(window) == 1:
        return history.times[-window[0] :]
    years = history.times[(history.times >= window[0]) & (history.times <= window[1])]
    if not len(years):
        raise PsqrnnError(
            f"dataset.normal is {window[0]}-{window[1]}, but the history is {history.times[0]}-"
            f"{history.times[-1]}; choose years inside it"
        )
    return years


def normal_mean(history: Panel, values: Array) -> Array:
    """Average `values`, (units, years, ...), over the normal years; over all years if it has none in them."""
    inside = _mean_over_years(values[:, np.isin(history.times, normal_years(history))])
    return np.where(np.isnan(inside), _mean_over_years(values), inside)


def normals(history: Panel, years: Integers, weather: Array | None = None) -> Array:
    """Return the normal weather in `years`, (units, years, weather), by default from the usable weather."""
    weather = usable_weather(history) if weather is None else weather
    if TREND not in history.normal:
        return normal_mean(history, weather).repeat(len(years), axis=1)
    line = weather_trend(weather, history.times).at(years)
    return np.where((weather < 0).any(axis=1, keepdims=True), line, line.clip(min=0))


def _mean_over_years(values: Array) -> Array:
    return mean_across_units(values.swapaxes(0, 1)).swapaxes(0, 1)
