"""Estimate exponentially weighted growth trends of a panel. The trend for a year uses no later data.

A unit is one series of the panel, and a level is the undifferenced value. A window is a forecast's span: its
origin and its number of years. docs/methods.md gives the formulas.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from psqrnn.data.changes import (
    MIN_SPREAD,
    ForecastWindows,
    mean_across_units,
    row_median,
    running_mean,
    running_std,
    weighted_mean,
)
from psqrnn.data.panel import Array
from psqrnn.models.growth.constants import Constants

SPANS = ("long", "medium", "recent", "last")  # the trends' memories, from all years to only the latest


class Trend(NamedTuple):
    """Weighted means of the changes up to each year, (units, years)."""

    rate: Array  # the mean change of the log
    slope: Array  # the mean change of the level, as a share of the latest level

    @property
    def bounded_slope(self) -> Array:
        """The slope, floored at the rate, since a long decline inflates it relative to the latest level."""
        return np.maximum(self.slope, self.rate.clip(max=0))


class Growth:
    """Trends of log levels, (units, years), ignoring NaN. Every result is a yearly log growth."""

    def __init__(self, logs: Array, constants: Constants | None = None) -> None:
        self.logs, self.constants = logs, constants or Constants()
        half_lives = self.constants.long_half_life, self.constants.medium_half_life
        self.half_lives = [years or np.inf for years in (*half_lives, self.constants.recent_half_life, 0.01)]

    @cached_property
    def changes(self) -> Array:
        return np.diff(self.logs, axis=1, prepend=np.nan)

    @cached_property
    def trends(self) -> dict[str, Trend]:
        """The trend for each of `SPANS`."""
        levels = np.exp((self.logs - np.fmax.reduce(self.logs, axis=1, keepdims=True)).clip(min=-600))
        steps = np.diff(levels, axis=1, prepend=np.nan)
        return {
            name: Trend(running_mean(self.changes, years), running_mean(steps, years) / levels)
            for name, years in zip(SPANS, self.half_lives, strict=True)
        }

    @cached_property
    def panel_volatility(self) -> Array:
        """The standard deviation of the panel's mean change, (1, years)."""
        return running_std(mean_across_units(self.changes))

    def realised(self, windows: ForecastWindows) -> Array:
        """The growth that occurred in each window; NaN where it lies beyond the data."""
        padded = np.pad(self.logs, ((0, 0), (0, int(windows.steps.max()))), constant_values=np.nan)
        at_end = np.take_along_axis(padded, windows.start + windows.steps, axis=1)
        return (at_end - windows.at_start(padded)) / windows.steps

    def linear_growth(self, name: str, windows: ForecastWindows) -> Array:
        """The growth along a straight line; a falling series decays, to stay positive."""
        slope = windows.at_start(self.trends[name].bounded_slope)
        return np.where(slope > 0, np.log1p(slope.clip(min=0) * windows.steps) / windows.steps, slope)

    def baseline(self, windows: ForecastWindows) -> Array:
        """The mean of three linear trends and an exponential one, shrunk toward zero and mixed with drift."""
        c = self.constants
        panel_growth = mean_across_units(self._blend(ForecastWindows.from_every_year(self.logs.shape[1], 1)))
        factor = windows.at_start(shrinkage_factor(panel_growth, c.noise_share * self.panel_volatility**2))
        drift = self.linear_growth("long", windows)
        return (1 - c.drift_share) * self._blend(windows) * factor + c.drift_share * drift

    def excess_growth(self, name: str, windows: ForecastWindows) -> Array:
        """By how much a unit's growth exceeds the panel's."""
        rate = self.trends[name].rate
        return windows.at_start(rate - mean_across_units(rate))

    def excess_slope(self, name: str, windows: ForecastWindows) -> Array:
        """By how much a unit's linear slope exceeds the panel's."""
        slope = self.trends[name].bounded_slope
        return windows.at_start(slope - mean_across_units(slope))

    def _blend(self, windows: ForecastWindows) -> Array:
        lines = sum(self.linear_growth(name, windows) for name in ("long", "medium", "recent"))
        return (lines + windows.at_start(self.trends["medium"].rate)) / 4


class RobustGrowth(Growth):
    """Trends of winsorised changes, so that a one-off jump moves the level but hardly the trend."""

    @cached_property
    def histories(self) -> list[Array]:
        """For each year after the first, the changes up to it, winsorised with only the data known then."""
        years = range(2, self.logs.shape[1] + 1)
        return [winsorise_changes(self.changes[:, 1:stop], self.constants) for stop in years]

    @cached_property
    def trends(self) -> dict[str, Trend]:
        found = np.full((2, len(SPANS), *self.logs.shape), np.nan)
        weights = 0.5 ** (np.arange(self.logs.shape[1])[::-1, None] / self.half_lives)
        for year, changes in enumerate(self.histories, 1):
            jumps = np.nan_to_num(self.changes[:, 1 : year + 1] - changes).cumsum(axis=1)
            logs = self.logs[:, : year + 1] - np.concatenate([0 * jumps[:, :1], jumps], axis=1)
            steps = np.diff(np.exp((logs - logs[:, -1:]).clip(-100, 100)))
            found[..., year] = weighted_mean(np.stack([changes, steps]), weights[-year:]).transpose(0, 2, 1)
        return {name: Trend(*found[:, index]) for index, name in enumerate(SPANS)}

    @cached_property
    def panel_volatility(self) -> Array:
        latest = [running_std(mean_across_units(changes))[0, -1] for changes in self.histories]
        return np.array([[np.nan, *latest]])


def shrinkage_factor(signal: Array, variance: Array) -> Array:
    """signal^2 / (signal^2 + variance): the factor that shrinks a noisy estimate toward zero."""
    return signal**2 / (signal**2 + variance + MIN_SPREAD**2)


def winsorise_changes(changes: Array, constants: Constants) -> Array:
    """Clip each unit's yearly changes to a few median absolute deviations around their median.

    With `panel_jumps`, the panel's median change is removed first, and the deviations are pooled.
    """
    own = changes
    if constants.panel_jumps and len(changes) >= constants.least_panel:
        own = own - row_median(own.T).T
    residual = own - row_median(own)
    spread = row_median(np.abs(residual))
    bound = constants.jump * ((spread + row_median(spread.T)) / 2 if constants.panel_jumps else spread)
    return changes - residual + residual.clip(-bound, bound)
