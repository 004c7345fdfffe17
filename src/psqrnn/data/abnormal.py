"""Mark abnormal years, such as a pandemic or a known typo, and hide them from models by interpolation.

A unit is one series of the panel, a cell is one unit in one year, and a driver is an exogenous variable.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from psqrnn.data import runs
from psqrnn.data.interpolation import extrapolated
from psqrnn.data.panel import Mask, Panel
from psqrnn.utils.errors import PsqrnnError, listing, unknown
from psqrnn.utils.notes import Note


def abnormal_cells(panel: Panel, setting: Any) -> Mask:
    """Turn `dataset.abnormal` into a mask, (units, years). Years outside the panel mark nothing.

    The setting is a year, a mapping from units to years, the text "unit=year", or a list of these. A value of
    an identifier column, such as a sector, stands for all its units.
    """
    mask = np.zeros(panel.y.shape, dtype=bool)
    rows = {unit: [row] for row, unit in enumerate(panel.units)}
    for name, year in abnormal_marks(setting):
        if name is not None and name not in rows:
            rows[name] = [
                row
                for row, unit in enumerate(panel.units)
                if any(values.get(unit) == name for values in panel.keys.values())
            ]
            if not rows[name]:
                raise unknown("series in dataset.abnormal", name, panel.units)
        if panel.times[0] <= year <= panel.times[-1]:
            mask[slice(None) if name is None else rows[name], year - panel.times[0]] = True
    return mask


def abnormal_marks(setting: Any, unit: str | None = None) -> Iterator[tuple[str | None, int]]:
    """Yield each (unit, year) that the setting marks. The unit is None if the mark applies to all units."""
    if isinstance(setting, Mapping) and unit is None:
        for name, years in setting.items():
            yield from abnormal_marks(years, str(name))
    elif isinstance(setting, list | tuple | set | range | np.ndarray):
        for item in setting:
            yield from abnormal_marks(item, unit)
    elif isinstance(setting, str) and "=" in setting and unit is None:
        name, _, year = setting.rpartition("=")
        yield from abnormal_marks(year, name)
    elif str(setting).isdecimal():
        yield unit, int(setting)
    elif setting is not None:
        raise PsqrnnError(
            f"dataset.abnormal takes years, not {setting!r}; write [2020,2021], "
            "or {North:[2020]} for one series"
        )


def with_marks_of(old: Panel, new: Panel) -> Panel:
    """Copy the abnormal cells of `old` to the newer data, unless those have abnormal cells already."""
    if old.abnormal is None or (new.abnormal is not None and (new.abnormal & new.observed).any()):
        return new
    marks = {
        unit: old.times[row].tolist() for unit, row in zip(old.units, old.abnormal, strict=True) if row.any()
    }
    return replace(
        new, abnormal=abnormal_cells(new, {unit: marks[unit] for unit in marks.keys() & new.units})
    )


def fill_abnormal(history: Panel) -> Panel:
    """Replace the target and the drivers in abnormal cells, using only the other cells of `history`.

    A cell between normal years is interpolated, one after them follows their trend, and one before them is
    dropped. The weather stays as it was, and so does a unit that has no normal year. A missing year
    inside a series counts as abnormal.
    """
    marked = runs.holes(history.observed)
    if history.abnormal is not None:
        marked |= history.abnormal & history.observed
    marked &= (history.observed & ~marked).any(axis=1, keepdims=True)
    if not marked.any():
        return replace(history, abnormal=None, reported=None)
    y = np.where(marked, extrapolated(np.where(marked, np.nan, history.y)), history.y)
    economic = np.array([name not in history.weather for name in history.drivers], dtype=bool)
    hidden = marked[..., None] & economic
    x = extrapolated(np.where(hidden, np.nan, history.x))
    x = np.where(hidden & ~np.isnan(x), x, history.x)
    months = None if history.months is None else np.where(marked[..., None], np.nan, history.months)
    return replace(history, y=y, x=x, months=months, abnormal=marked, reported=history.actual)


def abnormal_notes(given: Panel, history: Panel) -> list[Note]:
    """Say which cells of `history` were filled in, and which marks of the `given` data had no effect."""
    notes = []
    if given.abnormal is not None and (unfilled := ~(given.observed & ~given.abnormal).any(axis=1)).any():
        message = (
            f"Every year of {listing(np.array(given.units)[unfilled])} is abnormal, so all are used as given"
        )
        notes.append(Note.warning("no_normal_year", message, "mark fewer years in dataset.abnormal"))
    if history.abnormal is None:
        return notes
    everywhere = (history.abnormal | ~history.observed).all(axis=0) & history.abnormal.any(axis=0)
    cells = np.argwhere(history.abnormal & ~everywhere)
    places = [*history.times[everywhere], *(f"{history.units[i]} {history.times[t]}" for i, t in cells)]
    message = (
        f"Marked as abnormal: {listing(places, 12)}. The model sees values filled in from the other years, "
        "so these set no trend and no band"
    )
    return [*notes, Note("abnormal_years", message)]
