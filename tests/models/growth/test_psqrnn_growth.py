from dataclasses import replace

import numpy as np
import pytest
from panels import panel_of, walks

from psqrnn import PsqrnnError, Trainer, fit, load_dataset
from psqrnn.data.changes import Cases
from psqrnn.models.growth.baseline import Growth, without_jumps

QUICK = {"calibrate": False, "trainer": Trainer(restarts=1)}


def test_it_extrapolates_a_line_and_a_decay():
    years = np.arange(25)
    assert fit(panel_of(100 + 5 * years[:20]), **QUICK).forecast.point[0] == pytest.approx(
        100 + 5 * years[20:], rel=0.015
    )
    assert fit(panel_of(100 * 0.9 ** years[:20]), **QUICK).forecast.point[0] == pytest.approx(
        100 * 0.9 ** years[20:], rel=0.01
    )


def test_the_units_of_measure_change_nothing():
    panel = walks(elasticity=0.5)
    factors = np.geomspace(1e-6, 1e9, 12)[:, None]
    rescaled = fit(replace(panel, y=panel.y * factors, x=panel.x * 1000), scenario=1, **QUICK)
    expected = fit(panel, scenario=1, **QUICK).forecast.quantiles
    assert rescaled.forecast.quantiles / factors[..., None] == pytest.approx(expected, rel=1e-3)


def test_growth_summaries_use_nothing_after_their_year():
    logs, cases = np.log(walks().y), Cases(np.array([[5, 12]]), np.array([[3, 1]]))
    whole, cut = Growth(logs, skip_jumps=True), Growth(logs[:, :13], skip_jumps=True)
    assert whole.baseline(cases) == pytest.approx(cut.baseline(cases))

    assert whole.line_lead("long", cases) == pytest.approx(cut.line_lead("long", cases))


@pytest.mark.parametrize("units", [1, 12])
def test_a_one_off_jump_moves_the_level_but_hardly_the_trend(units):
    panel = walks(units=units, years=20, own=0.01, common=0.003)
    step = np.ones_like(panel.y)
    step[0, -3:] = 1.5
    plain, jumped = (fit(replace(panel, y=y), **QUICK).forecast.point[0] for y in (panel.y, panel.y * step))
    assert jumped == pytest.approx(1.5 * plain, rel=0.025)


def test_a_year_that_moves_every_unit_is_no_jump():
    logs = np.log(walks().y)
    shock = 0.5 * (np.arange(30) > 20)
    assert without_jumps(logs + shock) == pytest.approx(without_jumps(logs) + shock)


def test_known_drivers_help_and_what_if_finds_their_elasticity():
    panel = walks(units=30, own=0.01, common=0.003, elasticity=0.8)
    known, unknown = (fit(panel, scenario=scenario, **QUICK) for scenario in (1, 2))
    assert known.scores()["mape"] < 0.6 * unknown.scores()["mape"]
    paths = unknown.what_if({"low": {"d0": 0.02}, "high": {"d0": 0.06}})
    elasticity = np.log(paths["high"].point / paths["low"].point)[:, -1].mean() / (5 * np.log(1.06 / 1.02))
    assert elasticity == pytest.approx(0.8, abs=0.15)


def test_with_known_drivers_it_halves_the_papers_error():
    assert fit(load_dataset(), scenario=1, end=2018, calibrate=False).scores()["mape"] <= 0.068


def test_a_young_unit_borrows_from_the_panel():
    panel = walks()
    panel.y[0, :-3] = np.nan
    forecast = fit(panel, **QUICK).forecast
    assert forecast.point[0, 0] == pytest.approx(panel.y[0, -1], rel=0.1)
    assert (np.diff(forecast.at([0.1, 0.9])[0]) > 0).all()


def test_zero_is_refused_with_its_place():
    panel = walks()
    panel.y[3, 4] = 0
    with pytest.raises(PsqrnnError, match="u03 has 0 in 1994"):
        fit(panel)
