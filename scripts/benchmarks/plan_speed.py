"""Time a plan of three scenarios against the plain forecast, on 153 US series by state and class.

    PSQRNN_EXTERNAL_DATA=FOLDER python scripts/benchmarks/plan_speed.py [--repeats 3] [--keep FOLDER]

Both are whole `psqrnn train` commands for 20 years, without drivers and then with each state's GDP,
population and degree days. Times are processor seconds, the least of the repeats. It needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd
from external_data import data_file

BLOCKS = """\
block,unit,time,level,chance,load_factor
Electric vehicles,Residential,2025,5000,,0.9
Electric vehicles,Residential,2044,400000,,0.9
Rooftop solar,Residential,2025,-5000,,1.5
Rooftop solar,Residential,2044,-120000,,1.5
Data centres,VA / Commercial,2027,10000,0.7,0.9
Data centres,VA / Commercial,2035,60000,0.7,0.9
"""
SHARED = "losses: 0.06\nload_factor: 0.6\ncapacity_mw: 1000000\n"
PLANS = {
    "no drivers": """\
scenarios:
  base: {blocks: blocks.csv}
  high: {inherits: base, losses: 0.08}
  low: {}
""",
    "drivers": """\
scenarios:
  base: {blocks: blocks.csv, drivers: {gdp: 0.018}}
  high: {inherits: base, drivers: {gdp: 0.028}}
  low: {inherits: base, drivers: {gdp: 0.008}}
elasticities: {population: 1.0, gdp: [0.0, 1.0]}
""",
}
DRIVERS = ["dataset.drivers=[gdp,population]", "dataset.weather=[hdd,cdd]", "dataset.start=1997"]


def processor_seconds(arguments: list[str], folder: Path) -> float:
    """Run `psqrnn train`, and return the processor time that it and its workers took."""
    before = os.times()
    command = [sys.executable, "-m", "psqrnn", "train", *arguments, "overwrite=true"]
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the runs")
    options = parser.parse_args()
    sales, states = (pd.read_csv(data_file(f"external/us_states{name}.csv")) for name in ("_by_class", ""))
    states = states.rename(columns={"gdp_real_musd2017": "gdp"})
    table = sales.merge(states[["state", "year", "gdp", "population", "hdd", "cdd"]], how="left")
    data = ["dataset=file", "dataset.path=sales.csv", "dataset.unit=[state,class]", "dataset.target=gwh"]
    with tempfile.TemporaryDirectory() as temporary:
        (folder := options.keep or Path(temporary)).mkdir(exist_ok=True)
        table.to_csv(folder / "sales.csv", index=False)
        (folder / "blocks.csv").write_text(BLOCKS)
        for name, text in PLANS.items():
            (folder / "plan.yaml").write_text(text + SHARED)
            common = [*data, "horizon=20", *(DRIVERS if name == "drivers" else [])]
            plain, planned = (
                min(processor_seconds([*common, *more], folder) for _ in range(options.repeats))
                for more in (["output_dir=plain"], ["plan=plan.yaml", "output_dir=planned"])
            )
            print(f"{name}: plain {plain:.1f} s, with the plan {planned:.1f} s, ratio {planned / plain:.2f}")


if __name__ == "__main__":
    main()
