"""Reshape a wide table to long, as pandas' `melt` does, where its column names identify series.

A unit is one series, and a key is a column that helps to identify it. `dataset.layout=units_across` needs
this reshaping in two cases: where each year has a column for every region, and where the rows already have a
key, such as a state, and the columns are its customer classes.
"""

import re
from dataclasses import replace
from itertools import takewhile

import numpy as np

from psqrnn.io.layout import roles
from psqrnn.io.layout.table import TextTable, check_size, texts
from psqrnn.io.parsing import names
from psqrnn.io.parsing.text import fold
from psqrnn.io.settings import Settings

HEADING = "heading"  # the name of the new column

Grid = dict[str, dict[str, int]]  # for each new column, the old column of each unit


def unpivot(table: TextTable, settings: Settings) -> TextTable:
    """Return the table with a row for each of its rows and headings, or unchanged if it needs none."""
    if settings.layout != "units_across":
        return table
    time = roles.named_time(table) if settings.time is None else table.find(settings.time)
    years = roles.year_columns(table) if time is None else []
    grid, captions = (
        (_grid_under_years(table, years), {}) if years else _grid_beside_key(table, time, settings)
    )
    units = list(dict.fromkeys(unit for columns in grid.values() for unit in columns))
    if len(units) < 2:
        return table
    moved = {*years, *(at for columns in grid.values() for at in columns.values())}
    kept = [at for at in range(len(table.header)) if at not in moved]
    check_size(table.name, len(table.rows) * len(units), len(kept) + len(grid))
    rows, padded = (
        np.arange(len(table.rows)).repeat(len(units)),
        np.pad(table.cells, [(0, 0), (0, 1)], constant_values=""),
    )
    values = [padded[:, [columns.get(unit, -1) for unit in units]].ravel() for columns in grid.values()]
    return replace(
        table,
        header=[*(table.header[at] for at in kept), HEADING, *grid],
        cells=np.column_stack([table.cells[:, kept][rows], np.tile(texts(units), len(table.rows)), *values]),
        rows=table.rows[rows],
        origins=None if table.origins is None else table.origins[rows],
        captions=[*map(table.caption, kept), "", *(captions.get(name, "") for name in grid)],
        part=kept.index(table.part) if table.part in kept else None,
        is_unpivoted=True,
    )


def _grid_under_years(table: TextTable, years: list[int]) -> Grid:
    grid: Grid = {}
    for at in years:
        if grid.setdefault(table.header[at], {}).setdefault(table.caption(at), at) != at and table.caption(
            at
        ):
            raise table.error(
                f"{table.caption(at)} {table.header[at]} is repeated; delete or rename a column"
            )
    return grid


def _grid_beside_key(table: TextTable, time: int | None, settings: Settings) -> tuple[Grid, dict[str, str]]:
    """Group the columns by the requested variable that their headings contain, if the rows have a key.

    Also returns the words that each variable's headings share, such as "Sales MWh" for "Homes Sales MWh".
    """
    keys = [at for at in map(table.find, settings.unit) if at is not None]
    summed = [table.find(name) for name in settings.sum_over]
    keys = keys or [at for at in names.find_headings(table.header, names.UNIT) if at not in summed]
    if not any(len(set(table.cells[:, at])) > 1 for at in keys):
        return {}, {}
    taken = {time, table.part, *keys, *summed}
    free = [
        at
        for at in range(len(table.header))
        if at not in taken
        and table.kind(at) == "numbers"
        and not (roles.is_row_number(table, at) or roles.is_code(table, at))
    ]
    grid, captions = {}, {}
    for name in settings.wanted:
        if len(columns := [at for at in free if fold(name) in fold(table.header[at])]) > 1:
            words = [re.split("[ _]", table.header[at]) for at in columns]
            start = _count_shared(words)
            end = _count_shared([own[start:][::-1] for own in words])
            units = (" ".join(own[start : len(own) - end]) or "Total" for own in words)
            grid[name] = dict(zip(units, columns, strict=True))
            captions[name] = " ".join(words[0][:start] + words[0][len(words[0]) - end :])
    target = settings.target or table.label
    if target not in grid and table.find(target) is None:
        taken = {*map(table.find, settings.wanted), *(at for own in grid.values() for at in own.values())}
        grid = {target: {table.header[at]: at for at in free if at not in taken}} | grid
    return grid, captions


def _count_shared(headings: list[list[str]]) -> int:
    """Count the leading words that all the headings share."""
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*headings, strict=False))))
