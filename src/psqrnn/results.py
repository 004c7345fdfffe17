"""The numbers that a run's page, terminal text and files share. Each is computed once."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Integers, Panel, cell_index
from psqrnn.evaluation.metrics import mape
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.series.drift import Drift
from psqrnn.report.notebook import BAND
from psqrnn.report.quantity import Quantity, all_rounded

if TYPE_CHECKING:
    from psqrnn.api import Run


class History(NamedTuple):
    """The target up to the last forecast year, (units, times); NaN where unknown."""

    times: Integers
    y: Array
    normalised: Array | None  # at normal weather, up to the origin

    def of(self, row: int) -> "History":
        return History(self.times, self.y[[row]], None if self.normalised is None else self.normalised[[row]])

    def trimmed(self) -> "History":
        """From the first year that has a value."""
        start = (~np.isnan(self.y)).any(axis=0).argmax()
        normalised = None if self.normalised is None else self.normalised[:, start:]
        return History(self.times[start:], self.y[:, start:], normalised)

    def summed(self) -> "History":
        """NaN in a year that some unit lacks."""
        normalised = None if self.normalised is None else self.normalised.sum(axis=0, keepdims=True)
        return History(self.times, self.y.sum(axis=0, keepdims=True), normalised)


@dataclass(frozen=True, eq=False)
class Results:
    run: "Run"

    @cached_property
    def quantity(self) -> Quantity:
        return quantity_of(self.run.panel)

    @property
    def several(self) -> bool:
        return len(self.run.split.units) > 1

    @property
    def subject(self) -> str:
        return "total" if self.several else "forecast"

    @property
    def year(self) -> int:
        """The last one of the forecast, which the headline is for."""
        return int(self.run.forecast.times[-1])

    @cached_property
    def base(self) -> str:
        """The year that changes are measured from, or "latest" where units end in different years."""
        split = self.run.split
        years = np.unique(split.history.times[split.last])
        return str(years[0]) if len(years) == 1 else "latest"

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self.run.tables()

    @cached_property
    def scores(self) -> dict[str, float | None]:
        return self.run.scores()

    @cached_property
    def history(self) -> History:
        units, weather = self.run.forecast.units, self.tables.get("weather_history")
        times = np.arange(self.run.split.start, self.year + 1)
        y = self.run.panel.values(units, times)
        if weather is None or not self.run.panel.weather:
            return History(times, y, None)
        normalised = weather.set_index(["unit", "time"])["normalised"].reindex(cell_index(units, times))
        return History(times, y, normalised.to_numpy().reshape(y.shape))

    @cached_property
    def total(self) -> Forecast:
        return self.run.forecast.totals()

    @cached_property
    def cells(self) -> pd.DataFrame:
        """forecast.csv."""
        return _with_actual(self.run.forecast, self.run.actual)

    @cached_property
    def totals(self) -> pd.DataFrame:
        """totals.csv. A year has an actual where every unit's is known."""
        return _with_actual(self.total, self.run.actual.sum(axis=0, keepdims=True))

    @cached_property
    def parts(self) -> list[str]:
        """The names of those that lead from the last value to the forecast."""
        return list(self.tables["explanation"].columns.drop(["unit", "time", "last", "forecast"]))

    @cached_property
    def explained(self) -> pd.DataFrame:
        """The total's explanation, indexed by year."""
        return self.tables["explanation"].drop(columns="unit").groupby("time").sum()

    @cached_property
    def size(self) -> float:
        """Of the total, which sets the decimals of all that is said of it."""
        return float(self.explained[["last", "forecast"]].abs().to_numpy().max())

    @cached_property
    def drift_mape(self) -> float | None:
        """On the same cells; None without actuals, or where a unit is too short for a line."""
        split = self.run.split
        if self.scores["mape"] is None or split.lengths.min() < Drift().min_history(split):
            return None
        return mape(self.run.actual, Drift().fit(split, self.run.trainer).predict(split).point)

    def growth(self, first: Array, last: Array, years: Array | float) -> Array:
        """The compound yearly rate; NaN where there is none, as for a target that is itself a percentage."""
        defined = (first > 0) & (last >= 0) & (not self.quantity.is_percent)
        return np.where(defined, last / np.where(defined, first, 1), np.nan) ** (1 / years) - 1


def quantity_of(panel: Panel) -> Quantity:
    return Quantity(panel.target, panel.label, panel.measure)


def forecast_columns(table: pd.DataFrame, sizes: "Array | pd.Series") -> dict[str, list[str]]:
    """For reading: the point, the 80% band and any actual, each row rounded as its size is."""
    names = {"forecast": "forecast", **BAND, "actual": "actual"}
    return {
        heading: all_rounded(table[name], sizes)
        for name, heading in names.items()
        if name in table and table[name].notna().any()
    }


def _with_actual(forecast: Forecast, actual: Array) -> pd.DataFrame:
    frame = forecast.to_frame()
    frame.insert(2, "actual", actual.ravel())
    return frame
