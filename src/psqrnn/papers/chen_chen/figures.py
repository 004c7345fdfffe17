"""Draw Figures 1-3 of Chen and Chen: growth rates, the regression's fit, and the secondary sector's share."""

from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from psqrnn.data.panel import Panel
from psqrnn.papers.comparison import Plot
from psqrnn.report.plotting import COLOURS

TURNS = (1999, 2003, 2006, 2009)  # the troughs and peaks of investment growth that the paper marks


def plots(panel: Panel, fitted: pd.Series, printed: pd.Series, shares: pd.DataFrame) -> list[Plot]:
    data = panel.to_frame().droplevel("unit").set_axis(["electricity", "GDP", "investment", "share"], axis=1)
    return [
        Plot(
            "figure1",
            "Figure 1: growth of electricity consumption, GDP and investment",
            partial(_growth, data=data.loc[1998:2014]),
            note="Numbers mark the turns of investment, whose effect the paper sees some four years later. "
            "The bundled GDP growth starts in 2000, and consumption in 2002.",
        ),
        Plot(
            "figure2",
            "Figure 2: fitted and actual growth",
            partial(_fit, actual=data["electricity"][fitted.index], fitted=fitted, printed=printed),
        ),
        Plot(
            "figure3",
            "Figure 3: the secondary sector's share of GDP",
            partial(_share, share=data["share"].loc[2005:2016], ranges=shares),
        ),
    ]


def _growth(figure: Figure, data: pd.DataFrame) -> None:
    axes = figure.subplots()
    for name in ("electricity", "GDP", "investment"):
        axes.plot(data[name], marker="o", markersize=3, label=name)
    electricity, gdp = data["electricity"], data["GDP"]
    for where, colour, side in [
        (electricity > gdp, COLOURS[0], "above"),
        (electricity <= gdp, COLOURS[1], "below"),
    ]:
        label = f"electricity {side} GDP"
        axes.fill_between(
            data.index, electricity, gdp, where, interpolate=True, color=colour, alpha=0.2, lw=0, label=label
        )
    for number, year in enumerate(TURNS, 1):
        place = (year, data["investment"][year])
        offset = (0, 5 if place[1] > data["investment"][year + 1] else -12)
        axes.annotate(str(number), place, offset, textcoords="offset points", ha="center", weight="bold")
    axes.set(ylabel="growth in percent", xticks=data.index[::2], ymargin=0.08)
    axes.legend(loc="upper left")


def _fit(figure: Figure, actual: pd.Series, fitted: pd.Series, printed: pd.Series) -> None:
    axes = figure.subplots()
    axes.plot(actual, "o-", color="black", markersize=4, label="actual")
    axes.plot(fitted, label="our fit")
    axes.plot(printed, "--", label="the paper's fit")
    axes.set(ylabel="growth of electricity consumption in percent", xticks=actual.index)
    axes.legend()


def _share(figure: Figure, share: pd.Series, ranges: pd.DataFrame) -> None:
    axes = figure.subplots()
    axes.plot(share, "o-", color="black", markersize=4, label="actual")
    for year, (low, high, before) in ranges.iterrows():
        fan = axes.fill_between(
            [year - 1, year], [before, low], [before, high], color=COLOURS[0], alpha=0.3, lw=0
        )
    fan.set_label("range by equations (6) and (7), a year ahead")
    axes.set(ylabel="percent of GDP", xticks=share.index)
    axes.legend(loc="lower left")
