"""Measure how often the 80% bands of the series and of their total hold, fifteen years ahead.

    PSQRNN_EXTERNAL_DATA=FOLDER python scripts/benchmarks/long_range.py [MODEL]

Each forecast is of one energy panel from one origin. It takes up to 40 series that have every year from 11
before the origin to 15 after it, and at most 30 years of their history.
"""

import argparse
import hashlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import psqrnn
from psqrnn.report.tables import to_markdown

ORIGINS, HORIZON = range(1985, 2006, 5), 15
MIN_YEARS, MAX_YEARS = 12, 30  # years of history that a model sees
MIN_UNITS, MAX_UNITS = 8, 40  # series in one forecast; those whose names have the lowest MD5 digests are kept


def panels(folder: Path) -> Iterator[psqrnn.Panel]:
    """Yield each panel at each origin, with the 15 years after it."""
    for path in sorted(folder.glob("*.csv")):
        wide = pd.read_csv(path, converters={"unit": str}).pivot(index="unit", columns="year", values="y")
        for origin in ORIGINS:
            complete = wide.reindex(columns=range(origin - MIN_YEARS + 1, origin + HORIZON + 1)).dropna()
            units = sorted(complete.index, key=lambda unit: hashlib.md5(unit.encode()).hexdigest())
            if len(units := sorted(units[:MAX_UNITS])) >= MIN_UNITS:
                part = wide.loc[units, origin - MAX_YEARS + 1 : origin + HORIZON].dropna(axis=1, how="all")
                y = part.to_numpy(float)
                yield psqrnn.Panel(tuple(units), part.columns.to_numpy(), y, np.zeros((*y.shape, 0)))


def sides(forecast: psqrnn.Forecast, actual: np.ndarray) -> np.ndarray:
    """Return -1 where the outcome is below the 80% band, 0 where it is inside, and 1 where it is above."""
    low, high = np.moveaxis(forecast.at([0.1, 0.9]), -1, 0)
    return (actual > high).astype(int) - (actual < low)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("model", nargs="?", default="psqrnn_growth")
    model, folder = parser.parse_args().model, Path(os.environ.get("PSQRNN_EXTERNAL_DATA", "")) / "panels"
    if not folder.is_dir():
        sys.exit("set PSQRNN_EXTERNAL_DATA to the folder of benchmark data; see docs/benchmarks.md")
    warnings.simplefilter("ignore", psqrnn.PsqrnnWarning)  # the panels' jumps are left in on purpose
    series, totals = [], []
    for panel in panels(folder):
        run = psqrnn.fit(panel, model, scenario=2, horizon=HORIZON, trainer=psqrnn.Trainer(progress=False))
        series.append(sides(run.forecast, run.actual))
        totals.append(sides(run.forecast.totals(), run.actual.sum(axis=0)))
    rows = []
    for name, found in {"series": np.vstack(series), "total": np.vstack(totals)}.items():
        for years, cells in {"1-15": found, "5": found[:, 4], "10": found[:, 9], "15": found[:, 14]}.items():
            rows.append((name, years, *(round(100 * np.mean(cells == side), 1) for side in (0, -1, 1))))
    table = pd.DataFrame(rows, columns=["band", "years ahead", "inside", "below", "above"])
    print(f"{model}, in percent, over {len(totals)} forecasts\n\n{to_markdown(table, 3)}")


if __name__ == "__main__":
    main()
