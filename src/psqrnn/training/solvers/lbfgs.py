"""Minimise by limited-memory BFGS with autograd, for problems too large for Gauss-Newton.

`theta` holds the parameters, with a row for each network of the batch, and `epsilon` is the width of the
Huber smoothing of the loss.
"""

import torch
from torch import Tensor

from psqrnn.training.objective import Objective

MEMORY = 12  # past steps that approximate the Hessian


class LimitedMemoryBFGS:
    """L-BFGS with one trial point a step. A network whose trial fails stays put and shortens its step."""

    pace = 5  # steps that do the work of one Gauss-Newton step
    needs_autograd = True

    def __init__(self, theta: Tensor) -> None:
        self.length = theta.new_ones(len(theta))
        self.scale = theta.new_full((len(theta),), 0.1)  # the initial inverse Hessian is this multiple
        self.gradient: Tensor | None = None
        self.pairs: list[
            tuple[Tensor, Tensor, Tensor]
        ] = []  # a move, its change of gradient, 1 / their product

    def take(self, networks: Tensor) -> None:
        self.length, self.scale = self.length[networks], self.scale[networks]
        self.pairs = [(move[networks], change[networks], rho[networks]) for move, change, rho in self.pairs]
        self.gradient = None  # epsilon may have changed

    def step(
        self, objective: Objective, theta: Tensor, epsilon: Tensor, value: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the next parameters and their objective, unchanged for a network that found no better."""
        gradient = objective.with_gradient(theta, epsilon)[1] if self.gradient is None else self.gradient
        # A fixed effect acts on only one series' rows, so its curvature is that much smaller.
        metric = theta.new_ones(theta.shape[1])
        metric[theta.shape[1] - objective.network.sizes[-1] :] = objective.network.sizes[-1]
        blocked = objective.blocked(theta, gradient)
        direction = self._inverse_curvature(gradient.masked_fill(blocked, 0), metric).masked_fill(blocked, 0)
        new = objective.project(theta - self.length[:, None] * direction)
        new_value, new_gradient = objective.with_gradient(new, epsilon)

        move, change = new - theta, (new_gradient - gradient).masked_fill(blocked, 0)
        product = (move * change).sum(1)
        curved = (
            (product > 1e-6 * move.norm(dim=1) * change.norm(dim=1)) & (product > 1e-30) & product.isfinite()
        )
        usable = [torch.where(curved[:, None], v, 0) for v in (move, change, 1 / product[:, None])]
        self.pairs = [*self.pairs[1 - MEMORY :], (usable[0], usable[1], usable[2])]
        self.scale = torch.where(curved, product / (change * change * metric).sum(1), self.scale)

        better = new_value < value
        growth = torch.where(curved, (2 * self.length).clamp(max=1), 2 * self.length)
        self.length = torch.where(better, growth, self.length / 4).clamp(1e-8, 1e4)
        self.gradient = torch.where(better[:, None], new_gradient, gradient)
        return torch.where(better[:, None], new, theta), torch.where(better, new_value, value)

    def _inverse_curvature(self, vector: Tensor, metric: Tensor) -> Tensor:
        """Multiply `vector` by the approximate inverse Hessian, using the two-loop recursion."""
        shares = []
        for move, change, rho in reversed(self.pairs):
            shares.append(rho * (move * vector).sum(1, keepdim=True))
            vector = vector - shares[-1] * change
        vector = vector * metric * self.scale[:, None]
        for (move, change, rho), share in zip(self.pairs, reversed(shares), strict=True):
            vector = vector + (share - rho * (change * vector).sum(1, keepdim=True)) * move
        return vector
