"""Tables shaped as agencies publish them. All values are made up."""

import openpyxl
import pytest

from psqrnn.io.read import read_panel


def test_years_backwards_under_titles_in_gbk(write, known):
    text = (
        "数据库：分省年度数据\n指标：用电量(亿千瓦时)\n时间：最近3年\n地区,2012年,2011年,2010年\n"
        '甲省,,12.5,11\n乙省,23,22,21\n"注：口径有变,见说明"\n数据来源：某局\n'
    )
    panel = read_panel(write(text, encoding="gbk"))
    assert (panel.target, panel.units) == ("用电量(亿千瓦时)", ("乙省", "甲省"))
    assert known(panel)["甲省", 2011] == 12.5
    assert len(known(panel)) == 5
    assert any("GBK" in note for note in panel.notes)


def test_units_across_are_not_guessed(write, refusal):
    path = write('"时间","甲省","乙省"\n"2003年","52 ","22 "\n"2004年","62 ","26 "\n')
    assert "dataset.layout=units_across" in refusal(path)
    panel = read_panel(path, layout="units_across", target="GDP")
    assert (panel.target, panel.units, panel.y.tolist()) == ("GDP", ("乙省", "甲省"), [[22, 26], [52, 62]])


def test_indicators_down_one_series(write, refusal):
    rows = [
        ["数据库：年度数据"],
        ["指标", "2012年", "2011年", "2010年"],
        ["煤(万吨)", 9, 8, 7],
        ["电(亿度)", "", 5, 4],
    ]
    path = write(rows, "national.xls")
    assert "煤(万吨), 电(亿度)" in refusal(path)
    panel = read_panel(path, target="电（亿度）", drivers="煤(万吨)")
    assert (panel.units, panel.end, panel.x[0, :, 0].tolist()) == (("电(亿度)",), 2011, [7, 8, 9])


def world_bank(indicator, code, rows):
    head = '\ufeff"Data Source","Some Indicators",\n\n"Last Updated Date","2020-01-02",\n\n'
    head += '"Country Name","Country Code","Indicator Name","Indicator Code","2000","2001","2002",\n'
    return head + "".join(f'"{name}","{iso}","{indicator}","{code}",{cells},\n' for name, iso, cells in rows)


def test_countries_among_aggregates_joined_with_a_second_download(write, refusal):
    rows = [("Korea, Rep.", "KOR", "1,2,3"), ("Chad", "TCD", ",5,6"), ("Fiji", "FJI", ",,")]
    rows += [("World", "WLD", "7,8,9"), ("South Africa", "ZAF", "2,2,2"), ("High income", "HIC", "4,4,4")]
    paths = [write(world_bank(name, name[0], rows), f"{name}.csv") for name in ("Power", "Income")]
    assert any("dataset.exclude=[aggregates]" in note for note in read_panel(paths).notes)
    panel = read_panel(paths, exclude="aggregates")
    assert (panel.target, panel.drivers) == ("Power", ("Income",))
    assert panel.units == ("Chad", "Korea, Rep.", "South Africa")
    assert any("lack of any Power: Fiji" in note for note in panel.notes)
    assert read_panel(paths[0], unit="country code", exclude="aggregates").units == ("KOR", "TCD", "ZAF")
    assert "unknown column 'Income'" in refusal(paths[0], target="Income")


def test_packed_keys_flags_and_zeros(write, refusal, known):
    path = write(
        "freq,fuel,unit,geo\\TIME_PERIOD\t2010 \t2011 \t2012 \n"
        "A,EL,GWH,AA\t0.000 \t1.500 e\t2.250 \nA,EL,GWH,BB\t: \t3.125 \t4.000 p\n"
        "A,EL,TJ,AA\t5 \t6 \t7 \nA,GAS,TJ,AA\t8 \t9 \t9 \n",
        "data.tsv",
    )
    assert "'dataset.where=[fuel=EL,unit=GWH]'" in refusal(path)
    assert "'dataset.where=[fuel=EL,unit=GWH]'" in refusal(path, where="fuel=EL")
    assert any("AA from 2011" in note for note in read_panel(path, where="unit=GWH").notes)
    panel = read_panel(path, where=["fuel=EL", "Unit = gwh"], missing=0)
    assert known(panel) == {("AA", 2011): 1.5, ("AA", 2012): 2.25, ("BB", 2011): 3.125, ("BB", 2012): 4}


def test_categories_are_never_summed_or_picked(write, refusal):
    rows = [["Sales by state"], ["Year", "State", "Category", "Other", "Total"]]
    for kind, scale in (("All", 10), ("Retail", 7)):
        for year in (2001, 2000):
            rows += [[year, state, kind, "NA", n * scale] for state, n in (("AA", 1), ("BB", 2), ("ZZ", 3))]
    path = write(rows, "sales.xlsx")
    message = refusal(path)
    assert "AA 2001 is repeated in rows 3, 9, which differ in 'Category' (All, Retail)" in message
    panel = read_panel(path, where="Category=All")
    assert panel.y[:, 0].tolist() == [10, 20, 30]
    assert (panel.notes[-1].code, "ZZ" in panel.notes[-1].fix) == ("possible_aggregate", True)
    assert "did you mean 'Retail'" in refusal(path, where="Category=Retial")
    assert read_panel(path, where=["Category=All", "State=AA", "State=BB"]).units == ("AA", "BB")


def test_sheets(write, refusal):
    def sheet(value):
        return [["A title"], [], ["State", 2000, 2001], ["AA", value, value + 1]]

    contents = [["Contents"], ["Sheet", "About"], ["Use", "Energy"]]
    assert read_panel(write({"Contents": contents, "Use": sheet(1)}, "one.xlsx")).target == "Use"
    path = write({"Contents": contents, "Total use": sheet(1), "2018": sheet(5)}, "two.xlsx")
    assert "Total use, 2018; choose one, as in 'dataset.sheet=Total use'" in refusal(path)
    assert "did you mean 'Total use'" in refusal(path, sheet="Total us")
    panel = read_panel(path, sheet=["total use", 2018])
    assert (panel.y.tolist(), panel.drivers, panel.x.tolist()) == ([[1, 2]], ("2018",), [[[5], [6]]])


def test_lines_per_state_with_a_footer(write, known):
    path = write(
        "GeoFIPS,GeoName,Region,LineCode,Description,Unit,2000,2001\n"
        ' "01000","Aland",5,1,"Spending ","Dollars",1.5,2.5\n'
        ' "01000","Aland",5,2," Goods ","Dollars",(NA),1\n'
        '"Note: See the file."\nSource: a bureau, 2024\n'
    )
    panel = read_panel(path, where="LineCode=1", unit="GeoFIPS")
    assert (panel.target, known(panel)) == ("Spending", {("01000", 2000): 1.5, ("01000", 2001): 2.5})
    assert known(read_panel(path, target="Goods")) == {("Aland", 2001): 1}


def test_stacked_sections(write, refusal):
    path = write("Table 1\nYear,Homes,Total\nAll,,\n2000,1,5\n2001,2,6\nRetail,,\n2000,1,3\n2001,1,4\n")
    assert "2000 is repeated in rows 4, 7, which differ in 'section' (All, Retail)" in refusal(path)
    assert read_panel(path, target="Total", where="section=Retail").y.tolist() == [[3, 4]]


MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


@pytest.mark.parametrize(
    "form",
    ["{name} {y}", "{y}-{m:02}", "{y}M{m:02}", "{y}年{m}月", "01/{m:02}/{y}", "{m}/1/{y}", "{y}{m:02}"],
)
def test_months_are_summed_only_on_request_and_only_whole_years(write, refusal, known, form):
    stamps = [form.format(y=y, m=m, name=MONTHS[m - 1]) for y in (2010, 2011, 2012) for m in range(1, 13)][
        :-2
    ]
    values = ["--", *range(1, len(stamps))]
    wide = [["description", *stamps], ["kwh", *values]]
    for rows in (wide, [["date", "kwh"], *zip(stamps, values, strict=True)]):
        assert "dataset.monthly=sum" in refusal(write(rows))
        panel = read_panel(write(rows), monthly="sum")
        assert known(panel) == {("kwh", 2011): sum(range(12, 24))}
        assert any("left out (2010, 2012)" in note for note in panel.notes)


def test_quarters_and_a_column_of_months(write, refusal):
    quarters = write([["time", "kwh"], *([f"2010Q{q}", q] for q in range(1, 5))], "quarters.csv")
    months = write([["year", "month", "kwh"], *([2010, name, 2] for name in MONTHS)], "months.csv")
    for path, total in ((quarters, 10), (months, 24)):
        assert "monthly or quarterly" in refusal(path)
        assert read_panel(path, monthly="sum").y.tolist() == [[total]]
    assert "all 12 months" in refusal(write("date,kwh\n2010-01,1\n2010-02,1\n"), monthly="sum")


def test_one_column_of_values_with_indicators(write):
    rows = [[unit, name, 2000, n] for unit in "AB" for n, name in enumerate(("kwh", "gdp"), ord(unit))]
    panel = read_panel(write([["who", "what", "year", "value"], *rows]), target="kwh", drivers="gdp")
    assert (panel.y.tolist(), panel.x.tolist()) == ([[65], [66]], [[[66]], [[67]]])


def test_rows_that_are_not_data_are_skipped_and_noted(write, known):
    text = (
        "Updated,2024\nregion,year,kwh\n,,GWh\nA,2000,1\n,,\n"
        "region,year,kwh\nA,2001,2\nTotal,,3\nSee a, b, c\n"
    )
    panel = read_panel(write(text))
    assert known(panel) == {("A", 2000): 1, ("A", 2001): 2}
    assert any(note.code == "rows_skipped" and "rows 8, 9" in note for note in panel.notes)


def test_values_that_look_like_years_are_not_a_header(write):
    panel = read_panel(write("who,t,a,b\n#1,2000,1999,2001\n#1,2001,5,6\n"), unit="who", time="t", target="a")
    assert (panel.units, panel.y.tolist()) == (("#1",), [[1999, 5]])


def test_units_that_share_no_year_are_not_joined_silently(write):
    panel = read_panel(write("who,year,kwh\nA,2000,1\nA,2001,2\nB,2002,30\n"))
    assert any(note.code == "read_as_one_series" and "dataset.unit=who" in note for note in panel.notes)


def test_a_merged_name_stands_in_each_row(tmp_path, known):
    book = openpyxl.Workbook()
    for row in (["region", "year", "kwh"], ["A", 2000, 1], [None, 2001, 2], [None, 2002]):
        book.active.append(row)
    book.active.merge_cells("A2:A4")
    book.active.merge_cells("C3:C4")
    book.save(tmp_path / "merged.xlsx")
    assert known(read_panel(tmp_path / "merged.xlsx")) == {("A", 2000): 1, ("A", 2001): 2}


@pytest.mark.parametrize(
    "marked",
    [
        "2023 [note 1]",
        "2023 (Provisional)",
        "2023 est.",
        "2023-24 (P)",
        "2023-24*",
        "2023년",
        "2023 1)",
        "2023年(速報)",
    ],
)
def test_a_year_with_a_marker_is_a_year(write, marked):
    for rows in ([["region", 2021, 2022, marked], ["A", 1, 2, 3]], [["year", "kwh"], [2022, 2], [marked, 3]]):
        panel = read_panel(write(rows))
        assert (panel.end, panel.y[0, -1]) == (2023, 3)


@pytest.mark.parametrize(
    "heading",
    ["2023 YTD", "2023 (Jan-Jun)", "2023 H1", "2023H1", "2023年1-6月", "2023 growth", "2023 (9 months)"],
)
def test_a_part_of_a_year_is_skipped_by_name(write, heading):
    panel = read_panel(write([["region", 2020, 2021, 2022, heading], ["A", 10, 11, 12, 6]]))
    assert panel.end == 2022
    assert f"'{heading}'" in " ".join(panel.notes)


def test_a_column_for_each_month(write, refusal):
    path = write([["state", "year", *MONTHS], ["A", 2000, *range(12)], ["A", 2001, 5, *[""] * 11]])
    assert "dataset.monthly=sum" in refusal(path)
    assert read_panel(path, monthly="sum").y.tolist() == [[66]]
    assert "part_of_each_year" in [note.code for note in read_panel(path, target="Jan").notes]


def test_a_yearly_row_of_an_unfinished_year_is_no_year(write):
    rows = [[2000, month, 1] for month in range(1, 13)] + [
        [2000, "Total", 12],
        [2001, 1, 1],
        [2001, "Total", 1],
    ]
    assert read_panel(write([["year", "month", "kwh"], *rows])).y.tolist() == [[12]]


def test_days_are_not_advised_to_be_picked(write, refusal):
    rows = [[f"2000-{month:02}-{day:02}", 1] for month in range(1, 13) for day in (1, 8, 15)]
    assert "days or weeks" in refusal(write([["date", "kwh"], *rows]), monthly="sum")


def test_a_file_for_each_year(write, known):
    paths = [write(f"region,gwh {year}\nA,{year - 2000}\nB,7\n", f"use_{year}.csv") for year in (2001, 2002)]
    assert known(read_panel(paths)) == {("A", 2001): 1, ("A", 2002): 2, ("B", 2001): 7, ("B", 2002): 7}


def test_headings_of_a_variable_and_a_year(write):
    path = write("region,gwh2000,gdp2000,gwh2001,gdp2001,gwh2002,gdp2002\nA,1,4,2,5,3,6\n")
    assert read_panel(path, target="gwh", drivers="gdp").to_frame().to_numpy().tolist() == [
        [1, 4],
        [2, 5],
        [3, 6],
    ]


def test_a_pivot_table_with_two_keys(write, known):
    text = (
        "region,sector,year,gwh\nA,homes,2000,1\n,,2001,2\n,works,2000,3\n,,2001,4\nA Total,,,10\n"
        "B,homes,2000,5\n,,2001,6\nB Total,,,11\nGrand Total,,,21\n"
    )
    assert known(read_panel(write(text), sum_over="sector")) == {
        ("A", 2000): 4,
        ("A", 2001): 6,
        ("B", 2000): 5,
        ("B", 2001): 6,
    }


def test_a_driver_by_one_key_serves_each_of_its_units(write):
    use = write("region,sector,year,gwh\nA,x,2000,1\nA,y,2000,2\nB,x,2000,3\n", "use.csv")
    gdp = write("region,year,gdp\nA,2000,10\nB,2000,20\n", "gdp.csv")
    assert read_panel([use, gdp], unit=["region", "sector"]).x.ravel().tolist() == [10, 10, 20]


def test_units_that_gave_way_to_others_are_named(write):
    path = write("region,2000,2001,2002,2003\nA,50,51,52,53\nB,10,11,12,\nC,20,21,22,\nBC,,,,35\n")
    note = read_panel(path).notes[-1]
    assert note.code == "units_replaced" and all(fact in note for fact in ("B, C", "2002", "BC"))


@pytest.mark.parametrize(("last", "warned"), [(0.25, True), (0.75, True), (0.9, True), (0.98, False)])
def test_an_unfinished_last_year_is_warned_of(write, last, warned):
    rows = [
        [unit, *(size * 1.02**at for at in range(6)), size * 1.02**6 * last]
        for unit, size in zip("ABC", (5, 70, 900), strict=True)
    ]
    notes = read_panel(write([["region", *range(2000, 2007)], *rows])).notes
    assert any("dataset.end=2005" in note for note in notes) == warned


def test_a_compact_pivot_table(write, known):
    path = write("Row Labels,gwh\nA,6\n2000,1\n2001,2\n2002,3\nB,9\n2000,2\n2001,3\n2002,4\nGrand Total,15\n")
    assert read_panel(path, unit="section").y.tolist() == [[1, 2, 3], [2, 3, 4]]


@pytest.mark.parametrize(
    "parts", [range(1, 5), ["I", "II", "III", "IV"], [f"kuu{letter}" for letter in "abcdefghijkl"]]
)
def test_unknown_parts_of_a_year_are_advised_to_be_summed(write, refusal, parts):
    rows = [[unit, year, part, 1.5] for unit in "AB" for year in range(2000, 2004) for part in parts]
    path = write([["region", "year", "osa", "gwh"], *rows[:-1]])
    assert "add them up with 'dataset.sum_over=[osa]'" in refusal(path, target="gwh")
    path = write([["region", "year", "osa", "gwh"], *(row for row in rows if row[1:3] != [2003, parts[-1]])])
    assert "2003 may be unfinished" in " ".join(read_panel(path, sum_over="osa").notes)


def test_twelve_numbered_units_are_no_months(write, refusal):
    rows = [[unit, year, unit + 0.5] for unit in range(1, 13) for year in (2000, 2001)]
    assert "dataset.unit=district" in refusal(write([["district", "year", "gwh"], *rows]), target="gwh")
