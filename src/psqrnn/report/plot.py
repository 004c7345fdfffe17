"""The forecast as `Run.plot` draws it."""

from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure

from psqrnn.report.run_figures import forecast_figure
from psqrnn.results import Results

if TYPE_CHECKING:
    from psqrnn.api import Run


def forecast_plot(run: "Run", unit: str | None) -> Figure:
    """Of one unit, or of the total."""
    results, units = Results(run), run.forecast.units
    if unit is None and results.several:
        history, table, title = results.history.summed(), results.totals, f"Total of {len(units):,} units"
    else:
        title = unit or units[0]
        history, table = results.history.of(units.index(title)), results.cells[results.cells["unit"] == title]
    normalised = None if history.normalised is None else pd.Series(history.normalised[0], history.times)
    label = ", ".join(filter(None, [results.quantity.name, results.quantity.measure]))
    return forecast_figure(pd.Series(history.y[0], history.times), normalised, table, title, label)
