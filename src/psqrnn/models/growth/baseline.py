"""The growth model's baseline: scale-free trends, each known in the year it is dated."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from psqrnn.data.changes import LEAST_SPREAD, Cases, across_units, row_median, running_spread, weighted_mean
from psqrnn.data.panel import Array

HALF_LIVES = {"long": np.inf, "medium": 5.0, "recent": 2.0, "last": 0.01}  # in years
NOISE_SHARE = 0.5  # see `Growth.baseline`
DRIFT_SHARE = 0.25  # likewise
JUMP = 2.2  # in median absolute deviations: 1.5 standard deviations of a normal change
LEAST_PANEL = 3  # units whose median change can be told from each one's own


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

    def __init__(self, logs: Array, skip_jumps: bool = False) -> None:
        self.logs, self.skip_jumps = logs, skip_jumps

    @cached_property
    def trends(self) -> dict[str, Trend]:
        """By the name of their half-life."""
        found = np.full((2, len(HALF_LIVES), *self.logs.shape), np.nan)
        noise = np.full((1, self.logs.shape[1]), np.nan)
        for year in range(1, self.logs.shape[1]):
            logs = self.logs[:, : year + 1]
            logs = without_jumps(logs) if self.skip_jumps else logs
            changes = np.diff([logs, np.exp((logs - logs[:, -1:]).clip(-100, 100))], axis=-1)
            weights = 0.5 ** (np.arange(year)[::-1, None] / list(HALF_LIVES.values()))
            found[..., year] = weighted_mean(changes, weights).transpose(0, 2, 1)
            noise[:, year] = running_spread(across_units(changes[0]))[:, -1]
        return {name: Trend(found[0, index], found[1, index], noise) for index, name in enumerate(HALF_LIVES)}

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
        trust = signal / (signal + NOISE_SHARE * self.trends["long"].noise ** 2 + LEAST_SPREAD**2)
        shrunk = self._blend(cases) * cases.pick(trust)
        return (1 - DRIFT_SHARE) * shrunk + DRIFT_SHARE * self.line("long", cases)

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


def without_jumps(logs: Array) -> Array:
    """The log levels with each unit's rare, large changes cut back: those say little about its trend.

    A change is judged after taking off the panel's median one, so a year that moves every unit stays.
    """
    own = np.diff(logs, axis=1)
    if len(logs) >= LEAST_PANEL:
        own = own - row_median(own.T).T
    surprise = own - row_median(own)
    spread = row_median(np.abs(surprise))
    bound = JUMP * (spread + row_median(spread.T)) / 2
    jumps = np.nan_to_num(surprise - surprise.clip(-bound, bound))
    return logs - np.pad(jumps.cumsum(axis=1), ((0, 0), (1, 0)))
