"""Build the report's section on each series of a panel: a table of all, and charts of the largest."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from markupsafe import Markup

from psqrnn.report import fan_charts
from psqrnn.report.numbers import all_rounded, forecast_columns, percent
from psqrnn.report.optional import optional_figure
from psqrnn.report.svg import SMALL
from psqrnn.report.tables import DisplayTable
from psqrnn.results.tables import Results

MAX_CHARTS, MAX_ROWS = 200, 5_000  # how many of the largest series are shown; forecast.csv has all


@dataclass(frozen=True, eq=False)
class SeriesSection:
    results: Results

    @cached_property
    def listed(self) -> np.ndarray:
        """The positions of the series that the table lists."""
        return self._largest(MAX_ROWS)

    @property
    def table(self) -> DisplayTable:
        """Each series' forecast for the last year, with its growth and its components."""
        results, rows = self.results, self.listed
        cells, parts = (
            table[table["time"] == results.last_year].iloc[rows]
            for table in (results.forecast_table, results.diagnostics["explanation"])
        )
        first, last = parts["last"].to_numpy(), parts["forecast"].to_numpy()
        sizes = np.maximum(np.abs(first), np.abs(last))
        growth = results.growth(first, last, results.run.split.steps[rows, -1])
        numbers = forecast_columns(cells, sizes)
        columns = {"series": [self._name(row) for row in rows], "forecast": numbers["forecast"]}
        if not np.isnan(growth).all():
            columns["yearly growth"] = [percent(rate, sign="+") for rate in growth]
        columns |= numbers | {str(results.base_year or "latest"): all_rounded(first, sizes)}
        columns |= {name: all_rounded(parts[name], sizes, "+") for name in results.components}
        caption = f"The forecast for {results.last_year}, and the parts that lead to it from the last value"
        return DisplayTable(f"{caption}, in {results.quantity.unit}", columns)

    @cached_property
    def charts(self) -> dict[int, Markup]:
        """The fan charts, keyed by the series' row in `table`."""
        results, rows = self.results, self._largest(MAX_CHARTS)
        shown = results.history, results.forecast, {row: self._name(row) for row in rows}
        draw = partial(fan_charts.fan_charts, *shown, results.quantity.unit, SMALL)
        charts = optional_figure("The charts of the series", draw)
        return dict(zip(np.searchsorted(self.listed, rows).tolist(), charts, strict=True)) if charts else {}

    @property
    def legend(self) -> str:
        return fan_charts.legend(self.results.history, self.results.forecast)

    def _largest(self, count: int) -> np.ndarray:
        return np.sort(np.argsort(-np.abs(self.results.forecast.point[:, -1]), kind="stable")[:count])

    def _name(self, row: int) -> str:
        forecast = self.results.forecast
        unit = forecast.units[row]
        return f"{unit} (by {forecast.fallbacks[unit]})" if unit in forecast.fallbacks else unit
