"""Define the base class of models that fit each series separately, with all series in one batch.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin.
"""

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
    """The JSON metadata that is saved with a fitted model."""

    start: int = 0  # the first year of the model's tables


class SeriesForecaster(Forecaster):
    """A model with separate parameters for each series, so it is refitted whenever the data change."""

    record_type: ClassVar[type[SeriesRecord]] = SeriesRecord
    record: SeriesRecord

    def series(self, split: Split) -> Tensor:
        """Return the target, (units, years), with each unit starting in column 0 and padded with NaN."""
        return self.aligned(self.tensor(split.history.y), split)

    def aligned(self, values: Tensor, split: Split) -> Tensor:
        """Shift (units, years, ...) so that each unit starts in column 0, as in `series`."""
        return _shift(values, split.first)

    def dated(self, values: Tensor, split: Split) -> Tensor:
        """Shift aligned values back, so that each column is a calendar year."""
        return _shift(values, -split.first)

    def latest(self, values: Tensor, split: Split) -> Tensor:
        """Pick each unit's entry of aligned `values` in its last observed year."""
        return values[torch.arange(len(values)), torch.as_tensor(split.lengths - 1)]


def _shift(values: Tensor, by: np.ndarray) -> Tensor:
    years = values.shape[1]
    columns = torch.as_tensor((np.arange(years) + by[:, None]) % years)
    return values[torch.arange(len(values))[:, None], columns]
