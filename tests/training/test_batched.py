import numpy as np
import pytest
import torch
from sklearn.metrics import mean_pinball_loss

from psqrnn.models.scaling import Standardiser
from psqrnn.nn.functional import ACTIVATIONS
from psqrnn.training.batched.effects import BatchedEffects
from psqrnn.training.batched.heads import BatchedHead
from psqrnn.training.batched.losses import BatchedQuantileLoss
from psqrnn.training.batched.perceptron import BatchedPerceptron


def normal(*shape, seed=0):
    return torch.randn(*shape, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))


def test_the_composite_loss_is_the_weighted_mean_of_pinball_losses():
    taus, weights, u = [0.1, 0.5, 0.8], [1, 2, 5], normal(1, 3, 40)
    each = [mean_pinball_loss(u[0, k], np.zeros(40), alpha=tau) for k, tau in enumerate(taus)]
    assert BatchedQuantileLoss(taus, weights)(u).mean() == pytest.approx(np.average(each, weights=weights))


def test_one_shared_curve_on_a_symmetric_grid_has_half_the_absolute_error():
    u = normal(2, 1, 30)
    assert torch.allclose(BatchedQuantileLoss(np.arange(1, 100, 2) / 100)(u), u.abs() / 2)


@pytest.mark.parametrize("epsilon", [1.0, 0.01])
def test_smoothing_is_never_negative_and_stays_within_half_epsilon(epsilon):
    loss, u = BatchedQuantileLoss([0.05, 0.7]), normal(3, 2, 200)
    smooth = loss(u, torch.tensor(epsilon, dtype=torch.float64))
    assert (smooth >= 0).all()
    assert ((loss(u) - smooth >= 0) & (loss(u) - smooth <= epsilon / 2)).all()


@pytest.mark.parametrize("activation", ACTIVATIONS)
@pytest.mark.parametrize("hidden", [[3], [4, 3, 2]])
def test_the_jacobian_agrees_with_autograd(activation, hidden):
    net, x = BatchedPerceptron(2, hidden, activation), normal(1, 2, 7)
    layers = tuple(normal(*layer.shape, seed=i + 1) for i, layer in enumerate(net.layers))
    ours = torch.empty(1, sum(layer.numel() for layer in layers), 7, dtype=torch.float64)
    net.jacobian(net.trace(x, layers), layers, torch.ones(1, 1, 7), ours)
    theirs = torch.autograd.functional.jacobian(lambda *given: net(x, given).flatten(), layers)
    assert torch.allclose(ours[0].T, torch.cat([part.flatten(1) for part in theirs], dim=1))
    for parameter, layer in zip(net.layers, layers, strict=True):
        parameter.data = layer
    assert torch.allclose(
        net.slopes(x), torch.autograd.functional.jacobian(lambda given: net(given).sum(), x)
    )


@pytest.mark.parametrize("kind", ["shift", "slopes"])
def test_quantiles_cannot_cross_whatever_the_parameters(kind):
    head = BatchedHead(kind, 2, np.linspace(0.05, 0.95, 19), knots=5, networks=4)
    head.gamma.data = normal(*head.gamma.shape)
    steps = head(normal(4, 1, 50), 100 * normal(1, 3, 50)).diff(dim=1)
    assert (steps >= 0).all()
    assert (steps > 0).any()


def test_an_unseen_unit_has_no_effect():
    effects = BatchedEffects(2)
    effects.alpha.data = torch.tensor([[3.0, 4.0]])
    assert effects(torch.tensor([1, -1, 0])).tolist() == [[4, 0, 3]]


def test_a_column_that_was_constant_in_training_stays_at_zero():
    scaler = Standardiser().fit(torch.tensor([[1.0, 0.1], [3.0, 0.1], [5.0, 0.1]], dtype=torch.float64))
    assert scaler(torch.tensor([7.0, 99.0])).tolist() == [2, 0]
