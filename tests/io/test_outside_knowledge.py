"""Months of the unfinished year, weather, and the target's label and unit."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from psqrnn.configs import options

from psqrnn.io.datasets import as_panel, load_dataset
from psqrnn.io.read import read_panel

MONTHLY = pd.DataFrame(
    [
        (unit, year, month, month * scale, 2.0)
        for unit, scale, last in (("A", 1, 12), ("B", 10, 4))
        for year in (2000, 2001, 2002)
        for month in range(1, 1 + (last if year == 2002 else 12))
    ],
    columns=["unit", "year", "month", "y", "hdd"],
)


def test_the_unfinished_year_has_months_and_no_sum_for_any_unit():
    panel = read_panel(MONTHLY, monthly="year_to_date", weather="hdd", normal=[2000, 2001])
    np.testing.assert_array_equal(panel.y, [[78, 78, np.nan], [780, 780, np.nan]])
    np.testing.assert_array_equal(panel.x[..., 0], [[24, 24, np.nan]] * 2)
    np.testing.assert_array_equal(np.nansum(panel.months, axis=-1), [[78, 78, 78], [780, 780, 100]])
    assert (panel.end, panel.drivers, panel.weather, panel.normal) == (2001, ("hdd",), ("hdd",), (2000, 2001))
    assert as_panel(MONTHLY, like=panel).digest() == panel.digest()


def test_quarters_of_one_series():
    frame = pd.DataFrame({"time": [f"{2000 + at // 4}Q{at % 4 + 1}" for at in range(6)], "kwh": range(1, 7)})
    panel = read_panel(frame, monthly="year_to_date")
    np.testing.assert_array_equal(panel.months, [[[1, 2, 3, 4], [5, 6, np.nan, np.nan]]])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"monthly": "year_to_date"}, "is annual"),
        ({"weather": "cdd"}, "dataset.weather: unknown column"),
        ({"normal": 10}, "name the drivers in dataset.weather"),
        ({"weather": "hdd", "normal": 2001}, "a count of the latest years"),
        ({"weather": "hdd", "normal": [2001, 2000]}, "[first,last]"),
        ({"weather": "hdd", "normal": [1961, 1990]}, "no value in the years of dataset.normal"),
    ],
)
def test_refusals(refusal, settings, words):
    assert words in refusal(MONTHLY.query("month == 1").drop(columns="month"), **settings)


@pytest.mark.parametrize(
    ("heading", "label", "measure"),
    [
        ("Sales (GWh)", "Sales", "GWh"),
        ("sales_gwh", "sales", "GWh"),
        ("Use (kWh per capita)", "Use", "kWh per capita"),
        ("Sales, million kWh", "Sales", "million kWh"),
        ("用电量(亿千瓦时)", "用电量", "亿千瓦时"),
        ("Gas; mln m3", "Gas", "mln m3"),
        ("Sales (100 million kWh)", "Sales", "100 million kWh"),
        ("Sales, 1 000 MWh", "Sales", "1 000 MWh"),
        ("Gas, mld m3", "", ""),
        ("Gas in milj m3", "", ""),
        ("Gas mld. m3", "", ""),
        ("electricity_100m_kwh", "", ""),
        ("cents_per_kwh", "", ""),
        ("Sales (Homes)", "", ""),
    ],
)
def test_a_unit_of_measure_is_taken_only_where_it_is_sure(heading, label, measure):
    panel = read_panel(pd.DataFrame({"year": [2000], heading: [5]}))
    assert (panel.label, panel.measure) == (label, measure)


def test_bundled_tables_name_their_target_and_no_other_column():
    for name in set(options("dataset")) - {"file", "simulated"}:
        panel = load_dataset(name)
        assert panel.label
        assert panel.measure
    assert load_dataset(target="GDP", drivers=[]).measure == ""
    assert load_dataset(target="GDP", drivers=[], measure="yuan").measure == "yuan"


def test_bundled_tables_skip_a_search_for_totals_that_would_find_nothing(monkeypatch):
    names = sorted(set(options("dataset")) - {"file", "simulated"})
    tables = files("psqrnn.data") / "tables"
    searched = [load_dataset(name, path=str(tables / f"{name}.csv")).notes for name in names]
    monkeypatch.delattr("psqrnn.io.records.assemble.search_keys")
    assert [load_dataset(name).notes for name in names] == searched
