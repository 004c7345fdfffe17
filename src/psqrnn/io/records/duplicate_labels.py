"""Rows without a name of their own, such as each block's Subtotal or Other, told apart by arithmetic."""

import numpy as np
import pandas as pd

from psqrnn.io.layout.table import Table
from psqrnn.io.parsing import names
from psqrnn.io.parsing.text import row_list
from psqrnn.io.settings import Settings
from psqrnn.io.subtotals.sums import SURE, Figures
from psqrnn.utils.errors import PsqrnnError, listing

_MOST = 20  # names that repeat; more are told apart by a second key


def sort_namesakes(table: Table, cells: pd.DataFrame, settings: Settings) -> tuple[pd.DataFrame, list[str]]:
    """Leave out those that are sums of other units, and rename those that are each part of another sum.

    If any blank or repeated unit is neither, the cells come back as they are, to be refused.
    """
    codes, labels = pd.factorize(cells["unit 0"])
    when = pd.factorize(cells["year"] * 1000 + cells["part"], sort=True)[0]
    slots = pd.Series(codes * (when.max(initial=0) + 1) + when)
    known = cells["year"].to_numpy() <= (settings.end or 9999)
    odd = np.asarray(labels == "") | np.isin(range(len(labels)), codes[slots.duplicated().to_numpy() & known])
    if not 0 < odd.sum() <= _MOST or (~odd).sum() < 2 or not known.any():
        return cells, []
    # The first such row of each period is one series, the second another.
    series, found = pd.factorize(slots.groupby(slots).cumcount().to_numpy() * len(labels) + codes)
    label, rows = found % len(labels), cells["row"].to_numpy()
    y = np.full((len(found), when.max() + 1), np.nan)
    try:
        values, _ = table.numbers(rows, cells["column"].to_numpy(), settings.decimal, settings.missing, known)
    except PsqrnnError:
        return cells, []
    y[series, when] = values
    with np.errstate(all="ignore"):
        sums = Figures(y[:, np.unique(when[known])]).sums()
    parts = {
        at: its.parts
        for at, its in sums.items()
        if its.evidence > SURE and len(its.parts) > 1 and set(label[its.parts]) != {label[at]}
    }
    theirs = np.flatnonzero(odd[label]).tolist()
    new = _renamed([at for at in theirs if at not in parts], parts, [labels[code] for code in label])
    if new is None:
        return cells, []
    gone, remarks = np.isin(series, [at for at in theirs if at in parts]), []
    if gone.any():
        places = row_list(table.rows[np.unique(rows[gone])].tolist())
        remarks.append(f"{places} left out, which are sums of others and have no name of their own")
    if new:
        remarks.append(f"units that share a name, each in another subtotal, kept as {listing(new.values())}")
    units = pd.Series(series, cells.index).map(new).astype(object)
    units = units.where(units.notna(), cells["unit 0"])
    return cells.assign(**{"unit 0": units})[~gone], remarks


def _renamed(series: list[int], parts: dict[int, list[int]], labels: list[str]) -> dict[int, str] | None:
    """Each named after its sum, or numbered. None unless those of one name are all in different sums."""
    new, taken = {}, set()
    for at in series:
        homes = sorted((total for total in parts if at in parts[total]), key=lambda total: len(parts[total]))
        if not labels[at] or not homes or (labels[at], homes[0]) in taken:
            return None
        taken.add((labels[at], homes[0]))
        home = labels[homes[0]]
        plain = home and labels.count(home) == 1 and not names.is_total(home)
        new[at] = f"{labels[at]} ({home if plain else labels[: at + 1].count(labels[at])})"
    return new
