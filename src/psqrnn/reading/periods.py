"""Years, and the months and quarters that must not be taken for years."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers
from psqrnn.reading import names
from psqrnn.reading.numerals import is_missing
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
        rf"(?:(?:fy|cy|yr|year|y|x|')[ _]?)?{_Y}(?:[.,]0+| ?年[度末底]?| ?년도?| \[yr\d+\])?",
        rf"(?:fy ?)?{_Y}[-/](?P<next>\d\d|\d{{4}})",
        rf"{_Y}(?:[-/]|\.(?=\d+\.)|[- ]?m| ?[年년] ?)(?P<month>\d\d?)(?:月份?|월)?"
        rf"(?:[-/. ]?\d\d?日?)?{_CLOCK}",
        rf"{_Y}(?P<month>\d\d)(?:[0-3]\d)?",
        rf"(?P<month>\d\d?)[-/]{_Y}",
        rf"(?P<month>[0-3]?\d)[-/.] ?(?P<day>[0-3]?\d)[-/.] ?{_Y}{_CLOCK}",
        rf"(?:\w+day,? )?(?:\d\d?(?:st|nd|rd|th)?[-. ]*)?{_NAME}[- ]*"
        rf"(?:\d\d?(?:st|nd|rd|th)?,? )?{_Y}{_CLOCK}",
        rf"{_Y}[- ]{_NAME}",
        rf"{_Y}(?:[- ]?[qtk]|年第?(?=.季))(?P<quarter>[1-4])(?:季度?)?",
        rf"q(?P<quarter>[1-4])[- /]?{_Y}",
    )
]
# What may follow a year: signs, a bracket, a footnote's letter, or one word.
_MARKED = re.compile(
    r"(?P<period>.*?[\d年度년]) ?(?P<marker>[*†‡#¹²³⁴]+|[(\[][^()\[\]]{1,25}[)\]]\**|"
    r"(?<= )\d\)|[a-z]\)|[befprг]\.?|(?<= )[^\W\d_]{2,15}\.?|(?<=[年度])[^\W\d_]{2,4})"
)
_PARTIAL = re.compile(
    r"ytd|to date|half|month|quart|semest|\b[hqs][1-4]\b|[1-4][hq]\b|\dm\b|[月季半累]|반기|분기|"
    r"^\W*(19|20)\d\d|\b(winter|spring|summer|autumn|fall|total)\b"
)
_MONTH_NAMES = [
    re.compile(rf"(?:{forms})\.?")
    for forms in (
        "jan(uary|uar|uari|v|vier|eiro)?|ene(ro)?|gen(naio)?|январ[ья]|янв",
        "feb(ruary|ruar|ruari|rero|braio)?|f[eé]v(r|rier|ereiro)?|феврал[ья]|фев",
        "mar(ch|s|zo|ço|co)?|mär(z)?|mrz|maart|mrt|марта?|мар",
        "apr(il|ile)?|a[vb]r(il)?|апрел[ья]|апр",
        "ma[yij]o?|mag(gio)?|mei|ма[йя]",
        "jun(e|i|io|ho)?|juin|giu(gno)?|июн[ья]?",
        "jul(y|i|io|ho)?|juil(let)?|lug(lio)?|июл[ья]?",
        "aug(ust|usti|ustus)?|ago(sto)?|ao[uû]t?|августа?|авг",
        "sep(t|tember|tembre|tiembre)?|set(embro|tembre)?|сентябр[ья]|сен",
        "o[ck]t(ober|obre|ubre)?|out(ubro)?|ott(obre)?|октябр[ья]|окт",
        "nov(ember|embre|iembre|embro)?|ноябр[ья]|ноя",
        "d[eé]c(ember|embre)?|dez(ember|embro)?|dic(iembre|embre)?|декабр[ья]|дек",
    )
]
_QUARTERS = re.compile(
    r"(?:q|t|qtr|quarter|第) ?([1-4])(?:季度?)?|([1-4]) ?(?:q|t|季度?|분기|/4|(?:st|nd|rd|th) q\w*)"
)
_ROMAN = ("i", "ii", "iii", "iv")


class Period(NamedTuple):
    year: int
    part: int = 0  # the month, QUARTER plus the quarter, or 0 for a whole year
    other: int = 0  # the month instead, if a date like 01/02/2018 has its day first


@lru_cache(maxsize=4096)
def period(cell: str) -> Period | None:
    """The period that a cell names, if any. A fiscal year such as 2018/19 counts as its first year."""
    text = cell.translate(_WIDE).lower() if len(cell) < 50 else ""
    if (
        (found := _bare(text))
        or not (match := _MARKED.fullmatch(text))
        or not (found := _bare(match["period"]))
    ):
        return found
    marker = match["marker"]
    if part := part_of_year(marker.strip("()[]")) if len(marker) > 3 or marker.isalpha() else 0:
        return Period(found.year, part)
    months = any(month(word) for word in re.findall(r"[^\W\d_]{3,}", marker))
    return None if months or _PARTIAL.search(marker) or names.DERIVED.search(marker) else found


def is_marked(cell: str) -> bool:
    """Whether a cell is a period with a marker, such as 2022 p) or 2023 (provisional)."""
    return period(cell) is not None and _bare(cell.translate(_WIDE).lower()) is None


def _bare(text: str) -> Period | None:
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
        if (
            part == 13 and "day" not in found and text.endswith("13") and "-" not in text
        ):  # the EIA's whole year
            return Period(year)
        if "month" not in found or 1 <= part <= 12 or 1 <= other <= 12:
            return Period(year, part, other)
    return None


def month(cell: str) -> int:
    """The number of a month given as 3, 03, 3月, March or März; otherwise 0."""
    text = cell.lower()
    if match := re.fullmatch(r"m?(0?[1-9]|1[0-2])(?:月份?|월|\.0)?", text):
        return int(match[1])
    return next((number for number, form in enumerate(_MONTH_NAMES, 1) if form.fullmatch(text)), 0)


@lru_cache(maxsize=1024)
def part_of_year(cell: str, heading: str = "") -> int:
    """A month's number, QUARTER plus a quarter's, or 0. The `heading` may say that 3 is a quarter."""
    text = cell.lower()
    if match := _QUARTERS.fullmatch(text.translate(_WIDE)):
        return QUARTER + int(match[1] or match[2])
    if names.ranked([heading], names.QUARTER) and (text in _ROMAN or 1 <= month(text) <= 4):
        return QUARTER + (month(text) or _ROMAN.index(text) + 1)
    return month(text)


def is_whole_year(cell: str) -> bool:
    """Whether a cell among months marks the row of the year itself."""
    whole = re.fullmatch(r"(?i)0+|m?13|annual|year(ly)?|全年|年計|연간", cell)
    return bool(whole) or is_missing(cell) or names.is_total(cell)


def likely_period(cell: str) -> bool:
    """Whether a cell that may as well be a value reads as a period."""
    return (found := period(cell)) is not None and 1800 <= found.year <= 2200


def consecutive(cells: Iterable[str]) -> bool:
    """Whether the periods among the cells leave no year out."""
    years = {found.year for cell in cells if (found := period(cell))}
    return bool(years) and max(years) - min(years) + 1 == len(years)


def dates(cells: Texts) -> Texts:
    """The cells, as dates if they are all a spreadsheet's serial numbers of days."""
    if not all(re.fullmatch(r"[1-6]\d{4}", cell) for cell in cells):
        return cells
    return (np.datetime64("1899-12-30") + cells.astype(np.int64)).astype(str).astype(object)


def periods(cells: Texts) -> tuple[Integers, Integers]:
    """The year of each cell (0 if it names none) and its part of that year."""
    codes, labels = pd.factorize(cells)
    # A spreadsheet's number format can turn a year into 2,018.
    plain = [re.sub(r"^([12])[,. '’](\d{3})(?:[.,]0+|0*[eE]\+?0?3)?$", r"\1\2", label) for label in labels]
    found = np.array([period(label) or Period(0) for label in plain], dtype=np.int64).reshape(-1, 3)
    years, first, second = found.T
    spans = np.array(
        [bool(re.match(r"(?i)(fy ?)?\d{4}[-/]\d\d(?![-/\d])", label)) for label in plain], dtype=bool
    )
    if (first[spans] == 0).any():  # beside 2012-13, 2011-12 is a fiscal year and not December
        first = np.where(spans & (first == (years + 1) % 100), 0, first)
    dates = second > 0
    day_first = (first[dates] > 12).any() or (
        (second <= 12).all() and len(set(second[dates])) > len(set(first[dates]))
    )
    return years[codes], np.where(dates & day_first, second, first)[codes]
