"""Find a table's layout: whether it is long or wide, and which columns hold the series, years and variables.

A "unit" here is one series, such as a region. A "key" is a column that helps to identify a series. An
"indicator" column holds the name of each row's variable. Years or units run "across" if each has a column.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers
from psqrnn.io.layout import roles, wide
from psqrnn.io.layout.rows import SECTION
from psqrnn.io.layout.table import TextTable, texts
from psqrnn.io.layout.unpivot import HEADING
from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import SHORT_YEAR, are_days_of_month, is_marked, partial_year, period, periods
from psqrnn.io.parsing.seasons import QUARTER, part_of_year
from psqrnn.io.parsing.text import quoted, row_list, setting
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note


class Block(NamedTuple):
    """The rows and columns of a table that hold one variable's values."""

    rows: Integers
    columns: Integers


@dataclass(frozen=True, eq=False)
class Layout:
    table: TextTable
    kind: str  # "long", "years_across" (a column for each year) or "units_across" (one for each series)
    units: tuple[int, ...]  # the columns that name a unit; none for one series, and where units run across
    time: int | None  # None where years run across
    blocks: dict[str, Block]  # the variables that can be selected by name
    measured: list[str]  # the names of the numeric variables
    extra_columns: list[int]  # the other columns, which may tell repeated rows apart
    named: bool = True  # False if the table holds one variable and does not name it
    over: tuple[int, ...] = ()  # the columns to sum over

    def describe(self) -> str:
        header = self.table.header
        units = (
            f"units in {' and '.join(quoted(header[at]) for at in self.units)}"
            if self.units
            else "one series"
        )
        years = "years across" if self.time is None else f"years in {quoted(header[self.time])}"
        return f"{'units across' if self.kind == 'units_across' else units}, {years}"

    def years(self) -> set[int]:
        """The years that the table covers."""
        cells = texts(self.table.header) if self.time is None else self.table.cells[:, self.time]
        return set(periods(cells)[0].tolist()) - {0}

    def key_names(self) -> list[str]:
        """The headings of the columns that name the unit, then of those to sum over."""
        across = ["unit"] if self.kind == "units_across" else []
        return across + [self.table.header[at] for at in (*self.units, *self.over)]

    def labels(self) -> list[list[str]]:
        """Return the distinct values of each key in `key_names`, in the file's order."""
        table, blocks = self.table, self.blocks.values() if self.kind == "units_across" else ()
        across = [[table.header[at] for at in block.columns] for block in blocks]
        return across + [list(dict.fromkeys(table.cells[:, at])) for at in (*self.units, *self.over)]


def find_layouts(tables: list[TextTable], settings: Settings) -> list[Layout]:
    """Find each table's layout. A key or time column that only some tables have is ignored in the others."""
    layouts = []
    for table in tables:

        def applies(name: str, table: TextTable = table) -> bool:
            return table.find(name) is not None or all(other.find(name) is None for other in tables)

        unit, over = (list(filter(applies, names)) for names in (settings.unit, settings.sum_over))
        time = settings.time if settings.time and applies(settings.time) else None
        # A list of one name may be a name in brackets, typed as dataset.unit=[x].
        if len(unit) == 1 and table.find(unit[0]) is None and table.find(f"[{unit[0]}]") is not None:
            unit = [f"[{unit[0]}]"]
        own = replace(settings, unit=unit, sum_over=over, time=time)
        if table.is_unpivoted:
            own = replace(own, layout="auto", unit=_keys_with_heading(table, unit, over))
        # Other tables, and `exclude`, may know the units only by their codes.
        prefer_names = len(tables) == 1 and not any(map(roles.IDENTIFIER.fullmatch, settings.exclude))
        layout = _find_layout(table, own, prefer_names)
        layouts.append(_note_codes(layout) if prefer_names and not own.unit else layout)
    return layouts


def _note_codes(layout: Layout) -> Layout:
    """Note an earlier column of codes that could name the units as well as the column that was chosen."""
    table = layout.table
    for at in (at for at in layout.extra_columns if layout.units and at < layout.units[0]):
        if table.kind(at) == "text" and (roles.holds_codes(table, at) or "" in table.cells[:, at]):
            codes, chosen = table.cells[:, at], table.cells[:, layout.units[0]]
            if len(set(zip(codes, chosen, strict=True))) == len(set(codes)) == len(set(chosen)):
                name = table.header[at]
                message = f"The series are named by {quoted(table.header[layout.units[0]])}"
                fix = f"to use the codes in {quoted(name)}, set {setting('unit', name)}"
                note = Note("names_before_codes", message, fix, settings={"unit": name})
                return replace(layout, table=replace(table, notes=(*table.notes, note)))
    return layout


def _keys_with_heading(table: TextTable, unit: list[str], over: list[str]) -> list[str]:
    """Return the key columns of an unpivoted table: those of its rows, then the former headings."""
    if not unit and roles.named_time(table) is not None:
        unit = [table.header[at] for at in names.find_headings(table.header, names.UNIT)[:1]]
    return [name for name in dict.fromkeys([*unit, HEADING]) if name not in over]


def _find_layout(table: TextTable, settings: Settings, prefer_names: bool) -> Layout:
    across = settings.layout == "years_across"
    over = tuple(table.column(name, "dataset.sum_over") for name in settings.sum_over)
    time = None
    if settings.time is not None and not across:
        time = table.column(settings.time, "dataset.time")
    elif not across:
        time = roles.time_column(table, settings.wanted)
    if time is not None:
        table = _note_marked_years(_dated_rows(table, time), table.cells[:, time])
        if settings.layout == "units_across":
            return _units_across(table, time, over)
        return _long_layout(table, time, over, settings, prefer_names)
    if settings.layout in ("auto", "years_across") and (years := roles.year_columns(table)):
        return _years_across(_note_marked_years(table, table.header), years, over, settings, prefer_names)
    fix = "check dataset.layout" if across else "name the column of years with dataset.time=..."
    raise table.error(f"no years found among the columns {listing(table.header, 12)}; {fix}")


def _note_marked_years(table: TextTable, cells: Iterable[str]) -> TextTable:
    """Note how years with a suffix, such as 2018e, and years of two digits were read."""
    dated = {cell: found for cell in dict.fromkeys(cells) if (found := period(cell))}
    if short := [cell for cell in dated if SHORT_YEAR.fullmatch(cell.lower())]:
        if are_days_of_month(short):
            raise table.error(f"{listing(short, 3)} are days without a year; give months or years")
        table = table.with_note("short_years", f"{quoted(short[0])} is read as in {dated[short[0]].year}")
    if marked := sorted(cell for cell, found in dated.items() if not found.part and is_marked(cell)):
        table = table.with_note("marked_years", f"Read as years, ignoring their suffixes: {listing(marked)}")
    return table


def not_a_year(table: TextTable, row: int, time: int) -> PsqrnnError:
    cell = table.cells[row, time]
    problem = f"{quoted(cell)} is not a year" if cell else "the year is empty"
    fix = "write it like 2018, or delete the row"
    if re.fullmatch(r"(19|20)\d\d[.,]\d+", cell):
        fix = "write a month like 2018-07, and a quarter like 2018Q3"
    elif re.fullmatch(r"[2-5]\d{4}|\d{9,10}(000){0,3}", cell):
        fix = "it seems to count days since 1900 or time since 1970, so format the column as dates"
    return PsqrnnError(f"{table.place(row, time)}: {problem}; {fix}")


def _dated_rows(table: TextTable, time: int) -> TextTable:
    """Drop the rows that have no year and are not data, such as units of measure, footnotes and totals."""
    if (
        all(re.match(r"1970-01-01[ T]00:00:0\d", cell) for cell in table.cells[:, time])
        and len(table.rows) > 1
    ):
        raise PsqrnnError(
            f"{table.place(0, time)}: every date is the start of 1970, as when numbers such as 2018 are read "
            "as nanoseconds of 1970; save them as whole numbers, or use pd.to_datetime(years, format='%Y')"
        )
    years = periods(table.cells[:, time])[0]
    if not years.any():
        raise not_a_year(table, 0, time)
    kept = years > 0
    # A row such as "2024 YTD" after the last whole year is skipped. Other cells give 0 here, and stay.
    kept[~kept] = [partial_year(cell) <= years.max() for cell in table.cells[~kept, time]]
    if not kept.all():
        labels = listing(map(quoted, dict.fromkeys(table.cells[~kept, time])))
        table = table.keep(kept).with_note("partial_year", f"Skipped as part of a year: the rows of {labels}")
    dated = years[kept] > 0
    for row in np.flatnonzero(~dated).tolist():
        cells = table.cells[row]
        label = not re.search(r"\d", cells[time])
        summary = label and any(map(names.is_total, cells))
        values = (at for at, cell in enumerate(cells) if numeral(cell))
        if not summary and any(not label or table.kind(at) == "numbers" for at in values):
            raise not_a_year(table, row, time)
    if dated.all():
        return table
    text = f"Skipped for lack of a year: {row_list(table.rows[~dated].tolist())}"
    return table.keep(dated).with_note("rows_skipped", text)


def _choose_unit_columns(
    table: TextTable, configured_units: list[int], candidates: list[int], keys: list[int], prefer_names: bool
) -> tuple[int, ...]:
    for at in (at for at in configured_units if at not in candidates):
        raise table.error(
            f"{quoted(table.header[at])} cannot be dataset.unit and have another role; change one"
        )
    found = None if configured_units else roles.unit_column(table, candidates, keys, prefer_names)
    return tuple(configured_units) if found is None else (found,)


def _long_layout(
    table: TextTable, time: int, over: tuple[int, ...], settings: Settings, prefer_names: bool
) -> Layout:
    part = [] if table.part in (None, time) else [table.part or 0]
    non_time_columns = [at for at in range(len(table.header)) if at not in (time, *part, *over)]
    requested, configured_units = (
        [table.find(name) for name in settings.wanted],
        [table.column(name, "dataset.unit") for name in settings.unit],
    )
    kinds = {at: table.kind(at) for at in non_time_columns if at not in configured_units}
    labels = [at for at, kind in kinds.items() if kind == "text" and at not in requested]
    numeric = [at for at, kind in kinds.items() if kind == "numbers"]
    numeric = [
        at for at in numeric if not roles.is_row_number(table, at) and not roles.is_code(table, at)
    ] or numeric
    # One column of values may hold several variables, if another column names each row's variable.
    value = names.find_headings(table.header, names.VALUE)[:1] or numeric
    indicator = None
    if len(value) == 1 and value[0] not in requested:
        indicator = roles.indicator_column(table, labels, settings.wanted)
    keys = [time, *part, *over, *([] if indicator is None else [indicator])]
    unit_candidates = [at for at in non_time_columns if at not in requested and at not in keys]
    if not configured_units:
        unit_candidates = [at for at in unit_candidates if table.header[at] != SECTION or not table.headings]
    units = _choose_unit_columns(table, configured_units, unit_candidates, keys, prefer_names)
    non_unit_columns = [at for at in non_time_columns if at not in (*units, indicator)]
    if indicator is not None:
        blocks = _by_indicator(table, indicator, value)
        unused_columns = [at for at in non_unit_columns if at not in value]
        return Layout(table, "long", units, time, blocks, list(blocks), unused_columns, over=over)
    for at in (at for at in labels if not units and at in unit_candidates):
        if 1 < len(found := dict.fromkeys(table.cells[:, at])) < len(table.rows) and "" not in found:
            text = f"read as one series although {quoted(table.header[at])} varies ({listing(found, 3)})"
            fix = f"if these are units, set {setting('unit', table.header[at])}"
            table = table.with_warning("read_as_one_series", text, fix)
    every = np.arange(len(table.rows))
    months = _month_columns(table, non_unit_columns)
    blocks = {table.label: Block(every, np.array(months))} if months else {}
    measured = [*blocks, *(table.header[at] for at in numeric if at not in (*units, *months))]
    blocks |= {table.header[at]: Block(every, np.array([at])) for at in non_unit_columns}
    if any(at in requested for at in months):
        text = "only one month or quarter is read for each year"
        table = table.with_warning("part_of_each_year", text, "for whole years, use dataset.monthly=sum")
    unused_columns = [at for at in non_unit_columns if at not in requested and at not in months]
    return Layout(
        table, "long", units, time, blocks, list(dict.fromkeys(measured)), unused_columns, over=over
    )


def _month_columns(table: TextTable, columns: list[int]) -> list[int]:
    """The columns of a table with a row a year and a column for each of its months or quarters."""
    parts = {at: part for at in columns if (part := part_of_year(table.header[at]))}
    months = [at for at, part in parts.items() if part < QUARTER]
    quarters = [at for at, part in parts.items() if part > QUARTER]
    return months if len(months) == 12 else quarters if len(quarters) == 4 else []


def _units_across(table: TextTable, time: int, over: tuple[int, ...]) -> Layout:
    non_time_columns = [at for at in range(len(table.header)) if at not in (time, table.part, *over)]
    keys = [at for at in non_time_columns if table.kind(at) == "text" or roles.is_row_number(table, at)]
    units = [at for at in non_time_columns if at not in keys]
    if rates := [units[at] for at in names.rates([table.header[at] for at in units])]:
        headings = listing((quoted(table.header[at]) for at in rates), 20)
        table = table.with_note(
            "columns_skipped", f"Skipped as growth rates or shares: the columns {headings}"
        )
        units = [at for at in units if at not in rates]
    if not units:
        raise table.error("no column of numbers beside the years; check dataset.layout")
    blocks = {table.label: Block(np.arange(len(table.rows)), np.array(units))}
    return Layout(table, "units_across", (), time, blocks, list(blocks), keys, False, over)


def _years_across(
    table: TextTable, years: list[int], over: tuple[int, ...], settings: Settings, prefer_names: bool
) -> Layout:
    table, groups, skipped = wide.variables(table, years)
    non_time_columns = sorted(set(range(len(table.header))) - {*years, *skipped, *over, table.part})
    table = wide.without_legend(table, years, non_time_columns)
    configured_units = [table.column(name, "dataset.unit") for name in settings.unit]
    indicator = roles.indicator_column(
        table, [at for at in non_time_columns if at not in configured_units], settings.wanted
    )
    keys = [at for at in (indicator, table.part, *over) if at is not None]
    units = _choose_unit_columns(
        table, configured_units, [at for at in non_time_columns if at != indicator], keys, prefer_names
    )
    non_unit_columns = [at for at in non_time_columns if at not in (*units, indicator)]
    described = (set(table.cells[:, at]) for at in names.find_headings(table.header, names.DESCRIPTION))
    label = next((cells.pop() for cells in described if len(cells) == 1), "") or table.label
    blocks = {}
    for caption, columns in groups.items():
        if indicator is None:
            name = caption if len(groups) > 1 else ""
            blocks[name or label] = Block(np.arange(len(table.rows)), np.array(columns))
        for name, block in ({} if indicator is None else _by_indicator(table, indicator, columns)).items():
            blocks[f"{name} {caption}".strip() if len(groups) > 1 else name] = block
    named = indicator is not None or len(groups) > 1
    return Layout(table, "years_across", units, None, blocks, list(blocks), non_unit_columns, named, over)


def _by_indicator(table: TextTable, indicator: int, columns: list[int]) -> dict[str, Block]:
    labels = pd.Series(table.cells[:, indicator])
    for row in np.flatnonzero(labels == "").tolist():
        if any(map(numeral, table.cells[row, columns])):
            raise PsqrnnError(f"{table.place(row, indicator)}: the indicator is empty; fill it in every row")
    groups = labels.groupby(labels, sort=False).indices
    return {str(name): Block(rows, np.array(columns)) for name, rows in groups.items() if name}
