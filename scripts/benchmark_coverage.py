"""How often the intervals hold on simulated panels, where the truth is known.

    python scripts/benchmark_coverage.py [PANELS]

Each figure is a mean over PANELS panels of 15 units and 25 years, 40 by default.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np

import psqrnn
from psqrnn.data.simulated import simulate
from psqrnn.evaluation.metrics import covered

UNITS, YEARS, RESAMPLES = 15, 25, 40


def simulated(seed: int) -> psqrnn.Panel:
    return simulate(UNITS, YEARS, seed=seed).panel


def walks(seed: int) -> psqrnn.Panel:
    """Growth of 2% a year, with a shock of 1.5% that all units share and one of 2% for each."""
    random = np.random.default_rng(seed)
    growth = 0.02 + random.normal(0, 0.015, YEARS) + random.normal(0, 0.02, (UNITS, YEARS))
    y = random.uniform(50, 200, (UNITS, 1)) * np.exp(growth.cumsum(axis=1))
    return psqrnn.Panel(
        tuple(f"{unit:02}" for unit in range(UNITS)), np.arange(YEARS), y, np.zeros((*y.shape, 0))
    )


def bands(make: Callable[[int], psqrnn.Panel], seed: int) -> list[float]:
    run = psqrnn.fit(make(seed), scenario=2, trainer=psqrnn.Trainer(seed=seed))
    total = covered(run.actual.sum(axis=0), *run.forecast.totals().at([0.1, 0.9])[0].T)
    return [run.scores()["coverage_80"], total.mean()]


def betas(model: str, seed: int) -> list[float]:
    truth, trainer = simulate(UNITS, YEARS, seed=seed), psqrnn.Trainer(seed=seed)
    run = psqrnn.fit(truth.panel, model, scenario=1, calibrate=False, taus=5, trainer=trainer)
    table = run.summary(RESAMPLES).main_levels(0.5)
    return [covered(truth.beta(), table["low"].to_numpy(), table["high"].to_numpy()).mean()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("panels", nargs="?", type=int, default=40)
    seeds = range(parser.parse_args().panels)
    for label, measure in {
        "80% bands of psqrnn_growth on random walks, units and total": partial(bands, walks),
        "the same on dataset=simulated": partial(bands, simulated),
        "90% intervals of the median's beta, panel_qr": partial(betas, "panel_qr"),
        "the same, psqrnn": partial(betas, "psqrnn"),
    }.items():
        shares = np.mean([measure(seed) for seed in seeds], axis=0)
        print(f"{label}: {', '.join(f'{share:.0%}' for share in shares)}", flush=True)
