"""Small tables that go with a forecast: groups of units, capacities, and paths of the drivers."""

import os
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Integers
from psqrnn.io.frames import parse_numbers, parse_years, read_table
from psqrnn.io.parsing.text import fold
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing, unknown

TOTAL = "total"  # the name of the sum of all units
SYNONYMS = {"time": "year", "path": "scenario"}


class SideTable:
    """A file or a frame, whose refusals name the setting `key` that gave it."""

    def __init__(self, key: str, source: Any) -> None:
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

    def _needed(self, name: str) -> str:
        if (column := self.column(name)) is None:
            raise PsqrnnError(
                f"{self.name} has no column '{name}', only {listing(self.frame.columns)}; rename or add one"
            )
        return column

    def texts(self, name: str) -> list[str]:
        cells = self.frame[self._needed(name)]
        return ["" if pd.isna(cell) else str(cell).strip() for cell in cells]

    def numbers(self, name: str) -> Array:
        return parse_numbers(self.frame, self._needed(name))

    def rows(self, units: Sequence[str], left_out: Sequence[str] = ()) -> Integers:
        """Each row's place among `units`, or -1 if it is `left_out`. A single series needs no unit column."""
        names = (
            [units[0]] * len(self.frame)
            if len(units) == 1 and not self.column("unit")
            else self.texts("unit")
        )
        rows = pd.Index(units).get_indexer(pd.Index(names))
        if (stray := (rows < 0) & ~pd.Index(names).isin(left_out)).any():
            raise PsqrnnError(f"{self.name}: {unknown('unit', names[int(stray.argmax())], units)}")
        return rows

    def years(self) -> Integers:
        return parse_years(self.frame, self._needed("time"))

    def check_columns(self, *names: str) -> None:
        """Refuse any other column: it is likely a misspelt one, whose values would go unused."""
        known = {self.column(name) for name in names}
        if stray := [column for column in self.frame.columns if column not in known]:
            raise PsqrnnError(f"{self.name}: {unknown('column', stray[0], names)}")

    def columns(self, times: Integers) -> Integers:
        """Each row's place among the forecast years; -1 for a year outside them."""
        columns = pd.Index(times).get_indexer(pd.Index(self.years()))
        if (columns < 0).all():
            raise PsqrnnError(f"{self.name} has none of the forecast years; give {times[0]}-{times[-1]}")
        return columns

    def check_once(self, *names: str) -> None:
        """Refuse rows that repeat in those of the named columns that are present."""
        keys = pd.DataFrame(
            {name: self.texts(name) for name in names if self.column(name)}, range(len(self.frame))
        )
        if (repeats := keys.assign(_=0).duplicated()).any():
            repeated = ", ".join(keys[repeats].iloc[0]) or "its one cell"
            raise PsqrnnError(f"{self.name} gives {repeated} twice; keep one row")


def read_groups(source: Any, units: Sequence[str]) -> dict[str, str]:
    """Each unit's group. A unit that is not listed, or has an empty group, is in none."""
    table = SideTable("groups", _as_frame(source, "group"))
    rows = table.rows(units)
    table.check_once("unit")
    groups = {units[row]: group for row, group in zip(rows, table.texts("group"), strict=True) if group}
    if not groups:
        raise PsqrnnError(f"{table.name} puts no unit in a group; fill in its group column")
    return groups


def read_capacity(
    source: Any, units: Sequence[str], times: Integers, groups: Any = None, key_values: Sequence[str] = ()
) -> tuple[list[str], Array]:
    """The units and sums that have a capacity, and that as (names, years), NaN where none is given."""
    if isinstance(source, str) and re.fullmatch(r"\d{1,3}(,\d{3})+", source):
        raise PsqrnnError(f"write capacity={source.replace(',', '')}, without separators")
    if isinstance(source, Real):
        return list(units), np.full((len(units), len(times)), checks.number("capacity", source, -1e300))
    table = SideTable("capacity", _as_frame(source, "capacity"))
    sums = [] if groups is None else sorted(set(read_groups(groups, units).values()))
    names = list(dict.fromkeys([*units, *sums, TOTAL, *key_values] if table.column("unit") else units))
    rows, values = table.rows(names), table.numbers("capacity")
    table.check_once("unit", "time")
    capacity = np.full((len(names), len(times)), np.nan)
    if table.column("time"):
        columns = table.columns(times)
        capacity[rows[columns >= 0], columns[columns >= 0]] = values[columns >= 0]
    else:
        capacity[rows] = values[:, None]
    return [names[row] for row in np.unique(rows)], capacity[np.unique(rows)]


def _as_frame(source: Any, name: str) -> Any:
    if isinstance(source, Mapping | pd.Series):
        return pd.DataFrame(list(source.items()), columns=["unit", name])
    return source
