"""Compute and cache every table, score and note (message or warning) of a fitted model's run.

A unit is one series of the panel. A key column is an identifier column of the data, such as region or
customer class. A what-if path is a set of assumed future values of the drivers (exogenous variables), and a
plan is a file of named scenarios.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Integers, cell_index
from psqrnn.evaluation.metrics import mape
from psqrnn.evaluation.summary import Summary
from psqrnn.forecast.forecast import Forecast, sum_forecast
from psqrnn.models.meta.weather import Weather
from psqrnn.models.meta.wrapper import find_layer
from psqrnn.models.series.drift import Drift
from psqrnn.planning.decomposition import explanation, growth_by_driver
from psqrnn.planning.nowcast import year_to_date_table
from psqrnn.results.fitted import FittedRun
from psqrnn.results.plan import PlanResults
from psqrnn.results.planning import RunOptions, incomplete_sum_warnings, planning_tables, stack_forecasts
from psqrnn.results.quantity import Quantity
from psqrnn.utils.notes import Note

# Names of targets that are ratios, whose sum over units means little.
RATIO_NAME = re.compile(
    r"(?i)per.?(capita|head)|\bper (?!year|annum|month|day)|%|percent|pct|share|price|intensity|"
    r"人均|比重|率|价格"
)


class History(NamedTuple):
    """The target up to the last forecast year, (units, times); NaN where unknown."""

    times: Integers
    y: Array
    normalised: Array | None  # at normal weather, up to the origin

    def select(self, row: int) -> "History":
        """Keep one unit."""
        return History(self.times, self.y[[row]], None if self.normalised is None else self.normalised[[row]])

    def trimmed(self) -> "History":
        """Drop the years before the first value."""
        start = (~np.isnan(self.y)).any(axis=0).argmax()
        normalised = None if self.normalised is None else self.normalised[:, start:]
        return History(self.times[start:], self.y[:, start:], normalised)

    def summed(self, groups: Sequence[Integers] | None = None) -> "History":
        """Sum over all units, or over each group of rows. A sum is NaN in a year that some unit lacks."""

        def sums(values: Array) -> Array:
            return np.stack([values[rows].sum(axis=0) for rows in groups or [np.arange(len(values))]])

        return History(self.times, sums(self.y), None if self.normalised is None else sums(self.normalised))


@dataclass(frozen=True, eq=False)
class Results:
    """The results of a run. The fields after `run` hold what depends on the user's options."""

    run: FittedRun
    planning: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    path_warnings: Sequence[Note] = ()
    bootstrapped_summary: Summary | None = None
    plan: PlanResults | None = None

    @classmethod
    def compute(cls, run: FittedRun, options: RunOptions) -> Self:
        if options.given is not None:
            run = replace(run, conditions=options.given)
        summary = run.summary(options.bootstrap) if options.bootstrap else None
        plan = None if options.plan is None else PlanResults(run, options.plan)
        return cls(run, *planning_tables(run, options), summary, plan)

    @cached_property
    def forecast(self) -> Forecast:
        return self.run.forecast

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """All the tables by name, the most important first."""
        run = self.run
        tables = {"totals": self.totals, "forecast": self.forecast_table, **self.planning}
        if self.plan is not None:
            tables |= self.plan.tables()
        if self.key_forecasts:
            tables["key_totals"] = stack_forecasts(self.key_forecasts, "key")
        if run.model.uses_drivers and run.split.history.drivers:
            tables["what_if_template"] = run.what_if_template()
        tables |= {name: table for name, table in self.diagnostics.items() if name not in tables}
        network = {"coefficients": self.summary.coefficients, "influence": self.summary.influence}
        tables |= {name: table for name, table in network.items() if len(table.columns)}
        return tables | {"fitted": run.fitted()}

    @cached_property
    def key_forecasts(self) -> dict[str, Forecast]:
        """For each key column, the forecast of the sum of each of its values."""
        hierarchy = self.forecast.hierarchy
        keys = [key for key in hierarchy.keys if any(len(node.rows) for node in hierarchy.by_key(key))]
        return {key: sum_forecast(self.forecast, hierarchy.by_key(key)) for key in keys}

    @cached_property
    def diagnostics(self) -> dict[str, pd.DataFrame]:
        """The tables that explain and judge the forecast, the model's own among them."""
        run = self.run
        tables = run.forecaster.tables() | {
            "explanation": explanation(run.forecaster, run.split, run.forecast)
        }
        if "drivers" in tables["explanation"]:
            tables["growth_by_driver"] = growth_by_driver(run.forecaster, run.split, run.forecast)
        if (weather := find_layer(run.forecaster, Weather)) is not None:
            tables["weather_history"] = weather.normalised_history(run.split)
        if run.split.so_far is not None:
            tables["year_to_date"] = year_to_date_table(run._unconditioned, run.split)
        return tables

    @cached_property
    def summary(self) -> Summary:
        return self.bootstrapped_summary or self.run.summary(0)

    @cached_property
    def metrics(self) -> dict[str, float | None]:
        """The scores, the MAPE of the drift benchmark on the same values, and facts about the fit."""
        run, scores, drift_mape = self.run, self.run.scores(), None
        if scores["mape"] is not None and run.split.lengths.min() >= Drift().min_history(run.split):
            drift_mape = mape(run.actual, Drift().fit(run.split, run.trainer).predict(run.split).point)
        facts = {"fit_seconds": run.fit_seconds, "drift_mape": drift_mape, "calibrated": run.calibrated}
        return scores | facts

    @cached_property
    def planning_notes(self) -> list[Note]:
        """The warnings about sums, capacities and what-if paths, and the notes of a plan."""
        notes = [*incomplete_sum_warnings(self.forecast.hierarchy, self.planning), *self.path_warnings]
        return notes if self.plan is None else [*notes, *self.plan.notes]

    @cached_property
    def notes(self) -> list[Note]:
        """The forecast's notes, then the warnings about the tables made from it."""
        notes = list(self.forecast.notes)
        warned = any(note.code == "total_of_ratios" for note in notes)
        if self.is_panel and not warned and RATIO_NAME.search(" ".join(self.quantity)):
            message = "the target's name suggests a ratio, whose sum over series means little"
            notes.append(Note.warning("total_of_ratios", message, "read each series' own forecast"))
        if self.forecast.quantiles is not None and not self.run.calibrated:
            message = "these bands are not checked against the model's past errors, and may be far too narrow"
            notes.append(Note.warning("bands_not_calibrated", message))
        return notes + self.planning_notes

    @cached_property
    def quantity(self) -> Quantity:
        return Quantity.from_panel(self.run.panel)

    @property
    def is_panel(self) -> bool:
        """Whether more than one series is forecast."""
        return len(self.run.split.units) > 1

    @property
    def subject(self) -> str:
        """The word for the headline number."""
        return "total" if self.is_panel else "forecast"

    @property
    def last_year(self) -> int:
        return int(self.forecast.times[-1])

    @cached_property
    def base_year(self) -> int | None:
        """The year that changes are measured from; None if the units end in different years."""
        years = np.unique(self.run.split.history.times[self.run.split.last])
        return int(years[0]) if len(years) == 1 else None

    @cached_property
    def history(self) -> History:
        units, weather = self.forecast.units, self.diagnostics.get("weather_history")
        times = np.arange(self.run.split.start, self.last_year + 1)
        y = self.run.panel.values(units, times)
        if weather is None or not self.run.panel.weather:
            return History(times, y, None)
        normalised = weather.set_index(["unit", "time"])["normalised"].reindex(cell_index(units, times))
        return History(times, y, normalised.to_numpy().reshape(y.shape))

    @cached_property
    def total(self) -> Forecast:
        return self.forecast.totals()

    @cached_property
    def forecast_table(self) -> pd.DataFrame:
        """The forecast of each unit and year, beside the actual value."""
        return _with_actual(self.forecast, self.run.actual)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """The forecast of the total. A year has an actual value only if every unit's is known."""
        return _with_actual(self.total, self.run.actual.sum(axis=0, keepdims=True))

    @cached_property
    def components(self) -> list[str]:
        """The names of the parts that lead from the last value to the forecast."""
        return list(self.total_explanation.columns.drop(["last", "forecast"]))

    @cached_property
    def total_explanation(self) -> pd.DataFrame:
        """The `explanation` table summed over the units, indexed by year."""
        return self.diagnostics["explanation"].drop(columns="unit").groupby("time").sum()

    @cached_property
    def magnitude(self) -> float:
        """The size of the total, which sets the decimals of every number that is compared with it."""
        return float(self.total_explanation[["last", "forecast"]].abs().to_numpy().max())

    def growth(self, first: Array, last: Array, years: Array | float) -> Array:
        """Compute the compound yearly growth rate; NaN where it has no meaning, as for a percentage."""
        defined = (first > 0) & (last >= 0) & (not self.quantity.is_percent)
        return np.where(defined, last / np.where(defined, first, 1), np.nan) ** (1 / years) - 1


def _with_actual(forecast: Forecast, actual: Array) -> pd.DataFrame:
    frame = forecast.to_frame()
    frame.insert(2, "actual", actual.ravel())
    return frame
