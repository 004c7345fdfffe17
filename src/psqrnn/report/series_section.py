"""Each unit: a row of numbers for all of them, and a chart for the largest."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from markupsafe import Markup

from psqrnn.report import fan_charts
from psqrnn.report.optional import optional_figure
from psqrnn.report.quantity import all_rounded, percent
from psqrnn.report.svg import SMALL
from psqrnn.report.tables import DisplayTable
from psqrnn.results import Results, forecast_columns

MAX_CHARTS, MAX_ROWS = 200, 5_000  # the largest units; forecast.csv has all


@dataclass(frozen=True, eq=False)
class SeriesSection:
    results: Results

    @cached_property
    def listed(self) -> np.ndarray:
        return self._largest(MAX_ROWS)

    @property
    def table(self) -> DisplayTable:
        """The last year's forecast, growth and parts."""
        results, rows = self.results, self.listed
        cells, parts = (
            table[table["time"] == results.year].iloc[rows]
            for table in (results.cells, results.tables["explanation"])
        )
        first, last = parts["last"].to_numpy(), parts["forecast"].to_numpy()
        sizes = np.maximum(np.abs(first), np.abs(last))
        growth = results.growth(first, last, results.run.split.steps[rows, -1])
        numbers = forecast_columns(cells, sizes)
        columns = {"unit": [self._name(row) for row in rows], "forecast": numbers["forecast"]}
        if not np.isnan(growth).all():
            columns["yearly growth"] = [percent(rate, sign="+") for rate in growth]
        columns |= numbers | {results.base: all_rounded(first, sizes)}
        columns |= {name: all_rounded(parts[name], sizes, "+") for name in results.parts}
        caption = f"The forecast for {results.year}, and the parts that lead to it from the last value"
        return DisplayTable(f"{caption}, in {results.quantity.unit}", columns)

    @cached_property
    def charts(self) -> dict[int, Markup]:
        """By the unit's row in `table`."""
        results, rows = self.results, self._largest(MAX_CHARTS)
        shown = results.history, results.run.forecast, {row: self._name(row) for row in rows}
        draw = partial(fan_charts.fan_charts, *shown, results.quantity.unit, SMALL)
        charts = optional_figure("The units' charts", draw)
        return dict(zip(np.searchsorted(self.listed, rows).tolist(), charts, strict=True)) if charts else {}

    @property
    def legend(self) -> str:
        return fan_charts.legend(self.results.history, self.results.run.forecast)

    def _largest(self, count: int) -> np.ndarray:
        return np.sort(np.argsort(-np.abs(self.results.run.forecast.point[:, -1]), kind="stable")[:count])

    def _name(self, row: int) -> str:
        forecast = self.results.run.forecast
        unit = forecast.units[row]
        return f"{unit} (by {forecast.fallbacks[unit]})" if unit in forecast.fallbacks else unit
