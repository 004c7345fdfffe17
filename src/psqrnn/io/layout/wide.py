"""Tables whose years run across: which columns are the years of which variable, and which rows are data."""

import re

import numpy as np

from psqrnn.io.layout.table import Table
from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import begun_year, is_marked, period
from psqrnn.io.parsing.text import row_list, shown
from psqrnn.utils.errors import listing

_SPAN = re.compile(r"(?:\D*[ (])?(?:19|20)\d\d ?(?:[-–—/~]|to|vs\.?) ?(?:19|20)?\d\d(?!\d).*")
_STARTS = re.compile(r"(?:19|20)\d\d[^\w.].*|(?:19|20)\d\d(?:[HS][12]|年.+)")


def variables(table: Table, years: list[int]) -> tuple[dict[str, list[int]], list[int], list[str]]:
    """The columns of each variable ("" if there is one), the columns skipped, and notes on those."""
    others = [at for at in range(len(table.header)) if at not in years]
    spans = [at for at in others if _SPAN.fullmatch(table.header[at]) or _STARTS.fullmatch(table.header[at])]
    for at in (at for at in others if at not in spans):
        name = table.header[at]
        mistyped = re.fullmatch(r"(?i)(fy ?)?\d[\dol]{2,5}(\.\d+)?年?|[12][.,]\d+e\+?0?3", name)
        if mistyped or (years[0] < at < years[-1] and re.match(r"\d", name)):
            raise table.refusal(f"the heading {shown(name)} is not a year; write it like 2018")
    twins = _twins(table, years)
    groups = _grouped(table, [at for at in years if at not in twins])
    longest = max(groups.values(), key=len)
    derived = [at for columns in groups.values() if len(columns) < min(3, len(longest)) for at in columns]
    derived += _afterthoughts(table, longest, bool(spans))
    groups = {
        name: kept for name, columns in groups.items() if (kept := [c for c in columns if c not in derived])
    }
    skipped = sorted(spans + twins + derived)
    headings = (shown(f"{table.caption(at)} {table.header[at]}".strip()) for at in skipped)
    notes = [f"Skipped as growth rates, shares or parts of a year: the columns {listing(headings, 20)}."]
    return groups, skipped, notes[: len(skipped)] + _unread_year(table, years, others)


def _unread_year(table: Table, years: list[int], others: list[int]) -> list[str]:
    """A heading that holds the year after the last, and no sign of being anything else."""
    following = 1 + max(found.year for at in years if (found := period(table.header[at])))
    for name in (table.header[at] for at in others):
        known = begun_year(name) or _SPAN.fullmatch(name) or names.DERIVED.search(name)
        if re.match(rf"\D*{following}", name) and not known:
            return [
                f"Warning: the column {shown(name)} is not used; if it is a whole year, head it {following}."
            ]
    return []


def _twins(table: Table, years: list[int]) -> list[int]:
    """Columns such as "2020 Anteil", where most of the plain years have one beside them."""
    plain = {period(table.header[at]) for at in years if not is_marked(table.header[at])}
    twins = [at for at in years if is_marked(table.header[at]) and period(table.header[at]) in plain]
    return twins if len(twins) > max(2, len(plain) / 2) else []


def _grouped(table: Table, years: list[int]) -> dict[str, list[int]]:
    """By their captions, if periods repeat. Otherwise a caption such as "provisional" divides nothing."""
    dates = [period(table.header[at]) for at in years]
    captions = [table.caption(at) for at in years]
    if len(set(dates)) == len(dates):
        years = (
            [at for at in years if not names.DERIVED.search(table.caption(at))] if not captions[0] else years
        )
        return {captions[0] if len(set(captions)) == 1 else "": years}
    groups: dict[str, list[int]] = {}
    for at, caption in zip(years, captions, strict=True):
        groups.setdefault(caption, []).append(at)
    return groups


def _afterthoughts(table: Table, columns: list[int], spans: bool) -> list[int]:
    """The columns that repeat a year after the run of years, if anything shows that they are no values."""
    first: dict[object, int] = {}
    pairs = [(first.setdefault(period(table.header[at]), at), at) for at in columns]
    again = [pair for pair in pairs if pair[0] != pair[1]]
    if not again or again != pairs[-len(again) :] or 2 * len(again) >= len(first):
        return []

    def size(column: int) -> float:
        found = [abs(n.point or n.comma or 0) for n in map(numeral, table.sample(column)) if n]
        return float(np.mean(found or [0]))

    unlike = any(size(at) < 0.2 * size(own) or "%" in "".join(table.sample(at)) for own, at in again)
    return [at for _, at in again] if spans or unlike else []


def without_legend(table: Table, years: list[int], labels: list[int]) -> Table:
    """Without the closing rows that have no number and are no unit: a legend, or split footnotes."""
    end = len(table.rows)
    for row in reversed(range(1, end)):
        cells = table.cells[row, years]
        if any(map(numeral, cells)):
            break
        if not all(table.cells[row, labels]) or (not all(cells) and re.search(r"\w{4}", "".join(cells))):
            end = row
    if end == len(table.rows):
        return table
    table = table.noting(f"Skipped for lack of a number: {row_list(table.rows[end:].tolist())}.")
    return table.keep(np.arange(len(table.rows)) < end)
