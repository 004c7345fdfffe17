"""Draw the Matplotlib figures that `Run.plot` returns."""

import io

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, MaxNLocator

from psqrnn.report.plotting import COLOURS, styled
from psqrnn.results.tables import Results

BANDS = {"90% band": ("q0.05", "q0.95", 0.15), "80% band": ("q0.1", "q0.9", 0.25)}


class NotebookFigure(Figure):
    """A figure that a notebook shows whether or not pyplot was imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with styled():
            self.savefig(buffer, format="png")
        return buffer.getvalue()


class PlainLogFormatter(LogFormatter):
    """Writes tick labels such as 0.02. The default ones are mathematical text, which is turned off."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:g}" if super().__call__(x, pos) else ""


def forecast_figure(results: Results, unit: str | None) -> Figure:
    """Draw the history, the forecast and its bands, for one series (`unit`) or for the total."""
    units, table = results.forecast.units, results.forecast_table
    if unit is None and results.is_panel:
        history, forecast, title = results.history.summed(), results.totals, f"Total of {len(units):,} series"
    else:
        title = unit or units[0]
        history, forecast = results.history.select(units.index(title)), table[table["unit"] == title]
    label = ", ".join(filter(None, [results.quantity.name, results.quantity.measure]))
    with styled():
        figure = NotebookFigure(figsize=(7, 4), layout="constrained")
        plot = figure.add_subplot(title=title, ylabel=label)
        plot.plot(history.times, history.y[0], ".-", color="#333", label="actual")
        plot.plot(forecast["time"], forecast["forecast"], ".-", color=COLOURS[0], label="forecast")
        if history.normalised is not None:
            plot.plot(history.times, history.normalised[0], "--", color=COLOURS[2], label="at normal weather")
        for name, (low, high, alpha) in BANDS.items():
            if low in forecast:
                band = forecast["time"], forecast[low], forecast[high]
                width = 8 if len(forecast) == 1 else 0  # a single year has no area
                plot.fill_between(*band, color=COLOURS[0], alpha=alpha, linewidth=width, label=name)
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
        plot.legend()
    return figure


def objective_figure(objective: pd.DataFrame) -> Figure:
    """Draw a line for each restart, coloured by the stage of annealing, and any hold-out loss."""
    with styled():
        figure = NotebookFigure(figsize=(7, 4), layout="constrained")
        plot, lines = figure.add_subplot(xlabel="Step", ylabel="Objective"), {}
        for _, part in objective.groupby(["stage", "restart"]):
            stage = int(part["stage"].iloc[0])
            colour, name = COLOURS[(stage - 1) % len(COLOURS)], f"stage {stage}"
            if part["objective"].notna().any():  # only the validation fit continues past an early stop
                (lines[name],) = plot.plot(part["step"], part["objective"], ".-", color=colour, markersize=2)
            if "holdout" in part:
                (lines["held-out years"],) = plot.plot(part["step"], part["holdout"], ":", color="#333")
        if objective["objective"].min() > 0:
            plot.set_yscale("log")
            plot.yaxis.set_major_formatter(PlainLogFormatter())
            plot.yaxis.set_minor_formatter(PlainLogFormatter(minor_thresholds=(2, 0.5)))
        plot.xaxis.set_major_locator(MaxNLocator(integer=True))
        plot.legend(lines.values(), lines.keys())
    return figure
