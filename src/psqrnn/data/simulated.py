"""Simulate a panel from the PSQRNN model itself, so that its quantiles, beta and effects are known."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from psqrnn.data.panel import Array, Panel
from psqrnn.utils import checks, limits

BETA = np.array([3.0, -1.5])  # the true median slopes of z1 and z2
FIRST_YEAR = 1990


@dataclass(frozen=True, eq=False)
class Simulation:
    """y = 50 + Z' beta + 4 sin(x) + alpha_i + noise (1 + z1 / 10) e, with e standard normal.

    z1 trends upward, z2 is stationary, and only the network sees x. The spread grows with z1, so the
    true beta of z1 depends on the quantile.
    """

    panel: Panel
    effects: Array  # (units,), centred on their median
    median: Array  # (units, years)
    noise: float

    def beta(self, tau: float = 0.5) -> Array:
        return BETA + np.array([self.noise / 10 * ndtri(tau), 0])

    def quantiles(self, taus: Sequence[float]) -> Array:
        """The true quantiles given the drivers, (units, years, levels)."""
        spread = self.noise * (1 + self.panel.x[..., :1] / 10)
        return self.median[..., None] + spread * ndtri(np.asarray(taus))


def simulate(units: int = 30, years: int = 30, noise: float = 1.0, seed: int = 0) -> Simulation:
    years = checks.whole("dataset.years", years, 2, limits.MAX_YEARS)
    units = checks.whole("dataset.units", units, 1, limits.MAX_CELLS // (4 * years))
    noise = checks.number("dataset.noise", noise)
    random = np.random.default_rng(checks.whole("dataset.seed", seed, 0))
    shape = (units, years)
    z1 = random.uniform(2, 8, (units, 1)) + np.cumsum(random.normal(0.15, 0.1, shape), axis=1)
    z1 += random.uniform(-1, 1, shape)
    z2, x = random.normal(5, 1, shape), random.uniform(-2.5, 2.5, shape)
    effects = random.normal(0, 4, units)
    effects -= np.median(effects)
    median = 50 + BETA[0] * z1 + BETA[1] * z2 + 4 * np.sin(x) + effects[:, None]
    y = median + noise * (1 + z1 / 10) * random.standard_normal(shape)
    names = tuple(f"unit{index + 1:0{len(str(units))}}" for index in range(units))
    drivers = np.stack([z1, z2, x], axis=-1)
    panel = Panel(names, FIRST_YEAR + np.arange(years), y, drivers, "y", ("z1", "z2", "x"), ("z1", "z2"))
    return Simulation(panel, effects, median, noise)
