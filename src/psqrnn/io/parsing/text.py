"""Clean and compare cells as text, and quote them in messages and commands."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psqrnn.utils.errors import listing, shell_quote

Texts = NDArray[np.object_]

_INVISIBLE = re.compile(
    "[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\xad\u200b\u200e\u200f\u2060\ufeff\ud800-\udfff]"
)
_ESCAPED_FORMULAS = ("'=", "'+", "'-", "'@")  # an apostrophe keeps a spreadsheet from evaluating these


class Exact(str):
    """A number that its source stored as a number, so that its decimal mark is certain."""

    __slots__ = ()


def clean(cell: str) -> str:
    """Remove stray spaces, invisible characters and a spreadsheet's escape marks from a cell."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFC", _INVISIBLE.sub("", cell))
    if " " in cell or not cell.isprintable():
        cell = " ".join(cell.split())
    if cell.startswith(_ESCAPED_FORMULAS):
        return cell[1:]
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def as_text(value: Any) -> str:
    """Convert a typed value from a workbook, a data frame or a setting to a cell's text."""
    if isinstance(value, float | np.floating):
        return "" if value != value else Exact(repr(float(value)).removesuffix(".0"))
    if isinstance(value, Decimal):
        return as_text(int(value) if value.is_finite() and value == int(value) else float(value))
    if isinstance(value, str):
        return value if isinstance(value, Exact) else clean(str(value))
    if isinstance(value, int | np.integer) and not isinstance(value, bool):
        return Exact(value)
    if isinstance(value, bytes):
        return clean(value.decode(errors="replace"))
    return "" if value is None or value is pd.NA or value is pd.NaT else clean(str(value))


def fold(name: str) -> str:
    """Normalise a name for comparison: drop its case, spaces, underscores and full-width forms."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def matches(name: str, known: Iterable[str]) -> list[str]:
    """Return the known names equal to `name` or, if there are none, equal apart from case and spaces."""
    names, folded = list(known), fold(name)
    return [item for item in names if item == name] or [item for item in names if fold(item) == folded]


def quoted(cell: str) -> str:
    """Quote a cell for a message, cutting it short if it is long."""
    return f"'{cell[:57]}...'" if len(cell) > 60 else f"'{cell}'"


def row_list(rows: Sequence[int]) -> str:
    return f"{'rows' if len(rows) > 1 else 'row'} {listing(rows)}"


def setting(key: str, value: Any) -> str:
    """Write `dataset.key=value` as it is typed in a shell."""
    typed = (
        f"[{','.join(map(_quote_value, value))}]" if isinstance(value, list | tuple) else _quote_value(value)
    )
    return shell_quote(f"dataset.{key}={typed}")


def _quote_value(value: Any) -> str:
    """Put a value in double quotes if Hydra would split it or read it as another type."""
    text = "null" if value is None else str(value)
    retyped = re.fullmatch(r"(?i)null|true|false|[-+]?(nan|inf|[\d_.]+(e[-+]?\d+)?)|", text)
    if not isinstance(value, str) or re.fullmatch(r"0|[1-9]\d*", text):
        return text
    if retyped or re.search(r"""[,\[\]{}'"\\]""", text):
        escaped = re.sub(r'(\\*)("|$)', lambda m: m[1] * 2 + (m[2] and '\\"'), text.replace("${", r"\${"))
        return f'"{escaped}"'
    return text
