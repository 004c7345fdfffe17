"""Models that solve all units as one batch must give each unit what it would get alone."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from psqrnn.data.split import make_split
from psqrnn.io.datasets import load_dataset
from psqrnn.models.registry import make_model

MODELS = {name: {} for name in ("gm11", "linear", "linear_trend", "triple_smoothing", "adaptive_trend")}
MODELS |= {"growth_mlr": {}, "combination": {"models": ["gm11", "linear"]}}


@pytest.fixture(scope="module")
def split():
    panel = load_dataset("china_provinces", drivers=["GDP", "TIE"]).select(["Anhui", "Gansu", "Hebei"])
    panel.y[0, :4] = panel.y[2, -2:] = np.nan
    return make_split(panel, 3, 3)


@pytest.mark.parametrize("name", MODELS)
def test_a_unit_of_an_unbalanced_panel_is_solved_as_if_alone(split, name):
    together = make_model(name, **MODELS[name]).fit(split)
    for row in range(3):
        alone = split.keep(np.arange(3) == row)
        model = together.clone().fit(alone)
        assert model.predict(alone).point[0] == pytest.approx(together.predict(split).point[row])
        assert model.fitted(alone)[0] == pytest.approx(together.fitted(split)[row], nan_ok=True)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "combination"])
def test_a_unit_that_ends_early_is_forecast_from_its_own_last_year(split, name):
    late = split.keep(np.array([False, False, True]))
    own = replace(late, history=late.history.between(2000, 2021), horizon=5, scenario=1)
    own = replace(own, future=late.history.between(2022, 2026).x)
    first, second = (make_model(name).fit(task).predict(task).point[0] for task in (late, own))
    assert first == pytest.approx(second[2:])


@pytest.mark.parametrize("name", MODELS)
def test_tables_survive_the_state_dict_and_forecasts_follow_the_dtype(split, name):
    model = make_model(name, **MODELS[name]).fit(split)
    twin = model.clone()
    twin.load_state_dict(model.state_dict())
    assert twin.tables()
    for key, table in model.tables().items():
        pd.testing.assert_frame_equal(twin.tables()[key], table)
    point = twin.float()(split).point
    assert point.dtype == torch.float32
    assert point.numpy() == pytest.approx(model.predict(split).point, rel=1e-3)
