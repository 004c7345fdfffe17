"""The base of models that treat each unit as a series of its own, and solve all units as one batch."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.models.base import Forecaster
from psqrnn.models.record import Record


@dataclass
class SeriesRecord(Record):
    start: int = 0  # the first year of its tables


class SeriesForecaster(Forecaster):
    """Its state belongs to the very series it saw, so on any other history it solves again."""

    refits = True
    record_type: ClassVar[type[SeriesRecord]] = SeriesRecord
    record: SeriesRecord

    def series(self, split: Split) -> Tensor:
        """The target with each unit's first value in column 0 and NaN after its last, (units, years)."""
        return self.aligned(self.tensor(split.history.y), split)

    def aligned(self, values: Tensor, split: Split) -> Tensor:
        """Shift (units, years, ...) so that each unit starts in column 0, as in `series`."""
        return _shift(values, split.first)

    def dated(self, values: Tensor, split: Split) -> Tensor:
        """Undo `aligned`."""
        return _shift(values, -split.first)

    def latest(self, values: Tensor, split: Split) -> Tensor:
        """Each unit's entry of aligned `values` in its last observed year."""
        return values[torch.arange(len(values)), torch.as_tensor(split.lengths - 1)]


def _shift(values: Tensor, by: np.ndarray) -> Tensor:
    years = values.shape[1]
    columns = torch.as_tensor((np.arange(years) + by[:, None]) % years)
    return values[torch.arange(len(values))[:, None], columns]
