"""Draw the tables of `forecast/diagnostics.py` as Matplotlib figures."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from psqrnn.report.plotting import COLOURS, styled
from psqrnn.utils.errors import PsqrnnError

MAX_PANELS = 12  # the most subplots, one for each variable or series
PANEL_COLUMNS = 3  # panels side by side
PANEL_INCHES = (3.2, 2.6)  # the width and height of a panel
MAX_POINTS = 2000  # actual values in a panel
SHOWN_LEVELS = (0.1, 0.5, 0.9)  # of many quantile levels, the nearest to these are drawn
LEVEL_LABEL = "quantile level τ"


def diagnostic_figure(kind: str, table: pd.DataFrame) -> Figure:
    """Draw a table in a new figure. `kind` is the name of the function that made the table."""
    if table.empty:
        raise PsqrnnError(f"this model has no {kind.replace('_', ' ')} to draw")
    with styled():
        figure = Figure(figsize=(5.5, 4), layout="constrained")
        DRAWINGS[kind](figure, table)
    return figure


def _draw_coefficients(figure: Figure, table: pd.DataFrame) -> None:
    for axes, rows in _panels(figure, table, "variable"):
        axes.fill_between(rows["tau"], rows["lower"], rows["upper"], alpha=0.2, label="confidence band")
        axes.plot(rows["tau"], rows["estimate"], marker=".", label="estimate")
        axes.set(xlabel=LEVEL_LABEL, ylabel="β(τ)", xlim=(0, 1))
    _legend(figure)


def _draw_partial_dependence(figure: Figure, table: pd.DataFrame) -> None:
    for axes, rows in _panels(figure, table, "variable"):
        values = rows["value"].infer_objects()
        continuous = values.dtype.kind in "fiuM"
        places = values if continuous else values.astype(str)
        for level in _shown_levels(rows["tau"]):
            at_level, style = rows["tau"] == level, ".-" if continuous else "o"
            axes.plot(places[at_level], rows["prediction"][at_level], style, label=f"τ = {level:g}")
        axes.set(title="", xlabel=axes.get_title(), ylabel="mean predicted quantile")
        if values.dtype.kind == "M":
            _label_dates(axes)
        elif not continuous:
            axes.tick_params("x", rotation=45)
    _legend(figure)


def _draw_importance(figure: Figure, table: pd.DataFrame) -> None:
    wide = table.pivot(index="variable", columns="tau", values="importance")
    wide = wide.loc[wide.mean(axis=1).nlargest(MAX_PANELS).index, _shown_levels(table["tau"])]
    axes, places, height = figure.subplots(), np.arange(len(wide)), 0.8 / wide.shape[1]
    for rank, level in enumerate(wide):
        axes.barh(places - 0.4 + rank * height, wide[level], height, align="edge", label=f"τ = {level:g}")
    axes.set_yticks(places, map(str, wide.index))
    axes.invert_yaxis()
    axes.set(xlabel="rise in pinball loss when the input is shuffled")
    _legend(figure)


def _draw_fitted_quantiles(figure: Figure, table: pd.DataFrame) -> None:
    """Draw against the column `time` if there is one, with a panel for each `unit`; else rank the rows."""
    columns = {float(name[1:]): name for name in table.filter(regex=r"^q[\d.e-]+$")}
    shown = [columns[level] for level in _shown_levels(pd.Series(list(columns)))]
    low, middle, high = shown[0], shown[len(shown) // 2], shown[-1]
    for axes, rows in _panels(figure, table if "unit" in table else table.assign(unit=""), "unit"):
        rows = rows.sort_values("time" if "time" in rows else middle)
        rows = rows.iloc[:: math.ceil(len(rows) / MAX_POINTS)]
        places = rows["time"] if "time" in rows else pd.Series(np.arange(len(rows)))
        if places.dtype.kind == "O":  # periods, or dates as text
            places = pd.to_datetime(places.astype(str), format="mixed")
        axes.fill_between(places, rows[low], rows[high], alpha=0.25, label=f"{low} to {high}")
        axes.plot(places, rows[middle], linewidth=1, label=middle)
        axes.plot(places, rows["actual"], ".", color="black", markersize=2, label="actual")
        axes.set(xlabel="time" if "time" in rows else f"rows, in order of {middle}")
        if places.dtype.kind == "M":
            _label_dates(axes)
    _legend(figure)


def _draw_calibration(figure: Figure, table: pd.DataFrame) -> None:
    axes = figure.subplots()
    axes.plot([0, 1], [0, 1], color="0.5", linewidth=0.8, label="perfect calibration")
    axes.fill_between(table["tau"], table["lower"], table["upper"], color="0.85", label="95% sampling range")
    axes.plot(table["tau"], table["observed"], "o-", color=COLOURS[0], markersize=4, label="observed")
    axes.set(xlabel=LEVEL_LABEL, ylabel="fraction at or below the quantile")
    _legend(figure)


def _panels(figure: Figure, table: pd.DataFrame, key: str) -> Iterator[tuple[Axes, pd.DataFrame]]:
    """Yield a titled panel and its rows for each value of `key`, and size the figure to hold them."""
    groups = list(table.groupby(key, sort=False, observed=True))
    if len(groups) > MAX_PANELS:
        figure.suptitle(f"The first {MAX_PANELS} of {len(groups)} {key}s")
    groups = groups[:MAX_PANELS]
    across = min(len(groups), PANEL_COLUMNS)
    down = math.ceil(len(groups) / across)
    if len(groups) > 1:
        figure.set_size_inches(across * PANEL_INCHES[0], down * PANEL_INCHES[1] + 0.4)
    for place, (name, rows) in enumerate(groups, 1):
        yield figure.add_subplot(down, across, place, title=str(name)), rows


def _shown_levels(levels: pd.Series) -> list[float]:
    known = np.unique(levels)
    if len(known) > len(SHOWN_LEVELS):
        known = np.unique([known[np.abs(known - level).argmin()] for level in SHOWN_LEVELS])
    return known.tolist()


def _label_dates(axes: Axes) -> None:
    locator = AutoDateLocator(minticks=2, maxticks=6)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def _legend(figure: Figure) -> None:
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)


DRAWINGS: dict[str, Callable[[Figure, pd.DataFrame], None]] = {
    "coefficients": _draw_coefficients,
    "partial_dependence": _draw_partial_dependence,
    "importance": _draw_importance,
    "fitted_quantiles": _draw_fitted_quantiles,
    "calibration": _draw_calibration,
}
