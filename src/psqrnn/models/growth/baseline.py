"""Scale-free trends of a panel, each known in the year it is dated."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from psqrnn.data.changes import (
    MIN_SPREAD,
    Cases,
    across_units,
    row_median,
    running_mean,
    running_spread,
    weighted_mean,
)
from psqrnn.data.panel import Array
from psqrnn.models.growth.constants import Constants

SPANS = ("long", "medium", "recent", "last")


class Trend(NamedTuple):
    """Weighted means of the changes up to each year, (units, years)."""

    rate: Array  # of the log
    slope: Array  # of the level, as a share of the latest one

    @property
    def safe_slope(self) -> Array:
        """A series that has fallen far has a steep slope for its level; it falls no faster than its rate."""
        return np.maximum(self.slope, self.rate.clip(max=0))


class Growth:
    """Running summaries of log levels, (units, years), in which NaN is passed over.

    Every result is a yearly log growth.
    """

    def __init__(self, logs: Array, constants: Constants | None = None) -> None:
        self.logs, self.constants = logs, constants or Constants()
        half_lives = self.constants.long_half_life, self.constants.medium_half_life
        self.half_lives = [years or np.inf for years in (*half_lives, self.constants.recent_half_life, 0.01)]

    @cached_property
    def changes(self) -> Array:
        return np.diff(self.logs, axis=1, prepend=np.nan)

    @cached_property
    def trends(self) -> dict[str, Trend]:
        """By the name of their span."""
        levels = np.exp((self.logs - np.fmax.reduce(self.logs, axis=1, keepdims=True)).clip(min=-600))
        steps = np.diff(levels, axis=1, prepend=np.nan)
        return {
            name: Trend(running_mean(self.changes, years), running_mean(steps, years) / levels)
            for name, years in zip(SPANS, self.half_lives, strict=True)
        }

    @cached_property
    def noise(self) -> Array:
        """The standard deviation of the panel's mean change, (1, years)."""
        return running_spread(across_units(self.changes))

    def actual(self, cases: Cases) -> Array:
        """The growth that followed; NaN where it lies beyond the data."""
        padded = np.pad(self.logs, ((0, 0), (0, int(cases.steps.max()))), constant_values=np.nan)
        return (
            np.take_along_axis(padded, cases.start + cases.steps, axis=1) - cases.pick(padded)
        ) / cases.steps

    def line(self, name: str, cases: Cases) -> Array:
        """The growth along a straight line; a falling series decays, to stay positive."""
        slope = cases.pick(self.trends[name].safe_slope)
        return np.where(slope > 0, np.log1p(slope.clip(min=0) * cases.steps) / cases.steps, slope)

    def baseline(self, cases: Cases) -> Array:
        """The mean of three lines and a constant rate, shrunk toward no growth, then mixed with drift."""
        everywhere = Cases(np.arange(self.logs.shape[1])[None], np.ones((1, 1), dtype=np.int64))
        factor = trust(across_units(self._blend(everywhere)), self.constants.noise_share * self.noise**2)
        drift = self.constants.drift_share
        return (1 - drift) * self._blend(cases) * cases.pick(factor) + drift * self.line("long", cases)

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


class RobustGrowth(Growth):
    """Each year's summaries are those of the history up to it `without_jumps`."""

    @cached_property
    def histories(self) -> list[Array]:
        """For each year after the first, the changes up to it, as they were judged in that year."""
        years = range(2, self.logs.shape[1] + 1)
        return [without_jumps(self.changes[:, 1:stop], self.constants) for stop in years]

    @cached_property
    def trends(self) -> dict[str, Trend]:
        found = np.full((2, len(SPANS), *self.logs.shape), np.nan)
        weights = 0.5 ** (np.arange(self.logs.shape[1])[::-1, None] / self.half_lives)
        for year, changes in enumerate(self.histories, 1):
            cut = np.nan_to_num(self.changes[:, 1 : year + 1] - changes).cumsum(axis=1)
            logs = self.logs[:, : year + 1] - np.concatenate([0 * cut[:, :1], cut], axis=1)
            steps = np.diff(np.exp((logs - logs[:, -1:]).clip(-100, 100)))
            found[..., year] = weighted_mean(np.stack([changes, steps]), weights[-year:]).transpose(0, 2, 1)
        return {name: Trend(*found[:, index]) for index, name in enumerate(SPANS)}

    @cached_property
    def noise(self) -> Array:
        latest = [running_spread(across_units(changes))[0, -1] for changes in self.histories]
        return np.array([[np.nan, *latest]])


def trust(signal: Array, variance: Array) -> Array:
    """signal^2 / (signal^2 + variance): the factor that shrinks a noisy estimate toward zero."""
    return signal**2 / (signal**2 + variance + MIN_SPREAD**2)


def without_jumps(changes: Array, constants: Constants) -> Array:
    """The yearly changes with each unit's rare, large ones cut back: those say little about its trend.

    With `panel_jumps`, a change is judged beside the panel's median one and the panel's usual spread.
    """
    own = changes
    if constants.panel_jumps and len(changes) >= constants.least_panel:
        own = own - row_median(own.T).T
    residual = own - row_median(own)
    spread = row_median(np.abs(residual))
    bound = constants.jump * ((spread + row_median(spread.T)) / 2 if constants.panel_jumps else spread)
    return changes - residual + residual.clip(-bound, bound)
