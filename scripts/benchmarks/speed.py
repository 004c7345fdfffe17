"""Time whole commands against a statsforecast script, and the solver against R's qrnn package.

    python scripts/benchmarks/speed.py [PART ...] [--repeats 5]

commands   all of the next five parts, which need: pip install statsforecast
default    python train.py
psqrnn     the paper's model in scenario 3
grid       the search over its sizes and penalties
sweep      a sweep of nine jobs
units      the default model on 3,000 series of 30 years
median     one quantile, against R if Rscript and its package qrnn are installed; 2 minutes
composite  fifty quantiles, against R; 4 minutes
lbfgs      one quantile by a torch.optim.LBFGS loop; 5 minutes

Run it on an idle machine with Linux or macOS.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
PEER = """
import sys
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

table = pd.read_csv(sys.argv[1]).query("year <= 2018")
table = table.rename(columns={"province": "unique_id", "year": "ds", "EC": "y"})[["unique_id", "ds", "y"]]
StatsForecast([AutoETS()], freq=1).forecast(df=table, h=5, level=[80, 90]).to_csv("forecast.csv")
"""


class Command(NamedTuple):
    arguments: str
    repeated: bool = False  # short commands are timed several times


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # the peak of the largest process


COMMANDS = {
    "default": Command("", repeated=True),
    "psqrnn": Command("model=psqrnn scenario=3", repeated=True),
    "grid": Command("model=psqrnn scenario=1 grid=full calibrate=false"),
    "sweep": Command("-m model=psqrnn,qrnn,drift scenario=1,2,3"),
    "units": Command("dataset=simulated dataset.units=3000"),
}
SOLVER = ("median", "composite", "lbfgs")


def cost(*arguments: str) -> Cost:
    """Measure one Python process in an empty folder. It may cache bytecode, as an installed package does."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL
        )
        _, status, used = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - start, os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"python {' '.join(arguments)} failed")
    peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return Cost(seconds, used.ru_utime + used.ru_stime, peak / 1e6)


def typical(repeats: int, *commands: list[str]) -> list[Cost]:
    """Return each command's median cost. The commands alternate, so that a slow spell affects them all."""
    rounds = [[cost(*arguments) for arguments in commands] for _ in range(repeats)]
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True)]


def commands(names: list[str], repeats: int) -> None:
    """Print the time and memory of the named commands, relative to the statsforecast script."""
    if find_spec("statsforecast") is None:
        sys.exit("the commands are timed beside statsforecast; run: pip install statsforecast")
    train, peer = (
        str(ROOT / "train.py"),
        ["-c", PEER, str(ROOT / "src/psqrnn/data/tables/china_provinces.csv")],
    )
    cost(*peer), cost(train)  # so that neither is timed on a cold disk
    short = [name for name in names if COMMANDS[name].repeated]
    script, *costs = typical(repeats, peer, *([train, *COMMANDS[name].arguments.split()] for name in short))
    repeated = dict(zip(short, costs, strict=True))
    limit = os.environ.get("OMP_NUM_THREADS", "unset")
    print(f"{os.cpu_count()} cores, OMP_NUM_THREADS {limit}; the AutoETS script: {script.seconds:.1f} s\n")
    print("| python train.py | seconds | CPU seconds | MB | relative to the script |")
    print("|---|---:|---:|---:|---:|", flush=True)
    for name in names:
        arguments = COMMANDS[name].arguments
        ours = repeated.get(name) or cost(train, *arguments.split())
        print(
            f"| `{arguments or ' '}` | {ours.seconds:.1f} | {ours.cpu_seconds:.1f} | {ours.megabytes:.0f} "
            f"| {ours.seconds / script.seconds:.1f} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["commands", *SOLVER], help="all by default")
    parser.add_argument("--repeats", type=int, default=5, help="timings of each short command")
    arguments = parser.parse_args()
    parts = arguments.parts
    if unknown := set(parts) - {"commands", *COMMANDS, *SOLVER}:
        parser.error(f"unknown part {unknown.pop()}; see --help")
    # Time the commands while this process is small, since a child's peak memory starts from its parent's.
    if names := [name for name in COMMANDS if {name, "commands"} & set(parts)]:
        commands(names, max(arguments.repeats, 1))
    for name in SOLVER:
        if name in parts:
            getattr(import_module("speed_solver"), name)()


if __name__ == "__main__":
    main()
