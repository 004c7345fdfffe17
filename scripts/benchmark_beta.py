"""How often beta's 90% interval holds the truth, with and without yearly shocks that all units share.

    python scripts/benchmark_beta.py [--panels 20] [MODEL ...]

Each panel has 15 units, 20 years and two drivers. Shared shocks enter both the drivers and the error.
"""

import argparse

import numpy as np
import pandas as pd

import psqrnn
from psqrnn.display.tables import to_markdown

BETA, UNITS, YEARS, RESAMPLES = np.array([2.0, -1.0]), 15, 20, 45
# The shared shocks' size against a unit's own, and their autocorrelation.
CASES = {"none": (0, 0), "independent years": (1, 0), "autocorrelation 0.5": (1, 0.5)}


def simulated(seed: int, size: float, persistence: float) -> psqrnn.Panel:
    random = np.random.default_rng(seed)
    shared = random.normal(size=(YEARS + 1, 3))
    for year in range(1, len(shared)):
        shared[year] = persistence * shared[year - 1] + np.sqrt(1 - persistence**2) * shared[year]
    shocks = random.normal(size=(UNITS, YEARS + 1, 3)) + size * shared
    x, y = shocks[..., :2], 50 + shocks[..., :2] @ BETA + shocks[..., 2] + random.normal(0, 2, (UNITS, 1))
    units = tuple(f"unit{index:02}" for index in range(UNITS))
    return psqrnn.Panel(units, 2000 + np.arange(YEARS + 1), y, x, "y", ("a", "b"), ("a", "b"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("models", nargs="*", default=["panel_qr", "psqrnn"])
    parser.add_argument("--panels", type=int, default=20)
    arguments, rows = parser.parse_args(), []
    for model in arguments.models:
        for case, shocks in CASES.items():
            tables = []
            for seed in range(arguments.panels):
                settings = {"scenario": 1, "horizon": 1, "calibrate": False, "taus": [0.5]}
                run = psqrnn.fit(
                    simulated(seed, *shocks), model, trainer=psqrnn.Trainer(seed=seed), **settings
                )
                tables.append(run.summary(RESAMPLES).main_levels(0.5).assign(truth=BETA))
            table = pd.concat(tables)
            held = table["truth"].between(table["low"], table["high"]).mean()
            needed = 1.645 * np.sqrt(((table["beta"] - table["truth"]) ** 2).mean())
            width = (table["high"] - table["beta"]).mean() / needed
            rows.append({"model": model, "shared shocks": case, "held": held, "width over the ideal": width})
    print(to_markdown(pd.DataFrame(rows).round(2)))


if __name__ == "__main__":
    main()
