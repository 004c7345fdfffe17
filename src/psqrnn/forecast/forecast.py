"""Labelled point forecasts with ordered quantiles."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from psqrnn import checks
from psqrnn.data.panel import Array, Integers, cell_index
from psqrnn.errors import PsqrnnError, counted
from psqrnn.forecast.density import Density, kernel_density
from psqrnn.forecast.quantiles import Levels, chance_above, interpolate
from psqrnn.forecast.totals import summed_quantiles
from psqrnn.reading.side_tables import TOTAL, read_capacity, read_groups

LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)  # the quantiles that tables show
Groups: TypeAlias = Mapping[str, str] | pd.DataFrame | str | None


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Forecasts for units by years. `quantiles` rise along their last axis, at the levels `taus`."""

    units: tuple[str, ...]
    times: Integers  # (horizon,)
    point: Array  # (units, horizon)
    taus: tuple[float, ...] = ()  # none for a point forecast, otherwise at least two
    quantiles: Array | None = None  # (units, horizon, taus)
    notes: tuple[str, ...] = ()
    surprises: Array | None = None  # (units, cases) past errors, which show how the units move together
    floor: float = -np.inf  # below which no quantile is extrapolated
    fallbacks: Mapping[str, str] = field(
        default_factory=dict
    )  # the units that another model forecast, and it

    def __repr__(self) -> str:
        units = counted(len(self.units), "unit")
        return f"Forecast({units}, {self.times[0]}-{self.times[-1]}, {len(self.taus)} quantiles)"

    def at(self, levels: float | Levels) -> Array:
        """Quantiles at any levels, in the order given, (units, horizon, levels)."""
        wanted = [checks.levels("quantile levels", [level])[0] for level in checks.several(levels)]
        return interpolate(self._quantiles(), self.taus, wanted).clip(min=self.floor)

    def to_frame(self) -> pd.DataFrame:
        """Columns `unit, time, forecast`, then `q0.05 ... q0.95` if there are quantiles."""
        frame = pd.DataFrame({"forecast": self.point.ravel()}, cell_index(self.units, self.times))
        if self.quantiles is not None:
            frame[[f"q{level}" for level in LEVELS]] = self.at(LEVELS).reshape(-1, len(LEVELS))
        frame = frame.reset_index()
        if marked := {unit: self.fallbacks[unit] for unit in self.units if unit in self.fallbacks}:
            frame["fallback"] = frame["unit"].map(marked).fillna("")
        return frame

    def density(self, kernel: str = "epanechnikov", bandwidth: str | float = "sheather_jones") -> Density:
        """A kernel density over fifty quantiles of each cell, with its median and mode."""
        return kernel_density(self.at(checks.levels("taus", 50)), kernel, bandwidth)

    def totals(self, groups: Groups = None) -> "Forecast":
        """The sum of all units, or of each group's: `groups` is a mapping, table or file of units' groups.

        The point is the sum of the points. The quantiles are those of sums of joint draws.
        """
        labels = dict.fromkeys(self.units, TOTAL) if groups is None else read_groups(groups, self.units)
        members = np.array([row for row, unit in enumerate(self.units) if unit in labels])
        group, names = pd.factorize(pd.Index([labels[self.units[row]] for row in members]), sort=True)

        def added(values: Array) -> Array:
            sums = np.zeros((len(names), values.shape[1]))
            np.add.at(sums, group, values[members])
            return sums

        total = replace(self, units=tuple(names), point=added(self.point), surprises=None, fallbacks={})
        if self.quantiles is None:
            return total
        # With no record of how the units move, they are taken to move as one: the widest band.
        surprises = np.ones((len(self.units), 1)) if self.surprises is None else self.surprises
        quantiles = summed_quantiles(self.quantiles[members], self.taus, surprises[members], group)
        return replace(total, quantiles=quantiles.clip(min=self.floor))

    def exceedance(self, capacity: Any, groups: Groups = None) -> pd.DataFrame:
        """Columns `unit, time, capacity, probability`: the chance that the outcome exceeds the capacity.

        `capacity` is one number for each unit, a mapping from names to numbers, or a table or file with
        the columns `unit`, `capacity` and perhaps `time`. A name is a unit, one of the `groups`, or "total".
        """
        names, values = read_capacity(capacity, self.units, self.times, groups)
        quantiles = dict(zip(self.units, self._quantiles(), strict=True))
        for grouping in (groups, None):
            if not quantiles.keys() >= set(names):
                sums = self.totals(grouping)
                quantiles = dict(zip(sums.units, sums._quantiles(), strict=True)) | quantiles
        chance = chance_above(np.stack([quantiles[name] for name in names]), self.taus, values)
        columns = {
            "capacity": values.ravel(),
            "probability": np.where(values < self.floor, 1, chance).ravel(),
        }
        return pd.DataFrame(columns, cell_index(names, self.times)).dropna().reset_index()

    def _quantiles(self) -> Array:
        if self.quantiles is None:
            raise PsqrnnError("this forecast has no quantiles; use calibrate=true or a quantile model")
        return self.quantiles
