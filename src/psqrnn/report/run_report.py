"""A run's report, put together from its sections: for the terminal, report.html and a notebook."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING

import pandas as pd

from psqrnn.evaluation.summary import Summary
from psqrnn.models.growth.psqrnn_growth import PSQRNNGrowth
from psqrnn.report.accuracy_section import AccuracySection
from psqrnn.report.explanation_section import ELASTICITY, WEATHER_LEGEND, ExplanationSection
from psqrnn.report.headline_section import HeadlineSection
from psqrnn.report.influence import influence_sheet
from psqrnn.report.objective import objective_sheet
from psqrnn.report.optional import optional_figure
from psqrnn.report.page import render_page
from psqrnn.report.planning_section import PlanningSection
from psqrnn.report.series_section import SeriesSection
from psqrnn.report.svg import LARGE, SMALL, sheet
from psqrnn.report.tables import to_text
from psqrnn.results import Results

if TYPE_CHECKING:
    from psqrnn.api import Run

MAX_LINES = 10  # of a table on the terminal
MAX_PATHS = 5  # units whose LASSO path is drawn; lasso_path.csv has all


class RunReport:
    """`extras` holds any of the tables named in `answers.EXTRAS`."""

    def __init__(self, run: "Run", summary: Summary, extras: Mapping[str, pd.DataFrame], command: str):
        self.results, self.summary, self.command = Results(run), summary, command
        self.headline, self.why, self.trust = (
            HeadlineSection(self.results),
            ExplanationSection(self.results),
            AccuracySection(self.results),
        )
        self.answers, self.units = PlanningSection(self.results, extras), SeriesSection(self.results)

    @property
    def shows_network(self) -> bool:
        """The growth model's terms overlap and only help to predict, so their signs would mislead."""
        summary, growth = self.summary, isinstance(self.results.run.model, PSQRNNGrowth)
        return not growth and bool(len(summary.coefficients) or len(summary.influence))

    @property
    def beta_notes(self) -> list[str]:
        notes, table = list(self.summary.notes), self.summary.coefficients
        if len(table) and self.results.quantity.measure:
            notes.insert(0, f"The target is in {self.results.quantity.measure}.")
        return notes + ["bootstrap=200 adds intervals."] * (len(table) > 0 and "low" not in table)

    @property
    def about(self) -> list[str]:
        """What a reader of the bare tables must know."""
        headline = self.headline
        unit = f"Forecasts are in {self.results.quantity.unit}; scores and chances are fractions."
        lines = [headline.title, headline.set_up, unit, headline.sentence, *headline.warnings]
        return [*lines, *headline.remarks, self.trust.sentence, *headline.notes, self.command]

    def text(self) -> str:
        """It ends on the headline and the warnings, which is where a terminal shows them."""
        headline, why, trust, answers = self.headline, self.why, self.trust, self.answers
        blocks = [[f"{headline.title}. {headline.set_up}"], [headline.table.text()]]
        blocks.append([why.sentence, why.past, why.where, why.weather, why.year_to_date])
        if why.elasticities:
            blocks.append([why.elasticities.text(), ELASTICITY])
        if self.shows_network and len(beta := self.summary.main_levels(0.5)):
            title = "Beta at the level nearest the median, standardised and in the data's units"
            blocks.append([title, to_text(beta, 3), " ".join(self.beta_notes)])
        record = trust.table.text(MAX_LINES) if trust.table else ""
        blocks.append([record, trust.sentence, *trust.limits, trust.outcome])
        blocks += [[sums.last_year.text(MAX_LINES)] for sums in answers.groups]
        if answers.groups:
            blocks[-1].append(answers.groups_warning)
        if answers.what_if:
            blocks.append([answers.what_if.last_year.text(MAX_LINES), answers.what_if_note])
        if answers.capacity is not None:
            chances = answers.capacity.text(MAX_LINES) if answers.capacity else ""
            blocks.append([chances, answers.capacity_note, answers.capacity_warning])
        blocks += [headline.notes, [headline.sentence, *headline.remarks, *headline.warnings]]
        return "\n\n".join(filter(None, ("\n".join(filter(None, lines)) for lines in blocks)))

    def html(self) -> str:
        return render_page(
            "run.html",
            title=self.headline.title,
            report=self,
            elasticity=ELASTICITY,
            weather_legend=WEATHER_LEGEND,
        )

    @cached_property
    def influence(self) -> bytes | None:
        if self.summary.influence.empty:
            return None
        across, up = self.summary.axes
        up = up.replace("the target's units", self.results.quantity.unit)
        return optional_figure(
            "The influences", partial(influence_sheet, self.summary.influence, (across, up))
        )

    def figures(self) -> dict[str, str | bytes]:
        """By file name. One that cannot be drawn is left out, with a warning."""
        total, units, weather = self.headline.chart, list(self.units.charts.values()), self.why.weather_chart
        drawn: dict[str, str | bytes | None] = {
            "total.svg": sheet([total], LARGE, self.headline.legend) if total else None,
            "fan_charts.svg": sheet(units, SMALL, self.units.legend) if units else None,
            "weather.svg": sheet([weather], LARGE, WEATHER_LEGEND) if weather else None,
            "influence.svg": self.influence,
        }
        tables = self.results.tables
        if len(objective := tables.get("objective", pd.DataFrame())):
            drawn["objective.svg"] = optional_figure("The objective", partial(objective_sheet, objective))
        if len(paths := tables.get("lasso_path", pd.DataFrame())):
            for number, (unit, path) in enumerate(list(paths.groupby("unit"))[:MAX_PATHS], 1):
                draw = partial(_lasso_figure, str(unit), path)
                drawn[f"lasso_path_{number}.svg"] = optional_figure("A LASSO path", draw)
        return {name: content for name, content in drawn.items() if content is not None}


def notebook_html(run: "Run") -> str:
    """The top of the page, in the notebook's own style."""
    results = Results(run)
    return render_page(
        "notebook.html",
        headline=HeadlineSection(results),
        why=ExplanationSection(results),
        trust=AccuracySection(results),
    )


def _lasso_figure(unit: str, path: pd.DataFrame) -> bytes:
    from psqrnn.report.lasso_path import draw_lasso_path
    from psqrnn.report.plotting import render

    return render(partial(draw_lasso_path, path=path, title=unit), (8, 4.5), "svg")
