"""Simulate panels on which prediction and confidence intervals are hard to get right."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

import psqrnn

YEARS, HORIZON, FIRST_YEAR = 25, 5, 1995
AGE = np.arange(YEARS + HORIZON) - (YEARS - 1)  # each year's distance from the origin
BETA = np.array([3.0, -1.5])  # the true coefficients of the two drivers


@dataclass(frozen=True)
class Design:
    """A simulation design with a yearly shock that all series share, and one specific to each series."""

    units: int = 30
    shared: float = 0.015  # the standard deviation of the shared shock
    own: float = 0.02  # the standard deviation of the series-specific shock
    persistence: float = 0.0  # the autocorrelation of the shared shock
    noise_change: float = 1.0  # the factor by which the shocks grow, gradually, over the history
    late_noise: float = 1.0  # the factor by which the shocks jump five years before the origin
    freedom: float = np.inf  # the degrees of freedom of the shocks' Student's t distribution
    uneven: bool = False  # sizes differ 10,000-fold and volatilities 6-fold; a third start late
    wander: float = 0.0  # the standard deviation of the yearly change in each unit's trend
    trend_break: float = np.inf  # the year, counted from the origin, from which the trend is zero

    def walks(self, seed: int) -> psqrnn.Panel:
        """Simulate random walks whose log growth is 2% a year plus the shocks."""
        random = np.random.default_rng(seed)
        size = 10 ** random.uniform(*((-1, 3) if self.uneven else (1.7, 2.3)), (self.units, 1))
        trend = np.where(self.trend_break <= AGE, 0, 0.02)
        trend = trend + self.wander * random.standard_normal((self.units, len(AGE))).cumsum(axis=1)
        y = size * np.exp((trend + self._errors(random)).cumsum(axis=1))
        return self._panel(random, y, np.zeros((*y.shape, 0)))

    def regression(self, seed: int) -> psqrnn.Panel:
        """Simulate a target that is a fixed effect, plus BETA times two noisy drivers, plus the shocks."""
        random, scale = np.random.default_rng(seed), np.hypot(self.shared, self.own)
        drivers = [random.uniform(4, 8, (self.units, 1)) + self._shocks(random, np.inf) / scale for _ in BETA]
        x = np.stack(drivers, axis=-1)
        y = 50 + random.normal(0, 4, (self.units, 1)) + x @ BETA + self._errors(random) / scale
        return self._panel(random, y, x)

    def _errors(self, random: np.random.Generator) -> np.ndarray:
        noise = self.noise_change ** (0.5 + AGE.clip(max=0) / (YEARS - 1)) * np.where(
            AGE > -5, self.late_noise, 1
        )
        volatility = 6 ** random.uniform(-0.5, 0.5, (self.units, 1)) if self.uneven else np.ones(1)
        return noise * self._shocks(random, self.freedom, volatility)

    def _shocks(
        self, random: np.random.Generator, freedom: float, volatility: np.ndarray | float = 1.0
    ) -> np.ndarray:
        shape = (1 + self.units, len(AGE))
        draws = random.standard_normal(shape) if freedom == np.inf else random.standard_t(freedom, shape)
        shared, own = np.split(draws * np.sqrt(1 - 2 / freedom), [1])
        shared = lfilter([np.sqrt(1 - self.persistence**2)], [1, -self.persistence], shared)
        return self.shared * shared + self.own * volatility * own

    def _panel(self, random: np.random.Generator, y: np.ndarray, x: np.ndarray) -> psqrnn.Panel:
        if self.uneven:
            for unit in range(0, self.units, 3):
                y[unit, : YEARS - random.integers(4, 10)] = np.nan
        units = tuple(f"{unit:03}" for unit in range(self.units))
        drivers = tuple(f"z{column + 1}" for column in range(x.shape[-1]))
        return psqrnn.Panel(units, FIRST_YEAR + np.arange(len(AGE)), y, x, "y", drivers, drivers)


GRID = {
    "shared shocks, 3 units": Design(units=3),
    "shared shocks, 30 units": Design(),
    "shared shocks, 300 units": Design(units=300),
    "mostly shared shocks": Design(shared=0.025, own=0.01),
    "shared shocks that persist": Design(persistence=0.5),
    "independent, 3 units": Design(units=3, shared=0),
    "independent, 30 units": Design(shared=0),
    "independent, 300 units": Design(units=300, shared=0),
    "noise triples over the history": Design(noise_change=3),
    "noise falls to a third": Design(noise_change=1 / 3),
    "noise doubles five years back": Design(late_noise=2),
    "heavy tails": Design(freedom=3),
    "young and tiny units": Design(uneven=True),
    "trends that wander": Design(wander=0.004),
    "break three years back": Design(trend_break=-2),
    "break after the origin": Design(trend_break=1),
}
