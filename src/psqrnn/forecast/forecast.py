"""Define `Forecast`: point forecasts and quantiles by series and year, with joint draws and totals.

A unit is one series of the panel, and a cell is one unit in one year. A `Node` is a named sum of units, such
as a region. A band is a prediction interval, and "levels" are quantile levels.
"""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from psqrnn.data.hierarchy import Hierarchy, Node
from psqrnn.data.panel import Array, Integers, cell_index
from psqrnn.forecast.copula import Dependence
from psqrnn.forecast.density import Density, kernel_density
from psqrnn.forecast.quantiles import Levels, interpolate, probability_above
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, PsqrnnWarning, counted, listing
from psqrnn.utils.notes import Note, as_note

LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)  # the quantiles that tables show
YEARLY_DRAWS = 400_000  # the budget of draws x units for one year of a total
MIN_DRAWS, MAX_DRAWS = 1_000, 4_000  # the limits on the number of draws that this budget gives
MAX_SQUEEZE = 0.7  # the largest share by which recentring may narrow one side of a total's band
Groups: TypeAlias = Mapping[str, str] | pd.DataFrame | str | None


class Sample(NamedTuple):
    """Explicit joint draws, used instead of a copula after summing or conditioning. Each is (units, horizon,
    draws).
    """

    values: Array
    centred: Array  # the draws with any uncertain extra demand at its expected size, as in the points


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Forecasts for units by years.

    Attributes:
        units: The units' names.
        times: The forecast years, `(horizon,)`.
        point: The point forecasts, `(units, horizon)`.
        taus: The levels of `quantiles`; none for a point forecast.
        quantiles: Rising along the last axis, `(units, horizon, taus)`; or None.
        notes: Messages and warnings from reading the data and from the model.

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
    floor: float = -np.inf  # no quantile is extrapolated below this
    fallbacks: Mapping[str, str] = field(default_factory=dict)  # unit -> the fallback model that forecast it
    dependence: Dependence | None = None  # the copula; None to estimate it from `changes`
    sample: Sample | None = None  # joint draws that replace the copula, after summing or conditioning
    rarest: float | None = None  # the smallest tail probability that calibration's errors support
    parts: Mapping[str, Array] = field(default_factory=dict)  # additive effects on `point`, by cause
    left_out: tuple[str, ...] = ()  # the data's other units, which a table of groups or capacities may list
    keys: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # key column -> unit -> value

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(as_note, self.notes)))

    def __repr__(self) -> str:
        units = counted(len(self.units), "unit")
        return f"Forecast({units}, {self.times[0]}-{self.times[-1]}, {len(self.taus)} quantiles)"

    def _repr_html_(self) -> str:
        from psqrnn.report.notebook import forecast_html

        return forecast_html(repr(self), self.to_frame(), self.notes)

    @property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.units, self.left_out, self.keys)

    def at(self, levels: float | Levels) -> Array:
        """Quantiles at any levels, in the order given, `(units, horizon, levels)`.

        Levels beyond 5% and 95% bring a warning where the past errors are too few to support them.
        """
        wanted = [checks.levels("quantile levels", [level])[0] for level in checks.several(levels)]
        quantiles = quantiles_at(self, wanted)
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
        return kernel_density(quantiles_at(self, checks.levels("taus", 50)), kernel, bandwidth)

    def draws(self, count: int = 1_000, seed: int = 0) -> Array:
        """Joint draws over units and years, `(units, horizon, count)`: each is one possible future.

        A cell's draws are its evenly spaced quantiles, ordered by a Gaussian copula of past errors. After
        `Run.given` they are a sample of the conditioned draws, and repeat once those are used up.
        """
        count = checks.whole("the number of draws", count, 1, max(MIN_DRAWS, 10**8 // self.point.size))
        seed = checks.whole("seed", seed, 0, 2**32 - 1)
        if self.sample is None:
            return joint_draws(self, draw_orders(self, count, seed))
        order = np.random.default_rng(seed).permutation(self.sample.values.shape[-1])
        return self.sample.values[..., np.resize(order, count)]

    def totals(self, groups: Groups = None) -> "Forecast":
        """Sum all units, or the units of each group.

        The point forecast is the sum of the points. The quantiles are those of the summed draws, recentred
        on that point because the medians of skewed units do not add up. A group that lacks units which were
        left out of the forecast brings a warning.

        Args:
            groups: The name of a key column, such as "region"; or a mapping, frame or file that gives
                each unit's group. Groups may be nested, by listing a group among the units.
        """
        from psqrnn.io.side_tables import read_hierarchy

        if groups is None:
            return sum_forecast(self, [self.hierarchy.total])
        nodes = read_hierarchy(groups, self.hierarchy).by_group()
        sums = sum_forecast(self, nodes)
        _warn_of_incomplete_sums(nodes)
        return sums

    def exceedance(self, capacity: Any, groups: Groups = None) -> pd.DataFrame:
        """The probability that the outcome exceeds a capacity: columns `unit, time, capacity, probability`.

        `capacity` is one number for each unit, a mapping from names to numbers, or a table or file with
        the columns `unit`, `capacity` and optionally `time`. A name is a unit, one of the `groups`, "total",
        or a value of a key column.
        """
        from psqrnn.io.side_tables import read_capacities, read_hierarchy

        nodes, values = read_capacities(capacity, read_hierarchy(groups, self.hierarchy), self.times)
        if not isinstance(capacity, Real) and (absent := [node.name for node in nodes if not node.rows.size]):
            message = f"left out of the forecast, so without a probability: {listing(absent)}"
            warnings.warn(message, PsqrnnWarning, stacklevel=2)
        _warn_of_incomplete_sums([node for node in nodes if node.rows.size])
        return exceedance_table(self, nodes, values)


def sum_forecast(forecast: Forecast, nodes: Sequence[Node]) -> Forecast:
    """Aggregate bottom-up: the forecast of each node's sum. A node without a forecast unit is skipped."""
    if not (nodes := [node for node in nodes if node.rows.size]):
        raise PsqrnnError("groups lists only units that are left out of the forecast; list one that is not")

    def summed(values: Array) -> Array:
        return np.stack([values[node.rows].sum(axis=0) for node in nodes])

    sums = replace(
        forecast,
        units=tuple(node.name for node in nodes),
        point=summed(forecast.point),
        parts={name: summed(part) for name, part in forecast.parts.items()},
        changes=None,
        dependence=None,
        fallbacks={},
        left_out=(),
        keys={},
    )
    if forecast.quantiles is None:
        return sums
    several = np.array([node.rows.size > 1 for node in nodes])[:, None, None]
    if forecast.sample is not None:
        values = summed(forecast.sample.values)
        same = forecast.sample.centred is forecast.sample.values
        centred = values if same else summed(forecast.sample.centred)
    elif several.any():
        values = centred = np.stack([summed(year) for year in yearly_draws(forecast)], axis=1)
    else:
        dependence = copula_of(forecast).select(np.concatenate([node.rows for node in nodes]))
        return replace(sums, quantiles=summed(forecast.quantiles), dependence=dependence)

    def recentred(draws: Array) -> Array:
        return (draws + several * _centring_shift(draws, centred, sums.point)).clip(min=forecast.floor)

    shifted = recentred(values)
    sums = with_sample(sums, Sample(shifted, shifted if centred is values else recentred(centred)))
    return replace(sums, quantiles=np.where(several, required_quantiles(sums), summed(forecast.quantiles)))


def exceedance_table(forecast: Forecast, nodes: Sequence[Node], capacities: Array) -> pd.DataFrame:
    """The probability of exceeding `capacities`, (nodes, years), for the nodes that have a forecast unit."""
    probabilities, sizes = np.full(capacities.shape, np.nan), np.array([node.rows.size for node in nodes])
    rows = np.array([node.rows[0] for node in nodes if node.rows.size == 1], dtype=np.int64)
    probabilities[sizes == 1] = _probability_above(forecast, rows, capacities[sizes == 1])
    if (sizes > 1).any():
        sums = sum_forecast(forecast, [node for node in nodes if node.rows.size > 1])
        probabilities[sizes > 1] = _probability_above(sums, np.arange(len(sums.units)), capacities[sizes > 1])
    columns = {"capacity": capacities.ravel(), "probability": probabilities.ravel()}
    index = cell_index([node.name for node in nodes], forecast.times)
    return pd.DataFrame(columns, index).dropna().reset_index()


def required_quantiles(forecast: Forecast) -> Array:
    """Return the quantiles, or raise an error if this is a point forecast."""
    if forecast.quantiles is None:
        raise PsqrnnError("this forecast has no quantiles; use calibrate=true or a quantile model")
    return forecast.quantiles


def quantiles_at(forecast: Forecast, levels: Sequence[float]) -> Array:
    """Quantiles at any `levels`, with no validation and no warning about extrapolation."""
    if forecast.sample is not None:
        return sample_quantiles(forecast.sample.values, levels)
    return interpolate(required_quantiles(forecast), forecast.taus, levels).clip(min=forecast.floor)


def sample_quantiles(draws: Array, levels: Sequence[float]) -> Array:
    """Hazen's quantiles along the last axis. One sort is several times faster than `numpy.quantile`."""
    last = draws.shape[-1] - 1
    places = (np.asarray(levels) * (last + 1) - 0.5).clip(0, last)
    below = places.astype(int)
    neighbours = np.stack([below, np.minimum(below + 1, last)])
    picked = np.stack([np.sort(unit)[..., neighbours] for unit in draws])  # a unit at a time, to save memory
    low, high = picked[..., 0, :], picked[..., 1, :]
    return low + (places - below) * (high - low)


def with_sample(forecast: Forecast, sample: Sample) -> Forecast:
    """The forecast whose quantiles are those of `sample`."""
    forecast = replace(forecast, sample=sample)
    return replace(forecast, quantiles=quantiles_at(forecast, forecast.taus))


def copula_of(forecast: Forecast) -> Dependence:
    """The forecast's Gaussian copula."""
    if forecast.dependence is not None:
        return forecast.dependence
    if forecast.changes is None:
        return Dependence.comonotonic(*forecast.point.shape)
    return Dependence.estimate(forecast.changes, len(forecast.times))


def draw_orders(forecast: Forecast, count: int | None = None, seed: int = 0) -> Iterator[Integers]:
    """Sample the copula: for each year in turn, each unit's draws from lowest to highest, (units, count)."""
    count = count or 2 * (int(np.clip(YEARLY_DRAWS // len(forecast.units), MIN_DRAWS, MAX_DRAWS)) // 2)
    for scores in copula_of(forecast).scores(count, seed):
        yield scores.argsort(axis=1)


def yearly_draws(forecast: Forecast, orders: Iterable[Integers] | None = None) -> Iterator[Array]:
    """Joint draws for each year in turn, (units, count). Forecasts may share the `orders` of one copula."""
    quantiles, weights = required_quantiles(forecast), None
    for year, order in enumerate(draw_orders(forecast) if orders is None else orders):
        if weights is None:  # interpolation is linear in the quantiles, so one matrix serves every cell
            levels = (np.arange(order.shape[1]) + 0.5) / order.shape[1]
            weights = interpolate(np.eye(len(forecast.taus)), forecast.taus, levels)
        lowest, draws = quantiles[:, year, :1], np.empty(order.shape)
        spaced = (lowest + (quantiles[:, year] - lowest) @ weights).clip(min=forecast.floor)
        np.put_along_axis(draws, order, spaced, axis=1)
        yield draws


def joint_draws(forecast: Forecast, orders: Iterable[Integers] | None = None) -> Array:
    """Collect `yearly_draws` into one array, (units, horizon, count), without holding a second copy."""
    years = yearly_draws(forecast, orders)
    draws = next(years)[:, None].repeat(len(forecast.times), axis=1)
    for year, values in enumerate(years, 1):
        draws[:, year] = values
    return draws


def _warn_of_incomplete_sums(nodes: Sequence[Node]) -> None:
    if lacking := [f"{node.name} lacks {unit}" for node in nodes for unit in node.left_out]:
        warnings.warn(f"units are left out of the forecast: {listing(lacking)}", PsqrnnWarning, stacklevel=3)


def _centring_shift(sums: Array, centred: Array, point: Array) -> Array:
    """What to add to each of `sums` so that the median of `centred` becomes `point`.

    The shift fades toward the ends of the 80% band. Those stay, unless the point lies near or beyond one.
    """
    low, median, high = np.split(sample_quantiles(centred, [0.1, 0.5, 0.9]), 3, axis=-1)
    move = point[..., None] - median
    inner = move.clip(MAX_SQUEEZE * (low - median), MAX_SQUEEZE * (high - median))
    reach = np.where(sums < median, median - low, high - median)
    return move - inner * np.minimum(np.abs(sums - median), reach) / reach.clip(min=1e-300)


def _probability_above(forecast: Forecast, rows: Integers, values: Array) -> Array:
    if forecast.sample is None:
        probability = probability_above(required_quantiles(forecast)[rows], forecast.taus, values)
    else:  # a given value that equals the capacity does not exceed it, whatever the rounding
        probability = (forecast.sample.values[rows] > (values + 1e-9 * np.abs(values))[..., None]).mean(
            axis=-1
        )
    return np.where(np.isnan(values), np.nan, np.where(values < forecast.floor, 1, probability))
