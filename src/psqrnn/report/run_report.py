"""Assemble a run's report from its sections, for the terminal, report.html and a notebook.

A section is a class that turns `Results` into sentences, tables and charts. To add one, create it in
`RunReport` and lay it out in templates/run.html.

A plan is the user's file of named scenarios, and beta holds the coefficients of a network's linear part.
"""

from collections.abc import Sequence
from functools import cached_property, partial

import pandas as pd

from psqrnn.models.capabilities import PredictiveOnly
from psqrnn.report.accuracy_section import AccuracySection
from psqrnn.report.driver_section import DriverSection
from psqrnn.report.explanation_section import ELASTICITY, WEATHER_LEGEND, ExplanationSection
from psqrnn.report.headline_section import SENTENCE, HeadlineSection
from psqrnn.report.influence import influence_sheet
from psqrnn.report.objective import objective_sheet
from psqrnn.report.optional import optional_figure
from psqrnn.report.page import render_page
from psqrnn.report.planning_section import PlanningSection
from psqrnn.report.scenario_section import ScenarioSection
from psqrnn.report.series_section import SeriesSection
from psqrnn.report.svg import LARGE, SMALL, sheet
from psqrnn.report.tables import to_text
from psqrnn.results.tables import Results
from psqrnn.utils.errors import counted

MAX_YEARS = 6  # the most forecast years that the terminal shows by default
MAX_ROWS, MAX_ROWS_VERBOSE = 4, 10  # the most rows of any other table on the terminal
MAX_PATHS = 5  # series whose LASSO path is drawn; lasso_path.csv has all


class RunReport:
    """The report of a run. `command` says how the run was made."""

    def __init__(self, results: Results, command: str):
        self.results, self.summary, self.command = results, results.summary, command
        self.headline, self.explanation = HeadlineSection(results), ExplanationSection(results)
        self.accuracy, self.planning = AccuracySection(results), PlanningSection(results)
        self.series, self.drivers = SeriesSection(results), DriverSection(results)
        self.scenarios = None if results.plan is None else ScenarioSection(results.plan)

    @property
    def lead(self) -> dict[str, str]:
        """The parts of the first sentence, which is on a plan's first scenario if there is a plan."""
        return (self.scenarios or self.headline).sentence_parts

    @property
    def shows_network(self) -> bool:
        """Whether the model has coefficients or influences that can be interpreted."""
        interpretable = not isinstance(self.results.run.model, PredictiveOnly)
        return interpretable and bool(len(self.summary.coefficients) or len(self.summary.influence))

    @property
    def beta_notes(self) -> list[str]:
        notes: list[str] = list(self.summary.notes)
        table = self.summary.coefficients
        if len(table) and self.results.quantity.measure:
            notes.insert(0, f"The target is in {self.results.quantity.measure}.")
        if len(table) and "low" not in table:
            notes.append("bootstrap=200 adds intervals.")
        return notes

    @property
    def about(self) -> list[str]:
        """The lines that a reader needs to understand the tables without the report."""
        headline = self.headline
        unit = f"Forecasts are in {self.results.quantity.unit}; scores and probabilities are fractions."
        lines = [headline.title, headline.set_up, unit, headline.sentence, *headline.warnings]
        return [*lines, *headline.remarks, self.accuracy.sentence, *headline.notes, self.command]

    def text(self, verbose: bool = False) -> str:
        """Write the headline with every warning, then what the user asked for. `verbose` adds the rest."""
        headline, planning, accuracy = self.headline, self.planning, self.accuracy
        rows = MAX_ROWS_VERBOSE if verbose else MAX_ROWS
        blocks: list[Sequence[str]] = [
            [f"{headline.title}. {headline.set_up}", SENTENCE.format(**self.lead), *headline.remarks],
            headline.warnings,
        ]
        years = None if verbose else MAX_YEARS
        if self.scenarios is None:
            blocks.append([headline.table(years).text()])
        else:
            blocks += [[self.scenarios.net_energy(years).text()], [self.scenarios.last_year.text()]]
            blocks.append(self.scenarios.peak_basis)
            if verbose:
                blocks.append([self.scenarios.steps.text()])
            if verbose or planning.groups or planning.what_if or planning.capacity is not None:
                blocks.append(["The rest is without the plan.", headline.sentence])
        blocks += [[sums.last_year.text(rows)] for sums in planning.groups]
        if planning.what_if:
            blocks.append([planning.what_if.last_year.text(rows), planning.what_if_note])
        if planning.capacity is not None:
            blocks.append([planning.capacity.text(rows) if planning.capacity else "", planning.capacity_note])
        blocks += self._details() if verbose else [[accuracy.brief, accuracy.outcome]]
        if headline.notes and not verbose:
            notes = counted(len(headline.notes), "note")
            blocks.append([f"The report adds an explanation and {notes}; verbose=true prints both."])
        return "\n\n".join(filter(None, ("\n".join(filter(None, lines)) for lines in blocks)))

    def _details(self) -> list[Sequence[str]]:
        """Write the blocks of lines that only the verbose text has."""
        why, accuracy = self.explanation, self.accuracy
        blocks: list[Sequence[str]] = [
            [sums.last_year.text(MAX_ROWS_VERBOSE)] for sums in self.planning.key_totals
        ]
        blocks.append([why.sentence, why.past_growth, why.largest_changes, why.weather, why.year_to_date])
        if why.elasticities:
            blocks.append([why.elasticities.text(), ELASTICITY])
        if self.shows_network and len(beta := self.summary.main_levels(0.5)):
            title = "Beta at the median, standardised and in the data's units"
            blocks.append([title, to_text(beta, 3), " ".join(self.beta_notes)])
        record = accuracy.table.text(MAX_ROWS_VERBOSE) if accuracy.table else ""
        return [
            *blocks,
            [record, accuracy.sentence, *accuracy.caveats, accuracy.outcome],
            self.headline.notes,
        ]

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
        """Draw the figures, keyed by file name. One that cannot be drawn is left out, with a warning."""
        total, units, weather = (
            self.headline.chart,
            list(self.series.charts.values()),
            self.explanation.weather_chart,
        )
        drawn: dict[str, str | bytes | None] = {
            "total.svg": sheet([total], LARGE, self.headline.legend) if total else None,
            "fan_charts.svg": sheet(units, SMALL, self.series.legend) if units else None,
            "scenarios.svg": self._scenario_figure(),
            "weather.svg": sheet([weather], LARGE, WEATHER_LEGEND) if weather else None,
            "influence.svg": self.influence,
        }
        tables = self.results.diagnostics
        if len(objective := tables.get("objective", pd.DataFrame())):
            drawn["objective.svg"] = optional_figure("The objective", partial(objective_sheet, objective))
        if len(paths := tables.get("lasso_path", pd.DataFrame())):
            for number, (unit, path) in enumerate(list(paths.groupby("unit"))[:MAX_PATHS], 1):
                draw = partial(_lasso_figure, str(unit), path)
                drawn[f"lasso_path_{number}.svg"] = optional_figure("A LASSO path", draw)
        return {name: content for name, content in drawn.items() if content is not None}

    def _scenario_figure(self) -> str | None:
        if self.scenarios is None:
            return None
        charts = list(filter(None, [self.scenarios.chart, self.scenarios.peak_chart]))
        return sheet(charts, LARGE, self.scenarios.legend) if charts else None


def notebook_html(results: Results) -> str:
    """Render the top of the report in a notebook's own style."""
    sections = {"headline": HeadlineSection, "explanation": ExplanationSection, "accuracy": AccuracySection}
    return render_page("notebook.html", **{name: section(results) for name, section in sections.items()})


def _lasso_figure(unit: str, path: pd.DataFrame) -> bytes:
    from psqrnn.report.lasso_path import draw_lasso_path
    from psqrnn.report.plotting import render

    return render(partial(draw_lasso_path, path=path, title=unit), (8, 4.5), "svg")
