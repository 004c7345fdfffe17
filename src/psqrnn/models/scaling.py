"""Standardise values to zero mean and unit variance, with the statistics stored as buffers."""

import torch
from torch import Tensor, nn


class Standardiser(nn.Module):
    """(value - mean) / standard deviation, with one mean and deviation for each entry of `shape`.

    A column that was constant in training maps to zero whatever it holds later: no fit has learnt from it.
    """

    mean: Tensor
    deviation: Tensor

    def __init__(self, *shape: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(shape, dtype=torch.float64))
        self.register_buffer("deviation", torch.ones(shape, dtype=torch.float64))

    def fit(self, values: Tensor) -> "Standardiser":
        """Compute the statistics over the first axis, ignoring NaN."""
        self.mean = values.nanmean(0)
        count = (~values.isnan()).sum(0)
        deviation = ((values - self.mean).square().nansum(0) / (count - 1).clamp(min=1)).sqrt()
        self.deviation = torch.where(deviation > 1e-12 * self.mean.abs(), deviation, 0)
        return self

    @property
    def factor(self) -> Tensor:
        return torch.where(self.deviation > 0, 1 / self.deviation, 0)

    def forward(self, values: Tensor) -> Tensor:
        return (values - self.mean) * self.factor

    def inverse(self, values: Tensor) -> Tensor:
        return values * self.deviation + self.mean
