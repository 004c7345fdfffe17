"""Validate a planner's given values and known loads, and attach them to the forecast's units and years."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from psqrnn.data.hierarchy import Node
from psqrnn.data.panel import Array, Integers, Mask
from psqrnn.data.split import Split
from psqrnn.planning.nowcast import year_to_date_minimum
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note, as_note

MAX_CELLS = 50_000_000  # limits given values x units x years, and so the memory that conditioning takes


class GivenRow(NamedTuple):
    """One parsed row of the user's table. NaN stands for an empty cell."""

    node: Node
    time: int
    value: float
    low: float
    high: float
    add: float
    chance: float
    project: str


class Given(NamedTuple):
    """A constraint on a sum of units in one year: an exact value, or a range."""

    label: str
    members: Mask
    year: int  # its position in the horizon
    value: float  # NaN for a range without a central value
    low: float
    high: float

    @property
    def exact(self) -> bool:
        return self.low == self.high


class Load(NamedTuple):
    """A known load that is added from one year on. The loads of one `project` happen together."""

    members: Mask
    year: int
    size: float
    chance: float
    project: str


class GivenTable(NamedTuple):
    values: list[Given]
    loads: list[Load]
    notes: list[Note]

    def as_lists(self) -> list[list]:
        return [[list(given) for given in self.values], [list(load) for load in self.loads], self.notes]

    @classmethod
    def from_lists(cls, lists: list[list]) -> "GivenTable":
        values, loads, notes = lists
        return cls([Given(*row) for row in values], [Load(*row) for row in loads], list(map(as_note, notes)))


def build_given_table(name: str, rows: Sequence[GivenRow], split: Split) -> GivenTable:
    """Sort the rows into constraints and loads. `name` identifies the table in error messages."""
    times, year_to_date, table = split.times, year_to_date_minimum(split), GivenTable([], [], [])
    absent, incomplete = [], []
    for number, row in enumerate(rows):
        label, year = f"{row.node.name} in {row.time}", row.time - int(times[0])
        members = np.isin(np.arange(len(split.units)), row.node.rows)
        _check_row(f"{name}, {label}", row)
        if year < 0:
            raise PsqrnnError(f"{name}: {label} is in the history already; give years from {times[0]}")
        if year >= len(times):
            message = f"Given for a year after the forecast, so not used: {label}"
            table.notes.append(Note("given_after_horizon", message, "raise horizon to use it"))
        elif not members.any():
            absent.append(label)
        elif not np.isnan(row.add):
            chance = 1.0 if np.isnan(row.chance) else row.chance
            project = row.project or f"\n{number}"  # a name of its own, which no cell can hold
            table.loads.append(Load(members, year, row.add, chance, project))
        else:
            low, high = (row.value, row.value) if np.isnan([row.low, row.high]).all() else (row.low, row.high)
            bounds = np.where(np.isnan([low, high]), [-np.inf, np.inf], [low, high])
            table.values.append(Given(label, members, year, low if low == high else row.value, *bounds))
            _check_year_to_date(name, table.values[-1], year_to_date)
            if row.node.left_out:
                incomplete.append(f"{row.node.name} lacks {listing(row.node.left_out)}")
    if absent and not table.values and not table.loads:
        raise PsqrnnError(
            f"{name} gives only {listing(absent)}, left out of the forecast for too little or "
            "unsuitable data; name a unit that is forecast"
        )
    _check_table(name, table, times, len(split.units))
    if absent:
        message = f"given, but left out of the forecast and so not used: {listing(absent)}"
        table.notes.append(Note.warning("given_left_out", message, "remove those rows"))
    if incomplete:
        sums = "; ".join(list(dict.fromkeys(incomplete))[:6])
        message = f"a given sum is spread over only the units that are forecast ({sums})"
        table.notes.append(Note.warning("given_sum_incomplete", message, "subtract the other units from it"))
    if any(load.year == 0 and np.isfinite(year_to_date[load.members]).any() for load in table.loads):
        fix = "subtract any part that is already in the known months, or it counts twice"
        table.notes.append(Note("load_in_current_year", f"A load in {times[0]} is added in full", fix))
    return table


def format_number(value: float, digits: int = 6) -> str:
    """Round a number for a message, to `digits` significant figures or to a whole number."""
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e15 else f"{value:.{digits}g}"


def _check_year_to_date(name: str, given: Given, year_to_date: Array) -> None:
    minimum = year_to_date[given.members].sum()
    if given.year == 0 and np.fmin(given.value, given.high) < minimum * (1 - 1e-9):
        raise PsqrnnError(
            f"{name}: {given.label} is below the {format_number(minimum)} of its known months; "
            "give the whole year's value, in the data's unit"
        )


def _check_row(place: str, row: GivenRow) -> None:
    value, low, high, chance = row.value, row.low, row.high, row.chance
    has_value, has_low, has_high, has_add, has_chance = ~np.isnan([value, low, high, row.add, chance])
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
    for label, count in Counter(given.label for given in table.values).items():
        if count > 1:
            raise PsqrnnError(f"{name} gives {label} twice; keep one row")
    chances: dict[str, float] = {}
    for load in table.loads:
        if chances.setdefault(load.project, load.chance) != load.chance:
            raise PsqrnnError(
                f"{name}: the rows of project {load.project} happen together, so give them one chance"
            )
