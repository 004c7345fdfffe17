"""Tabulate a plan's results: each scenario's energy, its sums, its peak demand and its monthly split.

A plan is the user's file of named scenarios. Net energy is the model's forecast (the base), plus load blocks
such as electric vehicles, plus losses. A unit is one series of the panel, and a level is an aggregation
level: the series, a key (identifier) column such as region, the groups, or the total.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from psqrnn.data.hierarchy import TOTAL, Node
from psqrnn.forecast.forecast import sum_forecast
from psqrnn.planning.decomposition import growth_by_driver
from psqrnn.planning.driver_paths import assumed_growth
from psqrnn.planning.monthly import monthly_energy
from psqrnn.planning.plan import BASE, LOSSES, NET, PlanSpec
from psqrnn.results.fitted import FittedRun
from psqrnn.results.peak_demand import PeakDemand
from psqrnn.results.scenarios import ScenarioResult, energy_table, scenario_results
from psqrnn.utils.notes import Note

SERIES = "series"  # the level of single series, beside those of the key columns, the groups and the total


@dataclass(frozen=True, eq=False, repr=False)
class PlanResults:
    """The forecasts of a plan's scenarios. `psqrnn.Run.plan` returns one that can write its workbook."""

    run: FittedRun
    spec: PlanSpec

    @cached_property
    def scenarios(self) -> dict[str, ScenarioResult]:
        return scenario_results(self.run, self.spec)

    @cached_property
    def peaks(self) -> PeakDemand | None:
        return PeakDemand.compute(self.run, self.spec, self.scenarios)

    @cached_property
    def notes(self) -> list[Note]:
        """What the plan adds to the notes of the run's forecast. A note on only some scenarios names them."""
        found: dict[Note, list[str]] = {}
        for name, result in self.scenarios.items():
            for note in dict.fromkeys(result.notes):
                found.setdefault(note, []).append(name)
        notes = list(self.spec.notes)
        for note, names in found.items():
            if note not in self.run.forecast.notes and note not in notes:
                where = "" if len(names) == len(self.scenarios) else f" (in {', '.join(names)})"
                notes.append(note.replaced(message=note.message + where))
        return notes if self.peaks is None else [*notes, *self.peaks.notes]

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables by name; docs/commands.md lists their columns.

        `energy` has each scenario's components, `scenarios` its net energy with bands at every level, and
        `peak` its peaks in MW. Capacities add `margin`, and a history of months adds `monthly`.
        """
        return {name: table.copy(deep=False) for name, table in self._tables.items()}

    @cached_property
    def levels(self) -> dict[str, list[Node]]:
        """The sums by key column, group and total, and then the single series."""
        units = self.run.split.units
        series = [Node(unit, "unit", np.array([row]), ()) for row, unit in enumerate(units)]
        levels = self.spec.hierarchy.levels()
        return levels | {f"single {SERIES}" if SERIES in levels else SERIES: series}

    def components(self, scenario: str) -> pd.DataFrame:
        """Tabulate the total's base, blocks, losses and net energy, by year."""
        parts = self.scenarios[scenario].components
        return pd.DataFrame({name: part.sum(axis=0) for name, part in parts.items()}, self.run.split.times)

    def sales(self, scenario: str) -> np.ndarray:
        """Return each series' energy before losses, (units, horizon)."""
        parts = self.scenarios[scenario].components
        return parts[NET] - parts[LOSSES]

    def totals(self, table: str, column: str) -> pd.DataFrame:
        """Lay out the total's rows of one column of a table, with years as rows and scenarios as columns."""
        rows = self._tables[table]
        rows = rows[rows["level" if "level" in rows else "unit"] == TOTAL]
        rows = rows.drop_duplicates(["scenario", "time"], keep="last")  # a series may be called "total" too
        wide = rows.pivot(index="time", columns="scenario", values=column)
        return wide.reindex(index=self.run.split.times, columns=list(self.scenarios))

    @cached_property
    def past_net_energy(self) -> pd.DataFrame:
        """The actual total by year plus each scenario's losses, which is what its net energy continues."""
        history = self.run.split.history
        sales = self.run.panel.values(history.units, history.times)
        net = {name: (1 + result.loss_rate) @ sales for name, result in self.scenarios.items()}
        return pd.DataFrame(net, history.times).dropna()

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"energy": energy_table(self.scenarios), "scenarios": self._bands()}
        if self.peaks is not None:
            tables |= self.peaks.tables
        if (monthly := self._monthly()) is not None:
            tables["monthly"] = monthly
        tables["assumptions"] = self.spec.assumptions()
        if self.run.split.history.drivers:
            splits = {name: result.assumed for name, result in self.scenarios.items()}
            tables["assumed_growth"] = assumed_growth(splits, next(iter(self.scenarios.values())).run.model)
        return tables | {"scenario_growth": self._growth()}

    def _growth(self) -> pd.DataFrame:
        """Split each scenario's change from the last actual value to its base into parts that add up."""
        frames = {}
        for name, result in self.scenarios.items():
            run = result.run
            frame = growth_by_driver(run.forecaster, run.split, run.forecast).drop(columns="forecast")
            modelled = run.forecast.point + result.elasticity_effect
            outside = {"set elasticities": result.elasticity_effect, "given values": result.base - modelled}
            for part, values in outside.items():
                if values.any():
                    frame[part] = values.ravel()
            frames[name] = frame.assign(**{BASE: result.base.ravel()})
        table = pd.concat(frames, names=["scenario"]).reset_index(0).reset_index(drop=True).fillna(0.0)
        return table[[*table.columns.drop(BASE), BASE]]

    def _bands(self) -> pd.DataFrame:
        *sums, (series, _) = self.levels.items()
        nodes = [node for _, level in sums for node in level]
        labels = [name for name, level in sums for _ in level] + [series] * len(self.run.split.units)
        frames = []
        for name, result in self.scenarios.items():
            frame = pd.concat([sum_forecast(result.net, nodes).to_frame(), result.net.to_frame()])
            frame = frame.reindex(columns=["unit", "time", "forecast", "q0.1", "q0.9"])
            frame.insert(0, "level", np.repeat(labels, self.run.split.horizon))
            frame.insert(0, "scenario", name)
            frames.append(frame)
        return pd.concat(frames, ignore_index=True)

    def _monthly(self) -> pd.DataFrame | None:
        split, values = self.run.split, []
        for result in self.scenarios.values():
            if (months := monthly_energy(split, result.base, result.net.point)) is None:
                return None
            values.append(np.vstack([months, months.sum(axis=0, keepdims=True)]))
        periods = values[0].shape[-1]
        index = pd.MultiIndex.from_product(
            [list(self.scenarios), [*split.units, TOTAL], split.times, range(1, periods + 1)],
            names=["scenario", "unit", "time", "month" if periods == 12 else "quarter"],
        )
        return pd.DataFrame({"value": np.ravel(values)}, index).reset_index()
