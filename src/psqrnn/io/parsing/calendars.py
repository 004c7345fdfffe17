"""Recognise months and quarters from the other labels in their row or column, and rewrite them.

A part is a month or a quarter, and is rewritten as M01 to M12 or Q1 to Q4. A unit is one series.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import replace

import pandas as pd

from psqrnn.io.layout import roles
from psqrnn.io.layout.table import TextTable, texts
from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import period, periods
from psqrnn.io.parsing.seasons import is_whole_year, ordinal, part_of_year
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import listing

_MAX_SHARE = 0.45  # a label with a larger fraction of the year's sum could be the total of the others
_DECIMAL_ERROR = 0.07  # the rounding error, in months or quarters, of a year written with two decimals


def with_minguo_years(table: TextTable) -> TextTable:
    """Rewrite Taiwan's years, which count from 1912 and seldom say so. No other calendar is near 110."""
    for at in names.find_headings(table.header, ("年", "年度", "年別", "民國年", "年份")):
        found = {cell: re.fullmatch(r"(\d{2,3})(?:年度?)?", cell) for cell in set(table.cells[:, at]) if cell}
        years = {cell: int(match[1]) if match else 0 for cell, match in found.items()}
        if years and min(years.values()) > 30 and 100 <= max(years.values()) < 150:
            table = _replace_cells(table, at, {cell: str(1911 + year) for cell, year in years.items()})
            text = f"'{table.header[at]}' is read in the Minguo calendar: 100 is 2011"
            table = table.with_note("minguo_years", text)
    return table


def with_decimal_parts(table: TextTable, settings: Settings) -> TextTable:
    """Rewrite years with decimals, such as R's 2018.25 for the second quarter, or 2018.1 to 2018.12."""
    named = next(iter(names.find_headings(table.header, names.TIME)), None)
    if (time := named if settings.time is None else table.find(settings.time)) is None:
        return table
    found = {
        cell: re.fullmatch(r"([12]\d{3})(?:[.,](\d+))?", cell) for cell in set(table.cells[:, time]) if cell
    }
    digits = {cell: match[2] or "0" for cell, match in found.items() if match}
    if len(digits) < len(found) or not (parts := _decimal_parts(set(digits.values()))):
        return table
    table = _replace_cells(table, time, {cell: cell[:4] + parts[after] for cell, after in digits.items()})
    labels = {part: f".{after}" for after, part in sorted(parts.items())}
    return _with_parts_note(table, [labels[part] for part in sorted(labels)])


def _decimal_parts(digits: set[str]) -> dict[str, str]:
    """Map the digits after the point to M01 or Q1, if all the months or all the quarters are there."""
    fraction = {after: float(f"0.{after}") for after in digits}
    for count in (12,) if "01" in digits else (12, 4):  # 2018.01 is a month
        readings = (
            {after: 1 + count * share for after, share in fraction.items()},
            {after: 100 * share for after, share in fraction.items()},  # a spreadsheet drops the 0 of 2018.10
            {after: float(after) for after in digits},
        )
        for reading in readings:
            whole = {
                after: round(place)
                for after, place in reading.items()
                if abs(place - round(place)) < _DECIMAL_ERROR
            }
            if len(whole) == len(digits) and set(whole.values()) == set(range(1, count + 1)):
                return {after: _part_label(place, count) for after, place in whole.items()}
    return {}


def with_numbered_parts(table: TextTable, settings: Settings) -> TextTable:
    """Find months or quarters under names in any language, if `monthly` says that there are some.

    They are twelve or four labels that recur in each year: under the years, in the headings, or in a column.
    """
    if settings.monthly == "refuse":
        return table
    time = roles.named_time(table) if settings.time is None else table.find(settings.time)
    years = roles.year_columns(table) if time is None else []
    dates = texts([table.header[at] for at in years]) if time is None else table.cells[:, time]
    if not len(dates) or periods(dates)[1].any() or _has_known_parts(table):
        return table
    wanted = [at for at in map(table.find, settings.wanted) if at is not None]
    taken = {time, *years, *wanted, *map(table.find, (*settings.unit, *settings.sum_over))}
    free = [at for at in range(len(table.header)) if at not in taken]
    numeric = [at for at in free if table.kind(at) == "numbers"]
    across = {at: table.caption(at) for at in years}
    if not (years or wanted or settings.layout == "units_across"):
        across = {at: table.header[at] for at in numeric}
    return (
        _parts_across(table, settings, across, under_years=bool(years))
        or _parts_in_a_column(table, settings, free, years or wanted or numeric)
        or table
    )


def _parts_across(
    table: TextTable, settings: Settings, labels: dict[int, str], under_years: bool
) -> TextTable | None:
    """Rewrite the header if `labels`, which are by column, are the months or quarters."""
    parts = _number_labels(list(labels.values()), settings)
    groups = ([at for at in labels if labels[at] == label] for label in parts)
    if not _are_parts(parts, (table.mean_size(columns) for columns in groups)):
        return None
    if not under_years and all(map(part_of_year, parts)):
        return None
    header = list(table.header)
    for at, label in labels.items():
        year = period(header[at]) if under_years else None
        header[at] = f"{year.year if year else ''}{parts[label]}"
    return _with_parts_note(
        replace(table, header=header, captions=[] if under_years else table.captions), parts
    )


def _has_known_parts(table: TextTable) -> bool:
    return table.part is not None and all(
        part_of_year(cell, table.header[table.part]) or is_whole_year(cell) or period(cell)
        for cell in set(table.cells[:, table.part])
    )


def _parts_in_a_column(
    table: TextTable, settings: Settings, free: list[int], values: list[int]
) -> TextTable | None:
    if table.part is not None:
        free = [table.part]
    other = names.find_headings(table.header, names.UNIT + names.INDICATOR + names.MEASURE_COLUMN)
    varied = [at for at in free if table.kind(at) == "text" and len(set(table.cells[:, at])) > 1]
    found = []
    for at in (at for at in free if at not in other):
        cells, rest = table.cells[:, at], [column for column in values if column != at]
        parts = _number_labels(list(dict.fromkeys(cells)), settings)
        # Unless its heading says otherwise, the only column of labels holds the units.
        is_free = at == table.part or settings.unit or {*varied, *other} - {at}
        sizes = (table.keep(cells == label).mean_size(rest) for label in parts)
        if is_free and _are_parts(parts, sizes, named=at == table.part):
            found.append((at, parts))
    if len(found) != 1:
        return None
    at, parts = found[0]
    return _with_parts_note(replace(_replace_cells(table, at, parts), part=at), parts)


def _are_parts(parts: dict[str, str], sizes: Iterable[float], named: bool = False) -> bool:
    """Whether labels of these sizes can be months or quarters. Four plain words are too often sectors."""
    if not parts or not (named or len(parts) == 12 or all(map(ordinal, parts))):
        return False
    values = list(sizes)
    return max(values) < _MAX_SHARE * sum(values)


def _with_parts_note(table: TextTable, labels: Collection[str]) -> TextTable:
    text = f"Taken as the {'quarters' if len(labels) == 4 else 'months'} of a year: {listing(labels, 12)}"
    return table.with_note("parts_of_year", text)


def _number_labels(labels: list[str], settings: Settings) -> dict[str, str]:
    """Map each label to M01 or Q1, by the number in it or, if their order does not matter, by position."""
    labels = list(dict.fromkeys(labels))
    if len(labels) not in (4, 12) or not all(labels) or any(map(names.is_total, labels)):
        return {}
    numbers, places = list(map(ordinal, labels)), list(range(1, len(labels) + 1))
    order_matters = {"last", "year_to_date"} & set(settings.monthly_rules.values())
    if sorted(numbers) != places and (order_matters or any(map(numeral, labels))):
        return {}
    order = zip(labels, numbers if sorted(numbers) == places else places, strict=True)
    return {label: _part_label(number, len(labels)) for label, number in order}


def _part_label(number: int, count: int) -> str:
    return f"Q{number}" if count == 4 else f"M{number:02}"


def _replace_cells(table: TextTable, column: int, cells: dict[str, str]) -> TextTable:
    new = table.cells.copy()
    new[:, column] = pd.Series(new[:, column]).map(lambda cell: cells.get(cell, cell))
    return replace(table, cells=new)
