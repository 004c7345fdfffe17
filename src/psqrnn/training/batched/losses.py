"""Compute the check loss or squared loss of residuals u = y - Q, laid out (networks, quantiles, rows).

Each built-in loss gives the loss of every row, and the derivatives that the Gauss-Newton solver needs.

The check loss is the pinball loss, and "levels" are quantile levels.
"""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor, nn

from psqrnn.nn.functional import check_loss, smooth_check_loss
from psqrnn.training.batched.rows import Rows
from psqrnn.utils.errors import PsqrnnError, reason

UserLoss = Callable[[Tensor, Tensor], Tensor]  # from the quantiles, (rows, levels), and the target, (rows,)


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


class BatchedUserLoss(nn.Module):
    """A user's loss, called once for each network and differentiated by autograd. It is not smoothed."""

    def __init__(self, function: UserLoss, levels: int) -> None:
        super().__init__()
        self.function, self.levels = function, levels
        # PyTorch's own losses, such as nn.HuberLoss, need a target of the same shape as the prediction.
        self.is_elementwise = str(getattr(function, "__module__", "")).startswith("torch.nn.")

    def forward(self, u: Tensor, rows: Rows) -> Tensor:
        """Return each network's mean loss. A row is passed as often as its weight, a whole number, says."""
        quantiles, means = (rows.y - u).expand(-1, self.levels, -1), []
        for index, values in enumerate(quantiles):
            y, weight = (part[index % len(part), 0] for part in (rows.y, rows.weight))
            used = torch.repeat_interleave(weight.round().long())
            means.append(self._mean(values.T[used], y[used]))
        return torch.stack(means)

    def _mean(self, quantiles: Tensor, y: Tensor) -> Tensor:
        wanted = "model.loss must map quantiles, (rows, levels), and a target, (rows,), to a loss"
        try:
            loss = self.function(quantiles, y[:, None].expand_as(quantiles) if self.is_elementwise else y)
        except (RuntimeError, ValueError, TypeError, IndexError, PsqrnnError) as error:
            raise PsqrnnError(f"{wanted}, with {self.levels} levels, but: {reason(error)}") from error
        if not isinstance(loss, Tensor) or loss.shape not in ((), y.shape, (len(y), 1), quantiles.shape):
            found = f"the shape {tuple(loss.shape)}" if isinstance(loss, Tensor) else type(loss).__name__
            raise PsqrnnError(f"{wanted}: a tensor with one value, or one for each row, not {found}")
        if quantiles.requires_grad and not loss.requires_grad:
            raise PsqrnnError(f"{wanted} that has a gradient; compute it with PyTorch operations")
        return loss.mean()

    def take(self, networks: Tensor) -> "BatchedUserLoss":
        return self


BuiltInLoss = BatchedQuantileLoss | BatchedSquaredLoss
Loss = BuiltInLoss | BatchedUserLoss


def mean_loss(loss: Loss, u: Tensor, rows: Rows) -> Tensor:
    """Return each network's weighted mean loss over the rows, without smoothing."""
    return loss(u, rows) if isinstance(loss, BatchedUserLoss) else rows.mean(loss(u))
