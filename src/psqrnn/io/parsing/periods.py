"""Parse cells that name a year, a month or a quarter."""

import re
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.panel import Integers
from psqrnn.io.parsing import names
from psqrnn.io.parsing.seasons import NARROW, QUARTER, month, ordinal, part_of_year
from psqrnn.io.parsing.text import Texts

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_Y = r"(?P<year>[12]\d{3})"
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_CLOCK = r"(?:[t ,]+\d\d?:\d\d[\d:.]*(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d:?\d\d))?)?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        r"(?:(?:fy|cy|yr|year|y|x|'|jahr|ann[ée]e|a[ñn]n?o|jaar|år|rok|vuosi|год)[ _]?)?"
        rf"{_Y}(?:[.,]0+| ?年[度末底]?| ?년도?| \[yr\d+\])?",
        rf"(?:fy ?)?{_Y}[-/](?P<next>\d\d|\d{{4}})",
        rf"{_Y}(?:[-/]|\.(?=\d+\.)|[- ]?m| ?[年년] ?)(?P<month>\d\d?)(?:月份?|월)?"
        rf"(?:[-/. ]?\d\d?日?)?{_CLOCK}",
        rf"{_Y}(?P<month>\d\d)(?:[0-3]\d)?",
        rf"{_Y}\.(?P<month>\d\d)",
        rf"(?P<month>\d\d?)[-/]{_Y}",
        rf"(?P<month>[0-3]?\d)[-/.] ?(?P<day>[0-3]?\d)[-/.] ?{_Y}{_CLOCK}",
        rf"(?:\w+day,? )?(?:\d\d?(?:st|nd|rd|th)?[-. ]*)?{_NAME}[- ]*"
        rf"(?:\d\d?(?:st|nd|rd|th)?,? )?{_Y}{_CLOCK}",
        rf"{_Y}[- ]{_NAME}",
        rf"{_Y}(?:[- ]?[qtk]|年第?(?=.季))(?P<quarter>[1-4])(?:季度?)?",
        rf"q(?P<quarter>[1-4])[- /]?{_Y}",
    )
]
# A month or quarter in words, in any language that is known.
_WORD = r"(?P<name>[^\W\d_]{3,12}\.?|[tk][1-4]|[1-4]\D{1,12}?)"
_NAMED = [
    re.compile(form)
    for form in (
        rf"{_WORD}(?: de |[- /]){_Y}",
        rf"{_Y}[-/]{_WORD}",
        rf"{_Y} (?P<name>[1-4](?:st|nd|rd|th) quarter|quarter [1-4])",
    )
]
# What may follow a year: signs, a bracket, a footnote's letter, or one word.
_MARKED = re.compile(
    r"(?P<period>.*?[\d年度년]) ?(?P<marker>[*†‡#]+|⁽?[¹²³⁴⁵⁶⁷⁸⁹ᵃᵇᵉᵖʳ]+[⁾)]?|/[a-z]|(?<= )\d/|"
    r"[(\[][^()\[\]]{1,25}[)\]]\**|"
    r"(?:(?<= )|(?<=\d{4})|г\.? ?)\d\)|[a-z]\)|[befprг]\.?|(?<= )[^\W\d_]{2,15}\.?|(?<=[年度])[^\W\d_]{2,4})"
)
_PARTIAL = re.compile(
    r"ytd|to date|half|month|quart|semest|\b[hqs][1-4]\b|[1-4][hq]\b|\dm\b|[月季半累]|반기|분기|"
    r"^\W*(19|20)\d\d|\b(winter|spring|summer|autumn|fall|total)\b"
)
_PARTIAL_YEAR = re.compile(
    r"ytd|(year )?to date|(first|1st) half|1[º°o.]? semest\w+|[hs]1|1h|上半年|상반기|"
    r"(first )?(1[01]|[1-9])( ?m| (?!rev|est|pr|note)[^\W\d]{2,10}| ?[个個か]月|개월)"
)
_FROM_TO = re.compile(r"(?:(\w+)\.? ?[-~] ?|(?:to|until|through|bis|hasta|até) )(\w+)\.?")
_WHOLE = re.compile(r"12 ?(m|months|[个個か]月)|jan\w* ?- ?de\w+|1 ?- ?12月?")
# The year before the first of each era.
_ERAS = {"令和": 2018, "平成": 1988, "昭和": 1925, "民國": 1911, "民国": 1911}
_IN_ERA = re.compile(rf"^({'|'.join(_ERAS)}) ?(元|\d{{1,3}}) ?(?=年|$)")

# A month or quarter with a year of two digits, as in Jan-08, 1-Jan-08 or Q1 '08.
SHORT_YEAR = re.compile(r"(?P<before>(?:\d\d?[- ])?[^\W\d_]{3,9}\.?|q[1-4])(?:[-/ ]| ?['’])(?P<short>\d\d)")
_SHORT_DATE = re.compile(r"(?P<before>\d\d?/\d\d?/)(?P<short>\d\d)")  # such as 1/31/08
_LAST_SHORT_YEAR = 2059  # so 60 is 1960


class Period(NamedTuple):
    year: int
    part: int = 0  # the month, QUARTER plus the quarter, or 0 for a whole year
    other: int = 0  # the month if a date like 01/02/2018 turns out to have its day first


@lru_cache(maxsize=4096)
def period(cell: str) -> Period | None:
    """The period that a cell names, if any. A fiscal year such as 2018/19 counts as its first year."""
    text = _normalise(cell)
    for form in _NAMED:
        if (named := form.fullmatch(text.rstrip("*†‡ "))) and (part := part_of_year(named["name"])):
            return Period(int(named["year"]), part)
    found, match = _parse_unmarked(text), _MARKED.fullmatch(text)
    if found or not match or not (found := _parse_unmarked(match["period"])):
        return found
    marker = match["marker"]
    if part := part_of_year(marker.strip("()[]")) if len(marker) > 3 or marker.isalpha() else 0:
        return Period(found.year, part)
    if _WHOLE.fullmatch(marker.strip("()[]")):
        return found
    months = any(map(month, re.findall(r"[^\W\d_]{3,}", marker)))
    is_partial = months or is_partial_year(marker) or _PARTIAL.search(marker)
    return None if is_partial or names.DERIVED.search(marker) else found


def _normalise(cell: str) -> str:
    """Convert a cell to lower case and ASCII digits, and a short or era year to the calendar year."""
    text = cell.translate(NARROW).lower() if len(cell) < 50 else ""
    if (short := SHORT_YEAR.fullmatch(text)) and part_of_year(short["before"].lstrip("0123456789- ")):
        return f"{short['before']} {_full_year(short['short'])}"
    if short := _SHORT_DATE.fullmatch(text):
        return f"{short['before']}{_full_year(short['short'])}"
    return _IN_ERA.sub(lambda match: str(_ERAS[match[1]] + int(match[2].replace("元", "1"))), text)


def _full_year(digits: str) -> int:
    return _LAST_SHORT_YEAR - (_LAST_SHORT_YEAR - int(digits)) % 100


def is_partial_year(words: str) -> bool:
    """Whether words name less than a year: YTD, H1, 9 months, Jan-Sep or I-IX."""
    text = words.translate(NARROW).lower().strip("()[],* ")
    if span := _FROM_TO.fullmatch(text):
        first, last = (month(end) or (len(end) < 5 and ordinal(end)) for end in (span[1] or "1", span[2]))
        return 0 < first < last < first + 11
    return bool(_PARTIAL_YEAR.fullmatch(text))


def partial_year(cell: str) -> int:
    """Return the year of a cell that names part of one, such as "2024 YTD"; otherwise 0."""
    match = re.fullmatch(rf"{_Y}(\D.*)", _normalise(cell))
    return int(match[1]) if match and is_partial_year(match[2]) and not period(cell) else 0


def is_marked(cell: str) -> bool:
    """Whether a cell is a period with a marker, such as 2022 p) or 2023 (provisional)."""
    return period(cell) is not None and _parse_unmarked(_normalise(cell)) is None


def _parse_unmarked(text: str) -> Period | None:
    """Parse a period that has no footnote marker. Month 13 is the whole year, as in EIA files."""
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
        if part == 13 and "day" not in found and text.endswith("13") and "-" not in text:
            return Period(year)
        if "month" not in found or 1 <= part <= 12 or 1 <= other <= 12:
            return Period(year, part, other)
    return None


def likely_period(cell: str) -> bool:
    """Whether a cell names a period between 1800 and 2200. Others are more likely plain numbers."""
    return (found := period(cell)) is not None and 1800 <= found.year <= 2200


def consecutive(cells: Iterable[str]) -> bool:
    """Whether the periods among the cells leave no year out."""
    years = {found.year for cell in cells if (found := period(cell))}
    return bool(years) and max(years) - min(years) + 1 == len(years)


def from_serial_dates(cells: Texts) -> Texts:
    """Convert the cells to dates if they are all a spreadsheet's serial day numbers, such as 43101."""
    if not all(re.fullmatch(r"[1-6]\d{4}", cell) for cell in cells):
        return cells
    return (np.datetime64("1899-12-30") + cells.astype(np.int64)).astype(str).astype(object)


def are_days_of_month(labels: list[str]) -> bool:
    """Whether labels such as Jan-08, which are read as months of 2008, count the days of each month."""
    found = [match for label in labels if (match := SHORT_YEAR.fullmatch(label.lower()))]
    numbers = {int(match["short"]) for match in found}
    same_month = sum(one["before"] == other["before"] for one, other in pairwise(found))
    return 2 * same_month > len(found) and min(numbers) <= 7 and 28 <= max(numbers) <= 31


def periods(cells: Texts) -> tuple[Integers, Integers]:
    """Return each cell's year (0 if it names none), and its month or quarter as in `Period.part`."""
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
