"""Split CSV and TSV text into rows, after detecting its separator."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from psqrnn.io.parsing.numerals import numeral
from psqrnn.io.parsing.periods import period
from psqrnn.io.parsing.text import clean
from psqrnn.utils import limits
from psqrnn.utils.errors import PsqrnnError

SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", "，": "full-width commas"}
_SAMPLE = 200_000  # the number of characters used to detect the separator


def split(name: str, text: str) -> tuple[list[list[str]], str]:
    """Return the rows of cleaned cells, and their separator."""
    if declared := re.match(r'"?sep=([,;|\t])"?(?=[\r\n])', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(SEPARATORS, key=lambda candidate: _score_separator(text[:_SAMPLE], candidate))
    if text.count(separator) + max(text.count("\n"), text.count("\r")) > limits.MAX_CELLS:
        raise PsqrnnError(f"{name}: more than {limits.MAX_CELLS:,} cells; keep only the part you need")
    rows: list[list[str]] = []
    try:
        reader = _reader(text, separator, strict=True)
        rows.extend(reader if _is_clean(text, separator) else (list(map(clean, row)) for row in reader))
    except csv.Error:
        # Text after a closing quote is harmless; a quote that swallows the next lines is not.
        broken = len(rows) + 1
        try:
            rest = list(islice(_reader(text, separator), len(rows), None))
        except csv.Error:
            rest = [["\n"]]
        for number, row in enumerate(rest, broken):
            if any("\n" in cell or "\r" in cell for cell in row):
                raise PsqrnnError(
                    f"{name}, row {number}: a quote is never closed, or a cell is far too long; correct it"
                ) from None
            rows.append(list(map(clean, row)))
    return rows, separator


def _is_clean(text: str, separator: str) -> bool:
    """Whether no cell needs cleaning. One look at the whole text is much faster than one at each cell."""
    line = f",{text},".replace("\r", ",").replace("\n", ",").replace(separator, ",")
    return clean(line) == line and not any(mark in line for mark in ('"', ", ", " ,", ",'", ",="))


def _reader(text: str, separator: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict
    )


def _score_separator(sample: str, separator: str) -> tuple[int, int]:
    """Score a separator by the cells that parse as numbers, then by the rows of equal length."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        if separator in sample:
            rows.extend(row for row in islice(_reader(sample, separator), 120) if len(row) > 1)
    cells = (clean(cell) for row in rows for cell in row[:40])
    parsed = sum(bool(period(cell) or numeral(cell)) for cell in cells)
    return parsed, max(Counter(map(len, rows)).values(), default=0)
