"""Build the report's section on a plan (named scenarios): each one's energy, peaks and assumptions.

"Gross to net" adds load blocks (such as electric vehicles) and losses to the model's forecast.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from markupsafe import Markup

from psqrnn.report import plan_summary
from psqrnn.report.line_charts import line_chart
from psqrnn.report.numbers import BAND_HEADINGS, display_table, rounded
from psqrnn.report.tables import DisplayTable
from psqrnn.results.plan import PlanResults
from psqrnn.results.quantity import Quantity


@dataclass(frozen=True, eq=False)
class ScenarioSection:
    plan: PlanResults

    @property
    def unit(self) -> str:
        return Quantity.from_panel(self.plan.run.panel).unit

    @property
    def first(self) -> str:
        """The name of the scenario whose band is drawn."""
        return next(iter(self.plan.scenarios))

    @property
    def sentence_parts(self) -> dict[str, str]:
        """The headline on the first scenario, in parts so that the page can set the number in bold."""
        row, amount = (
            plan_summary.last_year_table(self.plan).iloc[0],
            Quantity.from_panel(self.plan.run.panel).amount,
        )
        net, low, high = (
            rounded(row.get(name, np.nan), row["net energy"])
            for name in ("net energy", *BAND_HEADINGS.values())
        )
        rest = (
            f", with an 80% prediction interval (band) from {low} to {amount(high)}." if low != high else "."
        )
        if "50/50 peak, MW" in row:
            rest += f" The peak is {rounded(row['50/50 peak, MW'], row['50/50 peak, MW'])} MW."
        opening = f"In scenario {self.first}, net energy in {self.plan.run.split.times[-1]} is"
        return {"opening": opening, "number": amount(net), "rest": rest}

    @property
    def last_year(self) -> DisplayTable:
        caption = f"The scenarios in {self.plan.run.split.times[-1]}; energy in {self.unit}, growth per year"
        return display_table(caption, plan_summary.last_year_table(self.plan))

    def net_energy(self, max_years: int | None = None) -> DisplayTable:
        """Tabulate net energy by year. `max_years` keeps that many, evenly spaced from first to last."""
        table = self.plan.totals("scenarios", "forecast").rename_axis("year")
        if max_years is not None and len(table) > max_years:
            table = table.iloc[np.linspace(0, len(table) - 1, max_years).round().astype(int)]
        return display_table(f"Net energy by scenario, in {self.unit}", table, amounts_only=True)

    @property
    def steps(self) -> DisplayTable:
        caption = f"From the last actual year to {self.plan.run.split.times[-1]}, in {self.unit}"
        return display_table(caption, plan_summary.growth_table(self.plan), amounts_only=True)

    @property
    def gross_to_net(self) -> list[DisplayTable]:
        return [
            display_table(
                f"Scenario {name}, in {self.unit}", self.plan.components(name).rename_axis("year"), True
            )
            for name in self.plan.scenarios
        ]

    @cached_property
    def chart(self) -> Markup | None:
        history = self.plan.past_net_energy[self.first]
        return self._chart("Net energy by scenario", self.unit, history, "scenarios")

    @cached_property
    def peak_chart(self) -> Markup | None:
        if self.plan.peaks is None:
            return None
        return self._chart("The system's 50/50 peak", "MW", self.plan.peaks.history, "peak")

    @property
    def legend(self) -> str:
        text = "Black: history, with the plan's losses added to energy."
        if self.plan.scenarios[self.first].net.quantiles is None:
            return text
        return f"{text} Shaded: the 80% band of scenario {self.first}."

    @property
    def explanation(self) -> str:
        return (
            plan_summary.NET_ENERGY
            if self.plan.peaks is None
            else f"{plan_summary.NET_ENERGY} {plan_summary.PEAKS}"
        )

    @property
    def peaks(self) -> list[DisplayTable]:
        return [
            display_table(
                f"Scenario {name}: the system's peak, in MW", plan_summary.system_peak_table(self.plan, name)
            )
            for name in (self.plan.scenarios if self.plan.peaks else ())
        ]

    @property
    def peak_basis(self) -> list[str]:
        """The notes on what the peaks rest on. Warnings stand beside the headline instead."""
        return (
            [] if self.plan.peaks is None else [note for note in self.plan.peaks.notes if not note.is_warning]
        )

    @property
    def assumptions(self) -> pd.DataFrame:
        return self.plan.tables()["assumptions"]

    @property
    def elasticities(self) -> DisplayTable | None:
        if (table := plan_summary.elasticity_table(self.plan)) is None:
            return None
        columns = {
            str(name): [cell if isinstance(cell, str) else rounded(cell, 10) for cell in cells]
            for name, cells in table.reset_index().items()
        }
        return DisplayTable(plan_summary.ELASTICITIES, columns)

    def _chart(self, title: str, unit: str, history: pd.Series, table: str) -> Markup | None:
        low, high = (self.plan.totals(table, level)[self.first] for level in ("q0.1", "q0.9"))
        return line_chart(title, unit, history, self.plan.totals(table, "forecast"), (low, high))
