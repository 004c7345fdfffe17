"""Read and validate the auxiliary tables that go with a forecast, such as groups of series and capacities.

A unit is one series of the panel. A key column is an identifier column of the data, such as region or
customer class. A row names a unit or an aggregate of units, and either resolves to a `Node` of the panel's
`Hierarchy`.
"""

import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from psqrnn.data.hierarchy import Hierarchy, Node
from psqrnn.data.panel import Array, Integers
from psqrnn.data.tidy import FixableError
from psqrnn.io.frames import parse_numbers, parse_years, read_table
from psqrnn.io.parsing.numerals import is_missing, numeral
from psqrnn.io.parsing.text import as_text, fold, quoted
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing, unknown

SYNONYMS = {"time": "year", "path": "scenario"}  # other headers that are accepted for a column
REMARKS = ("note", "notes", "comment", "comments", "description", "source")  # columns that are skipped
Percent = Literal["reject", "fraction", "plain"]  # how a column treats a cell with a percent sign


class SideTable:
    """An auxiliary table from a file or a frame. `key` is the setting that error messages name."""

    def __init__(self, key: str, source: Any, mapped_column: str | None = None) -> None:
        if mapped_column and isinstance(source, Mapping | pd.Series):  # {unit: its value in that column}
            source = pd.DataFrame(list(source.items()), columns=["unit", mapped_column])
        if hasattr(source, "to_pandas"):  # a Polars frame or an Arrow table
            source = source.to_pandas()
        if isinstance(source, pd.DataFrame):
            unnamed = not any(source.index.names)
            self.name, self.frame = key, source.copy() if unnamed else _index_as_columns(source)
        elif isinstance(source, str | os.PathLike):
            try:
                self.name, self.frame = os.fspath(source), read_table(source)
            except PsqrnnError as error:
                raise PsqrnnError(str(error).replace("dataset.path", key)) from error
        else:
            raise PsqrnnError(f"{key} must name a file, not {source!r}")
        if self.frame.empty:
            raise PsqrnnError(f"{self.name} has no rows; fill it in")

    def place(self, row: int) -> str:
        """Return a row's location for a message: its file and line, or its position in a frame."""
        if "source" not in self.frame.attrs:
            return f"{self.name}, row {row + 1}"
        word = "line" if Path(self.name).suffix.lower() in (".csv", ".tsv", ".txt") else "row"
        return f"{self.name}, {word} {self.frame.index[row]}"

    def reject(self, faulty: Any, problem: str) -> None:
        """Raise an error about the first row for which `faulty` is true, if there is one."""
        if np.any(faulty):
            raise PsqrnnError(f"{self.place(int(np.argmax(faulty)))}: {problem}")

    def column(self, name: str) -> str | None:
        """The column of that name or its synonym, whatever its case and spaces; None without one."""
        if name in self.frame.columns:
            return name
        found = {fold(str(column)): column for column in self.frame.columns}
        return found.get(fold(name), found.get(SYNONYMS.get(name, "")))

    def _required_column(self, name: str) -> str:
        if (column := self.column(name)) is None:
            raise PsqrnnError(
                f"{self.name} has no column '{name}', only {listing(self.frame.columns)}; rename or add one"
            )
        return column

    def texts(self, name: str, default: str | None = None) -> list[str]:
        """A column as text. With a `default`, the column is optional."""
        if default is not None and not self.column(name):
            return [default] * len(self.frame)
        return [as_text(cell) for cell in self.frame[self._required_column(name)]]

    def numbers(self, name: str, percent: Percent = "reject") -> Array:
        """Parse a column as numbers, NaN where empty. `percent` makes "5%" an error, 0.05 or 5."""
        cells, column = self.texts(name), self._required_column(name)
        is_percent = np.array([cell.endswith(("%", "％")) for cell in cells])
        for row, cell in enumerate(cells):
            if numeral(cell) is None and not is_missing(cell):
                raise PsqrnnError(f"{self.place(row)}: {name} is {quoted(cell)}; write a number")
        if percent == "reject":
            self.reject(is_percent, f"{name} is a percentage; give an amount, in the data's unit of measure")
        frame = self.frame.copy()
        bare = [cell[:-1].strip() if cut else cell for cell, cut in zip(cells, is_percent, strict=True)]
        frame[column] = np.array(bare, dtype=object)
        try:
            values = parse_numbers(frame, column)
        except FixableError:  # the separator could be a decimal or a thousands separator
            if self.frame.attrs.get("semicolons"):
                unsure = [(n := numeral(cell)) is not None and n.point != n.comma for cell in bare]
                self.reject(unsure, f"{name} may have thousands or decimals; write 90000, or 90,0")
            values = parse_numbers(frame, column, "point")
        return np.where(is_percent, values / 100, values) if percent == "fraction" else values

    def optional_numbers(self, name: str, percent: Percent = "reject") -> Array:
        """A column as numbers, or all NaN if the table lacks it."""
        return self.numbers(name, percent) if self.column(name) else np.full(len(self.frame), np.nan)

    def nodes(self, hierarchy: Hierarchy, unambiguous: bool = False) -> list[Node]:
        """Return each row's node, from the `unit` column or key columns. A single series needs no column."""
        self.join_key_columns(hierarchy)
        names = self.texts("unit", hierarchy.units[0] if len(hierarchy.units) == 1 else None)
        known = set(hierarchy.names)
        for name in dict.fromkeys(names):
            if name not in known:
                raise self.unknown_unit(names.index(name), names, hierarchy)
            if unambiguous and hierarchy.is_ambiguous(name):
                raise PsqrnnError(
                    f"{self.place(names.index(name))}: {name} names more than one unit or sum; give a group "
                    "of another name"
                )
        return [hierarchy.resolve(name) for name in names]

    def unknown_unit(self, row: int, names: list[str], hierarchy: Hierarchy) -> PsqrnnError:
        """Build the error for a row whose name, one of the table's `names`, is no series and no sum."""
        if not names[row]:
            return PsqrnnError(f"{self.place(row)}: unit is empty; fill it in on every row")
        message = f"{self.place(row)}: {unknown('unit', names[row], hierarchy.names)}"
        if len({*names}) > 1 and {*names}.isdisjoint(hierarchy.names):
            message += ". If the data have both codes and names, choose this table's with dataset.unit"
        return PsqrnnError(message)

    def join_key_columns(self, hierarchy: Hierarchy, other_column: str = "") -> None:
        """If there is no `unit` column, make one from the data's key columns, such as region and class.

        `other_column` is never treated as a key column, even if the data have one of that name.
        """
        keys = [key for key in hierarchy.keys if self.column(key) and fold(key) != other_column]
        if self.column("unit") or not keys:
            return
        units = {tuple(hierarchy.keys[key].get(unit) for key in keys): unit for unit in hierarchy.all_units}
        names = []
        for labels in zip(*map(self.texts, keys), strict=True):
            filled = [label for label in labels if label]
            is_series = len(filled) == len(hierarchy.keys) and labels in units
            names.append(units[labels] if is_series else " / ".join(filled))
        self.frame = self.frame.drop(columns=[self.column(key) for key in keys]).assign(unit=names)

    def default_to_total(self, hierarchy: Hierarchy) -> None:
        """If there is no `unit` column, let every row be about all the series."""
        if not self.column("unit"):
            self.frame = self.frame.assign(unit=hierarchy.total.name)

    def stack_year_columns(self, name: str) -> None:
        """If the years are headings, make a row of each filled cell, with its value in the column `name`."""
        years = [column for column in self.frame.columns if re.fullmatch(r"\d{4}", as_text(column))]
        if not years or self.column("time") or self.column(name):
            return
        others = [column for column in self.frame.columns if column not in years]
        stacked = self.frame.melt(others, years, "time", name, ignore_index=False).sort_index(kind="stable")
        stacked.attrs = self.frame.attrs
        self.frame = stacked[[not is_missing(as_text(cell)) for cell in stacked[name]]]
        if self.frame.empty:
            raise PsqrnnError(f"{self.name} has no number under its years; fill it in")

    def years(self) -> Integers:
        return parse_years(self.frame, self._required_column("time"))

    def year_positions(self, times: Integers) -> Integers:
        """Each row's position among the forecast years; -1 for a year outside them."""
        positions = pd.Index(times).get_indexer(pd.Index(self.years()))
        if (positions < 0).all():
            raise PsqrnnError(f"{self.name} has none of the forecast years; give {times[0]}-{times[-1]}")
        return positions

    def check_columns(self, *names: str) -> None:
        """Reject a column that is not among `names`: it is probably misspelt, and would go unused."""
        known = {self.column(name) for name in (*names, *REMARKS)}
        if unexpected := [column for column in self.frame.columns if column not in known]:
            raise PsqrnnError(f"{self.name}: {unknown('column', unexpected[0], names)}")

    def check_unique(self, *names: str) -> None:
        """Reject two rows that agree in all of the named columns that the table has."""
        keys = pd.DataFrame(
            {name: self.texts(name) for name in names if self.column(name)}, range(len(self.frame))
        )
        if (repeats := keys.assign(_=0).duplicated()).any():
            repeated = ", ".join(keys[repeats].iloc[0]) or "its one cell"
            self.reject(repeats, f"this gives {repeated} twice; keep one row")


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.reset_index([name for name in frame.index.names if name and name not in frame.columns])


def read_hierarchy(groups: Any, hierarchy: Hierarchy) -> Hierarchy:
    """Add the user's groups: a mapping, frame or file of units and groups, or the name of a key column."""
    if groups is None:
        return hierarchy
    if isinstance(groups, str) and hierarchy.keys and not Path(groups).expanduser().is_file():
        for key in sorted(hierarchy.keys, key=lambda key: key != groups):  # an exact match comes first
            if fold(key) == fold(groups):
                return hierarchy.with_groups(hierarchy.keys[key])
        if not Path(groups).suffix:
            raise PsqrnnError(f"groups names no file: {unknown('key column', groups, hierarchy.keys)}")
    table = SideTable("groups", groups, "group")
    table.join_key_columns(hierarchy, other_column="group")
    if not (members := _group_members(table, hierarchy.with_groups({}))):
        raise PsqrnnError(f"{table.name} puts no unit in a group; fill in its group column")
    table.check_unique("unit", "group")
    innermost_group: dict[str, str] = {}
    parents = {}
    for group in sorted(members, key=lambda group: -len(members[group])):
        if len(outer := {innermost_group.get(unit, "") for unit in members[group]}) > 1:
            other = min(filter(None, outer), key=lambda name: len(members[name]))
            shared = min(members[group] & members[other])
            raise PsqrnnError(
                f"{table.name} gives {shared} twice, in {other} and in {group}, and neither lies inside the "
                "other; keep one row"
            )
        if parent := outer.pop():
            parents[group] = parent
        innermost_group |= dict.fromkeys(members[group], group)
    return hierarchy.with_groups(innermost_group, parents)


def _group_members(table: SideTable, hierarchy: Hierarchy) -> dict[str, set[str]]:
    """Find each group's units. A row may put a unit, a key column's value or a group into a group."""
    names = table.texts("unit", hierarchy.units[0] if len(hierarchy.units) == 1 else None)
    rows: dict[str, list[int]] = {}
    for row, group in enumerate(table.texts("group")):
        rows.setdefault(group, []).append(row)
    units, known = set(hierarchy.all_units), set(hierarchy.names)

    def units_in(path: tuple[str, ...]) -> set[str]:
        """Collect the units of the last group in `path`, which lies inside the earlier ones."""
        found = set()
        for row in rows[path[-1]]:
            if (name := names[row]) and name in rows and name not in units and name not in path:
                found |= units_in((*path, name))
            elif name in known:
                found |= set(hierarchy.members(hierarchy.resolve(name)))
            elif name and name in path:
                raise PsqrnnError(f"{table.place(row)}: the group {name} lies inside itself; remove this row")
            else:
                raise table.unknown_unit(row, names, hierarchy)
        return found

    members = {group: units_in((group,)) for group in rows}
    return {group: found for group, found in members.items() if group}


def read_capacities(source: Any, hierarchy: Hierarchy, times: Integers) -> tuple[list[Node], Array]:
    """The nodes that have a capacity, and the capacities as (nodes, years), NaN where none is given."""
    if isinstance(source, str) and re.fullmatch(r"\d{1,3}(,\d{3})+", source):
        raise PsqrnnError(f"write capacity={source.replace(',', '')}, without separators")
    if isinstance(source, Real):
        nodes = [hierarchy.resolve(unit) for unit in hierarchy.all_units]
        return nodes, np.full((len(nodes), len(times)), checks.number("capacity", source, -1e300))
    table = SideTable("capacity", source, "capacity")
    names, values = pd.Index([node.name for node in table.nodes(hierarchy)]), table.numbers("capacity")
    table.check_unique("unit", "time")
    nodes = [hierarchy.resolve(name) for name in hierarchy.names if name in names]
    if not any(node.rows.size for node in nodes):
        raise PsqrnnError(
            f"capacity names only {listing(names.unique())}, left out of the forecast; "
            "name a unit that is forecast"
        )
    rows = pd.Index([node.name for node in nodes]).get_indexer(names)
    capacity = np.full((len(nodes), len(times)), np.nan)
    if table.column("time"):
        columns = table.year_positions(times)
        capacity[rows[columns >= 0], columns[columns >= 0]] = values[columns >= 0]
    else:
        capacity[rows] = values[:, None]
    return nodes, capacity
