"""Join the tables' variables into a Panel."""

from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pandas as pd

from psqrnn.data.panel import Panel
from psqrnn.data.tidy import panel_from_tidy
from psqrnn.io.layout import variables
from psqrnn.io.layout.layout import Layout
from psqrnn.io.layout.table import check_size
from psqrnn.io.parsing.text import matches, shown
from psqrnn.io.records import quality_checks
from psqrnn.io.records.months import by_year, with_months
from psqrnn.io.records.series import key_columns, read_records
from psqrnn.io.records.units import NO_UNIT, Exclusions, by_unit, search_keys
from psqrnn.io.settings import Settings
from psqrnn.utils.errors import PsqrnnError, listing

_UNIT, _YEAR = " unit", " year"  # no variable's name starts with a space
_MOST = 40  # columns named in a note


def assemble(layouts: list[Layout], settings: Settings) -> Panel:
    """The panel, among whose notes each `Advice` carries its mend."""
    files = listing(dict.fromkeys(layout.table.name for layout in layouts), 3)
    layouts = variables.name_values(layouts, settings)
    exclusions = Exclusions.of(layouts, settings, files)
    target = variables.choose_target(layouts, exclusions.unwanted, settings, files)
    drivers, weather = _drivers(layouts, target, settings, files)
    linear = settings.linear and [next(iter(matches(name, drivers)), name) for name in settings.linear]
    notes = [
        note
        for layout in layouts
        for note in _layout_notes(layout, [target, *drivers], settings, len(layouts) > 1)
    ]
    if settings.target is None:
        notes.append(f"The target is {shown(target)}.")
    if exclusions.asked:
        notes.append(f"Left out on request: {listing(exclusions.asked, _MOST)}.")
    own = next(layout for layout in layouts if target in layout.blocks)
    records = _records(target, "dataset.target", layouts, exclusions, settings, notes)
    aggregates = search_keys(records, own, exclusions, settings)
    records = _unit_records(target, exclusions.kept(records), True, notes)
    keys = _keys(records, own)
    columns = {target: _yearly(target, records, settings, files, notes)}
    for name in drivers:
        # A table with other keys than the target's cannot be cut by the aggregates found in those.
        alike = all(len(item.key_names()) == len(own.key_names()) for item in layouts if name in item.blocks)
        cuts = exclusions if alike else replace(exclusions, found={})
        records = _records(name, "dataset.drivers", layouts, cuts, settings, notes)
        records = _unit_records(name, cuts.kept(records), False, notes)
        columns[name] = _yearly(name, records, settings, files, notes)
    frame = _frame({name: values[0] for name, values in columns.items()}, target, keys, files, notes)
    try:
        panel = panel_from_tidy(frame, _UNIT, _YEAR, target, drivers, linear, settings.gaps, settings.end)
        if settings.monthly == "year_to_date":
            summed = [name for name in drivers if columns[name].shape[1] > 1]
            panel = with_months(
                panel, columns[target].drop(columns=0).rename(index={NO_UNIT: target}), summed
            )
        _check_normal(panel, weather, settings.normal)
    except PsqrnnError as error:
        error.args = (f"{files}: {error}",)
        raise
    label, measure, remarks = variables.describe_target(own, target)
    remarks = [remark for remark in remarks if settings.measure is None or remark.startswith("Warning")]
    return replace(
        panel,
        notes=(*notes, *panel.notes, *remarks, *quality_checks.warnings(panel), *aggregates),
        label=str(label if settings.label is None else settings.label),
        measure=str(measure if settings.measure is None else settings.measure),
        keys={str(key): {unit: str(values[unit]) for unit in panel.units} for key, values in keys.items()},
        weather=tuple(map(str, weather)),
        normal=tuple(settings.normal),
    )


def _drivers(
    layouts: list[Layout], target: str, settings: Settings, files: str
) -> tuple[list[str], list[str]]:
    """All the drivers, and those of them that are weather."""
    if settings.drivers is None:
        drivers = [name for layout in layouts if target not in layout.blocks for name in layout.offered]
    else:
        drivers = [variables.variable(name, "dataset.drivers", layouts, files) for name in settings.drivers]
    weather = [variables.variable(name, "dataset.weather", layouts, files) for name in settings.weather]
    return list(dict.fromkeys(drivers + weather)), list(dict.fromkeys(weather))


def _check_normal(panel: Panel, weather: list[str], normal: list[int]) -> None:
    for name in weather if len(normal) == 2 else ():
        if np.isnan(panel.between(*normal).x[..., panel.drivers.index(name)]).all():
            raise PsqrnnError(f"{shown(name)} has no value in the years of dataset.normal; choose others")


def _layout_notes(layout: Layout, used: list[str], settings: Settings, several: bool) -> list[str]:
    table, notes = layout.table, list(layout.table.notes)
    if settings.time is None or (not settings.unit and layout.units):
        notes.append(f"Found {layout.describe()}.")
    conditions = [condition.partition("=")[0] for condition in settings.where]
    spare = [table.header[at] for at in layout.keys if not matches(table.header[at], conditions)]
    if unused := [name for name in dict.fromkeys([*layout.offered, *spare]) if name not in used]:
        notes.append(f"Not used: {listing(map(shown, unused), _MOST)}.")
    if not several:
        return notes
    file = PurePath(table.name).name  # notes go into the report, which has no use for folders
    return [f"{note[:-1]} ({file})." for note in notes]


def _remark(name: str, remarks: list[str], notes: list[str]) -> None:
    for remark in remarks:
        note = f"{remark} of {name}." if remark.startswith("Warning") else f"{name}: {remark}."
        notes += [] if note in notes else [note]


def _records(
    name: str, role: str, layouts: list[Layout], exclusions: Exclusions, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    """A variable from every table that has it; each may bring other units or years."""
    parts = []
    for layout in (layout for layout in layouts if name in layout.blocks):
        variables.check_numeric(layout, name, role)
        records, remarks = read_records(layout, layout.blocks[name], exclusions.unwanted, settings)
        _remark(name, remarks, notes)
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
            f"{listing(again['file'].unique())}: each gives {shown(name)} for {what}; "
            "keep it in one file, or rename it if the indicators differ"
        )
    return joined[~repeated]


def _unit_records(name: str, records: pd.DataFrame, is_target: bool, notes: list[str]) -> pd.DataFrame:
    records, remarks = by_unit(records, is_target)
    _remark(name, remarks, notes)
    return records


def _keys(records: pd.DataFrame, layout: Layout) -> dict[str, dict[str, str]]:
    """Where several columns name a unit, each unit's value in each."""
    if len(layout.units) < 2:
        return {}
    units = records.drop_duplicates("unit").set_index("unit")
    return {
        layout.table.header[at]: units[f"unit {order}"].to_dict() for order, at in enumerate(layout.units)
    }


def _yearly(
    name: str, records: pd.DataFrame, settings: Settings, files: str, notes: list[str]
) -> pd.DataFrame:
    try:
        values, remarks = by_year(records, settings.monthly)
    except PsqrnnError as error:
        raise PsqrnnError(f"{files}: {shown(name)}: {error}") from None
    _remark(name, remarks, notes)
    return values


def _frame(
    columns: dict[str, pd.Series], target: str, keys: dict[str, dict[str, str]], files: str, notes: list[str]
) -> pd.DataFrame:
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
        elif not own.isin(units).any() and (
            key := next((k for k in keys if own.isin(keys[k].values()).any()), None)
        ):
            shared = {unit: values[owner] for unit, owner in keys[key].items() if owner in own}
            columns[name] = pd.concat(shared, names=["unit"])
            notes.append(f"{name} is given by {key}, so the units of each share it.")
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
