"""Draw fan charts in SVG: the history, the forecast with its prediction intervals, and actual values."""

from collections.abc import Sequence

import numpy as np
from markupsafe import Markup

from psqrnn.data.panel import Array
from psqrnn.forecast.forecast import Forecast
from psqrnn.report.svg import BLUE, GREEN, INK, ORANGE, Chart
from psqrnn.results.tables import History

DENSITY_WIDTH = 38  # pixels on the right for the last year's density
BANDS = (0.05, 0.1, 0.25, 0.75, 0.9, 0.95)  # the quantile levels at the edges of the bands


def fan_charts(
    history: History, forecast: Forecast, titles: dict[int, str], unit: str, size: tuple[int, int]
) -> list[Markup]:
    """Draw one chart for each row that has a title."""
    rows = list(titles)
    bands: Sequence[Array | None] | Array = [None] * len(rows)
    curves = bands
    if forecast.quantiles is not None:
        bands = _select(forecast, rows).at(BANDS)
        density = _select(forecast, rows, slice(-1, None)).density("gaussian", "rule_of_thumb")
        curves = np.stack([density.grid[:, 0, ::5], density.values[:, 0, ::5]], axis=1)
    return [
        _chart(history.select(row), forecast.point[row], band, curve, size).svg(titles[row], unit)
        for row, band, curve in zip(rows, bands, curves, strict=True)
    ]


def legend(history: History, forecast: Forecast) -> str:
    parts = {
        "Black: history.": True,
        "Dashed green: the same at normal weather.": history.normalised is not None,
        "Blue: the forecast.": True,
        "Shaded: its 50%, 80% and 90% bands and, at the right, its last year's density.": forecast.taus,
        "Orange: the actual values.": np.isfinite(history.y[:, -len(forecast.times) :]).any(),
    }
    return " ".join(part for part, drawn in parts.items() if drawn)


def _select(forecast: Forecast, rows: list[int], years: slice = slice(None)) -> Forecast:
    quantiles = None if forecast.quantiles is None else forecast.quantiles[rows, years]
    units, point = tuple(forecast.units[row] for row in rows), forecast.point[rows, years]
    return Forecast(units, forecast.times[years], point, forecast.taus, quantiles, floor=forecast.floor)


def _chart(
    history: History, point: Array, bands: Array | None, density: Array | None, size: tuple[int, int]
) -> Chart:
    ahead, times, y = len(point), history.times, history.y[0]
    normalised = y if history.normalised is None else history.normalised[0]
    level = np.where(np.isnan(normalised), y, normalised)  # a year's weather may be unknown
    values = np.concatenate([y, level, point, [] if bands is None else bands.ravel()])
    chart = Chart(times, values, size, 16 if density is None else DENSITY_WIDTH + 4)

    # The fan opens from the last value before the forecast years.
    start = np.flatnonzero(~np.isnan(level[:-ahead]))[-1:]
    years = np.r_[times[start], times[-ahead:]]
    for lower, upper in [] if bands is None else zip(bands.T[:3], bands.T[:2:-1], strict=True):
        edge = np.r_[level[start], lower, upper[::-1], level[start]]
        chart.area(chart.x_pixel(np.r_[years, years[::-1]]), edge, 0.16)
    if density is not None:
        grid, height = density[:, (density[0] >= chart.low) & (density[0] <= chart.high)]
        if grid.size:
            across = chart.right + 2 + np.r_[0, height / density[1].max() * DENSITY_WIDTH, 0]
            chart.area(across, np.r_[grid[:1], grid, grid[-1:]], 0.4)
    chart.line(times[:-ahead], y[:-ahead], INK)
    if history.normalised is not None:
        chart.line(times, normalised, GREEN, dashed=True)
    chart.line(years, np.r_[level[start], point], BLUE)
    chart.dots(times[-ahead:], y[-ahead:], ORANGE)
    return chart
