"""Split a panel at a forecast origin. A model sees only the `Split`, so later data cannot leak in.

A unit is one series, a driver is an exogenous variable, and the origin is the last year whose target is
known. `SCENARIOS` lists the three ways to split. A `Split` holds the data available at one origin.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from psqrnn.data.abnormal import abnormal_notes, fill_abnormal
from psqrnn.data.hierarchy import Hierarchy
from psqrnn.data.interpolation import interpolated
from psqrnn.data.panel import Array, Integers, Mask, Panel
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note, as_note

SCENARIOS = {
    1: "hold out the last years, their drivers known",
    2: "hold out the last years, their drivers unknown",
    3: "forecast past the end of the data",
}
LARGE_SHARE = 0.1  # the fraction of the total from which leaving a unit out deserves a warning
MAX_DELAY = 3  # years by which a unit's last value may precede the origin and still be forecast


class KnownAhead(NamedTuple):
    """Masks of the driver values and months known past an origin. A backtest reuses them at each origin."""

    drivers: Mask | None = None  # (the horizon or more years, drivers)
    months: Mask | None = None  # (the panel's units, 12 or 4), in the year after the origin


NOTHING_KNOWN = KnownAhead()  # nothing is known past the origin


@dataclass(frozen=True, eq=False)
class Split:
    """The history up to a forecast's origin and, in scenario 1, the future driver values.

    Every unit has at least one value, the last of them at most `MAX_DELAY` years before the origin.

    Attributes:
        history: The `Panel` up to the origin. Its abnormal cells are filled in from the other years.
        horizon: The number of years to forecast.
        future: The future driver values, `(units, horizon, drivers)`, NaN where missing; None if unknown.
    """

    history: Panel
    horizon: int
    scenario: int = 3
    future: Array | None = None
    notes: tuple[Note, ...] = ()
    so_far: Array | None = None  # (units, 12 or 4) the year-to-date target by period; NaN where unknown
    left_out: tuple[str, ...] = ()  # the data's units that are not forecast
    reference: Array | None = None  # where the user assumes other weather, `future` without that assumption
    weather_so_far: Array | None = None  # (units, 12 or 4, weather) in the periods of `so_far`
    # If true, `so_far` is used even where earlier years have no months, and its effect on the forecast is
    # constant after five years. It is false for models that were saved in checkpoint format 2.
    even_months: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(map(as_note, self.notes)))

    @property
    def units(self) -> tuple[str, ...]:
        return self.history.units

    @property
    def hierarchy(self) -> Hierarchy:
        return Hierarchy(self.units, self.left_out, self.history.keys)

    @property
    def origin(self) -> int:
        return int(self.history.times[-1])

    @property
    def start(self) -> int:
        """The first year in which any unit's target is known."""
        return int(self.history.times[self.first.min()])

    @property
    def times(self) -> Integers:
        """The years to forecast."""
        return self.origin + np.arange(1, self.horizon + 1)

    @property
    def lengths(self) -> Integers:
        """How many values each unit has."""
        return self.history.observed.sum(axis=1)

    @property
    def first(self) -> Integers:
        """The column of each unit's first value."""
        return self.history.observed.argmax(axis=1)

    @property
    def last(self) -> Integers:
        """The column of each unit's last value."""
        return self.first + self.lengths - 1

    @property
    def steps(self) -> Integers:
        """Years from each unit's last value to each forecast year, (units, horizon)."""
        return self.times - self.history.times[self.last][:, None]

    def filled_drivers(self) -> Array:
        """Past drivers, then any known future ones; a gap takes the unit's mean over its training years.

        A unit without any value takes the mean of all units, and a driver without any is zero. Where only
        some drivers are known ahead, the others go on from their last value at their mean yearly change.
        """
        past = self.history.x
        training = np.where(self.history.observed[..., None], past, np.nan)
        counts, sums = (~np.isnan(training)).sum(axis=1), np.nansum(training, axis=1)
        pooled = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        means = np.where(counts > 0, sums / np.maximum(counts, 1), pooled)
        x = past if self.future is None else np.concatenate([past, self.future], axis=1)
        if self.future is not None and self.scenario != 1:
            x = np.concatenate([past, _extrapolate_gaps(x)[:, past.shape[1] :]], axis=1)
        return np.where(np.isnan(x), means[:, None], x)

    def keep(self, mask: Mask) -> "Split":
        """A copy with only the units where `mask` is true. The others join `left_out`."""
        history = self.history.select([unit for unit, kept in zip(self.units, mask, strict=True) if kept])
        arrays = {name: getattr(self, name) for name in ("future", "so_far", "reference", "weather_so_far")}
        arrays = {name: values[mask] for name, values in arrays.items() if values is not None}
        left_out = (*self.left_out, *(unit for unit, kept in zip(self.units, mask, strict=True) if not kept))
        return replace(self, history=history, left_out=left_out, **arrays)

    def earlier(self, origin: int) -> "Split":
        """Return the split at an earlier origin, with the same horizon, scenario and kind of future data."""
        masks = [None if part is None else ~np.isnan(part) for part in (self.future, self.so_far)]
        known = KnownAhead(None if masks[0] is None else np.asarray(masks[0].any(axis=0)), masks[1])
        return split_at(self.history, origin, self.horizon, self.scenario, known)


def make_split(
    panel: Panel,
    scenario: int = 3,
    horizon: int = 5,
    end: int | None = None,
    drivers_ahead: bool = False,
    months: int | None = None,
) -> Split:
    """Apply a scenario to a panel whose last known year is `end` (by default the target's last)."""
    if isinstance(scenario, bool) or not isinstance(scenario, int | np.integer) or scenario not in SCENARIOS:
        options = "; ".join(f"{key} to {text}" for key, text in SCENARIOS.items())
        raise PsqrnnError(f"unknown scenario {scenario!r}; use {options}")
    horizon = checks.whole("horizon", horizon, 1, limits.MAX_HORIZON)
    end = (
        last_year(panel) if end is None else checks.whole("dataset.end", end, int(panel.times[0]), panel.end)
    )
    known = known_after(panel, end, horizon, drivers_ahead, months)
    return split_at(panel, end if scenario == 3 else end - horizon, horizon, int(scenario), known)


def last_year(panel: Panel) -> int:
    """The last year treated as known, unless a fit names another."""
    return panel.end if panel.cutoff is None else min(panel.cutoff, panel.end)


def known_after(
    panel: Panel, end: int | None, horizon: int, drivers_ahead: bool, months: int | None
) -> KnownAhead:
    """Find what is known past `end`: driver values, if asked for, and the next year's first `months`.

    Without `months`, the next year's months are used only if it is unfinished. A finished year is held out.
    """
    end = last_year(panel) if end is None else end
    ahead, drivers, periods = panel.between(end + 1, end + horizon), None, None
    if checks.flag("drivers_ahead", drivers_ahead):
        later = panel.between(end + 1, max(end + horizon, int(panel.times[-1])))
        drivers = np.asarray((~np.isnan(later.x)).any(axis=0))
        if not drivers.any():
            raise PsqrnnError(
                f"drivers_ahead=true, but the data hold no driver after {end}; add rows for the later years, "
                "and name their columns in dataset.drivers"
            )
    if months is not None:
        if panel.months is None:
            raise PsqrnnError("months needs monthly or quarterly data; set dataset.monthly=year_to_date")
        count = panel.months.shape[-1]
        if checks.whole("months", months, 0, 11) * count % 12:
            raise PsqrnnError(f"the data are quarterly, so months must be 0, 3, 6 or 9, not {months}")
        periods = np.tile(np.arange(count) < months * count // 12, (len(panel.units), 1))
    elif ahead.months is not None and not ahead.observed[:, 0].any():
        periods = ~np.isnan(ahead.months[:, 0])
    return KnownAhead(drivers, periods if periods is not None and periods.any() else None)


def split_at(
    panel: Panel, origin: int, horizon: int, scenario: int, known: KnownAhead = NOTHING_KNOWN
) -> Split:
    """Return the data available at `origin`, with notes on the units and drivers that are incomplete."""
    panel = panel.as_of(origin)
    seen = panel.observed & (panel.times <= origin)
    current = (seen & (panel.times >= origin - MAX_DELAY)).any(axis=1)
    if not current.any():
        raise PsqrnnError(
            f"too short a history: no {panel.target} is known in the years up to {origin}; "
            "use a shorter horizon, a later dataset.end or scenario=3"
        )
    units = np.array(panel.units, dtype=object)
    kept = panel.select(list(units[current]))
    held = kept.observed | ~np.isnan(kept.x).all(axis=-1)  # a model may use drivers from before the target
    given = kept.between(int(panel.times[held.any(axis=0)][0]), origin)
    history = fill_abnormal(given)
    ahead, notes = kept.between(origin + 1, origin + horizon), abnormal_notes(given, history)
    future = ahead.x if scenario == 1 else None
    if scenario != 1 and known.drivers is not None:
        # A value past the horizon still sets the years before it, as 2035 does for 2031.
        later = kept.between(origin + 1, origin + len(known.drivers)).x
        future, filled = interpolated_future(history, np.where(known.drivers, later, np.nan), horizon)
        notes += [_ahead_note(panel.drivers, future, origin), *filled]
    so_far = weather_so_far = None
    if ahead.months is not None and known.months is not None:
        so_far = np.where(known.months[current], ahead.months[:, 0], np.nan)
        if ahead.weather_months is not None:
            weather_so_far = np.where(np.isnan(so_far)[..., None], np.nan, ahead.weather_months[:, 0])
    if not current.all():
        notes.append(_left_out_note(panel, origin, np.asarray(~current)))
    if (better := suggested_end(panel, origin)) is not None:
        message = f"only {current.sum()} of {len(units)} units reach {origin - MAX_DELAY}"
        fix = f"to forecast the others too, set dataset.end={better}"
        notes.append(Note.warning("few_units_reach_origin", message, fix, {"end": better}))
    if future is None and origin == panel.end and not np.isnan(ahead.x).all():
        fix = "to forecast under them, set drivers_ahead=true"
        notes.append(Note("drivers_ahead_unused", f"The drivers after {origin} are not used", fix))
    if (late := ~history.observed[:, -1]).any():
        message = f"Forecast from a last value before {origin}: {listing(units[current][late])}"
        notes.append(Note("forecast_from_earlier_year", message))
    notes += _driver_notes(history, future if scenario == 1 else None)
    left_out = tuple(units[~current])
    split = Split(history, horizon, scenario, future, tuple(notes), so_far, left_out)
    return replace(split, weather_so_far=weather_so_far, even_months=True)


def _left_out_note(panel: Panel, origin: int, left_out: Mask) -> Note:
    """Name the units that have no recent value. This is a warning if one was a large part of the total."""
    years, units = f"{origin - MAX_DELAY}-{origin}", np.array(panel.units)[left_out]
    message = (
        f"Left out of the forecast and its totals, for lack of {panel.target} in {years}: {listing(units)}"
    )
    sizes = np.nan_to_num(np.abs(panel.y[:, panel.times <= origin]))
    rows, last = np.arange(len(sizes)), sizes.shape[1] - 1 - (sizes[:, ::-1] > 0).argmax(axis=1)
    shares = (sizes[rows, last] / sizes.sum(axis=0)[last].clip(min=1e-300))[left_out]
    if shares.max() < LARGE_SHARE:
        return Note("units_left_out", message)
    message += f". {units[shares.argmax()]} was {shares.max():.0%} of the total in its last year"
    return Note.warning("units_left_out", message, "add its later years, or name it in dataset.exclude")


def interpolated_future(
    history: Panel, future: Array, horizon: int | None = None
) -> tuple[Array, list[Note]]:
    """Interpolate future driver values that are given only for some years, and keep `horizon` years of them.

    `future` is (units, years, drivers). The weather does not carry over between years, so it stays as it is.
    """
    filled = interpolated(np.concatenate([history.x, future], axis=1))[:, len(history.times) :]
    filled = np.where(np.isin(history.drivers, history.weather), future, filled)[:, :horizon]
    added = np.isnan(future[:, :horizon]) & ~np.isnan(filled)
    if not added.any():
        return filled, []
    names = listing(np.array(history.drivers)[added.any(axis=(0, 1))])
    years = listing(history.times[-1] + 1 + np.flatnonzero(added.any(axis=(0, 2))))
    message = f"Future values of {names} are interpolated between the given years, for {years}"
    return filled, [Note("drivers_interpolated", message)]


def suggested_end(panel: Panel, origin: int) -> int | None:
    """If most units stop too early to be forecast from `origin`, the last year that most of them reach."""
    lasts = np.sort(np.where(panel.observed, panel.times, panel.times[0]).max(axis=1))
    median = int(lasts[len(lasts) // 2])
    return median if median < origin - MAX_DELAY else None


def _extrapolate_gaps(x: Array) -> Array:
    """Fill each gap in `x`, (units, years, drivers), by extrapolating the mean yearly change before it."""
    years, known = np.arange(x.shape[1])[:, None], ~np.isnan(x)
    last, first = np.maximum.accumulate(np.where(known, years, 0), axis=1), known.argmax(axis=1)[:, None]
    latest = np.take_along_axis(x, last, axis=1)
    slope = (latest - np.take_along_axis(x, first, axis=1)) / (last - first).clip(min=1)
    line = latest + slope * (years - last)
    return np.where(np.cumsum(x < 0, axis=1) > 0, line, line.clip(min=0))


def _ahead_note(drivers: tuple[str, ...], future: Array, origin: int) -> Note:
    known, spans = ~np.isnan(future), []
    for column in np.flatnonzero(known.any(axis=(0, 1))):
        units = known[..., column].any(axis=1).sum()
        some = f" for {units} of {len(future)} units" if units < len(future) else ""
        spans.append(
            f"{drivers[column]} to {origin + 1 + np.flatnonzero(known[..., column].any(axis=0))[-1]}{some}"
        )
    message = f"Known ahead: {listing(spans, 12) or 'no driver'}. Other values follow their baseline path"
    return Note("drivers_known_ahead", message)


def _driver_notes(history: Panel, future: Array | None) -> list[Note]:
    notes = []
    for column, name in enumerate(history.drivers):
        past = history.x[..., column][history.observed]
        ahead = 0 if future is None else int(np.isnan(future[..., column]).sum())
        if (empty := np.isnan(past).all()) or np.nanmin(past) == np.nanmax(past):
            state = "empty" if empty else "constant"
            message = f"Driver {name} is {state} in the training years and tells the model nothing"
            notes.append(Note(f"driver_{state}", message, "remove it from dataset.drivers"))
        elif (missing := int(np.isnan(past).sum())) or ahead:
            later = f" and {ahead} in the forecast years" if ahead else ""
            message = f"Driver {name}: {missing} missing in the training years{later}, imputed where used"
            notes.append(Note("driver_imputed", message))
    return notes
