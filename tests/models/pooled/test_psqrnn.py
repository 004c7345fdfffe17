"""The level models against a linear program, simulated truth and the real panel."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from psqrnn import PsqrnnWarning, Trainer, fit, load_dataset
from psqrnn.data.simulated import simulate


@pytest.mark.parametrize(("taus", "lambda1"), [([0.5], 0.005), ([0.25, 0.5, 0.9], 0.3)])
def test_panel_qr_reaches_the_optimum_of_the_linear_program(taus, lambda1):
    run = fit(load_dataset(), "panel_qr", scenario=1, end=2018, calibrate=False, taus=taus, lambda1=lambda1)
    history, levels = run.split.history, len(taus)
    z, y = history.x[..., :4].reshape(-1, 4), history.y.ravel()
    z, y = (z - z.mean(0)) / z.std(0, ddof=1), (y - y.mean()) / y.std(ddof=1)
    rows, cells = len(y), len(y) * levels
    effects = sparse.vstack([sparse.kron(sparse.eye(30), np.ones((rows // 30, 1)))] * levels)
    slopes = sparse.kron(sparse.eye(levels), np.column_stack([np.ones(rows), z]))
    matrix = sparse.hstack([slopes, -slopes, effects, -effects, sparse.eye(cells), -sparse.eye(cells)])
    above = np.repeat(taus, rows)
    costs = np.r_[np.zeros(10 * levels), np.full(60, lambda1 / 30), above / cells, (1 - above) / cells]
    best = linprog(costs, A_eq=matrix, b_eq=np.tile(y, levels)).fun
    assert run.model.tables()["convergence"]["objective"][0] == pytest.approx(best, rel=1e-4)


@cache
def simulated():
    truth = simulate(units=40, years=40, seed=3)
    return truth, fit(
        truth.panel, "psqrnn", scenario=1, calibrate=False, hidden=[4], taus=10, trainer=Trainer(restarts=3)
    )


def test_simulated_beta_is_recovered_at_each_level():
    truth, run = simulated()
    beta = run.model.tables()["coefficients"].pivot(index="tau", columns="term", values="beta")
    for tau in (0.15, 0.45, 0.85):
        assert beta.loc[tau].to_numpy() == pytest.approx(truth.beta(tau), abs=0.2)
    assert beta["z1"][0.85] > beta["z1"][0.15]


def test_simulated_effects_are_recovered():
    truth, run = simulated()
    effects = run.model.tables()["effects"]["standardised"] * float(run.model.output.deviation)
    assert np.sqrt(np.mean((effects - truth.effects) ** 2)) < 0.12 * truth.effects.std()


def test_simulated_quantiles_are_recovered():
    truth, run = simulated()
    taus = [0.1, 0.5, 0.9]
    true = truth.quantiles(taus)[:, -5:]
    assert np.abs(run.forecast.at(taus) - true).mean() < 0.12 * np.ptp(true, axis=-1).mean()


def test_an_unseen_unit_gets_a_zero_effect_and_a_warning():
    truth, run = simulated()
    renamed = replace(truth.panel, units=(*truth.panel.units[:-1], "zz"))
    with pytest.warns(PsqrnnWarning, match="zero effect: zz"):
        forecast = run.predict(renamed, end=run.split.origin)
    assert forecast.point[:-1] == pytest.approx(run.forecast.point[:-1])
    assert (run.forecast.point - forecast.point)[-1] == pytest.approx(truth.effects[-1], abs=1)


@cache
def china(model, scenario, seed):
    return fit(
        load_dataset(), model, scenario=scenario, end=2018, calibrate=False, trainer=Trainer(seed=seed)
    )


@pytest.mark.parametrize("seed", [0, 1, 2])
@pytest.mark.parametrize(("scenario", "first"), [(1, 2014), (3, 2019)])
def test_the_papers_model_forecasts_the_provinces(scenario, first, seed):
    run = china("psqrnn", scenario, seed)
    assert run.forecast.point.shape == (30, 5)
    assert run.forecast.times[0] == first
    assert run.scores()["mape"] <= 0.18


def test_it_beats_qrnn_in_scenario_1_as_in_the_paper():
    ours, plain = (
        [china(name, 1, seed).scores()["mape"] for seed in range(3)] for name in ("psqrnn", "qrnn")
    )
    assert np.mean(ours) < np.mean(plain)


@pytest.mark.parametrize(("scenario", "expected"), [(2, 0.073), (3, 0.057)])
def test_drift_has_its_known_error(scenario, expected):
    assert china("drift", scenario, 0).scores()["mape"] == pytest.approx(expected, abs=5e-4)
