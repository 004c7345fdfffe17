"""One variable of a table as numbers by unit and year."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers
from psqrnn.errors import PsqrnnError, listing
from psqrnn.reading import names
from psqrnn.reading.layout import Block, Layout
from psqrnn.reading.numerals import numeral
from psqrnn.reading.periods import QUARTER, month, periods
from psqrnn.reading.settings import Settings
from psqrnn.reading.table import texts
from psqrnn.reading.text import Texts, matches, row_list, setting, shown

NO_UNIT = ""  # the unit of a table that is one series


def unit_names(layout: Layout) -> list[str]:
    if layout.kind == "units_across":
        return [layout.table.header[at] for block in layout.blocks.values() for at in block.columns]
    return [] if layout.unit is None else list(dict.fromkeys(layout.table.cells[:, layout.unit]))


def read_series(
    layout: Layout, block: Block, excluded: Collection[str], settings: Settings
) -> tuple[pd.DataFrame, list[str]]:
    """The values, NaN where missing, and remarks on how they were read.

    Column 0 holds the year's value. Those from 1 on hold its months or quarters, if it is their sum.
    """
    cells, annual = locate(layout, block, excluded, settings)
    positions = cells["row"].to_numpy(), cells["column"].to_numpy()
    values, remarks = layout.table.numbers(*positions, settings.decimal, settings.missing)
    cells = cells.assign(value=values)
    if annual:
        return cells.set_index(["unit", "year"])["value"].to_frame(0), remarks
    sums, remark = _whole_years(layout, cells)
    return sums, [*remarks, remark]


def locate(
    layout: Layout, block: Block, excluded: Collection[str], settings: Settings
) -> tuple[pd.DataFrame, bool]:
    """The cells to read, one for each unit and period, and whether those periods are years."""
    table = layout.table
    cells = _cells(layout, block)
    cells = cells[~cells["unit"].isin(excluded) & (cells["year"] >= (settings.start or 0))]
    if layout.unit is not None:
        blank = cells["unit"] == NO_UNIT
        for row, column in cells.loc[blank, ["row", "column"]].to_numpy():
            if numeral(table.cells[row, column]):
                raise PsqrnnError(f"{table.place(row, layout.unit)}: the unit is empty; fill it in every row")
        cells = cells[~blank]
    annual = not cells["part"].any() or not (
        (cells["part"] > QUARTER).any() or (cells.groupby(["unit", "year"])["part"].nunique() > 1).any()
    )
    if not annual and settings.monthly == "refuse":
        first = cells[cells["part"] > 0].iloc[0]
        if layout.time is None:
            where = f"column {shown(table.header[first['column']])}"
        else:
            where = f"row {table.rows[first['row']]}, {shown(table.cells[first['row'], layout.time])}"
        raise table.refusal(
            f"the data are monthly or quarterly, not annual ({where}); add up whole years with "
            "dataset.monthly=sum"
        )
    keys = ["unit", "year"] if annual else ["unit", "year", "part"]
    if (repeated := cells.duplicated(keys, keep=False)).any():
        raise _repeats(layout, cells[repeated], keys, settings.where)
    return cells, annual


def _cells(layout: Layout, block: Block) -> pd.DataFrame:
    """A row for each cell of the block: its position in the table, its unit, its year and part of that."""
    table, header = layout.table, texts(layout.table.header)
    rows, columns = np.repeat(block.rows, len(block.columns)), np.tile(block.columns, len(block.rows))
    units: Texts | str = NO_UNIT if layout.unit is None else table.cells[rows, layout.unit]
    if layout.kind == "units_across":
        units = header[columns]
    years, parts = periods(header[columns] if layout.time is None else table.cells[rows, layout.time])
    for at in names.ranked(table.header, names.MONTH)[:1]:
        if layout.time not in (None, at) and not parts.any():
            parts = np.array([month(cell) for cell in table.cells[rows, at]])
    return pd.DataFrame({"row": rows, "column": columns, "unit": units, "year": years, "part": parts})


def _whole_years(layout: Layout, cells: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    parts = set(cells["part"])
    quarterly = min(parts) > QUARTER or (len(parts) == 4 and len({part % 3 for part in parts}) == 1)
    if 0 in parts or (not quarterly and max(parts) > 12):
        raise layout.table.refusal("years, quarters or months are mixed; keep one kind of period")
    count, word = (4, "quarters") if quarterly else (12, "months")
    years = cells.groupby(["unit", "year"])["value"]
    sums = years.sum(min_count=count)
    partial = sums.index[sums.isna() & (years.count() > 0)].get_level_values("year")
    if len(partial) and sums.isna().all():
        raise layout.table.refusal(f"no year has all {count} {word}; give whole years")
    lost = f", and incomplete years left out ({listing(sorted(set(partial)))})" if len(partial) else ""
    part = cells["part"]
    order = part - QUARTER if min(parts) > QUARTER else (part + 2) // 3 if quarterly else part
    by_part = cells.assign(part=order).pivot(index=["unit", "year"], columns="part", values="value")
    return pd.concat(
        [sums.rename(0), by_part.reindex(columns=range(1, count + 1))], axis=1
    ), f"{word} summed to years{lost}"


def _repeats(layout: Layout, repeated: pd.DataFrame, keys: list[str], where: list[str]) -> PsqrnnError:
    """Name the first repeat, and the columns that would tell its rows apart."""
    table, first = layout.table, repeated.iloc[0]
    same = repeated[(repeated[keys] == first[keys]).all(axis=1)]
    rows = same["row"].unique()
    what = f"{first['unit']} {first['year']}".strip()
    if len(rows) == 1:
        columns = listing(shown(table.header[at]) for at in same["column"])
        return table.refusal(f"{what} is repeated in the columns {columns}; delete or rename all but one")
    problem = f"{what} is repeated in {row_list(table.rows[rows].tolist())}"
    differing = _telling_apart(layout, rows)
    if not differing:
        unit = ", or name the column of units with dataset.unit=..." if layout.unit is None else ""
        return table.refusal(f"{problem}; delete or correct all but one{unit}")
    values = {table.header[at]: list(dict.fromkeys(table.cells[rows, at])) for at in differing}
    told = " and ".join(f"{shown(name)} ({listing(cells, 5)})" for name, cells in values.items())
    others = [condition for condition in where if not matches(condition.partition("=")[0], values)]
    mend = setting("where", [*others, *(f"{name}={cells[0]}" for name, cells in values.items())])
    unit = f", or take them as units with {setting('unit', next(iter(values)))}" if not first["unit"] else ""
    return table.refusal(f"{problem}, which differ in {told}; keep one kind, as with {mend}{unit}")


def _telling_apart(layout: Layout, rows: Integers) -> list[int]:
    """Few columns that between them differ in these rows. Text goes first; measurements never count."""
    table, chosen, groups = layout.table, list[int](), 1
    for at in sorted(layout.keys, key=lambda at: table.kind(at) != "text"):
        coded = layout.kind != "long" or 2 * len(set(table.cells[:, at])) <= len(table.rows)
        count = len({tuple(row) for row in table.cells[rows][:, [*chosen, at]]})
        if count > groups and (table.kind(at) == "text" or (coded and not chosen)):
            chosen, groups = [*chosen, at], count
    return chosen
