"""What a scenario lets a model see. Nothing else reaches a model, so a leak has nowhere to come from."""

from dataclasses import dataclass, replace

import numpy as np

from psqrnn import checks, limits
from psqrnn.data.panel import Array, Integers, Mask, Panel
from psqrnn.errors import PsqrnnError, listing

SCENARIOS = {
    1: "hold out the last years, their drivers known",
    2: "hold out the last years, their drivers unknown",
    3: "forecast past the end of the data",
}
MAX_DELAY = 3  # years by which a unit's last value may precede the origin and still be forecast


@dataclass(frozen=True, eq=False)
class Split:
    """The history up to a forecast's origin and, in scenario 1, the drivers of the years ahead.

    Every unit has at least one value, the last of them at most `MAX_DELAY` years before the origin.
    """

    history: Panel
    horizon: int
    scenario: int = 3
    future: Array | None = None  # (units, horizon, drivers), NaN where missing; None if unknown
    notes: tuple[str, ...] = ()

    @property
    def units(self) -> tuple[str, ...]:
        return self.history.units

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

        A unit without any value takes the mean of all units, and a driver without any is zero.
        """
        past = self.history.x
        training = np.where(self.history.observed[..., None], past, np.nan)
        counts, sums = (~np.isnan(training)).sum(axis=1), np.nansum(training, axis=1)
        pooled = sums.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)
        means = np.where(counts > 0, sums / np.maximum(counts, 1), pooled)
        x = past if self.future is None else np.concatenate([past, self.future], axis=1)
        return np.where(np.isnan(x), means[:, None], x)

    def keep(self, mask: Mask) -> "Split":
        """Only the units where `mask` holds."""
        history = self.history.select([unit for unit, kept in zip(self.units, mask, strict=True) if kept])
        return replace(self, history=history, future=None if self.future is None else self.future[mask])

    def earlier(self, origin: int) -> "Split":
        """The same task from an earlier origin. Its outcomes, as far as known, are in this history."""
        return split_at(self.history, origin, self.horizon, self.scenario)


def make_split(panel: Panel, scenario: int = 3, horizon: int = 5, end: int | None = None) -> Split:
    """Apply a scenario to a panel whose last known year is `end` (by default the target's last)."""
    if isinstance(scenario, bool) or not isinstance(scenario, int | np.integer) or scenario not in SCENARIOS:
        options = "; ".join(f"{key} to {text}" for key, text in SCENARIOS.items())
        raise PsqrnnError(f"unknown scenario {scenario!r}; use {options}")
    horizon = checks.whole("horizon", horizon, 1, limits.MAX_HORIZON)
    end = panel.end if end is None else checks.whole("dataset.end", end, int(panel.times[0]), panel.end)
    return split_at(panel, end if scenario == 3 else end - horizon, horizon, int(scenario))


def split_at(panel: Panel, origin: int, horizon: int, scenario: int) -> Split:
    """The split whose last known year is `origin`."""
    seen = panel.observed & (panel.times <= origin)
    current = (seen & (panel.times >= origin - MAX_DELAY)).any(axis=1)
    if not current.any():
        raise PsqrnnError(
            f"too short a history: no {panel.target} is known in the years up to {origin}; "
            "use a shorter horizon, a later dataset.end or scenario=3"
        )
    units = np.array(panel.units, dtype=object)
    kept = panel.select(list(units[current]))
    known = kept.observed | ~np.isnan(kept.x).all(axis=-1)  # a model may use drivers from before the target
    history = kept.between(int(panel.times[known.any(axis=0)][0]), origin)
    future = kept.between(origin + 1, origin + horizon).x if scenario == 1 else None
    notes = []
    if not current.all():
        notes.append(
            f"Left out, totals included, for lack of {panel.target} in {origin - MAX_DELAY}-{origin}: "
            f"{listing(units[~current])}."
        )
    if (better := better_end(panel, origin)) is not None:
        notes.append(
            f"Warning: only {current.sum()} of {len(units)} units reach {origin - MAX_DELAY}; "
            f"to forecast the others too, set dataset.end={better}."
        )
    if scenario == 3 and origin == panel.end < panel.times[-1]:
        notes.append(
            f"The drivers after {origin} are not used; to forecast under them, give them as what_if."
        )
    if (late := ~history.observed[:, -1]).any():
        notes.append(f"Forecast from a last value before {origin}: {listing(units[current][late])}.")
    return Split(history, horizon, scenario, future, (*notes, *_driver_notes(history, future)))


def better_end(panel: Panel, origin: int) -> int | None:
    """If most units stop too early to be forecast from `origin`, the last year that most of them reach."""
    lasts = np.sort(np.where(panel.observed, panel.times, panel.times[0]).max(axis=1))
    usual = int(lasts[len(lasts) // 2])
    return usual if usual < origin - MAX_DELAY else None


def _driver_notes(history: Panel, future: Array | None) -> list[str]:
    notes = []
    for column, name in enumerate(history.drivers):
        past = history.x[..., column][history.observed]
        ahead = 0 if future is None else int(np.isnan(future[..., column]).sum())
        if np.isnan(past).all():
            notes.append(f"Driver {name} is empty in the training years and tells the model nothing.")
        elif np.nanmin(past) == np.nanmax(past):
            notes.append(f"Driver {name} is constant in the training years and tells the model nothing.")
        elif (missing := int(np.isnan(past).sum())) or ahead:
            later = f" and {ahead} in the forecast years" if ahead else ""
            notes.append(
                f"Driver {name}: {missing} missing in the training years{later}, imputed where used."
            )
    return notes
