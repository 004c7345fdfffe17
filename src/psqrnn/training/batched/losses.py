"""Compute the check loss or squared loss of residuals u = y - Q, laid out (networks, quantiles, rows).

Each class gives the loss of every row, and the derivatives that the Gauss-Newton solver needs.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from psqrnn.nn.functional import check_loss, smooth_check_loss


class BatchedQuantileLoss(nn.Module):
    """sum_k w_k rho_k(u_k), where rho_k(u) is tau_k huber(u) above zero and (1 - tau_k) huber(u) below.

    This is (2.12) of Zhou and Wang with its sign corrected. The weights are scaled to sum to one. `taus` is
    (K,), or (networks, K) to give each network levels of its own. One curve shared by all levels has the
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
        """Each row's loss, (networks, 1, rows); the exact check loss without `epsilon`."""
        if epsilon is not None:
            return self.with_slope(u, epsilon)[0]
        return check_loss(u, *self._levels(u)).sum(1, keepdim=True)

    def with_slope(self, u: Tensor, epsilon: Tensor) -> tuple[Tensor, Tensor]:
        """Each row's smoothed loss, and its slope in u."""
        losses, slope = smooth_check_loss(u, *self._levels(u), epsilon)
        return losses.sum(1, keepdim=True), slope

    def curvature(self, u: Tensor, epsilon: Tensor) -> Tensor:
        """Return the curvature of a parabola that touches the loss at u.

        The loss itself has no curvature beyond epsilon. The parabola is the one used in iteratively
        reweighted least squares (Hunter and Lange, "Quantile Regression via an MM Algorithm").
        """
        return self._levels(u)[1] / 2 / u.abs().clamp(min=epsilon)

    def expected(self, spread: Tensor, u: Tensor) -> "BatchedSquaredLoss":
        """The parabola with this loss's expected curvature, for Laplace residuals of mean size `spread`."""
        return BatchedSquaredLoss(self._levels(u)[1] / 2 / spread.clamp(min=1e-12))

    def take(self, networks: Tensor) -> "BatchedQuantileLoss":
        """Return the loss of the indexed networks."""
        if len(self.taus) == 1:
            return self
        part = BatchedQuantileLoss(self.taus[networks, :, 0]).to(self.taus)
        part.weights = self.weights
        return part

    def _levels(self, u: Tensor) -> tuple[Tensor, Tensor]:
        if u.shape[1] == len(self.weights):
            return self.taus, self.weights
        return (self.taus * self.weights).sum(1, keepdim=True), self.weights.sum()


class BatchedSquaredLoss(nn.Module):
    """The loss scale u^2 / 2, under which the Gauss-Newton solver is Levenberg-Marquardt."""

    def __init__(self, scale: float | Tensor = 1.0) -> None:
        super().__init__()
        self.scale = scale

    def forward(self, u: Tensor, epsilon: Tensor | None = None) -> Tensor:
        return self.scale * u.square() / 2

    def with_slope(self, u: Tensor, epsilon: Tensor) -> tuple[Tensor, Tensor]:
        return self(u), self.scale * u

    def curvature(self, u: Tensor, epsilon: Tensor) -> Tensor:
        return self.scale * torch.ones_like(u)

    def expected(self, spread: Tensor, u: Tensor) -> "BatchedSquaredLoss":
        return self

    def take(self, networks: Tensor) -> "BatchedSquaredLoss":
        return self


Loss = BatchedQuantileLoss | BatchedSquaredLoss
