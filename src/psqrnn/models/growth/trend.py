"""The target's trend: each unit's own, drawn toward the panel's as far as the units are alike."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from psqrnn.data.changes import Cases, weighted_mean
from psqrnn.data.panel import Array
from psqrnn.models.growth.baseline import Growth, RobustGrowth, trust
from psqrnn.models.growth.bias import TrackRecord
from psqrnn.models.growth.constants import Constants


class Moments(NamedTuple):
    """Of the yearly changes up to each year, (units, years)."""

    variance: Array
    autocorrelation: Array  # at lag one
    weight: Array  # the unit's share in the panel's means; each year's sum to one, or are all zero
    panel_variance: Array  # of the panel's mean change, (1, years)
    panel_autocorrelation: Array


class PooledTrend(RobustGrowth):
    """Its `baseline` is the sum of a trend, the momentum of the last change, and a correction of bias.

    docs/methods.md gives the formulas.
    """

    def baseline(self, cases: Cases) -> Array:
        most, units = int(cases.steps.max()), np.arange(len(self.logs))[:, None]
        table = self._near if most <= len(self._near) else self._by_steps(most)
        near = np.minimum(cases.steps, len(self._near))
        return table[cases.steps - 1, units, cases.start] + self.bias[near - 1, units, cases.start]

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
    def likeness(self) -> Array:
        """Near 1 where the units' trends differ by no more than their noise explains, (units, years)."""
        c, rate, variance = self.constants, self.trends["medium"].rate, self.moments.variance
        typical = self.mean(variance).clip(min=c.least_volatility**2)
        between = self.mean(np.minimum((rate - self.mean(rate)) ** 2, c.most_difference * typical))
        panel = typical / (typical + c.panel_difference * between)
        return np.nan_to_num(panel * variance / (variance + c.unit_difference * between))

    @cached_property
    def pull(self) -> Array:
        """The panel's share in each unit's trend; nothing where the panel is in effect one unit."""
        weight = self.moments.weight
        return self.likeness * (weight.sum(axis=0) - self.mean(weight))

    @cached_property
    def bias(self) -> Array:
        """What each unit's own record adds, and then the panel's, (steps, units, years)."""
        c, moments, origins = self.constants, self.moments, np.arange(self.logs.shape[1])[None]
        actual = [self.actual(Cases(origins, np.array([[step + 1]]))) for step in range(c.bias_steps)]
        residuals = np.where(self.counts >= c.warm_up, actual - self._near, np.nan)
        own = TrackRecord(residuals, moments.autocorrelation, c.own_deviations, c).correction()
        mass = self.mean(1.0 * ~np.isnan(residuals))
        # A panel that is in effect one unit is judged as one.
        deviations = c.panel_deviations + (c.own_deviations - c.panel_deviations) * self.mean(moments.weight)
        record = TrackRecord(
            self.mean(residuals) / np.where(mass > 0, mass, np.nan),
            moments.panel_autocorrelation,
            deviations,
            c,
        )
        share = (self.likeness / self.mean(self.likeness).clip(min=1e-100)).clip(max=c.most_bias_share)
        return own + share * record.correction(self.mean(own))

    @cached_property
    def _near(self) -> Array:
        return self._by_steps(self.constants.bias_steps)

    def _by_steps(self, most: int) -> Array:
        """Trend and momentum from every year, (steps, units, years)."""
        c, moments, pull = self.constants, self.moments, self.pull
        rate, long = self.trends["medium"].rate, self.trends["long"].rate
        own_trust = trust(rate, c.own_noise_share * moments.variance)
        panel_trust = np.nan_to_num(trust(self.mean(rate), c.panel_noise_share * moments.panel_variance))
        rho = np.nan_to_num(moments.autocorrelation) * self.counts / (self.counts + c.prior_years)
        rho = (rho + c.pooled_momentum * pull * (self.mean(rho) - rho)).clip(-0.9, 0.9)
        shock, carried, table = self.trends["last"].rate - rate, 0 * rho, []
        for steps in range(1, most + 1):
            line = self.line("recent", Cases(np.arange(rate.shape[1])[None], np.array([[steps]])))
            own = own_trust * (c.own_line * line + c.own_rate * long)
            panel = panel_trust * self.mean(c.panel_line * line + c.panel_rate * long)
            carried = rho * (1 + carried)  # rho + rho^2 + ... + rho^steps
            table.append(own + pull * (panel - own) + shock * carried / steps)
        return np.array(table)


def driver_trend(logs: Array, constants: Constants) -> Growth:
    """What gives a driver's usual path. Made like the target's, it is the path that the forecast implies."""
    return (PooledTrend if constants.pooled_trend else Growth)(logs, constants)


def _moments(values: Array, weights: Array, least: float) -> tuple[Array, Array]:
    """Each row's weighted variance, at least `least` squared, and its autocorrelation at lag one."""
    centred, count = values - weighted_mean(values, weights), (~np.isnan(values)).sum(axis=1)
    variance = weighted_mean(centred**2, weights)[:, 0]
    covariance = weighted_mean(centred[:, 1:] * centred[:, :-1], weights[1:])[:, 0]
    return variance * count / np.maximum(count - 1, 1) + least**2, covariance / (variance + least**2)


def _lower_median(values: Array, weights: Array) -> float:
    """Of two that weigh about the same, the lesser."""
    order = np.argsort(values)
    mass = weights[order].cumsum()
    return float(values[order[np.searchsorted(mass, 0.45 * mass[-1])]])
