"""One variable of a table as records: a number for each combination of keys, year and part of a year."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers, Mask
from psqrnn.data.tidy import MendableError
from psqrnn.io.layout.layout import Block, Layout
from psqrnn.io.layout.table import texts
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import dates, periods
from psqrnn.io.parsing.seasons import QUARTER, is_whole_year, part_of_year
from psqrnn.io.parsing.text import Texts, shown
from psqrnn.io.records.duplicate_labels import sort_namesakes
from psqrnn.io.records.footnotes import join_footnoted
from psqrnn.io.records.repeats import repeats_refusal
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError, counted

Unwanted = Callable[[pd.DataFrame], Mask]  # which records belong to units that will be left out


def read_records(
    layout: Layout, block: Block, unwanted: Unwanted, settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """The records of `locate` with their values, NaN where missing, and remarks on how they were read."""
    cells, remarks = locate(layout, block, unwanted, settings)
    rows, columns, needed = (cells[name].to_numpy() for name in ("row", "column", "needed"))
    values, more = layout.table.numbers(rows, columns, settings.decimal, settings.missing, needed)
    return cells.assign(value=values), remarks + more


def key_columns(records: pd.DataFrame) -> list[str]:
    """Those that name the unit, then those that are to be summed over."""
    return [name for name in records.columns if name.startswith(("unit ", "over "))]


def locate(
    layout: Layout, block: Block, unwanted: Unwanted, settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """The cells to read, one for each key and period, and remarks.

    Its columns are row, column, the keys, year, part (0 for a whole year) and needed. A cell is not needed
    if it lies after `end` or belongs to an unwanted unit, and a fault in it is then no reason to refuse.
    """
    table, cells, remarks = layout.table, _cells(layout, block), []
    if (early := cells["year"].to_numpy() < (settings.start or 0)).any():
        cells = cells[~early]
        remarks.append(f"the years before {settings.start} left out on request")
    cells, more = join_footnoted(cells, key_columns(cells), settings)
    remarks += more
    cells = cells.assign(needed=(cells["year"].to_numpy() <= (settings.end or 9999)) & ~unwanted(cells))
    keys = key_columns(cells)
    if _is_regular(cells, keys):
        return cells, remarks
    if len(layout.units) == len(keys) == 1:
        cells, more = sort_namesakes(table, cells, settings)
        remarks += more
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
            raise table.refusal("no year has more than one month or quarter; give whole years")
        cells = cells.assign(part=0)
    elif settings.monthly == "refuse" and not _has_yearly_rows(cells[cells["needed"]], keys):
        raise _monthly(layout, cells)
    keys += ["year", "part"]
    if (repeated := cells.duplicated(keys, keep=False)).any():
        if (repeated & cells["needed"]).any():
            raise repeats_refusal(layout, cells, repeated & cells["needed"], keys, settings)
        later = cells["year"] > (settings.end or 9999)
        if count := int((repeated & later & ~unwanted(cells)).sum()):
            remarks.append(f"{counted(count, 'repeated value')} after {settings.end} left out")
        cells = cells[~repeated]
    return cells, remarks


def _is_regular(cells: pd.DataFrame, keys: list[str]) -> bool:
    """Whether the cells are annual, and each has a unit and year of its own, as in most files."""
    if cells["part"].to_numpy().any() or len(keys) > 1:
        return False
    codes, labels = pd.factorize(cells[keys[0]]) if keys else (0, pd.Index([]))
    return "" not in labels and pd.Index(10_000 * codes + cells["year"].to_numpy()).is_unique


def _cells(layout: Layout, block: Block) -> pd.DataFrame:
    table, header = layout.table, texts(layout.table.header)
    rows, columns = np.repeat(block.rows, len(block.columns)), np.tile(block.columns, len(block.rows))
    keys: dict[str, Texts] = {"unit 0": header[columns]} if layout.kind == "units_across" else {}
    for role, own in (("unit", layout.units), ("over", layout.over)):
        keys |= {f"{role} {order}": table.cells[rows, at] for order, at in enumerate(own)}
    years, parts = periods(header[columns] if layout.time is None else table.cells[rows, layout.time])
    if layout.time is not None and layout.kind == "long" and len(block.columns) > 1:  # a column a month
        parts = np.array([part_of_year(name) for name in table.header])[columns]
    elif table.part not in (None, layout.time) and len(set(parts)) == 1:
        parts = _parts(layout, rows)
    return pd.DataFrame({"row": rows, "column": columns, **keys, "year": years, "part": parts})


def _parts(layout: Layout, rows: Integers) -> Integers:
    """Each row's month or quarter, from a column of their own or of dates."""
    table, at = layout.table, layout.table.part or 0
    years, parts = periods(dates(table.cells[rows, at]))
    codes, labels = pd.factorize(table.cells[rows, at])
    found = np.array([part_of_year(label, table.header[at]) for label in labels], dtype=np.int64)[codes]
    odd = (
        (years == 0) & (found == 0) & ~np.array([is_whole_year(label) for label in labels], dtype=bool)[codes]
    )
    if odd.any() and found.any():
        row = rows[odd.argmax()]
        raise PsqrnnError(
            f"{table.place(row, at)}: {shown(table.cells[row, at])} is not a month or a quarter; "
            "write it like 3, March or Q1"
        )
    return np.where(years > 0, parts, found)


def _is_annual(cells: pd.DataFrame, keys: list[str]) -> bool:
    """Whether any month is only a date that stands for its year."""
    if not cells["part"].any():
        return True
    return not (cells["part"] > QUARTER).any() and cells.groupby([*keys, "year"])["part"].nunique().max() == 1


def _has_yearly_rows(cells: pd.DataFrame, keys: list[str]) -> bool:
    """Whether the file gives the years themselves, so that no months need be added up."""
    years = cells.groupby([*keys, "year"])["part"].agg(["min", "size"])
    whole = years["size"] >= (4 if (cells["part"] > QUARTER).any() else 12)
    return bool((years["min"] == 0).any() and not (whole & (years["min"] > 0)).any())


def _monthly(layout: Layout, cells: pd.DataFrame) -> PsqrnnError:
    table, first = layout.table, cells[cells["part"] > 0].iloc[0]
    at = layout.time if table.part is None else table.part
    if at is None or (cells["column"].nunique() > 1 and layout.kind == "long"):
        where = f"column {shown(table.header[first['column']])}"
    else:
        row = first["row"]
        where = f"row {table.rows[row]}, {shown(table.header[at])} {shown(table.cells[row, at])}"
    return MendableError(
        f"{table.name}: the data are monthly or quarterly, not annual ({where}); add up whole years with "
        "dataset.monthly=sum, which leaves an unfinished year out, or use that too with "
        "dataset.monthly=year_to_date",
        {"monthly": "sum"},
    )
