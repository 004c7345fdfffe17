"""Single cells: numbers, years, names."""

import numpy as np
import pytest

from psqrnn.io.frames import parse_numbers, parse_years, read_table
from psqrnn.io.read import read_panel
from psqrnn.io.side_tables import SideTable
from psqrnn.utils.errors import PsqrnnError


def series(cells):
    return [["year", "kwh"], *([2000 + at, cell] for at, cell in enumerate(cells))]


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "12.5"], [1234, 12.5]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1.234", "1.234,5"], [1234, 1234.5]),
        (["0,123", "1,234"], [0.123, 1.234]),
        (["1.234", "2.345"], [1.234, 2.345]),
        (["1 234,5", "2\u202f345", "3'456"], [1234.5, 2345, 3456]),
        (["12,34,567.5", "1e3", "+.5"], [1234567.5, 1000, 0.5]),
        (["5.5 e", "6 bp", "7*", "8(r)", "9p"], [5.5, 6, 7, 8, 9]),
        (["−3.5", "'-2", "１２．５", "0"], [-3.5, -2, 12.5, 0]),
        (["3.5%", "4 %"], [3.5, 4]),
    ],
)
def test_numbers(write, cells, values):
    assert read_panel(write(series(cells))).y[0].tolist() == values


@pytest.mark.parametrize("mark", ["", "..", "...", ":", ": c", "--", "—", "NA", "n/a", "#N/A", "(D)", "NaN"])
def test_a_missing_mark_is_not_a_value(write, mark):
    panel = read_panel(write(series([mark, "2", "3", mark])))
    assert (panel.times.tolist(), panel.y.tolist()) == ([2001, 2002], [[2, 3]])


@pytest.mark.parametrize(
    "cell", ["abc", "12k", "5 M", "1.2.3", "1_0", "inf", "1e999", "<5", "12²", "(7)", "4%"]
)
def test_text_among_numbers_is_refused_with_its_place(write, refusal, cell):
    message = refusal(write(series(["1", "2", cell, "4"])))
    assert f"data.csv, row 4, column 'kwh': '{cell}'" in message


def test_more_missing_marks_can_be_named(write, refusal):
    path = write(series(["0.000", "secret", "-999", "4"]))
    assert "dataset.missing=[secret]" in refusal(path)
    assert read_panel(path, missing=[0, "secret", -999]).y.tolist() == [[4]]


@pytest.mark.parametrize(("cell", "separator", "point"), [("1,234", ",", 1234), ("1.234", ";", 1.234)])
def test_a_separator_that_could_be_either_is_refused(write, refusal, cell, separator, point):
    path = write(series([cell, "987"]), separator=separator)
    assert f"row 2, column 'kwh': '{cell}' could be" in refusal(path)
    read = {mark: read_panel(path, decimal=mark).y[0, 0] for mark in ("point", "comma")}
    assert read["point"] == point
    assert set(read.values()) == {1234, 1.234}


def test_another_column_settles_the_decimal_mark(write):
    panel = read_panel(write("year;kwh;gdp\n2000;1.234;5,5\n2001;2.345;6\n"), target="kwh")
    assert panel.y.tolist() == [[1234, 2345]]
    assert any("'1.234' as 1234" in note for note in panel.notes)


def test_a_decimal_point_that_nothing_proves_is_noted(write):
    assert any("'1.234' as 1.234" in note for note in read_panel(write(series(["1.234", "2.345"]))).notes)


def test_mixed_decimal_marks_are_refused(write, refusal):
    assert "row 3" in refusal(write(series(["1.5", "2,5", "3.5"])))


def test_a_workbooks_own_numbers_need_no_decimal_mark_and_prove_none(write, refusal):
    path = write(series([1.234, 2.5, "3,456"]), "mixed.xlsx")
    assert "'3,456' could be" in refusal(path)
    assert read_panel(path, decimal="comma").y.tolist() == [[1.234, 2.5, 3.456]]


@pytest.mark.parametrize(
    "form",
    [
        *("{}", "{}.0", "{}年", "FY{}", "FY {}", "{0} [YR{0}]", "{}*", "{}-12-31", "{}/1/1", "{}0630"),
        *("31/12/{}", "12/31/{}", "1.7.{}", "{}-01-01T00:00:00Z", "{}年12月31日", "31 Dec {}", "Jan 1, {}"),
    ],
)
def test_years_in_any_form_and_order(write, form):
    years, values = [form.format(year) for year in (2012, 2010, 2011)], [3, 1, 2]
    for rows in ([["when", "kwh"], *zip(years, values, strict=True)], [["name", *years], ["A", *values]]):
        panel = read_panel(write(rows))
        assert (panel.times.tolist(), panel.y.tolist()) == ([2010, 2011, 2012], [[1, 2, 3]])


def test_a_fiscal_year_counts_as_its_first(write):
    panel = read_panel(write("year,kwh\n2010-11,1\n2011-12,2\n2012/2013,3\n"))
    assert panel.times.tolist() == [2010, 2011, 2012]


@pytest.mark.parametrize("year", ["20188", "218", "2O18", "2018.5"])
def test_a_mistyped_year_is_refused(write, refusal, year):
    assert f"row 4, column 'year': '{year}' is not" in refusal(write(f"year,kwh\n2016,1\n2017,2\n{year},3\n"))
    assert f"'{year}' is not a year" in refusal(write(f"name,2015,2016,2017,{year}\nA,1,2,3,4\n"))


def test_names_stay_as_typed(write):
    units = ["NA", "01", "1", "None", "'=1+1", " a\u00a0 b\u200b"]
    panel = read_panel(write([["country", "year", "kwh"], *([unit, 2000, 5] for unit in units)]))
    assert panel.units == ("01", "1", "=1+1", "NA", "None", "a b")


def test_side_files_are_text_with_the_same_parsers(write):
    table = read_table(write("Plan\n\nUnit;Year;GDP\nNA;2030年;1,5\n'=1+1;FY2031;..\n01;soon;lots\n"))
    assert table["Unit"].tolist() == ["NA", "=1+1", "01"]
    assert SideTable("what_if", table).column(" gdp") == "GDP"
    assert parse_years(table[:2], "year").tolist() == [2030, 2031]
    np.testing.assert_array_equal(parse_numbers(table[:2], "gdp"), [1.5, np.nan])
    for parse, column in ((parse_years, "Year"), (parse_numbers, "GDP")):
        with pytest.raises(PsqrnnError, match=rf"data\.csv, row 6, column '{column}'"):
            parse(table[1:], column)


def test_a_side_file_may_be_all_text(write):
    table = read_table(write("Groups\nunit,group,\nA,North,\nB,South,moved\nC,South,\n"))
    assert table[["unit", "group"]].to_numpy().tolist() == [["A", "North"], ["B", "South"], ["C", "South"]]


def test_a_side_files_exact_column_name_wins(write):
    table = SideTable("what_if", write("unit,x1,x_1\nA,1,2\n"))
    assert [table.numbers(name)[0] for name in ("x1", "x_1")] == [1, 2]


def test_a_mark_that_only_numbers_of_four_digits_have_groups_thousands(write):
    values = list(range(950, 1200, 10))
    assert read_panel(write(series([f"{value:,}" for value in values]))).y[0].tolist() == values
