"""Compare early stopping with training to convergence, for `model=psqrnn` five years ahead.

    PSQRNN_EXTERNAL_DATA=FOLDER python scripts/benchmarks/early_stopping.py

FOLDER holds the files named below; docs/benchmarks.md says what they contain. Each is cut to 30 units and
forecast from three origins. Without it only China is scored: the paper's scenarios 2 and 3, over five seeds.
"""

import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import psqrnn
from psqrnn.report.tables import to_markdown

UNITS, SEEDS = 30, range(5)  # series kept of each external panel, and the seeds for China
YEARS_BACK = (0, 2, 4)  # how far before a panel's last year each of its three tests ends
MEASURES = ["mape", "pinball"]
# The first six served to choose the solver and the smoothing; the rest were first scored afterwards.
FILES = """external/us_states external/countries panels/brazil_state_elec_total
panels/india_state_power_requirement panels/ei_electricity_generation panels/europe_final_energy_industry
panels/california_county_elec_total panels/ember_electricity_demand panels/iea_residential_electricity
panels/us_state_gas panels/uruguay_department_diesel panels/wdi_energy_per_capita""".split()  # noqa: SIM905


def external_panels(folder: Path) -> Iterator[tuple[str, psqrnn.Panel]]:
    for file in FILES:
        frame = pd.read_csv(folder / f"{file}.csv", converters={0: str})  # series names stay text
        unit, (target, *drivers) = frame.columns[0], frame.select_dtypes("number").columns.drop("year")
        units = np.unique(frame[unit])
        frame = frame[frame[unit].isin(units[np.linspace(0, len(units) - 1, UNITS).astype(int)])]
        yield (
            Path(file).name,
            psqrnn.read_panel(frame, unit=unit, time="year", target=target, drivers=drivers),
        )


def scores(panel: psqrnn.Panel, scenario: int, end: int, seed: int = 0) -> dict[str, float]:
    row = {}
    for label, stop in {"converged": False, "stopped": True}.items():
        trainer = psqrnn.Trainer(seed=seed, early_stopping=stop)
        found = psqrnn.fit(
            panel, "psqrnn", scenario=scenario, end=end, calibrate=False, trainer=trainer
        ).scores()
        row |= {f"{measure}, {label}": found[measure] for measure in MEASURES}
    return dict(sorted(row.items()))


def main() -> None:
    china, rows = psqrnn.load_dataset("china_provinces"), {}
    for scenario in (2, 3):
        seeds = pd.DataFrame(scores(china, scenario, 2018, seed) for seed in SEEDS)
        rows[f"China, scenario {scenario}, median of seeds"] = seeds.median()
    if folder := os.environ.get("PSQRNN_EXTERNAL_DATA"):
        others = {
            name: pd.DataFrame(scores(panel, 2, panel.end - back) for back in YEARS_BACK).mean()
            for name, panel in external_panels(Path(folder))
        }
        rows |= others | {"geometric mean, without China": np.exp(np.log(pd.DataFrame(others)).mean(axis=1))}
    print(to_markdown(pd.DataFrame(rows).T.round(3).rename_axis("panel").reset_index()))


if __name__ == "__main__":
    main()
