"""Resolve series names that repeat, such as "Subtotal" in each section, or that gain a footnote marker.

A unit is one series, and a key is a column that identifies it. `cells` has a row for each cell to be read:
its position, its keys ("unit 0" is the first), its year, and its month or quarter ("part").
"""

import numpy as np
import pandas as pd

from psqrnn.io.layout.table import TextTable
from psqrnn.io.parsing import names
from psqrnn.io.parsing.text import matches, row_list
from psqrnn.io.settings import Settings
from psqrnn.io.subtotals.sums import SumFinder
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

_MAX_REPEATED_NAMES = 20  # a table with more repeated names needs a second key column


def merge_footnoted_names(
    cells: pd.DataFrame, keys: list[str], settings: Settings, notes: list[Note]
) -> pd.DataFrame:
    """Read "Lazio (a)" as "Lazio", if the two share no year up to `end` and neither is excluded."""
    for key in keys:
        labels = dict.fromkeys(cells[key].unique())
        for name in labels:
            if not (match := names.FOOTNOTED.fullmatch(name)) or (plain := match[1]) not in labels:
                continue
            seen = cells[cells["year"] <= settings.last_known_year]
            years, others = (set(seen["year"][seen[key] == label]) for label in (plain, name))
            if (
                years
                and not years & others
                and not any(matches(unit, [plain, name]) for unit in settings.exclude)
            ):
                cells = cells.replace({key: {name: plain}})
                notes.append(Note("footnoted_name", f"{name} read as {plain}"))
    return cells


def resolve_repeated_names(
    table: TextTable, cells: pd.DataFrame, settings: Settings, notes: list[Note]
) -> pd.DataFrame:
    """Drop blank or repeated names that are sums of others, and rename those under different subtotals.

    If any such unit is neither, the cells are returned unchanged, for the caller to reject.
    """
    codes, labels = pd.factorize(cells["unit 0"])
    when = pd.factorize(cells["year"] * 1000 + cells["part"], sort=True)[0]
    slots = pd.Series(codes * (when.max(initial=0) + 1) + when)
    known = cells["year"].to_numpy() <= settings.last_known_year
    repeated = np.asarray(labels == "") | np.isin(
        range(len(labels)), codes[slots.duplicated().to_numpy() & known]
    )
    if not 0 < repeated.sum() <= _MAX_REPEATED_NAMES or (~repeated).sum() < 2 or not known.any():
        return cells
    # The first such row of each period is one series, the second another.
    series, found = pd.factorize(slots.groupby(slots).cumcount().to_numpy() * len(labels) + codes)
    label, rows = found % len(labels), cells["row"].to_numpy()
    y = np.full((len(found), when.max() + 1), np.nan)
    try:
        values, _ = table.numbers(rows, cells["column"].to_numpy(), settings.decimal, settings.missing, known)
    except PsqrnnError:
        return cells
    y[series, when] = values
    with np.errstate(all="ignore"):
        sums = SumFinder(y[:, np.unique(when[known])]).find_sums()
    parts = {at: s.parts for at, s in sums.items() if s.is_proven and set(label[s.parts]) != {label[at]}}
    repeated_series = np.flatnonzero(repeated[label]).tolist()
    new = _distinct_names(
        [at for at in repeated_series if at not in parts], parts, [labels[code] for code in label]
    )
    if new is None:
        return cells
    gone = np.isin(series, [at for at in repeated_series if at in parts])
    if gone.any():
        places = row_list(table.rows[np.unique(rows[gone])].tolist())
        text = f"{places} left out, which are sums of others and have no name of their own"
        notes.append(Note("unnamed_subtotals", text))
    if new:
        text = f"units that share a name, each in another subtotal, kept as {listing(new.values())}"
        notes.append(Note("units_renamed", text))
    units = pd.Series(series, cells.index).map(new).astype(object)
    units = units.where(units.notna(), cells["unit 0"])
    return cells.assign(**{"unit 0": units})[~gone]


def _distinct_names(
    series: list[int], parts: dict[int, list[int]], labels: list[str]
) -> dict[int, str] | None:
    """Name each series after its subtotal, or number it. Return None if two of a name share a subtotal."""
    new, taken = {}, set()
    for at in series:
        totals = sorted((total for total in parts if at in parts[total]), key=lambda total: len(parts[total]))
        if not labels[at] or not totals or (labels[at], totals[0]) in taken:
            return None
        taken.add((labels[at], totals[0]))
        total_name = labels[totals[0]]
        plain = total_name and labels.count(total_name) == 1 and not names.is_total(total_name)
        new[at] = f"{labels[at]} ({total_name if plain else labels[: at + 1].count(labels[at])})"
    return new
