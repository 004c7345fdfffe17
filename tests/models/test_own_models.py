"""A user's subclass of `Forecaster`: what is passed is what is fitted, saved and opened."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from panels import walks
from sklearn.ensemble import RandomForestRegressor
from torch import nn

from psqrnn import Forecaster, PsqrnnError, Trainer, backtest, fit, load
from psqrnn.models.pooled.panel_qr import PanelQR
from psqrnn.models.pooled.qrnn import QRNN
from psqrnn.models.series.drift import Drift

PANEL = walks(units=3, years=14)
LAST = PANEL.y[:, -1:]
QUICK = {"horizon": 2, "trainer": Trainer(restarts=1, steps=5, epsilons=[0.1])}


class Growth(Forecaster):
    def __init__(self, percent=1):  # it neither calls our constructor nor stores its argument
        self.rate = percent / 100

    def learn(self, split, trainer):
        self.last = {unit: y[-1] for unit, y in zip(split.units, split.history.y, strict=True)}
        split.history.y[:] = 0  # its own copy

    def forward(self, split):
        return np.array([[self.last[unit]] for unit in split.units]) * (1 + self.rate) ** split.steps


class Doubled(Drift):
    def forward(self, split):
        return 2 * super().forward(split).point


class Shifted(PanelQR):
    def learn(self, split, trainer):
        super().learn(split, trainer)
        self.shift = split.history.y.mean()

    def forward(self, split):
        point, levels, quantiles = super().forward(split)
        return point + self.shift, levels, quantiles + self.shift


class Network(Forecaster):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(1, 4), nn.Dropout(0.5), nn.Linear(4, 1))
        self.bias = nn.Parameter(torch.zeros(()))

    def learn(self, split, trainer):
        optimiser = torch.optim.Adam(self.parameters(), 0.05)
        for _ in range(3):
            optimiser.zero_grad()
            (self.layers(torch.ones(8, 1)) + self.bias).square().mean().backward()
            optimiser.step()

    def forward(self, split):
        growth = self.layers(torch.tensor(split.steps[..., None]).float())[..., 0] + self.bias
        point = torch.tensor(split.history.y[:, -1:]) * (1 + growth / 100)
        return point, [0.1, 0.9], torch.stack([0.9 * point, 1.1 * point], dim=-1)


class LateNetwork(Network):
    def learn(self, split, trainer):
        self.layers = nn.Linear(1, 1)
        self.effects = nn.Embedding(len(split.units), 1)
        super().learn(split, trainer)


class Forest(Forecaster):
    def learn(self, split, trainer):
        y = split.history.y
        self.forest = RandomForestRegressor(2).fit(y[:, :-1].reshape(-1, 1), y[:, 1:].ravel())

    def forward(self, split):
        return self.forest.predict(split.history.y[:, -1:])[:, None].repeat(split.horizon, 1)


class Narrow(QRNN):
    def __init__(self, width=2):
        super().__init__(hidden=[width], taus=3)


@dataclass
class Constant(Forecaster):
    value: float = 7.0

    def forward(self, split):
        return np.full(split.steps.shape, self.value)


class Applied(Forecaster):
    def __init__(self, statistic, **more):
        super().__init__()
        self.statistic, self.more = statistic, more

    def forward(self, split):
        return self.statistic(split.history.y, **self.more)[:, None].repeat(split.horizon, 1)


def test_it_gets_calibration_totals_and_newer_data_and_is_itself_left_alone():
    model = Growth(10)
    run = fit(PANEL, model, end=2001, **QUICK)
    assert run.calibrated and run.model.name == "Growth" and not hasattr(model, "last")
    assert run.forecast.totals().point[0] == pytest.approx(PANEL.y[:, -3].sum() * np.array([1.1, 1.21]))
    assert run.predict(PANEL).point == pytest.approx(LAST * [1.1, 1.21])
    assert PANEL.y.min() > 0


def test_settings_may_come_by_keyword_or_be_changed_afterwards(tmp_path):
    changed, fitted = Growth(), fit(PANEL, Applied(np.min, axis=1), **QUICK).model
    changed.rate, fitted.statistic = 0.1, np.max
    fit(PANEL, changed, end=2001, **QUICK).save(tmp_path / "model")
    forecasts = [fit(PANEL, model, percent=10, **QUICK).forecast for model in (Growth, Growth(5))]
    for forecast in [*forecasts, load(tmp_path / "model", Growth).predict(PANEL)]:
        assert forecast.point == pytest.approx(LAST * [1.1, 1.21])
    assert fit(PANEL, fitted, **QUICK).forecast.point[:, 0] == pytest.approx(PANEL.y.max(axis=1))


def test_a_subclass_or_namesake_of_a_built_in_model_is_not_replaced_by_it():
    namesake = type("Drift", (Doubled,), {"name": "drift"})
    doubled = 2 * fit(PANEL, "drift", **QUICK).forecast.point
    for model in (Doubled(), namesake()):
        assert fit(PANEL, model, **QUICK).forecast.point == pytest.approx(doubled)
        both = fit(PANEL, "combination", models=[model, model], **QUICK)
        assert both.forecast.point == pytest.approx(doubled)
    mape = backtest(PANEL, [Doubled(), namesake()], origins=1, **QUICK).scores().set_index("model")["mape"]
    assert mape["Doubled"] == mape["Drift"] > 5 * mape["drift"]


@pytest.mark.parametrize(
    "model", [Growth(3), Doubled(), Shifted(), Network(), LateNetwork(), Forest(), Narrow(), Constant(3)]
)
def test_every_kind_of_state_is_saved(model, tmp_path):
    run = fit(PANEL, model, end=2002, **QUICK)
    run.save(tmp_path / "first")
    load(tmp_path / "first", model=type(model)).save(tmp_path / "second")
    twin = load(tmp_path / "second", model=type(model))
    assert np.array_equal(twin.forecast.quantiles, run.forecast.quantiles)
    assert np.array_equal(twin.predict(PANEL).quantiles, run.predict(PANEL).quantiles)


def test_stored_state_is_not_learnt_again(tmp_path, monkeypatch):
    run = fit(PANEL, Network(), calibrate=False, **QUICK)
    monkeypatch.setattr(Network, "learn", None)
    run.save(tmp_path / "model")
    assert np.array_equal(load(tmp_path / "model", Network).forecast.point, run.forecast.point)


def test_the_seed_repeats_on_any_number_of_threads_and_the_global_ones_are_left_alone():
    states = torch.get_rng_state(), np.random.get_state()[1]  # noqa: NPY002
    first, other = (fit(PANEL, Forest(), trainer=Trainer(seed=seed)).forecast for seed in (0, 1))
    torch.set_num_threads(3)
    try:
        assert np.array_equal(fit(PANEL, Forest()).forecast.quantiles, first.quantiles)
    finally:
        torch.set_num_threads(1)
    assert not np.array_equal(first.point, other.point)
    assert torch.equal(torch.get_rng_state(), states[0])
    assert np.array_equal(np.random.get_state()[1], states[1])  # noqa: NPY002


def test_loading_needs_the_right_code(tmp_path):
    members = [Growth(), Applied(np.median, axis=1), "drift"]
    run = fit(PANEL, "combination", models=members, **QUICK)
    run.save(path := tmp_path / "model")
    for twin in (load(path, [Growth, Applied], statistic=np.median), load(path, members[:2])):
        assert np.array_equal(twin.forecast.quantiles, run.forecast.quantiles)
    changed = type("Growth", (Growth,), {"forward": lambda self, split: 2 * Growth.forward(self, split)})
    for models, settings, message in [
        (None, {}, r"psqrnn.load\(path, model=Growth\)"),
        (Forest, {}, "needs your class Growth, not Forest"),
        (dict, {}, "subclass of psqrnn.Forecaster"),
        ([Growth, Applied], {}, r"psqrnn.load\(path, statistic=...\)"),
        ([Growth, Applied], {"statistic": np.max}, "another forecast"),
        ([changed, Applied], {"statistic": np.median}, "another forecast"),
        ([*members[:2], Forest], {}, "holds no Forest"),
        (members[:2], {"network": np.max}, "takes no network"),
    ]:
        with pytest.raises(PsqrnnError, match=message):
            load(path, models, **settings)


def test_state_that_cannot_be_made_again_is_refused_when_saving(tmp_path):
    class Unseeded(Forecaster):
        def learn(self, split, trainer):
            self.draws = {np.random.default_rng().random()}

        def forward(self, split):
            return max(self.draws) + 0 * split.steps

    with pytest.raises(PsqrnnError, match="cannot be saved"):
        fit(PANEL, Unseeded(), **QUICK).save(tmp_path / "model")
    assert not (tmp_path / "model").exists()


def test_a_what_if_moves_a_model_that_reads_the_drivers_ahead_while_it_learns():
    class Eager(Forecaster):
        uses_drivers = True

        def learn(self, split, trainer):
            self.point = split.filled_drivers()[:, -split.horizon :, 0]

        def forward(self, split):
            return self.point

    panel = walks(units=2, years=12, elasticity=0.5)
    paths = fit(panel, Eager(), **QUICK).what_if({"flat": {"d0": 0.0}, "fast": {"d0": 0.1}})
    assert paths["fast"].point / paths["flat"].point == pytest.approx(np.tile([1.1, 1.21], (2, 1)))


def test_a_module_given_as_a_setting_is_never_trained_in_place(tmp_path):
    class Given(Network):
        def __init__(self, layers):
            super().__init__()
            self.layers = layers

    layers = nn.Linear(1, 1)
    start, run = layers.weight.item(), fit(PANEL, Given(layers), calibrate=False, **QUICK)
    run.save(tmp_path / "model")
    assert load(tmp_path / "model", Given, layers=layers).model.layers.weight.item() != start
    assert layers.weight.item() == run.model.clone().layers.weight.item() == start
