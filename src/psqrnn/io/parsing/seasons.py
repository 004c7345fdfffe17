"""Parse the names and numbers of months and quarters."""

import re
from functools import lru_cache

from psqrnn.io.parsing import names
from psqrnn.io.parsing.numerals import is_missing

QUARTER = 100  # added to a quarter's number, to tell it from a month's
NARROW = str.maketrans("０１２３４５６７８９（）－／–一二三四", "0123456789()-/-1234")
_MONTH_NAMES = [
    re.compile(rf"(?:{western}|{others})\.?")
    for western, others in (
        ("jan(uary|uar|uari|v|vier|eiro)?|ene(ro)?|gen(naio)?", "январ[ья]|янв|ocak|styczeń|leden"),
        ("feb(r|ruary|ruar|ruari|rero|braio)?|f[eé]v(r|rier|ereiro)?", "феврал[ья]|февр?|şubat|luty|únor"),
        ("mar(ch|s|ts|et|zo|ço|co)?|mär(z)?|mrz|maart|mrt", "марта?|мар|mart|marzec|březen"),
        ("apr(il|ile)?|a[vb]r(il)?", "апрел[ья]|апр|nisan|kwiecień|duben"),
        ("ma[yij]o?|mag(gio)?|mei", "ма[йя]|may[ıi]s|květen"),
        ("jun(e|i|io|ho)?|juin|giu(gno)?", "июн[ья]?|haziran|czerwiec|červen"),
        ("jul(y|i|io|ho)?|juil(let)?|lug(lio)?", "июл[ья]?|temmuz|lipiec|červenec"),
        ("aug(ust|usti|ustus)?|ago(sto)?|agustus|ao[uû]t?", "августа?|авг|ağustos|sierpień|srpen"),
        ("sep(t|tember|tembre|tiembre)?|set(embro|tembre|iembre)?", "сентябр[ья]|сент?|eylül|wrzesień|září"),
        ("o[ck]t(ober|obre|ubre)?|out(ubro)?|ott(obre)?", "октябр[ья]|окт|ekim|październik|říjen"),
        ("nov(ember|embre|iembre|embro)?", "ноябр[ья]|нояб?|kas[ıi]m|listopad"),
        ("d[eé]c(ember|embre)?|de[sz](ember|embro)?|dic(iembre|embre)?",
         "декабр[ья]|дек|aral[ıi]k|grudzień|prosinec"),
    )
]  # fmt: skip
_QUARTER = r"(?:q|qtr|quarter|quartal|t|trim|trimestre|k|kv|kw|kvartal|kwartał|kwartaal|çeyrek|кв|квартал)\.?"
_QUARTERS = re.compile(
    rf"(?:{_QUARTER}|第) ?([1-4]|i{{1,3}}|iv)(?:季度?|四半期|4半期)?|"
    rf"([1-4]|(?:i{{1,3}}|iv)(?= ))(?:\.?[º°o]|\.|st|nd|rd|th|er|e)? ?(?:{_QUARTER}|季度?|분기|/4)"
)
_ROMAN = ("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii")


def month(cell: str) -> int:
    """The number of a month given as 3, 03, 3月, March or März; otherwise 0."""
    text = cell.replace("İ", "i").lower()
    if match := re.fullmatch(r"m?(0?[1-9]|1[0-2])(?:月份?|월|\.0)?", text):
        return int(match[1])
    return next((number for number, form in enumerate(_MONTH_NAMES, 1) if form.fullmatch(text)), 0)


def ordinal(cell: str) -> int:
    """The number up to 12 that a cell is or holds, in Arabic or Roman figures; otherwise 0."""
    if cell.lower() in _ROMAN:
        return _ROMAN.index(cell.lower()) + 1
    match = re.fullmatch(r"\D*(0?[1-9]|1[0-2])\D*", cell)
    return int(match[1]) if match else 0


@lru_cache(maxsize=1024)
def part_of_year(cell: str, heading: str = "") -> int:
    """A month's number, QUARTER plus a quarter's, or 0. The `heading` may say what 3 or III is."""
    text = cell.lower()
    if match := _QUARTERS.fullmatch(text.translate(NARROW)):
        return QUARTER + ordinal(match[1] or match[2])
    if len(ends := re.split(" ?[-–] ?", text)) == 2 and not any(map(str.isdigit, ends)):  # Jan-Mar
        first, last = map(month, ends)
        return QUARTER + last // 3 if first % 3 == 1 and last == first + 2 else 0
    if names.find_headings([heading], names.QUARTER) and 1 <= ordinal(text) <= 4:
        return QUARTER + ordinal(text)
    return month(cell) or (
        ordinal(text) if text in _ROMAN and names.find_headings([heading], names.MONTH) else 0
    )


def is_whole_year(cell: str) -> bool:
    """Whether a cell among months marks the row of the year itself."""
    whole = re.fullmatch(
        r"(?i)0+|m?13|ann?u[ae]l|year(ly)?|jahr|ann[ée]e|a[ñn]n?o|rok|y[ıi]ll[ıi]k|год|全年|年計|연간", cell
    )
    return bool(whole) or (is_missing(cell) and cell not in ("x", "X")) or names.is_total(cell)
