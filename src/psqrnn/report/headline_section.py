"""What the forecast is: its number and unit, what it covers, and what casts doubt on it."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from markupsafe import Markup

from psqrnn.report import fan_charts
from psqrnn.report.notebook import is_warning
from psqrnn.report.optional import optional_figure
from psqrnn.report.quantity import percent, rounded
from psqrnn.report.svg import LARGE
from psqrnn.report.tables import DisplayTable
from psqrnn.results import Results, forecast_columns
from psqrnn.utils.errors import listing

RATIO = re.compile(
    r"(?i)per.?(capita|head)|\bper (?!year|annum|month|day)|%|percent|pct|share|price|intensity|"
    r"人均|比重|率|价格"
)
SET_UPS = {1: ", with the drivers of those years known", 2: ", as a test on held-out years", 3: ""}


@dataclass(frozen=True, eq=False)
class HeadlineSection:
    results: Results

    @property
    def title(self) -> str:
        years = "-".join(map(str, sorted({int(self.results.run.forecast.times[0]), self.results.year})))
        return f"{self.results.quantity.name}: forecast for {years}"

    @property
    def set_up(self) -> str:
        split, model = self.results.run.split, self.results.run.model.name
        units = f"{len(split.units):,} units" if self.results.several else self._name or "one series"
        return (
            f"Model {model} on {units}, from data for {split.start}-{split.origin}{SET_UPS[split.scenario]}."
        )

    @cached_property
    def figures(self) -> dict[str, str]:
        """The pieces of `sentence`, for a page to set in its own type."""
        results, last = self.results, self.results.totals.iloc[-1]
        size, quantity = self.results.size, results.quantity
        low, high = (rounded(last.get(level, np.nan), size) for level in ("q0.1", "q0.9"))
        band = f", with an 80% band from {low} to {quantity.of(high)}" if low != high else ""
        if self._given:
            band = ", as given"
        return {
            "opening": f"The {results.subject} for {results.year} is",
            "number": quantity.of(rounded(last["forecast"], size)),
            "rest": f"{band}. {self._change()}",
        }

    @property
    def sentence(self) -> str:
        return "{opening} {number}{rest}".format(**self.figures)

    @cached_property
    def remarks(self) -> list[str]:
        """What the total covers, and how to name a missing unit of measure."""
        run, remarks = self.results.run, []
        units, fallbacks = run.forecast.units, run.forecast.fallbacks
        if left := sorted(set(run.panel.units) - set(units)):
            every = np.abs(np.nan_to_num(run.panel.values(run.panel.units, run.split.history.times[-1:])))
            share = every[~np.isin(run.panel.units, units)].sum() / (every.sum() or 1)
            size = f" ({_share(share)} of {run.split.origin})" if share else ""
            remarks.append(
                f"The {self.results.subject} covers {len(units):,} of the data's {len(run.panel.units):,} "
                f"units. Left out{size}: {listing(left)}."
            )
        if fallbacks:
            sizes = np.abs(run.forecast.point[:, -1])
            share = sizes[np.isin(units, list(fallbacks))].sum() / (sizes.sum() or 1)
            models = " or ".join(sorted({*fallbacks.values()}))
            remarks.append(
                f"{_share(share).capitalize()} of the total is forecast by {models}, "
                f"for units that do not suit the model: {listing(fallbacks)}."
            )
        return [*remarks, *filter(None, [self.results.quantity.advice])]

    @cached_property
    def warnings(self) -> list[str]:
        run = self.results.run
        found = [note for note in run.forecast.notes if is_warning(note)]
        if self.results.several and RATIO.search(" ".join(self.results.quantity)):
            found.append("Warning: the target's name suggests a ratio, whose sum over units means little.")
        if run.forecast.quantiles is not None and not run.calibrated:
            found.append(
                "Warning: these bands are the model's own, not checked against its past errors, and may be "
                "far too narrow."
            )
        return found

    @property
    def notes(self) -> list[str]:
        return [note for note in self.results.run.forecast.notes if not is_warning(note)]

    @cached_property
    def table(self) -> DisplayTable:
        totals, results = self.results.totals, self.results
        columns = forecast_columns(totals, np.full(len(totals), self.results.size))
        caption = f"{results.subject.capitalize()} by year, in {results.quantity.unit}"
        return DisplayTable(caption, {"year": list(map(str, totals["time"])), **columns})

    @cached_property
    def chart(self) -> Markup | None:
        results = self.results
        title = f"Total of {len(results.run.split.units):,} units" if results.several else self._name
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
        early = f", so the fan opens in {history.times[: len(known)][known][-1]}" if known.any() else ""
        return f"{text} Only years with every unit are drawn{'' if known[-1] else early}."

    @property
    def _given(self) -> bool:
        """Whether the headline's number is the user's own."""
        run = self.results.run
        values = [] if run.conditions is None else run.conditions.values
        return any(
            each.exact and each.year == run.split.horizon - 1 and each.members.all() for each in values
        )

    @property
    def _name(self) -> str:
        """That of a lone series, if it has one of its own."""
        split = self.results.run.split
        return "" if split.units[0] == split.history.target else split.units[0]

    def _change(self) -> str:
        results, quantity = self.results, self.results.quantity
        first, last = results.explained.iloc[-1][["last", "forecast"]].to_numpy()
        start = quantity.of(rounded(first, self.results.size))
        if results.base == "latest":
            return f"The units' latest values, which are of different years, add up to {start}."
        years = results.year - int(results.base)
        if np.isnan(rate := float(results.growth(first, last, years))):
            return f"In {results.base} it was {start}."
        yearly = f", or {percent(abs(rate))} a year" * (years > 1)
        change = f"{percent(abs(last / first - 1))} {'less' if last < first else 'more'} than"
        if change.startswith(percent(0)):
            change, yearly = "about the same as", ""
        return f"That is {change} in {results.base} ({start}){yearly}."


def _share(share: float) -> str:
    return "under 0.1%" if share < 0.001 else f"{100 * share:.{2 if share < 0.99 else 3}g}%"
