"""Define a linear regression of each series on its drivers, a baseline of Zhou and Peng.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin.
"""

import numpy as np
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.models.base import Prediction
from psqrnn.models.series.base import SeriesForecaster
from psqrnn.models.series.regression import check_rows, least_squares, with_constant
from psqrnn.models.series.yearly import known_drivers, latest_known
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.notes import Note


class Linear(SeriesForecaster):
    """y(t) = beta0 + Z(t)' beta by least squares, where Z holds the drivers named in `dataset.linear`.

    Years that lack a driver are left out of the fit, and so is a driver that never changes in a unit.
    Where a forecast year's driver is unknown, it continues from its latest value at its mean yearly change.
    """

    name = "linear"
    thread_safe = True
    uses_seed = False
    learn_reads_future = False
    uses_drivers = True
    beta: Tensor  # (units, 1 + terms)

    def min_history(self, split: Split) -> int:
        return len(split.history.linear) + 2

    def check(self, split: Split) -> None:
        if not split.history.linear:
            raise PsqrnnError(
                "linear needs a driver to regress on; name one in dataset.drivers (and in dataset.linear, "
                "if that is set), or use linear_trend"
            )
        super().check(split)

    def learn(self, split: Split, trainer: Trainer) -> None:
        y, z = self.tensor(split.history.y), self._drivers(split)[:, : -split.horizon]
        z = z.where(_varies(z, ~y.isnan()), 0)
        complete = ~(y.isnan() | z.isnan().any(-1))
        check_rows(self.name, split, complete, self.min_history(split))
        regression = least_squares(with_constant(z.where(_varies(z, complete), 0)), y)
        self.keep(beta=regression.coefficients)
        self.keep_tables(regression=regression.table(split.units, ["constant", *split.history.linear]))
        if self._drivers(split)[:, -split.horizon :].isnan().any():
            message = "Unknown drivers were continued at their mean yearly change"
            self.record.notes.append(Note("drivers_extrapolated", message))

    def forward(self, split: Split) -> Prediction:
        z = torch.stack([_extrapolate(driver) for driver in self._drivers(split).unbind(-1)], dim=-1)
        return Prediction(self._line(z[:, -split.horizon :]))

    def in_sample(self, split: Split) -> Tensor:
        return self._line(self._drivers(split)[:, : -split.horizon])

    def _line(self, z: Tensor) -> Tensor:
        beta = self.beta[:, None]
        return torch.where(beta == 0, 0, with_constant(z) * beta).sum(-1)

    def _drivers(self, split: Split) -> Tensor:
        """Return the linear drivers of the history and the horizon, from each unit's first year on."""
        columns = np.array([split.history.drivers.index(name) for name in split.history.linear])
        z = known_drivers(split)[..., columns]
        z[np.arange(z.shape[1]) < split.first[:, None]] = np.nan
        return self.tensor(z)


def _varies(z: Tensor, rows: Tensor) -> Tensor:
    """Return whether each unit's drivers take more than one value in the masked years, (units, 1, terms)."""
    known = rows[..., None] & ~z.isnan()
    return (z.where(known, -torch.inf).amax(1) > z.where(known, torch.inf).amin(1))[:, None]


def _extrapolate(driver: Tensor) -> Tensor:
    """Fill each gap along the line from the first known value through the latest one before the gap."""
    value, age = latest_known(driver)
    first = (~driver.isnan()).int().argmax(1, keepdim=True)
    span = torch.arange(driver.shape[1], device=driver.device) - age - first
    return value + age * (value - driver.gather(1, first)) / span.clamp(min=1)
