"""Which column holds the years, the units, or the names of the indicators."""

import re

import pandas as pd

from psqrnn.errors import listing
from psqrnn.reading import names
from psqrnn.reading.periods import consecutive, likely_period, period
from psqrnn.reading.table import Table, unnamed
from psqrnn.reading.text import fold, matches, setting


def year_columns(table: Table) -> list[int]:
    """The columns headed by a period."""
    return [at for at, name in enumerate(table.header) if likely_period(name)]


def named_time(table: Table) -> int | None:
    """The column that is called the year, or the like, and holds periods."""
    ranked = names.ranked(table.header, names.TIME)
    return next((at for at in ranked if any(map(period, table.sample(at)))), None)


def _dated(table: Table) -> list[int]:
    samples = ((at, table.sample(at)) for at in range(len(table.header)))
    return [at for at, cells in samples if cells and sum(map(likely_period, cells)) >= 0.7 * len(cells)]


def has_years(table: Table) -> bool:
    return named_time(table) is not None or len(year_columns(table)) > 1


def time_column(table: Table, wanted: list[str]) -> int | None:
    """The column of years by its name or, unless the years run across, by what it holds."""
    if has_years(table):
        return named_time(table)
    found = [at for at in _dated(table) if not matches(table.header[at], wanted)]
    if len(found) > 1:
        found = [at for at in found if consecutive(set(table.cells[:, at]))] or found
    if len(found) > 1:
        options = [table.header[at] for at in found]
        raise table.refusal(
            f"several columns could hold the year: {listing(options)}; "
            f"choose one, as in {setting('time', options[0])}"
        )
    return next(iter(found or names.ranked(table.header, names.TIME)[: not year_columns(table)]), None)


def unit_column(table: Table, candidates: list[int], keys: list[int]) -> int | None:
    """The column of units by its name or, if rows repeat the `keys`, the first text that tells them apart."""
    for at in names.ranked(table.header, (*names.UNIT, "unit")):
        measures = fold(table.header[at]) == "unit" and all(map(names.MEASURE.fullmatch, table.sample(at)))
        if at in candidates and not measures and any(table.cells[:, at]):
            return at
    texts = [at for at in candidates if table.kind(at) == "text"]
    if not keys and len(table.rows) == 1:
        return next(iter(texts), None)
    if keys and not _repeats(table, keys):
        return None
    codes = [at for at in names.ranked(table.header, ("id", "code", "fips")) if at in candidates]
    # A column that differs in every row of a long table is a remark or a key, not the unit.
    fitting = (at for at in texts + codes if not keys or _repeats(table, [at]))
    return next((at for at in fitting if not _repeats(table, [*keys, at])), None)


def indicator_column(table: Table, candidates: list[int], wanted: list[str]) -> int | None:
    """The column in which a wanted variable is named, or else the one that is called the indicator."""
    ranked = [at for at in names.ranked(table.header, names.INDICATOR) if at in candidates]
    for name in wanted:
        for at in [*ranked, *candidates]:
            if matches(name, set(table.cells[:, at])):
                return at
    return next(iter(ranked), None)


def is_counter(table: Table, column: int) -> bool:
    """Whether a column has no name of its own, as when pandas or R saved its row numbers."""
    name = table.header[column]
    return name == unnamed(column) or bool(re.fullmatch(r"(?i)unnamed: \d+|index|序号|#", name))


def _repeats(table: Table, columns: list[int]) -> bool:
    return bool(pd.DataFrame(table.cells[:, columns]).duplicated().any())
