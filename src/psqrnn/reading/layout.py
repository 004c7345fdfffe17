"""How a table is laid out: where each variable's cells are, and what gives them a unit and a year."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers
from psqrnn.errors import PsqrnnError, listing, unknown
from psqrnn.reading import names, roles
from psqrnn.reading.numerals import numeral
from psqrnn.reading.periods import periods
from psqrnn.reading.settings import Settings
from psqrnn.reading.table import Table, texts
from psqrnn.reading.text import fold, matches, row_list, setting, shown

SECTION = "section"  # the column made from the headings of stacked sections


class Block(NamedTuple):
    """A variable: the cells in these rows and columns of a table."""

    rows: Integers
    columns: Integers


@dataclass(frozen=True, eq=False)
class Layout:
    table: Table
    kind: str  # long, years_across or units_across
    unit: int | None  # None for one series, and where units run across
    time: int | None  # None where years run across
    blocks: dict[str, Block]  # all that may be asked for by name
    offered: list[str]  # those of them that hold numbers
    keys: list[int]  # the other columns, which may tell repeated rows apart
    named: bool = True  # False if the table holds one indicator and has no column that names it

    def describe(self) -> str:
        header = self.table.header
        units = "one series" if self.unit is None else f"units in {shown(header[self.unit])}"
        years = "years across" if self.time is None else f"years in {shown(header[self.time])}"
        return f"{'units across' if self.kind == 'units_across' else units}, {years}"


def filter_rows(tables: list[Table], settings: Settings) -> list[Table]:
    """Apply `where` to each table that has the column. Several values for one column are alternatives."""
    tables = [_with_sections(table) for table in tables]
    conditions: dict[str, tuple[str, list[str]]] = {}
    for condition in settings.where:
        name, _, value = (part.strip() for part in condition.partition("="))
        conditions.setdefault(fold(name), (name, []))[1].append(value)
    for name, values in conditions.values():
        holders = {at: column for at, table in enumerate(tables) if (column := table.find(name)) is not None}
        holders = holders or {0: tables[0].column(name, "dataset.where")}
        present = {at: dict.fromkeys(tables[at].cells[:, column]) for at, column in holders.items()}
        for at, column in holders.items():
            table = tables[at]
            kept = [cell for value in values for cell in matches(value, present[at])]
            for value in values:
                if not kept or not any(matches(value, cells) for cells in present.values()):
                    raise table.refusal(f"dataset.where keeps no row: {unknown(name, value, present[at])}")
            tables[at] = table.keep(pd.Index(table.cells[:, column]).isin(kept))
    return tables


def _with_sections(table: Table) -> Table:
    """Headings between the rows of a long table become a column, for `where` or `unit` to name."""
    starts = np.array(list(table.headings), dtype=np.int64)
    under = np.searchsorted(starts, table.rows)
    if len(set(under)) < 2 or roles.named_time(table) is None or matches(SECTION, table.header):
        return table
    column = texts([table.label, *table.headings.values()])[under]
    return replace(table, header=[*table.header, SECTION], cells=np.column_stack([table.cells, column]))


def find_layouts(tables: list[Table], settings: Settings) -> list[Layout]:
    """Each table's layout. Among several, one that lacks the named unit or time column finds its own."""
    layouts = []
    for table in tables:
        own = replace(settings)
        for key in ("unit", "time"):
            name = getattr(settings, key)
            if name and table.find(name) is None and any(other.find(name) is not None for other in tables):
                setattr(own, key, None)
        layouts.append(_layout(table, own))
    return layouts


def _layout(table: Table, settings: Settings) -> Layout:
    across = settings.layout == "years_across"
    time = None
    if settings.time is not None and not across:
        time = table.column(settings.time, "dataset.time")
    elif not across:
        time = roles.time_column(table, settings.wanted)
    if time is not None:
        table = _dated_rows(table, time)
        return (
            _units_across(table, time) if settings.layout == "units_across" else _long(table, time, settings)
        )
    if settings.layout in ("auto", "years_across") and (years := roles.year_columns(table)):
        return _years_across(table, years, settings)
    mend = "check dataset.layout" if across else "name the column of years with dataset.time=..."
    raise table.refusal(f"no years found among the columns {listing(table.header, 12)}; {mend}")


def not_a_year(table: Table, row: int, time: int) -> PsqrnnError:
    cell = table.cells[row, time]
    problem = f"{shown(cell)} is not a year" if cell else "the year is empty"
    return PsqrnnError(f"{table.place(row, time)}: {problem}; write it like 2018, or delete the row")


def _dated_rows(table: Table, time: int) -> Table:
    """Without the rows that have no year and are no data: units of measure, footnotes, a line of totals."""
    dated = periods(table.cells[:, time])[0] > 0
    if not dated.any():
        raise not_a_year(table, 0, time)
    for row in np.flatnonzero(~dated).tolist():
        cells = table.cells[row]
        label = not re.search(r"\d", cells[time])
        summary = label and any(map(names.TOTAL.fullmatch, cells))
        if not summary and any(numeral(cell) for cell in cells):
            raise not_a_year(table, row, time)
    if dated.all():
        return table
    return table.keep(dated).noting(f"Skipped for lack of a year: {row_list(table.rows[~dated].tolist())}.")


def _unit(table: Table, candidates: list[int], keys: list[int], settings: Settings) -> int | None:
    if settings.unit is None:
        return roles.unit_column(table, candidates, keys)
    unit = table.column(settings.unit, "dataset.unit")
    if unit not in candidates:
        raise table.refusal(
            f"{shown(settings.unit)} cannot be dataset.unit and have another role; change one"
        )
    return unit


def _long(table: Table, time: int, settings: Settings) -> Layout:
    others = [at for at in range(len(table.header)) if at != time]
    asked = [table.find(name) for name in settings.wanted]
    given = None if settings.unit is None else table.find(settings.unit)
    kinds = {at: table.kind(at) for at in others}
    labels = [at for at in others if at not in asked and at != given and kinds[at] == "text"]
    months = names.ranked(table.header, names.MONTH)
    numeric = [at for at in others if kinds[at] == "numbers" and at != given and at not in months]
    numeric = [at for at in numeric if not roles.is_counter(table, at)] or numeric
    # One column of values may hold several indicators, each row naming its own.
    value = names.ranked(table.header, names.VALUE)[:1] or numeric
    indicator = None
    if len(value) == 1 and value[0] not in asked:
        indicator = roles.indicator_column(table, labels, settings.wanted)
    keys = [time, *(at for at in months if at != time), *([] if indicator is None else [indicator])]
    free = [at for at in others if at not in asked and at not in keys]
    if given is None:
        free = [at for at in free if table.header[at] != SECTION or not table.headings]
    unit = _unit(table, free, keys, settings)
    rest = [at for at in others if at not in (unit, indicator)]
    if indicator is not None:
        blocks = _by_indicator(table, indicator, value)
        return Layout(table, "long", unit, time, blocks, list(blocks), [at for at in rest if at not in value])
    for at in (at for at in labels if unit is None and at in free):
        if 1 < len(found := dict.fromkeys(table.cells[:, at])) < len(table.rows) and "" not in found:
            table = table.noting(
                f"Warning: read as one series although {shown(table.header[at])} varies "
                f"({listing(found, 3)}); if these are units, set {setting('unit', table.header[at])}."
            )
    every = np.arange(len(table.rows))
    blocks = {table.header[at]: Block(every, np.array([at])) for at in rest}
    offered = list(dict.fromkeys(table.header[at] for at in numeric if at != unit))
    return Layout(table, "long", unit, time, blocks, offered, [at for at in rest if at not in asked])


def _units_across(table: Table, time: int) -> Layout:
    others = [at for at in range(len(table.header)) if at != time]
    months = names.ranked(table.header, names.MONTH)
    keys = [at for at in others if table.kind(at) == "text" or roles.is_counter(table, at) or at in months]
    units = [at for at in others if at not in keys]
    if not units:
        raise table.refusal("no column of numbers beside the years; check dataset.layout")
    if keys:
        table = table.noting(f"Not taken as units: {listing(shown(table.header[at]) for at in keys)}.")
    blocks = {table.label: Block(np.arange(len(table.rows)), np.array(units))}
    return Layout(table, "units_across", None, time, blocks, list(blocks), keys, named=False)


def _years_across(table: Table, years: list[int], settings: Settings) -> Layout:
    others = sorted(set(range(len(table.header))) - set(years))
    for at in others:
        name = table.header[at]
        mistyped = re.fullmatch(r"(?i)(fy ?)?\d[\dol]{2,5}(\.\d+)?年?", name)
        if mistyped or (years[0] < at < years[-1] and re.match(r"\d", name)):
            raise table.refusal(f"the heading {shown(name)} is not a year; write it like 2018")
    block, end = table.cells[:, years], len(table.rows)
    while end > 1 and not any(map(numeral, block[end - 1])) and not all(table.cells[end - 1, others]):
        end -= 1  # footnotes that a separator has split
    if end < len(table.rows):
        table = table.noting(f"Skipped for lack of a number: {row_list(table.rows[end:].tolist())}.")
        table = table.keep(np.arange(len(table.rows)) < end)
    given = None if settings.unit is None else table.find(settings.unit)
    indicator = roles.indicator_column(table, [at for at in others if at != given], settings.wanted)
    keys = [] if indicator is None else [indicator]
    unit = _unit(table, [at for at in others if at != indicator], keys, settings)
    rest = [at for at in others if at not in (unit, indicator)]
    if indicator is not None:
        blocks = _by_indicator(table, indicator, years)
    else:
        described = (set(table.cells[:, at]) for at in names.ranked(table.header, names.DESCRIPTION))
        label = next((cells.pop() for cells in described if len(cells) == 1), "") or table.label
        blocks = {label: Block(np.arange(len(table.rows)), np.array(years))}
    return Layout(table, "years_across", unit, None, blocks, list(blocks), rest, indicator is not None)


def _by_indicator(table: Table, indicator: int, columns: list[int]) -> dict[str, Block]:
    labels = pd.Series(table.cells[:, indicator])
    for row in np.flatnonzero(labels == "").tolist():
        if any(map(numeral, table.cells[row, columns])):
            raise PsqrnnError(f"{table.place(row, indicator)}: the indicator is empty; fill it in every row")
    groups = labels.groupby(labels, sort=False).indices
    return {str(name): Block(rows, np.array(columns)) for name, rows in groups.items() if name}
