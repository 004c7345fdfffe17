"""Write tables as the sheets of one Excel workbook. Text is never a formula, a link or a number."""

import io
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from itertools import count
from numbers import Real
from typing import Any

import pandas as pd
import xlsxwriter

from psqrnn.utils.errors import PsqrnnWarning

MAX_ROWS, MAX_COLUMNS, LONGEST_NAME = 1_048_576, 16_384, 31  # Excel's limits on a sheet


def to_workbook(tables: Mapping[str, pd.DataFrame], about: Sequence[str]) -> bytes:
    """Build a workbook whose first sheet holds `about`. A table too large for a sheet is left out."""
    large = [name for name, table in tables.items() if len(table) >= MAX_ROWS or table.shape[1] > MAX_COLUMNS]
    notes = [f"{name}.csv is too large for a sheet, and is left out of the workbook" for name in large]
    for note in notes:
        warnings.warn(note, PsqrnnWarning, stacklevel=2)
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"constant_memory": True}) as book:
        bold, first = book.add_format({"bold": True}), book.add_worksheet("about")
        first.set_column(0, 0, 120, book.add_format({"text_wrap": True}))
        for row, line in enumerate([*about, *notes]):
            write_cell(first, row, 0, line)
        taken = {"about", "history"}  # Excel keeps the second for itself
        for name, table in tables.items():
            if name not in large:
                sheet = book.add_worksheet(sheet_name(name, taken))
                sheet.set_row(0, None, bold)
                _fill(sheet, table)
    return buffer.getvalue()


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(table), table.shape[1] - 1)
    for column, name in enumerate(table):
        sheet.set_column(column, column, max(len(str(name)) + 4, 20 if name == "unit" else 12))
        write_cell(sheet, 0, column, str(name))
    for row, values in enumerate(table.itertuples(index=False, name=None), 1):
        for column, value in enumerate(values):
            write_cell(sheet, row, column, value)


def write_cell(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    """Write a value by its own type, which XlsxWriter's `write` would guess from its text."""
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value, style)
    elif isinstance(value, float | Real) and math.isfinite(value):
        sheet.write_number(row, column, value, style)
    elif value is None or value is pd.NA or value != value or not (text := str(value)):
        sheet.write_blank(row, column, None, style)
    elif text.startswith("<r>"):  # XlsxWriter would take it for its own markup, unless it comes in pieces
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *filter(None, [style]))
    else:
        sheet.write_string(row, column, text, style)


def sheet_name(name: str, taken: set[str]) -> str:
    """Make a sheet name that Excel allows and that is not yet `taken`, in any case."""
    plain = re.sub(r"[\[\]:*?/\\'\x00-\x1f]", "_", name) or "table"
    endings = (f" ({number})" if number > 1 else "" for number in count(1))
    names = (plain[: LONGEST_NAME - len(ending)] + ending for ending in endings)
    free = next(candidate for candidate in names if candidate.lower() not in taken)
    taken.add(free.lower())
    return free
