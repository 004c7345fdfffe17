"""Parse a planner's tables of given values, future driver values and load blocks.

Given values are outside forecasts that ours is conditioned on, and known loads are planned extra demand. A
driver is an exogenous variable, a path is one named set of its future values, and "levels" are values as
opposed to growth rates. A load block is a named addition to demand, such as electric vehicles. A unit is one
series of the panel, a `Node` is a named sum of units, and a `Split` is the data available at one forecast
origin.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.hierarchy import Hierarchy, Node
from psqrnn.data.panel import Array, Integers, Mask
from psqrnn.data.split import Split
from psqrnn.io.side_tables import SideTable, read_hierarchy
from psqrnn.models.base import Forecaster
from psqrnn.planning import driver_paths
from psqrnn.planning.blocks import BlockLevels
from psqrnn.planning.given_table import GivenRow, GivenTable, build_given_table, levels_as_loads_warning
from psqrnn.planning.plan import RESERVED_NAMES
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, format_number, listing
from psqrnn.utils.notes import Note

GIVEN_AMOUNTS = ("value", "low", "high", "add")  # the columns in the target's unit, in `GivenRow`'s order
MAX_REVISION = 0.03  # the share by which a table of drivers may differ from the last actual value
MAX_LOAD_FACTOR = 10  # a block's may exceed 1, if the block mostly avoids the hour of the peak


def read_given(source: Any, split: Split, groups: Any = None) -> GivenTable:
    """Read given values and known loads. A row names a unit or a sum, such as a group or "total"."""
    return parse_given(SideTable("given", source), split, read_hierarchy(groups, split.hierarchy))


def parse_given(
    table: SideTable, split: Split, hierarchy: Hierarchy, may_be_empty: bool = False
) -> GivenTable:
    """Parse a table of given values. With `may_be_empty`, none of its rows need be for a forecast year."""
    table.join_key_columns(hierarchy)
    table.check_columns("unit", "time", *GIVEN_AMOUNTS, "chance", "project")
    nodes, years = table.nodes(hierarchy, unambiguous=True), table.years().tolist()
    numbers = [table.optional_numbers(name).tolist() for name in GIVEN_AMOUNTS]
    numbers.append(table.optional_numbers("chance", "fraction").tolist())
    places = map(table.place, range(len(nodes)))
    cells = zip(nodes, years, *numbers, table.texts("project", default=""), places, strict=True)
    rows = [GivenRow(*row) for row in cells]
    given = build_given_table(table.name, rows, split, may_be_empty)
    given.notes.extend(levels_as_loads_warning(rows))
    return given


def read_paths(
    source: Any,
    model: Forecaster,
    split: Split,
    named_years: Mapping[str, int] | None = None,
    hierarchy: Hierarchy | None = None,
) -> dict[str, Split]:
    """Build a split for each what-if path, from growth rates or from a table like `path_template`'s."""
    if not split.history.weather:  # paths of the weather alone suit every model
        driver_paths.require_drivers(model, split)
    hierarchy, paths, notes = hierarchy or split.hierarchy, {}, {}
    if isinstance(source, Mapping):
        checks.whole("the number of what_if paths", len(source), 1, driver_paths.MAX_PATHS)
        for name, rates in source.items():
            paths[str(name)] = driver_paths.path_from_rates(rates, split, hierarchy, named_years)
    else:
        table = DriverTable(SideTable("what_if", source), split, model, hierarchy)
        table.table.year_positions(split.times)
        checks.whole("the number of what_if paths", len(table.names), 1, driver_paths.MAX_PATHS)
        for name in table.names:
            paths[name], notes[name] = table.path(name)
            if not table.rows_of(name).any() or table.years[table.rows_of(name)].min() > split.times[-1]:
                raise PsqrnnError(
                    f"{table.table.name}: path {name} has no row for a unit and a year that are forecast; "
                    "start from a run's what_if_template.csv"
                )
    splits = driver_paths.splits_under_paths(paths, model, split)
    return {name: replace(each, notes=(*each.notes, *notes.get(name, ()))) for name, each in splits.items()}


class DriverTable:
    """A table of the drivers' future levels, which may hold several named paths."""

    def __init__(self, table: SideTable, split: Split, model: Forecaster, hierarchy: Hierarchy) -> None:
        self.table, self.split, drivers = table, split, split.history.drivers
        table.join_key_columns(hierarchy)
        table.check_columns("path", "unit", "time", *drivers)
        table.default_to_total(hierarchy)
        if not any(map(table.column, drivers)):
            raise PsqrnnError(f"{table.name} has no driver's column; start from a run's what_if_template.csv")
        self.nodes, self.years = table.nodes(hierarchy), table.years()
        table.check_unique("path", "unit", "time")
        self.paths = np.array(table.texts("path", default="base"))
        self.names = list(dict.fromkeys(map(str, self.paths)))
        self.values = np.column_stack([table.optional_numbers(name, "plain") for name in drivers])
        self.baseline = driver_paths.baseline_path(split, model)
        self.positive = driver_paths.always_positive(split)

    def rows_of(self, name: str) -> Mask:
        """Mark a path's rows that name a forecast unit and a future year."""
        ahead = self.years - self.split.origin
        forecast = np.array([node.rows.size > 0 for node in self.nodes])
        return (self.paths == name) & forecast & (ahead > 0) & (ahead <= 2 * limits.MAX_HORIZON)

    def path(self, name: str) -> tuple[Array, list[Note]]:
        """A path's driver values, (units, horizon, drivers), NaN where it says nothing; and notes on them."""
        split, rows = self.split, np.flatnonzero(self.rows_of(name))
        columns = self.years - split.origin - 1
        length = max(split.horizon, columns[rows].max(initial=0) + 1)
        levels = np.full((len(split.units), length, len(split.history.drivers)), np.nan)
        latest = driver_paths.last_values(split)[0][:, 0]
        for row in sorted(
            rows.tolist(), key=lambda row: -self.nodes[row].rows.size
        ):  # the smallest sum comes last
            node, values = self.nodes[row], self.values[row]
            self._check_row(row, node, latest[node.rows], min(columns[row], split.horizon - 1))
            levels[node.rows, columns[row]] = np.where(
                np.isnan(values), levels[node.rows, columns[row]], values
            )
        path, notes = driver_paths.completed_path(levels, self.baseline, split)
        return path, [*notes, *self._other_basis_warning(name, path)]

    def _other_basis_warning(self, name: str, path: Array) -> list[Note]:
        """Warn where the table and the data disagree about the last actual year, so that the path jumps."""
        history, cases = self.split.history, {}
        economic = self.positive & ~driver_paths.is_weather(self.split)
        for row in np.flatnonzero((self.paths == name) & (self.years == self.split.origin)):
            node, values = self.nodes[row], self.values[row]
            for series in node.rows[:1]:
                actual, used = history.x[series, -1], economic & ~np.isnan(path[series]).all(axis=0)
                for column in np.flatnonzero(used & (np.abs(values - actual) > MAX_REVISION * actual)):
                    cases[node.name, column] = (
                        f"{history.drivers[column]} of {node.name} is {format_number(values[column])} "
                        f"against {format_number(actual[column])}"
                    )
        if not cases:
            return []
        message = (
            f"the table of drivers and the data disagree about {self.split.origin} "
            f"({listing(cases.values(), 3)}), and the forecast takes the gap for growth"
        )
        fix = "put both in the same prices and units, or scale the table to the data's last value"
        return [Note.warning("driver_basis_differs", message, fix)]

    def _check_row(self, row: int, node: Node, latest: Array, year: int) -> None:
        """Reject a level that cannot be meant for each of the node's series."""
        values, drivers = self.values[row], self.split.history.drivers
        if len(latest) > 1:
            differs = ~np.isnan(values) & (np.ptp(latest, axis=0) > 0.01 * np.abs(latest).max(axis=0))
            if differs.any():
                raise PsqrnnError(
                    f"{self.table.place(row)}: {drivers[differs.argmax()]} differs between the series of "
                    f"{node.name}, so one level cannot serve them all; give each a row, or give a growth rate"
                )
        expected = self.baseline[node.rows[0], year]
        if (far := driver_paths.implausible_levels(values, expected) & self.positive).any():
            column = far.argmax()
            raise PsqrnnError(
                f"{self.table.place(row)}: path {self.paths[row]} gives {drivers[column]} as "
                f"{values[column]:g} for {node.name} in {self.years[row]}, where about "
                f"{expected[column]:.3g} is expected; a table holds levels in the data's own units, not "
                "growth rates"
            )


def parse_blocks(table: SideTable, hierarchy: Hierarchy) -> list[BlockLevels]:
    """Parse a table of `block, unit, time, level`, and perhaps `chance` and `load_factor`."""
    table.join_key_columns(hierarchy)
    table.stack_year_columns("level")
    table.check_columns("block", "unit", "time", "level", "chance", "load_factor")
    table.default_to_total(hierarchy)
    names, nodes, years = table.texts("block"), table.nodes(hierarchy, unambiguous=True), table.years()
    level = table.numbers("level")
    chance, load_factor = (table.optional_numbers(name, "fraction") for name in ("chance", "load_factor"))
    table.reject([not name for name in names], "the block has no name; write its name in every row")
    table.reject(
        [name.casefold() in RESERVED_NAMES for name in names],
        f"the results use the names {', '.join(RESERVED_NAMES)}; give the block another name",
    )
    table.reject(np.isnan(level), "level is empty; give the block's energy in that year, or remove the row")
    table.reject((chance < 0) | (chance > 1), "chance must be from 0 to 1; write 0.6 or 60%")
    table.reject(
        (load_factor <= 0) | (load_factor > MAX_LOAD_FACTOR),
        f"load_factor must be above 0 and at most {MAX_LOAD_FACTOR}; write 0.6 or 60%",
    )
    keys = pd.DataFrame({"block": names, "unit": [node.name for node in nodes], "time": years})
    table.reject(
        keys.duplicated(), "this block, unit and year are given twice; keep one row, or rename a block"
    )
    blocks: list[BlockLevels] = []
    owners: dict[tuple[str, int], str] = {}  # for each block and series, the name under which it was given
    for _, part in keys.groupby(["block", "unit"], sort=False):
        rows: Integers = part.sort_values("time").index.to_numpy()
        name, node = names[rows[0]], nodes[rows[0]]
        for row in node.rows.tolist():
            if (other := owners.setdefault((name, row), node.name)) != node.name:
                raise PsqrnnError(
                    f"{table.place(rows[0])}: {name} is given for {other} and for {node.name}, which overlap "
                    "and would count twice; keep one, or give them different block names"
                )
        blocks.append(BlockLevels(name, node, years[rows], level[rows], chance[rows], load_factor[rows]))
    return blocks
