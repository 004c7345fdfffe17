"""Validate a user-defined loss, and evaluate it or the pinball loss on hold-out rows.

"Levels" are quantile levels.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from psqrnn.utils.errors import PsqrnnError

LOSS_GROUPS = 8  # a loss that returns only a mean is evaluated on this many parts of each fold

Loss = Callable[[Tensor, Tensor], Tensor]


def checked_loss(function: Loss, levels: np.ndarray, device: torch.device) -> Loss:
    """Try a user's loss once, and return it as a function of the quantiles and the response."""
    if 0.5 not in levels:
        raise PsqrnnError("with a user-defined loss, quantiles must include 0.5, which predict returns")
    # PyTorch's losses, such as nn.HuberLoss, need a target of the same shape as the prediction.
    is_elementwise = str(getattr(function, "__module__", "")).startswith("torch.nn.")

    def loss(quantiles: Tensor, y: Tensor) -> Tensor:
        return function(quantiles, y[:, None].expand_as(quantiles) if is_elementwise else y)

    rows = len(levels) + 1  # differs from the levels, so that a loss that confuses the two axes fails
    wanted = f"loss must map quantiles (rows, {len(levels)}) and y (rows,) to a differentiable tensor"
    try:
        with torch.inference_mode(False), torch.enable_grad():
            quantiles = torch.zeros(rows, len(levels), dtype=torch.float32, device=device, requires_grad=True)
            losses = loss(quantiles, quantiles.new_ones(rows))
            losses.sum().backward()
    except (RuntimeError, TypeError, ValueError, AttributeError) as error:
        reason = str(error).partition("\n")[0]
        raise PsqrnnError(f"{wanted}, but: {reason}") from error
    if losses.shape not in ((), (rows,), (rows, 1), quantiles.shape):
        raise PsqrnnError(f"{wanted} of shape (rows,) or (), but {rows} rows give {tuple(losses.shape)}")
    return loss


@torch.no_grad()
def row_losses(loss: Loss | None, quantiles: Tensor, levels: Tensor, y: Tensor, weights: Tensor) -> Tensor:
    """Return the weighted losses, (networks, rows), or (networks, groups) if `loss` gives only a mean."""
    if loss is None:
        errors = y[..., None] - quantiles
        return torch.maximum(levels * errors, (levels - 1) * errors).mean(2) * weights
    if (losses := loss(quantiles.flatten(0, 1), y.flatten())).dim():
        return losses.reshape(*y.shape, -1).mean(2) * weights
    groups = torch.arange(y.shape[1], device=y.device).tensor_split(min(LOSS_GROUPS, y.shape[1]))
    means = [loss(quantiles[k, g], y[k, g]) * weights[k, g].mean() for k in range(len(y)) for g in groups]
    return torch.stack(means).view(len(y), -1)
