"""Build the report's explanation of the forecast: its additive components, and the evidence for each.

`COMPONENT_MEANINGS` describes the components. A driver is an exogenous variable, such as GDP. Given values
are outside forecasts that the user conditions on, and known loads are planned extra demand. An abnormal year
is one that the user marked as an outlier.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from psqrnn.models.capabilities import Decomposable, ExtrapolatesDrivers
from psqrnn.models.meta.weather import without_weather
from psqrnn.planning.decomposition import DRIVER_PREFIX
from psqrnn.report.numbers import all_rounded, percent, rounded
from psqrnn.report.optional import optional_figure
from psqrnn.report.svg import GREEN, INK, Chart
from psqrnn.report.tables import DisplayTable, show
from psqrnn.results.tables import Results
from psqrnn.utils.notes import Note

MAX_NAMED = 3  # series that are named as having the largest changes
WEATHER_YEARS = 15  # years in the weather chart; over more, the trend would hide the weather
WEATHER_LEGEND = "Black: actual. Dashed green: at normal weather, which is what the model is fitted on."
COMPONENT_MEANINGS = {
    "trend": "what the model forecasts from the history alone",
    "drivers": "the effect of the drivers having grown faster or slower here than in the other series",
    "trend and drivers": "the joint effect of the history and the drivers, which this model cannot separate",
    "weather": "the return from the last year's weather to normal weather, or to the weather that is given",
    "abnormal year": "the return from an abnormal last year to the trend",
    "this year so far": "the effect of the months already known (a nowcast), in their own year and later",
    "known loads": "the loads that were given, each multiplied by its probability",
    "given values": "the adjustment to the given values, and its effect on other series and years",
}
POOLED_TRENDS = "; each series' trend is shrunk toward the others', so a falling one may be forecast to rise"
FUTURE_DRIVERS = "the effect of the assumed future driver values, and of the drivers' past growth"
ELASTICITY = (
    "An elasticity is the percentage change in the forecast when the driver is 1% higher and the others are "
    "unchanged. It is estimated from the past, is shrunk toward zero, and does not prove a cause. If the "
    "interval includes zero, the direction of the effect is unclear."
)


class Bar(NamedTuple):
    """One bar of the waterfall chart. `left` and `width` are percentages of the chart's width."""

    name: str
    value: str
    meaning: str
    left: float
    width: float
    falls: bool


@dataclass(frozen=True, eq=False)
class ExplanationSection:
    results: Results

    @cached_property
    def sentence(self) -> str:
        results, last = self.results, self.results.total_explanation.iloc[-1]
        change = results.quantity.change(self._signed(last["forecast"] - last["last"]))
        since = results.base_year or "the latest values"
        opening = f"The change from {since} to {results.last_year}, {change},"
        if len(results.components) == 1:
            return f"{opening} is all {results.components[0]}: {self._meaning(results.components[0])}."
        parts = "; ".join(f"{name} {self._signed(last[name])}" for name in results.components)
        return f"{opening} is made of: {parts}."

    @property
    def past_growth(self) -> str:
        """The growth over the last five and ten years, for comparison with the forecast."""
        results, history = self.results, self.results.history.summed()
        y = (history.y if history.normalised is None else history.normalised)[0, : -results.run.split.horizon]
        rates = [
            f"{percent(rate, sign='+')} a year over the last {years} years"
            for years in (5, 10)
            if years < len(y) and not np.isnan(rate := float(results.growth(y[-1 - years], y[-1], years)))
        ]
        normal = "" if history.normalised is None else " at normal weather"
        return f"For comparison, growth{normal} was {' and '.join(rates)}." if rates else ""

    @property
    def largest_changes(self) -> str:
        """A sentence that names the series that change most."""
        if not (results := self.results).is_panel:
            return ""
        table = results.diagnostics["explanation"].set_index("unit")
        changes = (table["forecast"] - table["last"])[table["time"] == results.last_year]
        largest = changes[changes.abs().nlargest(MAX_NAMED).index]
        named = (
            f"{unit} ({results.quantity.change(self._signed(change))})" for unit, change in largest.items()
        )
        return f"The largest changes are in {', '.join(named)}." if largest.any() else ""

    @property
    def bars(self) -> list[Bar]:
        """Each part in the last year, starting where the one before it ends; then their sum."""
        names = self.results.components
        values = self.results.total_explanation.iloc[-1][names].to_numpy(dtype=float)
        ends = np.r_[0, values.cumsum()]
        places = 100 * (ends - ends.min()) / (np.ptp(ends) or 1)
        steps = [(name, self._meaning(name), at, at + 1) for at, name in enumerate(names)]
        return [
            Bar(
                name,
                self._signed(ends[end] - ends[start]),
                meaning,
                min(places[start], places[end]),
                abs(places[end] - places[start]),
                ends[end] < ends[start],
            )
            for name, meaning, start, end in [*steps, ("whole change", "", 0, len(names))]
        ]

    @property
    def table(self) -> DisplayTable:
        results, table = self.results, self.results.total_explanation
        sizes = [self.results.magnitude] * len(table)
        columns = {
            "year": list(map(str, table.index)),
            str(results.base_year or "latest"): all_rounded(table["last"], sizes),
        }
        columns |= {name: all_rounded(table[name], sizes, "+") for name in results.components}
        columns["forecast"] = all_rounded(table["forecast"], sizes)
        return DisplayTable(
            f"The parts by year, in {results.quantity.unit}; they add up but for rounding", columns
        )

    @property
    def elasticity_notes(self) -> list[Note]:
        return [note for note in self.results.notes if note.code == "elasticity_uncertain"]

    @property
    def by_driver(self) -> DisplayTable | None:
        """The drivers' part of the change, driver by driver."""
        if (table := self.results.diagnostics.get("growth_by_driver")) is None:
            return None
        last_year = table[table["time"] == self.results.last_year]
        names = [str(name) for name in table if str(name).startswith(DRIVER_PREFIX)]
        columns = {
            "driver": [name.removeprefix(DRIVER_PREFIX) for name in names],
            "effect": [self._signed(last_year[name].sum()) for name in names],
        }
        caption = f"What each driver adds to the trend by {self.results.last_year}"
        return DisplayTable(f"{caption}, in {self.results.quantity.unit}", columns)

    @cached_property
    def elasticities(self) -> DisplayTable | None:
        """The table of the drivers' elasticities that have a confidence interval."""
        table = self.results.diagnostics.get("elasticities")
        if table is None or not {"driver", "elasticity", "low", "high"} <= {*table}:
            return None
        if (table := table.dropna()).empty:
            return None
        columns = {"driver": list(table["driver"])}
        if "class" in table:
            columns["class"] = list(table["class"])
        columns |= {
            name: [f"{value:z.2f}" for value in table[name]] for name in ("elasticity", "low", "high")
        }
        columns["effect"] = [
            "raises" if low > 0 else "lowers" if high < 0 else "unclear"
            for low, high in zip(table["low"], table["high"], strict=True)
        ]
        if "source" in table:
            columns["source"] = list(table["source"])
        model = self.results.run.model
        level = f"{model.elasticity_confidence:.0%} " if isinstance(model, ExtrapolatesDrivers) else ""
        return DisplayTable(f"Elasticities, with {level}confidence intervals", columns)

    @cached_property
    def weather(self) -> str:
        """A sentence on the weather's effect in the last year, and its range over the history."""
        if self._weather_years is None:
            return ""
        years, actual, normalised = self._weather_years
        shares, amount = (
            actual / np.where(normalised > 0, normalised, np.nan) - 1,
            self.results.quantity.amount,
        )
        was, normal = (rounded(values[-1], self.results.magnitude) for values in (actual, normalised))
        text = f"At normal weather, {years[-1]} would have been {amount(normal)}, against the actual {was}."
        if years[-1] < (origin := self.results.run.split.origin):
            text = f"The weather's effect on {origin} is unknown, for lack of data. {text}"
        if np.isnan(shares).all():
            return text
        low, high = np.nanargmin(shares), np.nanargmax(shares)
        ends = " to ".join(f"{percent(shares[at], sign='+')} ({years[at]})" for at in (low, high))
        return f"{text} The weather's effect has ranged from {ends}."

    @cached_property
    def weather_chart(self) -> Markup | None:
        if self._weather_years is None:
            return None
        years, actual, normalised = (part[-WEATHER_YEARS:] for part in self._weather_years)

        def draw() -> Markup:
            chart = Chart(years, np.r_[actual, normalised])
            chart.line(years, actual, INK)
            chart.dots(years, actual, INK)
            chart.line(years, normalised, GREEN, dashed=True)
            return chart.svg("Actual and weather-normalised history", self.results.quantity.unit)

        return optional_figure("The weather", draw)

    @property
    def sensitivity(self) -> DisplayTable:
        """The effect of a one-standard-deviation rise in each weather driver, whatever its scale."""
        history, table = self.results.run.split.history, self.results.diagnostics["weather_sensitivity"]
        slopes = table.groupby("driver", sort=False)["percent_per_unit"]
        kinds = {"median series": "median", "lowest": "min", "highest": "max"}
        table = slopes.agg(**(kinds if self.results.is_panel else {"change": "median"}))
        deviations = [
            pd.DataFrame(history.x[..., history.drivers.index(name)]).std(axis=1).dropna().median()
            for name in table.index
        ]
        columns = {"driver": list(table.index), "rise": [show(deviation, 2) for deviation in deviations]}
        for name in table:
            columns[str(name)] = [
                percent(share, sign="+") for share in np.expm1(table[name] * deviations / 100)
            ]
        return DisplayTable(
            "The effect of a typical rise in each weather driver (one standard deviation)", columns
        )

    @cached_property
    def year_to_date(self) -> str:
        if self.results.run.split.so_far is None:
            return ""
        table, amount = self.results.diagnostics["year_to_date"], self.results.quantity.amount
        if (months := table["months"][table["months"] > 0]).empty:
            return ""
        if not any(note.code == "months_used" for note in self.results.forecast.notes):
            return ""
        least, most = months.min(), months.max()
        some = f" for {len(months):,} of the {len(table):,} series" if len(months) < len(table) else ""
        given = "" if self.results.run.conditions is None else ", before any given values"
        so_far, without, forecast = (
            rounded(table[name].sum(), self.results.magnitude) for name in ("so_far", "without", "forecast")
        )
        return (
            f"Of {table['time'].iloc[0]}, {most if least == most else f'{least} to {most}'} of the 12 months "
            f"are known{some}, and add up to {amount(so_far)}. They move that year's forecast from "
            f"{without} to {amount(forecast)}{given}."
        )

    @cached_property
    def _weather_years(self) -> tuple[np.ndarray, ...] | None:
        """The years that every series has, with their actual and normalised totals."""
        history = self.results.history.summed()
        if history.normalised is None or not (known := ~np.isnan(history.normalised[0])).any():
            return None
        return history.times[known], history.y[0, known], history.normalised[0, known]

    def _signed(self, value: float) -> str:
        return rounded(value, self.results.magnitude, "+")

    def _meaning(self, part: str) -> str:
        run = self.results.run
        if part == "trend" and isinstance(run.model, Decomposable) and run.model.trend_description:
            pooled = POOLED_TRENDS if run.model.pools_trends and self.results.is_panel else ""
            return run.model.trend_description + pooled
        if part == "drivers" and without_weather(run.split).future is not None:
            return FUTURE_DRIVERS
        return COMPONENT_MEANINGS.get(part, "")
