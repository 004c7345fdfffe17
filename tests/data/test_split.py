from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from psqrnn.data.split import make_split
from psqrnn.data.tidy import panel_from_tidy
from psqrnn.utils.errors import PsqrnnError


def panel(drop=lambda frame: frame):
    rows = [
        (u, t, k * 100.0 + t - 2000, k * 10.0 + t - 2000)
        for k, u in enumerate("abc")
        for t in range(2001, 2013)
    ]
    return panel_from_tidy(drop(pd.DataFrame(rows, columns=["u", "t", "y", "x"])), "u", "t", "y", ["x"])


@pytest.mark.parametrize(("scenario", "origin"), [(1, 2007), (2, 2007), (3, 2010)])
def test_each_scenario_has_its_origin_and_only_the_first_sees_later_drivers(scenario, origin):
    split = make_split(panel(), scenario, horizon=3, end=2010)
    assert split.history.times[-1] == origin
    assert split.times.tolist() == [origin + 1, origin + 2, origin + 3]
    assert split.future[0, :, 0].tolist() == [8, 9, 10] if scenario == 1 else split.future is None


def test_a_missing_driver_takes_the_units_training_mean_and_is_counted():
    split = make_split(panel(lambda f: f.assign(x=f.x.mask((f.u == "b") & f.t.isin([2001, 2012])))), 1, 5)
    assert split.filled_drivers()[1, [0, -1], 0].tolist() == [np.mean(range(12, 18))] * 2
    assert "1 missing in the training years and 1 in the forecast years" in split.notes[0]


def test_a_late_unit_is_forecast_from_its_last_value_and_a_discontinued_one_is_named():
    split = make_split(panel(lambda f: f[(f.u == "a") | (f.t <= f.u.map({"b": 2011, "c": 2005}))]), 3, 2)
    assert split.units == ("a", "b")
    assert split.steps.tolist() == [[1, 2], [2, 3]]
    assert [note.code for note in split.notes] == ["units_left_out", "forecast_from_earlier_year"]
    assert split.left_out == ("c",) and "2009-2012: c." in split.notes[0]


@pytest.mark.parametrize(("values", "word"), [(np.nan, "empty"), (4.0, "constant")])
def test_a_useless_driver_is_named(values, word):
    (note,) = make_split(panel(lambda f: f.assign(x=values))).notes
    assert note.code == f"driver_{word}" and " x " in note.message


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"scenario": 4}, "unknown scenario"),
        ({"scenario": [1]}, "unknown scenario"),
        ({"horizon": 0}, "horizon"),
        ({"horizon": 10**6}, "horizon"),
        ({"end": 2020}, "dataset.end"),
        ({"scenario": 2, "horizon": 12}, "too short a history"),
    ],
)
def test_bad_settings_are_refused(arguments, reason):
    with pytest.raises(PsqrnnError, match=reason):
        make_split(panel(), **arguments)


@pytest.mark.parametrize(("unit", "level"), [("a", "info"), ("c", "warning")])
def test_leaving_out_a_large_unit_is_a_warning(unit, level):
    split = make_split(panel(lambda frame: frame[(frame.u != unit) | (frame.t < 2006)]))
    assert [note.level for note in split.notes if note.code == "units_left_out"] == [level]


def test_a_unit_with_no_normal_year_is_named():
    data = panel()
    marks = np.zeros(data.y.shape, dtype=bool)
    marks[1] = True
    split = make_split(replace(data, abnormal=marks))
    assert [" b " in note for note in split.notes if note.code == "no_normal_year"] == [True]
    assert np.array_equal(split.history.y, data.y)
