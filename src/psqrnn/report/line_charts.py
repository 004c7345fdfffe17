"""Draw several named lines that continue one history, in SVG with a legend."""

import numpy as np
import pandas as pd
from markupsafe import Markup

from psqrnn.report.optional import optional_figure
from psqrnn.report.svg import INK, LARGE, PALETTE, Chart, shortened

LEGEND_WIDTH = 84  # pixels on the right for the lines' names


def line_chart(
    title: str,
    unit: str,
    history: pd.Series,
    lines: pd.DataFrame,
    band: tuple[pd.Series, pd.Series] | None = None,
    size: tuple[int, int] = LARGE,
) -> Markup | None:
    """Draw the history in black, each column of `lines` in a colour, and a band. All are indexed by year."""

    def draw() -> Markup:
        past, years = history.dropna(), lines.index.to_numpy()
        edges = np.array([] if band is None else np.r_[band[0], band[1][::-1]], dtype=float)
        values = np.r_[past, lines.to_numpy().ravel(), edges]
        chart = Chart(np.r_[past.index, years], values, size, LEGEND_WIDTH if lines.shape[1] > 1 else 16)
        if np.isfinite(edges).any():
            chart.area(chart.x_pixel(np.r_[years, years[::-1]]), edges, 0.14)
        chart.line(past.index.to_numpy(), past.to_numpy(), INK)
        for number, (_, line) in reversed(list(enumerate(lines.items()))):  # the first line is drawn on top
            colour, dashed = PALETTE[number % len(PALETTE)], number >= len(PALETTE)
            chart.line(np.r_[past.index[-1:], years], np.r_[past.to_numpy()[-1:], line], colour, dashed)
        if lines.shape[1] > 1:
            _label_lines(chart, lines)
        return chart.svg(title, unit)

    return optional_figure(f"The chart of {title}", draw)


def _label_lines(chart: Chart, lines: pd.DataFrame) -> None:
    """Write each line's name at its end, moved down where it would overlap the one above."""
    heights, previous = chart.y_pixel(lines.to_numpy()[-1]), -np.inf
    for number in np.argsort(heights, kind="stable"):
        previous = max(heights[number], previous + 12)
        style = f'x="{chart.right + 4}" y="{previous + 4:.1f}" fill="{PALETTE[number % len(PALETTE)]}"'
        chart.parts.append(f"<text {style}>{shortened(str(lines.columns[number]), LEGEND_WIDTH // 6)}</text>")
