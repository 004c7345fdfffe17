"""Weather sensitivities, normals, and the nowcast at normal weather, on panels whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from panels import walks

from psqrnn import PsqrnnError, fit
from psqrnn.models.meta.weather import with_sensitivities

pytestmark = pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
QUICK = {"calibrate": False}
BASE = walks(units=8, common=0.003, own=0.005)
RANDOM = np.random.default_rng(1)
MONTHLY_CDD = 100 + RANDOM.normal(0, 25, (1, 30, 12)) + RANDOM.normal(0, 15, (8, 30, 12))
CDD = MONTHLY_CDD.sum(axis=-1)


def with_weather(cdd=CDD, sensitivity=2e-4, recorded=None):
    x = (cdd if recorded is None else recorded)[..., None]
    return replace(
        BASE, y=BASE.y * np.exp(sensitivity * (cdd - 1200)), x=x, drivers=("cdd",), weather=("cdd",)
    )


def sensitivities(forecaster):
    return forecaster.tables()["weather_sensitivity"]["percent_per_unit"].to_numpy()


def estimated(panel):
    return sensitivities(fit(panel, "drift", **QUICK).forecaster)


@pytest.mark.parametrize(
    ("cells", "change"),
    [((0, 25), lambda x: x * 1000), ((0, -1), lambda x: -9999), ((0, slice(None)), lambda x: x * 1000)],
)
def test_bad_degree_days_are_named_and_spoil_no_other_unit(cells, change):
    recorded = CDD.copy()
    recorded[cells] = change(recorded[cells])
    clean, run = (fit(with_weather(recorded=x), "drift", **QUICK) for x in (CDD, recorded))
    assert sensitivities(run.forecaster)[1:] == pytest.approx(sensitivities(clean.forecaster)[1:], rel=0.06)
    assert run.forecast.point == pytest.approx(clean.forecast.point, rel=0.04)
    (note,) = (note for note in run.forecast.notes if note.is_warning)
    assert note.code == "unusual_weather" and "u00" in note


def test_sensitivities_are_pooled_within_a_class():
    industrial = np.arange(8) % 2 == 1
    keys = {
        "state": {unit: str(row // 2) for row, unit in enumerate(BASE.units)},
        "class": {unit: "Industry" if row % 2 else "Homes" for row, unit in enumerate(BASE.units)},
    }
    panel = replace(with_weather(sensitivity=np.where(industrial, 2e-5, 3e-4)[:, None]), keys=keys)
    assert estimated(panel)[industrial] == pytest.approx(estimated(panel.select(BASE.units[1::2])))
    run = fit(panel, "drift", **QUICK)
    chosen = with_sensitivities(run.forecaster, {"cdd": {"Industry": 0.001, "Homes": [None, 0.01]}})
    assert sensitivities(chosen.fit(run.split)) == pytest.approx(np.where(industrial, 0.001, 0.01))
    with pytest.raises(PsqrnnError, match="hdd"):
        with_sensitivities(run.forecaster, {"hdd": 0.01}).fit(run.split)


def test_setting_one_sensitivity_adjusts_a_correlated_one():
    twin = CDD + np.random.default_rng(2).normal(0, 30, CDD.shape)
    names = ("cdd", "twin")
    panel = replace(with_weather(), x=np.stack([CDD, twin], axis=-1), drivers=names, weather=names)
    run = fit(panel, "drift", **QUICK)
    free = sensitivities(run.forecaster)
    fixed = sensitivities(with_sensitivities(run.forecaster, {"cdd": 0}).fit(run.split))
    assert not fixed[::2].any() and fixed[1::2].mean() > free[1::2].mean() + 0.002


def test_steady_warming_is_no_noise_and_normals_may_follow_it():
    warming = with_weather(CDD + 25 * np.arange(30))
    steady, warm, trending = (
        fit(panel, "drift", horizon=3).forecast
        for panel in (with_weather(), warming, replace(warming, normal=("trend",)))
    )
    widths = [(np.diff(each.at([0.1, 0.9]))[..., 0] / each.point).mean() for each in (steady, warm)]
    assert widths[1] == pytest.approx(widths[0], rel=0.1)
    # The mean of the last ten years lags the first forecast year by 5.5 years.
    gap = np.log(trending.point / warm.point).mean(axis=0)
    assert gap == pytest.approx(2e-4 * 25 * np.array([5.5, 6.5, 7.5]), abs=0.008)
    assert np.diff(gap) == pytest.approx(2e-4 * 25, rel=0.25)


def test_a_year_without_weather_has_no_normalised_value():
    recorded = np.where(BASE.times == 2019, np.nan, CDD)
    table = fit(with_weather(recorded=recorded), "drift", **QUICK).tables()["weather_history"]
    assert table["normalised"].isna().equals(table["time"] == 2019)


def half_year(extra_cdd=0.0, economy=1.0):
    """Make a panel that ends in June 2019, after months that were hotter, or busier, than they would be."""
    cdd = MONTHLY_CDD.copy()
    cdd[:, -1] += extra_cdd / 6
    months = BASE.y[..., None] * (1 / 12 + 2e-4 * (cdd - 100))
    months[:, -1] *= economy
    months[:, -1, 6:] = cdd[:, -1, 6:] = np.nan
    panel = with_weather(recorded=cdd.sum(axis=-1))
    return replace(panel, y=months.sum(axis=-1), months=months, weather_months=cdd[..., None])


def test_a_hot_half_year_counts_once_and_a_busy_one_lasts():
    plain, hot, busy = (
        fit(panel, "drift", horizon=3).forecast for panel in (half_year(), half_year(250), half_year(0, 1.05))
    )
    assert np.log(hot.point / plain.point).mean(axis=0) == pytest.approx([0.05, 0, 0], abs=0.008)
    assert np.log(busy.point / plain.point).mean(axis=0) == pytest.approx(0.05, abs=0.02)
    assert (np.diff(hot.quantiles) >= 0).all()


def test_months_whose_weather_is_unknown_move_later_years_little():
    plain, hot = (
        fit(replace(half_year(extra), weather_months=None), "drift", horizon=3, **QUICK).forecast
        for extra in (0, 250)
    )
    first, *later = np.log(hot.point / plain.point).mean(axis=0)
    assert first > 0.04 and max(later) < first / 2
    assert "months_weather_unknown" in {note.code for note in hot.notes}


def test_newer_months_are_used_even_without_earlier_ones():
    months = np.full((8, 31, 12), np.nan)
    months[:, -1, :11] = 1.1 * BASE.y[:, -1:] / 12
    run = fit(BASE, "drift", **QUICK)
    forecast = run.predict(replace(BASE.between(1990, 2020), months=months))
    assert (forecast.point > run.forecast.point).all()
    assert "seasons_unknown" in {note.code for note in forecast.notes}
