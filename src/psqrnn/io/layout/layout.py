"""How a table is laid out: where each variable's cells are, and what gives them a unit and a year."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers
from psqrnn.io.layout import roles, wide
from psqrnn.io.layout.rows import SECTION
from psqrnn.io.layout.table import Table
from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import begun_year, is_marked, period, periods
from psqrnn.io.parsing.seasons import QUARTER, part_of_year
from psqrnn.io.parsing.text import row_list, setting, shown
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError, listing


class Block(NamedTuple):
    """A variable: the cells in these rows and columns of a table."""

    rows: Integers
    columns: Integers


@dataclass(frozen=True, eq=False)
class Layout:
    table: Table
    kind: str  # long, years_across or units_across
    units: tuple[int, ...]  # the columns that name a unit; none for one series, and where units run across
    time: int | None  # None where years run across
    blocks: dict[str, Block]  # all that may be asked for by name
    offered: list[str]  # those of them that hold measurements
    keys: list[int]  # the other columns, which may tell repeated rows apart
    named: bool = True  # False if the table holds one indicator and has no column that names it
    over: tuple[int, ...] = ()  # the columns to sum over

    def describe(self) -> str:
        header = self.table.header
        units = (
            f"units in {' and '.join(shown(header[at]) for at in self.units)}" if self.units else "one series"
        )
        years = "years across" if self.time is None else f"years in {shown(header[self.time])}"
        return f"{'units across' if self.kind == 'units_across' else units}, {years}"

    def key_names(self) -> list[str]:
        """The headings of the columns that name the unit, then of those to sum over."""
        across = ["unit"] if self.kind == "units_across" else []
        return across + [self.table.header[at] for at in (*self.units, *self.over)]

    def labels(self) -> list[list[str]]:
        """The values of each of those keys, in the file's order."""
        table, blocks = self.table, self.blocks.values() if self.kind == "units_across" else ()
        across = [[table.header[at] for at in block.columns] for block in blocks]
        return across + [list(dict.fromkeys(table.cells[:, at])) for at in (*self.units, *self.over)]


def find_layouts(tables: list[Table], settings: Settings) -> list[Layout]:
    """Each table's layout. Among several, one that lacks a named key or time column does without it."""
    layouts = []
    for table in tables:

        def own(name: str, table: Table = table) -> bool:
            return table.find(name) is not None or all(other.find(name) is None for other in tables)

        unit, over = (list(filter(own, names)) for names in (settings.unit, settings.sum_over))
        time = settings.time if settings.time and own(settings.time) else None
        layouts.append(_layout(table, replace(settings, unit=unit, sum_over=over, time=time)))
    return layouts


def _layout(table: Table, settings: Settings) -> Layout:
    across = settings.layout == "years_across"
    over = tuple(table.column(name, "dataset.sum_over") for name in settings.sum_over)
    time = None
    if settings.time is not None and not across:
        time = table.column(settings.time, "dataset.time")
    elif not across:
        time = roles.time_column(table, settings.wanted)
    if time is not None:
        table = _noting_markers(_dated_rows(table, time), set(table.cells[:, time]))
        if settings.layout == "units_across":
            return _units_across(table, time, over)
        return _long(table, time, over, settings)
    if settings.layout in ("auto", "years_across") and (years := roles.year_columns(table)):
        return _years_across(_noting_markers(table, table.header), years, over, settings)
    mend = "check dataset.layout" if across else "name the column of years with dataset.time=..."
    raise table.refusal(f"no years found among the columns {listing(table.header, 12)}; {mend}")


def _noting_markers(table: Table, cells: Iterable[str]) -> Table:
    marked = sorted(
        {cell for cell in cells if is_marked(cell) and (found := period(cell)) and not found.part}
    )
    return table.noting(f"Read as years, whatever their markers say: {listing(marked)}.") if marked else table


def not_a_year(table: Table, row: int, time: int) -> PsqrnnError:
    cell = table.cells[row, time]
    problem = f"{shown(cell)} is not a year" if cell else "the year is empty"
    mend = "write it like 2018, or delete the row"
    if re.fullmatch(r"(19|20)\d\d[.,]\d+", cell):
        mend = "write a month like 2018-07, and a quarter like 2018Q3"
    return PsqrnnError(f"{table.place(row, time)}: {problem}; {mend}")


def _dated_rows(table: Table, time: int) -> Table:
    """Without the rows that have no year and are no data: units of measure, footnotes, a line of totals."""
    if match := re.fullmatch(r"1970-01-01[ T]00:00:00\.0+([12]\d{3})", table.cells[0, time]):
        raise PsqrnnError(
            f"{table.place(0, time)}: the years, such as {match[1]}, were read as nanoseconds of 1970 when "
            "they were made dates; save them as whole numbers, or use pd.to_datetime(years, format='%Y')"
        )
    years = periods(table.cells[:, time])[0]
    if not years.any():
        raise not_a_year(table, 0, time)
    if begun := [
        row for row in np.flatnonzero(years == 0) if begun_year(table.cells[row, time]) > years.max()
    ]:
        labels = listing(map(shown, dict.fromkeys(table.cells[begun, time])))
        kept = ~np.isin(np.arange(len(years)), begun)
        table, years = (
            table.keep(kept).noting(f"Skipped as part of a year: the rows of {labels}."),
            years[kept],
        )
    dated = years > 0
    for row in np.flatnonzero(~dated).tolist():
        cells = table.cells[row]
        label = not re.search(r"\d", cells[time])
        summary = label and any(map(names.is_total, cells))
        values = (at for at, cell in enumerate(cells) if numeral(cell))
        if not summary and any(not label or table.kind(at) == "numbers" for at in values):
            raise not_a_year(table, row, time)
    if dated.all():
        return table
    return table.keep(dated).noting(f"Skipped for lack of a year: {row_list(table.rows[~dated].tolist())}.")


def _given(table: Table, settings: Settings) -> list[int]:
    """The columns that `dataset.unit` names. A list of one may be a name in brackets."""
    if (
        len(settings.unit) == 1
        and table.find(settings.unit[0]) is None
        and (at := table.find(f"[{settings.unit[0]}]")) is not None
    ):
        return [at]
    return [table.column(name, "dataset.unit") for name in settings.unit]


def _units(table: Table, given: list[int], candidates: list[int], keys: list[int]) -> tuple[int, ...]:
    for at in (at for at in given if at not in candidates):
        raise table.refusal(
            f"{shown(table.header[at])} cannot be dataset.unit and have another role; change one"
        )
    found = None if given else roles.unit_column(table, candidates, keys)
    return tuple(given) if found is None else (found,)


def _long(table: Table, time: int, over: tuple[int, ...], settings: Settings) -> Layout:
    part = [] if table.part in (None, time) else [table.part or 0]
    others = [at for at in range(len(table.header)) if at not in (time, *part, *over)]
    asked, given = [table.find(name) for name in settings.wanted], _given(table, settings)
    kinds = {at: table.kind(at) for at in others if at not in given}
    labels = [at for at, kind in kinds.items() if kind == "text" and at not in asked]
    numeric = [at for at, kind in kinds.items() if kind == "numbers"]
    numeric = [
        at for at in numeric if not roles.is_counter(table, at) and not roles.is_code(table, at)
    ] or numeric
    # One column of values may hold several indicators, each row naming its own.
    value = names.ranked(table.header, names.VALUE)[:1] or numeric
    indicator = None
    if len(value) == 1 and value[0] not in asked:
        indicator = roles.indicator_column(table, labels, settings.wanted)
    keys = [time, *part, *over, *([] if indicator is None else [indicator])]
    free = [at for at in others if at not in asked and at not in keys]
    if not given:
        free = [at for at in free if table.header[at] != SECTION or not table.headings]
    units = _units(table, given, free, keys)
    rest = [at for at in others if at not in (*units, indicator)]
    if indicator is not None:
        blocks = _by_indicator(table, indicator, value)
        return Layout(
            table,
            "long",
            units,
            time,
            blocks,
            list(blocks),
            [at for at in rest if at not in value],
            over=over,
        )
    for at in (at for at in labels if not units and at in free):
        if 1 < len(found := dict.fromkeys(table.cells[:, at])) < len(table.rows) and "" not in found:
            table = table.noting(
                f"Warning: read as one series although {shown(table.header[at])} varies "
                f"({listing(found, 3)}); if these are units, set {setting('unit', table.header[at])}."
            )
    every = np.arange(len(table.rows))
    months = _month_columns(table, rest)
    blocks = {table.label: Block(every, np.array(months))} if months else {}
    offered = [*blocks, *(table.header[at] for at in numeric if at not in (*units, *months))]
    blocks |= {table.header[at]: Block(every, np.array([at])) for at in rest}
    if any(at in asked for at in months):
        table = table.noting("Warning: one month or quarter is read for each year, and is no year.")
    spare = [at for at in rest if at not in asked and at not in months]
    return Layout(table, "long", units, time, blocks, list(dict.fromkeys(offered)), spare, over=over)


def _month_columns(table: Table, columns: list[int]) -> list[int]:
    """The columns of a table with a row a year and a column for each of its months or quarters."""
    parts = {at: part for at in columns if (part := part_of_year(table.header[at]))}
    months = [at for at, part in parts.items() if part < QUARTER]
    quarters = [at for at, part in parts.items() if part > QUARTER]
    return months if len(months) == 12 else quarters if len(quarters) == 4 else []


def _units_across(table: Table, time: int, over: tuple[int, ...]) -> Layout:
    others = [at for at in range(len(table.header)) if at not in (time, table.part, *over)]
    keys = [at for at in others if table.kind(at) == "text" or roles.is_counter(table, at)]
    units = [at for at in others if at not in keys]
    if rates := [units[at] for at in names.rates([table.header[at] for at in units])]:
        headings = listing((shown(table.header[at]) for at in rates), 20)
        table = table.noting(f"Skipped as growth rates or shares: the columns {headings}.")
        units = [at for at in units if at not in rates]
    if not units:
        raise table.refusal("no column of numbers beside the years; check dataset.layout")
    blocks = {table.label: Block(np.arange(len(table.rows)), np.array(units))}
    return Layout(table, "units_across", (), time, blocks, list(blocks), keys, False, over)


def _years_across(table: Table, years: list[int], over: tuple[int, ...], settings: Settings) -> Layout:
    groups, skipped, notes = wide.variables(table, years)
    others = sorted(set(range(len(table.header))) - {*years, *skipped, *over, table.part})
    table = wide.without_legend(replace(table, notes=(*table.notes, *notes)), years, others)
    given = _given(table, settings)
    indicator = roles.indicator_column(table, [at for at in others if at not in given], settings.wanted)
    keys = [at for at in (indicator, table.part, *over) if at is not None]
    units = _units(table, given, [at for at in others if at != indicator], keys)
    rest = [at for at in others if at not in (*units, indicator)]
    described = (set(table.cells[:, at]) for at in names.ranked(table.header, names.DESCRIPTION))
    label = next((cells.pop() for cells in described if len(cells) == 1), "") or table.label
    blocks = {}
    for caption, columns in groups.items():
        if indicator is None:
            name = caption if len(groups) > 1 else ""
            blocks[name or label] = Block(np.arange(len(table.rows)), np.array(columns))
        for name, block in ({} if indicator is None else _by_indicator(table, indicator, columns)).items():
            blocks[f"{name} {caption}".strip() if len(groups) > 1 else name] = block
    named = indicator is not None or len(groups) > 1
    return Layout(table, "years_across", units, None, blocks, list(blocks), rest, named, over)


def _by_indicator(table: Table, indicator: int, columns: list[int]) -> dict[str, Block]:
    labels = pd.Series(table.cells[:, indicator])
    for row in np.flatnonzero(labels == "").tolist():
        if any(map(numeral, table.cells[row, columns])):
            raise PsqrnnError(f"{table.place(row, indicator)}: the indicator is empty; fill it in every row")
    groups = labels.groupby(labels, sort=False).indices
    return {str(name): Block(rows, np.array(columns)) for name, rows in groups.items() if name}
