"""Add a column of peak demand to a panel: each unit's own peaks, and the system's coincident peak.

A unit is one series, and a key is a column that identifies it. Records are the peaks in long form, one row
for each cell of the file. The coincident peak is the highest load of all units together.
"""

from dataclasses import replace

import pandas as pd

from psqrnn.data.panel import Panel, cell_index
from psqrnn.io.parsing import names
from psqrnn.io.parsing.text import quoted
from psqrnn.io.records.months import by_year, monthly_array
from psqrnn.io.records.series import key_columns
from psqrnn.io.records.units import NO_UNIT, Exclusions, by_unit
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note


def with_peaks(panel: Panel, name: str, records: pd.DataFrame, exclusions: Exclusions, rule: str) -> Panel:
    """Add the peaks in `records`, whose months become years by `rule`.

    Units peak at different times, so their peaks do not add up to the system's. That is read from the row
    of the grand total, or from a table without units.
    """
    notes: list[Note] = []
    keys = key_columns(records)
    is_system = pd.Series(bool(keys) or len(panel.units) > 1, records.index)
    for key in keys:
        totals = [exclusions.totals.get(key), *filter(names.TOTAL.fullmatch, records[key].unique())]
        is_system &= records[key] == next(filter(None, totals), None)
    if keys and keys[0].startswith("unit "):
        is_system &= ~records[keys[0]].isin(panel.units)
    if keys and (own_table := (records[keys] == NO_UNIT).all(axis=1)).any():
        records = records[own_table | ~is_system]  # a table without units takes the place of a total row
        is_system = own_table[records.index]
    own = by_unit(exclusions.kept(records[~is_system]), True, notes)
    if any(key.startswith("over ") for key in keys):
        text = "the peaks of the rows summed over were added up, which overstates their joint peak"
        notes.append(Note.warning("peaks_summed", text, "if the file has their total, keep only that"))
    table = by_year(own, rule, notes)
    if len(panel.units) == 1:
        table = table.rename(index={NO_UNIT: panel.units[0]})
    peak = table[0].reindex(cell_index(panel.units, panel.times)).to_numpy().reshape(panel.y.shape)
    system = by_year(records[is_system].assign(unit=NO_UNIT), rule, [])[0].droplevel("unit").dropna()
    lacking = [unit for unit, values in zip(panel.units, peak, strict=True) if pd.isna(values).all()]
    if len(lacking) == len(panel.units) and system.empty:
        raise PsqrnnError(f"dataset.peak: {quoted(name)} has no value for {listing(lacking, 3)}")
    if 0 < len(lacking) < len(panel.units):
        notes.append(
            Note.warning("units_without_peak", f"no value for {listing(lacking)}", "add their peaks")
        )
    if len(system):
        notes.append(Note("system_peak", "the system's coincident peak is read from its own rows"))
    return replace(
        panel,
        peak=peak,
        peak_name=name,
        peak_months=monthly_array(panel, table),
        system_peak=system.reindex(panel.times).to_numpy() if len(system) else None,
        notes=(*panel.notes, *(note.replaced(message=f"{name}: {note.message}") for note in notes)),
    )
