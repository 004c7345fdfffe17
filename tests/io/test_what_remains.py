"""Seeded tables of the kinds that add up what does not add: each gives the right total or a warning."""

import numpy as np
import pandas as pd
import pytest

from psqrnn.io.advice import survey
from psqrnn.io.datasets import as_panel
from psqrnn.io.read import read_panel

YEARS = list(range(2008, 2022))


def walks(seed, count):
    rng = np.random.default_rng(seed)
    return np.exp(rng.normal(7, 0.7, (count, 1)) + rng.normal(0.02, 0.03, (count, len(YEARS))).cumsum(axis=1))


def wide(rows):
    return pd.DataFrame(list(rows.values()), list(rows), YEARS).round(1).rename_axis("item").reset_index()


def warned(source, **settings):
    return {note.code for note in read_panel(source, **settings).notes if note.is_warning}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "totals", [(), ("Disponible",), ("Aufkommen", "Verwendung"), ("Total in", "Total out")]
)
@pytest.mark.parametrize("imbalance", [0, 0.003])
def test_supply_beside_use(seed, totals, imbalance):
    *uses, imports, exports = walks(seed, 6) * [[1], [1], [1], [1], [0.2], [0.1]]
    supply = np.sum(uses, axis=0) * np.random.default_rng(seed).normal(1, imbalance, len(YEARS))
    rows = {"made": supply - imports + exports, "bought": imports, "sold": -exports}
    rows |= dict.fromkeys(totals[:1], supply) | dict(zip("abcd", uses, strict=True))
    rows |= dict.fromkeys(totals[1:], np.sum(uses, axis=0))
    panel = read_panel(wide(rows), exclude="aggregates")
    is_right = panel.y[:, -1].sum() == pytest.approx(supply[-1], rel=0.01)
    assert is_right or {"units_overlap", "possible_aggregate", "units_above_total"} & {
        n.code for n in panel.notes
    }


@pytest.mark.parametrize("form", ["{}{} town", "DE{}{}", "{}.{} town", "{}{}0", "column"])
def test_nested_codes_with_suppressed_cells(form):
    y, rows = walks(1, 12).reshape(3, 4, -1), {}
    for county, towns in enumerate(y, 1):
        code = {"{}{}0": f"{county}00", "DE{}{}": f"DE{county}"}.get(form, f"{county} county")
        rows[code] = towns.sum(axis=0)
        for town, values in enumerate(towns[1:], 1):
            rows[form.replace("column", "{}{} town").format(county, town)] = values
    frame = wide(rows)
    if form == "column":
        frame = frame.assign(item=list("ABCDEFGHIJKL"), code=frame["item"].str.split().str[0])
    assert "units_overlap" in warned(frame, unit="item", exclude="aggregates")


def test_a_total_that_only_one_year_can_show():
    y = walks(2, 4) * 30
    rows = {"Realm": y.sum(axis=0), **dict(zip("abcd", y, strict=True))}
    rows["a"][:-1] = np.nan
    assert {"units_overlap", "counted_twice"} & warned(wide(rows))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("form", ["R{}", "{}", "{:02}"])
def test_independent_series_do_not_overlap(seed, form):
    y = walks(seed, 5 + 3 * seed)
    y = y[np.argsort(-y[:, 0])]
    y[1, :5] = np.nan
    assert not warned(wide({form.format(at): row for at, row in enumerate(y, 1)}), unit="item")


@pytest.mark.parametrize("has_total", [True, False])
@pytest.mark.parametrize("after", [np.nan, 0])
def test_a_merged_category_replaces_its_parts(has_total, after):
    y = walks(3, 6)
    rows = dict(zip("abcdef", y.copy(), strict=True)) | {"rest": y[3:].sum(axis=0)}
    for name in "def":
        rows[name][10:] = after
    panel = read_panel(wide(rows | ({"Total": y.sum(axis=0)} if has_total else {})), exclude="aggregates")
    assert panel.units == ("a", "b", "c", "rest")


def test_one_part_that_stops_gets_a_warning():
    y = walks(4, 5) * [[1], [1], [1], [1], [0.04]]
    rows = dict(zip("abcde", y.copy(), strict=True)) | {"rest": y[3:].sum(axis=0), "Total": y.sum(axis=0)}
    rows["e"][9:] = np.nan
    assert "units_below_total" in warned(wide(rows), exclude="aggregates")


@pytest.mark.parametrize("blank_rows", [True, False])
@pytest.mark.parametrize("titles_alone", [True, False])
@pytest.mark.parametrize("repeated", [True, False])
def test_sections_in_different_units_of_measure(write, blank_rows, titles_alone, repeated):
    y, rows = walks(5, 6).round(1).reshape(2, 3, -1), [["", *YEARS, "Change 2020-21"]]
    for at, (title, block) in enumerate(zip(["Number of customers", "Consumption (GWh)"], y, strict=True)):
        rows.append([title] if titles_alone else [title, *block.sum(axis=0).round(1), 0.0123])
        rows += [
            [name + ("" if repeated else "xy"[at]), *row, row[-1] / row[-2] - 1]
            for name, row in zip("abc", block, strict=True)
        ]
        rows += [[]] if blank_rows else []
    panel = survey([str(write(rows))], {}).panel
    if repeated:
        assert panel.y[:, -1].sum() == pytest.approx(y[1, :, -1].sum())
    else:
        assert "mixed_measures" in {note.code for note in panel.notes}


@pytest.mark.parametrize(
    ("column", "values", "code"),
    [
        ("UOM", ["Percentage"] * 2, "total_of_ratios"),
        ("unidad", ["Porcentaje (%)"] * 2, "total_of_ratios"),
        ("unit", ["KGOE_HAB"] * 2, "total_of_ratios"),
        ("basis", ["Index, 2015=100"] * 2, "total_of_ratios"),
        ("enhet", ["GWh", "TJ"], "mixed_measures"),
        ("item", ["Coal (Mt)", "Gas (bcm)"], "mixed_measures"),
        ("unit", ["GWH"] * 2, None),
        ("item", ["Direct sales", "Retail customers"], None),
    ],
)
def test_what_a_column_says_of_the_values(column, values, code):
    frame = wide(dict(zip("ab", walks(6, 2), strict=True))).assign(**{column: values})
    assert warned(frame, unit="item") == ({code} if code else set())


@pytest.mark.parametrize("stray", ["Back to contents", "Revised series", "Change log"])
@pytest.mark.parametrize("at", [3, 9, 14])
@pytest.mark.parametrize("growth", [True, False])
def test_a_stray_cell_above_the_years_hides_none(write, stray, at, growth):
    above = [stray if column == at else "" for column in range(15)]
    rows = [
        [*above, "Growth"],
        ["GWh", *YEARS, 2021],
        *([n, *row, 0.02] for n, row in zip("ab", walks(7, 2), strict=True)),
    ]
    panel = survey([str(write(rows if growth else [row[:-1] for row in rows]))], {}).panel
    assert panel.times.tolist() == YEARS or "year_not_read" in {note.code for note in panel.notes}
    assert panel.times.tolist() == YEARS or (stray, at) == ("Change log", 14)


@pytest.mark.parametrize(
    "spelling", ["North.", "NORTH", "**North**", "_North_", "north ", "<b>North</b>&nbsp;"]
)
@pytest.mark.parametrize("row", [0, 6, 13])
def test_a_name_spelled_otherwise_in_one_row_is_the_same_region(spelling, row):
    y = walks(8, 2).round(1)
    frame = (
        wide(dict(zip(["North", "South"], y, strict=True)))
        .melt("item", var_name="year")
        .sort_values(["item", "year"])
    )
    frame.iloc[row, 0] = spelling
    for settings in ({}, {"where": "item=North", "unit": "item"}):
        panel = read_panel(frame, **settings)
        assert (panel.units[0], panel.y[0].tolist()) == ("North", y[0].tolist())
        assert "unit_spellings" in {note.code for note in panel.notes if note.is_warning}


@pytest.mark.parametrize("typo", ["Nroth", "North see note"])
def test_a_typo_in_one_row_gets_a_warning(typo):
    frame = wide(dict(zip(["North", "South"], walks(8, 2), strict=True))).melt("item", var_name="year")
    frame.iloc[0, 0] = typo
    assert "unit_spellings" in warned(frame)


def test_names_that_share_years_stay_apart():
    panel = read_panel(wide(dict(zip(["North", "NORTH"], walks(9, 2), strict=True))))
    assert panel.units == ("NORTH", "North")
    assert "unit_spellings" in {note.code for note in panel.notes}


@pytest.mark.parametrize("form", ["{}", "{} sales (MWh)", "sales_{}"])
def test_classes_in_columns_are_a_second_key(form):
    y = walks(10, 4).reshape(2, 2, -1)
    frame = pd.DataFrame({"state": np.repeat(["X", "Y"], 14), "year": YEARS * 2, "gdp": np.arange(28.0) + 50})
    frame = frame.assign(
        **{form.format(name): y[:, at].ravel() for at, name in enumerate(["homes", "shops"])}
    )
    settings = {"layout": "units_across", "target": "sales", "drivers": "gdp"}
    panel = read_panel(frame, **settings)
    assert panel.units == ("X / homes", "X / shops", "Y / homes", "Y / shops")
    np.testing.assert_array_equal(panel.y, y.reshape(4, -1))
    assert panel.x[:, 0, 0].tolist() == [50, 50, 64, 64]
    np.testing.assert_allclose(read_panel(frame, sum_over="heading", **settings).y, y.sum(axis=1))


def regions():
    return wide(dict(zip(["Arven", "Belmor", "Corrin", "Dunmow"], walks(0, 4), strict=True))).set_index(
        "item"
    )


@pytest.mark.parametrize("first_year", [2019, 2021])
def test_later_years_that_became_a_driver_get_a_warning(write, first_year):
    old, new = regions().loc[:, :2020], regions().loc[:, first_year:] + 3
    panel = read_panel([write(old.to_csv(), "sales.csv"), write(new.to_csv(), "update.csv")])
    assert any(note.code == "driver_continues_target" and "2021" in note for note in panel.notes)


def test_a_driver_that_runs_further_gets_no_warning(write):
    gdp = regions() ** 1.3
    panel = read_panel([write(regions().loc[:, :2018].to_csv(), "sales.csv"), write(gdp.to_csv(), "gdp.csv")])
    assert not any(note.is_warning for note in panel.notes)


@pytest.mark.parametrize("pieces", [(np.s_[:2], np.s_[2:]), (np.s_[:, :-1], np.s_[:, -1:])])
def test_a_new_name_for_the_target_stacks_the_files(write, pieces):
    files = [
        write(regions().iloc[piece].to_csv(), f"{name}.csv") for name, piece in zip("ab", pieces, strict=True)
    ]
    assert read_panel(files, target="gwh").y == pytest.approx(regions().to_numpy())


@pytest.mark.parametrize("form", ["%m/%d/%y", "%d/%m/%y"])
def test_dates_with_years_of_two_digits_are_read(form):
    dates = pd.date_range("1998-01-01", "2002-12-01", freq="MS")
    panel = read_panel(pd.DataFrame({"date": dates.strftime(form), "gwh": dates.year}), monthly="sum")
    assert panel.y[0] == pytest.approx(12 * np.arange(1998, 2003))


def test_newer_data_name_their_series_as_the_fit_did(write):
    table = regions().reset_index()
    table.insert(0, "series", ["X.1", "X.2", "X.3", "X.4"])
    table = table.rename(columns={"item": "title"})
    by_code, by_name = read_panel(table, unit="series"), read_panel(table)
    assert by_name.units[0] == "Arven"
    assert "unit" not in survey([str(write(table.to_csv(index=False)))], {}).options
    for old in (by_code, by_name):
        assert as_panel(table, like=old).units == old.units
