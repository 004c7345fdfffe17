"""Small made-up files in the shape of real downloads, each with its right value."""

from pathlib import Path

import numpy as np
import pytest

from psqrnn.io.advice import survey
from psqrnn.io.read import read_panel

CASES = Path(__file__).parents[1] / "cases"
MONTHS = {"monthly": "sum"}


@pytest.mark.parametrize(
    ("name", "settings", "unit", "year", "value"),
    [
        ("month_mes.csv", {**MONTHS, "unit": "uf", "target": "consumo"}, "AA", 2014, 1278),
        ("year_and_date.csv", MONTHS, "North", 2014, 1278),
        ("month13.csv", {}, "value", 2014, 1200),
        ("month13.csv", MONTHS, "value", 2014, 1200),
        ("provisional_years.csv", {}, "North", 2023, 131.2),
        ("growth_columns.csv", {}, "North", 2023, 131.2),
        ("legend_row.csv", {}, "North", 2023, 131.2),
        ("id_first.csv", {}, "North", 2023, 131.2),
        ("error_cell.csv", {}, "North", 2015, 103.5),
        ("sheet_per_year.xlsx", {"target": "gwh"}, "North", 2023, 131.2),
        ("two_header_rows.csv", {"target": "GWh"}, "North", 2023, 131.2),
        ("two_header_rows.csv", {"target": "share"}, "North", 2023, 33.3),
        ("group_header.csv", {"target": "Homes MWh"}, "North", 2014, 33.3),
        ("group_header.csv", {"target": "All MWh"}, "North", 2014, 100),
        ("korean_cp949.csv", {}, "부산", 2014, 240),
        ("russian_cp1251.csv", {}, "Москва", 2014, 100),
        ("japanese_sjis.csv", {}, "北海道", 2014, 100),
        ("panel.dta", {}, "R0", 2000, 125.33),
        ("leading_zeros.csv", {}, "Newtown", 2017, 21.9),
    ],
)
def test_right_value(known, name, settings, unit, year, value):
    assert known(read_panel(CASES / name, **settings))[unit, year] == pytest.approx(value)


@pytest.mark.parametrize("name", ["continents.csv", "total_rows.csv"])
def test_aggregates_are_left_out_or_warned_of(name):
    panel = read_panel(CASES / name, exclude="aggregates")
    assert panel.units == ("Ghana", "India", "Japan", "Kenya")
    assert "add up to 2,820.4, against 2,820.4" in panel.notes[-1]
    for exclude in ([], ["Total World" if name == "total_rows.csv" else "World"]):
        assert read_panel(CASES / name, exclude=exclude).notes[-1].code == "counted_twice"


@pytest.mark.parametrize(
    ("name", "settings", "code", "words"),
    [
        ("growth_columns.csv", {}, "columns_skipped", "'Growth per year 2023', '2013-23', 'Share 2023'"),
        ("provisional_years.csv", {}, "marked_years", "2022 p), 2023 p)"),
        ("part_year.csv", {}, "last_year_falls", "dataset.end=2022"),
        ("id_first.csv", {}, "unused_columns", "'id'"),
        ("month_mes.csv", {"where": "mes=1"}, "part_of_each_year", "dataset.where on 'mes'"),
    ],
)
def test_right_note(name, settings, code, words):
    assert any(note.code == code and words in note for note in read_panel(CASES / name, **settings).notes)


@pytest.mark.parametrize(
    ("name", "settings", "words"),
    [
        ("month_mes.csv", {}, "dataset.monthly=sum"),
        ("month_mes.csv", {**MONTHS, "where": "mes=1"}, "give whole years"),
        ("year_and_date.csv", {}, "dataset.monthly=sum"),
        ("text_driver.csv", {"target": "gwh", "drivers": ["gdp", "zone"]}, "'zone' is text"),
        ("nanosecond_years.parquet", {}, "nanoseconds of 1970"),
        ("two_keys.csv", {"target": "gwh"}, "'dataset.unit=[region,sector]'"),
    ],
)
def test_right_refusal(refusal, name, settings, words):
    assert words in refusal(CASES / name, **settings)


@pytest.mark.parametrize(
    ("name", "settings", "total", "units"),
    [
        ("link_cell_over_years.xlsx", {}, 944.6, "Arven,Belmor,Corrin"),
        ("growth_column_as_key.xlsx", {}, 4999.9, "Farms,Homes"),
        ("merged_category.csv", {}, 109629.95, "Glass and pottery,Smelting,Weaving"),
        (
            "subtotal_is_only_row.csv",
            {"unit": ["group", "part"]},
            2267.5,
            "Homes / (all),Shops / (all),Works / Kilns,Works / Looms",
        ),
        ("subtotal_is_only_row.csv", {"sum_over": "part", "unit": "group"}, 2267.5, "Homes,Shops,Works"),
        ("partial_total_kept.csv", {"sum_over": "source"}, 6586.4, "Arven,Belmor"),
        ("total_without_code.csv", {"sum_over": "fuel_label"}, 1889.6, "Mills,Shops"),
        ("regions_under_years.csv", {}, 4208.9, "Arven,Belmor,Corrin"),
        (
            "regions_under_years.csv",
            {"layout": "units_across", "where": "use=Total"},
            4208.9,
            "Arven,Belmor,Corrin",
        ),
        ("codes_before_names.csv", {}, 1346.6, "Arven,Belmor"),
    ],
)
def test_the_settings_that_inspect_advises_give_the_right_total(name, settings, total, units):
    panel = read_panel(CASES / name, **survey([str(CASES / name)], settings).options)
    assert np.nansum(panel.y[:, -1]) == pytest.approx(total)
    assert ",".join(panel.units) == units


def test_a_partial_total_is_not_taken_for_the_whole():
    assert survey([str(CASES / "partial_total_kept.csv")], {}).panel.y[:, -1].sum() == pytest.approx(6586.4)


@pytest.mark.parametrize(
    ("name", "code", "words"),
    [
        ("coded_levels_suppressed.csv", "units_overlap", "00 Realm"),
        ("balance_sheet.csv", "units_overlap", "Mills, Homes, Farms"),
        ("percent_summed.csv", "total_of_ratios", "'PC'"),
    ],
)
def test_what_does_not_add_up_gets_a_warning(name, code, words):
    notes = read_panel(CASES / name, exclude="aggregates").notes
    assert any(note.is_warning and note.code == code and words in note for note in notes)


def test_the_unit_of_measure_comes_from_the_table_and_not_from_the_name_of_the_file():
    assert read_panel(CASES / "fuel_use_btu.csv").measure == ""
    assert survey([str(CASES / "growth_column_as_key.xlsx")], {}).panel.measure == "GWh"


def test_several_keys_are_separate_series_or_summed():
    panel = read_panel(CASES / "two_keys.csv", unit=["region", "sector"], target="gwh")
    assert len(panel.units) == 12
    assert (panel.keys["region"]["R0 / home"], panel.keys["sector"]["R0 / home"]) == ("R0", "home")
    summed = read_panel(CASES / "two_keys.csv", sum_over="sector", target="gwh")
    assert summed.y == pytest.approx(panel.y.reshape(6, 2, -1).sum(axis=1))
