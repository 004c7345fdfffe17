"""The table of given values and known loads."""

from typing import Any, NamedTuple

import numpy as np

from psqrnn.data.panel import Integers, Mask
from psqrnn.data.split import Split
from psqrnn.errors import PsqrnnError
from psqrnn.reading.side_tables import TOTAL, SideTable, read_groups

NUMBERS = ("value", "low", "high", "add", "chance")
MOST_CELLS = 50_000_000  # given values x units x years


class Given(NamedTuple):
    """A sum of units in one year. NaN stands for what is not given."""

    label: str
    members: Mask
    year: int  # its place in the horizon
    value: float
    low: float
    high: float

    @property
    def exact(self) -> bool:
        return self.low == self.high


class Load(NamedTuple):
    """Added from one year on. Loads of one `project` happen together."""

    members: Mask
    year: int
    size: float
    chance: float
    project: str


class GivenTable(NamedTuple):
    values: list[Given]
    loads: list[Load]
    notes: list[str]

    def as_lists(self) -> list[list]:
        return [[list(given) for given in self.values], [list(load) for load in self.loads], self.notes]

    @classmethod
    def from_lists(cls, lists: list[list]) -> "GivenTable":
        return cls([Given(*row) for row in lists[0]], [Load(*row) for row in lists[1]], lists[2])


def read_given(source: Any, split: Split, groups: Any = None) -> GivenTable:
    """The table may name the split's units, "total", the values of its key columns, and the `groups`."""
    units, times = split.units, split.times
    groupings = [*split.history.keys.values(), *([] if groups is None else [read_groups(groups, units)])]
    table = SideTable("given", source)
    table.check_columns("unit", "time", *NUMBERS, "project")
    sums = {TOTAL: np.ones(len(units), dtype=bool)}
    for grouping in groupings:
        labels = np.array([grouping.get(unit) for unit in units], dtype=object)
        sums |= {group: labels == group for group in set(grouping.values()) if (labels == group).any()}
    names = list(dict.fromkeys([*units, *sums] if table.column("unit") else units))
    rows, years = table.rows(names), table.years() - times[0]
    numbers = [table.numbers(name) if table.column(name) else np.full(len(rows), np.nan) for name in NUMBERS]
    projects = table.texts("project") if table.column("project") else [""] * len(rows)
    found = GivenTable([], [], [])
    for number, (row, year, *cells) in enumerate(zip(rows, years, *numbers, strict=True)):
        members = np.arange(len(units)) == row if row < len(units) else sums[names[row]]
        label = f"{names[row]} in {times[0] + year}"
        value, low, high, add, chance = map(float, cells)
        _check_row(f"{table.name}, {label}", value, low, high, add, chance)
        if year < 0:
            raise PsqrnnError(f"{table.name}: {label} is in the history already; give years from {times[0]}")
        if year >= len(times):
            found.notes.append(f"Given for a year after the forecast, so not used: {label}.")
        elif not np.isnan(add):
            chance = 1.0 if np.isnan(chance) else chance
            found.loads.append(Load(members, int(year), add, chance, projects[number] or f"\n{number}"))
        elif np.isnan([low, high]).all():
            found.values.append(Given(label, members, int(year), value, value, value))
        else:
            bounds = np.where(np.isnan([low, high]), [-np.inf, np.inf], [low, high])
            found.values.append(Given(label, members, int(year), low if low == high else value, *bounds))
    _check_table(table.name, found, times, len(units))
    return found


def _check_row(place: str, value: float, low: float, high: float, add: float, chance: float) -> None:
    has_value, has_low, has_high, has_add, has_chance = ~np.isnan([value, low, high, add, chance])
    faults = {
        "give one of value, low and high, or add": (has_value or has_low or has_high) == has_add,
        "chance belongs to add; for an uncertain value, give low and high": has_chance and not has_add,
        f"chance is {chance:g}, and must be from 0 to 1 (0.6 is 60%)": chance < 0 or chance > 1,
        "a value needs both low and high, or neither": has_value and has_low != has_high,
        "low, value and high must be in rising order": low > high or low > value or value > high,
    }
    if fault := next((text for text, found in faults.items() if found), None):
        raise PsqrnnError(f"{place}: {fault}")


def _check_table(name: str, table: GivenTable, times: Integers, units: int) -> None:
    if not table.values and not table.loads:
        raise PsqrnnError(f"{name} has none of the forecast years; give {times[0]}-{times[-1]}")
    if len(table.values) * units * len(times) > MOST_CELLS:
        raise PsqrnnError(f"{name} gives too many values for {units:,} units; give totals or groups")
    seen: set[str] = set()
    for given in table.values:
        if given.label in seen:
            raise PsqrnnError(f"{name} gives {given.label} twice; keep one row")
        seen.add(given.label)
    chances: dict[str, float] = {}
    for load in table.loads:
        if chances.setdefault(load.project, load.chance) != load.chance:
            raise PsqrnnError(
                f"{name}: the rows of project {load.project} happen together, so give them one chance"
            )
