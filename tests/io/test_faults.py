"""Damaged, foreign and oversized files."""

import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from psqrnn.io.read import read_panel
from psqrnn.utils import limits

ROWS = [["region", "year", "kwh"], ["A", 2000, 1], ["A", 2001, 2]]


def zipped(name, content):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return data.getvalue()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no table found"),
        ("region,year,kwh\n", "no data under the header"),
        ("A,2000,1.5\nA,2001,2.5\n", "row 1: data without a header"),
        ("region,kwh\nA,1\nB,2\n", "dataset.time=..."),
        ("region,year,kwh\nA,2000,1\nA,2000,1\n", "A 2000 is repeated in rows 2, 3"),
        ("region,2000,2001,2001\nA,1,2,3\n", "A 2001 is repeated in the columns"),
        ("region,year,kwh,kwh\nA,2000,1,2\n", "2 columns are called 'kwh'"),
        ("region,year,kwh\nA,2000,1\nA,2002,1\n", "A has no kwh in 2001"),
        ("region,year,kwh\nA,2000,1\n,2001,2\n", "row 3, column 'region': the unit is empty"),
        ("region,year,kwh\nA,2000,1\nA,,2\n", "row 3, column 'year': the year is empty"),
        ("region,year,kwh\nA,2000,1\nA,2001,1,234\n", "row 3: 4 cells under a header of 3"),
        ("region,year,kwh\nA,2000,1\nA,2001,2\nA;2002;3\n", "row 4: all in one cell"),
        ('region,year,kwh\nA,2000,1\n"A,2001,2\nA,2002,3\n', "row 3: a quote is never closed"),
        ("region,year,kwh\nA,1018,1\nA,2017,1\nA,2018,2\n", "correct A 1018"),
        ("region,year,kwh\nA,2000,1\n\nregion,year,gdp\nA,2001,500\n", "row 4: a second table"),
        ("region,2000,2001\nA,1,2\nGDP\nregion,2002,2003\nC,5,6\n", "row 4: a second table"),
        ("<!DOCTYPE html><html>a,b</html>", "not a CSV"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a CSV"),
        (gzip.compress(b"a,b", mtime=0), "unpack it"),
        (zipped("table.csv", "a,b"), "zip archive of table.csv; unpack it"),
        (b"PK\x03\x04junk", "damaged"),
        (b"\xd0\xcf\x11\xe0junk", "damaged"),
        (b"PAR1junk", "damaged"),
        ("地区,年份,用电量\n北京,2000,1\n".encode() + b"\xff,2000,2\n", "row 3: not valid UTF-8"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_refusals_name_the_file_and_the_place(write, refusal, content, words):
    message = refusal(write(content))
    assert "data.csv" in message
    assert words in message


def test_sources_that_are_not_files(tmp_path, refusal):
    assert "no such file" in refusal(tmp_path / "absent.csv")
    assert "a folder" in refusal(tmp_path)
    assert "dataset.path" in refusal(None)
    assert "dataset.path" in refusal([])
    assert "empty" in refusal(pd.DataFrame())


def test_an_encoding_is_found_or_its_candidates_are_named(write, refusal):
    path = write("region,year,kwh\nТверь,2000,1\n", encoding="cp1251")
    assert read_panel(path).units == ("Тверь",)
    path = write("region,year,kwh\n울산,2000,1\n", encoding="cp949")
    assert "cp949 (울산)" in refusal(path)
    assert read_panel(path, encoding="cp949").units == ("울산",)


@pytest.mark.parametrize("unit", ["Québec", "Conceição", "Åland", "Münster – Süd"])
def test_accents_are_not_taken_for_chinese(write, unit):
    assert read_panel(write(f"region,year,kwh\n{unit},2000,1\n", encoding="cp1252")).units == (unit,)


def test_the_content_decides_the_format(write):
    workbook = write(ROWS, "real.xlsx").read_bytes()
    for path in (write(workbook, "book.csv"), write(write(ROWS).read_bytes(), "text.xls")):
        assert read_panel(path).y.tolist() == [[1, 2]]


def test_file_size_is_limited_packed_or_not(write, refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    assert "over 1 MB" in refusal(write("a,b\n" * 2**19))
    assert "unpacks to more than 1 MB" in refusal(write(zipped("xl/a.xml", " " * 2**21), "bomb.xlsx"))


def test_cells_are_limited_in_every_format(write, refusal, monkeypatch, tmp_path):
    frame = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    frame.to_parquet(tmp_path / "data.parquet")
    monkeypatch.setattr(limits, "MAX_CELLS", 5)
    for source in (
        write(ROWS),
        write(ROWS, "a.xlsx"),
        write(ROWS, "a.xls"),
        tmp_path / "data.parquet",
        frame,
    ):
        assert "more than 5 cells" in refusal(source)


def test_a_stray_far_cell_does_not_build_a_huge_sheet(tmp_path, refusal):
    book = openpyxl.Workbook()
    for row in ROWS:
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"
    book.save(tmp_path / "styled.xlsx")
    assert read_panel(tmp_path / "styled.xlsx").y.tolist() == [[1, 2]]
    book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    assert "delete stray cells" in refusal(tmp_path / "far.xlsx")
