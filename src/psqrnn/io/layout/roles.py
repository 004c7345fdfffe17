"""Find the columns that hold the years, the months, the units and the names of the indicators.

A unit is one series, such as a region. An indicator is a variable that is named in the rows. A period is a
year, quarter or month, and a part is a month or quarter. Years run "across" if each has a column.
"""

import re
from collections import Counter

import numpy as np
import pandas as pd

from psqrnn.data.tidy import FixableError
from psqrnn.io.layout.table import TextTable, texts, unnamed
from psqrnn.io.parsing import names
from psqrnn.io.parsing.measures import measure_in
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import consecutive, from_serial_dates, likely_period, period, periods
from psqrnn.io.parsing.seasons import QUARTER, is_whole_year, part_of_year
from psqrnn.io.parsing.text import fold, matches, setting
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import listing

_MIN_DATED = 0.7  # share of a column's cells that must be periods for it to be a column of years
_MIN_NEAR_YEAR, _MIN_SAME_YEAR = 0.9, 0.2  # shares of dates within a year of their row's year, and in it
_MAX_REPEATED = 0.1  # share of rows that may repeat a unit and year in a column of units
IDENTIFIER = re.compile(r"[A-Z\d_.:/-]+")  # the form of a code, such as B1 or AUT


def year_columns(table: TextTable) -> list[int]:
    """The columns headed by a period."""
    return [at for at, name in enumerate(table.header) if likely_period(name)]


def named_time(table: TextTable) -> int | None:
    """The column that is called the year, or the like, and holds periods."""
    ranked = names.find_headings(table.header, names.TIME)
    return next((at for at in ranked if any(map(period, table.sample(at)))), None)


def has_years(table: TextTable) -> bool:
    return named_time(table) is not None or len(year_columns(table)) > 1


def time_column(table: TextTable, wanted: list[str]) -> int | None:
    """Find the column of years by its name or, unless the years run across, by what it holds."""
    if has_years(table):
        return named_time(table)
    samples = {at: table.sample(at) for at, name in enumerate(table.header) if not matches(name, wanted)}
    found = [
        at for at, cells in samples.items() if sum(map(likely_period, cells)) >= _MIN_DATED * len(cells) > 0
    ]
    if len(found) > 1:
        found = [at for at in found if consecutive(set(table.cells[:, at]))] or found
    if len(found) > 1 and all(
        np.array_equal(periods(table.cells[:, at]), periods(table.cells[:, found[0]])) for at in found
    ):
        return found[0]
    if len(found) > 1:
        options = [table.header[at] for at in found]
        raise FixableError(
            f"{table.name}: several columns could hold the year: {listing(options)}; "
            f"choose one, as in {setting('time', options[0])}",
            {"time": options[0]},
            is_guess=True,
        )
    return next(iter(found or names.find_headings(table.header, names.TIME)[: not year_columns(table)]), None)


def unit_column(table: TextTable, candidates: list[int], keys: list[int], prefer_names: bool) -> int | None:
    """Find the column of units by its name, or as the text that tells apart rows with equal `keys` columns.

    With `prefer_names`, a column of names is taken before an earlier column of codes.
    """
    for at in names.find_headings(table.header, (*names.UNIT, "unit")):
        measures = fold(table.header[at]) == "unit" and holds_measures(table, at)
        if at in candidates and not measures and any(table.cells[:, at]):
            return at
    words = [at for at in candidates if table.kind(at) == "text"]
    if prefer_names and len(words) > 1:
        words.sort(key=lambda at: holds_codes(table, at) or "" in table.cells[:, at])
    if not keys and len(table.rows) == 1:
        return next(iter(words), None)
    if keys and not repeats(table, keys):
        return None
    codes = [
        at
        for at in names.find_headings(table.header, ("id", "code", "fips", "kod", "код"))
        if at in candidates
    ]
    # A column that differs in every row of a long table is a remark or a row identifier, not the unit.
    fitting = [at for at in words + codes if not keys or repeats(table, [at])]
    clashes = {at: pd.DataFrame(table.cells[:, [*keys, at]]).duplicated().mean() for at in fitting}
    # If no column tells all rows apart, accept a few repeats, such as subtotals, and prefer fewer names.
    nearly = sorted(
        (at for at in fitting if clashes[at] < _MAX_REPEATED), key=lambda at: len(set(table.cells[:, at]))
    )
    nearly += [at for at in words if at in fitting and _one_name_repeats(table, at, keys)]
    return next((at for at in fitting if not clashes[at]), next(iter(nearly), None))


def _one_name_repeats(table: TextTable, column: int, keys: list[int]) -> bool:
    """Whether a column has five or more names and only one of them repeats, as "Subtotal" would."""
    again = pd.DataFrame(table.cells[:, [*keys, column]]).duplicated().to_numpy()
    return len(set(table.cells[again, column])) == 1 and len(set(table.cells[:, column])) > 4


def holds_measures(table: TextTable, column: int) -> bool:
    return all(measure_in(cell) or names.MEASURE.fullmatch(cell) for cell in set(table.sample(column)))


def part_column(table: TextTable, settings: Settings) -> int | None:
    """Find the column of months or quarters beside the years, by its name or by what it holds."""
    taken = [table.find(name) for name in (*settings.unit, *settings.wanted, *settings.sum_over)]
    units = taken[: len(settings.unit)]
    time = named_time(table) if settings.time is None else table.find(settings.time)
    free = [at for at in range(len(table.header)) if at not in taken and at != time]
    for at in names.find_headings(table.header, names.MONTH + names.QUARTER):
        if at in free and any(
            part_of_year(cell, table.header[at]) or period(cell) for cell in table.sample(at)
        ):
            return at
    return next((at for at in free if _holds_parts(table, at, time, units)), None)


def _holds_parts(table: TextTable, column: int, time: int | None, units: list[int | None]) -> bool:
    """Whether a column holds all twelve months or four quarters and no more, or dates within the years."""
    sample = set(table.sample(column))
    if sample and time is not None and all(map(likely_period, from_serial_dates(texts(list(sample))))):
        (years, parts), (own, _) = (
            periods(from_serial_dates(table.cells[:, column])),
            periods(table.cells[:, time]),
        )
        near, same = np.mean(np.abs(years - own) <= 1), np.mean(years == own)  # the year may be fiscal
        return bool(len(set(parts) - {0}) >= 4 and near > _MIN_NEAR_YEAR and same > _MIN_SAME_YEAR)
    if not sample or not all(part_of_year(cell) or is_whole_year(cell) for cell in sample):
        return False
    cells = [cell for cell in table.cells[:, column] if not is_whole_year(cell)]
    counts = Counter(map(part_of_year, cells))
    if 0 in counts or len(counts) != (4 if min(counts, default=0) > QUARTER else 12):
        return False
    if not all(map(numeral, set(cells))):
        return True
    # Numbers from 1 to 12 may also number twelve units, unless another column names the units.
    name = table.header[column]
    if (
        names.CODE.fullmatch(name)
        or names.find_headings([name], (*names.UNIT, "unit"))
        or is_row_number(table, column)
    ):
        return False
    labels = [at for at in range(len(table.header)) if at in units or table.kind(at) == "text"]
    named = any(len(set(table.cells[:, at])) > 1 for at in labels)
    labels += [] if time is None else [time]
    even = max(counts.values()) <= 2 * min(counts.values())
    return named and even and repeats(table, labels) and not repeats(table, [*labels, column])


def holds_codes(table: TextTable, column: int) -> bool:
    """Whether a column is headed as a code, or holds identifiers such as B1 or X.1-ARV.A."""
    if names.CODE.fullmatch(table.header[column]):
        return True
    sample = table.sample(column)
    codes = [cell for cell in sample if IDENTIFIER.fullmatch(cell) and not cell.isalpha()]
    return 2 * len(codes) > len(sample) and table.kind(column) == "text"


def holds_measurements(table: TextTable, column: int) -> bool:
    """Whether a column holds fractions or growth rates, which cannot identify a row."""
    if table.kind(column) != "numbers" or names.CODE.fullmatch(table.header[column]):
        return False
    fractions = (re.search(r"[.,]\d{3}|^0[.,]\d|^-|%", cell) for cell in table.sample(column))
    return bool(names.DERIVED.search(table.header[column])) or any(fractions)


def is_code(table: TextTable, column: int) -> bool:
    """Whether a column of numbers is named as an identifier, and holds no fraction."""
    return bool(names.CODE.fullmatch(table.header[column])) and all(map(str.isdigit, table.sample(column)))


def indicator_column(table: TextTable, candidates: list[int], wanted: list[str]) -> int | None:
    """Find the column that names a wanted variable, or else the one that is headed as the indicator."""
    ranked = [at for at in names.find_headings(table.header, names.INDICATOR) if at in candidates]
    for name in wanted:
        for at in [*ranked, *candidates]:
            if matches(name, set(table.cells[:, at])):
                return at
    return next(iter(ranked), None)


def is_row_number(table: TextTable, column: int) -> bool:
    """Whether a column has no name of its own, as when pandas or R saved its row numbers."""
    name = table.header[column]
    return name == unnamed(column) or bool(re.fullmatch(r"(?i)unnamed: \d+|index|序号|#", name))


def repeats(table: TextTable, columns: list[int]) -> bool:
    return bool(pd.DataFrame(table.cells[:, columns]).duplicated().any())
