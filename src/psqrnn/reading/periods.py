"""Years, and the months and quarters that must not be taken for years."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers
from psqrnn.reading.text import Texts

QUARTER = 100  # added to a quarter's number, to tell it from a month's
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_WIDE = str.maketrans("０１２３４５６７８９（）－／–一二三四", "0123456789()-/-1234")
_Y = r"(?P<year>[12]\d{3})"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_CLOCK = r"(?:[t ,]+\d\d?:\d\d[\d:.]*(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d:?\d\d))?)?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"(?:(?:fy|cy|yr|year|y|x|')[ _]?)?{_Y}(?:[.,]0+| ?年[度末底]?| \[yr\d+\])?"
        r"(?: ?(?:[*†¹²³]+|[(\[]\w{1,4}[)\]]|[befpr]))?",
        rf"(?:fy ?)?{_Y}[-/](?P<next>\d\d|\d{{4}})",
        rf"{_Y}(?:[-/]|\.(?=\d+\.)|-?m| ?年 ?)(?P<month>\d\d?)(?:月份?)?(?:[-/. ]?\d\d?日?)?{_CLOCK}",
        rf"{_Y}(?P<month>\d\d)(?:[0-3]\d)?",
        rf"(?P<month>\d\d?)[-/]{_Y}",
        rf"(?P<month>[0-3]?\d)[-/.] ?(?P<day>[0-3]?\d)[-/.] ?{_Y}{_CLOCK}",
        rf"(?:\w+day,? )?(?:\d\d?(?:st|nd|rd|th)?[-. ]*)?{_NAME}[- ]*"
        rf"(?:\d\d?(?:st|nd|rd|th)?,? )?{_Y}{_CLOCK}",
        rf"{_Y}[- ]{_NAME}",
        rf"{_Y}(?:[- ]?q|年第?(?=.季))(?P<quarter>[1-4])(?:季度?)?",
        rf"q(?P<quarter>[1-4])[- /]?{_Y}",
    )
]


class Period(NamedTuple):
    year: int
    part: int = 0  # the month, QUARTER plus the quarter, or 0 for a whole year
    other: int = 0  # the month instead, if a date like 01/02/2018 has its day first


@lru_cache(maxsize=4096)
def period(cell: str) -> Period | None:
    """The period that a cell names, if any. A fiscal year such as 2018/19 counts as its first year."""
    text = cell.translate(_WIDE).lower() if len(cell) < 50 else ""
    for form in _FORMS:
        if not (match := form.fullmatch(text)):
            continue
        found, year = match.groupdict(), int(match["year"])
        if "next" in found and not str(year + 1).endswith(found["next"]):
            continue
        if "quarter" in found:
            return Period(year, QUARTER + int(found["quarter"]))
        if "name" in found:
            return Period(year, month(found["name"]))
        if "next" in found:  # 2011-12 is also a month
            return Period(year, month(found["next"]))
        part, other = int(found.get("month", 0)), int(found.get("day", 0))
        if "month" not in found or 1 <= part <= 12 or 1 <= other <= 12:
            return Period(year, part, other)
    return None


def month(cell: str) -> int:
    """The number of a month given as 3, 03, 3月 or March; otherwise 0."""
    if match := re.fullmatch(r"m?(0?[1-9]|1[0-2])月?", cell.lower()):
        return int(match[1])
    return _MONTHS.index(cell[:3].lower()) + 1 if cell[:3].lower() in _MONTHS else 0


def likely_period(cell: str) -> bool:
    """Whether a cell that may as well be a value reads as a period."""
    return (found := period(cell)) is not None and 1800 <= found.year <= 2200


def consecutive(cells: Iterable[str]) -> bool:
    """Whether the periods among the cells leave no year out."""
    years = {found.year for cell in cells if (found := period(cell))}
    return bool(years) and max(years) - min(years) + 1 == len(years)


def periods(cells: Texts) -> tuple[Integers, Integers]:
    """The year of each cell (0 if it names none) and its part of that year."""
    codes, labels = pd.factorize(cells)
    # A spreadsheet's number format can turn a year into 2,018.
    plain = [re.sub(r"^([12])[,. '’](\d{3})(?:[.,]0+)?$", r"\1\2", label) for label in labels]
    found = np.array([period(label) or Period(0) for label in plain], dtype=np.int64).reshape(-1, 3)
    years, first, second = found.T
    dates = second > 0
    day_first = (first[dates] > 12).any() or (
        (second <= 12).all() and len(set(second[dates])) > len(set(first[dates]))
    )
    return years[codes], np.where(dates & day_first, second, first)[codes]
