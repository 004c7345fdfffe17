"""The regressor against independent answers: linear programs, a state space library, and simulated truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.special import ndtri
from torch import nn

from psqrnn import PsqrnnError, PSQRNNRegressor, PsqrnnWarning, Trainer
from psqrnn.data.simulated import simulate
from psqrnn.estimator import drift
from psqrnn.estimator.diagnostics import KINDS
from psqrnn.nn import CompositeQuantileLoss

LEVELS = [0.1, 0.5, 0.9]
QUICK = Trainer(steps=10)


@pytest.fixture(scope="module")
def simulated():
    truth = simulate(design="heteroscedastic")
    X, y = truth.frame().drop(columns=["time", "y"]), truth.frame()["y"]
    return PSQRNNRegressor(unit="unit", linear=["z1", "z2"]).fit(X, y), X, y, truth


def test_it_recovers_the_true_quantiles_and_beta(simulated):
    model, X, _, truth = simulated
    expected = truth.quantiles(LEVELS).reshape(-1, 3)
    found = model.predict_quantiles(X)
    assert np.abs(found - expected).mean() < 0.35 * truth.spread.mean()
    assert np.corrcoef(found[:, 2] - found[:, 0], truth.spread.ravel())[0, 1] > 0.6
    table = model.coefficients(0.999).merge(truth.tables(LEVELS)["true_beta"])
    assert len(table) == 6 and table["beta"].between(table["lower"], table["upper"]).all()
    assert (table["upper"] - table["lower"]).max() < 1.5


def test_the_diagnostics_show_the_true_model(simulated):
    model, X, y, _ = simulated
    curve = model.partial_dependence(X[::10], "x").query("tau == 0.5")
    assert (curve["prediction"] - 4 * np.sin(curve["value"].astype(float))).std() < 0.6
    importance = model.importance(X, y).query("tau == 0.5").set_index("variable")["importance"]
    assert importance["z1"] > importance["x"] > importance["z2"] > 0
    np.testing.assert_allclose(model.calibration(X, y)["observed"], LEVELS, atol=0.05)
    assert list(model.fitted_quantiles(X, y)) == ["unit", "actual", "q0.1", "q0.5", "q0.9"]


@pytest.mark.parametrize("kind", KINDS)
def test_each_figure_draws_its_table(simulated, kind):
    model, X, y, _ = simulated
    arguments = {"coefficients": (), "partial_dependence": (X[:30],)}.get(kind, (X[:30], y[:30]))
    axes, table = model.plot(kind, *arguments).axes[0], getattr(model, kind)(*arguments)
    drawn = [bar.get_width() for bar in axes.patches] or np.concatenate(
        [line.get_ydata() for line in axes.lines]
    )
    column = {"coefficients": "estimate", "partial_dependence": "prediction", "importance": "importance"}
    column |= {"fitted_quantiles": "q0.5", "calibration": "observed"}
    assert table[column[kind]].iloc[0] in drawn


def test_without_a_network_it_agrees_with_linear_quantile_regression():
    random = np.random.default_rng(0)
    X = random.uniform(1, 4, (2000, 2))
    y = X @ [2, -1] + X[:, 0] * random.normal(size=2000)
    table = PSQRNNRegressor(hidden=()).fit(X, y).coefficients()
    for level, rows in table.groupby("tau"):
        exact = sm.QuantReg(y, sm.add_constant(X)).fit(level)
        assert (np.abs(rows["estimate"] - exact.params[1:]) < 1.5 * exact.bse[1:]).all()
        np.testing.assert_allclose((rows["upper"] - rows["lower"]) / 3.92, exact.bse[1:], rtol=0.3)


def test_sample_weights_choose_between_two_populations():
    random = np.random.default_rng(0)
    X, second = random.normal(size=(400, 1)), np.arange(400) % 2
    y = np.where(second, 2, -2) * X[:, 0] + random.normal(0, 0.1, 400)
    model = PSQRNNRegressor(hidden=(), trainer=QUICK).fit(X, y, np.where(second, 1, 0.01))
    np.testing.assert_allclose(model.predict_quantiles([[1.0]])[0], 2 + 0.1 * ndtri(LEVELS), atol=0.1)


def test_discrete_rows_keep_their_frequencies_and_their_bound():
    random = np.random.default_rng(0)
    X = random.integers(2, size=(3000, 1))
    model = PSQRNNRegressor([0.2, 0.5, 0.8], trainer=QUICK).fit(X, random.poisson(0.4 + 4.6 * X[:, 0]))
    found = model.predict_quantiles([[0], [1]])
    np.testing.assert_allclose(found, [[0, 0, 1], [3, 5, 7]], atol=0.5)
    assert found.min() >= 0


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_monotone_inputs_hold_everywhere_and_leave_the_others_free():
    random = np.random.default_rng(0)
    X = random.uniform(-2, 2, (500, 4))
    y = (
        2 * np.tanh(2 * X[:, 0])
        + np.sin(3 * X[:, 0])
        + 0.3 * X[:, 1]
        - X[:, 2] ** 2
        + random.normal(0, 0.3, 500)
    )
    model = PSQRNNRegressor(linear=[3], monotone={0: 1, 1: -1, 3: 1}, trainer=Trainer(restarts=2)).fit(X, y)
    assert model.score(X, y) > 0.85
    anywhere = random.normal(0, 3, (2000, 4))
    for column, sign in model.monotone.items():
        moved = model.predict_quantiles(anywhere + 0.1 * sign * np.eye(4)[column])
        assert (moved - model.predict_quantiles(anywhere)).min() > -1e-9


def test_the_papers_form_has_one_output_and_parallel_units():
    rows = simulate(units=4).frame()
    X = rows[["unit", "z1", "z2", "x"]]
    model = PSQRNNRegressor(unit="unit", linear=["z1", "z2"], form="paper", trainer=QUICK).fit(X, rows["y"])
    network = model.module_.networks[0]
    assert network.output.weight.shape == (1, 5) and network.linear == 2 and network.embedding is None
    gap = model.predict_quantiles(X.assign(unit="unit1")) - model.predict_quantiles(X.assign(unit="unit2"))
    assert np.ptp(gap) < 1e-9


@pytest.mark.parametrize("selection", ["holdout", "bic", "bic_edf"])
def test_a_grid_search_finds_that_a_curve_needs_a_network(selection):
    X = np.random.default_rng(0).normal(size=(300, 2))
    trainer = Trainer(steps=6, restarts=2, selection=selection, grid={"hidden": [[], [4]]})
    model = PSQRNNRegressor([0.5], trainer=trainer).fit(X[:, :1], np.abs(X[:, 0]) + 0.02 * X[:, 1])
    assert model.selection_["chosen"].tolist() == [False, True]
    assert [network.hidden[0].out_features for network in model.module_.networks] == [4, 4]


class Penalised(nn.Sequential):
    def __init__(self, inputs, strength=0.0):
        super().__init__(nn.Linear(inputs, 8), nn.BatchNorm1d(8), nn.ReLU(), nn.Dropout(0.05))
        self.strength = strength

    def penalty(self):
        return self.strength * sum(value.square().sum() for value in self[1].parameters())


def test_a_user_defined_network_is_trained_penalised_and_saved(tmp_path):
    X = np.random.default_rng(0).normal(size=(300, 1))
    y, trainer = np.abs(X[:, 0]), Trainer(steps=10, restarts=2)
    model = PSQRNNRegressor(network=Penalised, loss=CompositeQuantileLoss(LEVELS), trainer=trainer).fit(X, y)
    assert model.score(X, y) > 0.9
    trainer = Trainer(steps=10, restarts=1, early_stopping=False)
    shrunk = PSQRNNRegressor(network=Penalised(1, 1e4), trainer=trainer).fit(X, y)
    free, penalised = (
        each.module_.networks[0].network.body[1].weight.abs().max() for each in (model, shrunk)
    )
    assert penalised < 0.3 * free
    model.save(path := tmp_path / "model.safetensors")
    np.testing.assert_array_equal(PSQRNNRegressor.load(path, Penalised).predict(X), model.predict(X))
    with pytest.raises(PsqrnnError, match="network="):
        PSQRNNRegressor.load(path)


def test_a_squared_loss_gives_the_mean_and_not_the_median():
    random = np.random.default_rng(0)
    X, y = random.normal(size=(1000, 1)), random.exponential(size=1000)
    model = PSQRNNRegressor([0.5], loss=nn.MSELoss(), hidden=(), trainer=QUICK).fit(X, y)
    assert model.predict(X).mean() == pytest.approx(y.mean(), abs=0.05)


def test_proportional_linear_columns_get_a_warning_and_a_huge_band():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"a": random.normal(size=100), "c": random.normal(size=100)}).eval("b = 3 * a")
    with pytest.warns(PsqrnnWarning, match="a, b"):
        model = PSQRNNRegressor(linear=["a", "b", "c"], trainer=QUICK).fit(
            X, X["a"] + random.normal(size=100)
        )
    widths = model.coefficients().eval("width = upper - lower").groupby("variable")["width"].mean()
    assert widths["c"] < 1 and widths["a"] > 100


def test_bands_widen_with_the_horizon_and_cover_a_random_walk():
    random = np.random.default_rng(0)
    X = pd.DataFrame({"unit": np.arange(60).repeat(60), "t": np.tile(np.arange(60), 60)})
    y = (random.normal(0.1, 1, (60, 60)).cumsum(1) + random.normal(0, 0.5, (60, 60))).ravel()
    past = X["t"] < 48
    model = PSQRNNRegressor(unit="unit", time="t", linear=["t"], hidden=(), trainer=QUICK).fit(
        X[past], y[past]
    )
    low, _, high = model.predict_quantiles(X[~past]).T
    assert 0.72 < np.mean((low <= y[~past]) & (y[~past] <= high)) < 0.88
    true_widths = 2 * ndtri(0.9) * np.sqrt(np.arange(1, 13) + 0.25)
    np.testing.assert_allclose((high - low).reshape(60, 12).mean(0)[2:], true_widths[2:], rtol=0.25)


def test_the_kalman_filter_agrees_with_gaussian_conditioning():
    time, series = np.linspace(-1, -0.1, 8), np.random.default_rng(0).normal(size=8)
    counts, (noise, walk, shock) = np.array([1.0, 1, 0, 1, 1, 1, 1, 1]), (0.3, 2.0, 0.5)
    prior = np.array([[0.4]]), np.array([[1.5]])
    _, state, covariance = drift._kalman_filter(
        series[None], counts[None], time, prior, np.array([[noise, walk, shock]])
    )
    table = np.concatenate([state.ravel(), covariance.ravel(), [walk, shock, 0]])[None]
    mean, variance, _ = drift.forecast_drift(table, np.array([0.03]))

    t = np.append(time[counts > 0], 0.03)
    joint = drift.DIFFUSE + 1.5 * np.outer(t + 1, t + 1) + walk * np.minimum.outer(t + 1, t + 1)
    joint += shock * 0.5 ** (np.abs(t - t[:, None]) / drift.SHOCK_HALF_LIFE)
    gain = np.linalg.solve(joint[:-1, :-1] + noise * np.eye(7), joint[-1, :-1])
    assert mean[0] == pytest.approx(0.4 * 0.03 + gain @ (series[counts > 0] - 0.4 * t[:-1]))
    assert variance[0] == pytest.approx(joint[-1, -1] - gain @ joint[-1, :-1])
