"""A result as a notebook shows it."""

from collections.abc import Sequence
from html import escape

import pandas as pd

from psqrnn.report.tables import to_html

MAX_ROWS = 30
BAND = {"q0.1": "low (10%)", "q0.9": "high (90%)"}


def forecast_html(title: str, cells: pd.DataFrame, notes: Sequence[str]) -> str:
    """From `Forecast.to_frame`: the points and the 80% band. Of many units, only the last year."""
    table = cells.filter(["unit", "time", "forecast", *BAND, "fallback"]).rename(columns=BAND)
    if len(table) > MAX_ROWS and table["unit"].nunique() > 1:
        table = table[table["time"] == table["time"].max()][:MAX_ROWS]
        title += f": {len(table)} of {len(cells):,} rows; to_frame() has them all"
    return result_html(title, table, notes)


def result_html(title: str, table: pd.DataFrame, notes: Sequence[str], digits: int = 4) -> str:
    """Warnings stand above the table, and the other notes are folded below it."""
    warned = "".join(f"<p><b>{escape(note)}</b></p>" for note in notes if is_warning(note))
    others = "".join(f"<li>{escape(note)}</li>" for note in notes if not is_warning(note))
    folded = f"<details><summary>Notes</summary><ul>{others}</ul></details>" if others else ""
    return f"<p>{escape(title)}</p>{warned}{to_html(table, digits)}{folded}"


def is_warning(note: str) -> bool:
    return note.startswith("Warning")
