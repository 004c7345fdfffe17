import numpy as np
import pytest
import torch
from scipy.optimize import linprog
from torch.utils._python_dispatch import TorchDispatchMode

from psqrnn.training.batched.losses import BatchedQuantileLoss, BatchedSquaredLoss
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.objective import Objective
from psqrnn.training.solvers.adam import Adam
from psqrnn.training.solvers.gauss_newton import Factorisation, GaussNewton, Linearisation
from psqrnn.training.solvers.lbfgs import LimitedMemoryBFGS
from psqrnn.training.trainer import Trainer

TAUS = (0.1, 0.3, 0.5, 0.9)


def problem(head="slopes", loss=None, units=4, networks=2, device="cpu", hidden=(3, 2)):
    random = np.random.default_rng(0)
    x = torch.tensor(random.normal(size=(units, 9, 3)))
    y = x[..., 0] + x[..., 2].sin() + torch.tensor(random.normal(0, 0.3, (units, 9)))
    y[0, :2] = torch.nan
    x, y = x.to(device), y.to(device)
    network = BatchedNetwork(Architecture(3, 2, units, hidden, "tanh", head, TAUS, knots=3)).to(device)
    weights = network.penalty_weights(Penalty(0.05, 0.1), networks)
    objective = Objective(
        network, Rows.of(x, x[..., :2], y), (loss or BatchedQuantileLoss(TAUS)).to(device), *weights
    )
    theta = torch.tensor(random.normal(0, 0.5, (networks, sum(network.sizes)))).to(device)
    return objective, theta, theta.new_full((networks,), 0.3)


def whole(curvature):
    dense, cross, effects = (part[0] for part in curvature)
    dense = dense.tril() + dense.tril(-1).T
    return torch.cat([torch.cat([dense, cross], 1), torch.cat([cross.T, effects.diag()], 1)])


@pytest.mark.parametrize("hidden", [(3, 2), (12, 6)])
@pytest.mark.parametrize(
    ("head", "loss"), [("shared", None), ("shift", None), ("slopes", None), ("shared", BatchedSquaredLoss())]
)
def test_gradient_and_curvature_agree_with_autograd(head, loss, hidden):
    objective, theta, epsilon = problem(head, loss, hidden=hidden)
    local = Linearisation(objective, theta, epsilon)
    gradient, curvature = local.gradient, local.curvature
    expected = torch.autograd.functional.jacobian(
        lambda t: objective.rows.mean(objective.loss(objective.residuals(t), epsilon[0])).sum(), theta
    )
    assert torch.allclose(gradient, expected)

    def residuals(t):
        return objective.residuals(t[None])

    jacobian = torch.autograd.functional.jacobian(lambda t: residuals(t).flatten(), theta[0])
    share = objective.rows.weight / objective.rows.weight.sum()
    bend = objective.loss.curvature(residuals(theta[0]), epsilon[0]) * share
    assert torch.allclose(whole(curvature), jacobian.T @ (bend.flatten()[:, None] * jacobian))


def test_eliminating_the_effects_solves_the_whole_system():
    objective, theta, epsilon = problem()
    local = Linearisation(objective, theta, epsilon)
    gradient, curvature = local.gradient, local.curvature
    diagonal = torch.full_like(theta, 0.01)
    expected = torch.linalg.solve(whole(curvature) + diagonal[0].diag(), gradient[0])
    assert torch.allclose(Factorisation(curvature, diagonal).solve(gradient)[0], expected)


@pytest.mark.parametrize("solver", ["gauss_newton", "lbfgs"])
def test_both_solvers_reach_the_optimum_of_a_linear_program(solver):
    random = np.random.default_rng(1)
    z = random.normal(size=(60, 2))
    y = z @ [1, -2] + random.standard_t(3, 60)
    design = np.column_stack([np.ones(60), z, np.eye(60), -np.eye(60)])
    costs = np.r_[0, 0, 0, np.full(60, 0.3), np.full(60, 0.7)] / 60
    best = linprog(costs, A_eq=design, b_eq=y, bounds=[(None, None)] * 3 + [(0, None)] * 120).fun
    network, z = BatchedNetwork(Architecture(0, 2, taus=(0.3,))), torch.tensor(z[None])
    rows = Rows.of(z, z, torch.tensor(y[None]))
    found = Trainer(solver=solver).minimise(
        network, network.starts(1, 0), rows, BatchedQuantileLoss([0.3]), Penalty()
    )
    assert float(found.objective) == pytest.approx(best, rel=1e-4)


def test_adam_takes_pytorchs_steps():
    objective, theta, epsilon = problem()
    ours, theirs = Adam(theta, 0.05), theta.clone().requires_grad_()
    optimiser = torch.optim.Adam([theirs], 0.05)
    for _ in range(5):
        theta = ours.step(objective, theta, epsilon, None)[0]
        optimiser.zero_grad()
        objective(theirs, epsilon).sum().backward()
        optimiser.step()
    assert torch.allclose(theta, theirs)


@pytest.mark.parametrize("solver", ["gauss_newton", "lbfgs"])
def test_a_member_that_diverges_costs_only_itself(solver):
    objective, theta, _ = problem(networks=3)
    arguments = objective.rows, objective.loss, Penalty(0.05, 0.1)
    trainer = Trainer(solver=solver, steps=10, epsilons=[0.1])
    sound = trainer.minimise(objective.network, theta, *arguments)
    theta[1] = torch.inf
    mixed = trainer.minimise(objective.network, theta, *arguments)
    assert mixed.objective.isfinite().tolist() == [True, False, True]
    assert torch.allclose(mixed.objective[::2], sound.objective[::2], rtol=1e-3)


@pytest.mark.parametrize("method", [GaussNewton, LimitedMemoryBFGS, Adam])
def test_a_step_never_waits_for_the_host(method):
    """A meta tensor has no values, so reading one fails."""
    objective, theta, epsilon = problem(device="meta")
    solver, value = method(theta), objective(theta, epsilon)
    for _ in range(2):
        theta, value = solver.step(objective, theta, epsilon, value)
    assert theta.is_meta
    assert value.is_meta


@pytest.mark.parametrize("method", [GaussNewton, LimitedMemoryBFGS])
def test_the_largest_tensor_of_a_step_grows_linearly_in_units(method):
    class Largest(TorchDispatchMode):
        size = 0

        def __torch_dispatch__(self, function, types, args=(), kwargs=None):
            result = function(*args, **(kwargs or {}))
            self.size = max(self.size, result.numel() if isinstance(result, torch.Tensor) else 0)
            return result

    def largest(units):
        objective, theta, epsilon = problem(units=units)
        with Largest() as watch:
            method(theta).step(objective, theta, epsilon, objective(theta, epsilon))
        return watch.size

    assert largest(2000) <= 10 * largest(200)
