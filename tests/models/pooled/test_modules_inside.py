"""A fitted model is made of the public modules, and can be trained further."""

from pathlib import Path

import numpy as np
import pytest
import torch
from panels import panel_of
from torch import nn

import psqrnn
from psqrnn import PsqrnnWarning, Trainer, load
from psqrnn.data.simulated import simulate
from psqrnn.io.checkpoint.migration import upgrade
from psqrnn.nn import GM11, PSQRNN

PANEL = simulate(units=5, years=16, noise=0.3).panel
QUICK = Trainer(restarts=2, epsilons=[0.1], max_steps=4)


def own(inputs):
    return nn.Sequential(nn.Linear(inputs, 3), nn.Tanh(), nn.Linear(3, 1))


CASES = {
    "psqrnn": ("psqrnn", {"weights": [1, 2, 3]}),
    "qrnn": ("qrnn", {}),
    "panel_qr": ("panel_qr", {}),
    "network": ("psqrnn", {"network": own}),
    "monotone": ("psqrnn", {"monotone": ["z1"]}),
    "lower": ("psqrnn", {"lower": float(PANEL.y.min())}),
}


def fitted(name="psqrnn", **settings):
    return psqrnn.fit(PANEL, name, scenario=1, horizon=2, calibrate=False, trainer=QUICK, taus=3, **settings)


def train_further(run, shift):
    """Train toward a target that is moved by `shift` times the first input, and give the losses."""
    model, losses = run.model, []
    x, z, unit, y, _ = model.training_tensors(run.split)
    optimiser = torch.optim.Adam(model.parameters(), 0.03)
    for _ in range(15):
        optimiser.zero_grad()
        target = y + shift * (1 + z[:, 0] if z.shape[1] else 1)
        loss = sum(model.criterion(net(x, z, unit), target) + net.penalty() for net in model.networks)
        loss.backward()
        optimiser.step()
        model.enforce_monotone()
        losses.append(loss.item())
    return losses


def test_printing_hooks_and_autograd_see_the_public_modules():
    run = fitted()
    assert [type(network) for network in run.model.networks] == [PSQRNN, PSQRNN]
    assert all(f"{name}(" in str(run.model) for name in ("PSQRNN", "FixedEffects", "CompositeQuantileLoss"))
    run.model(run.split).quantiles.sum().backward()
    assert all(value.grad.abs().sum() > 0 for value in run.model.parameters())
    for network in run.model.networks:
        network.effects.register_forward_hook(lambda module, inputs, output: output + 1)
    rise = run.model.predict(run.split).point - fitted().forecast.point
    assert rise == pytest.approx(run.split.history.y.std(ddof=1))


@pytest.mark.parametrize("case", CASES)
def test_the_modules_reproduce_the_solvers_quantiles_and_penalty(case):
    run = fitted(CASES[case][0], **CASES[case][1])
    model, rows = run.model, run.model.training_rows(run.split)
    x, z, unit, y, weight = model.training_tensors(run.split)
    assert weight.tolist() == [1] * len(y) == [1] * 5 * 14
    ours = torch.stack([network(x, z, unit) for network in model.networks])
    assert torch.allclose(ours, model.batched()(rows).flatten(1, 2), rtol=0, atol=1e-12)
    best = model.tables()["convergence"].sort_values("objective").iloc[0]
    assert model.networks[0].penalty().item() == pytest.approx(best.objective - best.loss, abs=1e-6)
    assert model.criterion(ours[0], y).item() <= best.loss + 1e-6  # sorting never raises the loss


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_further_training_reaches_the_forecast_the_tables_and_the_saved_file(case, tmp_path):
    name, settings = CASES[case]
    run = fitted(name, **settings)
    before, tables = run.forecast.point, run.model.tables()
    losses = train_further(run, 0.5)
    assert losses[-1] < 0.8 * losses[0]
    after = run.predict(PANEL, end=run.split.origin, drivers_ahead=True).point
    assert (after - before).mean() > 0.1 * PANEL.y.std()
    assert after == pytest.approx(run.model(run.split).point.detach().numpy())
    run.save(tmp_path / "model")
    twin = load(tmp_path / "model", **({"network": own} if "network" in settings else {}))
    assert twin.forecast.point == pytest.approx(after)
    for table in {"coefficients", "effects"} & set(tables):
        assert not run.model.tables()[table].equals(tables[table])
        assert twin.model.tables()[table].equals(run.model.tables()[table])


def test_beta_follows_the_networks_slope_as_autograd_finds_it():
    run = fitted(head="shared")
    train_further(run, 0.5)
    x, _, unit, *_ = run.model.training_tensors(run.split)
    x.requires_grad_()
    medians = [network(x, x[:, :2], unit)[:, 1].sum() for network in run.model.networks]
    slopes = torch.autograd.grad(sum(medians) / 2, x)[0].mean(0)
    assert torch.allclose(run.model.beta[1], slopes[:2])


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_model_of_an_earlier_format_trains_further(version):
    run = load(Path(__file__).parents[2] / "saved" / version / "psqrnn.safetensors")
    saved = run.model.beta
    run.model.training_tensors(run.split)
    assert torch.allclose(run.model.beta, saved)
    train_further(run, 0.5)
    assert run.model.beta[0, 0] > saved[0, 0] + 0.05


def test_a_users_network_in_the_layout_of_format_2_is_upgraded():
    run = fitted(network=own)
    state = run.model.state_dict()
    old = {f"network.{key}": value for key, value in run.model.batched().state_dict().items()}
    old |= {key: value for key, value in state.items() if not key.startswith(("networks.", "training_"))}
    old |= {"beta": run.model.beta, "network.perceptron._extra_state": state["networks._extra_state"]}
    tensors = {f"state.{key}": value for key, value in old.items()}
    upgrade({"version": 2, "own": {}}, tensors)
    twin = run.model.clone()
    twin.load_state_dict({key.removeprefix("state."): value for key, value in tensors.items()})
    assert np.array_equal(twin.predict(run.split).quantiles, run.forecast.quantiles)
    assert torch.equal(twin.beta, run.model.beta)


def test_weights_that_break_monotone_bring_a_warning_until_they_are_clamped():
    run = fitted("panel_qr", monotone=["z1"])
    run.model.networks[0].gamma.data[:, 1] = -1
    with pytest.warns(PsqrnnWarning, match="enforce_monotone"):
        run.model.predict(run.split)
    run.model.enforce_monotone()
    assert run.model.beta[:, 0].tolist() == [0, 0, 0]


def test_a_new_unit_has_no_effect_and_no_gradient():
    network = fitted().model.networks[0]
    x = torch.ones(2, 3, dtype=torch.float64)
    known, new = network(x, x[:, :2], torch.tensor([0, -1]))
    assert torch.allclose(known - new, network.effects.weight[0])
    assert not torch.autograd.grad(new.sum(), network.effects.weight)[0].any()


def test_gm11_forecasts_ragged_series_through_its_module():
    y = 100 * 1.05 ** np.tile(np.arange(9.0), (3, 1))
    y[1, :2], y[2, -1] = np.nan, np.nan
    run = psqrnn.fit(panel_of(y), "gm11", horizon=2, calibrate=False)
    assert type(run.model.grey) is GM11
    assert run.forecast.point == pytest.approx(100 * 1.05 ** np.tile([9, 10], (3, 1)), rel=1e-3)
    run.model.grey.register_forward_hook(lambda module, inputs, output: 0 * output + 7)
    assert (run.model.predict(run.split).point == 7).all()


@pytest.mark.parametrize("name", ["psqrnn", "panel_qr"])
def test_the_default_dtype_changes_nothing(name):
    expected = fitted(name).forecast.quantiles
    torch.set_default_dtype(torch.float64)
    try:
        assert np.array_equal(fitted(name).forecast.quantiles, expected)
        assert np.isfinite(fitted(network=own).forecast.quantiles).all()
    finally:
        torch.set_default_dtype(torch.float32)


def test_a_layer_may_be_used_twice_or_share_its_weight(tmp_path):
    def network(inputs, twice):
        first, second = nn.Linear(inputs, inputs, bias=False), nn.Linear(inputs, inputs, bias=False)
        second.weight = first.weight
        return nn.Sequential(first, nn.Tanh(), first if twice else second, nn.Tanh(), nn.Linear(inputs, 1))

    reused, tied = fitted(network=lambda n: network(n, True)), fitted(network=lambda n: network(n, False))
    assert np.array_equal(reused.forecast.point, tied.forecast.point)
    assert np.isfinite(reused.summary(0).influence["whole"]).all()
    reused.save(tmp_path / "model")
    twin = load(tmp_path / "model", network=lambda n: network(n, True))
    assert np.array_equal(twin.forecast.point, reused.forecast.point)
