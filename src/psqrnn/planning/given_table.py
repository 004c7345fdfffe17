"""Validate a planner's given values and known loads, and attach them to the forecast's units and years.

A given value is an outside forecast, exact or a range, of a sum of units (series) in one year. A known load
is planned extra demand, from the table's `add` column, and its chance is its probability. A `Node` is a named
sum of units, and a `Split` is the data available at one forecast origin.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from psqrnn.data.hierarchy import TOTAL, Node
from psqrnn.data.panel import Array, Integers, Mask
from psqrnn.data.quality import given_findings
from psqrnn.data.split import Split
from psqrnn.planning.nowcast import year_to_date_minimum
from psqrnn.utils.errors import PsqrnnError, format_number, listing
from psqrnn.utils.notes import Note, as_note

MAX_CELLS = 50_000_000  # limits given values x units x years, and so the memory that conditioning takes
MIN_OUTLOOK = 3  # the fewest growing `add` rows that are taken for yearly levels
UNNAMED = "\n"  # starts the project name of a load that has none; no cell can hold it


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
    place: str = ""  # its file and line, for error messages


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


Row = TypeVar("Row", Given, Load)


class GivenTable(NamedTuple):
    """Given values and known loads, attached to the units and years of one forecast."""

    values: list[Given]
    loads: list[Load]
    notes: list[Note]
    later_values: tuple[Given, ...] = ()  # for years after the horizon, which newer data may reach
    later_loads: tuple[Load, ...] = ()
    already_used: Array | None = None  # (units,) year-to-date consumption; -inf where it sets no bound
    joint: bool = True  # False in a run saved in format 2, whose ranges were filled one after another

    def as_lists(self) -> list[Any]:
        values, loads, later_values, later_loads = (
            [list(row) for row in rows]
            for rows in (self.values, self.loads, self.later_values, self.later_loads)
        )
        return [values, loads, self.notes, later_values, later_loads, self.already_used, self.joint]

    @classmethod
    def from_lists(cls, lists: list[Any]) -> "GivenTable":
        values, loads, notes, *newer_fields = lists
        later_values, later_loads, already_used, joint = newer_fields or ([], [], None, False)
        return cls(
            [Given(*row) for row in values],
            [Load(*row) for row in loads],
            list(map(as_note, notes)),
            tuple(Given(*row) for row in later_values),
            tuple(Load(*row) for row in later_loads),
            already_used,
            joint,
        )

    def overlaid(self, other: "GivenTable") -> "GivenTable":
        """Add another table's rows, which replace this one's for the same sum and year."""

        def kept(rows: list[Row], newer: list[Row]) -> list[Row]:
            replaced = {(row.members.tobytes(), row.year) for row in newer}
            return [row for row in rows if (row.members.tobytes(), row.year) not in replaced]

        # Each table numbers its unnamed projects from zero, and they must stay independent.
        renamed = [
            load._replace(project=UNNAMED + load.project) if load.project.startswith(UNNAMED) else load
            for load in kept(self.loads, other.loads)
        ]
        values, notes = [*kept(self.values, other.values), *other.values], [*self.notes, *other.notes]
        return other._replace(values=values, loads=[*renamed, *other.loads], notes=notes)


def build_given_table(
    name: str, rows: Sequence[GivenRow], split: Split, may_be_empty: bool = False
) -> GivenTable:
    """Sort the rows into constraints and loads. `name` identifies the table in error messages."""
    times, year_to_date = split.times, year_to_date_minimum(split)
    values, loads, absent, incomplete, past, later = [], [], [], [], [], []
    for number, row in enumerate(rows):
        label, year = f"{row.node.name} in {row.time}", row.time - int(times[0])
        members = np.isin(np.arange(len(split.units)), row.node.rows)
        _check_row(f"{row.place or name}: {label}", row)
        if year < 0:
            past.append(label)
        elif not members.any():
            absent.append(label)
        elif not np.isnan(row.add):
            chance = 1.0 if np.isnan(row.chance) else row.chance
            loads.append(Load(members, year, row.add, chance, row.project or f"{UNNAMED}{number}"))
        else:
            low, high = (row.value, row.value) if np.isnan([row.low, row.high]).all() else (row.low, row.high)
            bounds = np.where(np.isnan([low, high]), [-np.inf, np.inf], [low, high])
            values.append(Given(label, members, year, low if low == high else row.value, *bounds))
            _check_year_to_date(row.place or name, values[-1], year_to_date)
            if row.node.left_out:
                incomplete.append(f"{row.node.name} lacks {listing(row.node.left_out)}")
        if year >= len(times):
            later.append(label)
    table = GivenTable(
        [given for given in values if given.year < len(times)],
        [load for load in loads if load.year < len(times)],
        _row_notes(past, later, absent, incomplete),
        tuple(given for given in values if given.year >= len(times)),
        tuple(load for load in loads if load.year >= len(times)),
        None if split.so_far is None else year_to_date,
    )
    if not (table.values or table.loads or may_be_empty):
        if absent:
            raise PsqrnnError(
                f"{name} gives only {listing(absent)}, left out of the forecast for too little or "
                "unsuitable data; name a unit that is forecast"
            )
        if not past:
            raise PsqrnnError(f"{name} has none of the forecast years; give {times[0]}-{times[-1]}")
        if all(np.isnan(row.add) for row in rows):
            raise PsqrnnError(f"{name}: {past[0]} is in the history already; give years from {times[0]}")
    _check_table(name, table, times, len(split.units))
    table.notes.extend(_far_value_warnings(table.values, split))
    if any(load.year == 0 and np.isfinite(year_to_date[load.members]).any() for load in table.loads):
        fix = "subtract any part that is already in the known months, or it counts twice"
        table.notes.append(Note("load_in_current_year", f"A load in {times[0]} is added in full", fix))
    return table


def carried_over(table: GivenTable, old: Split, new: Split) -> GivenTable:
    """Attach a run's given values and known loads to a forecast from other data or another origin."""
    old_units, hierarchy = np.array(old.units), new.hierarchy
    positions = {unit: row for row, unit in enumerate(new.units)}

    def node_of(members: Mask, name: str = "") -> Node:
        units = old_units[members].tolist()
        if name == TOTAL or (not name and members.all() and len(units) > 1):
            return hierarchy.total
        if name in hierarchy.names and {*units} <= {*hierarchy.members(hierarchy.resolve(name))}:
            return hierarchy.resolve(name)  # with any series that the newer data add to it
        rows = np.array([positions[unit] for unit in units if unit in positions], dtype=np.int64)
        missing = tuple(unit for unit in units if unit not in positions)
        return Node(name or listing(units, 2), "group", rows, missing)

    rows, first = [], int(old.times[0])
    for label, members, year, value, *bounds in (*table.values, *table.later_values):
        low, high = np.where(np.isinf(bounds), np.nan, bounds)
        node = node_of(members, label.removesuffix(f" in {first + year}"))
        rows.append(GivenRow(node, first + year, value, low, high, np.nan, np.nan, ""))
    for members, year, size, chance, project in (*table.loads, *table.later_loads):
        rows.append(GivenRow(node_of(members), first + year, np.nan, np.nan, np.nan, size, chance, project))
    return build_given_table("the saved run's given values", rows, new, may_be_empty=True)


def levels_as_loads_warning(rows: Sequence[GivenRow]) -> list[Note]:
    """Warn where a sum's `add` rows grow from year to year, as an outlook in yearly levels does."""
    series: dict[tuple[str, str], list[GivenRow]] = {}
    for row in sorted((row for row in rows if not np.isnan(row.add)), key=lambda row: row.time):
        series.setdefault((row.node.name, row.project), []).append(row)
    cases = []
    for (name, _), loads in series.items():
        sizes = np.abs([row.add for row in loads])
        if len({row.time for row in loads}) >= MIN_OUTLOOK and (np.diff(sizes) >= 0).all() and np.ptp(sizes):
            last, total = format_number(loads[-1].add), format_number(sum(row.add for row in loads))
            cases.append(f"{name} gets {total} by {loads[-1].time}, not {last}")
    message = f"the add rows look like yearly levels, but each stays and they add up: {listing(cases, 3)}"
    fix = "if they are levels, give them as a block in a plan, or give only each year's increase"
    return [Note.warning("add_looks_like_levels", message, fix)] if cases else []


def _far_value_warnings(values: list[Given], split: Split) -> list[Note]:
    """Check each value against the history. Of a range, check a bound that would move the forecast."""
    latest = split.history.y[np.arange(len(split.units)), split.last]
    numbers = [
        np.clip(latest[given.members].sum(), given.low, given.high) if np.isnan(given.value) else given.value
        for given in values
    ]
    names = [given.label.rpartition(" in ")[0] for given in values]
    members, years = np.array([given.members for given in values], float), [given.year for given in values]
    return given_findings(split.history, members, split.times[years], np.array(numbers), names)


def _row_notes(past: list[str], later: list[str], absent: list[str], incomplete: list[str]) -> list[Note]:
    notes = []
    if past:
        message = (
            f"Given for a year that is now history, so taken to be in the actual values: {listing(past)}"
        )
        notes.append(Note("given_in_history", message, "move a delayed load to a later year"))
    if later:
        message = f"Given for a year after the forecast, so not used: {listing(later)}"
        notes.append(Note("given_after_horizon", message, "raise horizon to use it"))
    if absent:
        message = f"given, but left out of the forecast and so not used: {listing(absent)}"
        notes.append(Note.warning("given_left_out", message, "remove those rows"))
    if incomplete:
        sums = "; ".join(list(dict.fromkeys(incomplete))[:6])
        message = f"a given sum is spread over only the units that are forecast ({sums})"
        notes.append(Note.warning("given_sum_incomplete", message, "subtract the other units from it"))
    return notes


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
