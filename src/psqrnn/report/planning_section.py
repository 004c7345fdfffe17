"""The answers to a planner's questions: what if, totals by group and by key, and capacity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from psqrnn.data.panel import Panel
from psqrnn.forecast.forecast import Forecast
from psqrnn.io.side_tables import TOTAL
from psqrnn.report.quantity import percent
from psqrnn.report.tables import DisplayTable, show
from psqrnn.results import Results, forecast_columns
from psqrnn.utils.errors import listing, shell_word

if TYPE_CHECKING:
    from psqrnn.api import Run

EXTRAS = ("groups", "key_totals", "exceedance", "what_if_totals", "left_out")  # that a report shows
MAX_NAMES = 200  # in a table of the page
RARE = 0.01  # no history of this length can tell one chance in a thousand from one in a hundred


class Sums(NamedTuple):
    last_year: DisplayTable
    every_year: DisplayTable


@dataclass(frozen=True, eq=False)
class PlanningSection:
    """`extras` holds any of the tables named in `EXTRAS`."""

    results: Results
    extras: Mapping[str, pd.DataFrame]

    @cached_property
    def what_if(self) -> Sums | None:
        if (table := self.extras.get("what_if_totals")) is None:
            return None
        return self._sums(f"What if: the {self.results.subject} by path", "path", table, "what_if_totals")

    @property
    def what_if_note(self) -> str:
        """Where something that is known keeps the paths together."""
        run, notes = self.results.run, []
        if run.conditions is not None and run.conditions.values:
            labels = listing((each.label for each in run.conditions.values), 5)
            notes.append(
                f"Every path keeps to what is given: {labels}. That draws the paths together in other years "
                "too; leave out given to see their whole effect."
            )
        if run.split.so_far is not None:
            notes.append(f"In {run.split.times[0]}, a path moves only what the known months leave open.")
        return " ".join(notes)

    @property
    def groups_warning(self) -> str:
        if not (lacking := self._lacking):
            return ""
        return f"Warning: units that are left out of the forecast are missing from {_with_units(lacking)}."

    @property
    def capacity_warning(self) -> str:
        run, asked, faults = self.results.run, set(self.extras["exceedance"]["unit"]), []
        sums = self._lacking | ({TOTAL: list(self._left_out["unit"])} if len(self._left_out) else {})
        if partial := {name: units for name, units in sums.items() if name in asked}:
            faults.append(
                f"units that are left out of the forecast do not count against the capacity of "
                f"{_with_units(partial)}, so its chance may be far too low"
            )
        if len(unjudged := self._left_out.dropna(subset="capacity")):
            faults.append(f"there is no forecast, and so no chance, for {listing(unjudged['unit'])}")
        groups = set(self.extras["groups"]["unit"]) if "groups" in self.extras else set()
        if both := sorted(asked & groups & set(run.split.units)):
            faults.append(f"a unit and a group share a name, and the capacity is the unit's: {listing(both)}")
        return f"Warning: {'; '.join(faults)}." if faults else ""

    @cached_property
    def _left_out(self) -> pd.DataFrame:
        units = sorted(set(self.results.run.panel.units) - set(self.results.run.split.units))
        return self.extras.get("left_out", pd.DataFrame({"unit": units, "group": None, "capacity": None}))

    @cached_property
    def _lacking(self) -> dict[str, list[str]]:
        """By group or key value, its units that are not forecast."""
        table = self._left_out
        lacking: dict[str, list[str]] = {}
        groups = table.set_index("unit")["group"].dropna().to_dict()
        for grouping in (groups, *key_groups(self.results.run.panel, list(table["unit"])).values()):
            for unit, name in grouping.items():
                if name:
                    lacking.setdefault(name, []).append(str(unit))
        return lacking

    @cached_property
    def groups(self) -> list[Sums]:
        """By group, and by each of the panel's keys."""
        found = [("group", self.extras["groups"], "groups")] if "groups" in self.extras else []
        if "key_totals" in self.extras:
            by_key = self.extras["key_totals"].groupby("key", sort=False)
            found += [(str(key), table, "key_totals") for key, table in by_key]
        return [
            self._sums(f"Totals by {by}", "group", table.rename(columns={"unit": "group"}), file)
            for by, table, file in found
        ]

    @cached_property
    def capacity(self) -> DisplayTable | None:
        """Units by years, the likeliest first, without the units that are safe throughout."""
        if (table := self.extras.get("exceedance")) is None:
            return None
        chances = table.pivot(index="unit", columns="time", values="probability")
        chances = chances.loc[chances.mean(axis=1).sort_values(ascending=False, kind="stable").index]
        at_risk = chances[chances.max(axis=1) >= RARE]
        shown = at_risk[:MAX_NAMES]
        limits = table.groupby("unit")["capacity"].agg(["first", "last"]).loc[shown.index]
        columns = {
            "unit": list(shown.index),
            f"capacity, in {self.results.quantity.unit}": [
                " to ".join(dict.fromkeys(map(show, ends))) for ends in limits.to_numpy()
            ],
        }
        columns |= {str(year): list(map(_chance, shown[year])) for year in shown}
        cut = _cut(len(at_risk), "exceedance")
        return DisplayTable(f"The chance of exceeding capacity, likeliest first{cut}", columns)

    @property
    def capacity_note(self) -> str:
        table, notes = self.extras["exceedance"], []
        most = table.groupby("unit")["probability"].max()
        if len(safe := most.index[most < RARE]):
            which = f"For the capacity of {listing(safe)}" if self.capacity else "For each given capacity"
            notes.append(f"{which}, the chance of exceeding it is under {RARE:.0%} in every year.")
        if self.results.several and not (table["unit"] == TOTAL).any():
            total = shell_word("capacity={total:NUMBER}")
            notes.append(f"Each is judged on its own. For the sum of all, give {total}.")
        return " ".join(notes)

    def _sums(self, title: str, column: str, table: pd.DataFrame, file: str) -> Sums:
        names, year, unit = table[column].unique(), self.results.year, self.results.quantity.unit
        table, cut = table[table[column].isin(names[:MAX_NAMES])], _cut(len(names), file)
        sizes = table["forecast"].abs().groupby(table[column]).transform("max")
        last = table["time"] == year
        every = {column: list(table[column]), "year": list(map(str, table["time"]))}
        return Sums(
            DisplayTable(
                f"{title} for {year}, in {unit}{cut}",
                {column: list(table[column][last]), **forecast_columns(table[last], sizes[last])},
            ),
            DisplayTable(f"{title}, in {unit}{cut}", every | forecast_columns(table, sizes)),
        )


def key_totals(run: "Run") -> dict[str, pd.DataFrame]:
    """The table of that name, if the panel's units are made of several keys."""
    groupings = key_groups(run.panel, run.forecast.units)
    by_key = {key: run.forecast.totals(members) for key, members in groupings.items()}
    return {"key_totals": stacked(by_key, "key")} if by_key else {}


def key_groups(panel: Panel, units: Sequence[str]) -> dict[str, dict[str, str]]:
    """By key column, the value of each of `units` that has one."""
    return {
        key: members
        for key, values in panel.keys.items()
        if (members := {unit: values[unit] for unit in units if values.get(unit)})
    }


def stacked(forecasts: dict[str, Forecast], column: str) -> pd.DataFrame:
    frames = {name: forecast.to_frame() for name, forecast in forecasts.items()}
    return pd.concat(frames, names=[column]).reset_index(0).reset_index(drop=True)


def _with_units(sums: dict[str, list[str]]) -> str:
    return listing(f"{name} ({listing(units, 3)})" for name, units in sums.items())


def _cut(count: int, file: str) -> str:
    return f" (the first {MAX_NAMES} of {count:,} in {file}.csv)" if count > MAX_NAMES else ""


def _chance(probability: float) -> str:
    if probability < RARE:
        return f"under {RARE:.0%}"
    return f"over {1 - RARE:.0%}" if probability > 1 - RARE else percent(probability, 0)
