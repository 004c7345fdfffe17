"""Choose a workbook's sheets, and stack sheets or files that each hold one year.

Stacking concatenates their rows and adds a year column. In a `TextTable`, `label` is the name of the sheet or
file, `titles` are the lines above the header, `captions` are further header text for each column, `headings`
are section titles, and `origins` name each row's sheet or file.
"""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from psqrnn.data.tidy import FixableError
from psqrnn.io.formats.workbooks import Sheet
from psqrnn.io.layout.header import find_table
from psqrnn.io.layout.roles import has_years
from psqrnn.io.layout.table import TextTable, check_size
from psqrnn.io.parsing.periods import partial_year, period
from psqrnn.io.parsing.text import fold, matches, quoted, setting
from psqrnn.utils.errors import PsqrnnError, listing, unknown
from psqrnn.utils.notes import Note

_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")
_DATED = re.compile(rf"{_YEAR.pattern}(?:[-_ ]?[Qq][1-4]|[-_/]\d\d(?:\d\d)?(?!\d))?")


class Book(NamedTuple):
    name: str
    label: str  # the file's name without its folder and extension
    sheets: list[Sheet]


def sheet_tables(book: Book, wanted: list[str]) -> list[TextTable]:
    """Read the sheets asked for; by default the only one with a table, or those that hold a year each."""
    by_name = {sheet.name: sheet for sheet in book.sheets}

    def table(title: str) -> TextTable:
        form = f"workbook with the {'sheets' if len(by_name) > 1 else 'sheet'} {listing(by_name, 30)}"
        label = title if len(by_name) > 1 else book.label
        name, cells = f"{book.name}, sheet '{title}'", by_name[title].uncalculated
        if not cells:
            return find_table(name, by_name[title].rows, label, form)
        text = f"the formulas in {listing(cells)} have no saved result, so they are read as empty or 0"
        fix = "open the workbook in a spreadsheet program and save it again"
        try:
            found = find_table(name, by_name[title].rows, label, form)
        except PsqrnnError:
            raise PsqrnnError(f"{name}: {text}; {fix}") from None
        return found.with_warning("formulas_without_values", text, fix)

    for title in (title for title in wanted if not matches(title, by_name)):
        raise PsqrnnError(f"{book.name}: {unknown('dataset.sheet', title, by_name)}")
    found = {title: table(title) for name in wanted for title in matches(name, by_name)[:1]}
    if not wanted and len(by_name) == 1:
        found = {title: table(title) for title in by_name}
    for sheet in book.sheets if not found else ():
        with suppress(PsqrnnError):
            found |= {sheet.name: table(sheet.name)} if sheet.visible else {}
    chosen = list(found) if wanted else _default_sheets(book, found)
    tables = [found[title] for title in chosen]
    if others := [title for title in by_name if title not in chosen]:
        tables[0] = tables[0].with_note("sheets_not_read", f"Sheets not read: {listing(others, 30)}")
    return tables


def _default_sheets(book: Book, found: dict[str, TextTable]) -> list[str]:
    if not found:
        titles = listing(sheet.name for sheet in book.sheets)
        raise PsqrnnError(f"{book.name}: no table found in the sheets {titles}; each needs a header row")
    dated = [title for title, table in found.items() if has_years(table)]
    yearly = [title for title, table in found.items() if title not in dated and _period_in_name(table)]
    if len(yearly) > max(1, len(dated)):
        return yearly
    filled = [
        title for title in dated if "numbers" in map(found[title].kind, range(len(found[title].header)))
    ]
    options = filled or dated or list(found)
    if len(options) > 1:
        raise FixableError(
            f"{book.name}: several sheets hold a table: {listing(options, 30)}; "
            f"choose one, as in {setting('sheet', options[0])}",
            {"sheet": options[0]},
            is_guess=True,
        )
    return options


def _period_in_name(table: TextTable) -> str | None:
    """Return the period in a table's sheet or file name, or else in its title, if exactly one appears."""
    for text in (table.label, *table.titles[:1]):
        if len(found := _DATED.findall(text)) == 1:
            dated = found[0].replace("_", "-")
            return dated if period(dated) else None
    return None


def stack_years(tables: list[TextTable]) -> list[TextTable]:
    """Stack the tables that are each named after a year into one table with a column of years."""
    years = [None if has_years(table) else _period_in_name(table) for table in tables]
    yearly = [(table, year) for table, year in zip(tables, years, strict=True) if year]
    if len({year for _, year in yearly}) < 2:
        return tables
    # Keep partial-year labels such as "2024 Jan-Sep", so that those rows are not read as a whole year. If
    # half or more of the tables have such a label, it describes them all, and only the year is kept.
    labels = [year + table.label.partition(year)[2].replace("_", " ") for table, year in yearly]
    if 2 * sum(bool(partial_year(label)) for label in labels) < len(labels):
        yearly = [
            (t, label if partial_year(label) else y) for (t, y), label in zip(yearly, labels, strict=True)
        ]
    first = next(at for at, year in enumerate(years) if year)
    others = [table for table, year in zip(tables, years, strict=True) if not year]
    others.insert(first, _stack(yearly))
    return others


def _stack(yearly: list[tuple[TextTable, str]]) -> TextTable:
    headers = [
        [name.replace(year, "").replace("()", "").strip(" _-,") or "value" for name in table.header]
        for table, year in yearly
    ]
    spelled = {fold(name): name for header in headers for name in header}
    columns = {name: at for at, name in enumerate(spelled, 1)}
    first, count = yearly[0][0], sum(len(table.rows) for table, _ in yearly)
    check_size(first.name, count, len(columns))
    cells, origins, row = np.full((count, 1 + len(columns)), "", dtype=object), [], 0
    for (table, year), header in zip(yearly, headers, strict=True):
        for name in header:
            replace(table, header=header).find(name)  # rejects two columns of one name
        rows = slice(row, row := row + len(table.rows))
        cells[rows, 0], cells[rows, [columns[fold(name)] for name in header]] = year, table.cells
        origins += [table.name] * len(table.rows)
    notes = [
        Note("years_stacked", f"Each year is named by its sheet or file: {yearly[0][1]} to {yearly[-1][1]}")
    ]
    for table, year in yearly:
        for note in table.notes:
            if note.code == "sheets_not_read":
                notes.append(note)
            elif note.is_warning or note.code == "headings_skipped":
                notes.append(note.replaced(message=f"{note.message} ({year})"))
    if partial := [name for key, name in spelled.items() if any(key not in map(fold, h) for h in headers)]:
        notes.append(
            Note("columns_differ", f"Only some years have the columns {listing(map(quoted, partial), 3)}")
        )
    return replace(
        first,
        name=first.name.partition(", sheet '")[0],
        header=["year", *spelled.values()],
        captions=[],
        cells=cells,
        rows=np.concatenate([table.rows for table, _ in yearly]),
        origins=np.array(origins, dtype=object),
        label=_DATED.sub("", first.label).strip(" _-") or "value",
        headings={},
        notes=tuple(notes),
    )
