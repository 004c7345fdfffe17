"""Measure the processor time to read a long CSV with subtotals, as its rows grow tenfold.

python scripts/benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from psqrnn import read_panel

YEARS, MEMBERS = 20, 19


def write_table(path: Path, groups: int) -> int:
    """Write groups of series, each followed by an unlabelled subtotal, and return the number of rows."""
    rng = np.random.default_rng(0)
    steps = rng.normal(0.02, 0.03, (groups, MEMBERS, YEARS))
    y = np.exp(rng.normal(6, 1, (groups, MEMBERS, 1)) + steps.cumsum(axis=-1))
    y = np.concatenate([y, y.sum(axis=1, keepdims=True)], axis=1).reshape(-1, YEARS).round(2)
    labels = [[f"u{at}" for at in range(len(y))], range(2000, 2000 + YEARS)]
    pd.Series(y.ravel(), pd.MultiIndex.from_product(labels, names=["region", "year"]), name="gwh").to_csv(
        path
    )
    return y.size


def main() -> None:
    print("rows, seconds, ratio to the previous size, subtotals found")
    last = float("nan")
    with tempfile.TemporaryDirectory() as folder:
        for groups in (2, 20, 200, 2000):
            rows = write_table(path := Path(folder, "use.csv"), groups)
            start = time.process_time()
            panel = read_panel(path, exclude="aggregates")
            seconds = time.process_time() - start
            found = groups * (MEMBERS + 1) - len(panel.units)
            print(f"{rows:,}, {seconds:.2f}, {seconds / last:.1f}, {found} of {groups}")
            last = seconds


if __name__ == "__main__":
    main()
