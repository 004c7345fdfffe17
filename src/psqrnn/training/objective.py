"""Compute the penalised loss that the solvers minimise, equation (2.13) of Zhou and Wang, for a batch.

`theta` holds the parameters, with a row for each network of the batch, and `epsilon` is the width of the
Huber smoothing of the loss.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from psqrnn.nn.functional import huber, ramp
from psqrnn.training.batched.losses import BatchedUserLoss, BuiltInLoss, Loss, mean_loss
from psqrnn.training.batched.network import BatchedNetwork
from psqrnn.training.batched.rows import Rows

TOUCHING = 1e-9  # a parameter this near its bound is on it


class Evaluation(NamedTuple):
    """The smoothed objective at one point, with the intermediate values that a solver reuses."""

    value: Tensor
    slope: Tensor  # of the loss in each residual, before censoring
    u: Tensor  # the residuals, censored
    gate: Tensor | None  # the slope of the censored residual in the uncensored one
    trace: list[Tensor]  # the values of the perceptron's layers


@dataclass(frozen=True, eq=False)
class Objective:
    """The mean loss plus sum(l1 |theta| + l2 theta^2), with Huber smoothing of width epsilon.

    `theta` is (networks, parameters) and `epsilon` is (networks,). `network` supplies only the structure, not
    the weights. A user's module is in training mode where there is an epsilon, and in evaluation mode
    otherwise.
    """

    network: BatchedNetwork
    rows: Rows
    loss: Loss
    l1: Tensor
    l2: Tensor

    def __call__(self, theta: Tensor, epsilon: Tensor | None = None) -> Tensor:
        """Return each network's objective; without `epsilon`, it is not smoothed."""
        if epsilon is None:
            return self.mean_loss(theta) + self._penalty(theta, theta.abs())
        return self.evaluate(theta, epsilon).value

    def evaluate(self, theta: Tensor, epsilon: Tensor, training: bool = True) -> Evaluation:
        u, trace = self.network.residuals(self.rows, self.network.unflatten(theta), training)
        u, gate = self.censor(u, epsilon)
        if isinstance(self.loss, BatchedUserLoss):  # only Gauss-Newton reads the slope
            loss, slope = self.loss(u, self.rows), torch.zeros_like(u)
        else:
            losses, slope = self.loss.with_slope(u, epsilon[:, None, None])
            loss = self.rows.mean(losses)
        value = loss + self._penalty(theta, huber(theta, epsilon[:, None]))
        return Evaluation(value, slope if gate is None else slope * gate, u, gate, trace)

    def with_gradient(self, theta: Tensor, epsilon: Tensor) -> tuple[Tensor, Tensor]:
        """Return the smoothed objective, and its gradient by autograd."""
        with torch.enable_grad():
            theta = theta.detach().requires_grad_()
            value = self(theta, epsilon)
            return value.detach(), torch.autograd.grad(value.sum(), theta)[0]

    def mean_loss(self, theta: Tensor) -> Tensor:
        """Return each network's mean loss, without smoothing or penalties."""
        return mean_loss(self.loss, self.residuals(theta), self.rows)

    def mape(self, theta: Tensor) -> Tensor:
        """Return the median's MAPE over the rows whose actual value is not zero. It needs `rows.zero`."""
        assert self.rows.zero is not None
        u, taus = self.residuals(theta), self.network.architecture.taus
        if u.shape[1] > 1:
            halfway = [np.interp(0.5, taus, level) for level in np.eye(len(taus))]
            u = u.new_tensor(halfway)[None] @ u.sort(dim=1, descending=True).values
        actual = (self.rows.y - self.rows.zero.to(u)[:, None, None]).abs()
        counted = actual > 1e-6
        return self.rows.mean(torch.where(counted, u.abs() / actual, 0)) / self.rows.mean(counted)

    def residuals(self, theta: Tensor) -> Tensor:
        return self.censor(self.network.residuals(self.rows, self.network.unflatten(theta))[0])[0]

    def censor(self, u: Tensor, epsilon: Tensor | None = None) -> tuple[Tensor, Tensor | None]:
        """Turn u = y - Q into y - max(Q, lower). With `epsilon`, smooth it and also return its slope in u."""
        if (lower := self.network.architecture.lower) is None:
            return u, None
        room = self.rows.y - lower
        if epsilon is None:
            return torch.minimum(u, room), None
        above, gate = ramp(room - u, epsilon[:, None, None])
        return room - above, gate

    @property
    def built_in_loss(self) -> BuiltInLoss:
        """The loss, for the methods that need its curvature. A user's loss never reaches them."""
        assert not isinstance(self.loss, BatchedUserLoss)
        return self.loss

    @cached_property
    def bounds(self) -> tuple[Tensor, Tensor] | None:
        return self.network.bounds()

    def project(self, theta: Tensor) -> Tensor:
        """Return the nearest parameters within the bounds."""
        return theta if self.bounds is None else theta.clamp(*self.bounds)

    def blocked(self, theta: Tensor, gradient: Tensor) -> Tensor:
        """Return a mask of the parameters that lie on a bound which descent would cross."""
        if self.bounds is None:
            return torch.zeros_like(theta, dtype=torch.bool)
        low, high = self.bounds
        return (theta <= low + TOUCHING) & (gradient >= 0) | (theta >= high - TOUCHING) & (gradient <= 0)

    def take(self, networks: Tensor) -> "Objective":
        rows, loss, network = self.rows.take(networks), self.loss.take(networks), self.network
        if network.custom:
            network = network.with_parameters(network.flatten()[networks % network.batch_size], networks)
        return Objective(network, rows, loss, self.l1[networks], self.l2[networks])

    def _penalty(self, theta: Tensor, size: Tensor) -> Tensor:
        penalty = torch.addcmul(self.l1 * size, self.l2, theta.square()).sum(1)
        if (custom := self.network.custom) and custom.has_penalty:
            return penalty + custom.penalties(self.network.unflatten(theta).layers[0])
        return penalty
