"""Estimate a partially pooled damped trend: each series' trend is shrunk toward the panel's mean trend.

The shrinkage is stronger the more alike the series (units) are. A step is a forecast horizon in years, and a
driver is an exogenous variable. docs/methods.md gives the formulas.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from psqrnn.data.changes import ForecastWindows, weighted_mean
from psqrnn.data.panel import Array, Integers
from psqrnn.models.growth.baseline import Growth, RobustGrowth, shrinkage_factor
from psqrnn.models.growth.bias import BiasEstimate
from psqrnn.models.growth.constants import Constants


class Moments(NamedTuple):
    """Second moments of the yearly changes up to each year, (units, years)."""

    variance: Array
    autocorrelation: Array  # at lag one
    weight: Array  # the unit's share in the panel's means; a year's weights sum to one, or are all zero
    panel_variance: Array  # of the panel's mean change, (1, years)
    panel_autocorrelation: Array


class PooledTrend(RobustGrowth):
    """A baseline of damped trend plus AR(1) momentum plus bias correction. See docs/methods.md."""

    def baseline(self, windows: ForecastWindows) -> Array:
        max_steps, units = int(windows.steps.max()), np.arange(len(self.logs))[:, None]
        cached = self.constants.bias_steps
        near = np.minimum(windows.steps, cached)
        if self.constants.damping is None:
            table = self._short_horizon_growth if max_steps <= cached else self._growth_by_horizon(max_steps)
            return table[windows.steps - 1, units, windows.start] + self.bias[near - 1, units, windows.start]
        # The later years follow a damped straight line; a falling series decays instead.
        later = self._later_rate[units, windows.start] * (damped_years(windows.steps, self.constants) - near)
        later = np.where(later > 0, np.log1p(later.clip(min=0)), later)
        return (self._near_path[near - 1, units, windows.start] + later) / windows.steps

    def mean(self, values: Array) -> Array:
        """The panel's weighted mean: (..., units, years) -> (..., 1, years)."""
        return np.nansum(values * self.moments.weight, axis=-2, keepdims=True)

    @cached_property
    def counts(self) -> Array:
        """How many changes each unit has had."""
        return (~np.isnan(self.changes)).cumsum(axis=1, dtype=float)

    @cached_property
    def moments(self) -> Moments:
        c, (units, years) = self.constants, self.logs.shape
        decay = 0.5 ** (np.arange(years)[::-1, None] / c.moment_half_life)
        maturity = ((self.counts - 2) / (c.mature_years - 2)).clip(0, 1) ** 3
        own, panel = np.full((2, units, years), np.nan), np.full((2, 1, years), np.nan)
        weight = np.zeros((units, years))
        for year, changes in enumerate(self.histories[1:], 2):
            own[..., year] = _moments(changes, decay[-year:], c.least_volatility)
            variance = own[0, :, year]
            counted = maturity[:, year] * ~np.isnan(changes[:, -1] + variance)
            if counted.any():
                share = counted
                for _ in range(2):  # in the second pass, erratic units no longer shift the median
                    typical = _lower_median(variance, share)
                    share = np.nan_to_num(counted * np.minimum(c.like_variances * typical / variance, 1) ** 2)
                weight[:, year] = share / share.sum()
                variance += typical * (1 - maturity[:, year])  # a few changes may agree by chance
                common = weighted_mean(changes.T, share[:, None]).T
                panel[..., year] = _moments(common, decay[-year:], c.least_volatility)
        return Moments(own[0], own[1], weight, *panel)

    @cached_property
    def similarity(self) -> Array:
        """Near 1 where the units' trends differ by no more than their noise explains, (units, years)."""
        c, rate, variance = self.constants, self.trends["medium"].rate, self.moments.variance
        typical = self.mean(variance).clip(min=c.least_volatility**2)
        between = self.mean(np.minimum((rate - self.mean(rate)) ** 2, c.most_difference * typical))
        panel = typical / (typical + c.panel_difference * between)
        return np.nan_to_num(panel * variance / (variance + c.unit_difference * between))

    @cached_property
    def pooling(self) -> Array:
        """The panel's share in each unit's trend; nothing where the panel is in effect one unit."""
        weight = self.moments.weight
        return self.similarity * (weight.sum(axis=0) - self.mean(weight))

    @cached_property
    def bias(self) -> Array:
        """The bias correction from each unit's past residuals and the panel's, (steps, units, years)."""
        c, moments, years = self.constants, self.moments, self.logs.shape[1]
        actual = [self.realised(ForecastWindows.from_every_year(years, h + 1)) for h in range(c.bias_steps)]
        residuals = np.where(self.counts >= c.warm_up, actual - self._short_horizon_growth, np.nan)
        own = BiasEstimate(residuals, moments.autocorrelation, c.own_deviations, c).correction()
        mass = self.mean(1.0 * ~np.isnan(residuals))
        # A panel that is in effect one unit gets the threshold of a single unit.
        deviations = c.panel_deviations + (c.own_deviations - c.panel_deviations) * self.mean(moments.weight)
        mean_residuals = self.mean(residuals) / np.where(mass > 0, mass, np.nan)
        panel = BiasEstimate(mean_residuals, moments.panel_autocorrelation, deviations, c)
        share = (self.similarity / self.mean(self.similarity).clip(min=1e-100)).clip(max=c.most_bias_share)
        return own + share * panel.correction(self.mean(own))

    @cached_property
    def _near_path(self) -> Array:
        """The log growth from each origin to each of the first years, (steps, units, years)."""
        c = self.constants
        steps = np.arange(1, c.bias_steps + 1)[:, None, None]
        yearly = np.diff(steps * (self._short_horizon_growth + self.bias), axis=0, prepend=0)
        yearly -= (yearly - c.fast_growth).clip(min=0) * (1 - c.fast_damping ** (steps - 1))
        return yearly.cumsum(axis=0)

    @cached_property
    def _later_rate(self) -> Array:
        """The growth rate with which the years after `_near_path` start, (units, years)."""
        c, recent = self.constants, self._near_path[-1] - self._near_path[-2]
        rate = c.later_recent * recent + c.later_rate * self.trends["long"].rate.clip(max=c.fast_growth)
        return rate * shrinkage_factor(rate, c.later_noise_share * np.nan_to_num(self.moments.panel_variance))

    @cached_property
    def _short_horizon_growth(self) -> Array:
        return self._growth_by_horizon(self.constants.bias_steps)

    def _growth_by_horizon(self, max_steps: int) -> Array:
        """Trend plus momentum from every origin, (steps, units, years)."""
        c, moments, pooling = self.constants, self.moments, self.pooling
        rate, long = self.trends["medium"].rate, self.trends["long"].rate
        own_shrinkage = shrinkage_factor(rate, c.own_noise_share * moments.variance)
        panel_noise = c.panel_noise_share * moments.panel_variance
        panel_shrinkage = np.nan_to_num(shrinkage_factor(self.mean(rate), panel_noise))
        rho = np.nan_to_num(moments.autocorrelation) * self.counts / (self.counts + c.prior_years)
        rho = (rho + c.pooled_momentum * pooling * (self.mean(rho) - rho)).clip(-0.9, 0.9)
        shock, carried, table = self.trends["last"].rate - rate, 0 * rho, []
        for steps in range(1, max_steps + 1):
            line = self.linear_growth("recent", ForecastWindows.from_every_year(rate.shape[1], steps))
            own = own_shrinkage * (c.own_line * line + c.own_rate * long)
            panel = panel_shrinkage * self.mean(c.panel_line * line + c.panel_rate * long)
            carried = rho * (1 + carried)  # rho + rho^2 + ... + rho^steps
            table.append(own + pooling * (panel - own) + shock * carried / steps)
        return np.array(table)


def damped_years(steps: Integers, constants: Constants) -> Array:
    """The years of undamped growth that `steps` years amount to. The sum is finite however far they go."""
    if (factor := constants.damping) is None:
        return steps.astype(np.float64)
    near = np.minimum(steps, constants.bias_steps)
    return near + factor * (1 - factor ** (steps - near)) / (1 - factor)


def driver_trend(logs: Array, constants: Constants) -> Growth:
    """The trend behind a driver's baseline path. It is built like the target's, so the two are consistent."""
    return (PooledTrend if constants.pooled_trend else Growth)(logs, constants)


def _moments(values: Array, weights: Array, min_std: float) -> tuple[Array, Array]:
    """Each row's weighted variance, at least `min_std` squared, and its autocorrelation at lag one."""
    centred, count = values - weighted_mean(values, weights), (~np.isnan(values)).sum(axis=1)
    variance = weighted_mean(centred**2, weights)[:, 0]
    covariance = weighted_mean(centred[:, 1:] * centred[:, :-1], weights[1:])[:, 0]
    return variance * count / np.maximum(count - 1, 1) + min_std**2, covariance / (variance + min_std**2)


def _lower_median(values: Array, weights: Array) -> float:
    """A weighted median that takes the lower value when two have about the same weight."""
    order = np.argsort(values)
    mass = weights[order].cumsum()
    return float(values[order[np.searchsorted(mass, 0.45 * mass[-1])]])
