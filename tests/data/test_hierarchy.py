"""Names of units, key values, groups and the total, and the sums that a forecast makes of them."""

import numpy as np
import pandas as pd
import pytest
from panels import walks

from psqrnn import PsqrnnError, PsqrnnWarning, fit, load, read_panel
from psqrnn.data.hierarchy import Hierarchy

KEYS = {"region": {"a": "north", "b": "south", "c": "north"}, "class": {"a": "homes", "b": "homes", "c": ""}}


@pytest.fixture(scope="module")
def frame():
    """Three regions by two classes, up to 2019."""
    rows = walks(units=6, elasticity=0.5).to_frame().reset_index()
    number = rows.pop("unit").str[1:].astype(int)
    return rows.assign(
        region=np.array(["west", "east", "north"])[number // 2],
        sector=np.array(["homes", "shops"])[number % 2],
    )


def read(frame):
    return read_panel(frame, unit=["region", "sector"], time="time", target="y", drivers=["d0"])


@pytest.fixture(scope="module")
def run(frame):
    return fit(read(frame), calibrate=False)


def test_each_kind_of_name_resolves_to_its_members():
    hierarchy = Hierarchy(("b", "a"), ("c",), KEYS).with_groups({"c": "closed"})
    nodes = map(hierarchy.resolve, hierarchy.names)
    assert {node.name: (node.kind, node.rows.tolist(), node.left_out) for node in nodes} == {
        "b": ("unit", [0], ()),
        "a": ("unit", [1], ()),
        "c": ("unit", [], ("c",)),
        "closed": ("group", [], ("c",)),
        "total": ("total", [0, 1], ("c",)),
        "north": ("key", [1], ("c",)),
        "south": ("key", [0], ()),
        "homes": ("key", [0, 1], ()),
    }
    with pytest.raises(PsqrnnError, match="did you mean 'north'"):
        hierarchy.resolve("nort")


def test_a_shared_name_is_ambiguous_only_if_its_members_differ():
    hierarchy = Hierarchy(("a", "b", "c"), keys=KEYS, groups={"a": "a", "b": "south", "c": "a"})
    assert hierarchy.is_ambiguous("a") and hierarchy.resolve("a").kind == "unit"
    assert not hierarchy.is_ambiguous("south")


def test_totals_by_a_key_column_hold_after_predict_what_if_given_and_load(run, frame, tmp_path):
    run.save(tmp_path / "run")
    east = 1.01 * run.forecast.totals("region").point[0, 0]
    given = run.given(pd.DataFrame({"unit": ["east"], "time": [2020], "value": [east]}))
    assert given.totals("region").point[0, 0] == pytest.approx(east)
    loaded, path = load(tmp_path / "run"), run.what_if({"low": {"d0": 0.01}})["low"]
    for forecast in (run.forecast, loaded.forecast, loaded.predict(frame, end=2017), path, given):
        for key in ("region", "sector"):
            labels = run.panel.keys[key]
            expected = pd.DataFrame(forecast.point, forecast.units).groupby(labels).sum()
            totals = forecast.totals(key)
            assert totals.units == tuple(expected.index) == tuple(sorted(set(frame[key])))
            assert totals.point == pytest.approx(expected.to_numpy())
            assert np.array_equal(totals.quantiles, forecast.totals(labels).quantiles)


def test_a_misspelt_key_column_is_named_and_its_case_is_ignored(run):
    assert run.forecast.totals("Region").units == ("east", "north", "west")
    with pytest.raises(PsqrnnError, match="did you mean 'region'"):
        run.forecast.totals("regoin")


def test_capacities_may_mix_the_levels_of_the_hierarchy(run):
    forecast = run.forecast
    levels = forecast, forecast.totals(), forecast.totals("region"), forecast.totals("sector")
    found = forecast.exceedance({each.units[0]: each.at(0.9)[0, 0, 0] for each in levels}).query(
        "time == 2020"
    )
    assert found["unit"].tolist() == [forecast.units[0], "total", "east", "homes"]
    assert found["probability"].tolist() == pytest.approx([0.1] * 4, abs=1e-3)


def test_a_sum_that_lacks_a_unit_brings_a_warning(frame):
    closed = (frame["region"] == "west") & (frame["sector"] == "shops") & (frame["time"] > 2010)
    forecast = fit(read(frame[~closed]), "drift").forecast
    with pytest.warns(PsqrnnWarning, match=r"west lacks west.*shops"):
        assert forecast.totals("region").point[-1] == pytest.approx(forecast.point[-1])
    with pytest.warns(PsqrnnWarning, match=r"total lacks west.*shops"):
        forecast.exceedance({"total": 1})
