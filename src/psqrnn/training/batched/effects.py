"""Hold the fixed effects, one intercept for each series (unit) of a panel, for a batch of networks."""

import torch
from torch import Tensor, nn


class BatchedEffects(nn.Module):
    """An embedding of units into alpha_i. Index -1 is a unit not seen in training: its effect is zero."""

    def __init__(self, units: int, networks: int = 1) -> None:
        super().__init__()
        self.alpha = nn.Parameter(torch.zeros(networks, units, dtype=torch.float64))

    def forward(self, unit: Tensor, alpha: Tensor | None = None) -> Tensor:
        """Return the effects of the indexed units, (networks, len(unit)), from `alpha` if given."""
        return nn.functional.pad(self.alpha if alpha is None else alpha, (0, 1))[:, unit]

    def l1_weights(self, strength: Tensor) -> Tensor:
        """Return the coefficient of each |alpha_i| in the penalty strength * mean |alpha_i|."""
        units = self.alpha.shape[1]
        return (strength / max(units, 1))[:, None].expand(-1, units)
