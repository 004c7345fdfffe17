"""Simulated panels on which bands and intervals are hard to get right."""

from dataclasses import dataclass, replace

import numpy as np

import psqrnn

YEARS, HORIZON, FIRST_YEAR = 25, 5, 1995


@dataclass(frozen=True)
class Design:
    """Log growth is 2% a year, plus a shock that all units share and one of each unit's own."""

    units: int = 30
    shared: float = 0.015  # the standard deviations of those shocks
    own: float = 0.02
    noise_change: float = 1.0  # by which both are multiplied, gradually, over the history
    late_noise: float = 1.0  # by which both are multiplied at once, five years before the origin
    freedom: float = np.inf  # of the shocks' Student's t
    uneven: bool = (
        False  # sizes span four decades, volatilities a factor of 6, and a third of the units are young
    )
    wander: float = 0.0  # the standard deviation of the yearly change in each unit's trend
    trend_break: int | None = None  # the year, counted from the origin, from which growth is zero

    def draw(self, seed: int) -> psqrnn.Panel:
        random, (units, years) = np.random.default_rng(seed), (self.units, YEARS + HORIZON)
        age = np.arange(years) - (YEARS - 1)
        noise = self.noise_change ** (1 + age.clip(max=0) / (YEARS - 1) - 0.5)
        noise = noise * np.where(age > -5, self.late_noise, 1)
        size, volatility = random.uniform(50, 200, (units, 1)), np.ones((units, 1))
        if self.uneven:
            size, volatility = (
                10 ** random.uniform(-1, 3, (units, 1)),
                6 ** random.uniform(-0.5, 0.5, (units, 1)),
            )
        trend = np.where(age >= (years if self.trend_break is None else self.trend_break), 0, 0.02)
        trend = trend + self.wander * random.standard_normal((units, years)).cumsum(axis=1)
        shocks = self.shared * self._shocks(random, years) + self.own * volatility * self._shocks(
            random, units, years
        )
        y = size * np.exp((trend + noise * shocks).cumsum(axis=1))
        if self.uneven:
            for unit in range(0, units, 3):
                y[unit, : YEARS - random.integers(4, 10)] = np.nan
        return _panel(y, np.zeros((units, years, 0)))

    def draw_regression(self, seed: int) -> psqrnn.Panel:
        """Levels that are an effect, plus BETA times two drivers, plus an error.

        Drivers and error each have a yearly shock that all units share, in the design's proportions.
        """
        random, (units, years) = np.random.default_rng(seed), (self.units, YEARS + HORIZON)
        age = np.arange(years) - (YEARS - 1)
        noise = self.noise_change ** (1 + age.clip(max=0) / (YEARS - 1) - 0.5)
        noise = noise * np.where(age > -5, self.late_noise, 1)

        def shocks(design: Design) -> np.ndarray:
            shared, own = design._shocks(random, years), design._shocks(random, units, years)
            return (self.shared * shared + self.own * own) / np.hypot(self.shared, self.own)

        normal = replace(self, freedom=np.inf)
        x = np.stack([random.uniform(4, 8, (units, 1)) + shocks(normal) for _ in BETA], axis=-1)
        volatility = 6 ** random.uniform(-0.5, 0.5, (units, 1)) if self.uneven else 1
        y = 50 + random.normal(0, 4, (units, 1)) + x @ BETA + volatility * noise * shocks(self)
        if self.uneven:
            for unit in range(0, units, 3):
                y[unit, : YEARS - random.integers(4, 10)] = np.nan
        return _panel(y, x)

    def _shocks(self, random: np.random.Generator, *shape: int) -> np.ndarray:
        if self.freedom == np.inf:
            return random.standard_normal(shape)
        return random.standard_t(self.freedom, shape) * np.sqrt(1 - 2 / self.freedom)


BETA = np.array([3.0, -1.5])
GRID = {
    "shared shocks, 3 units": Design(units=3),
    "shared shocks, 30 units": Design(),
    "shared shocks, 300 units": Design(units=300),
    "mostly shared shocks": Design(shared=0.025, own=0.01),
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


def _panel(y: np.ndarray, x: np.ndarray) -> psqrnn.Panel:
    units, drivers = (
        tuple(f"{unit:03}" for unit in range(len(y))),
        tuple(f"z{k + 1}" for k in range(x.shape[-1])),
    )
    return psqrnn.Panel(units, FIRST_YEAR + np.arange(y.shape[1]), y, x, "y", drivers, drivers)
