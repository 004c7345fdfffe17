"""Minimise by damped Gauss-Newton steps on iteratively reweighted least squares.

A step costs rows x parameters^2, not counting the fixed effects: their block of the curvature is diagonal,
and is eliminated by a Schur complement.

`theta` holds the parameters, with a row for each network of the batch, and `epsilon` is the width of the
Huber smoothing of the loss.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from psqrnn.training.objective import Evaluation, Objective

STRIP = 32  # rows of a Gram matrix that are computed at once
STRETCH, MOMENTUM = 1.3, 0.5  # reweighting overstates the curvature, so its steps are too short
# The model is linear in beta and the effects, so their steps need next to no damping. They then fit first,
# and the network fits their residuals.
LINEAR_DAMPING = 1e-4
IMMOVABLE = 1e20  # a curvature under which a parameter stays put


class Curvature(NamedTuple):
    """The matrix [[dense, cross], [cross', diag(effects)]]. Only the lower triangle of `dense` is valid."""

    dense: Tensor  # (networks, P, P)
    cross: Tensor  # (networks, P, units)
    effects: Tensor  # (networks, units)


class Linearisation:
    """The mean loss near `theta`: its `gradient` and its Gauss-Newton `curvature`.

    `known` is the evaluation at `theta`, if there is one already.
    """

    def __init__(
        self, objective: Objective, theta: Tensor, epsilon: Tensor, known: Evaluation | None = None
    ) -> None:
        self.objective = objective
        network, rows, head = objective.network, objective.rows, objective.network.head
        parts = network.unflatten(theta)
        _, slope, u, gate, trace = known or objective.evaluate(theta, epsilon, training=False)
        weights = objective.built_in_loss.curvature(u, epsilon[:, None, None]) * rows.share
        if gate is not None:
            weights = weights * gate.square()
        row_weights = weights.sum(1, keepdim=True)
        root = row_weights.sqrt()
        self.unscale = root.reciprocal().nan_to_num(posinf=0.0)

        # The curve's Jacobian times `root`, then the head's terms over `root`: one product gives nearly all.
        nonlinear, curve, size = (sum(network.sizes[:stop]) for stop in (-3, -2, -1))
        jacobian = theta.new_empty(len(theta), size, u.shape[-1])
        self.jacobian = jacobian[:, :curve]
        network.perceptron.jacobian(trace, parts.layers, root, jacobian[:, :nonlinear])
        torch.mul(rows.z, root, out=jacobian[:, nonlinear:curve])
        if head.columns:
            torch.mul(head.project(weights, rows.z), self.unscale, out=jacobian[:, curve:])
        dense = _gram(jacobian)
        if head.columns:
            dense[:, curve:, curve:] = head.gram(weights, rows.z)
        self.curvature = Curvature(dense, dense[..., :0], theta[:, :0])
        if network.architecture.units:
            self.unscale = self.unscale.square()
            cross, effects = (
                rows.by_unit(values).sum(-1) for values in (jacobian.mul_(root), row_weights[:, 0])
            )
            self.curvature = Curvature(dense, cross, effects)
        self.gradient = self.gradient_at(slope)

    def gradient_at(self, slope: Tensor) -> Tensor:
        """Return the gradient under this Jacobian, given the loss's `slope` in each residual."""
        network, rows = self.objective.network, self.objective.rows
        slope = slope * rows.share
        row_slope = slope.sum(1, keepdim=True)
        parts = [torch.bmm(row_slope * self.unscale, self.jacobian.mT)[:, 0]]
        if network.head.columns:
            parts.append(network.head.gradient(slope, rows.z))
        if network.architecture.units:
            parts.append(rows.by_unit(row_slope[:, 0]).sum(-1))
        return -torch.cat(parts, dim=1)


class Factorisation:
    """The Cholesky factorisation of curvature + diag(diagonal). It overwrites the curvature.

    A network whose matrix is not positive definite gets NaN from `solve`.
    """

    def __init__(self, curvature: Curvature, diagonal: Tensor) -> None:
        reduced, self.cross, effects = curvature
        size = reduced.shape[-1]
        self.effects = effects + diagonal[:, size:]
        self.scaled = self.cross / self.effects[:, None]
        if effects.shape[1]:
            reduced.baddbmm_(self.scaled, self.cross.mT, alpha=-1)
        reduced.diagonal(dim1=1, dim2=2).add_(diagonal[:, :size])
        self.lower, failed = torch.linalg.cholesky_ex(reduced)
        self.failed = failed[:, None] > 0

    def solve(self, right: Tensor) -> Tensor:
        if not self.effects.shape[1]:
            return self._dense_solve(right[..., None])[..., 0].masked_fill(self.failed, torch.nan)
        step, rest = right[..., None].split_with_sizes([self.lower.shape[-1], self.effects.shape[1]], dim=1)
        step = self._dense_solve(torch.baddbmm(step, self.scaled, rest, alpha=-1))
        rest = torch.baddbmm(rest, self.cross.mT, step, alpha=-1)[..., 0] / self.effects
        return torch.cat([step[..., 0], rest], dim=1).masked_fill(self.failed, torch.nan)

    def _dense_solve(self, right: Tensor) -> Tensor:
        half = torch.linalg.solve_triangular(self.lower, right, upper=False)
        return torch.linalg.solve_triangular(self.lower.mT, half, upper=True)


def _gram(a: Tensor) -> Tensor:
    """Return the lower triangle of a @ a.mT, in strips if large, as PyTorch has no symmetric product."""
    size = a.shape[1]
    if size < 3 * STRIP:
        return torch.bmm(a, a.mT)
    product = a.new_zeros(len(a), size, size)
    for start in range(0, size, STRIP):
        stop = start + STRIP
        product[:, start:stop, :stop] = torch.bmm(a[:, start:stop], a[:, :stop].mT)
    return product


class GaussNewton:
    """A predictor-corrector method whose damping falls after a good step and rises after a bad one.

    Each step first takes a lengthened Gauss-Newton step with momentum, and then corrects it from the point
    reached. The correction reuses the Jacobian and the factorisation, so it costs little, and follows a
    curved valley. A parameter that presses against its bound is held fixed (Bertsekas's projected Newton
    method).
    """

    pace = 1  # steps that do the work of one Gauss-Newton step
    needs_autograd = False

    def __init__(self, theta: Tensor) -> None:
        self.damping = theta.new_full((len(theta), 1), 0.1)
        self.velocity = torch.zeros_like(theta)
        self.landed: Evaluation | None = None  # where the last step ended

    def take(self, networks: Tensor) -> None:
        self.damping, self.velocity = self.damping[networks], self.velocity[networks]
        self.landed = None  # epsilon may have changed

    def step(
        self, objective: Objective, theta: Tensor, epsilon: Tensor, value: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the next parameters and their objective, unchanged for a network that found no better."""
        local = Linearisation(objective, theta, epsilon, self.landed)
        penalty = objective.l1 / theta.abs().clamp(min=epsilon[:, None]) + 2 * objective.l2
        gradient = local.gradient + penalty * theta
        diagonal = penalty + self._damping(objective, local.curvature)
        if objective.bounds is not None:
            diagonal = diagonal.masked_fill(objective.blocked(theta, gradient), IMMOVABLE)
        system = Factorisation(local.curvature, diagonal)

        predicted = objective.project(theta - STRETCH * system.solve(gradient) + MOMENTUM * self.velocity)
        predicted_value, slope = objective.evaluate(predicted, epsilon)[:2]
        corrected = objective.project(
            predicted - system.solve(local.gradient_at(slope) + penalty * predicted)
        )
        landed = objective.evaluate(corrected, epsilon)

        predictor_helped = predicted_value < value
        value = torch.where(predictor_helped, predicted_value, value)
        improved = landed.value < value
        self.landed = landed if theta.device.type == "cpu" and improved.all() else None  # a GPU must not wait
        new = torch.where(
            improved[:, None], corrected, torch.where(predictor_helped[:, None], predicted, theta)
        )
        factor = torch.where(improved, 0.7, torch.where(predictor_helped, 1.0, 3.0))[
            :, None
        ].float()  # not the default dtype
        self.damping = (self.damping * factor).clamp(10 * torch.finfo(theta.dtype).eps, 1e6)
        self.velocity = new - theta
        return new, torch.where(improved, landed.value, value)

    def _damping(self, objective: Objective, curvature: Curvature) -> Tensor:
        """Return each parameter's damping. For a weight it is midway between Levenberg's and Marquardt's."""
        weights, diagonal = sum(objective.network.sizes[:-3]), curvature.dense.diagonal(dim1=1, dim2=2)
        shares = (diagonal[:, :weights] / diagonal.mean(1, keepdim=True) + 1e-3).sqrt()
        shares = torch.nn.functional.pad(shares, (0, self.velocity.shape[1] - weights), value=LINEAR_DAMPING)
        return shares * (self.damping * diagonal[:, weights, None])  # the intercept's is the mean row weight
