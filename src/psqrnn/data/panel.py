"""The `Panel` class: annual data for one or more series, in the form that every model takes."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from psqrnn.data import runs
from psqrnn.utils.errors import counted
from psqrnn.utils.notes import Note, as_note

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

# The fields of a Panel whose first two axes are its units and its years.
_CELL_FIELDS = (
    "y",
    "x",
    "months",
    "abnormal",
    "reported",
    "peak",
    "peak_months",
    "summed_months",
    "weather_months",
)


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Annual data for several series: one target and any drivers. Make one with `read_panel`.

    A unit is one series, such as a region. A driver is an exogenous variable. A cell is one unit in one year.

    Units are sorted, so the order of a file's rows never matters. Each unit's target covers
    consecutive years, with NaN before and after it, and perhaps in abnormal years. A driver may be NaN
    anywhere.

    Attributes:
        units: The units' names.
        times: The years, `(years,)`.
        y: The target, `(units, years)`.
        x: The drivers, `(units, years, drivers)`.
        target: The target's name.
        drivers: The drivers' names.
        linear: The drivers that also enter a model's linear part.
        notes: Messages and warnings from reading the data.
        label: The target in words, such as "Electricity consumption".
        measure: The target's unit of measure, such as "GWh".
        abnormal: The cells that the user marked as outliers, `(units, years)`; None if there are none. They
            are left out when trends and prediction intervals are estimated.
        peak: Each year's peak demand, `(units, years)`, NaN where unknown; None if the data have none.

    Example:
        >>> import psqrnn
        >>> panel = psqrnn.load_dataset("china_provinces", drivers=["GDP", "AAT"])
        >>> panel.y.shape, panel.x.shape
        ((30, 24), (30, 24, 2))
        >>> panel.label, panel.measure
        ('Electricity consumption', '10^8 kWh')
    """

    units: tuple[str, ...]
    times: Integers
    y: Array
    x: Array
    target: str = "y"
    drivers: tuple[str, ...] = ()
    linear: tuple[str, ...] = ()
    notes: tuple[Note, ...] = ()
    label: str = ""
    measure: str = ""
    keys: dict[str, dict[str, str]] = field(default_factory=dict)  # identifier column -> unit -> its value
    weather: tuple[str, ...] = ()  # the weather drivers, whose effect lasts only for their year
    # The reference period of normal weather: a count of the latest years, a first and last year, or "trend".
    normal: tuple[Any, ...] = ()
    months: Array | None = None  # (units, years, 12 or 4) the target by month or quarter; NaN where unknown
    cutoff: int | None = None  # the `end` it was read with: later years only score a forecast
    # The (unit, year, target) of each value that was dropped as a leading zero or because of a gap.
    trimmed: tuple[tuple[str, int, float], ...] = ()
    monthly: tuple[str, ...] = ()  # the rules that turned months into years, as in `dataset.monthly`
    abnormal: Mask | None = None
    reported: Array | None = None  # the target before abnormal cells were imputed; None if none were
    peak: Array | None = None
    peak_name: str = ""  # the column that `peak` was read from
    peak_measure: str = ""  # the peaks' unit of measure, such as "MW"
    peak_months: Array | None = None  # (units, years, 12 or 4) the peak by month or quarter
    system_peak: Array | None = None  # (years,) the coincident peak of all units, from a row of totals
    summed_months: Array | None = None  # like `months`, but only for reporting: a forecast never uses it
    weather_months: Array | None = None  # (units, years, 12 or 4, `weather`) the weather by month or quarter

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(as_note, self.notes)))

    def __repr__(self) -> str:
        return (
            f"Panel({self.target}: {counted(len(self.units), 'unit')}, {self.times[0]}-{self.times[-1]}, "
            f"drivers {list(self.drivers)})"
        )

    @property
    def observed(self) -> Mask:
        """Where the target is known, (units, years)."""
        return ~np.isnan(self.y)

    @property
    def actual(self) -> Array:
        """The target as the user gave it. It differs from `y` where abnormal cells were imputed."""
        return self.y if self.reported is None else self.reported

    @property
    def end(self) -> int:
        """The last year in which any unit's target is known."""
        return int(self.times[self.observed.any(axis=0)][-1])

    def between(self, first: int, last: int) -> "Panel":
        """A copy of the years from `first` to `last`; those beyond the data are NaN."""
        times = np.arange(first, last + 1)
        inside = (times >= self.times[0]) & (times <= self.times[-1])

        def cut(values: np.ndarray) -> np.ndarray:
            blank = False if values.dtype == bool else np.nan
            part = np.full((len(values), len(times), *values.shape[2:]), blank)
            part[:, inside] = values[:, times[inside] - self.times[0]]
            return part

        system_peak = None if self.system_peak is None else cut(self.system_peak[None])[0]
        return replace(self, times=times, system_peak=system_peak, **self._map_arrays(cut))

    def _map_arrays(self, change: Callable[[np.ndarray], np.ndarray]) -> dict[str, Any]:
        """Apply `change` to each field that is an array of units by years."""
        arrays = {name: getattr(self, name) for name in _CELL_FIELDS}
        return {name: change(values) for name, values in arrays.items() if values is not None}

    def as_of(self, origin: int) -> "Panel":
        """The panel as it would have been read with `end=origin`.

        Trimming depends on later gaps, and on whether a unit's first zeros are followed by positive values.
        A forecast from `origin` must not know either, so the `trimmed` values are restored and trimmed again.
        """
        rows = {unit: row for row, unit in enumerate(self.units)}
        cells = [(rows[unit], year, value) for unit, year, value in self.trimmed if unit in rows]
        if not cells:
            return self
        years = [year for _, year, _ in cells]
        whole = self.between(min(int(self.times[0]), *years), max(int(self.times[-1]), *years))
        for row, year, value in cells:
            whole.y[row, year - whole.times[0]] = value
        return whole.unbroken(origin)

    def covered(self, known: Mask) -> Mask:
        """Mark the years that count as part of an unbroken series, (units, years).

        These are the values other than leading zeros, and the abnormal years between them. Leading zeros are
        detected from the `known` years alone, to avoid look-ahead.
        """
        valued = self.observed & ~runs.leading_zeros(self.y, known)
        if self.abnormal is None:
            return valued
        # Years after the `known` ones must not show that a series goes on after a gap.
        return valued | (self.abnormal & np.where(known, runs.holes(valued & known), runs.holes(valued)))

    def unbroken(self, end: int | None) -> "Panel":
        """Keep each unit's latest consecutive years up to `end`, and move its other values to `trimmed`."""
        known = self.times <= (self.times[-1] if end is None else end)
        kept = self.observed & runs.latest_run(self.covered(known), known)
        trimmed = tuple(
            (self.units[row], int(self.times[column]), float(self.y[row, column]))
            for row, column in np.argwhere(self.observed & ~kept)
        )
        first = self.times[(kept | ~np.isnan(self.x).all(axis=-1)).any(axis=0)][0]
        cut = replace(self, y=np.where(kept, self.y, np.nan), trimmed=trimmed)
        return cut.between(int(first), int(self.times[-1]))

    def select(self, units: Sequence[str]) -> "Panel":
        """The named units, in the order given."""
        rows = pd.Index(self.units).get_indexer(pd.Index(list(units)))
        if (rows < 0).any():
            raise KeyError(units[int(rows.argmin())])
        return replace(self, units=tuple(units), **self._map_arrays(lambda values: values[rows]))

    def values(self, units: Sequence[str], times: Integers) -> Array:
        """The target of `units` in the consecutive `times`, NaN where unknown or only filled in."""
        part = self.between(int(times[0]), int(times[-1])).select(units)
        if part.reported is None or part.abnormal is None:
            return part.y
        return np.where(part.abnormal, np.nan, part.y)

    def to_frame(self) -> pd.DataFrame:
        """Long form, indexed by unit and time: the target, then the drivers.

        A year in which a unit has no value at all gets no row.

        Example:
            >>> import psqrnn
            >>> frame = psqrnn.load_dataset("china_provinces", drivers=["GDP"]).to_frame()
            >>> frame.loc["Beijing", 2000].to_dict()
            {'EC': 384.0, 'GDP': 3328.0}
        """
        cells = np.concatenate([self.y[..., None], self.x], axis=-1).reshape(self.y.size, -1)
        frame = pd.DataFrame(cells, cell_index(self.units, self.times), [self.target, *self.drivers])
        return frame.dropna(how="all")

    def digest(self) -> str:
        """A SHA-256 of the labels and values."""
        labels = [self.units, self.times.tolist(), self.target, self.drivers, self.linear]
        labels += [self.weather, self.normal] if self.weather else []
        digest = hashlib.sha256(json.dumps(labels).encode())
        for values in (self.y, self.x, self.months, self.abnormal, self.peak, self.weather_months):
            if values is not None:
                digest.update(np.where(np.isnan(values), np.inf, values).astype("<f8").tobytes())
        return digest.hexdigest()


def cell_index(units: Sequence[str], times: Integers) -> pd.MultiIndex:
    """Return the (unit, time) index of a flattened (units, years) array."""
    return pd.MultiIndex.from_product([list(units), times], names=["unit", "time"])
