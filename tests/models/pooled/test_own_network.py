"""A user's module as the network."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch
from torch import nn

from psqrnn import PsqrnnError, Trainer, fit
from psqrnn.data.simulated import simulate
from psqrnn.models.pooled.psqrnn import PSQRNNForecaster

TRUTH = simulate(units=8, years=20, noise=0.3)
QUICK = Trainer(restarts=2, steps=10, epsilons=[0.1], max_steps=15)


def layers(inputs, middle=nn.Identity, activation=nn.Tanh):
    return nn.Sequential(nn.Linear(inputs, 6), middle(), activation(), nn.Linear(6, 1))


dropout = partial(layers, middle=partial(nn.Dropout, 0.1))
normed = partial(layers, middle=partial(nn.BatchNorm1d, 6))


class Through(nn.Linear):
    def __init__(self, inputs, first):
        super().__init__(inputs, 1)
        self.first = first

    def forward(self, x):
        return super().forward(self.first(x))


class Fourier(nn.Module):
    """Each restart draws other features, which are not parameters."""

    def __init__(self, inputs):
        super().__init__()
        self.register_buffer("frequencies", torch.randn(inputs, 30))
        self.out = nn.LazyLinear(1)

    def forward(self, x):
        return self.out((x @ self.frequencies).sin())


def fitted(network, trainer=QUICK, model="psqrnn", panel=TRUTH.panel, **settings):
    settings = {"scenario": 1, "horizon": 2, "calibrate": False, "taus": 3} | settings
    return fit(panel, model, trainer=trainer, network=network, **settings)


def error(run):
    return (run.fitted().fitted - run.fitted().actual).abs().mean()


@pytest.mark.parametrize(("network", "solver"), [(layers, "auto"), (layers, "adam"), (normed, "auto")])
def test_it_learns_the_curve_that_a_line_cannot(network, solver):
    trainer = Trainer(restarts=1, epsilons=[0.1, 0.01], solver=solver, steps=20, max_steps=400)
    assert error(fitted(network, trainer)) < 0.5 * error(fitted(None, trainer, hidden=[]))


@pytest.mark.parametrize("network", [layers, Fourier])
def test_each_restart_keeps_its_own_buffers(network):
    run = fitted(
        network, replace(QUICK, restarts=3, combine="best", grid={"lambda2": [5, 0.001]}, selection="bic")
    )
    record = run.model.tables()["convergence"]
    assert record["objective"].nunique() == 3
    best = record["loss"][record["objective"].idxmin()]
    assert run.model.tables()["selection"]["loss"][0] == pytest.approx(best, rel=1e-4)


def test_dropout_acts_in_training_and_never_in_prediction():
    run = fitted(dropout)
    without = fitted(layers, replace(QUICK, solver="adam"))
    assert not np.allclose(run.forecast.point, without.forecast.point)
    run.model.train()
    assert np.array_equal(run.model.predict(run.split).point, run.forecast.point)
    still = fitted(partial(layers, middle=partial(nn.Dropout, 0.0)), replace(QUICK, solver="adam"))
    assert np.array_equal(still.forecast.point, without.forecast.point)


def test_batch_norm_takes_its_statistics_from_the_training_rows_alone():
    y = TRUTH.panel.y.copy()
    y[:4, :10] = np.nan
    run = fitted(lambda n: nn.Sequential(nn.BatchNorm1d(n), layers(n)), panel=replace(TRUTH.panel, y=y))
    norm = run.model.networks[0].network[0]
    assert norm.running_mean.numpy() == pytest.approx(0, abs=1e-9)
    assert norm.running_var.numpy() == pytest.approx(1)
    alone = run.model.predict(run.split.keep(np.arange(8) == 5))
    assert alone.point[0] == pytest.approx(run.forecast.point[5])


def test_the_seed_repeats_in_threads_and_the_global_generator_is_untouched():
    one = fitted(dropout, calibrate=True)
    torch.manual_seed(5)
    state = torch.get_rng_state()
    torch.set_num_threads(3)
    try:
        again = fitted(dropout, calibrate=True)
    finally:
        torch.set_num_threads(1)
    assert again.calibrated
    assert np.array_equal(again.forecast.quantiles, one.forecast.quantiles)
    assert torch.equal(torch.get_rng_state(), state)
    assert not np.allclose(fitted(dropout, replace(QUICK, seed=1)).forecast.point, one.forecast.point)


def test_an_instance_is_initialised_again_but_for_its_frozen_layers_and_is_never_changed():
    module = layers(3)
    module[0].requires_grad_(False)
    before = {key: value.clone() for key, value in module.state_dict().items()}
    run = fitted(module, model="qrnn")
    assert run.model.settings()["network"] is module
    assert run.model.tables()["convergence"]["objective"].nunique() == 2
    assert all(torch.equal(value, before[key]) for key, value in module.state_dict().items())
    assert torch.equal(run.model.networks[1].network[0].weight.float(), before["0.weight"])
    module[3].reset_parameters()
    assert np.array_equal(fitted(module, model="qrnn").forecast.point, run.forecast.point)


@pytest.mark.parametrize("network", [normed, Fourier])
def test_the_state_loads_into_the_same_network_and_no_other(network):
    run = fitted(network)
    twin = PSQRNNForecaster(**run.model.settings())
    twin.load_state_dict(run.model.state_dict())
    assert np.array_equal(twin.predict(run.split).quantiles, run.forecast.quantiles)
    for other in (layers, partial(normed, activation=nn.ReLU)):
        with pytest.raises(PsqrnnError, match="not the network that this model was trained with"):
            PSQRNNForecaster(taus=3, network=other).load_state_dict(run.model.state_dict())


def test_a_linear_module_has_its_own_number_of_effective_parameters():
    trainer = replace(QUICK, grid={"lambda2": [0, 1e6]}, selection="bic_edf")
    table = fitted(lambda n: nn.Linear(n, 1, bias=False), trainer, "qrnn", taus=1).model.tables()["selection"]
    assert table.sort_values("lambda2")["edf"].tolist() == pytest.approx([4, 1], abs=0.01)


def test_summary_what_if_and_early_stopping_work():
    run = fitted(layers, Trainer(restarts=2, epsilons=[0.1], steps=10, early_stopping=True))
    assert "holdout" in run.model.tables()["objective"]
    summary = run.summary(6)
    beta = summary.main_levels(0.5)
    assert beta["beta"].to_numpy() == pytest.approx(TRUTH.beta(), abs=0.5)
    assert (beta["low"] < beta["high"]).all()
    assert set(summary.influence["input"]) == {"z1", "z2", "x"}
    table = run.what_if_template()
    low, high = (next(iter(run.what_if(table.assign(z1=z1)).values())).point for z1 in (8, 9))
    assert (high - low).mean() == pytest.approx(TRUTH.beta()[0], abs=0.6)


@pytest.mark.parametrize(
    ("network", "settings", "message"),
    [
        (layers, {"monotone": ["z1"]}, "model.monotone applies to the built-in"),
        (layers, {"hidden": [3]}, "model.hidden applies to the built-in"),
        (layers, {"model": "qrnn", "activation": "tanh"}, "model.activation applies"),
        (layers, {"trainer": Trainer(grid={"hidden": [[2], [3]]})}, "cannot resize"),
        (layers, {"trainer": Trainer(solver="gauss_newton")}, "gauss_newton cannot"),
        (dropout, {"trainer": Trainer(solver="lbfgs")}, "use trainer.solver=adam"),
        (lambda n: nn.Linear(n, 2), {}, r"gives \(64, 2\)"),
        (lambda n: nn.Sequential(nn.Linear(n, 1), nn.Flatten(0)), {}, "leave out the squeeze"),
        (partial(Through, first=nn.functional.dropout), {}, "random numbers in evaluation mode"),
        (partial(Through, first=lambda x: x - x.mean(0)), {}, "mixes its rows"),
        (partial(Through, first=lambda x: x.cumsum(0)), {}, "mixes its rows"),
        (nn.Linear(7, 1), {}, r"must map \(rows, 3\)"),
        (nn.Linear, {}, "its one argument"),
        (lambda n: None, {}, "must return a torch.nn.Module"),
        (lambda n: nn.Linear(n, 1).requires_grad_(False), {}, "no parameter to train"),
        ("mine.Net", {}, "model.network must be"),
    ],
)
def test_what_cannot_apply_is_refused(network, settings, message):
    with pytest.raises(PsqrnnError, match=message):
        fitted(network, **settings)


def test_a_module_given_as_the_model_is_pointed_to_the_setting():
    with pytest.raises(PsqrnnError, match="network="):
        fit(TRUTH.panel, layers(3))
