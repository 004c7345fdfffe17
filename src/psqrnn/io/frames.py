"""Read an auxiliary file, such as one of capacities, as strings, and parse its numbers and years."""

import os

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Integers
from psqrnn.io.formats.sources import frame_table, open_tables
from psqrnn.io.layout.layout import not_a_year
from psqrnn.io.layout.table import TextTable
from psqrnn.io.parsing.periods import periods
from psqrnn.io.parsing.seasons import QUARTER
from psqrnn.io.parsing.text import as_text
from psqrnn.io.settings import Settings


def read_table(path: str | os.PathLike[str], sheet: str | int | None = None) -> pd.DataFrame:
    """Read a file as a frame of strings, "" where empty, indexed by the row numbers in the file."""
    table = open_tables([path], Settings(sheet=sheet))[0]
    for name in table.header:
        table.find(name)  # rejects two columns of one name
    frame = pd.DataFrame(table.cells, pd.Index(table.rows), table.header, dtype=object)
    frame.attrs = {"source": table.name, "semicolons": table.semicolons}
    return frame


def parse_numbers(frame: pd.DataFrame, column: str | int, decimal: str | None = None) -> Array:
    """Parse a column as numbers, NaN where missing, with the errors that `read_panel` raises."""
    table = _table(frame)
    columns = np.full(len(frame), table.column(as_text(column)))
    return table.numbers(np.arange(len(frame)), columns, Settings(decimal=decimal).decimal, [])[0]


def parse_years(frame: pd.DataFrame, column: str | int) -> Integers:
    """Parse a column as years, with `read_panel`'s errors. Months become years; quarters are rejected."""
    table = _table(frame)
    time = table.column(as_text(column))
    years, parts = periods(table.cells[:, time])
    if (bad := (years == 0) | (parts > QUARTER)).any():
        raise not_a_year(table, int(bad.argmax()), time)
    return years


def _table(frame: pd.DataFrame) -> TextTable:
    """Wrap a frame for the parsers. One from `read_table` keeps its file name and row numbers."""
    name = frame.attrs.get("source", "the data frame")
    table = frame_table(frame.reset_index(drop=True), name)
    numbered = "source" in frame.attrs and pd.api.types.is_integer_dtype(frame.index)
    rows = frame.index.to_numpy() if numbered else table.rows
    return TextTable(name, table.header, table.cells, rows, semicolons=frame.attrs.get("semicolons", False))
