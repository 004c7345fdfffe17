"""Load the yearly series of the M4 competition as panels, for m4.yaml."""

from functools import cache

import numpy as np
import pandas as pd

from psqrnn import Panel

PARTS = 8  # random panels into which the series are divided
LAST_YEAR = 2006  # the series have no dates, so all are given this last year


@cache
def shuffled_series(file: str, holdout: bool) -> list[np.ndarray]:
    """Return the series in a fixed random order; with `holdout`, without their test values."""
    table = pd.read_csv(file).sort_values(["unit", "t"])
    table = table[table["is_test"] == 0] if holdout else table
    series = np.split(table["y"].to_numpy(float), table.groupby("unit").size().cumsum().to_numpy()[:-1])
    return [series[index] for index in np.random.default_rng(0).permutation(len(series))]


def panel(file: str, part: int, holdout: bool = False) -> Panel:
    """Return one part of the series, aligned at their last value."""
    series = shuffled_series(file, holdout)
    chosen = [series[index] for index in np.array_split(np.arange(len(series)), PARTS)[part]]
    y = np.full((len(chosen), max(map(len, chosen))), np.nan)
    for row, values in zip(y, chosen, strict=True):
        row[-len(values) :] = values
    units = tuple(f"{index:05}" for index in range(len(chosen)))
    return Panel(units, LAST_YEAR + np.arange(1 - y.shape[1], 1), y, np.zeros((*y.shape, 0)))
