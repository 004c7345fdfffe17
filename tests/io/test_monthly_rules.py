"""Each column's rule for turning months into years, a column of peaks, and abnormal years."""

import numpy as np
import pandas as pd
import pytest

from psqrnn.io.advice import survey
from psqrnn.io.datasets import as_panel
from psqrnn.io.read import read_panel

VALUES = np.random.default_rng(0).uniform(50, 90, (3, 2, 4, 12)).round(2)  # columns, regions, years, months
RULES = {"sum": np.sum, "mean": np.mean, "max": np.max, "last": lambda values, axis: values[..., -1]}


def monthly(*columns):
    index = pd.MultiIndex.from_product(
        [["A", "B"], range(2018, 2022), range(1, 13)], names=["region", "year", "month"]
    )
    return pd.DataFrame(dict(zip(columns, VALUES.reshape(3, -1), strict=False)), index).reset_index()


@pytest.mark.parametrize("rule", RULES)
def test_each_rule_leaves_an_unfinished_year_out(rule):
    expected = RULES[rule](VALUES[0], axis=-1)
    expected[1, -1] = np.nan
    np.testing.assert_allclose(read_panel(monthly("use")[:-1], monthly=rule).y, expected)


@pytest.mark.parametrize("rules", [{"a": "mean", "B": "last"}, ["sum", "a=mean", "b=last"]])
def test_each_column_has_its_own_rule(rules):
    panel = read_panel(monthly("use", "a", "b"), target="use", drivers=["a", "b"], monthly=rules)
    np.testing.assert_allclose(panel.y, VALUES[0].sum(axis=-1))
    np.testing.assert_allclose(panel.x, np.stack([VALUES[1].mean(axis=-1), VALUES[2, ..., -1]], axis=-1))
    np.testing.assert_array_equal(panel.summed_months, VALUES[0])


@pytest.mark.parametrize("rules", ["median", ["sum", "max"], {"nothing": "max"}, {"a": "year_to_date"}])
def test_a_wrong_rule_is_an_error(refusal, rules):
    assert "dataset.monthly" in refusal(monthly("use", "a"), target="use", monthly=rules)


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("Peak demand (MW)", "max"),
        ("最大负荷", "max"),
        ("Peak sales (MWh)", "sum"),
        ("offpeak", "sum"),
        ("load_mw", "mean"),
        ("Price (cents/kWh)", "mean"),
        ("Installed capacity (MW)", "last"),
        ("customers", "last"),
        ("Sales to customers", "sum"),
    ],
)
def test_inspect_advises_the_rule_that_suits_the_name(write, name, rule):
    path = write(monthly(name).to_csv(index=False))
    found = survey([str(path)], {})
    assert found.options == {"monthly": rule}
    np.testing.assert_allclose(found.panel.y, RULES[rule](VALUES[0], axis=-1))
    codes = [note.code for note in read_panel(path, monthly="sum").notes if note.is_warning]
    assert ("monthly_rule" in codes) == (rule != "sum")


def test_inspect_advises_a_rule_for_each_driver(write):
    path = write(monthly("gwh", "temperature", "hdd").to_csv(index=False))
    found = survey([str(path)], {"target": "gwh", "drivers": ["temperature", "hdd"]})
    assert found.options["monthly"] == ["sum", "temperature=mean"]


@pytest.mark.parametrize("name", ["Total", "grid"])
def test_a_row_of_totals_keeps_its_coincident_peak(name):
    frame = monthly("gwh", "peak_mw")
    total = frame.groupby(["year", "month"], as_index=False)[["gwh", "peak_mw"]].sum().assign(region=name)
    total["peak_mw"] *= 0.9
    panel = read_panel([frame, total], peak="peak_mw", monthly="sum", exclude="aggregates")
    assert (panel.units, panel.drivers, panel.peak_measure) == (("A", "B"), (), "MW")
    np.testing.assert_array_equal(panel.peak, VALUES[1].max(axis=-1))
    np.testing.assert_array_equal(panel.peak_months, VALUES[1])
    np.testing.assert_allclose(panel.system_peak, 0.9 * VALUES[1].sum(axis=0).max(axis=-1))


def test_the_system_peaks_may_stand_in_a_table_beside_those_of_the_regions():
    frame = monthly("gwh", "peak_mw")
    system = (0.9 * frame.groupby(["year", "month"])["peak_mw"].sum()).reset_index()
    panel = read_panel([frame, system], target="gwh", peak="peak_mw", monthly="sum")
    np.testing.assert_array_equal(panel.peak, VALUES[1].max(axis=-1))
    np.testing.assert_allclose(panel.system_peak, 0.9 * VALUES[1].sum(axis=0).max(axis=-1))


def test_peaks_without_regions_are_those_of_the_system_or_of_the_one_series():
    peaks = pd.DataFrame({"year": range(2018, 2022), "mw": [5.0, 6, 7, 8]})
    panel = read_panel([monthly("gwh"), peaks], peak="mw", monthly="sum")
    assert panel.system_peak.tolist() == [5, 6, 7, 8]
    assert np.isnan(panel.peak).all()
    one = read_panel(peaks.assign(gwh=[30.0, 33, 35, 39]), peak="mw")
    assert (one.peak.tolist(), one.system_peak) == ([[5, 6, 7, 8]], None)
    assert as_panel(peaks.assign(gwh=40.0), like=one).peak.tolist() == [[5, 6, 7, 8]]


def test_abnormal_years_are_marked():
    panel = read_panel(monthly("gwh"), monthly="sum", abnormal={"B": [2020]})
    assert np.argwhere(panel.abnormal).tolist() == [[1, 2]]


def test_newer_months_are_read_with_the_same_rules_and_keep_the_weather():
    frame = monthly("gwh", "temp")
    settings = {"target": "gwh", "weather": "temp", "normal": "trend"}
    like = read_panel(frame, monthly={"temp": "mean"}, **settings)
    newer = as_panel(frame[(frame["year"] < 2021) | (frame["month"] < 5)], like=like)
    assert (newer.end, newer.normal) == (2020, ("trend",))
    np.testing.assert_allclose(newer.x[:, :3], like.x[:, :3])
    np.testing.assert_array_equal(newer.weather_months[:, -1, :4, 0], VALUES[1, :, -1, :4])
