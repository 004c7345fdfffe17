"""Damped Gauss-Newton on reweighted least squares.

A step costs rows x parameters^2, where the parameters leave out the fixed effects: their block of the
curvature is diagonal, and is eliminated.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from psqrnn.training.objective import Objective

STRIP = 32


class Curvature(NamedTuple):
    """The matrix [[dense, cross], [cross', diag(effects)]]."""

    dense: Tensor  # (members, P, P)
    cross: Tensor  # (members, P, units)
    effects: Tensor  # (members, units)


def linearise(objective: Objective, theta: Tensor, epsilon: Tensor) -> tuple[Tensor, Curvature]:
    """The gradient of the mean loss, and its Gauss-Newton curvature."""
    network, rows, head = objective.network, objective.rows, objective.network.head
    parts = network.unflatten(theta)
    u, trace = network.residuals(rows, parts)
    share = rows.weight / rows.weight.sum(-1, keepdim=True)
    slope, bend = (values * share for values in objective.loss.derivatives(u, epsilon[:, None, None]))
    row_slope, row_bend = slope.sum(1, keepdim=True), bend.sum(1, keepdim=True)
    root = row_bend.sqrt()
    inverse_root = torch.where(root > 0, 1 / root, 0)

    # The curve's Jacobian times `root`, then the head's terms over `root`: one product gives nearly all.
    nonlinear, curve, size = (sum(network.sizes[:stop]) for stop in (-3, -2, -1))
    jacobian = theta.new_empty(len(theta), size, u.shape[-1])
    network.perceptron.jacobian(trace, parts.layers, root, jacobian[:, :nonlinear])
    torch.mul(rows.z, root, out=jacobian[:, nonlinear:curve])
    if head.columns:
        torch.mul(head.project(bend, rows.z), inverse_root, out=jacobian[:, curve:])
    dense = _gram(jacobian)
    gradient = ((row_slope * inverse_root) @ jacobian.mT)[:, 0]
    if head.columns:
        dense[:, curve:, curve:] = head.gram(bend, rows.z)
        gradient[:, curve:] = head.gradient(slope, rows.z)
    if not network.architecture.units:
        return -gradient, Curvature(dense, dense[..., :0], gradient[:, :0])
    cross = rows.by_unit(jacobian.mul_(root)).sum(-1)
    unit_slope, unit_bend = (rows.by_unit(values[:, 0]).sum(-1) for values in (row_slope, row_bend))
    return -torch.cat([gradient, unit_slope], dim=1), Curvature(dense, cross, unit_bend)


def _gram(a: Tensor) -> Tensor:
    """a @ a.mT. PyTorch has no symmetric product, so a large one is made from its lower strips."""
    size = a.shape[1]
    if size < 3 * STRIP:
        return a @ a.mT
    product = a.new_empty(len(a), size, size)
    for start in range(0, size, STRIP):
        stop = start + STRIP
        strip = a[:, start:stop] @ a[:, :stop].mT
        product[:, :stop, start:stop] = strip.mT
        product[:, start:stop, :stop] = strip
    return product


def solve(curvature: Curvature, diagonal: Tensor, right: Tensor) -> Tensor:
    """Solve (curvature + diag(diagonal)) step = right. A member whose matrix is not positive gets NaN."""
    dense, cross, effects = curvature
    size = dense.shape[-1]
    effects = effects + diagonal[:, size:]
    scaled = cross / effects[:, None]
    reduced = torch.baddbmm(dense, scaled, cross.mT, alpha=-1)
    reduced.diagonal(dim1=1, dim2=2).add_(diagonal[:, :size])
    factor, failed = torch.linalg.cholesky_ex(reduced)
    step = right[:, :size, None] - scaled @ right[:, size:, None]
    step = torch.linalg.solve_triangular(factor, step, upper=False)
    step = torch.linalg.solve_triangular(factor.mT, step, upper=True)
    effect_step = (right[:, size:] - (step.mT @ cross)[:, 0]) / effects
    return torch.where(failed[:, None] > 0, torch.nan, torch.cat([step[..., 0], effect_step], dim=1))


class GaussNewton:
    """Each member has its own damping, which falls after a good step and rises after a bad one.

    Reweighting overstates the curvature, so its steps are short. Each is therefore tried twice: as it is,
    and stretched with some of the previous step added.
    """

    pace = 1  # steps that do the work of one Gauss-Newton step

    def __init__(self, theta: Tensor) -> None:
        self.damping = theta.new_full((len(theta),), 0.1)
        self.velocity = torch.zeros_like(theta)

    def take(self, members: Tensor) -> None:
        self.damping, self.velocity = self.damping[members], self.velocity[members]

    def step(
        self, objective: Objective, theta: Tensor, epsilon: Tensor, value: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The next point and its objective; the same ones for a member that found no better."""
        gradient, curvature = linearise(objective, theta, epsilon)
        penalty = objective.l1 / theta.abs().clamp(min=epsilon[:, None]) + 2 * objective.l2
        intercept = sum(objective.network.sizes[:-3])
        damping = self.damping * curvature.dense[:, intercept, intercept]  # relative to the mean row weight
        step = solve(curvature, penalty + damping[:, None], -gradient - penalty * theta)

        near, far = theta + step, theta + 1.5 * step + 0.7 * self.velocity
        near_value, far_value = objective(near, epsilon), objective(far, epsilon)
        leap = far_value < near_value
        new_value = torch.where(leap, far_value, near_value)
        better = new_value < value
        new = torch.where(better[:, None], torch.where(leap[:, None], far, near), theta)

        factor = torch.where(better, torch.where(leap, 1 / 3, 0.6), 3.0)
        self.damping = (self.damping * factor).clamp(10 * torch.finfo(theta.dtype).eps, 1e6)
        self.velocity = new - theta
        return new, torch.where(better, new_value, value)
