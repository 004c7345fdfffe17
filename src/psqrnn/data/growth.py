"""Scale-free descriptions of how series have grown, each known in the year it is dated."""

from dataclasses import dataclass

import numpy as np

from psqrnn.data.panel import Array, Integers

HALF_LIVES = {"long": np.inf, "medium": 5.0, "recent": 2.0, "last": 0.01}  # in years
SPREAD_HALF_LIFE = 10.0
DRIFT_YEARS = 8  # about how many years the baseline's weights count
NOISE_SHARE = 0.5  # see `Growth.baseline`
LEAST_SPREAD, UNKNOWN_SPREAD = 1e-6, 0.05


@dataclass(frozen=True, eq=False)
class Cases:
    """Forecasts to describe: for each unit and slot, a starting column and a number of years ahead."""

    start: Integers  # (units or 1, slots)
    steps: Integers

    @classmethod
    def ahead(cls, last: Integers, steps: Integers) -> "Cases":
        """From each unit's `last` column."""
        return cls(np.broadcast_to(last[:, None], steps.shape), steps)

    def pick(self, values: Array) -> Array:
        """(units or 1, years) -> its entries at the starts."""
        return np.take_along_axis(values, self.start, axis=1)


class Growth:
    """Running summaries of log levels, (units, years), in which NaN is passed over."""

    def __init__(self, logs: Array) -> None:
        self.logs = logs
        change = np.diff(logs, axis=1, prepend=np.nan)
        self.rates = {name: running_mean(change, life) for name, life in HALF_LIVES.items()}
        # Mean yearly increments, as shares of the latest level.
        level = np.exp((logs - across_units(logs.T).T).clip(-100, 100))
        increments = np.diff(level, axis=1, prepend=np.nan)
        self.slopes = {
            name: running_mean(increments, HALF_LIVES[name]) / level for name in ("long", "medium", "recent")
        }
        self.own_spread = running_spread(change)
        self.common_spread = running_spread(across_units(change))

    def actual(self, cases: Cases) -> Array:
        """The yearly log growth that followed; NaN where it lies beyond the data."""
        padded = np.pad(self.logs, ((0, 0), (0, int(cases.steps.max()))), constant_values=np.nan)
        return (
            np.take_along_axis(padded, cases.start + cases.steps, axis=1) - cases.pick(padded)
        ) / cases.steps

    def line(self, name: str, cases: Cases) -> Array:
        """The yearly log growth along a straight line; a falling series decays instead, to stay positive."""
        slope, rate = cases.pick(self.slopes[name]), cases.pick(self.rates[name])
        rising = np.log1p(slope.clip(min=0) * cases.steps) / cases.steps
        return np.where(slope > 0, rising, np.maximum(slope, rate.clip(max=0)))

    def baseline(self, cases: Cases) -> Array:
        """The mean of three lines and one constant rate, shrunk toward no growth.

        The factor is m^2 / (m^2 + s^2 / 2), for the panel's mean growth m and its spread s from year to year.
        """
        everywhere = Cases(np.arange(self.logs.shape[1])[None], np.ones((1, 1), dtype=np.int64))
        signal = across_units(self._blend(everywhere)) ** 2
        trust = signal / (signal + NOISE_SHARE * self.common_spread**2 + LEAST_SPREAD**2)
        return self._blend(cases) * cases.pick(trust)

    def lead(self, name: str, cases: Cases) -> Array:
        """By how much a unit's growth exceeds the panel's."""
        return cases.pick(self.rates[name] - across_units(self.rates[name]))

    def line_lead(self, name: str, cases: Cases) -> Array:
        """The same for the slope of its line."""
        slope = np.where(
            self.slopes[name] > 0,
            self.slopes[name],
            np.maximum(self.slopes[name], self.rates[name].clip(max=0)),
        )
        return cases.pick(slope - across_units(slope))

    def spreads(self, cases: Cases) -> tuple[Array, Array]:
        """The unit's standard deviation of growth averaged with the panel's median one, and that median."""
        known = ~np.isnan(self.own_spread).all(axis=0)
        typical = np.full((1, self.logs.shape[1]), UNKNOWN_SPREAD)
        typical[0, known] = np.nanmedian(self.own_spread[:, known], axis=0)
        typical = typical.clip(min=LEAST_SPREAD)
        own = np.where(np.isnan(self.own_spread), 2 * typical, self.own_spread)
        return cases.pick((own + typical) / 2), cases.pick(typical)

    def _blend(self, cases: Cases) -> Array:
        return (sum(self.line(name, cases) for name in self.slopes) + cases.pick(self.rates["medium"])) / 4


def walk_deviation(spread: Array, cases: Cases, first: Integers) -> Array:
    """The standard deviation of mean yearly growth ahead, for a random walk whose drift is estimated."""
    return spread * np.sqrt(1 / cases.steps + 1 / (cases.start - first[:, None]).clip(1, DRIFT_YEARS))


def past_surprises(y: Array) -> Array:
    """Each unit's yearly changes about their mean, relative where the whole panel is positive."""
    change = np.diff(y if (y <= 0).any() else np.log(y), axis=1)
    return change - across_units(change.T).T


def running_mean(values: Array, half_life: float) -> Array:
    """For each year, the exponentially weighted mean up to it; NaN before the first value."""
    years = np.arange(values.shape[1])
    weights = np.triu(0.5 ** ((years - years[:, None]).clip(min=0) / half_life))
    total = ~np.isnan(values) @ weights
    return np.nan_to_num(values) @ weights / np.where(total > 0, total, np.nan)


def running_spread(values: Array) -> Array:
    """The standard deviation that goes with `running_mean`; NaN before the second value."""
    variance = running_mean(values**2, SPREAD_HALF_LIFE) - running_mean(values, SPREAD_HALF_LIFE) ** 2
    count = (~np.isnan(values)).cumsum(axis=1)
    return np.sqrt(variance.clip(min=0) * count / np.where(count > 1, count - 1, np.nan))


def across_units(values: Array) -> Array:
    """The mean over the first axis of what is known, kept as an axis of one."""
    count = (~np.isnan(values)).sum(axis=0, keepdims=True)
    return np.nansum(values, axis=0, keepdims=True) / np.where(count > 0, count, np.nan)
