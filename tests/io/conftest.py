import csv
import io

import openpyxl
import pytest
import xlwt

from psqrnn.io.read import read_panel
from psqrnn.utils.errors import PsqrnnError


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    """Write text, bytes, rows, or a dict of sheets to a file whose name gives the format."""
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="data.csv", encoding="utf-8", separator=","):
        path = folder / name
        if path.suffix in (".xlsx", ".xls") and not isinstance(content, bytes):
            _workbook(content if isinstance(content, dict) else {"Sheet1": content}, path)
            return path
        if isinstance(content, list):
            text = io.StringIO()
            csv.writer(text, delimiter=separator).writerows(content)
            content = text.getvalue()
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


def _workbook(sheets, path):
    modern = path.suffix == ".xlsx"
    book = openpyxl.Workbook(write_only=True) if modern else xlwt.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title) if modern else book.add_sheet(title)
        for at, row in enumerate(rows):
            if modern:
                sheet.append(row)
            else:
                for column, cell in enumerate(row):
                    sheet.write(at, column, cell)
    book.save(path)


@pytest.fixture(scope="session")
def refusal():
    """The message with which `read_panel` refuses, checked to be one line."""

    def refusal(source, **settings):
        with pytest.raises(PsqrnnError) as caught:
            read_panel(source, **settings)
        assert len(str(caught.value).splitlines()) == 1
        return str(caught.value)

    return refusal


@pytest.fixture(scope="session")
def known():
    """A panel's known targets, as {(unit, year): value}."""
    return lambda panel: panel.to_frame()[panel.target].dropna().to_dict()
