"""Draw Figures 2-9 of He et al.: each region's consumption, LASSO path and forecast densities."""

from functools import partial

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from psqrnn.forecast.density import Density
from psqrnn.papers.comparison import Plot
from psqrnn.papers.he.fits import SEEDS, Study
from psqrnn.papers.he.printed import ALONE, LASSO
from psqrnn.report.lasso_path import draw_lasso_path
from psqrnn.report.plotting import COLOURS


def plots(study: Study) -> list[Plot]:
    name = study.region.name
    seed = (
        f"Seed {SEEDS[0]}. Each year is forecast from the years before it. With so few rows, neighbouring "
        "levels share one fit, which makes the humps."
    )
    path = partial(draw_lasso_path, path=study.first.tables()["lasso_path"])
    figures = [
        (f"electricity consumption of {name}", partial(_series, study), (7, 3.2), ""),
        (f"the LASSO's path for {name}, on the years to {study.split.origin}", path, (8, 4), ""),
        (f"densities for {name}, without drivers", partial(_densities, study, ALONE), (8, 4.8), seed),
        (f"densities for {name}, by LASSO-QRNN", partial(_densities, study, LASSO), (8, 4.8), seed),
    ]
    return [
        Plot(f"figure{number}", f"Figure {number}: {title}", draw, size, note)
        for number, (title, draw, size, note) in enumerate(figures, study.region.first_figure)
    ]


def _series(study: Study, figure: Figure) -> None:
    axes, printed = figure.subplots(), study.region.year_table()["actual"]
    axes.axvspan(printed.index[0] - 0.5, printed.index[-1] + 0.5, color="0.93", label="test years")
    axes.plot(study.series, marker=".", label="official figures")
    axes.plot(printed, "o", fillstyle="none", label="as printed in the paper")
    axes.set_ylabel("TWh")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.legend(loc="upper left")


def _densities(study: Study, model: str, figure: Figure) -> None:
    density = study.outcomes[model][0]
    assert isinstance(density, Density)
    for i, (axes, year) in enumerate(zip(figure.subplots(2, 3).flat, study.actual.index, strict=True)):
        axes.fill_between(density.grid[i], density.values[i], alpha=0.15, linewidth=0)
        axes.plot(density.grid[i], density.values[i], label="density")
        axes.axvline(study.actual[year], color=COLOURS[3], label="actual")
        axes.axvline(density.median[i], color="black", linestyle="--", linewidth=0.9, label="median")
        axes.axvline(density.mode[i], color=COLOURS[2], linestyle=":", label="mode")
        axes.set(title=str(year), ylim=(0, None))
        axes.xaxis.set_major_locator(MaxNLocator(5))
    figure.supxlabel("TWh", fontsize="medium")
    figure.supylabel("density per TWh", fontsize="medium")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
