"""Measure the coverage of prediction and confidence intervals on simulated panels.

    python scripts/benchmarks/interval_coverage.py bands [MODEL ...]  80% bands of the series and their total
    python scripts/benchmarks/interval_coverage.py beta [MODEL ...]   beta's 90% interval at the median

Each panel has 25 years of history and 5 years to forecast. hard_panels.py defines the designs.
"""

import argparse
from functools import partial
from operator import call

import numpy as np
import pandas as pd
from hard_panels import BETA, GRID, Design
from processes import map_in_processes

import psqrnn
from psqrnn.report.tables import to_markdown

RESAMPLES = 30  # bootstrap resamples for each interval
# The default models, and the number of panels to simulate for each design.
DEFAULTS = {"bands": (["psqrnn_growth"], 150), "beta": (["panel_qr", "psqrnn"], 25)}


def bands(design: Design, model: str, seed: int) -> dict[str, float]:
    """Return the shares of outcomes in the 80% band, below it and above it."""
    run = psqrnn.fit(design.walks(seed), model, scenario=2, trainer=psqrnn.Trainer(seed=seed, progress=False))
    shares = {}
    for name, forecast, actual in (
        ("units", run.forecast, run.actual),
        ("total", run.forecast.totals(), run.actual.sum(axis=0)),
    ):
        low, high = np.moveaxis(forecast.at([0.1, 0.9]), -1, 0)
        below, above = (actual < low).mean(), (actual > high).mean()
        shares |= {name: 1 - below - above, f"{name} below": below, f"{name} above": above}
    return shares


def beta(design: Design, model: str, seed: int) -> dict[str, float]:
    """Return the share of the two coefficients whose interval contains the true value."""
    trainer = psqrnn.Trainer(seed=seed, progress=False)
    run = psqrnn.fit(design.regression(seed), model, scenario=1, calibrate=False, taus=[0.5], trainer=trainer)
    table = run.summary(RESAMPLES).coefficients
    return {"coverage": ((table["low"] <= BETA) & (table["high"] >= BETA)).mean()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=DEFAULTS)
    parser.add_argument("models", nargs="*")
    parser.add_argument("--panels", type=int, help="panels for each design; 150 for bands and 25 for beta")
    parser.add_argument("--cells", default="", help="run only the designs whose name contains this text")
    parser.add_argument("--jobs", type=int, default=1, help="processes")
    arguments = parser.parse_args()
    models, panels = DEFAULTS[arguments.measure]
    measure, seeds = {"bands": bands, "beta": beta}[arguments.measure], range(arguments.panels or panels)
    cells = {name: design for name, design in GRID.items() if arguments.cells in name}
    if measure is beta:  # a regression has no trend
        cells = {
            name: design
            for name, design in cells.items()
            if not design.wander and design.trend_break == np.inf
        }
    for model in arguments.models or models:
        work = [partial(measure, design, model, seed) for design in cells.values() for seed in seeds]
        shares = pd.DataFrame(
            map_in_processes(arguments.jobs, call, work), np.repeat(list(cells), len(seeds))
        )
        table = (100 * shares.groupby(level=0, sort=False).mean()).round(1).reset_index(names="panel")
        print(f"{model}, in percent, over {len(seeds)} panels a row\n\n{to_markdown(table, 3)}", flush=True)


if __name__ == "__main__":
    main()
