"""Labelled point forecasts with ordered quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from psqrnn.data.panel import Array, Integers, cell_index
from psqrnn.errors import PsqrnnError

LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)  # the quantiles that tables show


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Forecasts for units by years. `quantiles` rise along their last axis, at the levels `taus`."""

    units: tuple[str, ...]
    times: Integers  # (horizon,)
    point: Array  # (units, horizon)
    taus: tuple[float, ...] = ()  # none for a point forecast, otherwise at least two
    quantiles: Array | None = None  # (units, horizon, taus)
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return (
            f"Forecast({len(self.units)} units, {self.times[0]}-{self.times[-1]}, {len(self.taus)} quantiles)"
        )

    def at(self, levels: Sequence[float] | Array) -> Array:
        """Quantiles at any levels, (units, horizon, levels)."""
        if self.quantiles is None:
            raise PsqrnnError("this forecast has no quantiles; use calibrate=true or a quantile model")
        return interpolate(self.quantiles, self.taus, levels)

    def to_frame(self) -> pd.DataFrame:
        """Columns `unit, time, forecast`, then `q0.05 ... q0.95` if there are quantiles."""
        frame = pd.DataFrame({"forecast": self.point.ravel()}, cell_index(self.units, self.times))
        if self.quantiles is not None:
            frame[[f"q{level}" for level in LEVELS]] = self.at(LEVELS).reshape(-1, len(LEVELS))
        return frame.reset_index()


def interpolate(quantiles: Array, taus: Sequence[float], levels: Sequence[float] | Array) -> Array:
    """Read quantiles at other levels: linear in the normal score, beyond the outermost `taus` too."""
    known, wanted = ndtri(np.asarray(taus)), ndtri(np.asarray(levels))
    below = np.clip(np.searchsorted(known, wanted, side="right") - 1, 0, len(known) - 2)
    share = (wanted - known[below]) / (known[below + 1] - known[below])
    return quantiles[..., below] + share * (quantiles[..., below + 1] - quantiles[..., below])
