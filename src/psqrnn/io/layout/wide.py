"""Read tables with a column for each year: which columns belong to which variable, and which rows are data.

A column's caption is the text above or below its year in the header, such as "Sales" or "Growth".
"""

import re
from itertools import pairwise

import numpy as np

from psqrnn.io.layout.table import TextTable
from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import is_marked, partial_year, period
from psqrnn.io.parsing.text import quoted, row_list
from psqrnn.utils.errors import listing

_MAX_RATE_SIZE = 0.2  # a column below this fraction of the same year's values holds growth rates or shares
_SPAN = re.compile(r"(?:\D*[ (])?(?:19|20)\d\d ?(?:[-–—/~]|to|vs\.?) ?(?:19|20)?\d\d(?!\d).*")
_STARTS = re.compile(r"(?:19|20)\d\d[^\w.].*|(?:19|20)\d\d(?:[HS][12]|年.+)")


def variables(table: TextTable, years: list[int]) -> tuple[TextTable, dict[str, list[int]], list[int]]:
    """Return the table with notes, the columns of each variable ("" if only one), and the columns skipped."""
    others = [at for at in range(len(table.header)) if at not in years]
    spans = [at for at in others if _SPAN.fullmatch(table.header[at]) or _STARTS.fullmatch(table.header[at])]
    for at in (at for at in others if at not in spans):
        name = table.header[at]
        mistyped = re.fullmatch(r"(?i)(fy ?)?\d[\dol]{2,5}(\.\d+)?年?|[12][.,]\d+e\+?0?3", name)
        if mistyped or (years[0] < at < years[-1] and re.match(r"\d", name)):
            raise table.error(f"the heading {quoted(name)} is not a year; write it like 2018")
    twins = _marked_copies(table, years)
    groups = _group_by_caption(table, [at for at in years if at not in twins])
    longest = max(groups.values(), key=len)
    derived = [at for columns in groups.values() if len(columns) < min(3, len(longest)) for at in columns]
    derived += _trailing_rates(table, longest, bool(spans))
    groups = {name: [at for at in columns if at not in derived] for name, columns in groups.items()}
    groups = {name: columns for name, columns in groups.items() if columns}
    skipped = sorted(spans + twins + derived)
    headings = (quoted(f"{table.caption(at)} {table.header[at]}".strip()) for at in skipped)
    if skipped:
        text = f"Skipped as growth rates, shares or parts of a year: the columns {listing(headings, 20)}"
        table = table.with_note("columns_skipped", text)
    return _warn_of_unread_year(table, years, others), groups, skipped


def _warn_of_unread_year(table: TextTable, years: list[int], others: list[int]) -> TextTable:
    """Warn of a heading that holds the year after the last, with no sign of being anything else."""
    following = 1 + max(found.year for at in years if (found := period(table.header[at])))
    for name in (table.header[at] for at in others):
        known = partial_year(name) or _SPAN.fullmatch(name) or names.DERIVED.search(name)
        if re.match(rf"\D*{following}", name) and not known:
            text = f"the column {quoted(name)} is not used"
            return table.with_warning("year_not_read", text, f"if it is a whole year, head it {following}")
    return table


def _marked_copies(table: TextTable, years: list[int]) -> list[int]:
    """Find columns such as "2020 Anteil", if most of the plain years have one beside them."""
    plain = {period(table.header[at]) for at in years if not is_marked(table.header[at])}
    twins = [at for at in years if is_marked(table.header[at]) and period(table.header[at]) in plain]
    return twins if len(twins) > max(2, len(plain) / 2) else []


def _group_by_caption(table: TextTable, years: list[int]) -> dict[str, list[int]]:
    """Group the year columns by caption if periods repeat. Otherwise they are all one variable."""
    dates = [period(table.header[at]) for at in years]
    captions = [table.caption(at) for at in years]
    if len(set(dates)) == len(dates):
        if not captions[0]:
            rates = [at for at in years if names.DERIVED.search(table.caption(at))]
            if rates and _are_rates(table, rates, years[:1]):
                years = [at for at in years if at not in rates]
        return {captions[0] if len(set(captions)) == 1 else "": years}
    groups: dict[str, list[int]] = {}
    for at, caption in zip(years, captions, strict=True):
        groups.setdefault(caption, []).append(at)
    # A caption over years that only continue those to its left is a stray cell, such as a link or a remark.
    for (before, left), (caption, right) in reversed(list(pairwise(groups.items()))):
        joined = left + right
        is_one_run = joined == [at for at in years if joined[0] <= at <= joined[-1]]
        seen = {period(table.header[at]) for at in left}
        if is_one_run and period(table.header[right[0]]) not in seen and not _are_rates(table, right, left):
            groups[before] += groups.pop(caption)
    return groups


def _are_rates(table: TextTable, columns: list[int], values: list[int]) -> bool:
    """Whether columns are captioned as growth rates or shares, and are few or far smaller than `values`."""
    if not names.DERIVED.search(table.caption(columns[0])):
        return False
    return len(columns) < 3 or table.mean_size(columns) < _MAX_RATE_SIZE * table.mean_size(values)


def _trailing_rates(table: TextTable, columns: list[int], has_spans: bool) -> list[int]:
    """Find unlabelled last columns that repeat a year, if they are small or stand beside spans of years."""
    first: dict[object, int] = {}
    pairs = [(first.setdefault(period(table.header[at]), at), at) for at in columns]
    again = [(original, at) for original, at in pairs if original != at]
    if not again or again != pairs[-len(again) :] or 2 * len(again) >= len(first):
        return []
    are_small = any(
        table.mean_size([at]) < _MAX_RATE_SIZE * table.mean_size([original])
        or "%" in "".join(table.sample(at))
        for original, at in again
    )
    return [at for _, at in again] if has_spans or are_small else []


def without_legend(table: TextTable, years: list[int], labels: list[int]) -> TextTable:
    """Drop the closing rows that have no number and are not series, such as a legend or footnotes."""
    end = len(table.rows)
    for row in reversed(range(1, end)):
        cells = table.cells[row, years]
        if any(map(numeral, cells)):
            break
        if not all(table.cells[row, labels]) or (not all(cells) and re.search(r"\w{4}", "".join(cells))):
            end = row
    if end == len(table.rows):
        return table
    table = table.with_note(
        "rows_skipped", f"Skipped for lack of a number: {row_list(table.rows[end:].tolist())}"
    )
    return table.keep(np.arange(len(table.rows)) < end)
