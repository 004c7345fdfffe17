"""Validate a tidy data frame of numbers and turn it into a Panel.

A unit is one series, and a driver is an exogenous variable. An abnormal year is one that the user marks as an
outlier.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data import runs
from psqrnn.data.abnormal import abnormal_cells, abnormal_marks
from psqrnn.data.panel import Array, Integers, Mask, Panel
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, counted, listing, unknown
from psqrnn.utils.notes import Note


class FixableError(PsqrnnError):
    """An error that the `dataset` options in `settings` would fix. `is_guess` marks an uncertain fix."""

    def __init__(self, message: str, settings: dict[str, Any] | None = None, is_guess: bool = False) -> None:
        super().__init__(message)
        self.settings, self.is_guess = settings or {}, is_guess


def panel_from_tidy(
    frame: pd.DataFrame,
    unit: str | None,
    time: str,
    target: str,
    drivers: Sequence[str] = (),
    linear: Sequence[str] | None = None,
    gaps: str = "refuse",
    end: int | None = None,
    *,
    abnormal: Any = None,
    peak: str | None = None,
    keys: dict[str, dict[str, str]] | None = None,
) -> Panel:
    """Build a Panel from one row for each unit and year. Without `unit` the frame is one series.

    Units without any target are left out. A gap in a unit's target is an error or, with `gaps="trim"`, the
    unit keeps its latest consecutive years. Zeros before its first positive value are dropped. Gaps and zeros
    are judged only from the years up to `end`. Years that have only drivers are kept.

    A missing year that `abnormal` marks is not a gap, and `gaps="fill"` marks every missing year inside a
    series. `keys` maps each identifier column to each unit's value in it, and `abnormal` may name those
    values. `peak` is a column of annual peaks.
    """
    checks.choice("dataset.gaps", gaps, ("refuse", "trim", "fill"))
    linear = drivers if linear is None else linear
    _check_roles(frame, unit, time, target, drivers, linear)
    if unit is not None and frame[unit].isna().any():
        raise PsqrnnError(f"'{unit}' is empty in some rows; give every row its unit")
    labels = pd.Series(target, frame.index) if unit is None else frame[unit].astype(str)
    rows, found = pd.factorize(labels, sort=True)
    units, years = np.array([str(name) for name in found], dtype=object), _parse_years(frame, time)
    if (repeated := pd.MultiIndex.from_arrays([rows, years]).duplicated()).any():
        at = repeated.argmax()
        raise PsqrnnError(f"{units[rows[at]]} {years[at]} is repeated; keep one row for each unit and year")
    names = [target, *drivers] if peak is None else [target, *drivers, peak]
    values = np.column_stack([_parse_numbers(frame, name) for name in names])
    measured = np.bincount(rows[~np.isnan(values[:, 0])], minlength=len(units)) > 0
    if not measured.any():
        raise PsqrnnError(f"'{target}' has no value; check dataset.target")
    notes = []
    if not measured.all():
        notes.append(Note("no_target", f"Left out for lack of any {target}: {listing(units[~measured])}"))
    kept = measured[rows] & ~np.isnan(values).all(axis=1)
    units, rows, years = units[measured], (measured.cumsum() - 1)[rows[kept]], years[kept]
    times = _year_range(years, units[rows], len(units) * values.shape[1])
    cells = np.full((len(units), len(times), values.shape[1]), np.nan)
    cells[rows, years - times[0]] = values[kept]
    y, x = cells[..., 0].copy(), cells[..., 1 : 1 + len(drivers)].copy()
    whole = Panel(
        tuple(units), times, y, x, str(target), tuple(map(str, drivers)), tuple(map(str, linear)), cutoff=end
    )
    if peak is not None:
        whole = replace(whole, peak=cells[..., -1].copy(), peak_name=str(peak))
    marked = abnormal_cells(replace(whole, keys=keys or {}), abnormal)
    if gaps == "fill":
        marked |= runs.holes(whole.observed)
    if marked.any():
        whole = replace(whole, abnormal=marked)
    if late := sorted({year for _, year in abnormal_marks(abnormal) if year > times[-1]}):
        message = (
            f"dataset.abnormal marks nothing in {listing(late)}, since the last whole year is {times[-1]}"
        )
        fix = "check the year; to leave out the months of an unfinished year, set months=0"
        notes.append(Note.warning("abnormal_unused", message, fix))
    elif not marked.any() and any(abnormal_marks(abnormal)):
        notes.append(Note("abnormal_unused", f"dataset.abnormal names no year in {times[0]}-{times[-1]}"))
    panel = whole.unbroken(end)
    return replace(panel, notes=(*notes, *_trimming_notes(whole, panel, gaps, end)))


def _check_roles(
    frame: pd.DataFrame,
    unit: str | None,
    time: str,
    target: str,
    drivers: Sequence[str],
    linear: Sequence[str],
) -> None:
    if target in drivers:
        raise PsqrnnError(f"the target '{target}' cannot be a driver too; remove it from dataset.drivers")
    used = [*([] if unit is None else [unit]), time, target, *drivers]
    for name in used:
        if name not in frame.columns:
            raise unknown("column", name, frame.columns)
        if used.count(name) > 1 or list(frame.columns).count(name) > 1 or list(linear).count(name) > 1:
            raise PsqrnnError(f"'{name}' is named twice; give each column one name and one role")
    for name in linear:
        if name not in drivers:
            raise PsqrnnError(
                f"'{name}' is in dataset.linear but is not a driver ({listing(drivers) or 'none given'}); "
                "add it to dataset.drivers"
            )


def _parse_numbers(frame: pd.DataFrame, name: str) -> Array:
    try:
        values = frame[name].to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        raise PsqrnnError(f"'{name}' holds text; give numbers, or read the frame with read_panel") from None
    if np.isinf(values).any():
        raise PsqrnnError(f"'{name}' holds an infinite value; correct or empty it")
    return values


def _parse_years(frame: pd.DataFrame, time: str) -> Integers:
    values = _parse_numbers(frame, time)
    if (bad := ~((values == values.round()) & (np.abs(values) <= 9999))).any():
        raise PsqrnnError(f"'{time}' holds {values[bad][0]:g}, which is not a year; write it like 2018")
    return values.astype(np.int64)


def _year_range(years: Integers, labels: np.ndarray, cells_a_year: int) -> Integers:
    """Return every year from the first to the last, if a panel of that size is within the limits."""
    first, last = int(years.min()), int(years.max())
    if last - first >= limits.MAX_YEARS:
        at = np.abs(years - np.median(years)).argmax()
        raise PsqrnnError(
            f"the years {first}-{last} span more than {limits.MAX_YEARS}; correct {labels[at]} {years[at]}, "
            "or set dataset.start=..."
        )
    if (size := (last - first + 1) * cells_a_year) > limits.MAX_CELLS:
        raise PsqrnnError(
            f"the panel would have {size:,} cells, more than {limits.MAX_CELLS:,}; "
            "narrow it with dataset.where, dataset.start or dataset.drivers"
        )
    return np.arange(first, last + 1)


def _trimming_notes(whole: Panel, cut: Panel, gaps: str, end: int | None) -> list[Note]:
    """Note what was cut from each unit's target. Unless `gaps` is "trim", a gap up to `end` is an error."""
    units, times, target = np.array(whole.units, dtype=object), whole.times, whole.target
    known = times <= (times[-1] if end is None else end)
    zeros = runs.leading_zeros(whole.y, known)
    holes = runs.holes(whole.covered(known) & known)
    broken = np.flatnonzero(holes.any(axis=1))
    if len(broken) and gaps == "refuse":
        others = f" (there are gaps for {listing(units[broken[1:]], 3)} too)" if len(broken) > 1 else ""
        owner = "the series" if units[broken[0]] == target else units[broken[0]]
        kept = cut.between(times[0], times[known][-1]).observed.sum()
        lost = counted(int((whole.observed & ~zeros & known).sum() - kept), "earlier value")
        raise FixableError(
            f"a gap in the years: {owner} has no {target} in {listing(times[holes[broken[0]]])}{others}; "
            "fill it in, let dataset.gaps=fill interpolate it, or keep the years since each unit's last gap "
            f"with dataset.gaps=trim, losing {lost}",
            {"gaps": "trim"},
        )
    firsts = cut.times[cut.observed.argmax(axis=1)]
    lasts = cut.times[-1] - cut.observed[:, ::-1].argmax(axis=1)
    later = (whole.observed & (times > lasts[:, None])).any(axis=1)
    notes = []

    def add(code: str, text: str, rows: Mask, word: str, years: Integers) -> None:
        if places := listing(f"{units[row]} {word} {years[row]}" for row in np.flatnonzero(rows)):
            notes.append(Note(code, f"{text}: {places}"))

    before = "Zeros before a unit's first value are taken as years before it existed"
    add("leading_zeros", before, np.asarray(zeros.any(axis=1)), "from", firsts)
    add(
        "trimmed",
        f"Trimmed to the latest consecutive years of {target}",
        np.asarray(holes.any(axis=1)),
        "from",
        firsts,
    )
    add("outcomes_trimmed", f"After {end}, outcomes are kept only up to a gap", later, "to", lasts)
    return notes
