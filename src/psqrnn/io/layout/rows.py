"""Fill in the labels that a table leaves implicit, and filter its rows by `dataset.where`.

Pivot tables and reports often write a region or year once for several rows, or as a section title. A unit is
one series, and a part is a month or quarter.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from psqrnn.io.layout import roles
from psqrnn.io.layout.spellings import merge_spellings
from psqrnn.io.layout.table import TextTable, texts
from psqrnn.io.layout.unpivot import unpivot
from psqrnn.io.parsing import names
from psqrnn.io.parsing.calendars import with_decimal_parts, with_minguo_years, with_numbered_parts
from psqrnn.io.parsing.measures import kind_of_quantity, kinds_of_quantity
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import likely_period, periods
from psqrnn.io.parsing.seasons import part_of_year
from psqrnn.io.parsing.text import Texts, fold, matches, quoted, row_list
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import counted, unknown

_MAX_BLANK = 0.3  # share of blank cells in a column that is written in every row
_MIN_DATED = 0.6  # share of the rows of an outline that hold a year
_MAX_SECTIONED_ROWS = 500  # a longer table is not searched for labels that open a section
SECTION = "section"  # the name of an added column, which holds the title of each row's section


def prepare_rows(tables: list[TextTable], settings: Settings) -> list[TextTable]:
    """Complete each table's rows and apply `where`. Several values for one column are alternatives."""
    tables = [with_decimal_parts(with_minguo_years(table), settings) for table in tables]
    tables = [_with_sections(_fill_down_labels(_unfold_outline(table))) for table in tables]
    # Find the column of months before filtering, since it cannot be recognised from one month alone.
    parts = [roles.part_column(table, settings) for table in tables]
    tables = [
        table if at is None else replace(table, part=at) for table, at in zip(tables, parts, strict=True)
    ]
    tables = [with_numbered_parts(table, settings) for table in tables]
    tables = [merge_spellings(unpivot(table, settings), settings) for table in tables]
    conditions: dict[str, tuple[str, list[str]]] = {}
    for condition in settings.where:
        name, _, value = (part.strip() for part in condition.partition("="))
        conditions.setdefault(fold(name), (name, []))[1].append(value)
    for name, values in conditions.values():
        holders = {at: column for at, table in enumerate(tables) if (column := table.find(name)) is not None}
        holders = holders or {0: tables[0].column(name, "dataset.where")}
        present = {at: dict.fromkeys(tables[at].cells[:, column]) for at, column in holders.items()}
        for at, column in holders.items():
            kept = [cell for value in values for cell in matches(value, present[at])]
            for value in values:
                if not kept or not any(matches(value, cells) for cells in present.values()):
                    raise tables[at].error(f"dataset.where keeps no row: {unknown(name, value, present[at])}")
            tables[at] = _keep_rows(tables[at], column, kept)
    return tables


def _keep_rows(table: TextTable, column: int, cells: list[str]) -> TextTable:
    mask, name = pd.Index(table.cells[:, column]).isin(cells), quoted(table.header[column])
    if mask.all():
        return table
    lost = counted(int((~mask).sum()), "row")
    table = table.keep(mask).with_note("rows_filtered", f"Left out by dataset.where on {name}: {lost}")
    if column == table.part and all(part_of_year(cell) for cell in cells):
        text = f"dataset.where on {name} keeps only part of each year"
        return table.with_warning("part_of_each_year", text, "for whole years, use dataset.monthly=sum")
    return table


def _fill_down_labels(table: TextTable) -> TextTable:
    """Repeat a name or year that is written once for a block of rows, as in a pivot table."""
    years, time = roles.year_columns(table), roles.named_time(table)
    values = [at for at in range(len(table.header)) if at != time and table.kind(at) == "numbers"]
    values = [at for at in values if not names.find_headings([table.header[at]], names.MONTH + names.QUARTER)]
    leading = range(
        years[0] if years and time is None else min((at for at in values if at > (time or 0)), default=0)
    )
    blank = table.cells[:, leading] == ""
    if not blank.any():
        return table
    # A pivot table's lines of totals have no year.
    data = np.ones(len(blank), dtype=bool)
    for row in np.flatnonzero(blank[:, time]) if time is not None and time in leading else ():
        data[row] = not any(map(names.is_total, table.cells[row, leading]))
    whole = [at for at in leading if blank[data, at].mean() < _MAX_BLANK]
    # A sparse column beside columns that already tell the rows apart is a remark or a code.
    if len(table.rows) < 3 or not whole or not (roles.repeats(table, whole) or whole == [time]):
        return table
    cells, opened = table.cells.copy(), np.zeros(len(table.rows), dtype=bool)
    for at in (at for at in range(whole[-1]) if at not in whole and not blank[0, at]):
        named = cells[~blank[:, at], at]
        if ((cells[1:, at] == cells[:-1, at]) & ~blank[1:, at] & ~opened[1:]).any():
            continue  # it is written in every row, and some lack it
        # A row that opens an outer block takes no inner name from the block before.
        cells[:, at] = np.where(opened, cells[:, at], named[(~blank[:, at]).cumsum() - 1])
        opened |= ~blank[:, at]
        text = f"Empty cells of {quoted(table.header[at])} take the label above them"
        table = replace(table, cells=cells).with_note("labels_filled_down", text)
    return table


def _unfold_outline(table: TextTable) -> TextTable:
    """Turn the rows that name each unit above its years, as in a compact pivot table, into headings."""
    if len(table.rows) < 4 or likely_period(table.cells[0, 0]) or not likely_period(table.cells[1, 0]):
        return table
    dated = periods(table.cells[:, 0])[0] > 0
    titles = table.cells[~dated, 0]
    blocks = (~dated[:-1] & dated[1:]).sum()
    if dated.mean() < _MIN_DATED or blocks < 2 or not all(titles) or any(map(numeral, titles)):
        return table
    headings = dict(sorted([*table.headings.items(), *zip(table.rows[~dated].tolist(), titles, strict=True)]))
    note = f"Taken as headings of the years below them: {row_list(table.rows[~dated].tolist())}"
    header = table.header if roles.named_time(table) == 0 else ["year", *table.header[1:]]
    return replace(table.keep(dated), header=header, headings=headings).with_note("outline_headings", note)


def _with_sections(table: TextTable) -> TextTable:
    """Add a column with the title of each row's section, which `where` or `unit` can name.

    A title is a text alone in its row. Where each year has a column, it may also be the label of a section's
    first row, and sections count only if they repeat labels or hold different quantities.
    """
    if matches(SECTION, table.header):
        return table
    under = np.searchsorted(np.array(list(table.headings), dtype=np.int64), table.rows)
    titles = texts([table.label, *table.headings.values()])[under]
    if roles.named_time(table) is None:
        others = sorted(set(range(len(table.header))) - set(roles.year_columns(table)))
        if not (labels := [at for at in others if not roles.holds_measurements(table, at)]):
            return table
        if len(set(under)) < 2 and len(labels) == 1 and len(others) < len(table.header):
            titles = _first_labels(table, labels[0])
        distinct = list(dict.fromkeys(titles))
        if len(distinct) > 1 and not roles.repeats(table, labels) and len(kinds_of_quantity(distinct)) < 2:
            return table
    if len(set(titles)) < 2:
        return table
    return replace(table, header=[*table.header, SECTION], cells=np.column_stack([table.cells, titles]))


def _first_labels(table: TextTable, column: int) -> Texts:
    """Return the label that opens each row's section: it follows an empty row, or names a quantity."""
    labels = table.cells[:, column]
    opens = np.diff(table.rows, prepend=-1) > 1
    if len(labels) < _MAX_SECTIONED_ROWS:
        opens |= [bool(kind_of_quantity(label)) for label in labels]
    return labels[opens][opens.cumsum() - 1]
