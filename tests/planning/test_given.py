from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import panel_of, walks
from scipy.stats import norm

from psqrnn import Forecast, PsqrnnError, PsqrnnWarning, fit, load
from psqrnn.data.split import make_split
from psqrnn.forecast.copula import Dependence, Shock
from psqrnn.forecast.forecast import LEVELS
from psqrnn.io.planning_tables import read_given
from psqrnn.planning.conditioning import conditioned

GROUPS = {f"u{index:02}": "north" if index < 3 else "south" for index in range(6)}


def table(*rows, columns="unit time value"):
    return pd.DataFrame(rows, columns=columns.split())


@pytest.fixture(scope="module")
def run():
    return fit(walks(units=6), "drift")  # forecasts 2020-24


def total(run, year=0):
    return run.forecast.point[:, year].sum()


def test_a_normal_forecast_gets_the_textbook_conditional():
    deviation, split = np.array([[1.0, 2], [3, 5], [2, 2]]), make_split(walks(units=3), horizon=2)
    point, ones = np.full((3, 2), 100.0), np.ones((3, 2))
    shocks = Shock(0.6 * ones, ones[:, :1], np.array([0.7])), Shock(0.8 * ones, None, np.array([0.7]))
    quantiles = point[..., None] + deviation[..., None] * norm.ppf(LEVELS)
    forecast = Forecast(split.units, split.times, point, LEVELS, quantiles, dependence=Dependence(shocks))
    covariance = np.kron(0.36 + 0.64 * np.eye(3), [[1, 0.7], [0.7, 1]]) * np.outer(deviation, deviation)
    assert np.cov(forecast.draws(20_000).reshape(6, -1)) == pytest.approx(covariance, abs=0.3)

    found = conditioned(forecast, read_given(table(("total", 2020, 306)), split))
    a = np.array([1.0, 0] * 3)
    gain = covariance @ a / (a @ covariance @ a)
    assert found.point.ravel() == pytest.approx(100 + 6 * gain, abs=0.03)
    left = np.sqrt(np.diag(covariance - np.outer(gain, a @ covariance)))
    assert np.diff(found.at([0.1, 0.9])).ravel() == pytest.approx(2 * norm.ppf(0.9) * left, rel=0.05)


def test_given_sums_hold_in_the_points_the_bands_and_every_draw(run):
    north, unit = 1.02 * run.forecast.point[:3, 4].sum(), 0.98 * run.forecast.point[5, 1]
    rows = table(("total", 2024, 1.03 * total(run, 4)), ("north", 2024, north), ("u05", 2021, unit))
    found = run.given(rows, GROUPS)
    draws = found.draws(500)
    assert draws[:, 4].sum(axis=0) == pytest.approx(1.03 * total(run, 4))
    assert draws[5, 1] == pytest.approx(unit)
    assert found.totals(GROUPS).at([0.05, 0.5, 0.95])[0, 4] == pytest.approx(north)
    assert found.totals().point[0, 4] == pytest.approx(1.03 * total(run, 4))
    assert found.point[:, 3].sum() > total(run, 3)
    chances = [found.exceedance({"total": f * total(run, 4)})["probability"][4] for f in (1.029, 1.03)]
    assert chances == [1, 0]


@pytest.mark.parametrize("value", [np.nan, 1.015])
def test_a_range_holds_every_draw(run, value):
    rows = table(
        ("total", 2022, *np.array([value, 1.01, 1.04]) * total(run, 2)), columns="unit time value low high"
    )
    found = run.given(rows)
    sums = found.draws(2000)[:, 2].sum(axis=0) / total(run, 2)
    assert 1.01 - 1e-9 <= sums.min() < sums.max() <= 1.04 + 1e-9
    assert np.ptp(sums) > 0.02
    assert found.point[:, 2].sum() / total(run, 2) == pytest.approx(
        np.nan_to_num(value, nan=np.median(sums)), abs=1e-3
    )


def test_a_range_that_holds_our_whole_band_changes_next_to_nothing(run):
    found = run.given(table(("total", 2022, 0), columns="unit time low"))
    assert found.point == pytest.approx(run.forecast.point)
    assert found.quantiles == pytest.approx(run.forecast.quantiles, rel=0.01)


def test_a_far_value_warns_and_no_unit_goes_below_zero(run):
    with pytest.warns(PsqrnnWarning, match="total in 2020"):
        found = run.given(table(("total", 2020, total(run) / 1000)))
    assert found.notes[-1].code == "given_outside_band"
    assert found.draws().min() >= 0
    assert found.draws()[:, 0].sum(axis=0) == pytest.approx(total(run) / 1000)


@pytest.mark.filterwarnings("ignore:a known load is larger")
def test_a_load_counts_from_its_year_on_with_its_chance(run):
    rows = table(("u01", 2022, 1000, 0.3), ("u02", 2021, 7, None), columns="unit time add chance")
    found = run.given(rows)
    assert (found.point - run.forecast.point)[1:3] == pytest.approx(
        np.array([[0, 0, 300, 300, 300], [0, 7, 7, 7, 7]])
    )
    assert found.at(LEVELS)[0] == pytest.approx(run.forecast.at(LEVELS)[0], rel=1e-4)
    chances = found.exceedance({"total": total(run, 4) + 600})["probability"]
    assert chances.tolist() == pytest.approx([0, 0, 0.3, 0.3, 0.3], abs=0.002)
    built = found.draws()[1] > 900
    assert np.array_equal(built[2], built[4])


@pytest.mark.filterwarnings("ignore:a known load is larger")
def test_the_phases_of_one_project_happen_together(run):
    rows = table(
        *[("u01", year, 1000, 0.5, "hub") for year in (2021, 2023)], columns="unit time add chance project"
    )
    added = (run.given(rows).draws()[1, 4] - run.forecast.point[1, 4]).round(-3)
    assert set(added) == {0, 2000}


def test_a_given_total_includes_the_loads(run):
    rows = table(
        ("total", 2020, total(run) + 20, None), ("u00", 2020, None, 20), columns="unit time value add"
    )
    assert run.given(rows).point[:, 0] - run.forecast.point[:, 0] == pytest.approx(
        [20, 0, 0, 0, 0, 0], abs=1e-9
    )


def test_sums_that_follow_from_each_other_must_agree(run):
    north, south = run.forecast.totals(GROUPS).point[:, 0]
    rows = [("north", 2020, north), ("south", 2020, south)]
    assert run.given(table(*rows, ("total", 2020, north + south)), GROUPS).point == pytest.approx(
        run.forecast.point
    )
    with pytest.raises(PsqrnnError, match="contradicts"):
        run.given(table(*rows, ("total", 2020, north + south + 1)), GROUPS)
    with pytest.raises(PsqrnnError, match="contradicts"):
        run.given(table(("u00", 2020, 2 * total(run)), ("total", 2020, total(run))))


def test_one_series_and_a_forecast_without_bands_can_be_given():
    lone = fit(walks(units=1), "drift")
    value = 1.01 * lone.forecast.point[0, 1]
    assert lone.given(table((2021, value), columns="time value")).at([0.1, 0.9])[0, 1] == pytest.approx(value)
    bare = fit(panel_of([[1, 2, 3], [2, 4, 6]]), "drift", calibrate=False, horizon=1)
    assert bare.given(table(("total", 1993, 15))).point.sum() == pytest.approx(15)


def test_key_columns_name_groups(run):
    keyed = fit(replace(run.panel, keys={"side": GROUPS}), "drift")
    value = 1.01 * run.forecast.point[3:, 0].sum()
    assert keyed.given(table(("south", 2020, value))).point[3:, 0].sum() == pytest.approx(value)


@pytest.mark.filterwarnings("ignore:a given value lies outside")
def test_a_run_keeps_what_it_was_given(tmp_path):
    panel = walks(units=4, elasticity=0.5)
    value = 1.04 * panel.y[:, -1].sum()
    run = fit(panel, given=table(("total", 2020, value)), calibrate=False)
    run.save(tmp_path / "model")
    assert np.array_equal(load(tmp_path / "model").forecast.quantiles, run.forecast.quantiles)
    assert run.what_if({"fast": {"d0": 0.08}})["fast"].point[:, 0].sum() == pytest.approx(value)
    assert run.predict(end=2017).point[:, 2].sum() == pytest.approx(value)


@pytest.mark.parametrize(
    ("columns", "row", "message"),
    [
        ("unit time value", ("Total ", 2020, 1), "unknown unit"),
        ("unit time value", ("total", 2019, 1), "in the history already"),
        ("unit time value", ("total", 2030, 1), "none of the forecast years"),
        ("unit time valeu", ("total", 2020, 1), "did you mean 'value'"),
        ("unit time value", ("total", 2020, None), "give one of"),
        ("unit time value", ("total", 2020, -5), "below 0"),
        ("unit time value add", ("total", 2020, 1, 1), "give one of"),
        ("unit time value chance", ("total", 2020, 1, 0.5), "chance belongs to add"),
        ("unit time add chance", ("total", 2020, 1, 60), "0.6 is 60%"),
        ("unit time value low high", ("total", 2020, 1, 2, 3), "rising order"),
    ],
)
def test_a_faulty_table_is_refused(run, columns, row, message):
    with pytest.raises(PsqrnnError, match=message):
        run.given(table(row, columns=columns))
