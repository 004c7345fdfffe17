"""What the solvers minimise: equation (2.13) of Zhou and Wang, for a batch of members."""

from dataclasses import dataclass, replace

from torch import Tensor

from psqrnn.nn.losses import Loss, huber
from psqrnn.nn.network import QuantileNetwork
from psqrnn.nn.rows import Rows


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
        size = theta.abs() if epsilon is None else huber(theta, epsilon[:, None])
        return self.mean_loss(theta, epsilon) + (self.l1 * size + self.l2 * theta * theta).sum(1)

    def mean_loss(self, theta: Tensor, epsilon: Tensor | None = None) -> Tensor:
        u, _ = self.network.residuals(self.rows, self.network.unflatten(theta))
        return self.rows.mean(self.loss(u, None if epsilon is None else epsilon[:, None, None]))

    def take(self, members: Tensor) -> "Objective":
        rows, loss = self.rows.take(members), self.loss.take(members)
        return replace(self, rows=rows, loss=loss, l1=self.l1[members], l2=self.l2[members])
