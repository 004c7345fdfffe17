"""What every model promises. A model joins by having a file in configs/model/.

The peers, which are slower, are checked in test_peers.py.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from omegaconf import OmegaConf

from psqrnn import Forecaster, PsqrnnError, Trainer, check_forecaster, fit, read_panel
from psqrnn.data.split import make_split
from psqrnn.models.catalogue import PEERS
from psqrnn.models.registry import make_model, model_classes
from psqrnn.testing import CHECKS, DRIVERS, example_frame

CONFIGS = {
    path.stem: OmegaConf.to_container(OmegaConf.load(path))
    for path in sorted((Path(__file__).parents[2] / "configs" / "model").glob("*.yaml"))
}
QUICK = Trainer(restarts=2, steps=10, epsilons=[0.1], device="cpu")
# These share one scale among all units, so an added unit moves the others, as docs/extending.md says.
POOLED_IN_LEVELS = {"psqrnn", "qrnn", "panel_qr", "bp", "svr", "combination"}
every_model = pytest.mark.parametrize("name", [name for name in CONFIGS if name not in PEERS])


def split_of(data):
    return make_split(read_panel(data, unit="unit", time="year", target="y", drivers=DRIVERS), 3, 2)


def fresh(name):
    return make_model(**CONFIGS[name])


def numbers(forecast):
    point = forecast.point[..., None]
    return point if forecast.quantiles is None else np.concatenate([point, forecast.quantiles], axis=-1)


def test_every_class_has_a_config():
    assert {config["name"] for config in CONFIGS.values()} == set(model_classes())


@pytest.mark.parametrize("name", model_classes())
def test_the_config_lists_the_constructors_defaults(name):
    assert set(CONFIGS[name]) == {"name", *model_classes()[name].setting_names()}
    assert fresh(name).settings() == make_model(name).settings()


@every_model
def test_the_contract(name):
    check_forecaster(fresh(name), skip=["tiny_unit"] if name in POOLED_IN_LEVELS else [])


@every_model
def test_too_short_a_unit_is_named(name):
    split = split_of(example_frame())
    if (need := fresh(name).min_history(split)) > 1:
        split.history.y[1, : 1 - need] = np.nan
        with pytest.raises(PsqrnnError, match=f"needs {need} years .* b has {need - 1}"):
            fresh(name).fit(split, QUICK)


@every_model
def test_numpy_numbers_are_settings_like_any_other(name):
    def as_numpy(value):
        if isinstance(value, list):
            return np.array(value) if all(isinstance(item, int | float) for item in value) else value
        return np.array([value])[0] if isinstance(value, int | float | str) else value

    given = {key: as_numpy(value) for key, value in CONFIGS[name].items()}
    assert repr(make_model(**given).settings()) == repr(fresh(name).settings())


@pytest.mark.parametrize("seed", range(24))
def test_nothing_in_the_file_after_the_end_moves_a_forecast(seed, tmp_path):
    random, data = np.random.default_rng(seed), example_frame(units="abcd")
    options = {
        "gaps": ["trim", "refuse"],
        "exclude": [None, "aggregates"],
        "start": [None, 2002],
        "missing": [None, 0],
    }
    settings = {key: values[random.integers(len(values))] for key, values in options.items()}
    data = data.drop(index=[25] if settings["gaps"] == "trim" else [])
    later, changed = data["year"] > 2012, data.copy()
    changed.loc[later, ["y", *DRIVERS]] *= random.choice([0, 0.01, 1, 50, -1, np.nan], (later.sum(), 4))
    changed = changed[~later | (random.random(len(data)) > 0.3)]
    changed = pd.concat([changed, example_frame(years=5, units="z")])

    def forecast(frame):
        frame.to_csv(tmp_path / "data.csv", index=False)
        columns = {"unit": "unit", "time": "year", "target": "y", "drivers": DRIVERS[:1]}
        panel = read_panel(tmp_path / "data.csv", end=2012, **columns, **settings)
        return fit(panel, "linear", end=2012, horizon=2).forecast.totals().to_frame()

    pd.testing.assert_frame_equal(forecast(changed), forecast(data[~later]))


class Sound(Forecaster):
    def learn(self, split, trainer):
        self.level = split.history.y[np.arange(len(split.units)), split.last, None]

    def forward(self, split):
        return self.level + 0.0 * split.steps


def faulty(forward=Sound.forward, **more):
    return type("Faulty", (Sound,), {"forward": forward, **more})()


def scaled(factor, **more):
    return faulty(lambda self, split: Sound.forward(self, split) * factor(split), **more)


def by_row_count(self, split):
    return np.stack([y[~np.isnan(y)][[-1, -1]] + 0 * y[~np.isnan(y)][3] for y in split.history.y])


def learn_the_drivers_ahead(self, split, trainer):
    Sound.learn(self, split, trainer)
    if split.future is not None:
        self.level = self.level * split.future[..., 0] / 100


FAULTY = {
    "forecasts": faulty(lambda self, split: self.level),
    "repeats": scaled(lambda split: 1 + 1e-3 * np.random.default_rng().random()),
    "drivers": scaled(lambda split: 1 + 1e-6 * np.nansum(split.history.x)),
    "drivers ahead": faulty(learn=learn_the_drivers_ahead, uses_drivers=True, refits=False),
    "drivers unread": faulty(uses_drivers=True),
    "drivers_ahead": scaled(lambda split: split.future[..., 1] / 100, uses_drivers=True),
    "newer_data": faulty(refits=False),
    "unbalanced": faulty(lambda self, split: split.history.y[:, [-1, -1]]),
    "awkward": scaled(lambda split: np.where((split.history.y <= 0).any(), np.nan, 1)),
    "min_history": faulty(by_row_count),
    "rescaling": faulty(lambda self, split: Sound.forward(self, split).round()),
    "tiny_unit": scaled(lambda split: np.nanmin(split.history.y) / np.nanmax(split.history.y)),
    "saving": faulty(
        lambda self, split: self.level * self.noise() + 0.0 * split.steps,
        learn=lambda self, split, trainer: (
            Sound.learn(self, split, trainer),
            setattr(self, "noise", lambda drawn=np.random.default_rng().random(): drawn),  # noqa: B008
        ),
    ),
}


def test_a_sound_model_of_ones_own_passes():
    check_forecaster(Sound())


@pytest.mark.parametrize("fault", FAULTY)
def test_each_check_catches_its_fault(fault):
    check = fault.split()[0]
    with pytest.raises(AssertionError, match=f"Faulty fails:\n  {check}: "):
        check_forecaster(FAULTY[fault], skip=set(CHECKS) - {check})


def test_a_leak_around_the_split_is_caught(monkeypatch):
    seen = []
    monkeypatch.setattr("psqrnn.api.fitting.as_panel", lambda panel: seen.append(panel) or panel)
    with pytest.raises(AssertionError, match="no_leak: what scenario 1 hides"):
        check_forecaster(scaled(lambda split: seen[-1].y[:, -1:]), skip=set(CHECKS) - {"no_leak"})


@every_model
@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_on_a_gpu_the_state_lies_there_and_moves_back(name):
    split = split_of(example_frame())
    model = fresh(name).fit(split, replace(QUICK, device="cuda"))
    assert all(tensor.is_cuda for tensor in [*model.parameters(), *model.buffers()])
    on_gpu = numbers(model.predict(split))
    assert numbers(model.cpu().predict(split)) == pytest.approx(on_gpu)
