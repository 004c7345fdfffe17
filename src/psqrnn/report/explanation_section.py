"""Why the forecast is what it is: its parts, and the evidence for each kind."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from markupsafe import Markup

from psqrnn.models.growth.elasticities import CONFIDENCE
from psqrnn.models.growth.psqrnn_growth import PSQRNNGrowth
from psqrnn.models.meta.weather import without_weather
from psqrnn.report.optional import optional_figure
from psqrnn.report.quantity import all_rounded, percent, rounded
from psqrnn.report.svg import GREEN, INK, Chart
from psqrnn.report.tables import DisplayTable, show
from psqrnn.results import Results

MAX_NAMED = 3  # units with the largest changes
WEATHER_YEARS = 15  # that the chart shows; over more, the trend hides the weather
WEATHER_LEGEND = "Black: actual. Dashed green: at normal weather, which is what the model is fitted on."
MEANINGS = {
    "trend": "what the model makes of the history alone",
    "drivers": "what the drivers' past growth says of each unit against the others; their future is not used",
    "trend and drivers": "what the model makes of the history and the drivers, which it cannot tell apart",
    "weather": "the return from the last year's weather to normal weather, or to the weather that is given",
    "this year so far": "what the known months add, in their own year and after it",
    "known loads": "the loads that were given, each times its chance",
    "given values": "the move to the values that were given, and what they imply for other units and years",
}
GROWTH_TREND = "past growth carried on and damped, with the latest years counting most"
POOLED = "; each unit's is drawn toward the others', so one that has fallen may be forecast to rise"
KNOWN_AHEAD = "the drivers' future path against their usual one, and what their past growth says of each unit"
ELASTICITY = (
    "An elasticity is the percent more that goes with 1% more of the driver, the others held. It is "
    "estimated from the past and shrunk toward zero, and does not prove a cause. Where the interval holds "
    "zero, the effect's sign is unclear."
)


class Bar(NamedTuple):
    """A step of the waterfall. `left` and `width` are percent of the room."""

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
        results, last = self.results, self.results.explained.iloc[-1]
        change = results.quantity.change(self._signed(last["forecast"] - last["last"]))
        since = "the latest values" if results.base == "latest" else results.base
        opening = f"The change from {since} to {results.year}, {change},"
        if len(results.parts) == 1:
            return f"{opening} is all {results.parts[0]}: {self._meaning(results.parts[0])}."
        parts = "; ".join(f"{name} {self._signed(last[name])}" for name in results.parts)
        return f"{opening} is made of: {parts}."

    @property
    def past(self) -> str:
        """The growth over the last five and ten years, to set the forecast's beside."""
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
    def where(self) -> str:
        """The units that change most."""
        if not (results := self.results).several:
            return ""
        table = results.tables["explanation"].set_index("unit")
        changes = (table["forecast"] - table["last"])[table["time"] == results.year]
        largest = changes[changes.abs().nlargest(MAX_NAMED).index]
        named = (
            f"{unit} ({results.quantity.change(self._signed(change))})" for unit, change in largest.items()
        )
        return f"The largest changes are in {', '.join(named)}." if largest.any() else ""

    @property
    def bars(self) -> list[Bar]:
        """Each part in the last year, starting where the one before it ends; then their sum."""
        names = self.results.parts
        values = self.results.explained.iloc[-1][names].to_numpy(dtype=float)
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
        results, table = self.results, self.results.explained
        sizes = [self.results.size] * len(table)
        columns = {"year": list(map(str, table.index)), results.base: all_rounded(table["last"], sizes)}
        columns |= {name: all_rounded(table[name], sizes, "+") for name in results.parts}
        columns["forecast"] = all_rounded(table["forecast"], sizes)
        return DisplayTable(
            f"The parts by year, in {results.quantity.unit}; they add up but for rounding", columns
        )

    @cached_property
    def elasticities(self) -> DisplayTable | None:
        """Only those with an interval."""
        table = self.results.tables.get("elasticities")
        if table is None or not {"driver", "elasticity", "low", "high"} <= {*table}:
            return None
        if (table := table.dropna()).empty:
            return None
        columns = {"driver": list(table["driver"])}
        columns |= {
            name: [f"{value:z.2f}" for value in table[name]] for name in ("elasticity", "low", "high")
        }
        columns["effect"] = [
            "raises" if low > 0 else "lowers" if high < 0 else "unclear"
            for low, high in zip(table["low"], table["high"], strict=True)
        ]
        return DisplayTable(f"Elasticities, with {CONFIDENCE:.0%} intervals", columns)

    @cached_property
    def weather(self) -> str:
        """How much it added in the last year, and at most."""
        if self._weather_years is None:
            return ""
        years, actual, normalised = self._weather_years
        shares, of = actual / np.where(normalised > 0, normalised, np.nan) - 1, self.results.quantity.of
        was, normal = (rounded(values[-1], self.results.size) for values in (actual, normalised))
        text = f"At normal weather, {years[-1]} would have been {of(normal)}, against the actual {was}."
        if np.isnan(shares).all():
            return text
        low, high = np.nanargmin(shares), np.nanargmax(shares)
        ends = " to ".join(f"{percent(shares[at], sign='+')} ({years[at]})" for at in (low, high))
        return f"{text} The weather's effect has run from {ends}."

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
        """For a usual swing, since one unit of a driver may be a degree day or more than any year has had."""
        history, table = self.results.run.split.history, self.results.tables["weather_sensitivity"]
        slopes = table.groupby("driver", sort=False)["percent_per_unit"]
        kinds = {"median unit": "median", "least": "min", "most": "max"}
        table = slopes.agg(**(kinds if self.results.several else {"change": "median"}))
        swings = [
            pd.DataFrame(history.x[..., history.drivers.index(name)]).std(axis=1).dropna().median()
            for name in table.index
        ]
        columns = {"driver": list(table.index), "rise": [show(swing, 2) for swing in swings]}
        for name in table:
            columns[str(name)] = [percent(share, sign="+") for share in np.expm1(table[name] * swings / 100)]
        return DisplayTable(
            "The effect of a usual rise in each weather driver, one standard deviation", columns
        )

    @cached_property
    def year_to_date(self) -> str:
        if self.results.run.split.so_far is None:
            return ""
        table, of = self.results.tables["year_to_date"], self.results.quantity.of
        if (months := table["months"][table["months"] > 0]).empty:
            return ""
        least, most = months.min(), months.max()
        some = f" for {len(months):,} of the {len(table):,} units" * (len(months) < len(table))
        so_far, without, forecast = (
            rounded(table[name].sum(), self.results.size) for name in ("so_far", "without", "forecast")
        )
        return (
            f"Of {table['time'].iloc[0]}, {most if least == most else f'{least} to {most}'} of the 12 months "
            f"are known{some}, and add up to {of(so_far)}. They move that year's forecast from {without} to "
            f"{of(forecast)}{'' if self.results.run.conditions is None else ', before anything given'}."
        )

    @cached_property
    def _weather_years(self) -> tuple[np.ndarray, ...] | None:
        """The years that every unit has, with their actual and normalised totals."""
        history = self.results.history.summed()
        if history.normalised is None or not (known := ~np.isnan(history.normalised[0])).any():
            return None
        return history.times[known], history.y[0, known], history.normalised[0, known]

    def _signed(self, value: float) -> str:
        return rounded(value, self.results.size, "+")

    def _meaning(self, part: str) -> str:
        run = self.results.run
        if part == "trend" and type(run.model) is PSQRNNGrowth:
            return GROWTH_TREND + POOLED * self.results.several
        ahead = part == "drivers" and without_weather(run.split).future is not None
        return KNOWN_AHEAD if ahead else MEANINGS.get(part, "")
