"""Plant mistakes in the 36 energy panels, and count how many get a warning; count false alarms too.

    python scripts/benchmarks/data_quality.py [MISTAKES OF EACH KIND IN EACH PANEL] [SEED]

The limits of the checks were set on every other panel in alphabetical order, so the two halves are reported
apart. The last lines give the checks' processor time against that of the default fit.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from external_data import data_file

import psqrnn
from psqrnn.data.quality import findings, history_findings
from psqrnn.utils.notes import Note

KINDS = ("ten-fold typo", "change of unit", "missing-value code", "short last year")
FACTORS = (1000, 0.001, 3.6, 1 / 3.6, 11.63, 1 / 11.63)  # kilo, kWh and MJ, MWh and tonnes of oil
CODES = (-999, -9999, -99, 9999, 999999, 0)
MATERIAL = 0.05  # a mistake matters if it moves the forecast total of some year by more than this


def panels() -> Iterator[tuple[str, psqrnn.Panel]]:
    """Yield each whole panel with its drivers, and the name of its half."""
    for number, path in enumerate(sorted(data_file("panels/SOURCES.md").parent.glob("*.csv"))):
        wide = pd.read_csv(path, converters={"unit": str}).pivot(index="unit", columns="year")
        drivers = tuple(name for name in wide.columns.unique(0) if name != "y")
        cells = np.stack([wide[name].to_numpy(float) for name in ("y", *drivers)], axis=-1)
        units, years = tuple(wide.index), wide["y"].columns.to_numpy()
        half = "held out" if number % 2 else "tuning"
        yield half, psqrnn.Panel(units, years, cells[..., 0], cells[..., 1:], "y", drivers)


def plant(panel: psqrnn.Panel, kind: str, random: np.random.Generator) -> tuple[psqrnn.Panel, str]:
    """Return the panel with one mistake, and the words by which a warning must point to it.

    Large series and recent years are drawn more often, since few other mistakes move the total.
    """
    y, years = panel.y.copy(), len(panel.times)
    row = random.choice(len(y), p=y[:, -1] / y[:, -1].sum())
    column = years - 1 if random.random() < 0.5 else years - random.integers(2, 11)
    everywhere = kind in KINDS[1::2] and random.random() < 0.5
    rows = slice(None) if everywhere else row
    if kind == "ten-fold typo":
        y[row, column] *= random.choice([10, 0.1])
    elif kind == "change of unit":
        y[rows, column:] *= random.choice(FACTORS)
    elif kind == "missing-value code":
        y[row, column] = random.choice(CODES)
    else:
        column = years - 1
        y[rows, column] *= random.integers(3, 12) / 12
    place = f"in {panel.times[column]}" if everywhere else f"y of {panel.units[row]} is"
    return replace(panel, y=y), place


def total(panel: psqrnn.Panel) -> np.ndarray:
    return psqrnn.fit(panel, calibrate=False).forecast.point.sum(axis=0)


def named(panel: psqrnn.Panel, notes: list[Note]) -> int:
    """Count the series that the warnings name."""
    text = " ".join(notes)
    return sum(f" of {unit} is " in text or f"{unit} from " in text for unit in panel.units)


def time_checks(units: int) -> None:
    panel = psqrnn.load_dataset("simulated", units=units, years=24)
    start = time.process_time()
    run = psqrnn.fit(panel)
    fitted = time.process_time()
    history_findings(panel)  # the command checks once as it reads, and once as it forecasts
    findings(panel, run.split)
    checks = time.process_time() - fitted
    print(f"{units} units: the checks take {checks:.3f} s, {checks / (fitted - start):.1%} of the fit alone")


def main(repeats: int = 4, seed: int = 0) -> None:
    warnings.simplefilter("ignore", psqrnn.PsqrnnWarning)
    random, untouched, planted = np.random.default_rng(seed), [], []
    for half, panel in panels():
        notes = history_findings(panel, most=None)
        untouched.append((half, len(panel.units), named(panel, notes), bool(notes)))
        panel = replace(panel, x=panel.x[..., :0], drivers=())
        before, clean = history_findings(panel), total(panel)
        for kind in KINDS * repeats:
            changed, place = plant(panel, kind, random)
            if np.abs(total(changed) / clean - 1).max() > MATERIAL:
                caught = any(place in note and note not in before for note in history_findings(changed))
                planted.append((half, kind, caught))
    table = pd.DataFrame(untouched, columns=["half", "series", "named", "panels warned"])
    print(table.groupby("half").sum().eval("rate = named / series").round(3), end="\n\n")
    table = pd.DataFrame(planted, columns=["half", "kind", "caught"])
    print(
        table.pivot_table("caught", "kind", "half", ["sum", "count", "mean"], margins=True)
        .round(3)
        .to_string()
    )
    for units in (30, 3000):
        time_checks(units)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
