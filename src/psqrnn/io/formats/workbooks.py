"""Read a workbook's sheets as rows of text, after checking their size."""

import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

from psqrnn.io.parsing.periods import likely_period
from psqrnn.io.parsing.text import Exact, as_text
from psqrnn.utils import limits
from psqrnn.utils.errors import PsqrnnError, listing

_TIMEOUT_SECONDS = 300
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br=["\']([A-Z]{1,7})(\d{1,10})["\'][^<>]*(?<!/)>')
# A cell with a formula whose result is not text, and that result.
_FORMULA_CELL = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f\b[^>]*(?:/>|>[^<]*</f>)(?:<v>([^<]*)</v>|<v ?/>)?</c>'
)
_DAMAGED = "the workbook is damaged or has a password; open it and save it again as xlsx or CSV"


class Sheet(NamedTuple):
    name: str
    visible: bool
    rows: list[list[str]]
    uncalculated: tuple[str, ...] = ()  # the cells, such as K5, whose formula has no saved result


def read_sheets(name: str, path: Path, zipped: bool, wanted: list[str]) -> list[Sheet]:
    uncalculated = _check_archive(name, path) if zipped else {}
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
    return [
        Sheet(
            as_text(sheet["name"]),
            sheet["visible"],
            _unmerged_rows(sheet),
            uncalculated.get(sheet["name"], ()),
        )
        for sheet in sheets
    ]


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


def _check_archive(name: str, path: Path) -> dict[str, tuple[str, ...]]:
    """Reject a workbook that is too large, and return each sheet's formulas that have no saved result."""
    found = {}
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
                        size, formulas = _scan_sheet(xml)
                    if size > limits.MAX_CELLS:
                        raise _too_large(name)
                    if formulas:
                        found[_sheet_title(archive, entry)] = formulas
    except PsqrnnError:
        raise
    except Exception:  # zipfile passes on the errors of every decompressor
        raise PsqrnnError(f"{name}: {_DAMAGED}") from None
    return found


def _sheet_title(archive: zipfile.ZipFile, entry: str) -> str:
    """Return the name of the sheet that an entry of the archive holds."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    ids = {link.get("Id") for link in links if link.get("Target", "").endswith(entry.removeprefix("xl/"))}
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    return next((sheet.attrib["name"] for sheet in sheets if ids & set(sheet.attrib.values())), "")


def _scan_sheet(xml: IO[bytes]) -> tuple[int, tuple[str, ...]]:
    """Return a sheet's size in cells, up to the farthest filled one, and the formulas without a result.

    Some libraries save 0 as the result of every formula, so a sheet with no other result is uncalculated too.
    """
    height, width, tail, results = 0, 0, b"", dict[bytes, bytes]()
    while chunk := xml.read(2**20):
        cells = _FILLED_CELL.findall(tail + chunk)
        height = max([height, *(int(row) for _, row in cells)])
        for letters in {column for column, _ in cells}:
            width = max(width, sum((code - 64) * 26**at for at, code in enumerate(reversed(letters))))
        if b"<f" in chunk:
            results |= dict(_FORMULA_CELL.findall(tail + chunk))
        tail = chunk[-200:]
    unknown = (b"", b"0") if set(results.values()) <= {b"", b"0"} and len(results) > 1 else (b"",)
    return height * width, tuple(cell.decode() for cell, result in results.items() if result in unknown)
