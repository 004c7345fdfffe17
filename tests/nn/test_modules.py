import doctest
from importlib import import_module

import numpy as np
import pytest
import torch
from panels import panel_of
from sklearn.metrics import mean_pinball_loss

from psqrnn import PsqrnnError, Trainer, fit, load_dataset
from psqrnn.nn import GM11, PSQRNN, CompositeQuantileLoss, FixedEffects
from psqrnn.training.batched import losses
from psqrnn.training.batched.network import Penalty
from psqrnn.training.objective import Objective

TAUS = [0.1, 0.5, 0.8]


def normal(*shape, seed=0):
    return torch.randn(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


@pytest.mark.parametrize("module", [GM11, PSQRNN, CompositeQuantileLoss, FixedEffects])
def test_the_docstrings_example_runs(module):
    result = doctest.testmod(import_module(module.__module__))
    assert result.attempted > 0
    assert result.failed == 0


@pytest.mark.parametrize("weights", [None, [1, 2, 5]])
def test_the_loss_is_scikit_learns_pinball_loss(weights):
    prediction, target = normal(40, 3), normal(40, seed=1)
    each = [mean_pinball_loss(target, prediction[:, k], alpha=tau) for k, tau in enumerate(TAUS)]
    mean, total, rows = (
        CompositeQuantileLoss(TAUS, weights=weights, reduction=how)(prediction, target)
        for how in ("mean", "sum", "none")
    )
    assert [mean, total / 40, rows.mean()] == pytest.approx([np.average(each, weights=weights)] * 3)
    assert rows.shape == (40,)


def test_the_smoothed_loss_is_pytorchs_huber_loss_at_the_median():
    prediction, target = normal(40, 1), normal(40, seed=1)
    expected = torch.nn.functional.smooth_l1_loss(prediction[:, 0], target, beta=0.7) / 2
    assert CompositeQuantileLoss([0.5], epsilon=0.7)(prediction, target) == pytest.approx(float(expected))


@pytest.mark.parametrize("epsilon", [0, 0.5])
def test_the_loss_passes_gradcheck(epsilon):
    given = normal(9, 3).requires_grad_(), normal(9, seed=1).requires_grad_()
    assert torch.autograd.gradcheck(CompositeQuantileLoss(TAUS, epsilon=epsilon), given)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: CompositeQuantileLoss(TAUS)(normal(3, 3), normal(3, 1)), r"\(rows=3\), not \(3, 1\)"),
        (lambda: CompositeQuantileLoss(TAUS)(normal(5, 1), normal(5)), r"\(rows, levels=3\)"),
        (lambda: CompositeQuantileLoss(TAUS)(normal(5, 3), normal(1)), "rows=5"),
        (lambda: CompositeQuantileLoss(TAUS)(normal(5, 3), np.ones(5)), "must be a tensor"),
        (lambda: CompositeQuantileLoss([0.9, 0.1]), "must rise"),
        (lambda: CompositeQuantileLoss(TAUS, weights=[1]), "needs 3 values"),
        (lambda: GM11()(normal(8), 2), r"\(series, years\)"),
        (lambda: GM11()(normal(8, 2), 2), "at least 3 years"),
        (lambda: PSQRNN(2, 1, 3)(normal(4, 2), normal(1, 1), torch.arange(4)), "z must have"),
        (lambda: PSQRNN(2, 1, 3)(normal(4, 2), normal(4, 1), torch.arange(1)), "unit must have"),
        (lambda: PSQRNN(2, 1, 3)(torch.ones(4, 2).double(), torch.ones(4, 1), torch.arange(4)), r"\.float"),
        (lambda: FixedEffects(3)(torch.tensor([1, 2, 3])), "from 0 to 2"),
        (lambda: FixedEffects(3)(torch.tensor([0.0])), "from 0 to 2"),
        (lambda: FixedEffects(3)(["north"]), "from 0 to 2"),
    ],
)
def test_nothing_is_broadcast_or_reordered_in_silence(call, message):
    with pytest.raises(PsqrnnError, match=message):
        call()


def test_gm11_gives_zhou_and_pengs_forecasts():
    y = torch.tensor(load_dataset("china_energy_drivers").y)
    assert float(GM11()(y, 1)) == pytest.approx(369177.2, abs=0.05)
    assert float(GM11()(y.float(), 1)) == pytest.approx(369177.2, rel=1e-5)


def test_gm11_is_the_shipped_model_on_series_of_any_length():
    y = (0.1 * normal(3, 9)).cumsum(1).exp()
    y[1, :3] = torch.nan
    shipped = fit(panel_of(y), "gm11", horizon=4, calibrate=False).forecast.point
    assert GM11()(y, 4)[::2].numpy() == pytest.approx(shipped[::2], rel=1e-12)
    assert GM11()(y[1:2, 3:], 4).numpy() == pytest.approx(shipped[1:2], rel=1e-12)
    assert GM11()(y, 4)[1].isnan().all()


@pytest.mark.parametrize("spread", [0, 1e-9, 1e-3, 0.2])
def test_gm11_passes_gradcheck_at_a_constant_series_too(spread):
    y = (3 + spread * normal(2, 6)).requires_grad_()
    assert torch.autograd.gradcheck(lambda y: GM11()(y, 3), y)
    assert torch.autograd.gradgradcheck(lambda y: GM11()(y, 3), y)


def test_fixed_effects_are_an_embedding_with_an_l1_penalty():
    effects = FixedEffects(3)
    assert isinstance(effects, torch.nn.Embedding)
    effects.weight.data = torch.tensor([[1.0], [-4], [1]])
    assert effects(torch.tensor([1, 0])).tolist() == [[-4], [1]]
    assert effects.penalty() == 2


@pytest.mark.parametrize(("head", "hidden"), [("slopes", [4, 3]), ("shift", [2]), ("shared", [])])
def test_psqrnn_gives_the_shipped_models_quantiles_and_objective(head, hidden):
    settings = {"head": head, "hidden": hidden, "taus": 11, "lambda1": 0.02, "lambda2": 0.3}
    trainer = Trainer(restarts=1, steps=10, epsilons=[0.01])
    panel = load_dataset("simulated", units=5, years=20)
    run = fit(panel, "psqrnn", scenario=1, calibrate=False, trainer=trainer, **settings)
    network, rows = run.model.batched(), run.model.training_rows(run.split)
    parts = network.unflatten(network.flatten())
    module = PSQRNN(3, 2, 5, **settings, dtype=torch.float64)
    state = {"beta": parts.beta[0, 0], "gamma": parts.gamma[0], "effects.weight": parts.alpha.T}
    for depth, layer in enumerate(parts.layers[:-1]):
        state |= {f"hidden.{depth}.weight": layer[0, :, :-1], f"hidden.{depth}.bias": layer[0, :, -1]}
    module.load_state_dict(state | ({"output.weight": parts.layers[-1][0]} if hidden else {}))

    quantiles = module(rows.x[0].T, rows.z[0, 1:].T, torch.arange(5).repeat_interleave(15))
    assert torch.allclose(quantiles, network(rows).flatten(0, 2))
    batched = losses.BatchedQuantileLoss(module.taus)
    objective = Objective(network, rows, batched, *network.penalty_weights(Penalty(0.02, 0.3), 1))
    assert torch.allclose(
        module.penalty(), objective(network.flatten()) - objective.mean_loss(network.flatten())
    )
    assert torch.allclose(
        CompositeQuantileLoss(module.taus, epsilon=0.1)(quantiles, rows.y[0, 0]),
        rows.mean(batched(rows.y - quantiles.T, normal(1) * 0 + 0.1)),
    )


def test_psqrnn_learns_known_quantiles_in_a_plain_loop_and_can_be_reset():
    torch.manual_seed(0)
    x, unit = torch.randn(1500, 2), torch.arange(1500) % 3
    middle = x[:, 0] + x[:, 1].tanh() + unit
    y = middle + 0.3 * torch.randn(1500)
    model, loss = PSQRNN(2, 1, 3, [0.1, 0.5, 0.9], hidden=[4]), CompositeQuantileLoss([0.1, 0.5, 0.9])
    optimiser = torch.optim.Adam(model.parameters(), 0.03)
    for _ in range(250):
        optimiser.zero_grad()
        (loss(model(x, x[:, :1], unit), y) + model.penalty()).backward()
        optimiser.step()
    quantiles = model(x, x[:, :1], unit)
    assert quantiles.dtype == torch.get_default_dtype()
    assert (quantiles - middle[:, None] - 0.3 * torch.tensor([-1.28, 0, 1.28])).abs().mean() < 0.06
    trained = [value.clone() for value in model.parameters()]
    model.reset_parameters()
    assert not any(map(torch.equal, trained, model.parameters()))


def test_the_general_form_follows_its_formula():
    settings = {"hidden": [4], "head": "network", "embedding": 2, "unit_slopes": [1], "dtype": torch.float64}
    model = PSQRNN(3, 2, 5, [0.1, 0.5, 0.9], **settings)
    for value in model.parameters():
        torch.nn.init.normal_(value)
    x, z, unit = torch.randn(6, 3).double(), torch.randn(6, 2).double(), torch.tensor([0, 1, 2, 3, 4, -1])
    alpha, slope, embedding = (
        torch.nn.functional.pad(table.weight, (0, 0, 0, 1))
        for table in (model.effects, model.unit_slopes, model.embedding)
    )
    beta = model.beta + model.gamma
    network = model.output(torch.nn.functional.elu(model.hidden[0](torch.cat([x, embedding], 1))))
    expected = beta[:, 0] + z @ beta[:, 1:].T + network + alpha + slope * z[:, 1:]
    assert network.shape == (6, 3)
    torch.testing.assert_close(model(x, z, unit), expected.sort().values)


def test_the_penalty_of_a_user_defined_network_joins_the_models():
    network = torch.nn.Linear(3, 1)
    model = PSQRNN(3, 0, 0, 3, network=network)
    before = model.penalty()
    network.penalty = lambda: torch.tensor(2.0)
    torch.testing.assert_close(model.penalty(), before + 2)
