"""Build the report's sections on what-if paths, totals by group, and the risk of exceeding capacity.

A what-if path is a named set of assumed future values of the drivers (exogenous variables). A key column is
an identifier column of the data, such as region or customer class. Given values are outside forecasts that
ours is conditioned on, and known loads are planned extra demand.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from psqrnn.data.hierarchy import TOTAL
from psqrnn.report.fan_charts import fan_charts
from psqrnn.report.numbers import forecast_columns, percent
from psqrnn.report.optional import optional_figure
from psqrnn.report.svg import SMALL
from psqrnn.report.tables import DisplayTable, show
from psqrnn.results.tables import Results
from psqrnn.utils.errors import listing, shell_quote

PLANNING_TABLES = ("groups", "exceedance", "what_if_totals", "left_out")  # read back to rebuild a report
MAX_NAMES = 200  # the most series or sums in one table
MAX_CHARTS = 60  # the most charts for one key column
RARE = 0.01  # annual histories are too short to tell smaller probabilities apart


class Sums(NamedTuple):
    """The forecasts of several named sums, for the last year and for every year."""

    last_year: DisplayTable
    every_year: DisplayTable
    charts: Sequence[Markup] = ()


@dataclass(frozen=True, eq=False)
class PlanningSection:
    results: Results

    @cached_property
    def what_if(self) -> Sums | None:
        if (table := self.results.planning.get("what_if_totals")) is None:
            return None
        return self._sums(f"What if: the {self.results.subject} by path", "path", table, "what_if_totals")

    @property
    def what_if_note(self) -> str:
        """A note on the given values or known months that limit how far the paths can differ."""
        run, notes = self.results.run, []
        if run.conditions is not None and run.conditions.values:
            labels = listing((each.label for each in run.conditions.values), 5)
            notes.append(
                f"Every path keeps to what is given: {labels}. That draws the paths together in other years "
                "too; leave out given to see their whole effect."
            )
        if run.split.so_far is not None:
            notes.append(f"In {run.split.times[0]}, a path affects only the months that are not yet known.")
        return " ".join(notes)

    @cached_property
    def groups(self) -> list[Sums]:
        """The totals of the user's groups, if there are any."""
        table = self.results.planning.get("groups")
        return [] if table is None else [self._group_sums("group", table, "groups")]

    @cached_property
    def key_totals(self) -> list[Sums]:
        """The totals by each key column of the data."""
        if (table := self.results.tables.get("key_totals")) is None:
            return []
        return [
            self._group_sums(key, rows, "key_totals")._replace(charts=self._key_charts(str(key)))
            for key, rows in table.groupby("key", sort=False)
        ]

    def _key_charts(self, key: str) -> list[Markup]:
        """Draw a fan chart for each of the largest values of a key column."""
        forecast, history = self.results.key_forecasts[key], self.results.history
        rows = [node.rows for node in self.results.forecast.hierarchy.by_key(key) if node.rows.size]
        largest = np.sort(np.argsort(-np.abs(forecast.point[:, -1]), kind="stable")[:MAX_CHARTS])
        shown = history.summed(rows), forecast, {row: forecast.units[row] for row in largest}
        draw = partial(fan_charts, *shown, self.results.quantity.unit, SMALL)
        return optional_figure(f"The charts by {key}", draw) or []

    @cached_property
    def capacity(self) -> DisplayTable | None:
        """The probabilities by name and year, highest first, without those that are always negligible."""
        if (table := self.results.planning.get("exceedance")) is None:
            return None
        risks = table.pivot(index="unit", columns="time", values="probability")
        risks = risks.loc[risks.mean(axis=1).sort_values(ascending=False, kind="stable").index]
        at_risk = risks[risks.max(axis=1) >= RARE]
        shown = at_risk[:MAX_NAMES]
        limits = table.groupby("unit")["capacity"].agg(["first", "last"]).loc[shown.index]
        columns = {
            "name": list(shown.index),
            f"capacity, in {self.results.quantity.unit}": [
                " to ".join(dict.fromkeys(map(show, ends))) for ends in limits.to_numpy()
            ],
        }
        columns |= {str(year): list(map(_format_probability, shown[year])) for year in shown}
        cut = _truncation_note(len(at_risk), "exceedance")
        return DisplayTable(f"The probability of exceeding capacity, highest first{cut}", columns)

    @property
    def capacity_note(self) -> str:
        table, notes = self.results.planning["exceedance"], []
        highest = table.groupby("unit")["probability"].max()
        if len(safe := highest.index[highest < RARE]):
            which = f"For the capacity of {listing(safe)}" if self.capacity else "For each given capacity"
            notes.append(f"{which}, the probability of exceeding it is under {RARE:.0%} in every year.")
        if self.results.is_panel and not (table["unit"] == TOTAL).any():
            total = shell_quote("capacity={total:NUMBER}")
            notes.append(f"Each is judged on its own. For the sum of all, give {total}.")
        return " ".join(notes)

    def _group_sums(self, by: object, table: pd.DataFrame, file: str) -> Sums:
        return self._sums(f"Totals by {by}", "group", table.rename(columns={"unit": "group"}), file)

    def _sums(self, title: str, column: str, table: pd.DataFrame, file: str) -> Sums:
        names, year, unit = table[column].unique(), self.results.last_year, self.results.quantity.unit
        table, cut = table[table[column].isin(names[:MAX_NAMES])], _truncation_note(len(names), file)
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


def _truncation_note(count: int, file: str) -> str:
    return f" (the first {MAX_NAMES} of {count:,} in {file}.csv)" if count > MAX_NAMES else ""


def _format_probability(probability: float) -> str:
    if probability < RARE:
        return f"under {RARE:.0%}"
    return f"over {1 - RARE:.0%}" if probability > 1 - RARE else percent(probability, 0)
