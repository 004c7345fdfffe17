"""Render a forecast or a backtest as HTML for a notebook."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from psqrnn.report.numbers import BAND_HEADINGS
from psqrnn.report.tables import to_html
from psqrnn.utils.notes import Note

MAX_ROWS = 30  # beyond this, only the last year is shown


def forecast_html(title: str, cells: pd.DataFrame, notes: Sequence[Note]) -> str:
    """Show the point forecasts and the 80% band of a table from `Forecast.to_frame`."""
    table = cells.filter(["unit", "time", "forecast", *BAND_HEADINGS, "fallback"]).rename(
        columns=BAND_HEADINGS
    )
    if len(table) > MAX_ROWS and table["unit"].nunique() > 1:
        table = table[table["time"] == table["time"].max()][:MAX_ROWS]
        title += f": {len(table)} of {len(cells):,} rows; to_frame() has them all"
    return result_html(title, table, notes)


def result_html(title: str, table: pd.DataFrame, notes: Sequence[Note], digits: int = 4) -> str:
    """Show a table, with the warnings above it and the other notes folded below it."""
    warned = "".join(f"<p><b>{escape(note)}</b></p>" for note in notes if note.is_warning)
    others = "".join(f"<li>{escape(note)}</li>" for note in notes if not note.is_warning)
    folded = f"<details><summary>Notes</summary><ul>{others}</ul></details>" if others else ""
    return f"<p>{escape(title)}</p>{warned}{to_html(table, digits)}{folded}"
