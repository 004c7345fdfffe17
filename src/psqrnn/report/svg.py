"""Draw simple charts as SVG text. Importing Matplotlib would add a second to every run."""

import math
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np
from markupsafe import Markup, escape

from psqrnn.data.panel import Array

BLUE, INK, ORANGE, GREY, GREEN = "#1f5fa8", "#1c2430", "#d9730d", "#566170", "#2a8c62"
PALETTE = (BLUE, ORANGE, GREEN, "#8a4fb0", "#c0392b", "#17a2b8", "#a68a00", GREY)  # for several lines
SMALL, LARGE = (340, 200), (420, 250)  # a chart's width and height
LEFT, TOP, BOTTOM = 52, 40, 20  # margins
SCALES = {1e12: "trillions", 1e9: "billions", 1e6: "millions"}


@dataclass
class Chart:
    """A chart whose axes span the whole numbers `xs`, such as years, and the `values`."""

    xs: np.ndarray
    values: Array
    size: tuple[int, int] = LARGE
    margin: int = 16  # on the right
    parts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        known = self.values[np.isfinite(self.values)]
        room = max(np.ptp(known), np.abs(known).max() / 1000) / 25 or 1
        self.low, self.high, self.right = known.min() - room, known.max() + room, self.size[0] - self.margin

    def x_pixel(self, x: np.ndarray) -> Array:
        return LEFT + (x - self.xs[0]) / max(self.xs[-1] - self.xs[0], 1) * (self.right - LEFT)

    def y_pixel(self, value: Array) -> Array:
        height = self.size[1] - BOTTOM
        return height - (value - self.low) / (self.high - self.low) * (height - TOP)

    def line(self, xs: np.ndarray, values: Array, colour: str, dashed: bool = False) -> None:
        style = f'fill="none" stroke="{colour}" stroke-width="1.7"'
        if dashed:
            style += ' stroke-dasharray="4 2"'
        self.parts.append(f'<polyline points="{self._points(self.x_pixel(xs), values)}" {style}/>')

    def area(self, x: Array, values: Array, opacity: float) -> None:
        """Fill a polygon. `x` is in pixels, so that it can lie in the margin."""
        points = self._points(x, values)
        self.parts.append(f'<polygon points="{points}" fill="{BLUE}" opacity="{opacity}"/>')

    def dots(self, xs: np.ndarray, values: Array, colour: str) -> None:
        places = zip(self.x_pixel(xs), self.y_pixel(values), strict=True)
        self.parts += [
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="2.4" fill="{colour}"/>'
            for x, y in places
            if np.isfinite(y)
        ]

    def svg(self, title: str, unit: str) -> Markup:
        """Render the chart, with the unit of measure above the vertical axis."""
        (width, height), ticks = self.size, _ticks(self.low, self.high, self.size[1] // 30)
        scale = next((size for size in SCALES if np.abs(ticks).max(initial=0) >= size), 1)
        unit += f"; axis in {SCALES[scale]}" if scale in SCALES else ""
        parts = [
            f"<title>{shortened(title, 1000)}</title>",
            f'<text x="4" y="15" font-size="13" font-weight="600" fill="{INK}">'
            f"{shortened(title, width // 8)}</text>",
            f'<text x="4" y="30">{shortened(unit, width // 6)}</text>',
        ]
        for level, tick in zip(self.y_pixel(ticks), ticks / scale, strict=True):
            parts.append(f'<path d="M{LEFT},{level:.1f}H{self.right}" stroke="#e4e8ee"/>')
            parts.append(f'<text x="{LEFT - 4}" y="{level + 4:.1f}" text-anchor="end">{tick:z,.6g}</text>')
        xs = _ticks(self.xs[0], max(self.xs[-1], self.xs[0] + 1), width // 55)
        parts += [
            f'<text x="{self.x_pixel(x):.1f}" y="{height - 5}" text-anchor="middle">{x:.0f}</text>'
            for x in xs[xs == xs.round()]
        ]
        style = f'role="img" font-family="sans-serif" font-size="11" fill="{GREY}"'
        return Markup(f'<svg viewBox="0 0 {width} {height}" {style}>{"".join(parts + self.parts)}</svg>')

    def _points(self, x: Array, values: Array) -> str:
        places = zip(x.tolist(), self.y_pixel(values).tolist(), strict=True)
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in places if math.isfinite(y))


def sheet(charts: Sequence[str], size: tuple[int, int], legend: str) -> str:
    """Lay charts out in a grid over their legend, as one SVG file."""
    (width, height), columns = size, min(len(charts), 5)
    cells = [
        f'<svg x="{i % columns * width}" y="{i // columns * height}" width="{width}" height="{height}">'
        f"{chart}</svg>"
        for i, chart in enumerate(charts)
    ]
    bottom, lines = math.ceil(len(charts) / columns) * height, legend.removesuffix(".").split(". ")
    cells += [
        f'<text x="4" y="{bottom + 14 * row}" font-family="sans-serif" font-size="10" fill="{GREY}">'
        f"{escape(line)}.</text>"
        for row, line in enumerate(lines, 1)
    ]
    box = f"0 0 {columns * width} {bottom + 14 * len(lines) + 6}"
    ground = '<rect width="100%" height="100%" fill="#fff"/>'
    return f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{box}">{ground}{"".join(cells)}</svg>\n'


def shortened(text: str, room: int) -> str:
    """Escape text and cut it to the width of `room` Latin letters; a Chinese character takes two."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    ends = accumulate(1 + (unicodedata.east_asian_width(letter) in "WF") for letter in text)
    fitting = sum(end <= room for end in ends)
    return str(escape(text if fitting == len(text) else f"{text[: fitting - 1]}…"))


def _ticks(low: float, high: float, most: int) -> Array:
    """Choose round values from `low` to `high`, in at most `most` steps."""
    rough = max(high - low, 1e-300) / most
    step = min(
        size for size in np.array([1, 2, 5, 10]) * 10.0 ** math.floor(math.log10(rough)) if size >= rough
    )
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
