"""The growth model's baseline: scale-free trends, each known in the year it is dated."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from psqrnn.data.changes import LEAST_SPREAD, Cases, across_units, row_median, running_spread, weighted_mean
from psqrnn.data.panel import Array
from psqrnn.models.growth.constants import CURRENT, Constants

SPANS = ("long", "medium", "recent", "last")


class Trend(NamedTuple):
    """Weighted means of the changes up to each year, (units, years)."""

    rate: Array  # of the log
    slope: Array  # of the level, as a share of the latest one
    noise: Array  # (1, years) the standard deviation of the panel's mean change

    @property
    def safe_slope(self) -> Array:
        """A series that has fallen far has a steep slope for its level; it falls no faster than its rate."""
        return np.maximum(self.slope, self.rate.clip(max=0))


class Growth:
    """Running summaries of log levels, (units, years), in which NaN is passed over.

    With `skip_jumps`, each year's rates and slopes are those of the history up to it `without_jumps`.
    """

    def __init__(self, logs: Array, constants: Constants = CURRENT, skip_jumps: bool = False) -> None:
        self.logs, self.constants, self.skip_jumps = logs, constants, skip_jumps

    @cached_property
    def trends(self) -> dict[str, Trend]:
        """By the name of their half-life."""
        half_lives = [np.inf, self.constants.medium_half_life, self.constants.recent_half_life, 0.01]
        found = np.full((2, len(SPANS), *self.logs.shape), np.nan)
        noise = np.full((1, self.logs.shape[1]), np.nan)
        for year in range(1, self.logs.shape[1]):
            logs = self.logs[:, : year + 1]
            logs = without_jumps(logs, self.constants) if self.skip_jumps else logs
            changes = np.diff([logs, np.exp((logs - logs[:, -1:]).clip(-100, 100))], axis=-1)
            weights = 0.5 ** (np.arange(year)[::-1, None] / half_lives)
            found[..., year] = weighted_mean(changes, weights).transpose(0, 2, 1)
            noise[:, year] = running_spread(across_units(changes[0]))[:, -1]
        return {name: Trend(found[0, index], found[1, index], noise) for index, name in enumerate(SPANS)}

    def actual(self, cases: Cases) -> Array:
        """The yearly log growth that followed; NaN where it lies beyond the data."""
        padded = np.pad(self.logs, ((0, 0), (0, int(cases.steps.max()))), constant_values=np.nan)
        return (
            np.take_along_axis(padded, cases.start + cases.steps, axis=1) - cases.pick(padded)
        ) / cases.steps

    def line(self, name: str, cases: Cases) -> Array:
        """The yearly log growth along a straight line; a falling series decays, to stay positive."""
        slope = cases.pick(self.trends[name].safe_slope)
        return np.where(slope > 0, np.log1p(slope.clip(min=0) * cases.steps) / cases.steps, slope)

    def baseline(self, cases: Cases) -> Array:
        """The mean of three lines and a constant rate, shrunk toward no growth, then mixed with drift.

        The factor is m^2 / (m^2 + s^2 / 2), for the panel's mean growth m and its spread s from year to year.
        """
        everywhere = Cases(np.arange(self.logs.shape[1])[None], np.ones((1, 1), dtype=np.int64))
        signal = across_units(self._blend(everywhere)) ** 2
        trust = signal / (
            signal + self.constants.noise_share * self.trends["long"].noise ** 2 + LEAST_SPREAD**2
        )
        shrunk = self._blend(cases) * cases.pick(trust)
        return (1 - self.constants.drift_share) * shrunk + self.constants.drift_share * self.line(
            "long", cases
        )

    def lead(self, name: str, cases: Cases) -> Array:
        """By how much a unit's growth exceeds the panel's."""
        rate = self.trends[name].rate
        return cases.pick(rate - across_units(rate))

    def line_lead(self, name: str, cases: Cases) -> Array:
        """The same for the slope of its line."""
        slope = self.trends[name].safe_slope
        return cases.pick(slope - across_units(slope))

    def _blend(self, cases: Cases) -> Array:
        lines = sum(self.line(name, cases) for name in ("long", "medium", "recent"))
        return (lines + cases.pick(self.trends["medium"].rate)) / 4


def without_jumps(logs: Array, constants: Constants = CURRENT) -> Array:
    """The log levels with each unit's rare, large changes cut back: those say little about its trend.

    A change is judged after taking off the panel's median one, so a year that moves every unit stays.
    """
    own = np.diff(logs, axis=1)
    if len(logs) >= constants.least_panel:
        own = own - row_median(own.T).T
    residual = own - row_median(own)
    spread = row_median(np.abs(residual))
    bound = constants.jump * (spread + row_median(spread.T)) / 2
    jumps = np.nan_to_num(residual - residual.clip(-bound, bound))
    return logs - np.pad(jumps.cumsum(axis=1), ((0, 0), (1, 0)))
