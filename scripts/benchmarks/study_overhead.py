"""Time a study against its bare fits on one core, and on two cores against one.

    python scripts/benchmarks/study_overhead.py [--repeats 3] [--one-core]

The study has 4 quick models, 3 data sets, 3 seeds and 6 origins. The bare fits are a script that calls
`psqrnn.fit` for each, but only once for a model that ignores the seed, and scores and writes nothing. Each
run is a new process. This benchmark needs Linux.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import pandas as pd

from psqrnn.report.tables import to_markdown

# The models of each study, and whether they are calibrated. Calibration favours a study, whose origins share
# their refits. Only qrnn uses the seed.
STUDIES = [
    (["psqrnn_growth", "qrnn", "gm11", "drift"], False),
    (["psqrnn_growth", "linear_trend", "gm11", "drift"], True),
]
DATASETS = ["china_provinces", "guangdong", "california"]
SEEDS, ORIGINS, HORIZON = 3, 6, 5
BARE_FITS = f"""
import psqrnn
from psqrnn.models.base import ignores_seed
from psqrnn.models.registry import as_model

for panel in map(psqrnn.load_dataset, {DATASETS}):
    for model in MODELS:
        for seed in range(1 if ignores_seed(as_model(model)) else {SEEDS}):
            for end in range(panel.end - {HORIZON + ORIGINS - 1}, panel.end - {HORIZON - 1}):
                psqrnn.fit(panel, model, end=end, calibrate=CALIBRATE, trainer=psqrnn.Trainer(seed=seed))
"""


def timed(arguments: list[str], cores: int) -> dict[str, float]:
    """Run Python in an empty folder on that many cores. The CPU time leaves out the workers of a study."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with tempfile.TemporaryDirectory() as folder:
        before, start = os.times(), time.perf_counter()
        subprocess.run(
            [sys.executable, "-W", "ignore", *arguments],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": str(cores)},
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
            stdout=subprocess.DEVNULL,
            check=True,
        )
        seconds, after = time.perf_counter() - start, os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return {"seconds": seconds, "cpu": cpu}


def measure(models: list[str], calibrate: bool, repeats: int, one_core: bool) -> dict[str, object]:
    study = ["-m", "psqrnn", "study", f"datasets=[{','.join(DATASETS)}]", f"models=[{','.join(models)}]"]
    study += [f"seeds={SEEDS}", f"origins={ORIGINS}", f"horizon={HORIZON}", f"calibrate={calibrate}"]
    script = BARE_FITS.replace("MODELS", str(models)).replace("CALIBRATE", str(calibrate))
    runs = {"bare": (["-c", script], 1), "one": (study, 1)}
    if not one_core:
        runs["two"] = (study, 2)
    rows = [{"run": name, **timed(*run)} for _ in range(repeats) for name, run in runs.items()]
    best = pd.DataFrame(rows).groupby("run").min()
    seconds, cpu = best["seconds"], best["cpu"]
    return {
        "models": ", ".join(models),
        "calibrated": "yes" if calibrate else "no",
        "bare fits, seconds": seconds["bare"],
        "their CPU time": cpu["bare"],
        "study / bare fits": seconds["one"] / seconds["bare"],
        "the same in CPU time": cpu["one"] / cpu["bare"],
        "speed-up on two cores": None if one_core else seconds["one"] / seconds["two"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of them counts")
    parser.add_argument("--one-core", action="store_true", help="skip the run on two cores")
    arguments = parser.parse_args()
    rows = [measure(*each, arguments.repeats, arguments.one_core) for each in STUDIES]
    print(to_markdown(pd.DataFrame(rows), 3))


if __name__ == "__main__":
    main()
