"""Choose the origins, series and years on which all models of a rolling-origin evaluation are scored.

A `Split` is the data available at one forecast origin, a unit is one series, and a cell is one unit and year.
"""

import hashlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import pandas as pd

from psqrnn.data.changes import mean_across_units
from psqrnn.data.panel import Panel, cell_index
from psqrnn.data.split import MAX_DELAY, Split, known_after, make_split, split_at
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.fallback import without_omitted
from psqrnn.models.meta.wrapper import unwrapped
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

ORIGINS = 6  # the default number of origins


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """The settings that decide what is forecast. `psqrnn.backtest` and `psqrnn.study` describe them."""

    origins: int | Sequence[int] | None = None
    scenario: int = 3
    horizon: int = 5
    end: int | None = None
    drivers_ahead: bool = False
    months: int | None = None
    window: int | None = None
    complete: int | None = None
    max_units: int | None = None

    def today(self, panel: Panel) -> Split:
        """Return the split at the current forecast origin, which `psqrnn.fit` would use."""
        return make_split(panel, self.scenario, self.horizon, self.end, self.drivers_ahead, self.months)

    def splits(self, panel: Panel, models: Collection[Forecaster], notes: list[Note]) -> list[Split]:
        """Return the split at each origin, with the series that all the models can forecast."""
        latest = min(self.today(panel).origin, panel.end - self.horizon)
        known = known_after(panel, self.end, self.horizon, self.drivers_ahead, self.months)
        splits = [
            split_at(panel, origin, self.horizon, self.scenario, known)
            for origin in _origin_years(ORIGINS if self.origins is None else self.origins, panel, latest)
        ]
        return [
            _common_split(self._apply_window(self._select_series(split, panel)), models, notes)
            for split in splits
        ]

    def _select_series(self, split: Split, panel: Panel) -> Split:
        """Keep the series with `complete` years of history and all outcomes, at most `max_units` of them."""
        if self.complete is not None:
            first = split.origin + 1 - checks.whole("complete", self.complete, 1, limits.MAX_YEARS)
            values = panel.values(split.units, np.arange(first, split.times[-1] + 1))
            if not (complete := ~np.isnan(values).any(axis=1)).any():
                raise PsqrnnError(
                    f"no series has every year of {first}-{split.times[-1]}; lower complete, or leave out "
                    f"the origin {split.origin}"
                )
            split = split.keep(np.asarray(complete))
        if self.max_units is not None:
            # Unlike a random draw, the digests keep the same series at every origin and on every machine.
            digests = [hashlib.md5(unit.encode(), usedforsecurity=False).hexdigest() for unit in split.units]
            split = split.keep(np.isin(digests, sorted(digests)[: checks.whole("max_units", self.max_units)]))
        return split

    def _apply_window(self, split: Split) -> Split:
        """Keep only the last `window` years of history."""
        if self.window is None:
            return split
        first = max(split.start, split.origin + 1 - checks.whole("window", self.window, MAX_DELAY + 1))
        trimmed = tuple(cell for cell in split.history.trimmed if cell[1] >= first)
        return replace(split, history=replace(split.history.between(first, split.origin), trimmed=trimmed))


def outcomes(panel: Panel, split: Split) -> pd.DataFrame:
    """Tabulate a split's cells in the order of `Forecast.to_frame`, with their outcomes and MASE scale."""
    past = panel.as_of(split.origin).select(split.units)
    scale = mean_across_units(np.abs(np.diff(past.y[:, past.times <= split.origin], axis=1)).T)[0]
    cells = cell_index(split.units, split.times).to_frame(index=False)
    return cells.assign(
        origin=split.origin,
        horizon=cells["time"] - split.origin,
        actual=panel.values(split.units, split.times).ravel(),
        scale=scale.repeat(split.horizon),
    )


def with_outcomes(forecasts: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """Join `Forecast.to_frame` to the table of `outcomes`, and keep the cells whose outcome is known."""
    if any(forecasts[key].tolist() != cells[key].tolist() for key in ("unit", "time")):
        raise PsqrnnError("a model forecast other series or years than the rest, so they cannot be compared")
    return pd.concat([cells, forecasts.drop(columns=["unit", "time"])], axis=1).dropna(subset="actual")


def _origin_years(origins: int | Sequence[int], panel: Panel, latest: int) -> list[int]:
    first = int(panel.times[0])
    if isinstance(origins, Integral):
        count = checks.whole("origins, as a count (write years as a list),", origins, 1, limits.MAX_YEARS)
        if latest - count < first:
            raise PsqrnnError(
                f"too short a history for {count} origins up to {latest}; lower origins or horizon"
            )
        return list(range(latest - count + 1, latest + 1))
    years = sorted(
        {checks.whole("each of origins", year, first, panel.end - 1) for year in checks.several(origins)}
    )
    checks.whole("the number of origins", len(years), 1, limits.MAX_YEARS)
    return years


def _common_split(split: Split, models: Collection[Forecaster], notes: list[Note]) -> Split:
    """Keep only the units that are long enough for every model, and that none of them omits.

    A model for which no unit is long enough is ignored here, and raises its own error when it is fitted.
    """
    needs = [need for model in models if (need := model.min_history(split)) <= split.lengths.max()]
    if not (long_enough := split.lengths >= max(needs, default=0)).all():
        short = listing(np.array(split.units)[~long_enough])
        notes.append(
            Note("too_short_at_origin", f"Too short at origin {split.origin}, so left out there: {short}")
        )
        split = split.keep(long_enough)
    for model in models:
        kept = without_omitted(model, split)
        if omitted := sorted(set(split.units) - set(kept.units)):
            name = unwrapped(model).name
            message = f"Unsuited to {name} at origin {split.origin}, so left out there: {listing(omitted)}"
            notes.append(Note("unsuited_at_origin", message))
        split = kept
    return split
