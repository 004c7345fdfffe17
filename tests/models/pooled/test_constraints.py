"""`monotone` and `lower`."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from panels import panel_of
from scipy import sparse
from scipy.optimize import linprog
from scipy.special import ndtri

from psqrnn import PsqrnnError, Trainer, fit, load
from psqrnn.nn.functional import ACTIVATIONS, HEADS
from psqrnn.training.batched.network import Architecture, BatchedNetwork
from psqrnn.training.batched.rows import Rows

QUICK = Trainer(restarts=2, steps=10, epsilons=[0.1, 0.01])


def driven(curve, units=5, years=25, noise=0.2):
    random = np.random.default_rng(0)
    x = random.normal(size=(units, years, 2))
    return panel_of(curve(x[..., 0], x[..., 1]) + random.normal(0, noise, (units, years)), x)


def fitted(panel, model, trainer=QUICK, **settings):
    return fit(panel, model, scenario=1, horizon=2, calibrate=False, trainer=trainer, **settings)


def along_d0(run, values):
    """The point and the quantiles as the first driver's future takes each value."""
    futures = [np.where([True, False], value, run.split.future) for value in values]
    forecasts = [run.model.predict(replace(run.split, future=future)) for future in futures]
    return np.array([np.dstack([forecast.point, forecast.quantiles]) for forecast in forecasts])


@pytest.mark.parametrize("activation", ACTIVATIONS)
@pytest.mark.parametrize("head", HEADS)
def test_any_parameters_within_the_bounds_give_rising_quantiles(activation, head):
    taus = tuple(np.linspace(0.05, 0.95, 9))
    network = BatchedNetwork(Architecture(3, 2, 1, (4, 3), activation, head, taus, 3, (0, 2), (0,)))
    random = np.random.default_rng(0)
    theta = torch.tensor(random.normal(0, 2, (20, sum(network.sizes))))
    x = torch.tensor(random.standard_cauchy((1, 200, 3)))
    higher = x + torch.tensor(random.exponential(size=(1, 200, 3)) ** 3 * [1, 0, 1])

    def least_rise(theta):
        low, high = (network.with_parameters(theta)(Rows.of(v, v[..., :2])) for v in (x, higher))
        return (high - low).min()

    assert least_rise(theta.clamp(*network.bounds())) >= -1e-9
    assert least_rise(theta) < -0.1


@pytest.mark.parametrize(
    ("model", "solver"),
    [("psqrnn", "auto"), ("qrnn", "auto"), ("panel_qr", "auto"), ("psqrnn", "lbfgs"), ("qrnn", "adam")],
)
def test_no_forecast_falls_even_far_outside_the_training_range(model, solver):
    panel, trainer = driven(lambda a, b: 20 - a + 2 * np.sin(2 * a) + b), replace(QUICK, solver=solver)
    values = [-1e6, -100, *np.linspace(-4, 4, 17), 100, 1e6]
    free, held = (
        np.diff(along_d0(fitted(panel, model, trainer, taus=5, monotone=names), values), axis=0)
        for names in ([], ["d0"])
    )
    assert free.min() < -0.1
    assert held.min() >= -1e-9


def test_a_monotone_network_can_bend_both_ways_and_leaves_other_drivers_free():
    def truth(a, b):
        return 20 + 3 * np.tanh(2 * a) - b

    run = fitted(driven(truth, units=10), "qrnn", Trainer(restarts=3), taus=3, monotone=["d0"])
    values = np.linspace(-1.5, 1.5, 7)
    expected = truth(values[:, None, None], run.split.future[..., 1])
    assert np.abs(along_d0(run, values)[..., 0] - expected).mean() < 0.15


@pytest.mark.parametrize("taus", [[0.5], [0.1, 0.5, 0.9]])
def test_monotone_panel_qr_reaches_the_optimum_of_the_linear_program(taus):
    panel = driven(lambda a, b: 20 - 0.1 * a + b, noise=1)
    panel = replace(panel, y=20 + (panel.y - 20) * np.exp(panel.x[..., 0] / 2))
    panel = replace(panel, x=panel.x + 0.5 * panel.x[..., ::-1] * [0, 1])
    run = fitted(panel, "panel_qr", Trainer(), taus=taus, monotone=["d0", "d1"])
    z, y = run.split.history.x.reshape(-1, 2), run.split.history.y.ravel()
    z, y = (z - z.mean(0)) / z.std(0, ddof=1), (y - y.mean()) / y.std(ddof=1)
    levels, cells, above = len(taus), len(y) * len(taus), np.repeat(taus, len(y))
    effects = sparse.vstack([sparse.kron(sparse.eye(5), np.ones((len(y) // 5, 1)))] * levels)
    slopes = sparse.kron(sparse.eye(levels), np.column_stack([np.ones(len(y)), z]))
    matrix = sparse.hstack([slopes, effects, -effects, sparse.eye(cells), -sparse.eye(cells)])
    costs = np.r_[np.zeros(3 * levels), np.full(10, 0.005 / 5), above / cells, (1 - above) / cells]

    def optimum(least):
        bounds = [(None, None), (least, None), (least, None)] * levels + [(0, None)] * (10 + 2 * cells)
        return linprog(costs, A_eq=matrix, b_eq=np.tile(y, levels), bounds=bounds).fun

    assert optimum(0) > 1.01 * optimum(None)
    assert run.model.tables()["convergence"]["objective"][0] == pytest.approx(optimum(0), rel=1e-4)


@pytest.mark.parametrize(("model", "solver"), [("panel_qr", "auto"), ("psqrnn", "auto"), ("psqrnn", "lbfgs")])
def test_censored_training_recovers_the_quantiles_that_clipping_misses(model, solver):
    panel = driven(lambda a, b: 10 + 2 * a + b, units=10, years=60, noise=0.5)
    panel = replace(panel, y=panel.y.clip(min=10))
    settings = {"hidden": []} if model == "psqrnn" else {}
    censored, plain = (
        fitted(panel, model, replace(QUICK, solver=solver), taus=3, lower=lower, **settings)
        for lower in (10, None)
    )
    values = np.linspace(-2, 2, 9)
    latent = 10 + 2 * values[:, None, None] + plain.split.future[..., 1]
    true = (latent[..., None] + 0.5 * ndtri([1 / 2, 1 / 6, 1 / 2, 5 / 6])).clip(min=10)
    assert along_d0(censored, values).min() == 10
    assert np.abs(along_d0(censored, values) - true).mean() < 0.07
    assert np.abs(along_d0(plain, values).clip(min=10) - true).mean() > 0.25


@pytest.mark.parametrize("model", ["psqrnn", "qrnn", "bp"])
def test_a_network_keeps_its_bound_once_saved(model, tmp_path):
    panel = driven(lambda a, b: 2 * a + b)
    run = fitted(replace(panel, y=panel.y.clip(min=-1)), model, lower=-1)
    run.save(tmp_path / "model")
    assert (run.fitted().fitted - run.fitted().actual).abs().mean() < 0.2
    assert load(tmp_path / "model").fitted().fitted.min() == pytest.approx(-1, abs=1e-12)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"monotone": ["d9"]}, "driver in model.monotone"),
        ({"monotone": True}, "must list the names"),
        ({"lower": 100}, "but u00 has"),
        ({"lower": "zero"}, "model.lower must be a number"),
    ],
)
def test_a_constraint_that_cannot_hold_is_refused(settings, message):
    with pytest.raises(PsqrnnError, match=message):
        fitted(driven(np.add), "psqrnn", **settings)
