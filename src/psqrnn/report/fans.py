"""Fan charts as SVG. A report draws one for every unit, which would take Matplotlib many seconds."""

import math
from collections.abc import Sequence

import numpy as np
from markupsafe import Markup, escape

from psqrnn.data.panel import Array, Panel
from psqrnn.forecast.forecast import Forecast

WIDTH, HEIGHT = 340, 190
LEFT, TOP, BOTTOM, DENSITY = 52, 26, 20, 38  # margins, and the room for the density on the right
BLUE, INK, ORANGE, GREY = "#1f5fa8", "#1c2430", "#d9730d", "#566170"
BANDS = (0.05, 0.1, 0.25, 0.75, 0.9, 0.95)
LEGEND = (
    "Black: history. Blue: the forecast, with its 50%, 80% and 90% bands and, at the right, "
    "the density of its last year. Orange: what then happened."
)


def fan_charts(panel: Panel, forecast: Forecast, rows: Sequence[int], width: int = WIDTH) -> list[Markup]:
    """One chart for each of the forecast's `rows`. `panel` gives the history and any later actuals."""
    shown = _part(forecast, rows)
    known = panel.select(shown.units).between(
        int(panel.times[panel.observed.any(axis=0)][0]), int(shown.times[-1])
    )
    if shown.quantiles is None:
        return [
            _chart(unit, known.times, y, point, None, None, width)
            for unit, y, point in zip(shown.units, known.y, shown.point, strict=True)
        ]
    bands = shown.at(BANDS)
    density = _part(forecast, rows, slice(-1, None)).density("gaussian", "rule_of_thumb")
    curves = np.stack([density.grid[:, 0, ::5], density.values[:, 0, ::5]], axis=1)
    return [
        _chart(unit, known.times, known.y[i], shown.point[i], bands[i], curves[i], width)
        for i, unit in enumerate(shown.units)
    ]


def sheet(charts: Sequence[str], width: int = WIDTH) -> str:
    """Charts in a grid, as one SVG file."""
    columns = min(len(charts), 5)
    size = f"0 0 {columns * width} {math.ceil(len(charts) / columns) * HEIGHT}"
    cells = (
        f'<svg x="{i % columns * width}" y="{i // columns * HEIGHT}" width="{width}" height="{HEIGHT}">'
        f"{chart}</svg>"
        for i, chart in enumerate(charts)
    )
    ground = f'<desc>{LEGEND}</desc><rect width="100%" height="100%" fill="#fff"/>'
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{size}">{ground}{"".join(cells)}</svg>\n'


def _part(forecast: Forecast, rows: Sequence[int], years: slice = slice(None)) -> Forecast:
    quantiles = None if forecast.quantiles is None else forecast.quantiles[rows, years]
    units = tuple(forecast.units[row] for row in rows)
    return Forecast(
        units,
        forecast.times[years],
        forecast.point[rows, years],
        forecast.taus,
        quantiles,
        floor=forecast.floor,
    )


def _chart(
    name: str,
    times: np.ndarray,
    y: Array,
    point: Array,
    bands: Array | None,
    density: Array | None,
    width: int,
) -> Markup:
    ahead, right = len(point), width - (12 if density is None else DENSITY + 4)
    values = np.concatenate([y[~np.isnan(y)], point, [] if bands is None else bands.ravel()])
    room = max(np.ptp(values), np.abs(values).max() / 1000) / 25 or 1
    low, high = values.min() - room, values.max() + room

    def across(year: Array) -> Array:
        return LEFT + (year - times[0]) / max(times[-1] - times[0], 1) * (right - LEFT)

    def up(value: Array) -> Array:
        return HEIGHT - BOTTOM - (value - low) / (high - low) * (HEIGHT - BOTTOM - TOP)

    def path(xs: Array, ys: Array) -> str:
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(xs, up(ys), strict=True) if not np.isnan(b))

    name = "".join(letter if letter.isprintable() else " " for letter in name)
    title = name if len(name) <= width // 9 else name[: width // 9 - 1] + "…"
    parts = [
        f"<title>{escape(name)}</title>",
        f'<text x="4" y="16" font-size="13" font-weight="600" fill="{INK}">{escape(title)}</text>',
    ]
    ticks = _ticks(low, high, 4)
    for level, label in zip(up(ticks), _labels(ticks), strict=True):
        parts.append(f'<path d="M{LEFT},{level:.1f}H{right}" stroke="#e4e8ee"/>')
        parts.append(f'<text x="{LEFT - 4}" y="{level + 4:.1f}" text-anchor="end">{label}</text>')
    years = [year for year in _ticks(times[0], times[-1], width // 65) if year == round(year)]
    parts += [
        f'<text x="{across(year):.1f}" y="{HEIGHT - 5}" text-anchor="middle">{year:.0f}</text>'
        for year in years
    ]

    # The fan opens from the last value before the forecast years.
    start = np.flatnonzero(~np.isnan(y[:-ahead]))[-1:]
    xs = across(np.r_[times[start], times[-ahead:]])
    for lower, upper in [] if bands is None else zip(bands.T[:3], bands.T[:2:-1], strict=True):
        edge = np.r_[y[start], lower, upper[::-1], y[start]]
        parts.append(f'<polygon points="{path(np.r_[xs, xs[::-1]], edge)}" fill="{BLUE}" opacity=".16"/>')
    if density is not None:
        grid, height = density[:, (density[0] >= low) & (density[0] <= high)]
        outline = (
            path(
                right + 2 + np.r_[0, height / density[1].max() * DENSITY, 0], np.r_[grid[:1], grid, grid[-1:]]
            )
            if grid.size
            else ""
        )
        parts.append(f'<polygon points="{outline}" fill="{BLUE}" opacity=".4"/>')
    for points, colour in [
        (path(across(times[:-ahead]), y[:-ahead]), INK),
        (path(xs, np.r_[y[start], point]), BLUE),
    ]:
        parts.append(f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="1.7"/>')
    later = zip(across(times[-ahead:]), up(y[-ahead:]), strict=True)
    parts += [
        f'<circle cx="{a:.1f}" cy="{b:.1f}" r="2.4" fill="{ORANGE}"/>' for a, b in later if not np.isnan(b)
    ]
    style = f'role="img" font-family="sans-serif" font-size="11" fill="{GREY}"'
    return Markup(f'<svg viewBox="0 0 {width} {HEIGHT}" {style}>{"".join(parts)}</svg>')


def _ticks(low: float, high: float, most: int) -> Array:
    """Round values between the two, in no more than `most` steps."""
    rough = max(high - low, 1e-300) / most
    step = min(
        size for size in np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(rough)) if size >= rough
    )
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step


def _labels(ticks: Array) -> list[str]:
    largest = np.abs(ticks).max(initial=0)
    size, suffix = next(((s, x) for s, x in [(1e12, "T"), (1e9, "G"), (1e6, "M")] if largest >= s), (1, ""))
    return [f"{tick / size + 0:,.6g}{suffix}" for tick in ticks]
