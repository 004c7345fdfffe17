"""A stand-in for Slurm's commands on one machine without accounting: mock_slurm.py STATE COMMAND [WORD ...].

Files in the folder STATE set how it behaves. With `hold`, jobs stay queued; with `lose`, they vanish
unrun; with `refuse`, sbatch and scancel fail. `log` lists what was submitted and cancelled.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

MAX_ARRAY_SIZE = 2
state, command, *words = Path(sys.argv[1]), *sys.argv[2:]


def log(line):
    with (state / "log").open("a") as file:
        print(line, file=file)


def sbatch(script):
    array = re.search(r"--array=0-(\d+)", Path(script).read_text())
    size = int(array[1]) + 1 if array else 1
    if size > MAX_ARRAY_SIZE or (state / "refuse").exists():
        sys.exit("sbatch: error: Batch job submission failed: Invalid job array specification")
    number = str(100 + len(list(state.glob("*.job"))))
    (state / f"{number}.job").write_text("" if (state / "lose").exists() else number)
    log(f"sbatch {size}")
    if not (state / "hold").exists() and not (state / "lose").exists():
        run = [sys.executable, __file__, state, "run", script, number, str(size)]
        subprocess.Popen(run, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    print(f"Submitted batch job {number}")


def run(script, number, size):
    for task in range(int(size)):
        array = {"SLURM_ARRAY_JOB_ID": number, "SLURM_ARRAY_TASK_ID": str(task)} if size != "1" else {}
        given = {"SLURM_JOB_ID": number, "SLURM_CPUS_PER_TASK": "1"}
        subprocess.run(["bash", script], env=os.environ | given | array)
    (state / f"{number}.job").write_text("")


def srun(*words):
    os.execv(sys.executable, words[words.index(sys.executable) :])


def squeue(*words):
    print((state / f"{words[-1].removeprefix('--jobs=')}.job").read_text())


def sacct(*words):
    sys.exit("Slurm accounting storage is disabled")


def scancel(number):
    if (state / "refuse").exists():
        sys.exit("scancel: error: Unable to contact slurm controller")
    log(f"scancel {number}")


def scontrol(*words):
    print(f"MaxArraySize            = {MAX_ARRAY_SIZE}\nMaxJobCount             = 10000")


globals()[command](*words)
