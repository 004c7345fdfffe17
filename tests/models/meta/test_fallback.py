from dataclasses import replace

import numpy as np
import pytest
from panels import panel_of, walks

from psqrnn import PsqrnnError, Trainer, backtest, fit, load

QUICK = {"horizon": 2, "trainer": Trainer(restarts=1, steps=5, epsilons=[0.1])}
SUITED = ["u00", "u02", "u04"]
MARKS = {"u01": "drift", "u03": "drift", "u05": "naive"}


@pytest.fixture
def panel():
    """u01 has two values, u03 a zero, and u05 one value."""
    panel = walks(units=6, years=14, elasticity=0.5)
    panel.y[1], panel.y[3, 4], panel.y[5, :-1] = [*[np.nan] * 12, 10, 13], 0, np.nan
    return panel


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("model", ["psqrnn_growth", "gm11"])
def test_awkward_units_are_marked_and_leave_the_others_alone(panel, model, calibrate, tmp_path):
    run = fit(panel, model, calibrate=calibrate, **QUICK)
    forecast, alone = run.forecast, fit(panel.select(SUITED), model, calibrate=False, **QUICK)
    assert np.array_equal(forecast.point[::2], alone.forecast.point)
    assert forecast.point[[1, 5]].tolist() == [[16, 19], [panel.y[5, -1]] * 2]
    assert forecast.fallbacks == MARKS
    assert forecast.to_frame()["fallback"][::2].tolist() == ["", "drift", "", "drift", "", "naive"]
    assert any("u01 (too short), u03 (not positive)" in note for note in forecast.notes)
    if calibrate or model != "gm11":
        assert (np.diff(forecast.at([0.1, 0.9])) > 0).all()
    assert run.fitted().query("unit == 'u01'")["fitted"].tolist() == [13]
    assert run.summary(0).coefficients.equals(alone.summary(0).coefficients)
    run.save(tmp_path / "model")
    assert load(tmp_path / "model").forecast.to_frame().equals(forecast.to_frame())


def test_a_what_if_moves_only_the_models_own_units(panel):
    low, high = fit(panel, **QUICK).what_if({"low": {"d0": 0.0}, "high": {"d0": 0.1}}).values()
    assert (high.point != low.point).all(axis=1).tolist() == [True, False] * 3
    assert high.fallbacks == MARKS


def test_omit_says_what_the_totals_cover(panel):
    run = fit(panel, "gm11", fallback="omit", **QUICK)
    assert run.forecast.to_frame().equals(fit(panel.select(SUITED), "gm11", **QUICK).forecast.to_frame())
    share = 100 * panel.y[1::2, -1].sum() / panel.y[:, -1].sum()
    assert any(f"other 3 of 6 units, and leave out {share:.3g}%" in note for note in run.forecast.notes)


@pytest.mark.parametrize("rule", ["naive", "omit"])
def test_the_rule_is_saved_and_holds_for_units_that_come_later(panel, rule, tmp_path):
    fit(panel.select(SUITED), "gm11", end=2001, fallback=rule, **QUICK).save(tmp_path / "model")
    forecast = load(tmp_path / "model").predict(panel)
    assert forecast.fallbacks == ({} if rule == "omit" else dict.fromkeys(MARKS, "naive"))
    assert len(forecast.units) == (3 if rule == "omit" else 6)


@pytest.mark.parametrize("rule", ["drift", "omit", "refuse"])
def test_refusals(panel, rule):
    with pytest.raises(PsqrnnError, match="gm11 needs 4 years"):
        fit(panel if rule == "refuse" else panel.select(list(MARKS)), "gm11", fallback=rule)
    with pytest.raises(PsqrnnError, match="unknown fallback"):
        fit(panel, "gm11", fallback=rule[1:])


def test_a_combination_takes_the_units_that_suit_all_its_members(panel):
    assert fit(panel, "combination", models=["naive", "gm11"], **QUICK).forecast.fallbacks == MARKS


def test_a_backtest_marks_or_omits_a_unit_that_is_not_positive(panel):
    marked, omitted = (
        backtest(panel, "gm11", origins=1, fallback=rule, **QUICK) for rule in ("drift", "omit")
    )
    cells = marked.forecasts.query("fallback == 'drift'")
    assert set(zip(cells["model"], cells["unit"], strict=True)) == {("gm11", "u03")}
    assert set(omitted.forecasts["unit"]) == set(SUITED)
    assert any("Unsuited to gm11" in note for note in omitted.notes)


@pytest.mark.parametrize("model", ["drift", "linear_trend", "adaptive_trend", "qr"])
def test_a_positive_quantity_stops_at_zero_and_a_signed_one_does_not(model):
    falling = panel_of(np.linspace(100, 3, 14) + np.arange(14) % 2)
    forecast = fit(falling, model, **QUICK).forecast
    assert forecast.point[0, -1] == forecast.quantiles.min() == 0
    assert any(note.code == "stops_at_zero" for note in forecast.notes)
    assert fit(replace(falling, y=falling.y - 5), model, **QUICK).forecast.point.max() < 0
