"""When only one thing changes between two forecasts, the whole revision is that part."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import walks

from psqrnn import PsqrnnError, fit
from psqrnn.api import with_newer_data
from psqrnn.results.revision import revision

pytestmark = pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
QUICK = {"horizon": 4, "calibrate": False}


def plan(growth=0.03, level=20, losses=0.05, **more):
    blocks = pd.DataFrame({"block": "cars", "unit": "u01", "time": [2020, 2022], "level": [5, level]})
    scenario = {"drivers": {"gdp": growth}, "blocks": blocks, **more}
    return {"scenarios": {"base": scenario}, "losses": losses}


@pytest.fixture(scope="module")
def panel():
    economic = walks(units=4, common=0.003, own=0.003, elasticity=0.8)
    cdd = np.random.default_rng(1).normal(1000, 100, economic.y.shape)
    y, x = economic.y * np.exp(2e-4 * (cdd - 1000)), np.dstack([economic.x, cdd])
    return replace(economic, y=y, x=x, drivers=("gdp", "cdd"), linear=("gdp",), weather=("cdd",))


@pytest.fixture(scope="module")
def run(panel):
    """A run to 2018 that knows the drivers' future, so that a plan needs no refit."""
    later = panel.between(1990, 2022)
    later.x[:, -4:, 0], later.x[:, -4:, 1] = later.x[:, -5:-4, 0] * 1.03 ** np.arange(1, 5), np.nan
    return fit(later, end=2018, drivers_ahead=True, **QUICK)


def parts(old, new):
    """The total's parts in the last year that are not zero, after checking that every row adds up."""
    table = revision(old.scenarios, new.scenarios).table
    causes = table.drop(columns=["scenario", "unit", "time", "old", "new"])
    np.testing.assert_allclose(table["old"] + causes.sum(axis=1), table["new"], atol=1e-9)
    last = table.iloc[-1]
    for end, forecast in (("old", old), ("new", new)):
        assert last[end] == pytest.approx(forecast.components("base").loc[last["time"], "net"])
    return {name: last[name] for name in causes if causes[name].abs().max() > 1e-7}


def test_the_same_forecast_has_no_revision(run):
    assert parts(run.plan(plan()), run.plan(plan())) == {}


@pytest.mark.parametrize(
    ("change", "part"),
    [
        ({"growth": 0.05}, "economics"),
        ({"weather": "high"}, "weather"),
        ({"level": 30}, "blocks"),
        ({"losses": 0.08}, "losses"),
        ({"given": pd.DataFrame({"unit": ["total"], "time": 2022, "value": 2000})}, "given values"),
    ],
)
def test_a_changed_assumption_is_the_only_part(run, change, part):
    found = parts(run.plan(plan()), run.plan(plan(**change)))
    assert list(found) == [part] and found[part] > 0
    if part == "blocks":
        assert found[part] == pytest.approx(10 * 1.05)


def test_revised_actuals_are_the_only_part(run):
    revised = replace(run.panel, y=run.panel.y * np.where(run.panel.times == 2018, 1.02, 1))
    found = parts(run.plan(plan()), with_newer_data(run, revised, 2018).plan(plan()))
    assert list(found) == ["new actuals"] and found["new actuals"] > 0


def test_new_normal_weather_is_the_only_part(run):
    newer = with_newer_data(run, replace(run.panel, normal=(3,)), 2018)
    assert list(parts(run.plan(plan()), newer.plan(plan()))) == ["weather"]


def test_other_coefficients_are_the_only_part(run):
    assert list(parts(run.plan(plan()), run.plan(plan() | {"elasticities": {"gdp": 0.1}}))) == ["refitting"]


def test_a_new_year_that_was_only_hot_is_not_taken_for_growth(panel, run):
    """2019 comes in at its forecast plus the effect of 300 degree days, with the GDP that was assumed."""
    old = run.plan(plan())
    newer = run.panel.between(1990, 2022)
    slopes = run.tables()["weather_sensitivity"]["percent_per_unit"].to_numpy() / 100
    newer.y[:, -4] = old.scenarios["base"].base[:, 0] * np.exp(300 * slopes)
    newer.x[:, -4, 1] = panel.x[:, -11:-1, 1].mean(axis=1) + 300
    found = parts(old, with_newer_data(run, newer, 2019).plan(plan()))
    surprise = newer.y[:, -4].sum() - old.scenarios["base"].base[:, 0].sum()
    assert set(found) == {"new actuals", "weather"}
    assert abs(found["new actuals"]) < 0.1 * surprise and 0 < found["weather"] < 0.2 * surprise


def test_a_set_elasticity_of_a_model_without_drivers_is_economics(panel):
    run, settings = fit(panel, "drift", end=2018, **QUICK), {"elasticities": {"gdp": 1.0}}
    assert list(parts(run.plan(plan() | settings), run.plan(plan(0.05) | settings))) == ["economics"]


def test_runs_with_other_series_drivers_models_and_years_still_add_up(panel, run):
    other = replace(panel.select(panel.units[1:]), x=panel.x[1:, :, :1], drivers=("gdp",), weather=())
    found = parts(run.plan(plan()), fit(other, "drift", horizon=9, calibrate=False).plan({}))
    dropped = run.plan(plan()).scenarios["base"].net.point[0, -1]
    assert found["series added or dropped"] == pytest.approx(-dropped)
    assert parts(fit(other, "drift", end=2017, **QUICK).plan({}), run.plan(plan()))["economics"] != 0


def test_runs_that_cannot_be_compared_are_rejected(panel):
    def scenarios(end, measure="GWh"):
        return fit(replace(panel, measure=measure), "naive", end=end, **QUICK).plan({}).scenarios

    for new, words in [(scenarios(2009), "older run first"), (scenarios(2015), "no year in common")]:
        with pytest.raises(PsqrnnError, match=words):
            revision(scenarios(2010), new)
    with pytest.raises(PsqrnnError, match="GWh and in MWh"):
        revision(scenarios(2010), scenarios(2011, "MWh"))
