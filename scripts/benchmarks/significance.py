"""Measure the size and power of the Diebold-Mariano test and the model confidence set, by simulation.

    python scripts/benchmarks/significance.py [--trials 2000]

Each series is a random walk in logs. Its yearly shock has a standard deviation of 3%, and part of its
variance is shared by all series. The loss is the absolute percentage error.
"""

import argparse
from itertools import product

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array
from psqrnn.evaluation.significance import SIGNIFICANCE, Design
from psqrnn.report.tables import to_markdown

DEVIATION = 0.03  # of a yearly shock
ORIGINS = (1, 2, 3, 4, 5, 6, 8, 10, 15)
UNITS = (3, 10, 100)
SHARES = (0.5, 0.9)  # of the shocks' variance that all series share
GROWTH = (0, 0.1)  # yearly, in logs
BATCH = 250  # trials that are held in memory at once


class Panels:
    """Simulated panels, and the losses of forecasters at consecutive origins."""

    def __init__(
        self, seed: int, horizon: int, units: int, share: float, growth: float, persistence: float = 0
    ) -> None:
        self.random, self.share, self.growth = np.random.default_rng(seed), share, growth
        self.origins, steps = np.indices((max(ORIGINS), horizon)).reshape(2, -1)
        self.horizons, self.shape = steps + 1, (BATCH, units, max(ORIGINS) + horizon)
        self.change = growth * self.horizons + self.walk(persistence)

    def walk(self, persistence: float = 0) -> Array:
        """Draw the sum of the shocks from each origin to each horizon, (trials, units, pairs)."""
        shared = self.random.normal(size=(BATCH, 1, self.shape[-1]))
        for year in range(1, self.shape[-1]):
            shared[..., year] *= np.sqrt(1 - persistence**2)
            shared[..., year] += persistence * shared[..., year - 1]
        shocks = np.sqrt(self.share) * shared + np.sqrt(1 - self.share) * self.random.normal(size=self.shape)
        paths = DEVIATION * shocks.cumsum(axis=-1)
        return paths[..., self.origins + self.horizons] - paths[..., self.origins]

    def losses(self, bias: float = 0, noise: float = 0) -> Array:
        """Score a forecaster whose yearly growth is off by `bias`, plus `noise` times another walk."""
        forecast = (self.growth + bias) * self.horizons + (noise * self.walk() if noise else 0)
        return np.abs(np.expm1(forecast - self.change)).sum(axis=1)


# The forecasters of each case. All are equally good, or the last is the worse.
EQUAL = {
    "0.5% a year over and under": [{"bias": 0.005}, {"bias": -0.005}],
    "2% a year over and under": [{"bias": 0.02}, {"bias": -0.02}],
    "two with errors of their own": [{"noise": 1}] * 2,
    "confidence set of five such": [{"noise": 1}] * 5,
}
UNEQUAL = {f"{bias:.0%} a year too high": [{}, {"bias": bias}] for bias in (0.02, 0.04, 0.08)}
UNEQUAL["8% too high, in a set of four"] = [{}, {"bias": 0.005}, {"bias": -0.005}, {"bias": 0.08}]


def rejections(cases: dict[str, list[dict]], trials: int, **settings: float) -> pd.DataFrame:
    """Return the percentage of trials that exclude a model, by case and number of origins."""
    rates: dict[tuple[str, int], list[float]] = {}
    designs: dict[int, Design] = {}
    for seed in range(max(1, trials // BATCH)):
        panels = Panels(seed, **settings)
        for case, forecasters in cases.items():
            losses = np.stack([panels.losses(**forecaster) for forecaster in forecasters], axis=1)
            for count in ORIGINS:
                used, rate = panels.origins < count, np.nan
                design = designs.setdefault(count, Design(panels.origins[used], panels.horizons[used]))
                if design.can_reject():  # for two models, the set is the Diebold-Mariano test
                    excluded = design.confidence_p_values(losses[..., used]) <= SIGNIFICANCE
                    rate = 100 * (excluded.any(axis=1) if cases is EQUAL else excluded[:, -1]).mean()
                rates.setdefault((case, count), []).append(rate)
    return pd.Series({key: np.mean(values) for key, values in rates.items()}).unstack(sort=False)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"{title}, in percent, by number of origins; a blank is no verdict\n")
    print(to_markdown(table.round(1).reset_index(names="forecasters"), 3), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--trials", type=int, default=2000)
    trials = parser.parse_args().trials
    for horizon in (5, 1):
        tables = [
            rejections(EQUAL, trials, horizon=horizon, units=units, share=share, growth=growth)
            for units, share, growth in product(UNITS, SHARES, GROWTH)
        ]
        worst = pd.concat(tables).groupby(level=0, sort=False).max()
        show(f"Horizon {horizon}: the highest size over {len(tables)} kinds of panel", worst)
        usual = {"horizon": horizon, "units": 10, "share": 0.5, "growth": 0.02}
        show(f"Horizon {horizon}: power", rejections(UNEQUAL, trials, **usual))
        persistent = rejections(EQUAL, trials, persistence=0.5, **usual)
        show(f"Horizon {horizon}: size if the shared shocks have an autocorrelation of 0.5", persistent)


if __name__ == "__main__":
    main()
