"""Headers of two or three rows, and headings that hold both a variable and a year."""

import re
from collections import Counter
from typing import NamedTuple

from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import is_missing, numeral
from psqrnn.io.parsing.periods import is_stretch, likely_period, period
from psqrnn.io.parsing.seasons import QUARTER, part_of_year

_MOST = 2  # further rows of a header, on either side
_STEMMED = re.compile(r"(?P<before>.*?[^\W\d_].*?)[ _.-]?(?P<year>(?:19|20)\d\d)")


class Headings(NamedTuple):
    names: list[str]
    captions: list[str]  # what the header's other rows say of each column
    first: int  # the header's rows, from 0
    last: int


def read_headings(rows: list[list[str]], top: int) -> Headings:
    """The header around row `top`. Its other rows name a column only where that row leaves a doubt."""
    width = max(map(len, rows[top : top + 1 + _MOST])) if _continues(rows, top, top + 1) else len(rows[top])
    last = top
    while last - top < _MOST and _continues(rows, top, last + 1):
        last += 1
    first = top
    while (
        top - first < _MOST and first and any(rows[first - 1][1:]) and not any(map(numeral, rows[first - 1]))
    ):
        first -= 1
    block = [(row + [""] * width)[:width] for row in rows[first : last + 1]]
    own = block[top - first]
    if not any(period(cell) for cell in own) or (names.ranked(own, names.TIME) and not _wide(own)):
        stemmed = None if names.ranked(own, names.TIME) else _stemmed(own)
        if stemmed:
            return Headings(*stemmed, top, last)
    found = (_over_years if _wide(own) else _over_variables)(block, top - first)
    used_above = first < top and (found[0] != own or (_wide(own) and _repeats([c for c in found[0] if c])))
    return Headings(*found, first if used_above else top, last)


def _wide(row: list[str]) -> bool:
    return sum(map(likely_period, row)) > 1


def _repeats(cells: list[str]) -> bool:
    return len(set(cells)) < len(cells)


def _continues(rows: list[list[str]], top: int, at: int) -> bool:
    """Whether a row under the header is more of it: words over columns that hold numbers further down."""
    if at + 1 >= len(rows) or any(map(likely_period, rows[at])):
        return False
    row = rows[at]
    if _wide(rows[top]) and all(map(part_of_year, parts := [cell for cell in row[1:] if cell])):
        # Months written as numbers start again under each year.
        years = sum(map(likely_period, set(rows[top])))
        if len(parts) > 2 * years and len(set(parts)) in (4, 12, 13) and _repeats(parts):
            return True
    if _wide(rows[top]) and any(map(is_stretch, row[1:])) and not row[0] and not any(map(numeral, row)):
        return True
    if any(map(numeral, row)):
        return False
    below = rows[at + 1 : at + 12]
    numeric = [c for c in range(len(row)) if any(c < len(later) and numeral(later[c]) for later in below)]
    words = [c for c in numeric if c and not is_missing(row[c])]
    return bool(words) and 2 * len(words) >= len(numeric) - 1


def _spread(block: list[list[str]]) -> list[list[str]]:
    """A heading merged over several columns stands in each, as far as the heading above it reaches."""
    spread = [list(row) for row in block]
    for level, row in enumerate(spread[:-1]):
        for at in range(1, len(row)):
            under = any(lower[at] for lower in block[level + 1 :])
            if not row[at] and under and not any(upper[at] for upper in block[:level]):
                row[at] = row[at - 1] if at > 1 or likely_period(row[0]) else ""
    return spread


def _joined(cells: list[str]) -> str:
    return " ".join(dict.fromkeys(filter(None, cells)))


def _over_variables(block: list[list[str]], top: int) -> tuple[list[str], list[str]]:
    own, columns = block[top], list(zip(*_spread(block), strict=True))
    counts = Counter(column[top] for column in columns)
    doubtful = [not cell or counts[column[top]] > 1 for cell, column in zip(own, columns, strict=True)]
    # Above the header, only a row over repeated names is surely part of it.
    start = 0 if any(count > 1 and name for name, count in Counter(own).items()) else top
    headings = [
        _joined(list(column[start:])) if doubt else cell
        for cell, column, doubt in zip(own, columns, doubtful, strict=True)
    ]
    return headings, [_joined([row[at] for row in block[top + 1 :]]) for at in range(len(own))]


def _over_years(block: list[list[str]], top: int) -> tuple[list[str], list[str]]:
    headings, captions = [], []
    few = 2 * sum(any(map(is_stretch, column)) for column in zip(*block, strict=True)) < len(block[top]) - 1
    for at, column in enumerate(zip(*_spread(block), strict=True)):
        below = _joined([row[at] for row in block[top + 1 :]])
        if not likely_period(column[top]):
            headings.append(block[-1][at] or block[top][at] or below)
            captions.append("")
            continue
        heading, others = column[top], [*column[:top], *column[top + 1 :]]
        for cell in column[top + 1 :]:
            if (part := part_of_year(cell)) and (year := period(heading)):
                heading = f"{year.year}Q{part - QUARTER}" if part > QUARTER else f"{year.year}M{part:02}"
                others.remove(cell)
        for cell in [row[at] for row in block[top + 1 :] if few and is_stretch(row[at])][:1]:
            heading, others = f"{heading} {cell}", [other for other in others if other != cell]
        headings.append(heading)
        captions.append(_joined(others))
    return headings, captions


def _stemmed(row: list[str]) -> tuple[list[str], list[str]] | None:
    """Headings such as gwh_2018, gwh_2019, gwh_2020 as years, each with its variable."""
    found = [_STEMMED.fullmatch(cell) for cell in row]
    if max(Counter(match["before"] for match in found if match).values(), default=0) < 3:
        return None
    headings = [match["year"] if match else cell for match, cell in zip(found, row, strict=True)]
    return headings, [match["before"] if match else "" for match in found]
