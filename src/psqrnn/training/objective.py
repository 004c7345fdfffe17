"""What the solvers minimise: equation (2.13) of Zhou and Wang, for a batch of members."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from psqrnn.training.batched.losses import Loss, huber
from psqrnn.training.batched.network import QuantileNetwork
from psqrnn.training.batched.rows import Rows


@dataclass(frozen=True, eq=False)
class Objective:
    """The mean loss plus sum(l1 |theta| + l2 theta^2), with both corners rounded by epsilon.

    `theta` is (members, parameters) and `epsilon` is (members,). The network lends only its structure.
    """

    network: QuantileNetwork
    rows: Rows
    loss: Loss
    l1: Tensor
    l2: Tensor

    def __call__(self, theta: Tensor, epsilon: Tensor | None = None) -> Tensor:
        """The objective of each member; without `epsilon`, unsmoothed."""
        if epsilon is None:
            return self.mean_loss(theta) + self._penalty(theta, theta.abs())
        return self.with_slope(theta, epsilon)[0]

    def with_slope(self, theta: Tensor, epsilon: Tensor) -> tuple[Tensor, Tensor]:
        """The smoothed objective, and the loss's slope in each residual."""
        losses, slope = self.loss.with_slope(self.residuals(theta), epsilon[:, None, None])
        return self.rows.mean(losses) + self._penalty(theta, huber(theta, epsilon[:, None])), slope

    def mean_loss(self, theta: Tensor) -> Tensor:
        """Unsmoothed."""
        return self.rows.mean(self.loss(self.residuals(theta)))

    def residuals(self, theta: Tensor) -> Tensor:
        return self.network.residuals(self.rows, self.network.unflatten(theta))[0]

    def take(self, members: Tensor) -> "Objective":
        rows, loss = self.rows.take(members), self.loss.take(members)
        return replace(self, rows=rows, loss=loss, l1=self.l1[members], l2=self.l2[members])

    def _penalty(self, theta: Tensor, size: Tensor) -> Tensor:
        return torch.addcmul(self.l1 * size, self.l2, theta.square()).sum(1)
