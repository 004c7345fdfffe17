"""Labelled point forecasts with ordered quantiles, and the joint distribution behind them."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Integers, cell_index
from psqrnn.forecast.copula import Dependence
from psqrnn.forecast.density import Density, kernel_density
from psqrnn.forecast.quantiles import Levels, chance_above, interpolate
from psqrnn.io.side_tables import TOTAL, read_capacity, read_groups
from psqrnn.report.notebook import forecast_html
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, PsqrnnWarning, counted, listing
from psqrnn.utils.notes import Note, as_note

LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)  # the quantiles that tables show
MAX_DRAWS, MIN_DRAWS, YEARLY_DRAWS = 4_000, 1_000, 400_000  # a wide panel shares out the last number
MAX_SQUEEZE = 0.7  # of one side of a total's band, when its median is moved to its point
Groups: TypeAlias = Mapping[str, str] | pd.DataFrame | str | None


class Sample(NamedTuple):
    """Joint draws that no copula describes, each (units, horizon, draws)."""

    values: Array
    centred: Array  # the same with each uncertain load at its expected size, as it is in the points


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Forecasts for units by years.

    Attributes:
        units: The units' names.
        times: The forecast years, `(horizon,)`.
        point: The point forecasts, `(units, horizon)`.
        taus: The levels of `quantiles`; none for a point forecast.
        quantiles: Rising along the last axis, `(units, horizon, taus)`; or None.
        notes: What the reader and the model chose or noticed.

    Examples:
        >>> import psqrnn
        >>> forecast = psqrnn.fit(psqrnn.load_dataset("china_provinces"), "drift", end=2018).forecast
        >>> forecast.at([0.1, 0.9]).shape
        (30, 5, 2)
        >>> forecast.totals().units
        ('total',)
    """

    units: tuple[str, ...]
    times: Integers
    point: Array
    taus: tuple[float, ...] = ()
    quantiles: Array | None = None
    notes: tuple[Note, ...] = ()
    changes: Array | None = None  # (units, years) past changes, which show how the units move together
    floor: float = -np.inf  # below which no quantile is extrapolated
    fallbacks: Mapping[str, str] = field(
        default_factory=dict
    )  # units that another model forecast, and its name
    dependence: Dependence | None = None  # where more is known of it than the past changes show
    sample: Sample | None = None
    rarest: float | None = (
        None  # the smallest tail chance that past errors support, if they set the quantiles
    )
    parts: Mapping[str, Array] = field(default_factory=dict)  # what outside knowledge added to the points
    left_out: tuple[str, ...] = ()  # the data's other units, which a table of groups or capacities may list

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(as_note, self.notes)))

    def __repr__(self) -> str:
        units = counted(len(self.units), "unit")
        return f"Forecast({units}, {self.times[0]}-{self.times[-1]}, {len(self.taus)} quantiles)"

    def _repr_html_(self) -> str:
        return forecast_html(repr(self), self.to_frame(), self.notes)

    def at(self, levels: float | Levels) -> Array:
        """Quantiles at any levels, in the order given, `(units, horizon, levels)`.

        Levels beyond 5% and 95% bring a warning where the past errors are too few to support them.
        """
        wanted = [checks.levels("quantile levels", [level])[0] for level in checks.several(levels)]
        quantiles = interpolated(self, wanted)
        rarest = min(self.taus[0], 1 - self.taus[-1]) if self.rarest is None else self.rarest
        rarest = min(rarest, LEVELS[0])
        if rare := [level for level in wanted if min(level, 1 - level) < rarest - 1e-9]:
            warnings.warn(
                f"the quantiles at {listing(rare)} are extrapolated: this forecast supports only levels from "
                f"{rarest:.3g} to {1 - rarest:.3g}",
                PsqrnnWarning,
                stacklevel=2,
            )
        return quantiles

    def to_frame(self) -> pd.DataFrame:
        """Columns `unit, time, forecast`, then `q0.05 ... q0.95` if there are quantiles.

        Where some unit has a fallback model, a last column `fallback` names it.
        """
        frame = pd.DataFrame({"forecast": self.point.ravel()}, cell_index(self.units, self.times))
        if self.quantiles is not None:
            frame[[f"q{level}" for level in LEVELS]] = self.at(LEVELS).reshape(-1, len(LEVELS))
        frame = frame.reset_index()
        if marked := {unit: self.fallbacks[unit] for unit in self.units if unit in self.fallbacks}:
            frame["fallback"] = frame["unit"].map(marked).fillna("")
        return frame

    def density(self, kernel: str = "epanechnikov", bandwidth: str | float = "sheather_jones") -> Density:
        """A kernel density over fifty quantiles of each cell, with `grid`, `values`, `median` and `mode`."""
        return kernel_density(interpolated(self, checks.levels("taus", 50)), kernel, bandwidth)

    def draws(self, count: int = 1_000, seed: int = 0) -> Array:
        """Joint draws over units and years, `(units, horizon, count)`: each is one possible future.

        A cell's draws are its evenly spaced quantiles, ordered by a Gaussian copula of past errors. After
        `Run.given` they are a sample of the conditioned draws, and repeat once those are used up.
        """
        count = checks.whole("the number of draws", count, 1, max(MIN_DRAWS, 10**8 // self.point.size))
        seed = checks.whole("seed", seed, 0, 2**32 - 1)
        if self.sample is None:
            return np.stack(list(yearly_draws(self, count, seed)), axis=1)
        order = np.random.default_rng(seed).permutation(self.sample.values.shape[-1])
        return self.sample.values[..., np.resize(order, count)]

    def totals(self, groups: Groups = None) -> "Forecast":
        """The sum of all units, or of each group's: `groups` is a mapping, table or file of units' groups.

        The point is the sum of the points. The quantiles are those of the summed draws, whose middle is
        moved to that point: the medians of skewed units do not add. A group lacks its units that were
        left out of the forecast, with a warning.
        """
        labels = dict.fromkeys(self.units, TOTAL) if groups is None else _groups(self, groups)
        group, names = pd.factorize(pd.Series([labels.get(unit) for unit in self.units]), sort=True)
        members = [np.flatnonzero(group == number) for number in range(len(names))]

        def added(values: Array) -> Array:
            return np.stack([values[rows].sum(axis=0) for rows in members])

        total = replace(
            self,
            units=tuple(names),
            point=added(self.point),
            parts={name: added(part) for name, part in self.parts.items()},
            changes=None,
            dependence=None,
            fallbacks={},
            left_out=(),
        )
        if self.quantiles is None:
            return total
        if self.sample is not None:
            values, centred = map(added, self.sample)
        elif all(len(rows) == 1 for rows in members):
            dependence = dependence_of(self).select(np.concatenate(members))
            return replace(total, quantiles=added(self.quantiles), dependence=dependence)
        else:
            values = centred = np.stack([added(year) for year in yearly_draws(self)], axis=1)
        several = np.array([len(rows) > 1 for rows in members])[:, None]
        sums = [
            part + several[..., None] * _centring(part, centred, total.point) for part in (values, centred)
        ]
        total = with_sample(total, Sample(*(part.clip(min=self.floor) for part in sums)))
        return replace(total, quantiles=np.where(several[..., None], required(total), added(self.quantiles)))

    def exceedance(self, capacity: Any, groups: Groups = None) -> pd.DataFrame:
        """Columns `unit, time, capacity, probability`: the chance that the outcome exceeds the capacity.

        `capacity` is one number for each unit, a mapping from names to numbers, or a table or file with
        the columns `unit`, `capacity` and perhaps `time`. A name is a unit, one of the `groups`, or "total".
        """
        units = self.units if isinstance(capacity, Real) else (*self.units, *self.left_out)
        names, values = read_capacity(capacity, units, self.times, groups)
        chances, left = np.full(values.shape, np.nan), np.ones(len(names), dtype=bool)
        for made in (lambda: self, lambda: self.totals(groups), self.totals):
            if left.any():
                forecast = made()
                rows = pd.Index(forecast.units).get_indexer(pd.Index(names))
                found = left & (rows >= 0)
                chances[found], left = _chance_above(forecast, rows[found], values[found]), left & ~found
        if left.any():
            unjudged = f"left out of the forecast, so without a chance: {listing(np.array(names)[left])}"
            if left.all():
                raise PsqrnnError(f"{unjudged}; give the capacity of a unit that is forecast")
            warnings.warn(unjudged, PsqrnnWarning, stacklevel=2)
        columns = {"capacity": values.ravel(), "probability": chances.ravel()}
        return pd.DataFrame(columns, cell_index(names, self.times)).dropna().reset_index()


def required(forecast: Forecast) -> Array:
    """The quantiles, for a question that needs them."""
    if forecast.quantiles is None:
        raise PsqrnnError("this forecast has no quantiles; use calibrate=true or a quantile model")
    return forecast.quantiles


def interpolated(forecast: Forecast, levels: Sequence[float]) -> Array:
    """`Forecast.at`, without its checks."""
    if forecast.sample is not None:
        return np.moveaxis(np.quantile(forecast.sample.values, levels, axis=-1, method="hazen"), 0, -1)
    return interpolate(required(forecast), forecast.taus, levels).clip(min=forecast.floor)


def with_sample(forecast: Forecast, sample: Sample) -> Forecast:
    """The forecast whose quantiles are those of `sample`."""
    forecast = replace(forecast, sample=sample)
    return replace(forecast, quantiles=interpolated(forecast, forecast.taus))


def dependence_of(forecast: Forecast) -> Dependence:
    if forecast.dependence is not None:
        return forecast.dependence
    if forecast.changes is None:
        return Dependence.as_one(*forecast.point.shape)
    return Dependence.estimate(forecast.changes, len(forecast.times))


def yearly_draws(forecast: Forecast, count: int | None = None, seed: int = 0) -> Iterator[Array]:
    """Joint draws for each year in turn, (units, count)."""
    quantiles = required(forecast)
    count = count or 2 * (int(np.clip(YEARLY_DRAWS // len(quantiles), MIN_DRAWS, MAX_DRAWS)) // 2)
    levels = (np.arange(count) + 0.5) / count
    for year, scores in enumerate(dependence_of(forecast).scores(count, seed)):
        spaced = interpolate(quantiles[:, year], forecast.taus, levels).clip(min=forecast.floor)
        np.put_along_axis(scores, scores.argsort(axis=1), spaced, axis=1)
        yield scores


def _groups(forecast: Forecast, groups: Groups) -> dict[str, str]:
    """Those of the units that are forecast."""
    labels = read_groups(groups, (*forecast.units, *forecast.left_out))
    lacking = [f"{labels.pop(unit)} lacks {unit}" for unit in forecast.left_out if unit in labels]
    if not labels:
        raise PsqrnnError("groups lists only units that are left out of the forecast; list one that is not")
    if lacking:
        warnings.warn(f"units are left out of the forecast: {listing(lacking)}", PsqrnnWarning, stacklevel=3)
    return labels


def _centring(sums: Array, centred: Array, point: Array) -> Array:
    """What to add to each of `sums` so that the median of `centred` becomes `point`.

    The move fades toward the ends of the 80% band. Those stay, unless the point lies near or beyond one.
    """
    low, median, high = np.quantile(centred, [0.1, 0.5, 0.9], axis=-1, keepdims=True, method="hazen")
    move = point[..., None] - median
    inner = move.clip(MAX_SQUEEZE * (low - median), MAX_SQUEEZE * (high - median))
    reach = np.where(sums < median, median - low, high - median)
    return move - inner * np.minimum(np.abs(sums - median), reach) / reach.clip(min=1e-300)


def _chance_above(forecast: Forecast, rows: Integers, values: Array) -> Array:
    if forecast.sample is None:
        chance = chance_above(required(forecast)[rows], forecast.taus, values)
    else:  # a given value that equals the capacity does not exceed it, whatever the rounding
        chance = (forecast.sample.values[rows] > (values + 1e-9 * np.abs(values))[..., None]).mean(axis=-1)
    return np.where(np.isnan(values), np.nan, np.where(values < forecast.floor, 1, chance))
