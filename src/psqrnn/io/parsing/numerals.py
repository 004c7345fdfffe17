"""Parse numbers as agencies and spreadsheets write them, with separators, flags and missing-value marks."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Mask
from psqrnn.data.tidy import FixableError
from psqrnn.io.parsing.text import Exact, Texts, quoted, setting
from psqrnn.utils.errors import PsqrnnError, counted
from psqrnn.utils.notes import Note

_MISSING = re.compile(
    r"(?i)|[-.…–—－_/?*]+|:(?: ?@?[a-z]{1,3})?|#?n[/.]?a\.?|<na>|nan|null|none|"
    r"nm|n\.?[dp]\.?|[wx]|\((?:na|nm|[dlx])\)|\[[cxz]\]|not (?:available|applicable)|withheld|"
    r"#[^\s\d#][\w/]*[!?]|#n/?[dv]|#(?:spill|calc)"  # a spreadsheet's errors, in any language
)
_WIDE = str.maketrans("０１２３４５６７８９．，％＋－−–’", "0123456789.,%+---'")
_NUMERAL = re.compile(
    r"(?P<sign>[-+]?)(?P<before>[$€£¥￥]?) ?(?P<late>-?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    r"(?P<power>[eE][-+]?\d+)?(?: ?(?P<after>[%$€£]))?"
    r"(?P<flag> [bcdefnprsuz]{1,3}| ?[eprEPR]| ?[(\[][A-Za-z]{1,2}[)\]]| ?\[\d\]| ?[*†]+)?",
    re.ASCII,
)
_GROUPED = r"(?:\d*|[1-9]\d{{0,2}}(?:[{0} ']\d{{3}})+|[1-9]\d?(?:{0}\d\d)+{0}\d{{3}})(?:{1}\d*)?"
_FORMS = {"point": re.compile(_GROUPED.format(",", r"\.")), "comma": re.compile(_GROUPED.format(r"\.", ","))}
_BARE = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}
_MIN_GROUPED, _MIN_UNGROUPED = 20, 5  # numbers with and without a mark that can show it to group thousands
_MAX_MISSING_WORDS = 5  # different words among numbers that an error offers to treat as missing
_PLAIN = re.compile(r"[-+0-9.,eE]*")


class Numeral(NamedTuple):
    """A cell's value under each decimal mark, None where it does not fit that mark."""

    point: float | None
    comma: float | None
    symbol: str = ""
    flagged: bool = False


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


@lru_cache(maxsize=2**14, typed=True)
def numeral(cell: str) -> Numeral | None:
    """Parse a cell under both decimal marks, or return None if it is not a number."""
    if isinstance(cell, Exact):
        return Numeral(float(cell), float(cell))
    if len(cell) > 400 or not (match := _NUMERAL.fullmatch(cell.translate(_WIDE))):
        return None
    sign, digits, power = match["sign"] + match["late"], match["digits"], match["power"] or ""
    point, comma = (
        float(sign + digits.translate(_BARE[mark]) + power)
        if len(sign) < 2 and form.fullmatch(digits)
        else None
        for mark, form in _FORMS.items()
    )
    if point is None and comma is None:
        return None
    return Numeral(point, comma, match["before"] + (match["after"] or ""), bool(match["flag"]))


def proven_decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that cells prove: 1.5 and 1,234,567 a point, 1,5 a comma, 1,234 neither."""
    found = (numeral(cell) for cell in cells if "." in cell or "," in cell)
    return {"comma" if n.point is None else "point" for n in found if n and None in (n.point, n.comma)}


def numbers(
    cells: Texts,
    place: Callable[[int], str],
    elsewhere: Callable[[], set[str]],
    decimal: str | None = None,
    missing: Sequence[str] = (),
    semicolons: bool = False,
    needed: Mask | None = None,
) -> tuple[Array, list[Note]]:
    """Convert one variable's cells to numbers, with notes on how they were read.

    The decimal mark is `decimal`, or the one that the `needed` cells prove, or the one proved `elsewhere` in
    the file. Without any, 1,234 is an error, and so is 1.234 in a file separated by `semicolons`. A cell that
    is not needed and cannot be read is missing.
    """
    needed = np.ones(len(cells), dtype=bool) if needed is None else needed
    if missing:
        cells = np.where(np.isin(cells, np.array(missing, dtype=object)), "", cells)
    values, notes, mark = _parse_bare_numbers(cells, decimal, needed), list[Note](), decimal or "point"
    if values is None:
        found = {at: numeral(cell) for at, cell in enumerate(cells) if not is_missing(cell)}
        _reject_text(cells, [at for at, n in found.items() if n is None and needed[at]], place, missing)
        read = {at: n for at, n in found.items() if n and needed[at]}
        marks_in_unused = proven_decimal_marks(cells[~needed])
        mark = decimal or _choose_decimal_mark(cells, read, place, elsewhere, semicolons, marks_in_unused)
        values = np.full(len(cells), np.nan)
        symbol = next((n.symbol for n in read.values()), "")
        for at, n in found.items():
            if n and n.symbol == symbol and (value := getattr(n, mark)) is not None:
                values[at] = value
            elif n and needed[at]:
                source = "dataset.decimal sets" if decimal else "other cells have"
                problem = (
                    f"is not in the unit of {quoted(cells[next(iter(read))])}"
                    if n.symbol != symbol
                    else f"does not fit the decimal {mark} that {source}"
                )
                raise PsqrnnError(f"{place(at)}: {quoted(cells[at])} {problem}; write all numbers one way")
        notes = _parsing_notes(cells, read, mark)
        if unread := int(np.isnan(values[list(found)]).sum()):
            text = f"{counted(unread, 'unreadable cell')} outside the forecast's data taken as missing"
            notes.append(Note("unreadable_cells", text))
    if (infinite := np.isinf(values) & needed).any():
        at = int(infinite.argmax())
        raise PsqrnnError(f"{place(at)}: {quoted(cells[at])} is not a finite number; correct or empty it")
    given = (
        n.comma if n.point is None or (mark == "comma" and n.comma is not None) else n.point
        for n in map(numeral, missing)
        if n
    )
    codes = [code for code in given if code is not None]
    with np.errstate(over="ignore"):  # a file may hold the code in single precision
        codes += np.array(codes, dtype=np.float32).tolist()
    return np.where(np.isin(values, codes) | np.isinf(values), np.nan, values), notes


def _reject_text(cells: Texts, wrong: list[int], place: Callable[[int], str], missing: Sequence[str]) -> None:
    if not wrong:
        return
    words = list(dict.fromkeys(cells[wrong]))
    problem = f"{place(wrong[0])}: {quoted(words[0])} is not a number; correct it"
    if len(words) > _MAX_MISSING_WORDS:
        raise PsqrnnError(f"{problem}, and {len(wrong) - 1:,} more cells like it")
    marks = [*missing, *words]
    raise FixableError(
        f"{problem}, or lose {counted(len(wrong), 'such cell')} as missing with {setting('missing', marks)}",
        {"missing": marks},
        is_guess=any(re.search(r"\d", word) for word in words),
    )


def _parse_bare_numbers(cells: Texts, decimal: str | None, needed: Mask) -> Array | None:
    """Parse quickly if all cells are bare numbers or missing and the decimal mark is certain."""
    marks = [cell for cell in {cell for cell in cells.tolist() if len(cell) < 5} if is_missing(cell)]
    known = ~pd.Index(cells, dtype=object).isin(marks) if marks else np.ones(len(cells), dtype=bool)
    filled = cells[known].tolist()
    joined = "".join(filled)
    if not _PLAIN.fullmatch(joined) or ("." in joined and "," in joined):
        return None
    mark, sign = ("comma", ",") if "," in joined else ("point", ".")
    if sign in joined and decimal != mark:
        proof = (
            isinstance(cell, Exact) or mark in proven_decimal_marks([cell])
            for cell in cells[known & needed]
            if sign in cell
        )
        if decimal or not any(proof):
            return None
    values = np.full(len(cells), np.nan)
    try:
        values[known] = list(
            map(float, [cell.replace(",", ".") for cell in filled] if sign == "," else filled)
        )
    except ValueError:
        return None
    return values


def _choose_decimal_mark(
    cells: Texts,
    read: dict[int, Numeral],
    place: Callable[[int], str],
    elsewhere: Callable[[], set[str]],
    semicolons: bool,
    marks_in_unused: set[str],
) -> str:
    commas, points = (sum(n[side] is None for n in read.values()) for side in (0, 1))
    if commas or points:
        return "comma" if commas > points else "point"
    ambiguous = [at for at, n in read.items() if n.point != n.comma]
    # Where 1.234 would pass for a decimal, cells that the forecast may not see must not overturn that.
    unsure = [
        at
        for at in ambiguous
        if semicolons or "," in cells[at].translate(_WIDE) or "comma" in marks_in_unused
    ]
    overturned = ambiguous and "comma" in marks_in_unused and "," not in cells[ambiguous[0]]
    if ambiguous and not overturned and len(proved := elsewhere()) == 1:
        return proved.pop()
    if not unsure:
        return "point"
    # The mark groups thousands if three digits always follow it and all numbers without it are below 1000.
    plain = [abs(n.point) for n in read.values() if n.point and n.point == n.comma]
    commas_used = {"," in cells[at] for at in ambiguous}
    if (
        len(ambiguous) >= _MIN_GROUPED
        and len(plain) >= _MIN_UNGROUPED
        and max(plain) < 1000
        and len(commas_used) == 1
    ):
        return "point" if commas_used.pop() else "comma"
    at = unsure[0]
    raise FixableError(
        f"{place(at)}: {quoted(cells[at])} could be {read[at].point:g} or {read[at].comma:g}; "
        "set dataset.decimal=point for the first or dataset.decimal=comma for the second",
        {"decimal": "comma" if semicolons else "point"},
        is_guess=True,
    )


def _parsing_notes(cells: Texts, read: dict[int, Numeral], mark: str) -> list[Note]:
    notes = []
    proved = any(None in (n.point, n.comma) for n in read.values())
    if not proved and (at := next((at for at, n in read.items() if n.point != n.comma), None)) is not None:
        text = f"read with a decimal {mark}, {quoted(cells[at])} as {getattr(read[at], mark):.15g}"
        notes.append(Note("decimal_mark", text, "if that is wrong, set dataset.decimal"))
    if flagged := [at for at, n in read.items() if n.flagged]:
        text = f"{len(flagged)} flagged, as in {quoted(cells[flagged[0]])}, and used as they stand"
        notes.append(Note("flagged_values", text))
    return notes
