"""Years, months, quarters and code pages as publishers in many countries write them."""

import numpy as np
import pandas as pd
import pytest

from psqrnn.io.read import read_panel

YEARS = [2018, 2019, 2020]
Y = np.array([[10.0, 11, 13], [25, 24, 27]])
PARTS = {
    "Ay": "Ocak,Şubat,Mart,Nisan,Mayıs,Haziran,Temmuz,Ağustos,Eylül,Ekim,Kasım,Aralık",
    "Miesiąc": "styczeń,luty,marzec,kwiecień,maj,czerwiec,lipiec,sierpień,wrzesień,październik,listopad,"
    "grudzień",
    "месяц": "янв.,февр.,март,апр.,май,июнь,июль,авг.,сент.,окт.,нояб.,дек.",
    "kk": "tammi,helmi,maalis,huhti,touko,kesä,heinä,elo,syys,loka,marras,joulu",
    "mc": "I,II,III,IV,V,VI,VII,VIII,IX,X,XI,XII",
    "Kwartał": "I,II,III,IV",
    "trimestre": "1º trimestre,2º trimestre,3º trimestre,4º trimestre",
    "kv": "K1,K2,K3,K4",
    "neljännes": "1,2,3,4",
    "span": "Jan-Mar,Apr-Jun,Jul-Sep,Oct-Dec",
}


def long(years=YEARS, units="AB", heading="year"):
    rows = [
        [unit, *cell] for unit, row in zip(units, Y, strict=True) for cell in zip(years, row, strict=True)
    ]
    return [["region", heading, "gwh"], *rows]


def wide(years):
    return [["region", *years], *([unit, *row] for unit, row in zip("AB", Y, strict=True))]


@pytest.mark.parametrize("form", [long, wide])
@pytest.mark.parametrize(
    "last",
    [
        "2020/p",
        "2020 ²⁾",
        "2020 1/",
        "20201)",
        "2020 г.2)",
        "Año 2020",
        "令和2年度",
        "民國109年",
        "2020 (12 months)",
        "2020 (note 2 applies)",
    ],
)
def test_a_marked_year_is_a_year(write, form, last):
    panel = read_panel(write(form([2018, 2019, last])))
    assert (list(panel.times), panel.y.tolist()) == (YEARS, Y.tolist())


@pytest.mark.parametrize("form", [long, wide])
@pytest.mark.parametrize("last", ["2020 (9 meses)", "2020 YTD", "2020 Jan-Jun", "2020 (I-IX)", "2020 H1"])
def test_part_of_the_last_year_is_skipped_by_name(write, form, last):
    panel = read_panel(write(form([2018, 2019, last])))
    assert panel.y.tolist() == Y[:, :2].tolist()
    assert any(last in note and note.code in ("partial_year", "columns_skipped") for note in panel.notes)


@pytest.mark.parametrize("years", [[2020], [2019, 2020]])
def test_a_part_named_under_its_year_is_skipped(write, years):
    rows = [["region", 2017, 2018, 2019, *years], ["", "", "", "", *["Ocak-Eylül"] * len(years)]]
    rows += [[unit, *row, *[0.95 * row[-1]] * len(years)] for unit, row in zip("AB", Y, strict=True)]
    assert read_panel(write(rows)).y.tolist() == Y.tolist()


@pytest.mark.parametrize("words", ["Jan-Dec", "Spring Valley region"])
def test_other_words_under_a_year_skip_nothing(write, words):
    header, *rows = wide(YEARS)
    assert read_panel(write([header, ["", "", "", words], *rows])).y.tolist() == Y.tolist()


def test_a_sheet_for_part_of_a_year_is_skipped(write):
    titles = ["2018", "2019", "2020 Jan-Nov"]
    sheets = {title: [["region", "gwh"], ["A", a], ["B", b]] for title, a, b in zip(titles, *Y, strict=True)}
    assert read_panel(write(sheets, "a.xlsx")).y.tolist() == Y[:, :2].tolist()


def test_a_share_beside_each_year_is_skipped(write):
    rows = [
        [*row, *(f"{cell} pay" if not at else 1 for cell in row[1:])] for at, row in enumerate(wide(YEARS))
    ]
    assert read_panel(write(rows)).y.tolist() == Y.tolist()


@pytest.mark.parametrize(
    ("form", "heading"), [("{} 2020", "Ay"), ("{}/2020", "месяц"), ("{} de 2020", "trimestre")]
)
def test_dates_in_words(write, form, heading):
    parts = PARTS[heading].split(",")
    rows = [["time", "gwh"], *([form.format(part), 5] for part in parts)]
    assert read_panel(write(rows), monthly="sum").y.tolist() == [[5 * len(parts)]]


def test_months_that_are_running_totals_get_a_warning(write):
    rows = [["year", "month", "gwh"], *([year, at, 7 * at] for year in YEARS for at in range(1, 13))]
    assert "running_totals" in [note.code for note in read_panel(write(rows), monthly="sum").notes]


@pytest.mark.parametrize("heading", PARTS)
@pytest.mark.parametrize("form", ["column", "headings", "under the years"])
def test_whole_years_of_months_and_quarters(write, refusal, heading, form):
    parts = PARTS[heading].split(",")
    values = Y[..., None] * (20 + np.arange(len(parts)))
    values[:, -1, 2:] = np.nan
    cells = pd.Series(values.ravel(), pd.MultiIndex.from_product([list("AB"), YEARS, parts])).dropna()
    if form == "column":
        rows = [["region", "year", heading, "gwh"], *([*key, value] for key, value in cells.items())]
    elif form == "headings":
        rows = [["region", "year", *parts]]
        rows += [[u, year, *values[i, j]] for i, u in enumerate("AB") for j, year in enumerate(YEARS)]
    else:
        rows = [["region", *np.repeat(YEARS, len(parts))], ["", *parts * 3]]
        rows += [[unit, *row.ravel()] for unit, row in zip("AB", values, strict=True)]
    if form != "column" and parts == list("1234"):  # these may be January to April
        assert refusal(write(rows), monthly="sum")
    else:
        assert read_panel(write(rows), monthly="sum").y == pytest.approx(values[:, :2].sum(axis=-1))


def test_twelve_units_are_no_months(write):
    rows = [[f"zone {at}", year, 10 + at] for at in range(1, 13) for year in YEARS]
    assert len(read_panel(write([["zona", "year", "gwh"], *rows]), monthly="sum").units) == 12


def test_four_classes_with_their_total_are_no_quarters(write, refusal):
    rows = [
        [u, year, f"S{at}", size] for u in "AB" for year in YEARS for at, size in enumerate((9, 2, 3, 4), 1)
    ]
    assert "repeated" in refusal(write([["region", "year", "class", "gwh"], *rows]), monthly="sum")


@pytest.mark.parametrize(
    ("encoding", "units"),
    [
        ("cp1254", ("Muğla", "İzmir")),
        ("cp1250", ("Łódzkie", "Śląskie")),
        ("cp1250", ("Jihočeský", "Středočeský")),
        ("cp1252", ("Austurland Þórshöfn", "Suðurnes")),
        ("cp1252", ("Côte d'Ivoire", "São Tomé")),
    ],
)
def test_latin_code_pages(write, encoding, units):
    assert read_panel(write(long(units=units), encoding=encoding)).units == units


@pytest.mark.parametrize(
    ("last", "warned"), [("2020_fin1", True), ("2020 YTD", False), ("2020 growth %", False)]
)
def test_a_heading_that_may_be_the_next_year_is_warned_of(write, last, warned):
    panel = read_panel(write(wide([2018, 2019, last])))
    assert panel.end == 2019
    assert any(note.code == "year_not_read" and last in note for note in panel.notes) == warned


@pytest.mark.parametrize(
    "parts",
    [
        [f".{month:02}" for month in range(1, 13)],
        [f" \n{place} quarter" for place in ("1st", "2nd", "3rd", "4th")],
        [f" Quarter {place}" for place in range(1, 5)],
    ],
)
def test_parts_of_years_across(write, refusal, parts):
    header = ["region", *(f"{year}{part}" for year in YEARS for part in parts)]
    path = write([header, *([unit, *row.repeat(len(parts))] for unit, row in zip("AB", Y, strict=True))])
    assert "dataset.monthly" in refusal(path)
    assert read_panel(path, monthly="sum").y.tolist() == (len(parts) * Y).tolist()


@pytest.mark.parametrize("marked", ["Lazio (a)", "Lazio*", "Lazio 1)", "Lazio²", "Lazio [note 3]"])
def test_a_footnote_makes_no_new_unit(write, marked):
    rows = long(units=["Lazio", "Molise"])
    rows[3][0] = marked
    panel = read_panel(write(rows))
    assert (panel.units, panel.y.tolist()) == (("Lazio", "Molise"), Y.tolist())
    assert len(read_panel(write(long(units=["Lazio", marked]))).units) == 2


def test_a_title_names_the_unit_of_a_total_and_only_hints_at_any_other(write):
    title = ["Sales to customers (Megawatthours) by state, 2018-2020"]
    rows = [["state", "year", "Homes", "Total"], *([*row, 3 * row[-1] + 1] for row in long()[1:])]
    path = write([title, *rows])
    total, homes = (read_panel(path, target=name) for name in ("Total", "Homes"))
    assert (total.label, total.measure, homes.measure) == ("Sales to customers by state", "Megawatthours", "")
    assert any("dataset.measure=Megawatthours" in note for note in homes.notes)


def in_parts(parts):
    return [
        ["year", "gwh"],
        *([f"{year}{part}", value] for year, value in zip(YEARS, Y[0], strict=True) for part in parts),
    ]


@pytest.mark.parametrize(
    "parts",
    [
        ["", ".25", ".5", ".75"],
        [".1", ".2", ".3", ".4"],
        [f"{month / 12:.2f}"[1:] for month in range(12)],
        [f"{month / 12:.6f}"[1:] for month in range(12)],
        [f".{month}" for month in range(1, 13)],
        [f"{month / 100:g}"[1:] for month in range(1, 13)],
        [" 1st quarter", " 2nd quarter", " 3rd quarter*", " 4th quarter**"],
    ],
)
def test_parts_of_years_in_a_column(write, refusal, parts):
    path = write(in_parts(parts))
    assert "dataset.monthly" in refusal(path)
    panel = read_panel(path, monthly="sum")
    assert panel.y.tolist() == [(len(parts) * Y[0]).tolist()]
    assert not any(note.code == "marked_years" for note in panel.notes)


def test_decimals_that_are_not_all_the_parts_of_a_year_are_refused(write, refusal):
    assert "2018Q3" in refusal(write(in_parts([".0", ".5"])), monthly="sum")
    assert refusal(write(in_parts([".01", ".02", ".03", ".04"])), monthly="sum")
