"""Transforms, anchors, lags, recursive forecasts, an output for each level, and a user's loss and penalty."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from panels import panel_of, walks
from torch import nn

from psqrnn import Forecaster, PsqrnnError, PsqrnnWarning, Trainer, check_forecaster, fit, load
from psqrnn.data.split import make_split
from psqrnn.models.pooled.features import Setup, level_design
from psqrnn.nn import CompositeQuantileLoss

QUICK = Trainer(restarts=1, steps=10, epsilons=[0.1, 0.01])
TAUS = [0.1, 0.5, 0.9]
NOISY = walks(units=6, years=16, elasticity=0.8)


def fitted(panel, model="panel_qr", **settings):
    defaults = {"scenario": 1, "horizon": 3, "calibrate": False, "trainer": QUICK, "taus": TAUS}
    return fit(panel, model, **defaults | settings)


def driver(units=5, years=20):
    return 10 * np.exp(np.random.default_rng(0).normal(0.04, 0.05, (units, years)).cumsum(1))


def power_law():
    x = driver()
    return panel_of(np.arange(1, 6)[:, None] * x**0.8, x[..., None])


def beta(run):
    return run.summary(0).main_levels(0.5).set_index("term")["beta"]


@pytest.mark.parametrize("transform", ["log", "growth"])
def test_a_power_law_gives_its_elasticity_and_is_extended_exactly(transform):
    panel = power_law()
    panel.y[0, 15:17] = panel.y[1, :4] = np.nan  # one series ends early, and one starts late
    run = fitted(panel, transform=transform)
    assert beta(run)["d0"] == pytest.approx(0.8, abs=1e-3)
    assert run.forecast.point == pytest.approx(power_law().y[:, -3:], rel=1e-3)
    assert run.fitted()["fitted"].to_numpy() == pytest.approx(run.fitted()["actual"].to_numpy(), rel=1e-3)


def test_an_anchor_carries_a_late_shift_forward_also_from_newer_data():
    panel = power_law()
    run = fitted(panel, transform="log", anchor=True, scenario=3, end=2005, drivers_ahead=True)
    panel = power_law()
    panel.y[0, -4:] *= 1.3
    newer = run.predict(panel, end=2006, drivers_ahead=True)
    assert newer.point == pytest.approx(panel.y[:, -3:], rel=1e-3)
    assert fitted(panel, transform="log").forecast.point[0] == pytest.approx(panel.y[0, -3:] / 1.3, rel=1e-2)


def test_a_gap_in_a_driver_does_not_throw_the_anchor_off():
    panel = power_law()
    panel.x[:, -4] = np.nan
    assert fitted(panel, transform="log", anchor=True).scores()["mape"] < 0.06


def test_lags_find_a_delayed_effect():
    x = driver()
    run = fitted(panel_of(x[:, :-2] ** 0.5, x[:, 2:, None]), transform="growth", lags=3)
    assert beta(run).to_dict() == pytest.approx({"d0 lag 2": 0.5, "d0 lag 1": 0, "d0": 0}, abs=1e-3)


def test_the_inputs_run_year_by_year_with_the_oldest_first():
    years = np.arange(10.0)[None]
    design = level_design(make_split(panel_of(100 + years, years[..., None]), 3, 1), 1, None, Setup(lags=2))
    assert design.names == ["d0 lag 1", "y lag 1", "d0", "y"]
    assert design.x[0, -1].tolist() == [8, 108, 9, 109]


def test_a_recursive_forecast_follows_an_autoregression_from_the_latest_data():
    y = np.array([[5.0], [40], [90], [150]]) * 0.8 ** np.arange(14) + 20
    panel = panel_of(y.copy())
    panel.y[0, 8] = np.nan
    assert fitted(panel, scenario=2, horizon=5, recursive=True).forecast.point == pytest.approx(
        y[:, -5:], 1e-3
    )


def test_a_recursive_first_year_is_the_one_year_forecast_and_the_band_then_widens():
    one, five = (fitted(NOISY, scenario=3, horizon=h, recursive=h > 1).forecast for h in (1, 5))
    assert five.quantiles[:, 0] == pytest.approx(one.quantiles[:, 0])
    assert (np.diff(np.ptp(five.quantiles, axis=-1), axis=1) > 0).all()


def test_growth_bands_match_a_random_walks():
    run = fitted(walks(units=60, common=0, own=0.02), transform="growth", horizon=4, window=None, lambda1=10)
    widths = np.ptp(np.log(run.forecast.quantiles), axis=-1).mean(0)
    assert widths == pytest.approx(2 * 1.2816 * 0.02 * np.sqrt([1, 2, 3, 4]), rel=0.1)


@pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
def test_a_series_with_a_zero_gets_the_fallback_and_a_zero_driver_a_warning():
    panel = power_law()
    panel.y[2, 5] = panel.x[0, -1] = 0
    with pytest.warns(PsqrnnWarning, match="d0 was positive in training"):
        assert fitted(panel, transform="log").forecast.fallbacks == {"u02": "drift"}


@pytest.mark.parametrize("settings", [{"transform": "growth", "lags": 2}, {"recursive": True}])
def test_monotone_holds_for_every_quantile(settings):
    run = fitted(
        walks(units=6, years=16, elasticity=-0.5), "qrnn", monotone=["d0"], head="network", **settings
    )
    paths = run.what_if({"slow": {"d0": 0.0}, "fast": {"d0": 0.1}})
    assert (paths["fast"].quantiles >= paths["slow"].quantiles * (1 - 1e-9)).all()


@pytest.mark.parametrize(
    "settings", [{"transform": "log", "anchor": True, "lags": 2}, {"transform": "growth", "recursive": True}]
)
def test_the_contract(settings):
    check_forecaster(
        Forecaster.class_of("panel_qr")(taus=TAUS, **settings), skip=["tiny_unit"], trainer=QUICK
    )


class Recurrent(nn.Module):
    def __init__(self, inputs):
        super().__init__()
        self.gru, self.out = nn.GRU(inputs // 3, 2, batch_first=True), nn.Linear(2, 1)

    def forward(self, x):
        return self.out(self.gru(x.view(len(x), 3, -1))[1][0])


def test_a_gru_over_lags_is_calibrated_and_saved(tmp_path):
    brief = replace(QUICK, max_steps=3)
    settings = {"transform": "log", "anchor": True, "lags": 3, "network": Recurrent}
    run = fitted(NOISY, "psqrnn", calibrate=True, trainer=brief, **settings)
    assert run.calibrated
    run.save(tmp_path / "model")
    assert load(tmp_path / "model", network=Recurrent).forecast.quantiles == pytest.approx(
        run.forecast.quantiles
    )


def three_outputs(inputs):
    return nn.Sequential(nn.Linear(inputs, 4), nn.Tanh(), nn.Linear(4, 3))


@pytest.mark.parametrize("settings", [{"taus": 15}, {"network": three_outputs}])
def test_an_output_for_each_level_learns_a_spread_that_varies(settings, tmp_path):
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (20, 33))
    panel = panel_of(10 + np.abs(x) * random.normal(size=x.shape), x[..., None])
    run = fitted(panel, "qrnn", head="network", trainer=replace(QUICK, steps=20), **settings)
    width = np.ptp(run.forecast.at([0.1, 0.9]), axis=-1)
    assert np.abs(width - 2 * 1.2816 * np.abs(x[:, -3:])).mean() < 0.3
    run.save(tmp_path / "model")
    code = {key: value for key, value in settings.items() if key == "network"}
    assert load(tmp_path / "model", **code).forecast.quantiles == pytest.approx(run.forecast.quantiles)


def squared(quantiles, target):
    return (quantiles[:, 0] - target).square()


@pytest.mark.parametrize("loss", [nn.MSELoss(), squared])
def test_a_squared_loss_gives_least_squares(loss, tmp_path):
    run = fitted(NOISY, loss=loss, taus=[0.5], lambda1=0)
    x, y = (v - v.mean(1, keepdims=True) for v in (run.split.history.x[..., 0], run.split.history.y))
    assert beta(run)["d0"] == pytest.approx((x * y).sum() / (x * x).sum(), rel=1e-3)
    run.save(tmp_path / "model")
    assert load(tmp_path / "model", loss=loss).forecast.point == pytest.approx(run.forecast.point)


def test_the_pinball_loss_as_a_users_loss_reaches_the_built_in_optimum():
    runs = [fitted(NOISY, transform="log", loss=loss) for loss in (None, CompositeQuantileLoss(TAUS))]
    built_in, mine = (run.model.tables()["convergence"]["objective"][0] for run in runs)
    assert mine == pytest.approx(built_in, rel=0.01)


class Pulled(nn.Linear):
    def __init__(self, inputs):
        super().__init__(inputs, 1)

    def penalty(self):
        return 10 * (self.weight - 3).square().sum() + 1


def test_a_networks_penalty_joins_the_objective():
    run = fitted(NOISY, "qrnn", network=Pulled)
    network, (x, z, unit, y, _) = run.model.networks[0], run.training_tensors()
    assert network.network.weight.item() == pytest.approx(3, abs=0.05)
    with torch.no_grad():
        objective = run.model.criterion(network(x, z, unit), y) + network.penalty()
    assert run.model.tables()["convergence"]["objective"][0] == pytest.approx(float(objective), rel=1e-4)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"transform": "logs"}, "model.transform"),
        ({"lags": 0}, "model.lags"),
        ({"lags": 30}, "too short a history"),
        ({"transform": "growth", "lower": 1}, "model.lower"),
        ({"loss": "huber"}, "model.loss must be"),
        ({"loss": lambda quantiles, y: quantiles - y}, "model.loss must map"),
        ({"loss": lambda quantiles, y: quantiles.detach().sum()}, "gradient"),
        ({"loss": squared, "trainer": Trainer(selection="bic")}, "BIC"),
        ({"head": "network", "trainer": Trainer(solver="gauss_newton")}, "model.head=network"),
        ({"network": three_outputs}, "set model.head=network"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(PsqrnnError, match=message):
        fitted(NOISY, "psqrnn", **settings)


@pytest.mark.parametrize("noise", [0, 0.005])
def test_proportional_drivers_are_named_as_not_identified(noise):
    x, other = driver(), np.random.default_rng(1).normal(size=(2, 5, 20))
    drivers = np.stack([x, 3 * x * (1 + noise * other[0]), other[1]], axis=-1)
    with pytest.warns(PsqrnnWarning, match="d0.* d1 are not identified"):
        run = fitted(panel_of(2 * x + other[0], drivers))
    assert "not_identified" in [note.code for note in run.summary(0).notes]
    assert not fitted(panel_of(2 * x + other[0], drivers[..., ::2])).model.record.notes


@pytest.mark.parametrize("model", ["psqrnn", "qrnn", "bp"])
def test_renaming_the_units_changes_nothing(model):
    order = [3, 0, 5, 1, 4, 2]
    renamed = replace(NOISY, y=NOISY.y[order], x=NOISY.x[order])
    one, other = (fit(p, model, scenario=1, calibrate=False, trainer=QUICK) for p in (NOISY, renamed))
    assert other.forecast.point == pytest.approx(one.forecast.point[order], rel=1e-10)
