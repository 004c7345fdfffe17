"""Read one variable of a table into long form, as a data frame with one row (a "record") for each cell.

A unit is one series. The keys are the columns that name it ("unit 0", "unit 1", ...) and those to sum over
("over 0", ...). A part is a month or quarter. A `Block` is the rows and columns that hold one variable.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers, Mask
from psqrnn.data.tidy import FixableError
from psqrnn.io.layout.layout import Block, Layout
from psqrnn.io.layout.table import texts
from psqrnn.io.parsing.measures import likely_monthly_rule
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import from_serial_dates, periods
from psqrnn.io.parsing.seasons import QUARTER, is_whole_year, part_of_year
from psqrnn.io.parsing.text import Texts, quoted
from psqrnn.io.records.duplicate_labels import merge_footnoted_names, resolve_repeated_names
from psqrnn.io.records.repeats import repeated_rows_error
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError, counted
from psqrnn.utils.notes import Note

Unwanted = Callable[[pd.DataFrame], Mask]  # which records belong to units that will be left out


def read_records(
    layout: Layout, block: Block, unwanted: Unwanted, settings: Settings, notes: list[Note]
) -> pd.DataFrame:
    """Read a block's records, with a column `value` that is NaN where missing. Adds to `notes`."""
    cells = locate(layout, block, unwanted, settings, notes)
    rows, columns, needed = (cells[name].to_numpy() for name in ("row", "column", "needed"))
    values, parsing_notes = layout.table.numbers(rows, columns, settings.decimal, settings.missing, needed)
    notes += parsing_notes
    return cells.assign(value=values)


def key_columns(records: pd.DataFrame) -> list[str]:
    """Return the columns that name the unit, and then the columns to sum over."""
    return [name for name in records.columns if name.startswith(("unit ", "over "))]


def locate(
    layout: Layout, block: Block, unwanted: Unwanted, settings: Settings, notes: list[Note]
) -> pd.DataFrame:
    """List the cells to read, one for each key and period. Adds to `notes`.

    The columns are row, column, the keys, year, part (0 for a whole year) and needed. A cell is not needed
    if it lies after `end` or belongs to an excluded unit, and a mistake in it then raises no error.
    """
    table, cells = layout.table, _block_cells(layout, block)
    keys = key_columns(cells)
    if (early := cells["year"].to_numpy() < (settings.start or 0)).any():
        cells = cells[~early]
        notes.append(Note("years_left_out", f"the years before {settings.start} left out on request"))
    cells = merge_footnoted_names(cells, keys, settings, notes)
    cells = cells.assign(needed=(cells["year"].to_numpy() <= settings.last_known_year) & ~unwanted(cells))
    if _is_one_row_per_year(cells, keys):
        return cells
    if len(layout.units) == len(keys) == 1:
        cells = resolve_repeated_names(table, cells, settings, notes)
    if layout.units:
        blank = (cells[[key for key in keys if key.startswith("unit ")]] == "").all(axis=1)
        for row, column in cells.loc[blank & cells["needed"], ["row", "column"]].to_numpy():
            if numeral(table.cells[row, column]):
                raise PsqrnnError(
                    f"{table.place(row, layout.units[0])}: the unit is empty; fill it in every row"
                )
        cells = cells[~blank]
    if _is_annual(cells[cells["needed"]] if cells["needed"].any() else cells, keys):
        if table.part is not None and settings.monthly != "refuse" and cells["part"].any():
            raise table.error("no year has more than one month or quarter; give whole years")
        cells = cells.assign(part=0)
    elif settings.monthly == "refuse" and not _has_yearly_rows(cells[cells["needed"]], keys):
        raise _monthly_error(layout, block, cells)
    keys += ["year", "part"]
    if (repeated := cells.duplicated(keys, keep=False)).any():
        if (repeated & cells["needed"]).any():
            raise repeated_rows_error(layout, cells, repeated & cells["needed"], keys, settings)
        later = cells["year"] > settings.last_known_year
        if count := int((repeated & later & ~unwanted(cells)).sum()):
            text = f"{counted(count, 'repeated value')} after {settings.end} left out"
            notes.append(Note("later_repeats", text))
        cells = cells[~repeated]
    return cells


def _is_one_row_per_year(cells: pd.DataFrame, keys: list[str]) -> bool:
    """Whether the cells are annual and each has its own unit and year, so that no slower check is needed."""
    if cells["part"].to_numpy().any() or len(keys) > 1:
        return False
    codes, labels = pd.factorize(cells[keys[0]]) if keys else (0, pd.Index([]))
    return "" not in labels and pd.Index(10_000 * codes + cells["year"].to_numpy()).is_unique


def _block_cells(layout: Layout, block: Block) -> pd.DataFrame:
    table, header = layout.table, texts(layout.table.header)
    rows, columns = np.repeat(block.rows, len(block.columns)), np.tile(block.columns, len(block.rows))
    keys: dict[str, Texts] = {"unit 0": header[columns]} if layout.kind == "units_across" else {}
    for role, own in (("unit", layout.units), ("over", layout.over)):
        keys |= {f"{role} {order}": table.cells[rows, at] for order, at in enumerate(own)}
    years, parts = periods(header[columns] if layout.time is None else table.cells[rows, layout.time])
    if layout.time is not None and layout.kind == "long" and len(block.columns) > 1:  # a column a month
        parts = np.array([part_of_year(name) for name in table.header])[columns]
    elif table.part not in (None, layout.time) and len(set(parts)) == 1:
        parts = _row_parts(layout, rows)
    return pd.DataFrame({"row": rows, "column": columns, **keys, "year": years, "part": parts})


def _row_parts(layout: Layout, rows: Integers) -> Integers:
    """Each row's month or quarter, from a column of their own or of dates."""
    table, at = layout.table, layout.table.part or 0
    years, parts = periods(from_serial_dates(table.cells[rows, at]))
    codes, labels = pd.factorize(table.cells[rows, at])
    found = np.array([part_of_year(label, table.header[at]) for label in labels], dtype=np.int64)[codes]
    odd = (
        (years == 0) & (found == 0) & ~np.array([is_whole_year(label) for label in labels], dtype=bool)[codes]
    )
    if odd.any() and found.any():
        row = rows[odd.argmax()]
        raise PsqrnnError(
            f"{table.place(row, at)}: {quoted(table.cells[row, at])} is not a month or a quarter; "
            "write it like 3, March or Q1"
        )
    return np.where(years > 0, parts, found)


def _is_annual(cells: pd.DataFrame, keys: list[str]) -> bool:
    """Whether each year has at most one month, which is then only a date that stands for the year."""
    if not cells["part"].any():
        return True
    return not (cells["part"] > QUARTER).any() and cells.groupby([*keys, "year"])["part"].nunique().max() == 1


def _has_yearly_rows(cells: pd.DataFrame, keys: list[str]) -> bool:
    """Whether the file gives the years themselves, so that no months need be added up."""
    years = cells.groupby([*keys, "year"])["part"].agg(["min", "size"])
    whole = years["size"] >= (4 if (cells["part"] > QUARTER).any() else 12)
    return bool((years["min"] == 0).any() and not (whole & (years["min"] > 0)).any())


def _monthly_error(layout: Layout, block: Block, cells: pd.DataFrame) -> PsqrnnError:
    table, first = layout.table, cells[cells["part"] > 0].iloc[0]
    at = layout.time if table.part is None else table.part
    if at is None or (cells["column"].nunique() > 1 and layout.kind == "long"):
        where = f"column {quoted(table.header[first['column']])}"
    else:
        row = first["row"]
        where = f"row {table.rows[row]}, {quoted(table.header[at])} {quoted(table.cells[row, at])}"
    name = next(name for name, other in layout.blocks.items() if other is block)
    rule = likely_monthly_rule(f"{name} {table.caption(int(block.columns[0]))}") or "sum"
    fix = f"{quoted(name)} does not add up over a year, so set dataset.monthly={rule}"
    if rule == "sum":
        fix = (
            "add up whole years with dataset.monthly=sum, which leaves an unfinished year out, or use that "
            "too with dataset.monthly=year_to_date (for what does not add up: mean, max or last)"
        )
    problem = f"{table.name}: the data are monthly or quarterly, not annual ({where})"
    return FixableError(f"{problem}; {fix}", {"monthly": rule})
