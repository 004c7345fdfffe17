"""Read the auxiliary tables that go with a forecast, such as groups of units and capacities."""

import os
import re
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.hierarchy import Hierarchy, Node
from psqrnn.data.panel import Array, Integers
from psqrnn.io.frames import parse_numbers, parse_years, read_table
from psqrnn.io.parsing.text import fold
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing, unknown

SYNONYMS = {"time": "year", "path": "scenario"}  # other headers that are accepted for a column


class SideTable:
    """An auxiliary table from a file or a frame. `key` is the setting that error messages name."""

    def __init__(self, key: str, source: Any, mapped_column: str | None = None) -> None:
        if mapped_column and isinstance(source, Mapping | pd.Series):  # {unit: its value in that column}
            source = pd.DataFrame(list(source.items()), columns=["unit", mapped_column])
        if isinstance(source, pd.DataFrame):
            self.name, self.frame = key, source
        elif isinstance(source, str | os.PathLike):
            try:
                self.name, self.frame = os.fspath(source), read_table(source)
            except PsqrnnError as error:
                raise PsqrnnError(str(error).replace("dataset.path", key)) from error
        else:
            raise PsqrnnError(f"{key} must name a file, not {source!r}")
        if self.frame.empty:
            raise PsqrnnError(f"{self.name} has no rows; fill it in")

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
        return [
            "" if pd.isna(cell) else str(cell).strip() for cell in self.frame[self._required_column(name)]
        ]

    def numbers(self, name: str) -> Array:
        return parse_numbers(self.frame, self._required_column(name))

    def optional_numbers(self, name: str) -> Array:
        """A column as numbers, or all NaN if the table lacks it."""
        return self.numbers(name) if self.column(name) else np.full(len(self.frame), np.nan)

    def nodes(self, hierarchy: Hierarchy, units_only: bool = False) -> list[Node]:
        """Resolve each row's name in the `unit` column, which a single series does not need."""
        names = self.texts("unit", hierarchy.units[0] if len(hierarchy.units) == 1 else None)
        known = hierarchy.all_units if units_only else hierarchy.names
        if unmatched := set(names) - set(known):
            raise PsqrnnError(f"{self.name}: {unknown('unit', min(unmatched, key=names.index), known)}")
        return [hierarchy.resolve(name) for name in names]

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
        known = {self.column(name) for name in names}
        if unexpected := [column for column in self.frame.columns if column not in known]:
            raise PsqrnnError(f"{self.name}: {unknown('column', unexpected[0], names)}")

    def check_unique(self, *names: str) -> None:
        """Reject two rows that agree in all of the named columns that the table has."""
        keys = pd.DataFrame(
            {name: self.texts(name) for name in names if self.column(name)}, range(len(self.frame))
        )
        if (repeats := keys.assign(_=0).duplicated()).any():
            repeated = ", ".join(keys[repeats].iloc[0]) or "its one cell"
            raise PsqrnnError(f"{self.name} gives {repeated} twice; keep one row")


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
    units = table.nodes(hierarchy, units_only=True)
    table.check_unique("unit")
    labels = {unit.name: group for unit, group in zip(units, table.texts("group"), strict=True) if group}
    if not labels:
        raise PsqrnnError(f"{table.name} puts no unit in a group; fill in its group column")
    return hierarchy.with_groups(labels)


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
