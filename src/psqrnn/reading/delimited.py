"""CSV and TSV: the encoding, the separator, and the rows."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from psqrnn import limits
from psqrnn.errors import PsqrnnError
from psqrnn.reading.numerals import numeral
from psqrnn.reading.periods import period
from psqrnn.reading.text import clean, clean_row

SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", "，": "full-width commas"}
_BOMS = {
    codecs.BOM_UTF32_LE: "UTF-32",
    codecs.BOM_UTF32_BE: "UTF-32",
    codecs.BOM_UTF16_LE: "UTF-16",
    codecs.BOM_UTF16_BE: "UTF-16",
    codecs.BOM_UTF8: "UTF-8",
}
_SAMPLE = 200_000  # characters or bytes from which a file's form is judged


def decode(name: str, data: bytes, encoding: str | None) -> tuple[str, str]:
    """The text and its encoding. A byte-order mark outranks `encoding`."""
    encoding = next((codec for mark, codec in _BOMS.items() if data.startswith(mark)), encoding)
    encoding = encoding or _encoding(name, data)
    try:
        text = data.decode("gb18030" if encoding.upper() == "GBK" else encoding)
    except LookupError:
        raise PsqrnnError(f"unknown dataset.encoding '{encoding}'; use a name like gbk or cp1251") from None
    except ValueError as error:
        row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise PsqrnnError(
            f"{name}, row {row}: not valid {encoding}; save the file as UTF-8, or set dataset.encoding=..."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text or re.match(r"(?i)\s*(<[!?]?(html|doctype|xml|table|meta)|%PDF|[\[{]\s*[\[{\"])", text):
        raise PsqrnnError(f"{name}: not a CSV, TSV, xlsx, xls or Parquet table; save it as one of these")
    return text, encoding


def _encoding(name: str, data: bytes) -> str:
    even, odd = data[:_SAMPLE:2].count(0), data[1:_SAMPLE:2].count(0)
    if max(even, odd) > max(len(data[:_SAMPLE]) / 10, 4 * min(even, odd)):
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    with suppress(UnicodeDecodeError):
        data.decode()
        return "UTF-8"
    words = b" ".join(m[0] for m in islice(re.finditer(rb"[A-Za-z]?[\x80-\xff]+[A-Za-z]?", data), 5000))
    loose = words.decode(errors="replace")
    if b"\x00" in data:
        return "latin-1"  # not text at all, which the caller reports
    if len(re.findall("[^\x00-\x7f\ufffd]", loose)) > 3 * loose.count("\ufffd"):
        return "UTF-8"  # with a damaged byte, whose row the caller names
    # A common Chinese character is two high bytes. An accented letter is one, next to plain letters.
    runs = re.findall(rb"[\x80-\xff]+", words)
    paired = sum(len(run) for run in runs if len(run) > 1)
    inside = sum(map(len, re.findall(rb"(?<=[A-Za-z])[\x80-\xff]{2}(?=[a-z])", words)))
    if paired - inside > 0.7 * sum(map(len, runs)):
        with suppress(UnicodeDecodeError):
            foreign = re.sub("[\x00-\x7f]", "", data.decode("gb18030"))[:_SAMPLE]
            if len(foreign.encode("gb2312", "ignore")) >= 1.5 * len(foreign):
                return "GBK"
    if max(map(len, runs)) <= 3:
        return "Windows-1252"
    raise PsqrnnError(
        f"{name}: the text is not UTF-8, UTF-16, GBK or Windows-1252; save the file as UTF-8, "
        "or name its encoding, as in dataset.encoding=cp1251"
    )


def split(name: str, text: str) -> tuple[list[list[str]], str]:
    """The rows of cleaned cells, and their separator."""
    if declared := re.match(r'"?sep=([,;|\t])"?(?=[\r\n])', text):
        separator, text = declared[1], text[declared.end() :]
    else:
        separator = max(SEPARATORS, key=lambda candidate: _fit(text[:_SAMPLE], candidate))
    if text.count(separator) + max(text.count("\n"), text.count("\r")) > limits.MAX_CELLS:
        raise PsqrnnError(f"{name}: more than {limits.MAX_CELLS:,} cells; keep only the part you need")
    rows: list[list[str]] = []
    try:
        for row in _reader(text, separator, strict=True):
            rows.append(clean_row(row))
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
            rows.append(clean_row(row))
    return rows, separator


def _reader(text: str, separator: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=strict
    )


def _fit(sample: str, separator: str) -> tuple[int, int]:
    """How well a separator does: the cells it sets free as numbers, then the rows it splits alike."""
    rows: list[list[str]] = []
    with suppress(csv.Error):
        if separator in sample:
            rows.extend(row for row in islice(_reader(sample, separator), 120) if len(row) > 1)
    cells = (clean(cell) for row in rows for cell in row[:40])
    freed = sum(bool(period(cell) or numeral(cell)) for cell in cells)
    return freed, max(Counter(map(len, rows)).values(), default=0)
