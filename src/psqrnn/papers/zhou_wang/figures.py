"""Draw Figures 5 and 6 of Zhou and Wang: each province's fitted values, and its forecast past 2018."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from psqrnn.api import Run
from psqrnn.papers.comparison import Plot
from psqrnn.report.plotting import COLOURS

SCATTER_YEARS = (2014, 2015, 2017, 2018)


def plots(runs: list[Run], drift: Run, order: list[str]) -> list[Plot]:
    """Build the figures from one run per seed, with the provinces in the paper's `order`."""
    return [
        Plot(
            "figure5",
            "Figure 5: consumption and its fitted value in scenario 3",
            partial(_scatter, runs=runs, order=order),
            (10, 6.5),
            "These years are among the training rows. The fit is the median over the seeds.",
        ),
        Plot(
            "figure6",
            "Figure 6: each province's consumption and its forecast",
            partial(_paths, runs=runs, drift=drift, order=order),
            (10, 10.5),
            "With what then happened, and drift. The shade is the range over the seeds, not an interval.",
        ),
    ]


def _scatter(figure: Figure, runs: list[Run], order: list[str]) -> None:
    history = runs[0].split.history
    rows = [history.units.index(unit) for unit in order]
    fitted = np.median([run.model.fitted(run.split) for run in runs], axis=0)
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    for axes, year in zip(grid.flat, SCATTER_YEARS, strict=True):
        column = year - history.times[0]
        axes.plot(order, history.y[rows, column], "o", color="black", fillstyle="none", label="actual")
        axes.plot(order, fitted[rows, column], "x", label="fitted")
        axes.set_title(str(year))
        axes.tick_params("x", labelrotation=90, labelsize=8)
        axes.grid(axis="x", color="0.93")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    figure.supylabel("10⁸ kWh", fontsize="medium")


def _paths(figure: Figure, runs: list[Run], drift: Run, order: list[str]) -> None:
    panel, forecast = runs[0].panel.select(order), runs[0].forecast
    points = np.array([run.forecast.point for run in runs])
    grid = figure.subplots(-(-len(order) // 5), 5, sharex=True)
    for axes, unit, actual in zip(grid.flat, order, panel.y, strict=False):
        row = forecast.units.index(unit)
        axes.plot(panel.times, actual, color="black", linewidth=1, label="actual")
        axes.plot(forecast.times, np.median(points[:, row], axis=0), color=COLOURS[0], label="psqrnn")
        low, high = points[:, row].min(axis=0), points[:, row].max(axis=0)
        axes.fill_between(forecast.times, low, high, color=COLOURS[0], alpha=0.2, lw=0)
        axes.plot(forecast.times, drift.forecast.point[row], "--", color=COLOURS[1], label="drift")
        axes.axvline(runs[0].split.origin, color="0.85", linewidth=0.8, zorder=0)
        axes.set(title=unit, ylim=(0, None))
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supylabel("10⁸ kWh", fontsize="medium")
