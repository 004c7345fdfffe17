"""Whole commands beside a statsforecast script, and the solver beside R's qrnn, as ratios in one run.

    python scripts/benchmarks/speed.py [PART ...] [--earlier CHECKOUT] [--repeats 5]

commands   all of the next five; they need: pip install statsforecast
default    python train.py
psqrnn     the paper's model in scenario 3
grid       its four-way search
sweep      the README's nine jobs
units      the default on 3,000 units x 30 years
median     one quantile beside R, where Rscript and its package qrnn are installed; 2 minutes
composite  fifty quantiles beside R; 4 minutes
lbfgs      one quantile by a torch.optim.LBFGS loop; 5 minutes

Run it on an idle machine with Linux or macOS. The targets are for 2 cores.
"""

import argparse
import os
import shutil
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
    words: str
    most: float  # the target, as a multiple of the script's time or of the earlier release's
    of_earlier: bool = False
    short: bool = False  # so it is repeated
    megabytes: float = float("inf")


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float  # the peak of the largest process


COMMANDS = {
    "default": Command("", 2, short=True),
    "psqrnn": Command("model=psqrnn scenario=3", 3, short=True),
    "grid": Command("model=psqrnn scenario=1 grid=full calibrate=false", 18),
    "sweep": Command("-m model=psqrnn,qrnn,drift scenario=1,2,3", 0.5, of_earlier=True),
    "units": Command("dataset=simulated dataset.units=3000", 0.5, of_earlier=True, megabytes=1000),
}
SOLVER = ("median", "composite", "lbfgs")


def cost(*arguments: str, path: Path | None = None) -> Cost:
    """Of one Python process in an empty folder. It may cache bytecode, as any installed package has."""
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    environment |= {} if path is None else {"PYTHONPATH": str(path)}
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
    """Each command's median. They take turns, so that a machine's slow spell falls on all of them."""
    rounds = [[cost(*arguments) for arguments in commands] for _ in range(repeats)]
    return [Cost(*map(statistics.median, zip(*costs, strict=True))) for costs in zip(*rounds, strict=True)]


def earlier_cost(checkout: Path, words: list[str]) -> Cost:
    """The checkout's package and configs are laid out as an install would have them."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, "psqrnn")
        shutil.copytree(checkout / "src/psqrnn", package, ignore=shutil.ignore_patterns("configs"))
        shutil.copytree(checkout / "configs", package / "configs")
        cost("-m", "compileall", folder)
        return cost(str(checkout / "train.py"), *words, path=Path(folder))


def commands(names: list[str], earlier: Path | None, repeats: int) -> None:
    if find_spec("statsforecast") is None:
        sys.exit("the commands are timed beside statsforecast; run: pip install statsforecast")
    train, peer = (
        str(ROOT / "train.py"),
        ["-c", PEER, str(ROOT / "src/psqrnn/data/tables/china_provinces.csv")],
    )
    cost(*peer), cost(train)  # so that neither is timed on a cold disk
    short = [name for name in names if COMMANDS[name].short]
    script, *costs = typical(repeats, peer, *([train, *COMMANDS[name].words.split()] for name in short))
    repeated = dict(zip(short, costs, strict=True))
    limit = os.environ.get("OMP_NUM_THREADS", "unset")
    print(f"{os.cpu_count()} cores, OMP_NUM_THREADS {limit}; the AutoETS script: {script.seconds:.1f} s\n")
    print("| python train.py | seconds | CPU seconds | MB | of the script | of the earlier | target |")
    print("|---|---:|---:|---:|---:|---:|---|", flush=True)
    for name in names:
        command = COMMANDS[name]
        ours = repeated.get(name) or cost(train, *command.words.split())
        ratio: float | None = ours.seconds / script.seconds
        cells = [
            f"{ours.seconds:.1f}",
            f"{ours.cpu_seconds:.1f}",
            f"{ours.megabytes:.0f}",
            f"{ratio:.1f}",
            "",
        ]
        if command.of_earlier:
            before = earlier_cost(earlier, command.words.split()).seconds if earlier else None
            ratio = ours.seconds / before if before else None
            cells[-1] = f"{ratio:.2f} of {before:.0f} s" if before else ""
        if ratio is None:
            verdict = "needs --earlier"
        else:
            verdict = "met" if ratio <= command.most and ours.megabytes < command.megabytes else "missed"
        print(f"| `{command.words or ' '}` | {' | '.join(cells)} | {command.most:g}: {verdict} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["commands", *SOLVER], help="all by default")
    parser.add_argument("--earlier", type=Path, help="a checkout of an earlier release, for sweep and units")
    parser.add_argument("--repeats", type=int, default=5, help="of the short commands; the median counts")
    arguments = parser.parse_args()
    parts, earlier = arguments.parts, arguments.earlier and arguments.earlier.resolve()
    if unknown := set(parts) - {"commands", *COMMANDS, *SOLVER}:
        parser.error(f"unknown part {unknown.pop()}; see --help")
    if earlier and not (earlier / "train.py").is_file():
        parser.error(f"{earlier} is no checkout of psqrnn")
    # First, while this process is small: a child's peak memory starts from its parent's.
    if names := [name for name in COMMANDS if {name, "commands"} & set(parts)]:
        commands(names, earlier, max(arguments.repeats, 1))
    for name in SOLVER:
        if name in parts:
            getattr(import_module("speed_solver"), name)()


if __name__ == "__main__":
    main()
