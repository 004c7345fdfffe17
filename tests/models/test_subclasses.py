"""Built-in and user-defined models share one contract, and a subclass keeps all that its parent can do."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import torch
from panels import walks
from torch import nn

from psqrnn import Forecaster, PsqrnnError, Trainer, fit, load
from psqrnn.models.catalogue import MODELS, PEERS
from psqrnn.models.user_code import declared

pytestmark = pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
PANEL = walks(units=3, years=14, elasticity=0.5)
QUICK = {"horizon": 2, "trainer": Trainer(restarts=1, steps=3, epsilons=[0.1])}


def assert_same_results(one, other):
    pd.testing.assert_frame_equal(one.forecast.to_frame(), other.forecast.to_frame())
    pd.testing.assert_frame_equal(one.fitted(), other.fitted())
    pd.testing.assert_frame_equal(one.predict(PANEL).to_frame(), other.predict(PANEL).to_frame())
    assert [note.code for note in one.forecast.notes] == [note.code for note in other.forecast.notes]
    tables, others = one.tables(), other.tables()
    assert list(tables) == list(others) and "explanation" in tables
    for name, table in tables.items():
        pd.testing.assert_frame_equal(table, others[name])


@pytest.mark.parametrize("name", [name for name in MODELS if name not in PEERS])
def test_an_empty_subclass_does_all_that_its_parent_does(name, tmp_path):
    subclass = type("Empty", (Forecaster.class_of(name),), {})
    task = {"end": 2001, "drivers_ahead": True, "calibrate": name == "psqrnn_growth", **QUICK}
    parent, child = (fit(PANEL, model, **task) for model in (name, subclass))
    assert child.model.settings() == parent.model.settings()
    assert_same_results(child, parent)
    child.save(tmp_path / "model")
    assert_same_results(load(tmp_path / "model", subclass), parent)
    assert name != "psqrnn_growth" or child.tables()["explanation"]["drivers"].abs().max() > 0


@pytest.mark.parametrize("name", [name for name in MODELS if name not in PEERS])
def test_built_in_models_can_be_calibrated_in_parallel(name):
    cls = Forecaster.class_of(name)
    assert cls.name == name and declared(cls, "thread_safe", False)
    assert declared(cls, "stores_settings", False) or not cls.setting_names()


@pytest.mark.parametrize("module", ["mine", "psqrnn.models.mine"])
def test_the_name_of_its_module_changes_nothing(module, tmp_path):
    class Last(Forecaster):
        __module__ = module

        def learn(self, split, trainer):
            self.last = split.history.y[:, -1:]

        def forward(self, split):
            return self.last.repeat(split.horizon, axis=1)

    fit(PANEL, Last(), end=1999, **QUICK).save(tmp_path / "model")
    assert np.array_equal(load(tmp_path / "model", Last).predict(PANEL).point, PANEL.y[:, [-1, -1]])


def test_code_added_to_a_built_in_model_is_seeded_and_cannot_change_the_data():
    class Noise:
        def forward(self, split):
            split.history.y[:] = 0
            return super().forward(split).point * (1 + torch.rand(()) / 100)

    noisy = type("Noisy", (Noise, Forecaster.class_of("drift")), {})
    first, again = (fit(PANEL, noisy, **QUICK).forecast for _ in range(2))
    assert np.array_equal(first.quantiles, again.quantiles) and PANEL.y.min() > 0


def test_a_subclass_with_its_own_learn_is_refitted_for_each_what_if_path():
    class Eager(Forecaster.class_of("linear")):
        def learn(self, split, trainer):
            super().learn(split, trainer)
            self.point = split.future[..., 0]

        def forward(self, split):
            return self.point

    run = fit(PANEL, Eager(), scenario=1, calibrate=False, **QUICK)
    paths = run.what_if({"flat": {"d0": 0.0}, "fast": {"d0": 0.1}})
    assert paths["fast"].point / paths["flat"].point == pytest.approx(np.tile([1.1, 1.21], (3, 1)))


def test_a_subclass_with_its_own_constructor_need_not_store_its_settings():
    class Percent(Forecaster.class_of("triple_smoothing")):
        def __init__(self, alpha=15):
            super().__init__(alpha=alpha / 100)

    assert fit(PANEL, Percent(30), **QUICK).model.settings() == {"alpha": 30}


def test_names_of_capabilities_are_free_for_a_users_settings():
    @dataclass
    class Mine(Forecaster):
        anchor: bool = True
        lower: str = "case"
        monotone: str = "voice"
        contributions: int = 3

        def forward(self, split):
            return split.history.y[:, [-1, -1]]

    mine, naive = (fit(PANEL, model, **QUICK) for model in (Mine(), "naive"))
    pd.testing.assert_frame_equal(mine.tables()["explanation"], naive.tables()["explanation"])
    assert np.array_equal(mine.forecast.quantiles, naive.forecast.quantiles)


class Pretrained(Forecaster):
    def __init__(self):
        super().__init__()
        self.frozen = nn.Linear(1000, 1000, bias=False).requires_grad_(False)  # 4 MB
        nn.init.ones_(self.frozen.weight)

    def forward(self, split):
        return split.history.y[:, [-1, -1]] * float(self.frozen(torch.ones(1000))[0]) / 1000


def test_a_frozen_layer_is_shared_between_copies_and_saved_once(tmp_path):
    addresses = []

    class Watched(Pretrained):
        def learn(self, split, trainer):
            addresses.append(torch._C._data_address(self.frozen.weight))  # data_ptr() would copy it

    model = Watched()
    run = fit(PANEL, model, **QUICK)
    assert len(addresses) > 5 and set(addresses) == {torch._C._data_address(model.frozen.weight)}
    run.save(path := tmp_path / "model")
    assert 4e6 < path.stat().st_size < 4.1e6
    assert np.array_equal(load(path, Watched).predict(PANEL, end=2000).point, PANEL.y[:, [-4, -4]])


def test_a_frozen_layer_that_learn_changes_is_changed_in_that_copy_alone(tmp_path):
    class Tuned(Pretrained):
        def learn(self, split, trainer):
            self.frozen.weight.data *= 2

    model = Tuned()
    fit(PANEL, model, end=2000, **QUICK).save(tmp_path / "model")
    assert load(tmp_path / "model", Tuned).predict(PANEL).point == pytest.approx(2 * PANEL.y[:, [-1, -1]])
    assert (model.frozen.weight == 1).all()


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.complex64, torch.complex128])
def test_tensors_that_numpy_or_safetensors_lack_are_saved(dtype, tmp_path):
    class Unusual(Forecaster):
        def learn(self, split, trainer):
            self.keep(buffer=torch.randn(3, dtype=dtype))
            self.attribute = torch.randn((), dtype=dtype)

        def forward(self, split):
            return split.history.y[:, [-1, -1]]

    run = fit(PANEL, Unusual(), calibrate=False, **QUICK)
    run.save(tmp_path / "model")
    twin = load(tmp_path / "model", Unusual).model
    assert twin.buffer.dtype == twin.attribute.dtype == dtype
    assert twin.buffer.equal(run.model.buffer) and twin.attribute.equal(run.model.attribute)


def test_a_setting_assigned_after_construction_is_checked():
    model = Forecaster.class_of("panel_qr")()
    model.taus = 2
    assert fit(walks(units=2, years=12), model, calibrate=False).forecast.taus == (0.25, 0.75)
    model.taus = "two"
    with pytest.raises(PsqrnnError, match="taus"):
        fit(walks(units=2, years=12), model)
