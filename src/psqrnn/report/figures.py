"""Draw the Matplotlib figures of summaries, backtests and sweeps."""

import math
import textwrap

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from psqrnn.report.plotting import COLOURS, render
from psqrnn.utils.errors import PsqrnnError

MAX_INPUTS, MAX_JOBS = 20, 40


def influence_figure(influence: pd.DataFrame, axes: tuple[str, str], kind: str = "svg") -> bytes:
    """Draw a panel for each input: its whole influence on the median, and beta's share of that."""
    if influence.empty:
        raise PsqrnnError(
            "this model has no input whose influence could be drawn; fit a network with drivers"
        )
    curves = list(influence.groupby("input", sort=False))[-MAX_INPUTS:]
    columns = min(len(curves), 3 if len(curves) < 10 else 4)
    rows = math.ceil(len(curves) / columns)

    def draw(figure: Figure) -> None:
        grid = figure.add_gridspec(rows, columns, top=0.95)
        span = 1.08 * influence[["whole", "linear"]].abs().max().max() or 1
        for place, (name, curve) in enumerate(curves):
            plot = figure.add_subplot(
                grid[place], ylim=(-span, span), title=textwrap.shorten(str(name), 60)[:32]
            )
            lines = plot.plot(curve["value"], curve["whole"], curve["value"], curve["linear"], "--")
            plot.locator_params(nbins=3)
        figure.legend(lines, ["whole influence", "beta alone"], loc="outside upper center", ncols=2)
        figure.supxlabel(f"The input, {axes[0]}", fontsize="medium")
        figure.supylabel(f"Change of the median, {axes[1]}", fontsize="medium")

    return render(draw, (max(2.2 * columns + 0.6, 4.5), max(1.6 * rows + 0.8, 3.4)), kind)


def backtest_figure(calibration: pd.DataFrame, by_horizon: pd.DataFrame) -> bytes:
    """Draw the error by horizon, and how often outcomes fell below each quantile."""
    names = by_horizon["model"].unique()
    columns = min(max(110 // (max(map(len, names)) + 8), 1), 5)  # as many as the longest name lets fit

    def draw(figure: Figure) -> None:
        errors, levels = figure.subplots(1, 2)
        levels.plot([0, 1], [0, 1], color="#bbb", linewidth=1)
        for index, (name, part) in enumerate(by_horizon.groupby("model", sort=False)):
            style = {
                "color": COLOURS[index % len(COLOURS)],
                "marker": "os^"[index // len(COLOURS) % 3],
                "markersize": 3,
            }
            errors.plot(part["horizon"], part["mape"], label=name, **style)
            own = calibration[calibration["model"] == name]
            levels.plot(own["level"], own["below"], **style)
        errors.set(xlabel="Years ahead", ylabel="MAPE", ylim=(0, None), title="Error")
        errors.xaxis.set_major_locator(MaxNLocator(integer=True))
        errors.yaxis.set_major_formatter(PercentFormatter(1))
        levels.set(
            xlabel="Quantile level",
            ylabel="Share of outcomes below",
            title="Calibration: the diagonal is ideal",
        )
        figure.legend(loc="outside lower center", ncols=columns)

    return render(draw, (8, 3.7 + 0.2 * math.ceil(len(names) / columns)), "png")


def sweep_figure(labels: list[str], values: list[float], criterion: str) -> bytes:
    """Draw the ranked jobs of a sweep, best first."""
    labels, values = labels[:MAX_JOBS], values[:MAX_JOBS]

    def draw(figure: Figure) -> None:
        plot = figure.subplots()
        plot.plot(values, range(len(values)), "o")
        plot.set_yticks(range(len(values)), [label[:70] for label in labels])
        plot.set(
            xlabel=f"{criterion}, from the training years; lower is better", ylim=(len(values) - 0.5, -0.5)
        )
        plot.grid(axis="y", color="#e4e8ee")

    return render(draw, (9, 1 + 0.24 * len(values)), "png")
