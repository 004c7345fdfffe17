"""Build the report's section on the assumed future of the drivers (exogenous variables), and their past."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from markupsafe import Markup

from psqrnn.data.split import Split
from psqrnn.planning.driver_paths import assumed_growth, assumed_paths
from psqrnn.report.line_charts import line_chart
from psqrnn.report.numbers import percent
from psqrnn.report.plan_summary import driver_growth_table
from psqrnn.report.svg import SMALL
from psqrnn.report.tables import DisplayTable
from psqrnn.results.tables import Results

MAX_CHARTS = 12  # the most drivers that are drawn


@dataclass(frozen=True, eq=False)
class DriverSection:
    results: Results

    @property
    def applies(self) -> bool:
        """Whether any driver can move the forecast."""
        history = self.results.run.split.history
        return bool(history.weather or (history.drivers and self._economy_matters))

    @property
    def table(self) -> DisplayTable | None:
        table = driver_growth_table(assumed_growth(self._splits, self.results.run.model))
        if table.empty or not self._economy_matters:
            return None
        columns = {str(name): [percent(rate, sign="+") for rate in rates] for name, rates in table.items()}
        return DisplayTable("Yearly growth of the drivers", {"driver": list(table.index)} | columns)

    @property
    def charts(self) -> list[Markup]:
        """Draw each driver's mean over the series, which are weighted by their last value of the target."""
        run = self.results.run
        history, paths = run.split.history, assumed_paths(self._splits, run.model)
        shape = len(self._splits), len(history.drivers), len(history.units), run.split.horizon
        future = paths["value"].to_numpy().reshape(shape)
        sizes = np.abs(history.y[np.arange(len(history.units)), run.split.last]) + 1e-100
        unit, charts = "mean of the series, by size" if self.results.is_panel else "", []
        for column, driver in enumerate(history.drivers[:MAX_CHARTS]):
            past = history.x[..., column]
            if (known := ~np.isnan(past).all(axis=1)).any() and (
                self._economy_matters or driver in history.weather
            ):
                weights = sizes[known] / sizes[known].sum()
                lines = pd.DataFrame(
                    (weights @ future[:, column, known]).T, run.split.times, list(self._splits)
                )
                past = pd.Series(weights @ past[known], history.times)
                charts.append(line_chart(driver, unit, past, lines, size=SMALL))
        return list(filter(None, charts))

    @property
    def _economy_matters(self) -> bool:
        """Whether the drivers other than the weather count, through the model or a plan's elasticities."""
        plan = self.results.plan
        return self.results.run.model.uses_drivers or (plan is not None and bool(plan.spec.elasticities))

    @cached_property
    def _splits(self) -> dict[str, Split]:
        if self.results.plan is None:
            return {"assumed": self.results.run.split}
        return {name: result.assumed for name, result in self.results.plan.scenarios.items()}
