"""Draw each input's partial dependence (its influence on the median) in SVG, without Matplotlib."""

import math

import numpy as np
import pandas as pd
from markupsafe import escape

from psqrnn.report.svg import BLUE, GREY, INK, ORANGE, shortened
from psqrnn.report.tables import show

MAX_INPUTS = 20  # only the last inputs are drawn; influence.csv has all
WIDTH, HEIGHT = 210, 150  # the size of one input's chart, in pixels
LEFT, RIGHT, TOP, BOTTOM, KEY = 58, 12, 24, 22, 54  # margins, and the legend's height
LINES = {"whole": f'stroke="{BLUE}"', "linear": f'stroke="{ORANGE}" stroke-dasharray="5 3"'}


def influence_sheet(influence: pd.DataFrame, axes: tuple[str, str]) -> bytes:
    """Draw a chart for each input, on one scale: its effect on the median, and the linear part's."""
    curves = list(influence.groupby("input", sort=False))[-MAX_INPUTS:]
    columns = 3 if len(curves) < 10 else 4
    span = float(influence[list(LINES)].abs().max().max()) or 1.0
    key = [
        f'<tspan fill="{BLUE}">Solid: the whole influence.</tspan> '
        f'<tspan fill="{ORANGE}">Dashed: beta alone.</tspan>',
        escape(f"Across: the input, {axes[0]}."),
        shortened(f"Up: the change of the median, {axes[1]}.", 100),
    ]
    parts = [f'<text x="4" y="{14 + 15 * row}">{line}</text>' for row, line in enumerate(key)]
    for place, (name, curve) in enumerate(curves):
        corner = f"{place % columns * WIDTH},{KEY + place // columns * HEIGHT}"
        parts.append(f'<g transform="translate({corner})">{_chart(str(name), curve, span)}</g>')
    width, height = columns * WIDTH, KEY + math.ceil(len(curves) / columns) * HEIGHT
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        f'height="{height}" font-family="sans-serif" font-size="11" fill="{GREY}">'
        f'<rect width="100%" height="100%" fill="#fff"/>{"".join(parts)}</svg>\n'
    ).encode()


def _chart(name: str, curve: pd.DataFrame, span: float) -> str:
    values, right = curve["value"].to_numpy(), WIDTH - RIGHT
    across = np.interp(values, [values.min(), values.max()], [LEFT, right])

    def up(change: np.ndarray) -> np.ndarray:
        return np.interp(change, [-span, span], [HEIGHT - BOTTOM, TOP])

    parts = [f'<text x="4" y="13" font-size="12" font-weight="600" fill="{INK}">{shortened(name, 30)}</text>']
    ticks = np.array([-span, 0, span])
    for tick, level in zip(ticks, up(ticks), strict=True):
        parts.append(f'<path d="M{LEFT},{level:.1f}H{right}" stroke="#e4e8ee"/>')
        parts.append(f'<text x="{LEFT - 4}" y="{level + 4:.1f}" text-anchor="end">{show(tick, 2)}</text>')
    for x, value, side in ((LEFT, values.min(), "start"), (right, values.max(), "end")):
        parts.append(f'<text x="{x}" y="{HEIGHT - 8}" text-anchor="{side}">{show(value, 3)}</text>')
    for column, style in LINES.items():
        if curve[column].notna().all():
            points = " ".join(
                f"{x:.1f},{y:.1f}" for x, y in zip(across, up(curve[column].to_numpy()), strict=True)
            )
            parts.append(f'<polyline points="{points}" fill="none" stroke-width="1.7" {style}/>')
    return "".join(parts)
