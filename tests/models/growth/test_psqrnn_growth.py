import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from panels import panel_of, walks
from safetensors import safe_open

from psqrnn import Forecaster, PsqrnnError, Trainer, fit, load, load_dataset
from psqrnn.io.checkpoint.migration import upgrade
from psqrnn.io.checkpoint.migration.growth import UNLISTED_CONSTANTS
from psqrnn.models.growth import psqrnn_growth
from psqrnn.models.growth.constants import Constants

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


@pytest.mark.parametrize("units", [1, 12])
def test_a_one_off_jump_moves_the_level_but_hardly_the_trend(units):
    panel = walks(units=units, years=20, own=0.01, common=0.003)
    step = np.ones_like(panel.y)
    step[0, -3:] = 1.5
    plain, jumped = (fit(replace(panel, y=y), **QUICK).forecast.point[0] for y in (panel.y, panel.y * step))
    assert jumped == pytest.approx(1.5 * plain, rel=0.025)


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
        fit(panel, fallback="refuse")


@pytest.mark.parametrize("settings", [{"hidden": [3]}, {"lambda1": 0.01}])
def test_the_learnt_parts_can_be_turned_on(settings):
    plain, other = (fit(walks(), **QUICK, **given).forecast.point for given in ({}, settings))
    assert 1e-4 < np.abs(other / plain - 1).max() < 0.1


def test_a_grid_searches_hidden_layers_and_effects():
    trainer = Trainer(restarts=1, grid={"hidden": [[], [2]], "lambda1": [0.1, 1.0]})
    table = fit(walks(units=5), calibrate=False, trainer=trainer).model.tables()["selection"]
    assert sorted(zip(table["hidden"], table["lambda1"], strict=True)) == [
        (hidden, lambda1) for hidden in ("[2]", "[]") for lambda1 in (0.1, 1.0)
    ]


def test_a_panel_without_effects_has_their_table_with_zeros():
    summary = fit(walks(units=5), calibrate=False).summary(0)
    assert list(summary.effects["standardised"]) == [0] * 5 and "Effects" not in repr(summary)


def test_a_saved_model_keeps_its_constants(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(psqrnn_growth, "Constants", partial(Constants, own_line=0.1, driver_scale=0.1))
        run = fit(walks(elasticity=0.5), **QUICK)
        run.save(tmp_path / "model")
        path = run.what_if({"low": {"d0": 0.0}})["low"]
    loaded = load(tmp_path / "model")
    assert loaded.forecast.point == pytest.approx(run.forecast.point)
    assert loaded.what_if({"low": {"d0": 0.0}})["low"].point == pytest.approx(path.point)
    assert fit(run.panel, **QUICK).forecast.point != pytest.approx(run.forecast.point)


def test_a_file_without_constants_gets_those_of_its_release():
    model = load(Path(__file__).parents[2] / "saved/v1/psqrnn_growth.safetensors").model
    assert model.constants == model.clone().constants == UNLISTED_CONSTANTS != Constants()


def test_a_model_of_format_1_keeps_its_constants_when_it_is_saved_again(tmp_path):
    old = load(Path(__file__).parents[2] / "saved/v1/psqrnn_growth.safetensors")
    old.save(tmp_path / "model")
    again = load(tmp_path / "model")
    assert again.model.constants == UNLISTED_CONSTANTS
    assert again.forecast.point == pytest.approx(old.forecast.point)


def test_a_file_of_format_2_without_constants_gets_the_first_ones():
    """Format 2 listed none for a model that had been loaded from format 1."""
    with safe_open(Path(__file__).parents[2] / "saved/v2/psqrnn_growth.safetensors", "np") as file:
        arrays, metadata = {name: file.get_tensor(name) for name in list(file.keys())}, file.metadata()
    key = "state.model.model._extra_state"
    record = json.loads(arrays[key].tobytes())
    assert Constants(**record["constants"]) == Constants()
    arrays[key] = np.frombuffer(json.dumps(record | {"constants": {}}).encode(), np.uint8)
    tensors = {name: torch.tensor(array) for name, array in arrays.items()}
    upgrade(json.loads(metadata["psqrnn"]), tensors)
    assert Constants(**json.loads(tensors[key].numpy().tobytes())["constants"]) == UNLISTED_CONSTANTS


def test_an_empty_subclass_explains_its_forecast_as_its_parent_does():
    class Subclass(Forecaster.class_of("psqrnn_growth")):
        pass

    panel = walks(units=4, elasticity=0.5)
    parent, child = (
        fit(panel, model, scenario=1, **QUICK).tables()["explanation"]
        for model in ("psqrnn_growth", Subclass())
    )
    assert parent["drivers"].abs().min() > 0
    pd.testing.assert_frame_equal(child, parent)


def test_all_models_share_one_baseline_path_of_the_drivers():
    panel = load_dataset(drivers=["GDP"])
    default, other = (fit(panel, model, **QUICK).what_if_template() for model in ("psqrnn_growth", "linear"))
    pd.testing.assert_frame_equal(other, default)
    assert default.set_index(["unit", "time"])["GDP"]["Beijing", 2028] == pytest.approx(60_681, abs=1)
