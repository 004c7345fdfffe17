"""The table of given values and known loads."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from psqrnn.data.panel import Array, Integers, Mask
from psqrnn.data.split import Split
from psqrnn.io.side_tables import TOTAL, SideTable, read_groups
from psqrnn.planning.nowcast import used_so_far
from psqrnn.report.tables import show
from psqrnn.utils.errors import PsqrnnError, listing

NUMBERS = ("value", "low", "high", "add", "chance")
MAX_CELLS = 50_000_000  # given values x units x years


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
    """The table may name the data's units, "total", the values of the key columns, and the `groups`."""
    units, times, every = split.units, split.times, (*split.units, *split.left_out)
    groupings = [*split.history.keys.values(), *([] if groups is None else [read_groups(groups, every)])]
    table = SideTable("given", source)
    table.check_columns("unit", "time", *NUMBERS, "project")
    meanings = _meanings(every, groupings)
    names = list(meanings if table.column("unit") else units)
    rows, years = table.rows(names), table.years() - times[0]
    numbers = [table.numbers(name) if table.column(name) else np.full(len(rows), np.nan) for name in NUMBERS]
    projects = table.texts("project") if table.column("project") else [""] * len(rows)
    found, spent, absent, partial = GivenTable([], [], []), used_so_far(split), [], []
    for number, (row, year, *cells) in enumerate(zip(rows, years, *numbers, strict=True)):
        if len(meanings[names[row]]) > 1:
            raise PsqrnnError(
                f"{table.name}: {names[row]} names more than one unit or sum; give a group of another name"
            )
        listed = np.isin(np.arange(len(every)), min(meanings[names[row]]))
        members, lacking = listed[: len(units)], np.array(split.left_out)[listed[len(units) :]]
        label = f"{names[row]} in {times[0] + year}"
        value, low, high, add, chance = map(float, cells)
        _check_row(f"{table.name}, {label}", value, low, high, add, chance)
        if year < 0:
            raise PsqrnnError(f"{table.name}: {label} is in the history already; give years from {times[0]}")
        if year >= len(times):
            found.notes.append(f"Given for a year after the forecast, so not used: {label}.")
        elif not members.any():
            absent.append(label)
        elif not np.isnan(add):
            chance = 1.0 if np.isnan(chance) else chance
            found.loads.append(Load(members, int(year), add, chance, projects[number] or f"\n{number}"))
        else:
            low, high = (value, value) if np.isnan([low, high]).all() else (low, high)
            bounds = np.where(np.isnan([low, high]), [-np.inf, np.inf], [low, high])
            found.values.append(Given(label, members, int(year), low if low == high else value, *bounds))
            _check_so_far(table.name, found.values[-1], spent)
            partial += [f"{names[row]} lacks {listing(lacking)}"] if len(lacking) else []
    if absent and not found.values and not found.loads:
        raise PsqrnnError(
            f"{table.name} gives only {listing(absent)}, left out of the forecast for too little or "
            "unsuitable data; name a unit that is forecast"
        )
    _check_table(table.name, found, times, len(units))
    if absent:
        found.notes.append(
            f"Warning: given, but left out of the forecast and so not used: {listing(absent)}."
        )
    if partial:
        found.notes.append(
            "Warning: a given sum is spread over the units that are forecast, so take the others out of it: "
            f"{'; '.join(list(dict.fromkeys(partial))[:6])}."
        )
    if any(load.year == 0 and np.isfinite(spent[load.members]).any() for load in found.loads):
        found.notes.append(
            f"A load in {times[0]} is added in full; if it is in the known months already, it counts twice."
        )
    return found


def _meanings(
    units: Sequence[str], groupings: Sequence[Mapping[str, str]]
) -> dict[str, set[tuple[int, ...]]]:
    """For each name, the places among `units` of what it stands for; several such where names collide."""
    meanings: dict[str, set[tuple[int, ...]]] = {unit: {(place,)} for place, unit in enumerate(units)}
    for grouping in (dict.fromkeys(units, TOTAL), *groupings):
        members: dict[str, list[int]] = {}
        for place, unit in enumerate(units):
            if grouping.get(unit):
                members.setdefault(grouping[unit], []).append(place)
        for name, places in members.items():
            meanings.setdefault(name, set()).add(tuple(places))
    return meanings


def _check_so_far(name: str, given: Given, spent: Array) -> None:
    if given.year == 0 and np.fmin(given.value, given.high) < (least := spent[given.members].sum()) * (
        1 - 1e-9
    ):
        raise PsqrnnError(
            f"{name}: {given.label} is below the {show(least, 6)} of its known months; "
            "give the whole year's value, in the data's unit"
        )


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
    if len(table.values) * units * len(times) > MAX_CELLS:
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
