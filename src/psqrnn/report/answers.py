"""The answers to a planner's questions: what if, totals by group and by key, and capacity."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from psqrnn.display.quantity import percent
from psqrnn.display.tables import Table, show
from psqrnn.errors import shell_word
from psqrnn.forecast.forecast import Forecast
from psqrnn.reading.side_tables import TOTAL
from psqrnn.report.results import Results, forecast_columns

if TYPE_CHECKING:
    from psqrnn.run import Run

EXTRAS = ("groups", "key_totals", "exceedance", "what_if_totals")  # the tables that a report shows
MOST_NAMES = 200  # in a table of the page
RARE = 0.01  # no history of this length can tell one chance in a thousand from one in a hundred


class Sums(NamedTuple):
    last_year: Table
    every_year: Table


@dataclass(frozen=True, eq=False)
class Answers:
    """`extras` holds any of the tables named in `EXTRAS`."""

    results: Results
    extras: Mapping[str, pd.DataFrame]

    @cached_property
    def what_if(self) -> Sums | None:
        if (table := self.extras.get("what_if_totals")) is None:
            return None
        return self._sums(f"What if: the {self.results.subject} by path", "path", table, "what_if_totals")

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
    def capacity(self) -> Table | None:
        """Units by years, the likeliest first, without the units that are safe throughout."""
        if (table := self.extras.get("exceedance")) is None:
            return None
        chances = table.pivot(index="unit", columns="time", values="probability")
        chances = chances.loc[chances.mean(axis=1).sort_values(ascending=False, kind="stable").index]
        at_risk = chances[chances.max(axis=1) >= RARE]
        shown = at_risk[:MOST_NAMES]
        limits = table.groupby("unit")["capacity"].agg(["first", "last"]).loc[shown.index]
        columns = {
            "unit": list(shown.index),
            f"capacity, in {self.results.quantity.unit}": [
                " to ".join(dict.fromkeys(map(show, ends))) for ends in limits.to_numpy()
            ],
        }
        columns |= {str(year): list(map(_chance, shown[year])) for year in shown}
        cut = _cut(len(at_risk), "exceedance")
        return Table(f"The chance of exceeding capacity, likeliest first{cut}", columns)

    @property
    def capacity_note(self) -> str:
        table, notes = self.extras["exceedance"], []
        if safe := int((table.groupby("unit")["probability"].max() < RARE).sum()):
            which = (
                f"For {safe:,} more of the given capacities" if self.capacity else "For each given capacity"
            )
            notes.append(f"{which}, the chance of exceeding it is under {RARE:.0%} in every year.")
        if self.results.several and not (table["unit"] == TOTAL).any():
            total = shell_word("capacity={total:NUMBER}")
            notes.append(f"Each is judged on its own. For the sum of all, give {total}.")
        return " ".join(notes)

    def _sums(self, title: str, column: str, table: pd.DataFrame, file: str) -> Sums:
        names, year, unit = table[column].unique(), self.results.year, self.results.quantity.unit
        table, cut = table[table[column].isin(names[:MOST_NAMES])], _cut(len(names), file)
        sizes = table["forecast"].abs().groupby(table[column]).transform("max")
        last = table["time"] == year
        every = {column: list(table[column]), "year": list(map(str, table["time"]))}
        return Sums(
            Table(
                f"{title} for {year}, in {unit}{cut}",
                {column: list(table[column][last]), **forecast_columns(table[last], sizes[last])},
            ),
            Table(f"{title}, in {unit}{cut}", every | forecast_columns(table, sizes)),
        )


def key_totals(run: "Run") -> dict[str, pd.DataFrame]:
    """The table of that name, if the panel's units are made of several keys."""
    by_key = {
        key: run.forecast.totals(members)
        for key, values in run.panel.keys.items()
        if (members := {unit: values[unit] for unit in run.forecast.units if values.get(unit)})
    }
    return {"key_totals": stacked(by_key, "key")} if by_key else {}


def stacked(forecasts: dict[str, Forecast], column: str) -> pd.DataFrame:
    frames = {name: forecast.to_frame() for name, forecast in forecasts.items()}
    return pd.concat(frames, names=[column]).reset_index(0).reset_index(drop=True)


def _cut(count: int, file: str) -> str:
    return f" (the first {MOST_NAMES} of {count:,} in {file}.csv)" if count > MOST_NAMES else ""


def _chance(probability: float) -> str:
    if probability < RARE:
        return f"under {RARE:.0%}"
    return f"over {1 - RARE:.0%}" if probability > 1 - RARE else percent(probability, 0)
