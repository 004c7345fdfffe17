"""Dates, workbooks, Stata files and frames as other programs save them."""

import pandas as pd
import pytest

from psqrnn.io.datasets import as_panel
from psqrnn.io.read import read_panel

MONTHS = pd.date_range("1999-01", "2001-12", freq="MS")
FRAME = pd.DataFrame({"region": ["A"] * 3 + ["B"] * 3, "year": [2019, 2020, 2021] * 2, "gwh": range(50, 56)})
Y = [[50, 51, 52], [53, 54, 55]]


@pytest.mark.parametrize("form", ["%b-%y", "%B %y", "%d-%b-%y", "%b '%y"])
@pytest.mark.parametrize("across", [False, True])
def test_months_with_a_year_of_two_digits(write, form, across):
    rows = [["Month", *MONTHS.strftime(form)], ["gwh", *(MONTHS.year - 1900)]]
    panel = read_panel(write(rows if across else list(zip(*rows, strict=True))), monthly="sum")
    assert (panel.times.tolist(), panel.y.tolist()) == ([1999, 2000, 2001], [[1188, 1200, 1212]])


def test_days_without_a_year_are_not_read_as_years(refusal):
    frame = pd.DataFrame({"date": pd.date_range("2021", periods=365).strftime("%b-%d"), "gwh": 5})
    assert "days without a year" in refusal(frame, monthly="sum")


@pytest.mark.parametrize("numbers", [FRAME["year"], FRAME["year"] * 100 + 1])
@pytest.mark.parametrize("name", ["date", "stamp"])
def test_numbers_that_became_nanoseconds_of_1970(refusal, write, numbers, name):
    frame = FRAME.drop(columns="year").assign(**{name: pd.to_datetime(numbers)})
    for source in (frame, frame.set_index(name), write(frame.to_csv(index=False))):
        assert "nanoseconds of 1970" in refusal(source)


def test_formulas_without_a_saved_result(write, refusal):
    rows = [["region", 2018, 2019, 2020, 2021], ["A", 5, 6, "=C2*1.1", "=D2*1.1"], ["B", 7, 8, "=C3", "=D3"]]
    book = write({"Data": rows, "Clean": [row[:3] for row in rows]}, "formulas.xlsx")
    notes = [note for note in read_panel(book, sheet="Data").notes if note.code == "formulas_without_values"]
    assert [(note.level, "D2, E2, D3, E3" in note) for note in notes] == [("warning", True)]
    assert "formulas_without_values" not in {note.code for note in read_panel(book, sheet="Clean").notes}
    assert "no saved result" in refusal(write([["year", "gwh"], [2020, "=1"], [2021, "=2"]], "all.xlsx"))


@pytest.mark.parametrize("version", [114, 117])
def test_stata_text_in_a_code_page(tmp_path, version):
    names = {old: new.encode("gbk").decode("latin-1") for old, new in {"A": "北京市", "B": "河北省"}.items()}
    FRAME.replace(names).to_stata(tmp_path / "a.dta", version=version, write_index=False)
    assert read_panel(tmp_path / "a.dta").units == ("北京市", "河北省")


def test_stata_value_labels(tmp_path, refusal):
    frame = FRAME.assign(
        region=[1, 1, 1, 2, 2, 2], reform=[0, 0, 1] * 2, kind=[1, 2, 1] * 2, gdp=[-9, 4, 5] * 2
    )
    labels = {
        "region": {1: "A", 2: "B"},
        "year": {2020: "base"},
        "reform": {0: "no", 1: "yes"},
        "kind": {1: "other", 2: "other"},
        "gdp": {-9: "refused"},
    }
    frame.to_stata(tmp_path / "a.dta", value_labels=labels, write_index=False)
    panel = read_panel(tmp_path / "a.dta", target="gwh", drivers="reform")
    assert (panel.units, panel.y.tolist(), panel.x[0, :, 0].tolist()) == (("A", "B"), Y, [0, 0, 1])
    assert "'refused' is not a number" in refusal(tmp_path / "a.dta", target="gwh", drivers="gdp")


def test_polars_frames_and_arrow_tables():
    polars, arrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    for source in (polars.from_pandas(FRAME), polars.from_pandas(FRAME).lazy(), arrow.table(FRAME)):
        assert read_panel(source).y.tolist() == read_panel([source]).y.tolist() == Y
        assert as_panel(source, like=read_panel(FRAME)).y.tolist() == Y


def test_a_column_named_in_brackets():
    assert read_panel(FRAME.rename(columns={"region": "[x]"}), unit=["x"]).units == ("A", "B")


def test_minguo_years():
    frame = FRAME.assign(year=FRAME["year"] - 1911).rename(columns={"year": "年度"})
    assert read_panel(frame).times.tolist() == [2019, 2020, 2021]


def test_serial_dates_beside_the_year():
    frame = pd.DataFrame({"year": MONTHS.year, "day": (MONTHS - pd.Timestamp("1899-12-30")).days, "gwh": 5})
    assert read_panel(frame, monthly="sum", target="gwh").y.tolist() == [[60, 60, 60]]


def test_an_unlabelled_column_of_growth_rates(write):
    rows = [["region", 2019, 2020, 2021, 2021], ["A", *Y[0], 0.02], ["B", *Y[1], 0.02]]
    assert read_panel(write(rows)).y.tolist() == Y


def test_a_file_with_the_next_year_continues_the_first(write):
    first = write([["region", 2019, 2020], ["A", 50, 51], ["B", 53, 54]], "sales.csv")
    rows = [["region", 2021], ["A", 52], ["B", 55]]
    panel = read_panel([first, write(rows, "sales_2021.csv")])
    assert (panel.y.tolist(), panel.drivers) == (Y, ())
    panel = read_panel([first, write(rows, "extra.csv")], drivers=[])
    assert "table_not_used" in {note.code for note in panel.notes if note.is_warning}
