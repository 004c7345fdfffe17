"""Find the table among a file's titles, footnotes and empty rows."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np

from psqrnn.io.layout.headings import read_headings
from psqrnn.io.layout.table import TextTable, check_size, texts, unnamed
from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import Period, consecutive, likely_period, period
from psqrnn.io.parsing.text import clean, fold, row_list
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.notes import Note

_MAX_HEADER_SEARCH = 200  # rows of two or more cells among which the header is sought
_NOTE = re.compile(
    r"(?i)#(?!\d)|\*|©|(data )?(sources?|notes?|quelle|last updated|注|备注|说明|数据来源|资料来源) ?\d*[:：]"
)


def find_table(
    name: str, rows: list[list[str]], label: str, form: str, semicolons: bool = False
) -> TextTable:
    """Find the header among `rows`, and return the data under it without section titles and footnotes.

    `name` is the file as messages cite it, `label` is a default name for its values, and `form` describes its
    format.
    """
    top = _header_row(name, rows)
    header, captions, first, last = read_headings(rows, top)
    width = len(header)
    check_size(name, len(rows) - top - 1, width)
    lead = next((at for at, cell in enumerate(header) if cell and not period(cell)), width)
    body: list[list[str]] = []
    numbers, headings, short = [], {}, []
    header_rows = rows[first : last + 1]
    for number, row in enumerate(rows[last + 1 :], last + 2):
        if row in header_rows or not (filled := _count_filled(row)):
            continue
        if (filled == 1 and not numeral(max(row))) or (_NOTE.match(row[0]) and not _has_number(row[2:])):
            headings[number] = text = max(row) if filled == 1 else row[0]
            if _is_unsplit_row(text, width):
                raise PsqrnnError(
                    f"{name}, row {number}: all in one cell; separate its cells like the others"
                )
            continue
        if lead < width and lead < len(row) and row[lead] == header[lead] and body and not _holds_values(row):
            if fold("".join(row)) == fold("".join(header)):
                continue
            raise PsqrnnError(
                f"{name}, row {number}: a second table starts, under another header than row {top + 1}; "
                "give each table its own file or sheet"
            )
        if len(row) > width and any(row[width:]):
            if not _has_number(row):
                headings[number] = row[0]
                continue
            raise PsqrnnError(
                f"{name}, row {number}: {len(row)} cells under a header of {width} (row {top + 1}); "
                "put a name or number that holds the separator in double quotes"
            )
        if len(row) < width and any(header[len(row) :]):
            short.append(number)
        body.append(row if len(row) == width else (row + [""] * width)[:width])
        numbers.append(number)
    if not body:
        raise PsqrnnError(f"{name}: no data under the header in row {top + 1}; check that the file is whole")
    cells = texts(body)
    used = [at for at in range(width) if header[at] or any(cells[:, at])]
    header, cells = [header[at] or unnamed(at) for at in used], cells[:, used]
    captions = [captions[at] for at in used]
    if "\\" in header[0] and "," in header[0]:  # Eurostat packs columns: unit,geo\TIME_PERIOD
        keys = header[0].split("\\")[0].split(",")
        parts = [[clean(part) for part in cell.split(",")] for cell in cells[:, 0]]
        for number in (n for n, row in zip(numbers, parts, strict=True) if len(row) != len(keys)):
            raise PsqrnnError(f"{name}, row {number}: the first cell must hold {len(keys)} keys; correct it")
        header, cells = [*keys, *header[1:]], np.hstack([texts(parts), cells[:, 1:]])
        captions = [""] * (len(keys) - 1) + captions
    notes = []
    if last:
        notes.append(Note("header_rows", f"The header is {row_list(range(first + 1, last + 2))}"))
    if headings:
        text = f"Skipped as headings, footnotes or names without data: {row_list(list(headings))}"
        notes.append(Note("headings_skipped", text))
    if short:
        text = f"too few cells in {row_list(short)}"
        notes.append(Note.warning("short_rows", text, "check that only the last ones are empty"))
    titled = (re.match(r"(?i)(?:指标|indicator) ?[:：] ?(.+)", "".join(row)) for row in rows[:top])
    label = next((match[1] for match in titled if match), label)
    titles = tuple(" ".join(filter(None, row)) for row in rows[:first] if any(row))
    table = TextTable(name, header, cells, np.array(numbers), label, form, semicolons, headings)
    return replace(table, notes=tuple(notes), captions=captions, titles=titles)


def _count_filled(row: list[str]) -> int:
    return len(row) - row.count("")


def _has_number(row: list[str]) -> bool:
    return any(numeral(cell) for cell in row)


def _is_unsplit_row(text: str, width: int) -> bool:
    """Whether a lone cell is a row of data with another separator, or in one pair of quotes."""
    splits = ([clean(cell) for cell in text.split(separator)] for separator in ";,，|")
    return not _NOTE.match(text) and any(
        len(cells) == width and sum(bool(numeral(cell) or period(cell)) for cell in cells) > 1
        for cells in splits
    )


def _holds_values(row: list[str]) -> bool:
    """Whether a row has numbers that are not years, mistyped ones (20188) included."""
    odd = [cell for cell in row if numeral(cell) and not likely_period(cell)]
    return bool(odd) and not (len(odd) == 1 and sum(map(likely_period, row)) >= 3)


def _are_consecutive_periods(years: list[str]) -> bool:
    """Whether three or more periods follow each other, forwards or backwards."""
    found = [period(cell) or Period(0) for cell in years]
    ordered = found in (sorted(found), sorted(found, reverse=True))
    return len(set(found)) > 2 and ordered and consecutive(years)


def _header_row(name: str, rows: list[list[str]]) -> int:
    """The first row that names the time or lists the years; failing that, the first full row of text."""
    candidates = list(
        islice((at for at, row in enumerate(rows) if _count_filled(row) > 1), _MAX_HEADER_SEARCH)
    )
    if not candidates:
        raise PsqrnnError(
            f"{name}: no table found; it needs a header and at least two columns, "
            "separated in a text file by commas, semicolons or tabs"
        )
    fills = Counter(_count_filled(rows[at]) for at in candidates)
    usual = max(fills, key=lambda fill: (fills[fill], fill))
    widest_text, plain = 0, None
    for order, at in enumerate(candidates):
        row, filled = rows[at], _count_filled(rows[at])
        below = [rows[later] for later in candidates[order + 1 : order + 6]]
        if row[0].startswith("#") and filled < usual:
            continue
        for column in names.find_headings(row, names.TIME):
            if any(column < len(later) and period(later[column]) for later in below):
                return at
        years, values = [cell for cell in row if likely_period(cell)], _holds_values(row)
        full = filled + (not row[0]) >= usual
        if (
            len(years) > 1
            and not values
            and (_are_consecutive_periods(years) or (full and filled > widest_text))
        ):
            return at
        if values and (full or plain is not None):
            break
        if not years and not values:
            if filled > widest_text and not (
                plain is not None and widest_text >= usual and not any(map(_has_number, below))
            ):
                plain = at
            widest_text = max(widest_text, filled)
        elif full and len(years) == 1 and filled > widest_text and not _NOTE.match(row[0]):
            plain, widest_text = at, filled
    if plain is None:
        raise PsqrnnError(f"{name}, row {at + 1}: data without a header; add a row of column names above")
    return plain
