"""Rewrite the years, months and quarters that only their company gives away."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from psqrnn.io.layout import roles
from psqrnn.io.layout.table import Table, texts
from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import period, periods
from psqrnn.io.parsing.seasons import is_whole_year, ordinal, part_of_year
from psqrnn.io.parsing.text import shown
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import listing


def with_common_years(table: Table) -> Table:
    """Taiwan's tables count years from 1912, and seldom say so. No other calendar in use is near 110."""
    for at in names.ranked(table.header, ("年", "年度", "年別", "民國年", "年份")):
        found = {cell: re.fullmatch(r"(\d{2,3})(?:年度?)?", cell) for cell in set(table.cells[:, at]) if cell}
        years = {cell: int(match[1]) for cell, match in found.items() if match}
        if (
            years
            and len(years) == len(found)
            and 100 <= max(years.values()) < 150
            and min(years.values()) > 30
        ):
            table = _rewritten(table, at, {cell: str(1911 + year) for cell, year in years.items()})
            table = table.noting(f"{shown(table.header[at])} is read in the Minguo calendar: 100 is 2011.")
    return table


def with_decimal_parts(table: Table, settings: Settings) -> Table:
    """A column of years with decimals: 2018.25 as R writes the second quarter, or 2018.1 to 2018.12."""
    named = next(iter(names.ranked(table.header, names.TIME)), None)
    if (time := named if settings.time is None else table.find(settings.time)) is None:
        return table
    found = {
        cell: re.fullmatch(r"([12]\d{3})(?:[.,](\d+))?", cell) for cell in set(table.cells[:, time]) if cell
    }
    digits = {cell: match[2] or "0" for cell, match in found.items() if match}
    if len(digits) < len(found) or not (parts := _decimal_parts(set(digits.values()))):
        return table
    table = _rewritten(table, time, {cell: cell[:4] + parts[after] for cell, after in digits.items()})
    labels = {part: f".{after}" for after, part in sorted(parts.items())}
    return table.noting(_note({labels[part]: part for part in sorted(labels)}))


def _decimal_parts(digits: set[str]) -> dict[str, str]:
    """What follows the point, as M01 or Q1, if all the months or all the quarters are there."""
    fraction = {after: float(f"0.{after}") for after in digits}
    for count in (12,) if "01" in digits else (12, 4):  # 2018.01 is a month
        readings = (
            {after: 1 + count * share for after, share in fraction.items()},
            {after: 100 * share for after, share in fraction.items()},  # a spreadsheet drops the 0 of 2018.10
            {after: float(after) for after in digits},
        )
        for reading in readings:
            whole = {
                after: round(place) for after, place in reading.items() if abs(place - round(place)) < 0.07
            }
            if len(whole) == len(digits) and set(whole.values()) == set(range(1, count + 1)):
                return {after: _part(place, count) for after, place in whole.items()}
    return {}


def with_numbered_parts(table: Table, settings: Settings) -> Table:
    """Where `monthly` says that there are months or quarters, find them under names in any language.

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
    across = numeric if not (years or wanted) and settings.layout != "units_across" else []
    return (
        _under_years(table, settings, years)
        or _in_headings(table, settings, across)
        or _in_a_column(table, settings, free, years or wanted or numeric)
        or table
    )


def _has_known_parts(table: Table) -> bool:
    return table.part is not None and all(
        part_of_year(cell, table.header[table.part]) or is_whole_year(cell) or period(cell)
        for cell in set(table.cells[:, table.part])
    )


def _under_years(table: Table, settings: Settings, years: list[int]) -> Table | None:
    parts = _numbering([table.caption(at) for at in years], settings)
    sizes = [_size(table, [at for at in years if table.caption(at) == label]) for label in parts]
    if not _unmistakable(parts) or not _balanced(sizes):
        return None
    header = [
        f"{found.year}{parts[table.caption(at)]}" if at in years and (found := period(name)) else name
        for at, name in enumerate(table.header)
    ]
    return replace(table, header=header, captions=[]).noting(_note(parts))


def _in_headings(table: Table, settings: Settings, columns: list[int]) -> Table | None:
    headings = [table.header[at] for at in columns]
    parts = {} if all(map(part_of_year, headings)) else _numbering(headings, settings)
    if not _unmistakable(parts) or not _balanced([_size(table, [at]) for at in columns]):
        return None
    return replace(table, header=[parts.get(name, name) for name in table.header]).noting(_note(parts))


def _in_a_column(table: Table, settings: Settings, free: list[int], values: list[int]) -> Table | None:
    if table.part is not None:
        free = [table.part]
    other = names.ranked(table.header, names.UNIT + names.INDICATOR + names.MEASURE_COLUMN)
    varied = [at for at in free if table.kind(at) == "text" and len(set(table.cells[:, at])) > 1]
    found = []
    for at in (at for at in free if at not in other):
        cells, rest = table.cells[:, at], [column for column in values if column != at]
        parts = _numbering(list(dict.fromkeys(cells)), settings)
        # Unless its heading says otherwise, the only column of labels holds the units.
        spare = at == table.part or settings.unit or {*varied, *other} - {at}
        sizes = (_size(table.keep(cells == label), rest) for label in parts)
        if spare and (_unmistakable(parts) or (parts and at == table.part)) and _balanced(list(sizes)):
            found.append((at, parts))
    if len(found) != 1:
        return None
    at, parts = found[0]
    return replace(_rewritten(table, at, parts), part=at).noting(_note(parts))


def _unmistakable(parts: dict[str, str]) -> bool:
    """Four words without numbers are too often sectors."""
    return len(parts) == 12 or (len(parts) == 4 and all(map(ordinal, parts)))


def _numbering(labels: list[str], settings: Settings) -> dict[str, str]:
    """Each label as M01 or Q1: by the number in it or, where the order does not matter, by its place."""
    labels = list(dict.fromkeys(labels))
    if len(labels) not in (4, 12) or not all(labels) or any(map(names.is_total, labels)):
        return {}
    numbers, places = list(map(ordinal, labels)), list(range(1, len(labels) + 1))
    if sorted(numbers) != places and (settings.monthly != "sum" or any(map(numeral, labels))):
        return {}
    order = zip(labels, numbers if sorted(numbers) == places else places, strict=True)
    return {label: _part(number, len(labels)) for label, number in order}


def _part(number: int, count: int) -> str:
    return f"Q{number}" if count == 4 else f"M{number:02}"


def _size(table: Table, columns: list[int]) -> float:
    found = (numeral(cell) for at in columns for cell in table.sample(at))
    return float(np.mean([abs(n.point or n.comma or 0) for n in found if n] or [0]))


def _balanced(sizes: list[float]) -> bool:
    """Whether no label is so large that it could be the total of the others."""
    return max(sizes) < 0.45 * sum(sizes)


def _rewritten(table: Table, column: int, cells: dict[str, str]) -> Table:
    new = table.cells.copy()
    new[:, column] = pd.Series(new[:, column]).map(lambda cell: cells.get(cell, cell))
    return replace(table, cells=new)


def _note(parts: dict[str, str]) -> str:
    return f"Taken as the {'quarters' if len(parts) == 4 else 'months'} of a year: {listing(parts, 12)}."
