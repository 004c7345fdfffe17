"""Define the composite quantile loss, which averages the pinball loss over quantile levels."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from psqrnn.nn.arguments import check_shape, rising_levels
from psqrnn.nn.functional import check_loss, smooth_check_loss
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError


class CompositeQuantileLoss(nn.Module):
    """The weighted mean of the pinball losses at several levels.

    A row's loss is

        sum_k w_k rho_k(y - Q_k),    rho_k(u) = tau_k h(u) if u >= 0 else (1 - tau_k) h(u)

    where h(u) is |u| or, with `epsilon`, Huber's function: u^2 / (2 epsilon) within epsilon of zero, and
    |u| - epsilon / 2 beyond. This is (2.12) of Zhou and Wang, with its sign corrected.

    Args:
        taus: The quantile levels in rising order, or a count K for the levels (k - 1/2) / K.
        epsilon: The width of the smoothing, in the target's units; 0 gives the exact loss. To anneal, assign
            to the attribute between steps.
        weights: One for each level, equal by default. They are scaled to sum to one.
        reduction: `"mean"` or `"sum"` over the rows, or `"none"` for each row's loss.

    Shape:
        - prediction: (rows, levels)
        - target: (rows,)
        - output: a scalar, or (rows,) with `reduction="none"`

    Example:
        >>> import torch
        >>> loss = CompositeQuantileLoss([0.1, 0.5, 0.9])
        >>> loss(torch.tensor([[1.0, 2.0, 4.0]]), torch.tensor([3.0]))
        tensor(0.2667)
    """

    def __init__(
        self,
        taus: int | Sequence[float] | Tensor,
        *,
        epsilon: float = 0.0,
        weights: Sequence[float] | Tensor | None = None,
        reduction: str = "mean",
    ) -> None:
        super().__init__()
        self.taus = tuple(rising_levels(taus))
        self.epsilon = checks.number("epsilon", epsilon)
        self.reduction = checks.choice("reduction", reduction, ("mean", "sum", "none"))
        given = weights.tolist() if isinstance(weights, Tensor) else weights
        shares = [1.0] * len(self.taus) if given is None else checks.several(given)
        shares = [checks.number("each of weights", share) for share in shares]
        if len(shares) != len(self.taus) or not sum(shares):
            raise PsqrnnError(
                f"weights needs {len(self.taus)} values, one for each of taus, and not all zero"
            )
        self.weights = tuple(share / sum(shares) for share in shares)

    def forward(self, prediction: Tensor, target: Tensor) -> Tensor:
        check_shape("prediction", prediction, rows=None, levels=len(self.taus))
        check_shape("target", target, rows=len(prediction))
        u = target[:, None] - prediction
        u = u if u.is_floating_point() else u.to(torch.get_default_dtype())
        terms = u, u.new_tensor(self.taus), u.new_tensor(self.weights)
        losses = (smooth_check_loss(*terms, self.epsilon)[0] if self.epsilon else check_loss(*terms)).sum(1)
        if self.reduction == "none":
            return losses
        return losses.sum() if self.reduction == "sum" else losses.mean()

    def extra_repr(self) -> str:
        return f"levels={len(self.taus)}, epsilon={float(self.epsilon):g}, reduction={self.reduction!r}"
