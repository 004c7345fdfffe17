"""Read the target and the drivers from their tables, and join them into a Panel.

A unit is one series, a key is a column that identifies it, and a driver is an exogenous variable. A `Layout`
says which cells of a table hold each variable. Records are a variable's values in long form, one row for each
cell. Aggregates are totals and subtotals that the file lists as if they were units.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.panel import Panel
from psqrnn.data.quality import history_findings
from psqrnn.data.tidy import panel_from_tidy
from psqrnn.io.layout import variables
from psqrnn.io.layout.layout import Layout
from psqrnn.io.layout.table import check_size
from psqrnn.io.parsing.text import matches, quoted
from psqrnn.io.records.leftovers import check_what_was_read
from psqrnn.io.records.months import (
    by_year,
    check_monthly_rule,
    monthly_array,
    with_months,
    with_weather_months,
)
from psqrnn.io.records.peaks import with_peaks
from psqrnn.io.records.series import key_columns, read_records
from psqrnn.io.records.units import NO_UNIT, Exclusions, by_unit, keep_undivided_totals, search_keys
from psqrnn.io.settings import Settings
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

_UNIT, _YEAR = " unit", " year"  # no variable's name starts with a space
_MAX_SPELLINGS = 5  # the most warnings about the spelling of names
_MAX_LISTED = 40  # the most columns named in a note
_MAX_REVISION = 0.05  # the median relative difference between two releases of the same figures
_HOW_TO_STACK = (
    "head its column alike in each file or, where no heading names it, give dataset.target a new name"
)


def assemble(layouts: list[Layout], settings: Settings, find_totals: bool = True) -> Panel:
    """Build the panel. Unless `find_totals` is false, the target's units are searched for aggregates."""
    files = listing(dict.fromkeys(layout.table.name for layout in layouts), 3)
    layouts = variables.name_values(layouts, settings)
    exclusions = Exclusions.of(layouts, settings, files)
    target = variables.choose_target(layouts, exclusions.unwanted, settings, files)
    peak = settings.peak and variables.find_variable(settings.peak, "dataset.peak", layouts, files)
    drivers, weather = _choose_drivers(layouts, target, peak, settings, files)
    _check_monthly_columns(layouts, target, peak, settings, files)
    linear = settings.linear and [next(iter(matches(name, drivers)), name) for name in settings.linear]
    notes = list(_layout_notes(layouts, [target, *drivers, peak], settings))
    if settings.target is None:
        notes.append(Note("target_found", f"The target is {quoted(target)}"))
    if exclusions.asked:
        notes.append(Note("units_excluded", f"Left out on request: {listing(exclusions.asked, _MAX_LISTED)}"))
    own = next(layout for layout in layouts if target in layout.blocks)
    label, measure, measure_notes = variables.describe_target(own, target)
    measure_notes = [note for note in measure_notes if settings.measure is None or note.is_warning]
    measure = measure if settings.measure is None else settings.measure
    columns, keys, aggregates = {}, {}, []
    for name in dict.fromkeys([target, *drivers]):
        # The aggregates found in the target's keys do not apply to a table that has other keys.
        alike = all(len(item.key_names()) == len(own.key_names()) for item in layouts if name in item.blocks)
        cuts = exclusions if alike or name == target else replace(exclusions, found={})
        role, own_notes = "dataset.target" if name == target else "dataset.drivers", list[Note]()
        records = _read_variable(name, role, layouts, cuts, settings, own_notes)
        if alike and (exclusions.automatic or own.over):
            records = keep_undivided_totals(records, own, own_notes)
        if name == target and (find_totals or exclusions.automatic):
            aggregates = search_keys(records, own, exclusions, settings)
            aggregates += check_what_was_read(own, target, [*drivers, peak], exclusions, settings)
        records = by_unit(cuts.kept(records), name == target, own_notes)
        if name == target:
            keys = _key_values(records, own)
        try:
            columns[name] = by_year(records, settings.monthly_rule(name), own_notes)
        except PsqrnnError as error:
            raise PsqrnnError(f"{files}: {quoted(name)}: {error}") from None
        notes += dict.fromkeys(note.replaced(message=f"{name}: {note.message}") for note in own_notes)
        if columns[name].shape[1] > 1 and settings.monthly != "refuse":
            notes += check_monthly_rule(name, measure if name == target else "", name == target, settings)
    frame = _join_variables({name: values[0] for name, values in columns.items()}, target, keys, files, notes)
    if settings.drivers is None:
        notes += _check_later_files(frame, target, [name for name in drivers if name not in weather])
    try:
        panel = panel_from_tidy(
            frame, _UNIT, _YEAR, target, drivers, linear, settings.gaps, settings.end,
            abnormal=settings.abnormal, keys=keys,
        )  # fmt: skip
        if settings.monthly_rule(target) == "year_to_date":
            monthly_drivers = [name for name in drivers if columns[name].shape[1] > 1]
            months = columns[target].drop(columns=0).rename(index={NO_UNIT: target})
            panel = with_months(panel, months, monthly_drivers)
        elif settings.monthly_rule(target) == "sum":
            panel = replace(panel, summed_months=monthly_array(panel, columns[target]))
        _check_normal(panel, weather, settings.normal)
    except PsqrnnError as error:
        error.args = (f"{files}: {error}",)
        raise
    if peak:
        records = _read_variable(peak, "dataset.peak", layouts, exclusions, settings, notes)
        rule = settings.monthly_rule(peak) if matches(peak, settings.monthly_rules) else "max"
        holder = next(layout for layout in layouts if peak in layout.blocks)
        panel = with_peaks(panel, str(peak), records, exclusions, rule)
        panel = replace(panel, peak_measure=str(variables.describe_target(holder, peak)[1]))
    panel = replace(
        panel,
        label=str(label if settings.label is None else settings.label),
        measure=str(measure),
        keys={str(key): {unit: str(values[unit]) for unit in panel.units} for key, values in keys.items()},
        weather=tuple(map(str, weather)),
        normal=tuple(settings.normal),
        monthly=() if settings.monthly == "refuse" else tuple(map(str, checks.several(settings.monthly))),
    )
    panel = with_weather_months(panel, [columns[name] for name in weather])
    notes += [*panel.notes, *measure_notes, *history_findings(panel), *aggregates]
    return replace(panel, notes=tuple(notes))


def _check_later_files(frame: pd.DataFrame, target: str, drivers: list[str]) -> Iterator[Note]:
    """Warn of a variable that became a driver by default, but seems to hold more years of the target."""
    for name in drivers:
        extra = frame.loc[frame[name].notna() & frame[target].isna(), _YEAR]
        shared = frame[[name, target]].dropna()
        if len(extra) and (
            shared.empty or (shared[name] / shared[target] - 1).abs().median() < _MAX_REVISION
        ):
            relation = "shares no year with" if shared.empty else "nearly equals"
            message = (
                f"{quoted(name)} is read as a driver, but it {relation} {quoted(target)}, so its values for "
                f"{listing(sorted(set(extra)))} are not part of the history"
            )
            fix = f"if they are the same variable, keep each year in one file, and {_HOW_TO_STACK}"
            yield Note.warning("driver_continues_target", message, fix)


def _check_monthly_columns(
    layouts: list[Layout], target: str, peak: str | None, settings: Settings, files: str
) -> None:
    if peak == target:
        raise PsqrnnError(f"{quoted(target)} cannot be both the target and dataset.peak; name the energy")
    for column in filter(None, settings.monthly_rules):
        name = variables.find_variable(column, "dataset.monthly", layouts, files)
        if settings.monthly_rules[column] == "year_to_date" and name != target:
            raise PsqrnnError(f"dataset.monthly: only the target can be year_to_date, not {quoted(name)}")


def _choose_drivers(
    layouts: list[Layout], target: str, peak: str | None, settings: Settings, files: str
) -> tuple[list[str], list[str]]:
    """Return all the drivers, and the weather drivers among them."""
    if settings.drivers is None:
        drivers = [name for layout in layouts if target not in layout.blocks for name in layout.measured]
        drivers = [name for name in drivers if name != peak]
    else:
        drivers = [
            variables.find_variable(name, "dataset.drivers", layouts, files) for name in settings.drivers
        ]
    weather = [variables.find_variable(name, "dataset.weather", layouts, files) for name in settings.weather]
    return list(dict.fromkeys(drivers + weather)), list(dict.fromkeys(weather))


def _check_normal(panel: Panel, weather: list[str], normal: list[Any]) -> None:
    for name in weather if len(normal) == 2 else ():
        if np.isnan(panel.between(*normal).x[..., panel.drivers.index(name)]).all():
            raise PsqrnnError(f"{quoted(name)} has no value in the years of dataset.normal; choose others")


def _layout_notes(layouts: list[Layout], used: list[str], settings: Settings) -> Iterator[Note]:
    """Yield each table's notes, with its file's name if there are several."""
    conditions = [condition.partition("=")[0] for condition in settings.where]
    for layout in layouts:
        table, notes = layout.table, list(layout.table.notes)
        if settings.time is None or (not settings.unit and layout.units):
            notes.append(Note("layout_found", f"Found {layout.describe()}"))
        spare = [table.header[at] for at in layout.extra_columns if not matches(table.header[at], conditions)]
        notes += [
            note
            for note, at, rows in table.cell_notes
            if table.header[at] not in spare and np.isin(rows, table.rows).any()
        ][:_MAX_SPELLINGS]
        if unused := [name for name in dict.fromkeys([*layout.measured, *spare]) if name not in used]:
            notes.append(Note("unused_columns", f"Not used: {listing(map(quoted, unused), _MAX_LISTED)}"))
        if layout.measured == [table.label] and not layout.blocks.keys() & set(used) and len(layouts) > 1:
            fix = "name it in dataset.drivers or, if it has more years of the target, name the files alike"
            notes.append(Note.warning("table_not_used", "nothing is read from this table", fix))
        source = f" ({PurePath(table.name).name})" if len(layouts) > 1 else ""
        yield from (note.replaced(message=note.message + source) for note in notes)


def _read_variable(
    name: str, role: str, layouts: list[Layout], exclusions: Exclusions, settings: Settings, notes: list[Note]
) -> pd.DataFrame:
    """Read a variable from every table that has it. Each may add other units or years."""
    parts = []
    for layout in (layout for layout in layouts if name in layout.blocks):
        variables.check_numeric(layout, name, role)
        records = read_records(layout, layout.blocks[name], exclusions.unwanted, settings, notes)
        parts.append(records.assign(file=layout.table.name))
    if len(parts) == 1:
        return parts[0]
    filled = [part for part in (part.dropna(subset="value") for part in parts) if len(part)]
    joined = pd.concat(filled or parts[:1], ignore_index=True)
    keys = key_columns(joined)
    joined[keys] = joined[keys].fillna(NO_UNIT)
    repeated = joined.duplicated([*keys, "year", "part"], keep=False)
    if len(again := joined[repeated & joined["needed"]]):
        what = " ".join(str(again.iloc[0][key]) for key in (*keys, "year")).strip()
        raise PsqrnnError(
            f"{listing(again['file'].unique())}: each gives {quoted(name)} for {what}; "
            "keep it in one file, or rename it if the indicators differ"
        )
    return joined[~repeated]


def _key_values(records: pd.DataFrame, layout: Layout) -> dict[str, dict[str, str]]:
    """Return each unit's value in each key column, if several columns name a unit."""
    if len(layout.units) < 2:
        return {}
    units = records.drop_duplicates("unit").set_index("unit")
    return {
        layout.table.header[at]: units[f"unit {order}"].to_dict() for order, at in enumerate(layout.units)
    }


def _join_variables(
    columns: dict[str, pd.Series], target: str, keys: dict[str, dict[str, str]], files: str, notes: list[Note]
) -> pd.DataFrame:
    """Join the variables side by side for the target's units. A driver without units serves every unit."""
    if columns[target].isna().all():
        raise PsqrnnError(
            f"{files}: {quoted(target)} has no value in the rows read; check dataset.target, "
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
            notes.append(Note("shared_driver", f"{name} has no units, so every unit shares it"))
        elif not own.isin(units).any() and (
            key := next((k for k in keys if own.isin(keys[k].values()).any()), None)
        ):
            shared = {unit: values[owner] for unit, owner in keys[key].items() if owner in own}
            columns[name] = pd.concat(shared, names=["unit"])
            notes.append(Note("shared_driver", f"{name} is given by {key}, so the units of each share it"))
        elif not own.isin(units).any():
            raise PsqrnnError(
                f"{files}: {quoted(name)} is given for {listing(own, 3)} but {quoted(target)} for "
                f"{listing(units, 3) or 'no unit'}; spell the units alike, or check dataset.unit. "
                f"If these are more series of {quoted(target)}, {_HOW_TO_STACK}"
            )
        else:
            columns[name] = values[values.index.get_level_values("unit").isin(units)]
            if len(lacking := measured.difference(own)):
                spare = f", but has {listing(extra)}" if len(extra := own.difference(units)) else ""
                text = f"{name} lacks {listing(lacking)}{spare}"
                notes.append(Note.warning("driver_lacks_units", text, "spell units alike in all files"))
    frame = pd.concat(columns, axis=1).rename_axis([_UNIT, _YEAR]).reset_index()
    return frame.assign(**{_UNIT: frame[_UNIT].where(frame[_UNIT] != NO_UNIT, target)})
