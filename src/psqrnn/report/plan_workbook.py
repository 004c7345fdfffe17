"""Write the Excel workbook of a plan (named scenarios): formatted tables and charts, without diagnostics.

A load block is a named addition to demand, such as electric vehicles. A level is an aggregation level, such
as region or customer class, and a `Node` is one sum of series at that level.
"""

import io
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xlsxwriter

from psqrnn import __version__
from psqrnn.data.hierarchy import TOTAL, Node
from psqrnn.report import plan_summary
from psqrnn.report.headline_section import HeadlineSection
from psqrnn.report.numbers import comparable
from psqrnn.report.sheets import GROWTH, SHARE, Book, Range, Sheet, amount_format
from psqrnn.report.svg import PALETTE
from psqrnn.report.workbook import sheet_name
from psqrnn.results.plan import PlanResults
from psqrnn.results.tables import Results
from psqrnn.utils.notes import Note

ACTUAL_YEARS = 10  # the years of history shown above each forecast
MAX_COLUMNS = 200  # series or sums on a sheet; the smaller ones share a last column
METHOD_CODES = ("normal_weather", "abnormal_years")  # the notes of a run that are assumptions
LEGEND = "Shaded rows are actual values. Growth rates are compound yearly rates."


def plan_workbook(plan: PlanResults) -> bytes:
    """Build the workbook, and return the content of its .xlsx file."""
    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as workbook:
        _PlanWorkbook(Book(workbook), plan).write()
    return buffer.getvalue()


class _PlanWorkbook:
    def __init__(self, book: Book, plan: PlanResults) -> None:
        self.book, self.plan, self.results = book, plan, Results(plan.run)
        self.unit, self.split, self.tables = self.results.quantity.unit, plan.run.split, plan.tables()
        self.first = next(iter(plan.scenarios))  # the scenario that is charted
        self._names = {"history"}  # Excel keeps this name for itself

    def write(self) -> None:
        summary = self._summary()
        self._assumptions()
        *sums, series = self.plan.levels.items()
        levels = sorted((level for level in sums if level[0] != TOTAL), key=lambda level: len(level[1]))
        if self.results.is_panel or not levels:
            levels.append(series)
        for level, nodes in levels:
            self._by_level(level, nodes)
        self._gross_to_net()
        peaks = self._peaks() if "peak" in self.tables else None
        energy = self._scenarios()
        if "monthly" in self.tables:
            self._months()
        self._scenario_chart(summary, energy, self.unit)
        if peaks is not None:
            self._scenario_chart(summary, peaks, "MW")

    def _scenario_chart(self, sheet: Sheet, table: Range, unit: str) -> None:
        """Draw a table from `_with_history`."""
        sheet.chart(table, range(1, len(self.plan.scenarios) + 2), unit, actual=True)

    def _sheet(self, name: str, title: str, *texts: str, charts: bool = True) -> Sheet:
        sheet = Sheet(self.book, sheet_name(name, self._names), title)
        sheet.paragraphs(texts)
        if charts:
            sheet.leave_room_for_charts()
        return sheet

    def _summary(self) -> Sheet:
        headline, table = HeadlineSection(self.results), plan_summary.last_year_table(self.plan)
        sheet, year = (
            self._sheet("Summary", headline.title, headline.set_up, charts=False),
            self.results.last_year,
        )
        formats = [GROWTH if "growth" in name else amount_format(comparable(table, name)) for name in table]
        sheet.table(f"The scenarios in {year}; energy in {self.unit}, growth per year", table, formats)
        sheet.leave_room_for_charts()
        steps = plan_summary.growth_table(self.plan)
        caption = f"From the last actual year to {year}, in {self.unit}"
        sheet.table(caption, steps, [amount_format(steps)] * steps.shape[1])
        warnings = [note for note in [*self.results.notes, *self.plan.notes] if note.is_warning]
        sheet.caption("How to read these figures")
        sheet.paragraphs([plan_summary.NET_ENERGY, plan_summary.PEAKS if "peak" in self.tables else ""])
        sheet.paragraphs([*headline.coverage, *(_sentence(note) for note in warnings)])
        sheet.paragraphs([*headline.evidence, f"Made by psqrnn {__version__}."])
        return sheet

    def _assumptions(self) -> None:
        sheet = self._sheet("Assumptions", "Assumptions", charts=False)
        for scenario, rows in self.tables["assumptions"].groupby("scenario", sort=False):
            caption = f"Scenario {scenario}" if scenario in self.plan.scenarios else "All scenarios"
            sheet.definitions(caption, zip(rows["setting"], rows["value"], strict=True))
        if "assumed_growth" in self.tables and len(
            growth := plan_summary.driver_growth_table(self.tables["assumed_growth"])
        ):
            sheet.table("Yearly growth of the drivers", growth, [GROWTH] * growth.shape[1])
        if (elasticities := plan_summary.elasticity_table(self.plan)) is not None:
            sheet.table(plan_summary.ELASTICITIES, elasticities, ["0.00"] * elasticities.shape[1])
        notes = [note for note in self.results.notes if note.code in METHOD_CODES]
        if notes := [*notes, *(note for note in self.plan.notes if not note.is_warning)]:
            sheet.caption("Method")
            sheet.paragraphs(_sentence(note) for note in notes)

    def _by_level(self, level: str, nodes: Sequence[Node]) -> None:
        text = "Sales are the base forecast plus the load blocks, before losses."
        sheet = self._sheet(f"By {level}", f"Sales by {level}", f"{text} {LEGEND}")
        history = self.results.history.y[:, : -self.split.horizon][:, -ACTUAL_YEARS:]
        years = self.results.history.times[-self.split.horizon - history.shape[1] :]
        for scenario in self.plan.scenarios:
            sales = np.hstack([history, self.plan.sales(scenario)])
            sums = np.column_stack([sales[node.rows].sum(axis=0) for node in nodes])
            table = _largest_columns(pd.DataFrame(sums, years, [node.name for node in nodes]))
            parts = table.shape[1]
            table.insert(parts, "total", sales.sum(axis=0), allow_duplicates=True)
            cells = self._yearly(sheet, f"Scenario {scenario}: sales by {level}, in {self.unit}", table)
            if scenario == self.first and parts <= len(PALETTE):
                sheet.chart(cells, range(1, parts + 1), self.unit, stacked=True)
            elif scenario == self.first:
                largest = np.argsort(-table.to_numpy()[-1, :parts], kind="stable")[: len(PALETTE)]
                sheet.chart(cells, (largest + 1).tolist(), self.unit)
                sheet.paragraphs([f"The chart shows the {len(PALETTE)} largest."])

    def _gross_to_net(self) -> None:
        text = (
            "The base forecast (gross), each load block at its probability, and losses add up to net energy."
        )
        sheet = self._sheet("Gross to net", "From the base forecast to net energy", text)
        for scenario in self.plan.scenarios:
            table = self.plan.components(scenario)
            cells = self._yearly(
                sheet, f"Scenario {scenario}: gross to net, in {self.unit}", table, rates=False
            )
            if scenario == self.first:
                sheet.chart(cells, [1, table.shape[1]], self.unit)
                sheet.chart(cells, range(2, table.shape[1]), self.unit, stacked=True)

    def _peaks(self) -> Range:
        assert self.plan.peaks is not None
        basis = [_sentence(note) for note in self.plan.peaks.notes]
        if self.results.is_panel and self.split.history.system_peak is None and len(self.plan.peaks.history):
            basis.append("The system's past peaks are estimated from those of the series, in the same way.")
        margins = plan_summary.MARGINS if "margin" in self.tables else ""
        sheet = self._sheet("Peaks", "Peak demand", plan_summary.PEAKS, margins, *basis)
        past, peak = self.plan.peaks.history, self.tables["peak"]
        overview = self._with_history(self.plan.totals("peak", "forecast"), past)
        found = self._yearly(sheet, "The system's 50/50 peak, in MW", overview, total=False)
        self._scenario_chart(sheet, found, "MW")
        for scenario in self.plan.scenarios:
            table = plan_summary.system_peak_table(self.plan, scenario)
            formats = [SHARE if name.startswith("probability") else amount_format(table) for name in table]
            cells = sheet.table(f"Scenario {scenario}: the system's peak, in MW", table, formats)
            if scenario == self.first:
                sheet.chart(cells, range(1, min(table.shape[1], 3) + 1), "MW")
        limits = self.tables.get("margin", peak[:0])
        for scenario in self.plan.scenarios if self.results.is_panel else ():
            shown = [(peak, "forecast", "50/50 peak"), (limits, "margin_90_10", "margin at the 90/10 peak")]
            for table, column, title in shown:
                if len(rows := table[(table["scenario"] == scenario) & (table["unit"] != TOTAL)]):
                    wide = rows.pivot(index="time", columns="unit", values=column).iloc[:, :MAX_COLUMNS]
                    cut = f" (the first {MAX_COLUMNS})" if rows["unit"].nunique() > MAX_COLUMNS else ""
                    caption = f"Scenario {scenario}: each {title}, in MW{cut}"
                    self._yearly(sheet, caption, wide, total=False, rates=table is peak)
        return found

    def _scenarios(self) -> Range:
        text = f"Actual values are sales plus losses at the rate of scenario {self.first}."
        sheet = self._sheet("Scenarios", "Net energy by scenario", f"{LEGEND} {text}")
        net = self.plan.totals("scenarios", "forecast")
        table = self._with_history(net, self.plan.past_net_energy[self.first])
        found = self._yearly(sheet, f"Net energy, in {self.unit}", table, total=False)
        self._scenario_chart(sheet, found, self.unit)
        if net.shape[1] > 1:
            differences = net.iloc[:, 1:].sub(net[self.first], axis=0)
            caption = f"The difference from scenario {self.first}, in {self.unit}"
            self._yearly(sheet, caption, differences, total=False, rates=False)
        if self.results.total.quantiles is not None:
            ends = {"low": "q0.1", "high": "q0.9"}
            bands = {
                f"{scenario}: {end}": self.plan.totals("scenarios", column)[scenario]
                for scenario in self.plan.scenarios
                for end, column in ends.items()
            }
            caption = f"The 80% prediction interval, in {self.unit}"
            self._yearly(sheet, caption, pd.DataFrame(bands), total=False, rates=False)
        return found

    def _months(self) -> None:
        table = self.tables["monthly"]
        period = "month" if "month" in table else "quarter"
        text = f"Each year's net energy is split by the {period}s' shares in the latest complete years."
        sheet = self._sheet(f"By {period}", f"Net energy by {period}", text, charts=False)
        for scenario, rows in table[table["unit"] == TOTAL].groupby("scenario", sort=False):
            wide = rows.pivot(index="time", columns=period, values="value").add_prefix(f"{period} ")
            wide["total"] = wide.sum(axis=1)
            self._yearly(sheet, f"Scenario {scenario}, in {self.unit}", wide, total=False, rates=False)

    def _with_history(self, table: pd.DataFrame, past: pd.Series) -> pd.DataFrame:
        """Add a column of the latest actual years to a table by scenario. Each scenario starts at its end."""
        past = past[past.index > self.split.origin - ACTUAL_YEARS]
        years = np.arange(min([*past.index, table.index[0]]), table.index[-1] + 1)
        table = table.reindex(years)
        if self.split.origin in past.index:
            table.loc[self.split.origin] = past[self.split.origin]
        table.insert(0, "actual", past, allow_duplicates=True)
        return table

    def _yearly(
        self, sheet: Sheet, caption: str, table: pd.DataFrame, total: bool = True, rates: bool = True
    ) -> Range:
        """Write a table by year. `total` adds the last column's yearly growth, and `rates` each column's."""
        values, years = table.to_numpy(dtype=float), table.index.to_numpy()
        actual = int((years <= self.split.origin).sum())
        spans = {"Actual": (0, actual - 1), "Forecast": (max(actual - 1, 0), len(years) - 1)}
        growth = {
            f"{name} growth, {years[first]}-{years[last]}": list(
                self.results.growth(values[first], values[last], years[last] - years[first])
            )
            for name, (first, last) in spans.items()
            if rates and last > first
        }
        table, formats = table.rename_axis("year"), [amount_format(column) for column in values.T]
        if len(set(formats)) <= 3:  # columns of a similar size are easier to read with the same decimals
            formats = [amount_format(values)] * len(formats)
        if total:
            yearly = np.r_[np.nan, self.results.growth(values[:-1, -1], values[1:, -1], 1)]
            table.insert(table.shape[1], "growth", yearly, allow_duplicates=True)
            formats.append(GROWTH)
        return sheet.table(caption, table, formats, actual, growth)


def _largest_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Keep the `MAX_COLUMNS` columns that end largest, and add up the others."""
    kept = table.iloc[-1].abs().rank(method="first", ascending=False).to_numpy() <= MAX_COLUMNS
    if kept.all():
        return table
    others = table.loc[:, ~kept].sum(axis=1, skipna=False).rename(f"{(~kept).sum():,} others")
    return pd.concat([table.loc[:, kept], others], axis=1)


def _sentence(note: Note) -> str:
    """Write a note without its fix, which is for whoever runs the command."""
    return str(note.replaced(fix=""))
