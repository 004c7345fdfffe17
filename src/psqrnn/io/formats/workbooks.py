"""Read a workbook's sheets as rows of text, after checking their size."""

import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

from psqrnn.io.parsing.periods import likely_period
from psqrnn.io.parsing.text import Exact, as_text
from psqrnn.utils import limits
from psqrnn.utils.errors import PsqrnnError, listing

_TIMEOUT_SECONDS = 300
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br=["\']([A-Z]{1,7})(\d{1,10})["\'][^<>]*(?<!/)>')
_DAMAGED = "the workbook is damaged or has a password; open it and save it again as xlsx or CSV"


class Sheet(NamedTuple):
    name: str
    visible: bool
    rows: list[list[str]]


def read_sheets(name: str, path: Path, zipped: bool, wanted: list[str]) -> list[Sheet]:
    if zipped:
        _check_archive(name, path)
    script = Path(__file__).with_name("workbook_process.py")
    command = [sys.executable, "-P", str(script), str(path), str(limits.MAX_CELLS), json.dumps(wanted)]
    try:
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise PsqrnnError(
            f"{name}: not read within {_TIMEOUT_SECONDS} s; save the sheet you need as CSV"
        ) from None
    if b"ModuleNotFoundError" in done.stderr:
        raise PsqrnnError(f"{name}: workbooks need python-calamine; run pip install python-calamine")
    if done.returncode:
        raise PsqrnnError(f"{name}: {_DAMAGED}")
    sheets = json.loads(done.stdout)
    if any(sheet["rows"] is None for sheet in sheets):
        raise _too_large(name)
    return [Sheet(as_text(sheet["name"]), sheet["visible"], _unmerged_rows(sheet)) for sheet in sheets]


def _unmerged_rows(sheet: dict[str, Any]) -> list[list[str]]:
    """Return a sheet's rows, with each vertically merged name or year repeated. Values are not repeated."""
    rows = [list(map(as_text, row)) for row in sheet["rows"]]
    for (top, left), (bottom, right) in sheet["merged"]:
        if left == right and top < len(rows) and left < len(rows[top]):
            cell = rows[top][left]
            if not isinstance(cell, Exact) or likely_period(cell):
                for row in rows[top + 1 : bottom + 1]:
                    row[left] = cell
    return rows


def _too_large(name: str) -> PsqrnnError:
    return PsqrnnError(
        f"{name}: the sheets span more than {limits.MAX_CELLS:,} cells; delete stray cells far from "
        "the table, or save the sheet you need as CSV"
    )


def _check_archive(name: str, path: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.namelist()
            if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_FILE_BYTES:
                raise PsqrnnError(
                    f"{name}: unpacks to more than {limits.MAX_FILE_BYTES // 2**20} MB; "
                    "save the sheet you need as CSV"
                )
            if not any(entry.startswith("xl/") or entry == "content.xml" for entry in entries):
                inside = listing(map(as_text, entries), 3)
                raise PsqrnnError(f"{name}: a zip archive of {inside}; unpack it and name the table inside")
            for entry in entries:
                if re.fullmatch(r"xl/worksheets/[^/]+\.xml", entry):
                    with archive.open(entry) as xml:
                        if _count_cells(xml) > limits.MAX_CELLS:
                            raise _too_large(name)
    except PsqrnnError:
        raise
    except Exception:  # zipfile passes on the errors of every decompressor
        raise PsqrnnError(f"{name}: {_DAMAGED}") from None


def _count_cells(xml: IO[bytes]) -> int:
    """Rows times columns up to the farthest filled cell, all of which calamine would allocate."""
    height, width, tail = 0, 0, b""
    while chunk := xml.read(2**20):
        cells = _FILLED_CELL.findall(tail + chunk)
        height = max([height, *(int(row) for _, row in cells)])
        for letters in {column for column, _ in cells}:
            width = max(width, sum((code - 64) * 26**at for at, code in enumerate(reversed(letters))))
        tail = chunk[-200:]
    return height * width
