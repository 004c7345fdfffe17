"""Hold a panel as padded, weighted tensors, for a batch of networks to train on or predict.

A unit is one series of the panel.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class Rows:
    """A panel's rows on a grid of units by slots. A slot is a position on the time axis, usually a year.

    Every unit has the same number of slots, and an empty one has weight zero. The data are shaped (1 or
    networks, columns, units * slots), so a sum by unit is a reshape and nothing of size rows by units is ever
    built. With a first axis of 1, all networks share the data.
    """

    x: Tensor  # the network's inputs
    z: Tensor  # the constant, then the linear terms
    y: Tensor
    weight: Tensor
    unit: Tensor  # (units,) the index of each unit's effect; -1 for none
    time: Tensor  # (slots,) the year of each slot's target
    zero: Tensor | None = None  # (1 or networks,) a target of zero, standardised; the MAPE needs it

    @classmethod
    def of(
        cls,
        x: Tensor,
        z: Tensor,
        y: Tensor | None = None,
        *,
        weight: Tensor | None = None,
        unit: Tensor | None = None,
        time: Tensor | None = None,
        zero: Tensor | None = None,
    ) -> "Rows":
        """Build rows from x and z, ([networks,] units, slots, columns); y and weight lack the last axis.

        A slot with NaN anywhere gets weight zero. To train one network for each series, put the series on the
        first axis, with one unit.
        """
        units, slots = x.shape[-3:-1]
        y = x.new_zeros(x.shape[:-1]) if y is None else y
        valid = ~(y.isnan() | x.isnan().any(-1) | z.isnan().any(-1))
        weight = valid.to(x.dtype) if weight is None else valid * weight
        z = torch.cat([z.new_ones(*z.shape[:-1], 1), z], dim=-1)

        def to_batch_layout(values: Tensor) -> Tensor:
            values = values if values.dim() == 4 else values[None]
            return values.nan_to_num(0.0).flatten(1, 2).mT.contiguous()

        unit = torch.arange(units, device=x.device) if unit is None else unit
        time = torch.arange(slots, device=x.device) if time is None else time
        return cls(
            to_batch_layout(x),
            to_batch_layout(z),
            to_batch_layout(y[..., None]),
            to_batch_layout(weight[..., None]),
            unit,
            time,
            zero,
        )

    @cached_property
    def share(self) -> Tensor:
        """The weights, scaled to sum to one."""
        return self.weight / self.weight.sum(-1, keepdim=True)

    def by_unit(self, values: Tensor) -> Tensor:
        """View the last axis as (units, slots)."""
        return values.unflatten(-1, (len(self.unit), len(self.time)))

    def take(self, networks: Tensor) -> "Rows":
        """Return the data of the indexed networks."""
        x, z, y, weight = (v if len(v) == 1 else v[networks] for v in (self.x, self.z, self.y, self.weight))
        zero = self.zero if self.zero is None or len(self.zero) == 1 else self.zero[networks]
        return replace(self, x=x, z=z, y=y, weight=weight, zero=zero)

    def to(self, dtype: torch.dtype) -> "Rows":
        x, z, y, weight = (v.to(dtype) for v in (self.x, self.z, self.y, self.weight))
        return replace(self, x=x, z=z, y=y, weight=weight)

    def only(self, slots: Tensor) -> "Rows":
        """Keep the slots where a mask, (1 or networks, slots), is true. Any others get weight zero."""
        kept = slots.any(0).nonzero()[:, 0]
        weight = (self.by_unit(self.weight) * slots[:, None, None]).flatten(-2)
        x, z, y, weight = (self.by_unit(v)[..., kept].flatten(-2) for v in (self.x, self.z, self.y, weight))
        return replace(self, x=x, z=z, y=y, weight=weight, time=self.time[kept])

    def unit_order(self) -> Tensor:
        """Return the units' positions, sorted by their data, so that renaming a unit changes no result.

        The order of a sum changes its last digit, and a network's training magnifies that digit.
        """
        data = torch.cat([self.by_unit(v[0]) for v in (self.y, self.weight, self.x)]).transpose(0, 1)
        return torch.as_tensor(np.lexsort(data.flatten(1).float().cpu().numpy().T[::-1])).to(self.unit)

    def resample(self, units: Tensor) -> "Rows":
        """Make one bootstrap sample for each row of `units`, (networks, units), from shared data."""
        x, z, y, weight = (
            self.by_unit(v[0])[:, units].transpose(0, 1).flatten(-2)
            for v in (self.x, self.z, self.y, self.weight)
        )
        return replace(self, x=x, z=z, y=y, weight=weight)

    def mean(self, values: Tensor) -> Tensor:
        """Return the weighted mean of (networks, 1, rows) over the rows."""
        return (values * self.share).sum((1, 2))
