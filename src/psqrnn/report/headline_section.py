"""Build the top of a run's report: the forecast, its unit of measure, what it covers, and the warnings."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from markupsafe import Markup

from psqrnn.report import fan_charts
from psqrnn.report.numbers import forecast_columns, percent, rounded
from psqrnn.report.optional import optional_figure
from psqrnn.report.svg import LARGE
from psqrnn.report.tables import DisplayTable
from psqrnn.results.tables import Results
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

SENTENCE = "{opening} {number}{rest}"  # joins the parts of a headline
# How the report describes each value of the `scenario` setting.
SCENARIOS = {1: ", with the drivers of those years known", 2: ", as a test on held-out years", 3: ""}


@dataclass(frozen=True, eq=False)
class HeadlineSection:
    results: Results

    @property
    def title(self) -> str:
        years = "-".join(map(str, sorted({int(self.results.forecast.times[0]), self.results.last_year})))
        return f"{self.results.quantity.name}: forecast for {years}"

    @property
    def set_up(self) -> str:
        split, model = self.results.run.split, self.results.run.model.name
        units = f"{len(split.units):,} series" if self.results.is_panel else self._series_name or "one series"
        years = f"{split.start}-{split.origin}"
        return f"Model {model} on {units}, from data for {years}{SCENARIOS[split.scenario]}."

    @cached_property
    def sentence_parts(self) -> dict[str, str]:
        """The parts of `sentence`, so that the page can set the number in bold."""
        results, last = self.results, self.results.totals.iloc[-1]
        size, quantity = self.results.magnitude, results.quantity
        low, high = (rounded(last.get(level, np.nan), size) for level in ("q0.1", "q0.9"))
        band = (
            f", with an 80% prediction interval (band) from {low} to {quantity.amount(high)}"
            if low != high
            else ""
        )
        if self._is_given:
            band = ", as given"
        return {
            "opening": f"The {results.subject} for {results.last_year} is",
            "number": quantity.amount(rounded(last["forecast"], size)),
            "rest": f"{band}. {self._change()}",
        }

    @property
    def sentence(self) -> str:
        return SENTENCE.format(**self.sentence_parts)

    @property
    def remarks(self) -> list[str]:
        """Sentences on what the total covers, its later years, and naming a missing unit of measure."""
        return [*self.coverage, *self.evidence, *filter(None, [self.results.quantity.advice])]

    @property
    def evidence(self) -> list[Note]:
        """The note on how much evidence stands behind the later years, if the horizon is long."""
        return [note for note in self.results.notes if note.code == "long_horizon" and not note.is_warning]

    @cached_property
    def coverage(self) -> list[str]:
        """Sentences on the series that are left out of the total, or forecast by a fallback."""
        run, remarks = self.results.run, []
        units, fallbacks = run.forecast.units, run.forecast.fallbacks
        if left := sorted(set(run.panel.units) - set(units)):
            every = np.abs(np.nan_to_num(run.panel.values(run.panel.units, run.split.history.times[-1:])))
            share = every[~np.isin(run.panel.units, units)].sum() / (every.sum() or 1)
            size = f" ({_format_share(share)} of {run.split.origin})" if share else ""
            remarks.append(
                f"The {self.results.subject} covers {len(units):,} of the data's {len(run.panel.units):,} "
                f"series. Left out{size}: {listing(left)}."
            )
        if fallbacks:
            sizes = np.abs(run.forecast.point[:, -1])
            share = sizes[np.isin(units, list(fallbacks))].sum() / (sizes.sum() or 1)
            models = " or ".join(sorted({*fallbacks.values()}))
            remarks.append(
                f"{_format_share(share).capitalize()} of the total is forecast by {models}, "
                f"for series that do not suit the model: {listing(fallbacks)}."
            )
        return remarks

    @property
    def warnings(self) -> list[Note]:
        return [note for note in self.results.notes if note.is_warning]

    @property
    def notes(self) -> list[Note]:
        return [note for note in self.results.notes if not note.is_warning and note not in self.evidence]

    def table(self, max_years: int | None = None) -> DisplayTable:
        """Tabulate the total by year. `max_years` keeps that many, evenly spaced from first to last."""
        totals, results = self.results.totals, self.results
        caption = f"{results.subject.capitalize()} by year, in {results.quantity.unit}"
        if max_years is not None and len(totals) > max_years:
            caption += f" ({max_years} of the {len(totals)} years)"
            totals = totals.iloc[np.linspace(0, len(totals) - 1, max_years).round().astype(int)]
        columns = forecast_columns(totals, np.full(len(totals), results.magnitude))
        return DisplayTable(caption, {"year": list(map(str, totals["time"])), **columns})

    @cached_property
    def chart(self) -> Markup | None:
        results = self.results
        title = f"Total of {len(results.run.split.units):,} series" if results.is_panel else self._series_name
        shown = results.history.summed().trimmed(), results.total, {0: title or results.quantity.name}
        return optional_figure(
            "The total", lambda: fan_charts.fan_charts(*shown, results.quantity.unit, LARGE)[0]
        )

    @property
    def legend(self) -> str:
        history = self.results.history.summed()
        known = ~np.isnan(history.y[0, history.times <= self.results.run.split.origin])
        text = fan_charts.legend(history, self.results.total)
        if known.all():
            return text
        early = f", so the bands start in {history.times[: len(known)][known][-1]}" if known.any() else ""
        return f"{text} Only years with every series are drawn{'' if known[-1] else early}."

    @property
    def _is_given(self) -> bool:
        """Whether the user gave the headline number as an exact value."""
        run = self.results.run
        values = [] if run.conditions is None else run.conditions.values
        return any(
            each.exact and each.year == run.split.horizon - 1 and each.members.all() for each in values
        )

    @property
    def _series_name(self) -> str:
        """The name of a single series; empty if it is just the target's."""
        split = self.results.run.split
        return "" if split.units[0] == split.history.target else split.units[0]

    def _change(self) -> str:
        results, quantity = self.results, self.results.quantity
        first, last = results.total_explanation.iloc[-1][["last", "forecast"]].to_numpy()
        start = quantity.amount(rounded(first, self.results.magnitude))
        if results.base_year is None:
            return f"The series' latest values, which are from different years, add up to {start}."
        years = results.last_year - results.base_year
        if np.isnan(rate := float(results.growth(first, last, years))):
            return f"In {results.base_year} it was {start}."
        yearly = f", or {percent(abs(rate))} a year" if years > 1 else ""
        change = f"{percent(abs(last / first - 1))} {'less' if last < first else 'more'} than"
        if change.startswith(percent(0)):
            change, yearly = "about the same as", ""
        return f"That is {change} in {results.base_year} ({start}){yearly}."


def _format_share(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{100 * share:.{2 if share < 0.99 else 3}g}%"
