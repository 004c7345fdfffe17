"""Build the growth model's design matrix and its response, which is growth beyond the baseline trend.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin. A window is a forecast's span: its origin and its number of years. A term is a regressor:
the target's own past growth, a driver's past growth ("before"), or a driver's future growth beyond its trend
("ahead"). `GrowthRecord` is the metadata that is saved with a fit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from psqrnn.data.changes import ForecastWindows, gross_errors, random_walk_std, volatility
from psqrnn.data.classes import unit_classes
from psqrnn.data.panel import Array, Integers
from psqrnn.data.split import Split
from psqrnn.models.growth.baseline import SPANS, Growth, RobustGrowth
from psqrnn.models.growth.constants import Constants
from psqrnn.models.growth.trend import PooledTrend, damped_years, driver_trend
from psqrnn.models.pooled.base import NetworkRecord

OWN_TERMS = (*(f"{name} growth" for name in SPANS), "long slope", "medium slope")
AHEAD = "ahead"  # the kind of term that holds a driver's future growth; "ahead: X" holds it for class X
MIN_LEVEL = 1e-300  # replaces a future value of zero or less in a driver that grows in logs


class Terms(NamedTuple):
    """The regression data for each unit and forecast window, in yearly log growth."""

    values: Array  # (units, windows, terms)
    imposed: Array  # (units, windows, terms) the effects of fixed elasticities, whose `values` are zero
    baseline: Array
    response: Array  # growth beyond the baseline and the imposed effects
    scale: Array  # its standard deviation under a random walk with an estimated drift
    context: Array  # (units, windows, 2): the unit's volatility, and how far the forecast looks

    def only(self, kept: Sequence[bool]) -> "Terms":
        """Set the terms that are not `kept` to zero."""
        return self._replace(values=self.values * np.array(kept), imposed=self.imposed * np.array(kept))


@dataclass
class GrowthRecord(NetworkRecord):
    driver_units: list[float | None] = field(default_factory=list)  # None for a driver that grows in logs
    kinds: list[str] = field(default_factory=list)  # "before": past growth; "ahead": future growth
    unknown_ahead: list[str] = field(default_factory=list)  # the drivers without an "ahead" term
    cases: float = 0.0  # training rows for each horizon
    constants: dict[str, Any] = field(default_factory=dict)  # the fields of `Constants`
    classes: dict[str, str] = field(default_factory=dict)  # unit -> the class that shares its elasticities
    fixed: dict[str, dict[str, float]] = field(default_factory=dict)  # driver -> unit -> set elasticity

    def driver_terms(self) -> list[tuple[str, str]]:
        """The driver and the kind of each driver term. These come after the target's own terms."""
        return [
            (driver, kind)
            for driver in self.drivers
            for kind in self.kinds
            if kind == "before" or driver not in self.unknown_ahead
        ]


def choose_terms(
    record: GrowthRecord,
    split: Split,
    c: Constants,
    with_own: bool,
    elasticities: Mapping[str, Any],
    class_key: str | None,
) -> None:
    """Fill in the record's classes and its lists of terms. `with_own` adds the target's past growth."""
    history = split.history
    record.constants = asdict(c)
    record.driver_units = [
        (float(np.nanstd(x)) or 1.0) if (x <= 0).any() else None for x in np.moveaxis(history.x, -1, 0)
    ]
    panel = len(split.units) > 1
    record.kinds = ["before"] if panel else []
    named = [name for given in elasticities.values() if isinstance(given, Mapping) for name in given]
    if c.by_class or class_key or named:
        record.classes = unit_classes(history, class_key, named)
    if split.future is not None:
        classes = sorted({record.classes.get(unit, "") for unit in split.units})
        record.kinds.append(AHEAD)
        record.kinds += [f"{AHEAD}: {label}" for label in classes if len(classes) > 1]
    if split.future is not None and c.partial_drivers:
        empty = [np.isnan(x).all() for x in np.moveaxis(split.future, -1, 0)]
        record.unknown_ahead = [name for name, none in zip(history.drivers, empty, strict=True) if none]
    own = OWN_TERMS if panel and with_own else ()
    driven = {f"{name} {kind}": name for name, kind in record.driver_terms()}
    record.inputs = [*own, *driven]
    record.terms = [*own, *(term for term, name in driven.items() if name in history.linear)]


class Design:
    """Computes the terms of one split, and caches the trends that a fit and its forecast share."""

    def __init__(
        self, split: Split, record: GrowthRecord, constants: Constants, monotone: Sequence[str]
    ) -> None:
        self.split, self.record, self.constants, self.monotone = split, record, constants, monotone
        trend_type = PooledTrend if constants.pooled_trend else RobustGrowth
        self.growth = trend_type(np.log(split.history.y), constants)
        self.spread, self.typical = volatility(self.growth.logs)
        # Floor past volatilities, or the first change of a flat series would be a huge standardised value.
        self.spread = np.maximum(self.spread, constants.least_scale * self.spread[:, -1:])
        self.drivers = {name: self._driver(name) for name, _ in record.driver_terms()}
        self.driver_trends = {
            name: driver_trend(self.drivers[name].logs[:, : len(split.history.times)], constants)
            for name, kind in record.driver_terms()
            if kind == AHEAD
        }

    def training_windows(self) -> ForecastWindows:
        """Every horizon from the latest origins, or an even sample of them."""
        split, c, years = self.split, self.constants, len(self.split.history.times)
        starts = range(max(split.first.min() + c.warm_up, years - 1 - c.window), years - 1)
        horizons = range(1, (c.training_steps or split.horizon) + 1)
        pairs = np.array([(t, h) for h in horizons for t in starts if t + h < years])
        count = min(len(pairs), max(c.least_slots, c.most_rows // len(split.units)))
        start, steps = pairs[np.linspace(0, len(pairs) - 1, count).round().astype(int)].T
        return ForecastWindows(start[None], steps[None])

    def terms(self, windows: ForecastWindows) -> Terms:
        growth, first = self.growth, self.split.first
        baseline, columns = growth.baseline(windows), []
        if len(self.record.inputs) > len(self.record.driver_terms()):
            columns += [growth.excess_growth(name, windows) for name in SPANS]
            columns += [growth.excess_slope(name, windows) for name in ("long", "medium")]
        values, imposed = np.zeros((2, *baseline.shape, len(self.record.inputs)))
        # damps the effect of past growth
        fading = damped_years(windows.steps, self.constants) / windows.steps
        for index, column in enumerate(columns):
            values[..., index] = np.nan_to_num(column) * fading
        ahead = {name: np.nan_to_num(self.future_excess_growth(name, windows)) for name in self.driver_trends}
        classes = np.array([[self.record.classes.get(unit, "")] for unit in self.split.units])
        for index, (name, kind) in enumerate(self.record.driver_terms(), len(columns)):
            by_unit = self.record.fixed.get(name)
            fixed = np.array([[by_unit.get(u, np.nan)] for u in self.split.units] if by_unit else np.nan)
            if kind == "before":
                column = np.nan_to_num(self.drivers[name].excess_growth("recent", windows)) * fading
            elif kind == AHEAD:
                column = ahead[name]
                imposed[..., index] = column * np.nan_to_num(fixed)
            else:
                column = np.where(classes == kind.removeprefix(f"{AHEAD}: "), ahead[name], 0)
            values[..., index] = np.where(np.isnan(fixed), column, 0)

        spread, typical = windows.at_start(self.spread), windows.at_start(self.typical)
        warmed_up = windows.start >= first[:, None] + self.constants.warm_up
        response = np.where(warmed_up, growth.realised(windows) - baseline - imposed.sum(axis=-1), np.nan)
        if self.constants.drops_gross_errors:
            response = np.where(gross_errors(response * np.sqrt(windows.steps)), np.nan, response)
        context = np.broadcast_arrays(np.log(spread / typical) * 2, np.log(windows.steps / 3))
        scale = random_walk_std(spread, windows, first)
        return Terms(values, imposed, baseline, response, scale, np.stack(context, -1))

    def future_excess_growth(self, name: str, windows: ForecastWindows) -> Array:
        """The driver's yearly growth above its baseline path."""
        driver, trend = self.drivers[name], self.driver_trends[name]
        if not self.constants.partial_drivers:
            return driver.realised(windows) - trend.baseline(windows)
        # After its last known year the driver grows at its baseline rate, so the gap stays what it was.
        years = np.arange(driver.logs.shape[1])
        latest = np.maximum.accumulate(np.where(np.isnan(driver.logs), 0, years), axis=1)
        ends = np.minimum(windows.start + windows.steps, years[-1])
        known = np.take_along_axis(latest, ends, 1)
        start = (
            np.take_along_axis(latest, windows.start, 1) if self.constants.bridges_drivers else windows.start
        )

        def gap(end: Integers) -> Array:
            span = ForecastWindows(start, (end - start).clip(min=1))
            return (driver.realised(span) - trend.baseline(span)) * (end - start).clip(min=0)

        excess = gap(known)
        # A driver may be published later than the target. The part of the gap that opened before the origin
        # is already in the target, and is found by interpolation, which would not keep a forecast monotone.
        if (start < windows.start).any() and name not in self.monotone:
            reversed_years = np.where(np.isnan(driver.logs), years[-1], years)[:, ::-1]
            earliest = np.minimum.accumulate(reversed_years, axis=1)[:, ::-1]
            following = np.minimum(np.take_along_axis(earliest, windows.start, 1), known)
            excess = excess - gap(following) * (windows.start - start) / (following - start).clip(min=1)
        return excess / windows.steps

    def _driver(self, name: str) -> Growth:
        """One driver's trends: in logs if it is positive, and otherwise in standard deviations."""
        column, future = self.record.drivers.index(name), self.split.future
        values, unit = self.split.history.x[..., column], self.record.driver_units[column]
        if future is not None:
            floored = unit is None and self.constants.partial_drivers
            values = np.hstack([values, future[..., column].clip(min=MIN_LEVEL if floored else -np.inf)])
        return Growth(np.log(np.where(values > 0, values, np.nan)) if unit is None else values / unit)
