"""Losses of residuals u = y - Q, laid out (members, quantiles, rows).

Each gives the loss of every row, and the derivatives that the Gauss-Newton solver needs.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn


def huber(u: Tensor, epsilon: Tensor) -> Tensor:
    """|u| with its corner rounded: u^2 / (2 epsilon) within epsilon of zero, |u| - epsilon / 2 beyond."""
    inner = u.clamp(-epsilon, epsilon)
    return inner * (u - inner / 2) / epsilon


class CompositeQuantileLoss(nn.Module):
    """sum_k w_k rho_k(u_k), where rho_k(u) is tau_k huber(u) above zero and (1 - tau_k) huber(u) below.

    This is (2.12) of Zhou and Wang with its sign mended. The weights are scaled to sum to one. `taus` is
    (K,), or (members, K) to give each member levels of its own. One curve shared by all levels has the
    loss of their weighted mean level, so it costs no more than a single quantile.
    """

    taus: Tensor
    weights: Tensor

    def __init__(self, taus: Sequence[float] | Tensor, weights: Sequence[float] | None = None) -> None:
        super().__init__()
        levels = torch.atleast_2d(torch.as_tensor(taus, dtype=torch.float64))[..., None]
        shares = levels.new_ones(levels.shape[1]) if weights is None else levels.new_tensor(weights)
        self.register_buffer("taus", levels)
        self.register_buffer("weights", shares[:, None] / shares.sum())

    def forward(self, u: Tensor, epsilon: Tensor | None = None) -> Tensor:
        """Each row's loss, (members, 1, rows); the exact check loss without `epsilon`."""
        if epsilon is not None:
            return self.with_slope(u, epsilon)[0]
        taus, weights = self._levels(u)
        return (weights * torch.maximum(taus * u, (taus - 1) * u)).sum(1, keepdim=True)

    def with_slope(self, u: Tensor, epsilon: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's smoothed loss, and its slope in u."""
        taus, weights = self._levels(u)
        inner, scale = u.clamp(min=-epsilon).clamp(max=epsilon), weights / epsilon
        slope = torch.addcmul(inner * (scale / 2), inner.abs(), scale * (taus - 0.5))
        return (slope * torch.add(u, inner, alpha=-0.5)).sum(1, keepdim=True), slope

    def curvature(self, u: Tensor, epsilon: Tensor) -> Tensor:
        """That of a parabola that touches the loss at u.

        The loss itself has no curvature beyond epsilon. The parabola is that of iteratively reweighted
        least squares (Hunter and Lange, "Quantile Regression via an MM Algorithm").
        """
        return self._levels(u)[1] / 2 / u.abs().clamp(min=epsilon)

    def take(self, members: Tensor) -> "CompositeQuantileLoss":
        """The loss of some of the members."""
        if len(self.taus) == 1:
            return self
        part = CompositeQuantileLoss(self.taus[members, :, 0]).to(self.taus)
        part.weights = self.weights
        return part

    def _levels(self, u: Tensor) -> tuple[Tensor, Tensor]:
        if u.shape[1] == len(self.weights):
            return self.taus, self.weights
        return (self.taus * self.weights).sum(1, keepdim=True), self.weights.sum()


class SquaredLoss(nn.Module):
    """u^2 / 2, under which the Gauss-Newton solver is Levenberg-Marquardt."""

    def forward(self, u: Tensor, epsilon: Tensor | None = None) -> Tensor:
        return u.square() / 2

    def with_slope(self, u: Tensor, epsilon: Tensor) -> tuple[Tensor, Tensor]:
        return self(u), u

    def curvature(self, u: Tensor, epsilon: Tensor) -> Tensor:
        return torch.ones_like(u)

    def take(self, members: Tensor) -> "SquaredLoss":
        return self


Loss = CompositeQuantileLoss | SquaredLoss
