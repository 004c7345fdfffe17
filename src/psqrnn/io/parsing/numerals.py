"""Parse numbers as agencies and spreadsheets write them, in any locale.

A number may have a decimal separator, thousands separators, a currency or percent symbol and a footnote flag.
"""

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
_FULLWIDTH_TO_ASCII = str.maketrans("０１２３４５６７８９．，％＋－−–’", "0123456789.,%+---'")
_NUMERAL = re.compile(
    r"(?P<sign>[-+]?)(?P<before>[$€£¥￥]?) ?(?P<sign_after_currency>-?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?\.?)"
    r"(?P<power>[eE][-+]?\d+)?(?: ?(?P<after>[%$€£]))?"
    r"(?P<flag> [bcdefnprsuz]{1,3}| ?[eprEPR]| ?[(\[][A-Za-z]{1,2}[)\]]| ?\[\d\]| ?[*†]+)?",
    re.ASCII,
)
_GROUPED = r"(?:\d*|[1-9]\d{{0,2}}(?:[{0} ']\d{{3}})+|[1-9]\d?(?:{0}\d\d)+{0}\d{{3}})(?:{1}\d*)?"
_FORMS = {"point": re.compile(_GROUPED.format(",", r"\.")), "comma": re.compile(_GROUPED.format(r"\.", ","))}
_BARE = {"point": str.maketrans("", "", ", '"), "comma": str.maketrans(",", ".", ". '")}
# The numbers with a separator, and without one, that are needed to infer that it separates thousands.
_MIN_GROUPED, _MIN_UNGROUPED = 20, 5
_MAX_MISSING_WORDS = 5  # the most distinct words that an error message offers to treat as missing
_PLAIN = re.compile(r"[-+0-9.,eE]*")


class Numeral(NamedTuple):
    """A cell's value with a decimal point and with a decimal comma; None where that reading is invalid."""

    point: float | None
    comma: float | None
    symbol: str = ""
    flagged: bool = False


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


@lru_cache(maxsize=2**14, typed=True)
def numeral(cell: str) -> Numeral | None:
    """Parse a cell with either decimal separator, or return None if it is not a number."""
    if isinstance(cell, Exact):
        return Numeral(float(cell), float(cell))
    if len(cell) > 400 or not (match := _NUMERAL.fullmatch(cell.translate(_FULLWIDTH_TO_ASCII))):
        return None
    sign, digits, power = match["sign"] + match["sign_after_currency"], match["digits"], match["power"] or ""
    point, comma = (
        float(sign + digits.translate(_BARE[separator]) + power)
        if len(sign) < 2 and form.fullmatch(digits)
        else None
        for separator, form in _FORMS.items()
    )
    if point is None and comma is None:
        return None
    return Numeral(point, comma, match["before"] + (match["after"] or ""), bool(match["flag"]))


def implied_decimal_separators(cells: Iterable[str]) -> set[str]:
    """Return the decimal separators that cells imply: a point for 1.5, a comma for 1,5, none for 1,234."""
    found = (numeral(cell) for cell in cells if "." in cell or "," in cell)
    return {"comma" if n.point is None else "point" for n in found if n and None in (n.point, n.comma)}


def numbers(
    cells: Texts,
    describe_cell: Callable[[int], str],
    separators_in_other_columns: Callable[[], set[str]],
    decimal: str | None = None,
    missing: Sequence[str] = (),
    semicolons: bool = False,
    needed: Mask | None = None,
) -> tuple[Array, list[Note]]:
    """Convert one variable's cells to numbers, with notes on how they were read.

    `needed` marks the cells that the forecast uses; any other cell that cannot be read is missing. The
    decimal separator is `decimal`, or the one that the needed cells imply, or the one that other columns
    imply. Without any, 1,234 is an error, and so is 1.234 in a file separated by `semicolons`.
    `describe_cell` names a cell's place for an error.
    """
    needed = np.ones(len(cells), dtype=bool) if needed is None else needed
    if missing:
        cells = np.where(np.isin(cells, np.array(missing, dtype=object)), "", cells)
    values, notes, separator = _parse_bare_numbers(cells, decimal, needed), list[Note](), decimal or "point"
    if values is None:
        found = {at: numeral(cell) for at, cell in enumerate(cells) if not is_missing(cell)}
        _reject_text(
            cells, [at for at, n in found.items() if n is None and needed[at]], describe_cell, missing
        )
        read = {at: n for at, n in found.items() if n and needed[at]}
        separators_in_unused = implied_decimal_separators(cells[~needed])
        separator = decimal or _choose_decimal_separator(
            cells, read, describe_cell, separators_in_other_columns, semicolons, separators_in_unused
        )
        values = np.full(len(cells), np.nan)
        symbol = next((n.symbol for n in read.values()), "")
        for at, n in found.items():
            if n and n.symbol == symbol and (value := getattr(n, separator)) is not None:
                values[at] = value
            elif n and needed[at]:
                source = "dataset.decimal sets" if decimal else "other cells have"
                problem = (
                    f"is not in the unit of {quoted(cells[next(iter(read))])}"
                    if n.symbol != symbol
                    else f"does not fit the decimal {separator} that {source}"
                )
                raise PsqrnnError(
                    f"{describe_cell(at)}: {quoted(cells[at])} {problem}; write all numbers one way"
                )
        notes = _parsing_notes(cells, read, separator)
        if unread := int(np.isnan(values[list(found)]).sum()):
            text = f"{counted(unread, 'unreadable cell')} outside the forecast's data taken as missing"
            notes.append(Note("unreadable_cells", text))
    if (infinite := np.isinf(values) & needed).any():
        at = int(infinite.argmax())
        raise PsqrnnError(
            f"{describe_cell(at)}: {quoted(cells[at])} is not a finite number; correct or empty it"
        )
    parsed_sentinels = (
        n.comma if n.point is None or (separator == "comma" and n.comma is not None) else n.point
        for n in map(numeral, missing)
        if n
    )
    sentinels = [code for code in parsed_sentinels if code is not None]
    with np.errstate(over="ignore"):  # a file may hold the code in single precision
        sentinels += np.array(sentinels, dtype=np.float32).tolist()
    return np.where(np.isin(values, sentinels) | np.isinf(values), np.nan, values), notes


def _reject_text(
    cells: Texts, wrong: list[int], describe_cell: Callable[[int], str], missing: Sequence[str]
) -> None:
    if not wrong:
        return
    words = list(dict.fromkeys(cells[wrong]))
    problem = f"{describe_cell(wrong[0])}: {quoted(words[0])} is not a number; correct it"
    if len(words) > _MAX_MISSING_WORDS:
        raise PsqrnnError(f"{problem}, and {len(wrong) - 1:,} more cells like it")
    tokens = [*missing, *words]
    raise FixableError(
        f"{problem}, or lose {counted(len(wrong), 'such cell')} as missing with {setting('missing', tokens)}",
        {"missing": tokens},
        is_guess=any(re.search(r"\d", word) for word in words),
    )


def _parse_bare_numbers(cells: Texts, decimal: str | None, needed: Mask) -> Array | None:
    """Parse quickly if all cells are bare numbers or missing, and the decimal separator is certain."""
    tokens = [cell for cell in {cell for cell in cells.tolist() if len(cell) < 5} if is_missing(cell)]
    known = ~pd.Index(cells, dtype=object).isin(tokens) if tokens else np.ones(len(cells), dtype=bool)
    filled = cells[known].tolist()
    joined = "".join(filled)
    if not _PLAIN.fullmatch(joined) or ("." in joined and "," in joined):
        return None
    separator, sign = ("comma", ",") if "," in joined else ("point", ".")
    if sign in joined and decimal != separator:
        implying = (
            isinstance(cell, Exact) or separator in implied_decimal_separators([cell])
            for cell in cells[known & needed]
            if sign in cell
        )
        if decimal or not any(implying):
            return None
    values = np.full(len(cells), np.nan)
    try:
        values[known] = list(
            map(float, [cell.replace(",", ".") for cell in filled] if sign == "," else filled)
        )
    except ValueError:
        return None
    return values


def _choose_decimal_separator(
    cells: Texts,
    read: dict[int, Numeral],
    describe_cell: Callable[[int], str],
    separators_in_other_columns: Callable[[], set[str]],
    semicolons: bool,
    separators_in_unused: set[str],
) -> str:
    commas, points = (sum(n[side] is None for n in read.values()) for side in (0, 1))
    if commas or points:
        return "comma" if commas > points else "point"
    ambiguous = [at for at, n in read.items() if n.point != n.comma]
    # 1.234 is read as a decimal by default. Held-out cells must not change how training cells are parsed, so
    # if they have decimal commas, the user is asked.
    held_out_commas = "comma" in separators_in_unused
    unsure = [
        at
        for at in ambiguous
        if semicolons or held_out_commas or "," in cells[at].translate(_FULLWIDTH_TO_ASCII)
    ]
    depends_on_held_out = ambiguous and held_out_commas and "," not in cells[ambiguous[0]]
    if ambiguous and not depends_on_held_out and len(implied := separators_in_other_columns()) == 1:
        return implied.pop()
    if not unsure:
        return "point"
    # It is a thousands separator if three digits always follow it and all numbers without it are below 1000.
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
        f"{describe_cell(at)}: {quoted(cells[at])} could be {read[at].point:g} or {read[at].comma:g}; "
        "set dataset.decimal=point for the first or dataset.decimal=comma for the second",
        {"decimal": "comma" if semicolons else "point"},
        is_guess=True,
    )


def _parsing_notes(cells: Texts, read: dict[int, Numeral], separator: str) -> list[Note]:
    notes = []
    is_implied = any(None in (n.point, n.comma) for n in read.values())
    if (
        not is_implied
        and (at := next((at for at, n in read.items() if n.point != n.comma), None)) is not None
    ):
        text = f"read with a decimal {separator}, {quoted(cells[at])} as {getattr(read[at], separator):.15g}"
        notes.append(Note("decimal_mark", text, "if that is wrong, set dataset.decimal"))
    if flagged := [at for at, n in read.items() if n.flagged]:
        text = f"{len(flagged)} flagged, as in {quoted(cells[flagged[0]])}, and used as they stand"
        notes.append(Note("flagged_values", text))
    return notes
