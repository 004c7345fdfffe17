from dataclasses import replace

import numpy as np
import pytest
from panels import panel_of

from psqrnn import PsqrnnError, fit, load
from psqrnn.data.classes import unit_classes
from psqrnn.planning.decomposition import growth_by_driver

TRUTH = {"homes": (0.2, 1.0), "industry": (0.9, -0.5)}  # each class's elasticities to d0 and d1


def classed(seed=0, regions=8):
    """Regions by class, whose growth follows two drivers with the elasticities of TRUTH."""
    random, labels = np.random.default_rng(seed), list(TRUTH) * regions
    drivers = random.normal(0.02, 0.03, (len(labels), 30, 2))
    growth = (drivers * np.array([TRUTH[label] for label in labels])[:, None]).sum(axis=-1)
    panel = panel_of(np.exp(random.normal(growth, 0.005).cumsum(1)), np.exp(drivers.cumsum(1)))
    region = {unit: f"r{row // 2}" for row, unit in enumerate(panel.units)}
    return replace(panel, keys={"region": region, "use": dict(zip(panel.units, labels, strict=True))})


def fitted(panel=None, **settings):
    return fit(panel or classed(), scenario=1, calibrate=False, **settings)


def table_of(run):
    return run.tables()["elasticities"].set_index(["driver", "class"])


def response(run, driver, rates=(0.01, 0.03)):
    """Each unit's elasticity in the last year, as a what-if reveals it."""
    low, high = run.what_if({str(rate): {driver: rate} for rate in rates}).values()
    return np.log(high.point / low.point)[:, -1] / (5 * np.log((1 + rates[1]) / (1 + rates[0])))


def test_each_class_gets_its_own_elasticity_and_the_forecast_uses_it():
    table = table_of(run := fitted())
    for row, (label, truth) in enumerate(TRUTH.items()):
        for driver, value in zip(("d0", "d1"), truth, strict=True):
            found = table.loc[driver, label]
            assert found["elasticity"] == pytest.approx(value, abs=0.12)
            assert found["low"] <= found["elasticity"] <= found["high"] < found["low"] + 0.5
            assert np.median(response(run, driver)[row::2]) == pytest.approx(found["elasticity"], abs=1e-6)


def test_set_and_bounded_elasticities_hold_also_after_saving(tmp_path):
    run = fitted(elasticities={"d0": {"homes": 0.5, "industry": [0.1, 0.6], "u00": 0}, "d1": [0, None]})
    run.save(tmp_path / "model")
    table, loaded = table_of(run), load(tmp_path / "model")
    assert response(loaded, "d0")[:4] == pytest.approx([0, 0.6, 0.5, 0.6])
    assert response(loaded, "d1")[:2] == pytest.approx(
        [table.loc[("d1", "homes"), "elasticity"], 0], abs=1e-6
    )
    assert table.loc["d0", "homes"].tolist() == [0.5, 0.5, 0.5, "set"]
    assert table.loc[("d0", "industry"), ["elasticity", "high", "source"]].tolist() == [0.6, 0.6, "at bound"]
    assert table.loc[("d1", "homes"), "source"] == "estimated"
    assert table.loc["d1", "low"].min() == 0


def test_a_monotone_drivers_interval_obeys_the_bound():
    table = table_of(fitted(monotone=["d1"]))
    assert (table.loc["d1", ["elasticity", "low", "high"]] >= 0).all(axis=None)


def test_a_clipped_path_gives_a_warning_and_a_set_elasticity_is_never_clipped():
    paths = fitted().what_if({"usual": {"d0": 0.03}, "wild": {"d0": 0.5}})
    assert "driver_clipped" not in {note.code for note in paths["usual"].notes}
    (note,) = (note for note in paths["wild"].notes if note.code == "driver_clipped")
    assert note.is_warning and "d0" in note
    assert response(fitted(elasticities={"d0": 0.7}), "d0", (0.2, 0.5)) == pytest.approx(0.7)


def test_a_driver_that_ends_before_the_target_still_moves_the_forecast():
    panel = classed(regions=2)
    panel.x[:, -2:] = np.nan
    run = fit(panel, calibrate=False, elasticities={"d0": 0.7})
    assert response(run, "d0") == pytest.approx(0.7)
    unchanged = run.what_if(run.what_if_template())["base"].point
    assert unchanged == pytest.approx(run.forecast.point, rel=0.02)


def test_an_elasticity_that_the_history_leaves_open_is_noted():
    panel = classed(regions=2)
    runs = fitted(panel), fitted(replace(panel, x=panel.x ** [1, 0.01], y=classed(1, 2).y))
    assert [any(n.code == "elasticity_uncertain" for n in run.forecast.notes) for run in runs] == [
        False,
        True,
    ]


def test_growth_is_explained_driver_by_driver():
    run = fitted(elasticities={"d1": {"homes": 0}})
    table = growth_by_driver(run.forecaster, run.split, run.forecast)
    parts = table[["last", "trend", "driver: d0", "driver: d1"]]
    assert parts.sum(axis=1).tolist() == pytest.approx(table["forecast"].tolist())
    assert parts.iloc[:, 2:].sum(axis=1).tolist() == pytest.approx(
        run.tables()["explanation"]["drivers"].tolist()
    )
    assert table.groupby("unit")["driver: d1"].any().tolist() == [False, True] * 8


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"elasticities": {"gdp": 1}}, "gdp"),
        ({"elasticities": {"d0": {"home": 1}}}, "homes"),
        ({"elasticities": {"d0": [1, 0]}}, "elasticities.d0"),
        ({"elasticities": {"d0": "high"}}, "elasticities.d0"),
        ({"elasticities": 0.5}, "elasticities"),
        ({"elasticities": {"d0": -1}, "monotone": ["d0"]}, "monotone"),
        ({"class_key": "sector"}, "sector"),
    ],
)
def test_a_mistake_in_the_settings_is_named(settings, named):
    with pytest.raises(PsqrnnError, match=named):
        fitted(**settings)


def test_the_key_column_of_classes_is_guessed_unless_it_is_named():
    panel = classed(regions=3)
    assert unit_classes(panel) == panel.keys["use"]
    assert unit_classes(panel, "region") == unit_classes(panel, named=["r1"]) == panel.keys["region"]
    assert unit_classes(replace(panel, keys={})) == {}
    assert unit_classes(replace(panel, keys=panel.keys | {"use": dict.fromkeys(panel.units, "homes")})) == {}
