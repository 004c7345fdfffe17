"""Draw the Matplotlib figures of summaries, backtests, studies and sweeps."""

import math
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, PercentFormatter

from psqrnn.report.plotting import COLOURS, render
from psqrnn.utils.errors import PsqrnnError

MAX_INPUTS, MAX_JOBS, MAX_DATASETS = 20, 40, 9  # the most that one figure shows


def influence_figure(influence: pd.DataFrame, axes: tuple[str, str], kind: str = "svg") -> bytes:
    """Draw a panel for each input: its partial effect on the median, and the linear part (beta) of it."""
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
    models = list(by_horizon["model"].unique())
    columns = _legend_columns(models, 8)

    def draw(figure: Figure) -> None:
        errors, levels = figure.subplots(1, 2)
        lines = _plot_models(errors, by_horizon, models, "Error")
        _plot_models(levels, calibration, models, "Calibration: the diagonal is ideal")
        figure.legend(list(lines.values()), list(lines), loc="outside lower center", ncols=columns)

    return render(draw, (8, 3.7 + 0.2 * math.ceil(len(models) / columns)), "png")


def study_figure(table: pd.DataFrame, models: list[str]) -> bytes:
    """Draw a study's errors by horizon, or its calibration, with a plot for each data set."""
    if (count := table["dataset"].nunique()) > MAX_DATASETS:
        table = table[table.groupby("model")["dataset"].transform("nunique") == count]
        if "horizon" in table:
            logs = table.assign(mape=np.log(table["mape"].where(table["mape"] > 0)))
            means = logs.groupby(["model", "horizon"], as_index=False)["mape"].mean()
            table = means.assign(mape=np.exp(means["mape"]), dataset=f"Geometric mean of {count} data sets")
        else:
            means = table.groupby(["model", "level"], as_index=False)["below"].mean()
            table = means.assign(dataset=f"Mean of {count} data sets")
    datasets = list(table.groupby("dataset", sort=False))
    across = 2 if len(datasets) == 4 else min(len(datasets), 3)
    down, width = math.ceil(len(datasets) / across), max(3.2 * across, 5.5)
    columns = _legend_columns(models, width)

    def draw(figure: Figure) -> None:
        lines: dict[str, Line2D] = {}
        for number, (name, rows) in enumerate(datasets, 1):
            lines |= _plot_models(figure.add_subplot(down, across, number), rows, models, str(name)[:40])
        figure.legend(list(lines.values()), list(lines), loc="outside lower center", ncols=columns)

    return render(draw, (width, 0.6 + 2.7 * down + 0.2 * math.ceil(len(models) / columns)), "png")


def _plot_models(plot: Axes, table: pd.DataFrame, models: list[str], title: str) -> dict[str, Line2D]:
    """Plot a table of errors by horizon, or of calibration, and return each model's line."""
    x, y = ("horizon", "mape") if "horizon" in table else ("level", "below")
    if x == "level":
        plot.plot([0, 1], [0, 1], color="#bbb", linewidth=1)
    lines = {}
    for index, name in enumerate(models):
        if len(rows := table[table["model"] == name]):
            colour, marker = COLOURS[index % len(COLOURS)], "os^"[index // len(COLOURS) % 3]
            (lines[name],) = plot.plot(rows[x], rows[y], color=colour, marker=marker, markersize=3)
    if x == "level":
        plot.set(xlabel="Quantile level", ylabel="Share of outcomes below", title=title)
    else:
        plot.set(xlabel="Years ahead", ylabel="MAPE", ylim=(0, None), title=title)
        plot.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        plot.yaxis.set_major_formatter(PercentFormatter(1))
    return lines


def _legend_columns(names: list[str], inches: float) -> int:
    """Return as many columns as the longest name lets fit, up to five."""
    return min(max(int(14 * inches) // (max(map(len, names)) + 8), 1), 5)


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
