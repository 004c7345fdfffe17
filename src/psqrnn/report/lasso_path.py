"""Draw the LASSO's coefficient path, as in Figures 3 and 7 of He et al."""

import pandas as pd
from matplotlib.figure import Figure

from psqrnn.report.plotting import COLOURS


def draw_lasso_path(figure: Figure, path: pd.DataFrame, title: str = "") -> None:
    """Draw one series' rows of a model's `lasso_path` table. The chosen inputs are coloured and named."""
    wide = path.pivot(index="knot", columns=["variable", "lag"], values="coefficient")
    wide = wide.reindex(range(path["knot"].max() + 1)).fillna(0)
    size, chosen = wide.abs().sum(axis=1), path.loc[path["chosen"], "knot"].iloc[0]
    picked = wide.loc[chosen] != 0
    whole, near = figure.subplots(1, 2)
    for axes, knots, part in (
        (whole, wide.index, "The whole path"),
        (near, wide.index[: chosen + 3], "Its start"),
    ):
        others = axes.plot(size[knots], wide.loc[knots, ~picked], color="0.7", linewidth=0.8)
        lines = [
            axes.plot(size[knots], wide.loc[knots, key], color=COLOURS[i % len(COLOURS)], marker=".")[0]
            for i, key in enumerate(wide.columns[picked])
        ]
        stop = axes.axvline(size[chosen], color="black", linestyle="--", linewidth=0.8)
        axes.set(title=part, xlabel="C, the sum of the coefficients' sizes")
    if title:
        figure.suptitle(title)
    whole.set_ylabel("standardised coefficient")
    names = [f"{variable}, lag {lag}" for variable, lag in wide.columns[picked]]
    figure.legend(
        [*lines, stop, *others[:1]],
        [*names, "chosen point", *["inputs left out"][: len(others)]],
        loc="outside lower center",
        ncols=3,
    )
