"""Given values at several levels, ceilings, nested groups, and the ways that planners write their tables."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import walks
from scipy.optimize import minimize
from scipy.stats import norm

from psqrnn import Forecast, PsqrnnError, PsqrnnWarning, fit
from psqrnn.data.split import make_split
from psqrnn.forecast.copula import Dependence, Shock
from psqrnn.forecast.forecast import LEVELS
from psqrnn.io.planning_tables import read_given
from psqrnn.planning.conditioning import conditioned
from psqrnn.planning.given_table import GivenTable, carried_over

SIDES = {f"u{index:02}": "north" if index < 3 else "south" for index in range(6)}
RANGE = "unit time value low high"


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def codes(forecast):
    return {note.code for note in forecast.notes}


def around(name, value, share, year=2024):
    return name, year, value, (1 - share) * value, (1 + share) * value


@pytest.fixture(scope="module")
def run():
    return fit(replace(walks(units=6), keys={"side": SIDES}), "drift")  # forecasts 2020-24


@pytest.mark.parametrize(("share", "rise"), [(0.05, 0.02), (0.3, 0.02), (0.05, 0.045)])
def test_ranges_for_every_unit_share_a_higher_total_by_least_squares(run, share, rise):
    ours = run.forecast.point[:, -1]
    rows = [around(unit, value, share) for unit, value in zip(run.split.units, ours, strict=True)]
    found = run.given(table(RANGE, *rows, around("total", (1 + rise) * ours.sum(), 0)))
    adds_up = {"type": "eq", "fun": lambda moves: moves @ ours / ours.sum() - rise}
    best = minimize(
        lambda moves: moves @ moves, 0 * ours, bounds=[(-share, share)] * 6, constraints=adds_up, tol=1e-14
    )
    assert found.point[:, -1] / ours - 1 == pytest.approx(best.x, abs=1e-5)
    draws = found.sample.values[:, -1]
    assert draws.sum(axis=0) == pytest.approx((1 + rise) * ours.sum())
    assert np.abs(draws / ours[:, None] - 1).max() <= share + 1e-6
    assert len(np.unique(draws[ours.argmin()])) > 0.4 * draws.shape[1] and "given_reconciled" in codes(found)


def test_central_values_at_three_levels_get_the_weighted_least_squares_answer(run):
    summing = np.vstack([np.eye(6), np.kron(np.eye(2), np.ones(3)), np.ones(6)])
    values = summing @ run.forecast.point[:, -1] * np.array([*[1] * 6, 1.03, 0.99, 1.02])
    rows = [around(*row, 0.1) for row in zip([*SIDES, "north", "south", "total"], values, strict=True)]
    expected = np.linalg.lstsq(summing / values[:, None], np.ones(9), rcond=None)[0]
    for order in (rows, rows[::-1]):
        assert run.given(table(RANGE, *order)).point[:, -1] == pytest.approx(expected)


def test_ranges_that_cannot_add_up_are_rejected(run):
    north, south = run.forecast.totals("side").point[:, -1]
    rows = (
        around("north", north, 0.01),
        around("south", south, 0.01),
        around("total", 1.03 * (north + south), 0.01),
    )
    with pytest.raises(PsqrnnError, match="contradicts"):
        run.given(table(RANGE, *rows))


@pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
@pytest.mark.parametrize("ceiling", [116, 110])  # about 10% and 0.5% of the paths stay below these
def test_a_ceiling_in_every_year_gives_the_paths_that_stay_below_it(ceiling):
    split, steps = make_split(walks(units=1), horizon=12), np.arange(1, 13)
    point, deviation = 100 + 2.0 * steps[None], 1.8 * np.sqrt(steps)[None]
    walk = Dependence((Shock(np.ones((1, 12)), None, np.sqrt(steps[:-1] / steps[1:])),))
    quantiles = point[..., None] + deviation[..., None] * norm.ppf(LEVELS)
    forecast = Forecast(split.units, split.times, point, LEVELS, quantiles, dependence=walk)
    found = conditioned(forecast, read_given(pd.DataFrame({"time": split.times, "high": ceiling}), split))
    paths = point + 1.8 * np.random.default_rng(0).normal(size=(300_000, 12)).cumsum(axis=1)
    expected = np.quantile(paths[paths.max(axis=1) <= ceiling], [0.1, 0.5, 0.9], axis=0).T
    assert found.at([0.1, 0.5, 0.9])[0] == pytest.approx(expected, abs=0.6)
    assert found.point[0] == pytest.approx(expected[:, 1], abs=0.4)
    assert (np.diff(found.point) > 0).all() and found.draws().max() <= ceiling + 1e-6


def test_upper_bounds_on_a_changing_trend_match_its_own_draws_and_bring_a_warning():
    split, steps = make_split(walks(units=1), horizon=20), np.arange(1, 21)
    point, deviation = np.full((1, 20), 100.0), 1.5 * steps[None]
    trend = Dependence((Shock(np.ones((1, 20)), None, np.full(19, 0.9999)),))
    quantiles = point[..., None] + deviation[..., None] * norm.ppf(LEVELS)
    forecast = Forecast(split.units, split.times, point, LEVELS, quantiles, dependence=trend)
    found = conditioned(forecast, read_given(pd.DataFrame({"time": split.times, "high": 100}), split))
    paths = forecast.draws(20_000)[0]
    assert found.point[0] == pytest.approx(np.median(paths[:, paths.max(axis=0) <= 100], axis=1), abs=1)
    assert "upper_bounds_lower_forecast" in {note.code for note in found.notes}


def test_a_ceiling_caps_a_forecast_without_bands():
    run = fit(walks(units=2), "drift", calibrate=False)
    total = run.forecast.point.sum(axis=0)
    found = run.given(pd.DataFrame({"unit": "total", "time": run.split.times, "high": total[2]}))
    assert found.point.sum(axis=0) == pytest.approx(total.clip(max=total[2]))


def test_the_given_values_of_format_2_keep_their_ranges_in_turn(run):
    rows = pd.DataFrame({"unit": "total", "time": [2023, 2024], "high": run.forecast.point[:, 3].sum()})
    given = read_given(rows, run.split)
    older, newer = (GivenTable.from_lists(lists) for lists in (given.as_lists()[:3], given.as_lists()))
    alone = run.given(rows[:1]).point[:, 3].sum()
    assert conditioned(run.forecast, older).point[:, 3].sum() == pytest.approx(alone)
    assert conditioned(run.forecast, newer).point[:, 3].sum() < alone - 1


@pytest.mark.parametrize("columns", ["unit time add", "unit time value"])
def test_no_unit_falls_below_what_it_has_already_used(columns):
    panel = walks(units=3)
    panel = replace(
        panel, months=panel.y[..., None] * np.random.default_rng(0).dirichlet([300] * 12, (3, 30))
    )
    run = fit(panel, "drift", end=2018, months=11)
    used = np.nansum(run.split.so_far, axis=1)
    row = ("u00", 2019, -0.4 * used[0]) if "add" in columns else ("total", 2019, 1.001 * used.sum())
    with pytest.warns(PsqrnnWarning):
        found = run.given(table(columns, row))
    assert (found.point[:, 0] >= used - 1e-9).all() and (found.draws()[:, 0] >= used[:, None] - 1e-9).all()
    assert "load_cut_at_floor" in codes(found) or found.point[:, 0].sum() == pytest.approx(row[2])


def test_an_outlook_in_levels_given_as_add_brings_a_warning(run):
    rows = pd.DataFrame({"unit": "total", "time": run.split.times, "add": [1, 2, 3, 4, 5]})
    with pytest.warns(PsqrnnWarning, match="total gets 15 by 2024, not 5"):
        assert "add_looks_like_levels" in codes(run.given(rows))
    assert "add_looks_like_levels" not in codes(run.given(rows.assign(add=3)))


def test_known_loads_carry_over_to_a_later_origin(run):
    earlier = make_split(run.panel, end=2017)
    rows = table("unit time add chance", ("u00", 2018, 5, 1), ("south", 2021, 10, 0.5), ("u01", 2024, 2, 1))
    saved = GivenTable.from_lists(read_given(rows, earlier).as_lists())
    for found in (conditioned(run.forecast, carried_over(saved, earlier, run.split)), run.given(rows)):
        assert (found.point - run.forecast.point).sum(axis=0) == pytest.approx([0, 5, 5, 5, 7])
        assert "given_in_history" in codes(found)


def test_percentages_and_thousands_separators_mean_what_they_say(run, tmp_path):
    def file(text):
        (tmp_path / "table.csv").write_text(text)
        return tmp_path / "table.csv"

    found = run.given(file("unit,time,add,chance\nu00,2020,10,1%\nu01,2020,10,0.5\n"))
    assert (found.point - run.forecast.point)[:2, 0] == pytest.approx([0.1, 5])
    with pytest.raises(PsqrnnError, match=r"table\.csv, line 2: add is a percentage"):
        run.given(file("unit,time,add\nu00,2020,5%\n"))
    given = read_given(file('unit,time,value\ntotal,2020,"90,000"\n'), run.split)
    assert given.values[0].value == 90_000 and given.notes[0].code == "given_value_far"
    assert run.forecast.exceedance(file('unit,capacity\ntotal,"90,000"\n'))["capacity"][0] == 90_000
    with pytest.raises(PsqrnnError, match="line 2: capacity may have thousands or decimals"):
        run.forecast.exceedance(file("unit;capacity\ntotal;90,000\n"))


def test_nested_groups_add_up_and_can_be_given(run):
    inner = [("u00", "a"), ("u01", "a"), ("u02", "b"), ("south", "far")]
    by_name = table("unit group", *inner, ("a", "near"), ("b", "near"))
    by_unit = table("unit group", *inner, *[(unit, "near") for unit in ("u00", "u01", "u02")])
    sums = run.forecast.totals(by_name)
    assert sums.units == ("a", "b", "far", "near")
    assert np.array_equal(sums.quantiles, run.forecast.totals(by_unit).quantiles)
    assert sums.quantiles[3] == pytest.approx(run.forecast.totals("side").quantiles[0])
    a, near = 1.02 * sums.point[0, 0], 1.01 * sums.point[3, 0]
    found = run.given(table("unit time value", ("a", 2020, a), ("near", 2020, near)), by_name)
    assert found.draws()[2, 0] == pytest.approx(near - a)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ([("u00", "a"), ("u01", "a"), ("u01", "b"), ("u02", "b")], "gives u01 twice"),
        ([("u00", "a"), ("a", "b"), ("b", "a")], "inside itself"),
    ],
)
def test_groups_that_are_not_nested_are_rejected(run, rows, words):
    with pytest.raises(PsqrnnError, match=words):
        run.forecast.totals(table("unit group", *rows))


def test_a_driver_that_all_series_share_needs_no_unit_column():
    panel = walks(units=2, elasticity=0.5)
    panel.x[1] = panel.x[0]
    run = fit(panel, "linear", calibrate=False)
    found = run.what_if(table("time d0", (2024, panel.x[0, -1, 0] * 1.03**5)))["base"]
    assert found.point == pytest.approx(run.what_if({"a": {"d0": 0.03}})["a"].point)


def test_a_sparse_what_if_by_key_value_is_interpolated_for_all_its_series():
    panel = replace(walks(units=6, elasticity=0.5), keys={"side": SIDES})
    panel.x[:3] = panel.x[0]
    run, last = fit(panel, calibrate=False, horizon=8), panel.x[0, -1, 0]
    rows = table("unit time d0", *[("north", 2019 + step, last * 1.07**step) for step in (-1, 5, 10)])
    found = run.what_if(rows)["base"]
    assert found.point == pytest.approx(run.what_if({"a": {"d0": {"north": 0.07}}})["a"].point)
    assert "drivers_interpolated" in codes(found)
    short, usual = run.what_if(rows[:2])["base"], run.what_if({"a": {}})["a"]
    assert "drivers_extended" in codes(short) and short.point[3:] == pytest.approx(usual.point[3:])
    assert (short.point / usual.point)[:3, -1] == pytest.approx((found.point / usual.point)[:3, 4], rel=0.01)
    with pytest.raises(PsqrnnError, match="d0 differs between the series of south"):
        run.what_if(rows.assign(unit="south"))
