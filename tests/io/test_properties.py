"""A random panel reads back the same from every form; a mutated file gives a panel or our own error."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psqrnn.io.read import read_panel
from psqrnn.utils.errors import PsqrnnError

UNITS = ["NA", "01", "1", "North East", "Korea, Rep.", 'The "Cape"', "a;b", "None"]
FOREIGN = {"gbk": ["北京市", "内蒙古"], "cp1252": ["Québec", "São Paulo"]}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "gbk", "cp1252"]


def quick(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


@st.composite
def panels(draw, names):
    """{(unit, year): value}, each unit with its own run of years."""
    cells = {}
    for unit in draw(st.lists(st.sampled_from(names), min_size=1, max_size=4, unique=True)):
        first = draw(st.integers(1998, 2001))
        cents = draw(st.lists(st.integers(-(10**6), 10**10), min_size=3, max_size=5))
        cents[0] = cents[0] or 1  # zeros at the start are the years before a unit existed
        cells |= {(unit, first + at): cent / 100 for at, cent in enumerate(cents)}
    return cells


def lay_out(draw, cells, layout, number, year, blank):
    units = draw(st.permutations(sorted({unit for unit, _ in cells})))
    years = draw(st.permutations(sorted({year for _, year in cells})))
    text = {(u, y): number(cells[u, y]) if (u, y) in cells else blank for u in units for y in years}
    if layout == "long":
        return [[" Region", "YEAR ", "kwh"], *([u, year(y), cell] for (u, y), cell in text.items())]
    if layout == "years_across":
        return [["region", *map(year, years)], *([u, *(text[u, y] for y in years)] for u in units)]
    return [["year", *units], *([year(y), *(text[u, y] for u in units)] for y in years)]


@pytest.mark.parametrize("layout", ["long", "years_across", "units_across"])
@pytest.mark.parametrize(("suffix", "examples"), [("csv", 50), ("xlsx", 4), ("xls", 4), ("parquet", 6)])
def test_every_form_reads_back_the_same(write, known, layout, suffix, examples):
    @quick(examples)
    @given(st.data())
    def check(data):
        def pick(*options):
            return data.draw(st.sampled_from(options))

        encoding = pick(*ENCODINGS)
        cells = data.draw(panels(UNITS + FOREIGN.get(encoding, ["北京市", "Québec"])))
        marks = str.maketrans(pick({",": ""}, {}, {",": " "}, {",": "", ".": ","}, {",": ".", ".": ","}))
        flag = pick("", " e", " ")
        number = float if suffix != "csv" else lambda value: f"{value:,.2f}".translate(marks) + flag
        forms = ["{}", "{}.0", "FY{}", "{}-12-31", *["{}年"] * (encoding != "cp1252")]
        blank = None if suffix == "parquet" else pick("", "..", ":", "--")
        rows = lay_out(data.draw, cells, layout, number, pick(*forms).format, blank)
        if suffix == "parquet":
            path = write(pd.DataFrame(rows[1:], columns=rows[0]).to_parquet(), "data.parquet")
        else:
            above = pick([], [["Use, by region"], []], [["Source", "An office"], ["Updated", "2024-05-06"]])
            rows = [*above, *rows[:2], *pick([], [[]]), *rows[2:], *pick([], [[], ["Note: made up, 2024"]])]
            path = write(rows, f"data.{suffix}", encoding, pick(",", ";", "\t"))
        assert known(read_panel(path, layout=layout if layout == "units_across" else "auto")) == cells

    check()


LONG = [
    ["region", "year", "kwh", "gdp"],
    *([u, y, y / 8, 3] for u in ("北京", "B") for y in (2000, 2001, 2002)),
]
WIDE = [
    ["Title"],
    ["指标", "a,geo\\TIME", "2000年", "2001年"],
    ["kwh", "x,A", "1,5", ":"],
    ["gdp", "x,A", 3, 4],
]
PIECES = [bytes([byte]) for byte in b'\x00\xff\n\r,;\t"-.09e '] + [
    b"",
    b"20188",
    b"year",
    b"2001-03",
    b"1e999",
]


@pytest.mark.parametrize(
    ("name", "rows", "examples"),
    [
        ("a.csv", LONG, 200),
        ("b.csv", WIDE, 200),
        ("a.xlsx", LONG, 10),
        ("a.xls", LONG, 15),
        ("a.parquet", LONG, 40),
    ],
)
def test_a_mutated_file_gives_a_panel_or_our_own_error(write, name, rows, examples):
    parquet = name.endswith("parquet")
    whole = (
        pd.DataFrame(rows[1:], columns=rows[0]).to_parquet() if parquet else write(rows, name).read_bytes()
    )
    edit = st.tuples(st.integers(0, len(whole)), st.sampled_from(PIECES), st.sampled_from([None, None, 0, 9]))

    @quick(examples)
    @given(st.lists(edit, min_size=1, max_size=4), st.sampled_from([None, "kwh"]))
    def check(edits, target):
        data = bytearray(whole)
        for at, piece, replaced in edits:
            data[at : at + (len(piece) if replaced is None else replaced)] = piece
        try:
            panel = read_panel(write(bytes(data), name), target=target)
        except PsqrnnError as error:
            assert name in str(error)
            assert len(str(error).splitlines()) == 1
        else:
            assert panel.observed.any(axis=1).all()
            assert np.isfinite(panel.y[panel.observed]).all()

    check()
