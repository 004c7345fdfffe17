"""Build the accuracy benchmark's forecasting tasks from the folder that PSQRNN_EXTERNAL_DATA names."""

import hashlib
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn import Panel, PsqrnnError
from psqrnn.data.panel import Array

ERAS = ("early", "recent")
HORIZON = 5
MIN_YEARS, MAX_YEARS = 8, 30  # years of history that a model sees
MAX_UNITS = 60  # series in one task
M4_HORIZON = 6  # years ahead, as in the competition
M4_YEARS = 40  # the longest history that is kept
M4_PANELS = 8  # random panels into which the series are pooled


class Task(NamedTuple):
    """A panel that ends at a forecast's origin, and the outcomes of the following years."""

    history: Panel
    actual: Array  # (units, horizon)


def data_file(name: str) -> Path:
    if not (folder := os.environ.get("PSQRNN_EXTERNAL_DATA")):
        raise PsqrnnError("set PSQRNN_EXTERNAL_DATA to the folder of benchmark data; see docs/benchmarks.md")
    if not (path := Path(folder) / name).is_file():
        raise PsqrnnError(f"{path} is missing; docs/benchmarks.md says what PSQRNN_EXTERNAL_DATA must hold")
    return path


def peer_table(era: str) -> pd.DataFrame:
    """Read the statsforecast models' stored scores, in percent, for each panel of an era."""
    table = pd.read_csv(data_file("../reference/panels.csv"), dtype={"origins": str})
    return table[table["era"] == era]


def energy_panels(era: str) -> Iterator[tuple[str, list[Task]]]:
    """Yield each panel's name, with a task for each of its origins in the era."""
    for name, origins in peer_table(era).groupby("panel")["origins"].first().items():
        yield str(name), [energy_task(str(name), int(origin)) for origin in origins.split()]


def energy_task(name: str, origin: int) -> Task:
    """Build a task from the series that have the 8 years up to the origin and the 5 years after it.

    The 60 series whose names have the lowest MD5 digests are kept, with up to 30 years of history.
    """
    wide = _wide(name)
    needed = wide.reindex(columns=range(origin - MIN_YEARS + 1, origin + HORIZON + 1)).dropna()
    units = sorted(sorted(needed.index, key=lambda unit: hashlib.md5(unit.encode()).hexdigest())[:MAX_UNITS])
    past = wide.loc[units, origin - MAX_YEARS + 1 : origin].dropna(axis=1, how="all")
    return Task(_panel(units, past.to_numpy(float), origin), needed.loc[units].to_numpy(float)[:, -HORIZON:])


def m4_series(holdout: bool = False, sample: int | None = None) -> list[tuple[Array, Array]]:
    """Return the history and the next six values of each yearly M4 series, in a fixed random order.

    With `holdout`, the six values are the last six of the training part, and the test values are dropped.
    """
    table = pd.read_csv(data_file("m4_yearly.csv.gz")).sort_values(["unit", "t"])
    table = table[table["is_test"] == 0] if holdout else table
    series = np.split(table["y"].to_numpy(float), table.groupby("unit").size().cumsum().to_numpy()[:-1])
    order = np.random.default_rng(0).permutation(len(series))[:sample]
    return [(series[index][:-M4_HORIZON], series[index][-M4_HORIZON:]) for index in order]


def m4_task(series: list[tuple[Array, Array]]) -> Task:
    """Combine series into one panel, aligned at their last year and cut to 40 years."""
    years = min(max(len(past) for past, _ in series), M4_YEARS)
    y = np.full((len(series), years), np.nan)
    for row, (past, _) in zip(y, series, strict=True):
        row[-len(past) :] = past[-years:]
    units = [f"{index:05}" for index in range(len(series))]
    return Task(_panel(units, y, 2000), np.array([actual for _, actual in series]))


@cache
def _wide(name: str) -> pd.DataFrame:
    """Read a panel as series by years. Names stay text, because tasks select series by a digest of them."""
    long = pd.read_csv(
        data_file(f"panels/{name}.csv"), usecols=["unit", "year", "y"], converters={"unit": str}
    )
    return long.pivot(index="unit", columns="year", values="y")


def _panel(units: list[str], y: Array, origin: int) -> Panel:
    return Panel(tuple(units), origin + np.arange(1 - y.shape[1], 1), y, np.zeros((*y.shape, 0)))
