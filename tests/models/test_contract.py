"""What every model promises. A model joins by having a file in configs/model/."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

from psqrnn.data.split import make_split
from psqrnn.data.tidy import panel_from_tidy
from psqrnn.errors import PsqrnnError
from psqrnn.models.registry import make_model, model_classes
from psqrnn.training.trainer import Trainer

CONFIGS = {
    path.stem: OmegaConf.to_container(OmegaConf.load(path))
    for path in sorted((Path(__file__).parents[2] / "configs" / "model").glob("*.yaml"))
}
QUICK = Trainer(restarts=2, steps=10, epsilons=[0.1], device="cpu")
DRIVERS = ["gdp", "investment", "share"]
HORIZON, LAST = 2, 2019
every_model = pytest.mark.parametrize("name", CONFIGS)


def frame(seed=0, years=20, units="abc"):
    random = np.random.default_rng(seed)
    parts = []
    for unit in units:
        x = 50 * np.exp(np.cumsum(random.normal([0.06, 0.08, 0.0], 0.03, (years, 3)), axis=0))
        y = random.uniform(2, 6) * x[:, 0] ** 0.8 * np.exp(random.normal(0, 0.02, years))
        columns = {"unit": unit, "year": np.arange(LAST - years, LAST) + 1, "y": y}
        parts.append(pd.DataFrame(columns | dict(zip(DRIVERS, x.T, strict=True))))
    return pd.concat(parts, ignore_index=True)


def split_of(data, scenario, drivers=DRIVERS, horizon=HORIZON):
    return make_split(panel_from_tidy(data, "unit", "year", "y", drivers), scenario, horizon)


def fresh(name):
    return make_model(**CONFIGS[name])


def numbers(forecast):
    point = forecast.point[..., None]
    return point if forecast.quantiles is None else np.concatenate([point, forecast.quantiles], axis=-1)


def forecast_of(model, split):
    return numbers(model.fit(split, QUICK).predict(split))


@cache
def fitted(name, scenario):
    split = split_of(frame(), scenario)
    model = fresh(name).fit(split, QUICK)
    return model, split, model.predict(split)


def test_every_class_has_a_config():
    assert {config["name"] for config in CONFIGS.values()} == set(model_classes())


@pytest.mark.parametrize("name", model_classes())
def test_the_config_lists_the_constructors_defaults(name):
    assert set(CONFIGS[name]) == {"name", *model_classes()[name].setting_names()}
    assert fresh(name).settings() == make_model(name).settings()


@every_model
@pytest.mark.parametrize("scenario", [1, 2, 3])
def test_forecasts_are_labelled_finite_and_ordered(name, scenario):
    model, split, forecast = fitted(name, scenario)
    assert forecast.units == ("a", "b", "c")
    assert list(forecast.times) == ([2020, 2021] if scenario == 3 else [2018, 2019])
    assert np.isfinite(numbers(forecast)).all()
    assert (np.diff(numbers(forecast)[..., 1:]) >= 0).all()
    assert model.fitted(split).shape == split.history.y.shape
    assert all(isinstance(table, pd.DataFrame) for table in model.tables().values())


@every_model
@pytest.mark.parametrize("scenario", [1, 2])
def test_what_the_scenario_hides_changes_nothing(name, scenario):
    data = frame()
    data.loc[data.year > LAST - HORIZON, ["y"] if scenario == 1 else ["y", *DRIVERS]] *= 7
    assert np.array_equal(
        forecast_of(fresh(name), split_of(data, scenario)), numbers(fitted(name, scenario)[2])
    )


@every_model
def test_row_order_earlier_fits_and_the_global_seed_change_nothing(name):
    model = fresh(name).fit(split_of(frame(seed=1, years=22, units="wxyz"), 3), QUICK)
    torch.manual_seed(123)
    state = torch.get_rng_state()
    shuffled = split_of(frame().sample(frac=1, random_state=0), 1)
    assert np.array_equal(forecast_of(model, shuffled), numbers(fitted(name, 1)[2]))
    assert torch.equal(torch.get_rng_state(), state)


@every_model
@pytest.mark.parametrize("scenario", [1, 3])
def test_the_state_dict_round_trips(name, scenario):
    model, split, forecast = fitted(name, scenario)
    twin = fresh(name)
    twin.load_state_dict(model.state_dict())
    assert np.array_equal(numbers(twin.predict(split)), numbers(forecast))
    assert np.array_equal(twin.fitted(split), model.fitted(split), equal_nan=True)


@every_model
def test_it_forecasts_from_newer_data(name):
    model, _, earlier = fitted(name, 2)
    later = model.predict(split_of(frame(), 3))
    assert list(later.times) == [2020, 2021]
    assert not np.array_equal(later.point, earlier.point)


@every_model
def test_unbalanced_panels_and_missing_drivers_work(name):
    data = frame()
    data = data[~((data.unit == "a") & (data.year < 2003) | (data.unit == "b") & (data.year == LAST))].copy()
    data.loc[data.year == 2010, "gdp"] = np.nan
    assert np.isfinite(forecast_of(fresh(name), split_of(data, 3))).all()


AWKWARD = {
    "constant": np.full(20, 5.0),
    "falling": np.linspace(100, 3, 20),
    "zeros": np.array([0, 0, 3, 4, 0, 5, 6, 7, 0, 8] * 2, dtype=float),
    "four points": np.array([10.0, 11, 13, 14]),
}


@every_model
@pytest.mark.parametrize("drivers", [[], DRIVERS], ids=["alone", "drivers"])
@pytest.mark.parametrize("kind", AWKWARD)
def test_an_awkward_series_gets_a_finite_forecast_or_a_clear_refusal(name, kind, drivers):
    data = frame(years=len(AWKWARD[kind]), units=["Ningxia"]).assign(y=AWKWARD[kind])
    try:
        values = forecast_of(fresh(name), split_of(data, 3, drivers))
    except PsqrnnError as error:
        assert "Ningxia" in str(error) or "dataset.drivers" in str(error)
        assert "\n" not in str(error)
    else:
        assert np.isfinite(values).all()
        if kind == "constant" and not drivers:
            assert values == pytest.approx(5, rel=0.01)


@every_model
def test_too_short_a_unit_is_named(name):
    split = split_of(frame(), 3)
    need = fresh(name).min_history(split)
    y = split.history.y.copy()
    y[1, :-need] = np.nan
    assert np.isfinite(forecast_of(fresh(name), replace(split, history=replace(split.history, y=y)))).all()
    if need > 1:
        y[1, -need] = np.nan
        with pytest.raises(PsqrnnError, match=f"needs {need} years .* b has {need - 1}"):
            fresh(name).fit(replace(split, history=replace(split.history, y=y)), QUICK)


@every_model
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_on_a_gpu_the_state_lies_there_and_moves_back(name):
    split = split_of(frame(), 3)
    model = fresh(name).fit(split, replace(QUICK, device="cuda"))
    assert all(tensor.is_cuda for tensor in [*model.parameters(), *model.buffers()])
    on_gpu = numbers(model.predict(split))
    assert numbers(model.cpu().predict(split)) == pytest.approx(on_gpu)
