"""The one data type that every model takes."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psqrnn.errors import counted

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Units by consecutive years: one target and any drivers. Make one with `read_panel`.

    Units are sorted, so the order of a file's rows never matters. Each unit's target is one unbroken
    run of years, with NaN before and after it. A driver may be NaN anywhere.
    """

    units: tuple[str, ...]
    times: Integers  # (years,)
    y: Array  # (units, years)
    x: Array  # (units, years, drivers)
    target: str = "y"
    drivers: tuple[str, ...] = ()
    linear: tuple[str, ...] = ()  # the drivers that also enter a model's linear part
    notes: tuple[str, ...] = ()  # what reading the data chose or noticed

    def __repr__(self) -> str:
        return (
            f"Panel({self.target}: {counted(len(self.units), 'unit')}, {self.times[0]}-{self.times[-1]}, "
            f"drivers {list(self.drivers)})"
        )

    @property
    def observed(self) -> Mask:
        """Where the target is known, (units, years)."""
        return ~np.isnan(self.y)

    @property
    def end(self) -> int:
        """The last year in which any unit's target is known."""
        return int(self.times[self.observed.any(axis=0)][-1])

    def between(self, first: int, last: int) -> "Panel":
        """A copy of the years from `first` to `last`; those beyond the data are NaN."""
        times = np.arange(first, last + 1)
        inside = (times >= self.times[0]) & (times <= self.times[-1])
        y = np.full((len(self.units), len(times)), np.nan)
        x = np.full((*y.shape, len(self.drivers)), np.nan)
        y[:, inside] = self.y[:, times[inside] - self.times[0]]
        x[:, inside] = self.x[:, times[inside] - self.times[0]]
        return replace(self, times=times, y=y, x=x)

    def select(self, units: Sequence[str]) -> "Panel":
        """The named units, in the order given."""
        rows = pd.Index(self.units).get_indexer(pd.Index(list(units)))
        if (rows < 0).any():
            raise KeyError(units[int(rows.argmin())])
        return replace(self, units=tuple(units), y=self.y[rows], x=self.x[rows])

    def values(self, units: Sequence[str], times: Integers) -> Array:
        """The target of `units` in the consecutive `times`, NaN where unknown."""
        return self.between(int(times[0]), int(times[-1])).select(units).y

    def to_frame(self) -> pd.DataFrame:
        """Long form, indexed by unit and time: the target, then the drivers."""
        cells = np.concatenate([self.y[..., None], self.x], axis=-1).reshape(self.y.size, -1)
        frame = pd.DataFrame(cells, cell_index(self.units, self.times), [self.target, *self.drivers])
        return frame.dropna(how="all")

    def digest(self) -> str:
        """A SHA-256 of the labels and values."""
        labels = [self.units, self.times.tolist(), self.target, self.drivers, self.linear]
        digest = hashlib.sha256(json.dumps(labels).encode())
        for values in (self.y, self.x):
            digest.update(np.where(np.isnan(values), np.inf, values).astype("<f8").tobytes())
        return digest.hexdigest()


def cell_index(units: Sequence[str], times: Integers) -> pd.MultiIndex:
    """Labels for a (units, years) array laid out flat."""
    return pd.MultiIndex.from_product([list(units), times], names=["unit", "time"])
