"""Draw a network's training objective at each step, in SVG."""

import numpy as np
import pandas as pd

from psqrnn.report.svg import BLUE, INK, LARGE, ORANGE, Chart, sheet

MAX_RESTARTS = 20  # the most restarts drawn; objective.csv has all


def objective_sheet(objective: pd.DataFrame) -> str:
    """Draw a model's `objective` table. Each stage smooths the loss less, and so has its own line."""
    table = objective[objective["restart"].isin(objective["restart"].unique()[:MAX_RESTARTS])]
    values = table.filter(["objective", "holdout"]).astype(float)
    logged = values.max(axis=None) > 10 * values.min(axis=None) > 0
    table = table.assign(**{name: np.log10(values[name]) if logged else values[name] for name in values})
    chart = Chart(np.unique(table["step"]), table[values.columns].to_numpy().ravel())
    for _, part in table.groupby(["stage", "restart"]):
        steps, colour = part["step"].to_numpy(), (ORANGE, BLUE)[int(part["stage"].iloc[0]) % 2]
        chart.line(steps, part["objective"].to_numpy(), colour)
        chart.dots(steps[-1:], part["objective"].to_numpy()[-1:], colour)
        if "holdout" in part:
            chart.line(steps, part["holdout"].to_numpy(), INK, dashed=True)
    legend = "Across: the solver's steps. A line for each restart; its colour changes with the stage."
    if "holdout" in table:
        legend += " Dashed: a trial fit's loss on the held-out years."
    return sheet([chart.svg("Training", "log10 of the objective" if logged else "objective")], LARGE, legend)
