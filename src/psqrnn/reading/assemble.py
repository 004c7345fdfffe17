"""Choose the target and the drivers among the tables' variables, and join them into a Panel."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import TypeAlias

import numpy as np
import pandas as pd

from psqrnn.data.panel import Panel
from psqrnn.data.tidy import panel_from_tidy
from psqrnn.errors import PsqrnnError, listing, unknown
from psqrnn.reading import names, suspects
from psqrnn.reading.layout import Layout, filter_rows, find_layouts
from psqrnn.reading.measures import split_measure
from psqrnn.reading.months import with_months
from psqrnn.reading.series import NO_UNIT, locate, read_series, unit_names
from psqrnn.reading.settings import Settings
from psqrnn.reading.sources import open_tables
from psqrnn.reading.table import check_size
from psqrnn.reading.text import fold, matches, setting, shown

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame
Name = str | int
Names = Name | Sequence[Name]
_UNIT, _YEAR = " unit", " year"  # no variable's name starts with a space


def read_panel(
    source: Source | Sequence[Source],
    *,
    end: int | None = None,
    unit: Name | None = None,
    time: Name | None = None,
    target: Name | None = None,
    drivers: Names | None = None,
    linear: Names | None = None,
    sheet: Names | None = None,
    where: str | Sequence[str] | None = None,
    exclude: Names | None = None,
    start: int | None = None,
    gaps: str = "refuse",
    layout: str = "auto",
    monthly: str = "refuse",
    missing: Names | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    weather: Names | None = None,
    normal: int | Sequence[int] | None = None,
    label: str | None = None,
    measure: str | None = None,
) -> Panel:
    """Read a CSV, TSV, xlsx, xls or Parquet file, several joined on unit and year, or a data frame.

    What is obvious is found, and recorded in `Panel.notes`. What is ambiguous raises `PsqrnnError`.

    Args:
        unit: The column of units. A table without one is a single series.
        time: The column of years.
        target: The column or indicator to forecast.
        drivers: Columns or indicators that explain it. By default none, or those of the other files.
        linear: The drivers that also enter a model's linear part. By default all.
        sheet: A workbook's sheet, or several to join.
        where: Keep the rows that meet each "column=value".
        exclude: Units to leave out; "aggregates" stands for totals and groups of countries.
        start: The first year to read.
        gaps: "refuse" a hole in a unit's target, or "trim" the unit to its latest unbroken run.
        layout: "auto", "long", "years_across" or "units_across".
        monthly: "refuse" monthly and quarterly data, or "sum" its whole years.
        missing: More cell values that mean missing, such as 0 or -999.
        decimal: "point" or "comma", where the numbers do not show which.
        encoding: A text file's encoding, where it is not found.
    """
    settings = Settings(
        end, unit, time, target, drivers, linear, sheet, where, exclude, start, gaps,
        layout, monthly, missing, decimal, encoding, weather, normal, label, measure,
    )  # fmt: skip
    return assemble(find_layouts(filter_rows(open_tables(source, settings), settings), settings), settings)


def assemble(layouts: list[Layout], settings: Settings) -> Panel:
    files = listing(dict.fromkeys(layout.table.name for layout in layouts), 3)
    layouts = _name_values(layouts, settings)
    target = _target(layouts, settings, files)
    if settings.drivers is None:
        offered = (name for layout in layouts if target not in layout.blocks for name in layout.offered)
        drivers = list(dict.fromkeys(offered))
    else:
        drivers = [_variable(name, "dataset.drivers", layouts, files) for name in settings.drivers]
    weather = [_variable(name, "dataset.weather", layouts, files) for name in settings.weather]
    drivers += [name for name in weather if name not in drivers]
    linear = settings.linear and [next(iter(matches(name, drivers)), name) for name in settings.linear]
    notes = [note for layout in layouts for note in _layout_notes(layout, settings, len(layouts) > 1)]
    if settings.target is None:
        notes.append(f"The target is {shown(target)}.")
    excluded = _excluded(layouts, settings.exclude, files)
    if excluded:
        notes.append(f"Left out on request: {listing(excluded)}.")
    columns = {name: _joined(name, layouts, excluded, settings, notes) for name in [target, *drivers]}
    frame = _frame({name: values[0] for name, values in columns.items()}, target, files, notes)
    try:
        panel = panel_from_tidy(frame, _UNIT, _YEAR, target, drivers, linear, settings.gaps, settings.end)
        if settings.monthly == "year_to_date":
            summed = [name for name in drivers if columns[name].shape[1] > 1]
            panel = with_months(
                panel, columns[target].drop(columns=0).rename(index={NO_UNIT: target}), summed
            )
        panel = _described(panel, weather, settings)
    except PsqrnnError as error:
        raise PsqrnnError(f"{files}: {error}") from None
    return replace(panel, notes=(*notes, *panel.notes, *suspects.warnings(panel, settings.exclude)))


def _described(panel: Panel, weather: list[str], settings: Settings) -> Panel:
    """With the weather's columns and window, and the target's label and unit of measure."""
    for name in weather if len(settings.normal) == 2 else ():
        if np.isnan(panel.between(*settings.normal).x[..., panel.drivers.index(name)]).all():
            raise PsqrnnError(f"{shown(name)} has no value in the years of dataset.normal; choose others")
    label, measure = split_measure(panel.target)
    label = label if settings.label is None else settings.label
    measure = measure if settings.measure is None else settings.measure
    return replace(panel, weather=tuple(weather), normal=tuple(settings.normal), label=label, measure=measure)


def _name_values(layouts: list[Layout], settings: Settings) -> list[Layout]:
    """Name a column "value" that several files have after its file, and a nameless target as asked."""

    def renamed(layout: Layout, name: str) -> Layout:
        return replace(layout, blocks={name: layout.blocks[layout.offered[0]]}, offered=[name])

    counts = Counter(fold(name) for layout in layouts for name in layout.offered)
    generic = {name for name in names.VALUE if counts[name] > 1} - set(map(fold, settings.wanted))
    layouts = [
        renamed(layout, layout.table.label)
        if len(layout.offered) == 1 and fold(layout.offered[0]) in generic
        else layout
        for layout in layouts
    ]
    if settings.target and len(layouts) == 1 and not layouts[0].named:
        return [
            renamed(layouts[0], next(iter(matches(settings.target, layouts[0].offered)), settings.target))
        ]
    # Files may spell one variable in different case.
    spelled: dict[str, str] = {}
    for at, layout in enumerate(layouts):
        own = {name: spelled.get(fold(name), name) for name in layout.blocks}
        blocks = {own[name]: block for name, block in layout.blocks.items()}
        layouts[at] = replace(layout, blocks=blocks, offered=[own[name] for name in layout.offered])
        spelled |= {fold(name): name for name in blocks}
    return layouts


def _variable(name: str, key: str, layouts: list[Layout], files: str) -> str:
    known = dict.fromkeys(variable for layout in layouts for variable in layout.blocks)
    if len(found := matches(name, known)) == 1:
        return found[0]
    offered = dict.fromkeys(variable for layout in layouts for variable in layout.offered)
    raise PsqrnnError(f"{files}: {key}: {unknown('column', name, found or offered or known)}")


def _target(layouts: list[Layout], settings: Settings, files: str) -> str:
    if settings.target is not None:
        return _variable(settings.target, "dataset.target", layouts, files)
    first = layouts[0]
    options = [name for name in first.offered if not any(matches(d, [name]) for d in settings.wanted)]
    obvious = [options[at] for at in names.ranked(options, ("y", *names.VALUE))] or options
    if len(obvious) == 1:
        return obvious[0]
    if not options:
        raise first.table.refusal(
            f"no column of numbers found among {listing(first.table.header, 12)}; "
            "name the one to forecast with dataset.target=..."
        )
    if first.kind == "long":  # repeated rows would stand in the way of every choice, so they come first
        locate(first, first.blocks[options[0]], _excluded(layouts, settings.exclude, files), settings)
    across = first.kind == "long" and first.unit is None
    raise first.table.refusal(
        f"several variables could be the target: {listing(options, 15)}; choose one, as in "
        f"{setting('target', options[0])}" + ", or set dataset.layout=units_across if each is a unit" * across
    )


def _layout_notes(layout: Layout, settings: Settings, several: bool) -> list[str]:
    notes = list(layout.table.notes)
    if settings.time is None or (settings.unit is None and layout.unit is not None):
        notes.append(f"Found {layout.describe()}.")
    if not several:
        return notes
    file = PurePath(layout.table.name).name  # notes go into the report, which has no use for folders
    return [f"{note[:-1]} ({file})." for note in notes]


def _excluded(layouts: list[Layout], exclude: list[str], files: str) -> list[str]:
    if not exclude:
        return []
    units = dict.fromkeys(unit for layout in layouts for unit in unit_names(layout))
    excluded = []
    for name in exclude:
        if found := matches(name, units):
            excluded += found
        elif fold(name) == "aggregates":
            excluded += filter(names.is_aggregate, units)
        elif not any(name in layout.table.headings.values() for layout in layouts):
            raise PsqrnnError(f"{files}: dataset.exclude: {unknown('unit', name, units)}")
    return list(dict.fromkeys(excluded))


def _joined(
    name: str, layouts: list[Layout], excluded: list[str], settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """A variable from every table that has it; each may bring other units or years."""
    holders = [layout for layout in layouts if name in layout.blocks]
    parts = []
    for layout in holders:
        if layout.kind == "long":
            layout.table.find(name)  # refuses two columns of this name
        values, remarks = read_series(layout, layout.blocks[name], excluded, settings)
        notes.extend(f"{name}: {remark}." for remark in remarks)
        parts.append(values if len(holders) == 1 else values.dropna(how="all"))
    if len(parts) == 1:
        return parts[0]
    joined = pd.concat([part for part in parts if len(part)] or parts[:1])
    if joined.index.has_duplicates:
        unit, year = key = joined.index[joined.index.duplicated()][0]
        files = [layout.table.name for layout, part in zip(holders, parts, strict=True) if key in part.index]
        raise PsqrnnError(
            f"{listing(files)}: each gives {shown(name)} for {f'{unit} {year}'.strip()}; "
            "keep it in one file, or rename it if the indicators differ"
        )
    return joined


def _frame(columns: dict[str, pd.Series], target: str, files: str, notes: list[str]) -> pd.DataFrame:
    """The variables side by side, for the target's units. A driver that is one series serves every unit."""
    if columns[target].isna().all():
        raise PsqrnnError(
            f"{files}: {shown(target)} has no value in the rows read; check dataset.target, "
            "dataset.where, dataset.exclude and dataset.start"
        )
    units = columns[target].index.unique("unit")
    measured = columns[target].dropna().index.unique("unit")
    for name, values in columns.items():
        own = values.index.unique("unit")
        if own.equals(units) or own.empty:
            continue
        if list(own) == [NO_UNIT]:
            check_size(files, len(units) * len(values), len(columns))
            columns[name] = pd.concat(dict.fromkeys(units, values.droplevel("unit")), names=["unit"])
            notes.append(f"{name} has no units, so every unit shares it.")
        elif not own.isin(units).any():
            raise PsqrnnError(
                f"{files}: {shown(name)} is given for {listing(own, 3)} but {shown(target)} for "
                f"{listing(units, 3) or 'no unit'}; spell the units alike, or check dataset.unit"
            )
        else:
            columns[name] = values[values.index.get_level_values("unit").isin(units)]
            if len(lacking := measured.difference(own)):
                spare = f", but has {listing(extra)}" if len(extra := own.difference(units)) else ""
                notes.append(
                    f"Warning: {name} lacks {listing(lacking)}{spare}; spell units alike in all files."
                )
    frame = pd.concat(columns, axis=1).rename_axis([_UNIT, _YEAR]).reset_index()
    return frame.assign(**{_UNIT: frame[_UNIT].where(frame[_UNIT] != NO_UNIT, target)})
