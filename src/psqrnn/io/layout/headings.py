"""Read headers of two or three rows, and headings that hold both a variable and a year.

A heading is a column's name. Its caption is the text in the header's other rows, such as "GWh".
"""

import re
from collections import Counter
from typing import NamedTuple

from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import is_missing, numeral
from psqrnn.io.parsing.periods import is_partial_year, likely_period, period
from psqrnn.io.parsing.seasons import QUARTER, part_of_year

_MAX_EXTRA_ROWS = 2  # further rows of a header, on either side
_YEAR_SUFFIX = re.compile(r"(?P<before>.*?[^\W\d_].*?)[ _.-]?(?P<year>(?:19|20)\d\d)")


class Headings(NamedTuple):
    names: list[str]
    captions: list[str]  # what the header's other rows say of each column
    first: int  # the header's first and last rows, counted from 0
    last: int


def read_headings(rows: list[list[str]], top: int) -> Headings:
    """Read the header around row `top`. Its other rows name a column only where that row is ambiguous."""
    width = (
        max(map(len, rows[top : top + 1 + _MAX_EXTRA_ROWS]))
        if _continues_header(rows, top, top + 1)
        else len(rows[top])
    )
    last = top
    while last - top < _MAX_EXTRA_ROWS and _continues_header(rows, top, last + 1):
        last += 1
    first = top
    while (
        top - first < _MAX_EXTRA_ROWS
        and first
        and any(rows[first - 1][1:])
        and not any(map(numeral, rows[first - 1]))
    ):
        first -= 1
    block = [(row + [""] * width)[:width] for row in rows[first : last + 1]]
    own = block[top - first]
    if not any(period(cell) for cell in own) or (
        names.find_headings(own, names.TIME) and not _lists_years(own)
    ):
        stemmed = None if names.find_headings(own, names.TIME) else _split_year_suffixes(own)
        if stemmed:
            return Headings(*stemmed, top, last)
    found = (_year_headings if _lists_years(own) else _variable_headings)(block, top - first)
    used_above = first < top and (
        found[0] != own or (_lists_years(own) and _has_duplicates([c for c in found[0] if c]))
    )
    return Headings(*found, first if used_above else top, last)


def _lists_years(row: list[str]) -> bool:
    return sum(map(likely_period, row)) > 1


def _has_duplicates(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def _continues_header(rows: list[list[str]], top: int, at: int) -> bool:
    """Whether a row belongs to the header above it: it has words over columns of numbers."""
    if at + 1 >= len(rows) or any(map(likely_period, rows[at])):
        return False
    row = rows[at]
    if _lists_years(rows[top]) and all(map(part_of_year, parts := [cell for cell in row[1:] if cell])):
        # Months written as numbers start again under each year.
        years = sum(map(likely_period, set(rows[top])))
        if len(parts) > 2 * years and len(set(parts)) in (4, 12, 13) and _has_duplicates(parts):
            return True
    if (
        _lists_years(rows[top])
        and any(map(is_partial_year, row[1:]))
        and not row[0]
        and not any(map(numeral, row))
    ):
        return True
    if any(map(numeral, row)):
        return False
    below = rows[at + 1 : at + 12]
    numeric = [c for c in range(len(row)) if any(c < len(later) and numeral(later[c]) for later in below)]
    words = [c for c in numeric if c and not is_missing(row[c])]
    return bool(words) and 2 * len(words) >= len(numeric) - 1


def _fill_merged(block: list[list[str]]) -> list[list[str]]:
    """Repeat a merged heading over its columns, as far as the heading above it reaches."""
    spread = [list(row) for row in block]
    for level, row in enumerate(spread[:-1]):
        for at in range(1, len(row)):
            under = any(lower[at] for lower in block[level + 1 :])
            if not row[at] and under and not any(upper[at] for upper in block[:level]):
                row[at] = row[at - 1] if at > 1 or likely_period(row[0]) else ""
    return spread


def _join_distinct(cells: list[str]) -> str:
    return " ".join(dict.fromkeys(filter(None, cells)))


def _variable_headings(block: list[list[str]], top: int) -> tuple[list[str], list[str]]:
    own, columns = block[top], list(zip(*_fill_merged(block), strict=True))
    counts = Counter(column[top] for column in columns)
    ambiguous = [not cell or counts[column[top]] > 1 for cell, column in zip(own, columns, strict=True)]
    # Above the header, only a row over repeated names is surely part of it.
    start = 0 if any(count > 1 and name for name, count in Counter(own).items()) else top
    headings = [
        _join_distinct(list(column[start:])) if unclear else cell
        for cell, column, unclear in zip(own, columns, ambiguous, strict=True)
    ]
    return headings, [_join_distinct([row[at] for row in block[top + 1 :]]) for at in range(len(own))]


def _year_headings(block: list[list[str]], top: int) -> tuple[list[str], list[str]]:
    headings, captions = [], []
    few = (
        2 * sum(any(map(is_partial_year, column)) for column in zip(*block, strict=True))
        < len(block[top]) - 1
    )
    for at, column in enumerate(zip(*_fill_merged(block), strict=True)):
        below = _join_distinct([row[at] for row in block[top + 1 :]])
        if not likely_period(column[top]):
            headings.append(block[-1][at] or block[top][at] or below)
            captions.append("")
            continue
        heading, others = column[top], [*column[:top], *column[top + 1 :]]
        for cell in column[top + 1 :]:
            if (part := part_of_year(cell)) and (year := period(heading)):
                heading = f"{year.year}Q{part - QUARTER}" if part > QUARTER else f"{year.year}M{part:02}"
                others.remove(cell)
        for cell in [row[at] for row in block[top + 1 :] if few and is_partial_year(row[at])][:1]:
            heading, others = f"{heading} {cell}", [other for other in others if other != cell]
        headings.append(heading)
        captions.append(_join_distinct(others))
    return headings, captions


def _split_year_suffixes(row: list[str]) -> tuple[list[str], list[str]] | None:
    """Split headings such as gwh_2018, gwh_2019 and gwh_2020 into years and variables."""
    found = [_YEAR_SUFFIX.fullmatch(cell) for cell in row]
    if max(Counter(match["before"] for match in found if match).values(), default=0) < 3:
        return None
    headings = [match["year"] if match else cell for match, cell in zip(found, row, strict=True)]
    return headings, [match["before"] if match else "" for match in found]
