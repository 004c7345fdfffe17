import multiprocessing.connection
import os
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
import torch
from panels import walks

from psqrnn.cli.compose import Request
from psqrnn.cli.launchers import make_launcher
from psqrnn.cli.launchers.local import LocalWorkers, worker_count
from psqrnn.job import Job

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="these send POSIX signals"),
    pytest.mark.usefixtures("no_sweep_figure"),
]
SWEEP = [sys.executable, str(Path(__file__).parents[2] / "train.py"), "-m"]
SMALL = ["dataset=simulated", "dataset.units=3", "dataset.years=16", "scenario=2", "calibrate=false"]
LAUNCHERS = {
    "default": [],
    "serial": ["launcher=serial"],
    "joblib": ["launcher=joblib", "hydra.launcher.n_jobs=2"],
    "submitit": ["hydra/launcher=submitit_local"],
    "slurm": ["launcher=slurm"],
}


def table(folder):
    return pd.read_csv(Path(folder) / "sweep.csv")


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None
        time.sleep(0.02)


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_sweep_survives_a_killed_worker_and_resumes_to_the_serial_table(cli, mine, slurm, launcher):
    jobs = ["train", "-m", *mine, "model=scaled,qrnn", "model.fault=kill", *SMALL]
    jobs += ["trainer.restarts=2", "trainer.steps=10", "trainer.epsilons=[0.1]"]
    result = cli(*jobs, *LAUNCHERS[launcher], "output_dir=s", status=2)
    assert "1 of 2 jobs did not finish" in result.err
    assert table("s")["model"].tolist() == ["qrnn", "scaled"]
    assert "its worker was killed" in table("s")["error"][1]

    Path("fixed").touch()  # a sweep resumes under any launcher, and the default one starts soonest
    assert cli(*jobs, "output_dir=s").out.count("already finished") == 1
    cli(*jobs, "launcher=serial", "output_dir=serial")
    assert table("s").equals(table("serial"))


def test_a_spawned_worker_exits_without_a_traceback(tmp_path):
    command = [*SWEEP, "model=naive,drift", *SMALL, "launcher=serial", "output_dir=s"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "Traceback" not in done.stderr


def test_local_workers_run_any_picklable_job(cli):
    request = Request(["launcher=joblib", "hydra.launcher.n_jobs=2"])
    launcher = make_launcher(request.resolve(request.compose(), "launcher"), max_parallel=9)
    jobs = [
        partial(os._exit, 3),
        partial(pow, 2, 5),
        partial(int, "x"),
        partial(os._exit, 3),
        partial(abs, -1),
    ]
    outcomes = sorted(launcher.run(jobs))
    assert [outcome.value for outcome in outcomes] == [None, 32, None, None, 1]
    assert [outcome.number for outcome in outcomes if outcome.error] == [0, 2, 3]
    assert "ValueError" in outcomes[2].error


@pytest.mark.skipif(sys.platform != "linux" or torch.cuda.is_available(), reason="it forks 32 workers")
def test_many_workers_stay_within_the_63_handles_that_windows_can_wait_on(cli, monkeypatch):
    sizes, wait = [], multiprocessing.connection.wait

    def counting_wait(handles, timeout=None):
        sizes.append(len(handles))
        return wait(handles, timeout)

    monkeypatch.setattr(multiprocessing.connection, "wait", counting_wait)
    outcomes = LocalWorkers(32, 32, may_use_gpu=False).run([os.getpid] * 32)
    assert len({outcome.value for outcome in outcomes}) == 32
    assert max(sizes) <= 3  # however many workers there are


def test_closing_the_launcher_stops_its_workers(cli):
    before = set(multiprocessing.active_children())  # joblib keeps the workers of earlier tests
    request = Request(["launcher=joblib", "hydra.launcher.n_jobs=2"])
    launcher = make_launcher(request.resolve(request.compose(), "launcher"), max_parallel=2)
    outcomes = launcher.run([partial(time.sleep, 600), partial(abs, -1)])
    assert next(outcomes).value == 1
    outcomes.close()
    assert set(multiprocessing.active_children()) <= before


def test_a_killed_sweep_resumes_and_its_workers_print_in_any_encoding(cli):
    walks(units=2, years=14).to_frame().assign(用电=lambda frame: frame["y"] * 2).to_csv("data.csv")
    jobs = ["dataset=file", "dataset.path=data.csv", "dataset.target=用电,y", "model=drift", "seed=range(2)"]
    jobs += ["hydra.launcher.n_jobs=1", "launcher=joblib", "output_dir=s"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    with subprocess.Popen([*SWEEP, *jobs], stdout=subprocess.PIPE, env=environment) as process:
        process.stdout.readline()
        first = process.stdout.readline()
        process.kill()
        process.stdout.read()  # which ends only when the worker has gone too
    assert first == b"[1/4] dataset.target=\\u7528\\u7535 seed=0: finished\n"
    assert "it has not run" in cli("report", "s").out
    assert "already finished" in cli("train", "-m", *jobs).out
    assert table("s")["error"].isna().all()


def test_slurm_without_slurm_is_refused_at_once(cli, monkeypatch):
    monkeypatch.setenv("PATH", "")
    error = cli("train", "-m", "launcher=slurm", "seed=0,1", status=2).err
    assert "sbatch is not found" in error
    assert error.count("\n") == 1
    assert not list(Path().iterdir())


def test_slurm_gets_arrays_no_larger_than_it_takes(cli, slurm):
    (slurm / "lose").touch()
    cli("train", "-m", "launcher=slurm", "seed=range(5)", "output_dir=s", status=2)
    assert (slurm / "log").read_text().splitlines() == ["sbatch 2", "sbatch 2", "sbatch 1"]
    assert table("s")["error"].str.contains("was killed").tolist() == [True] * 5


def test_jobs_that_slurm_refuses_are_listed_with_its_reason(cli, slurm):
    (slurm / "refuse").touch()
    printed = cli("train", "-m", "launcher=slurm", "seed=0,1", "output_dir=s", status=2).out
    assert printed.count("Invalid job array specification") == 1
    assert table("s")["error"].notna().all()


@pytest.mark.parametrize(("reachable", "said"), [(True, "100 was cancelled"), (False, "run: scancel 100")])
def test_ctrl_c_cancels_the_array_or_says_that_it_could_not(cli, slurm, reachable, said):
    (slurm / "hold").touch()
    words = [*SWEEP, "launcher=slurm", "seed=range(3)", "output_dir=s"]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
        wait_for(slurm / "log", process)
        if not reachable:
            (slurm / "refuse").touch()
        process.send_signal(signal.SIGTERM)  # handled as Ctrl-C is, and never ignored in the background
        error = process.stderr.read()
    assert process.returncode == 130
    assert said in error
    assert "output_dir=s" in error
    assert (slurm / "log").read_text().splitlines() == ["sbatch 2", *["scancel 100"] * reachable]


@pytest.mark.skipif(sys.platform != "linux" or torch.cuda.is_available(), reason="it watches forked workers")
@pytest.mark.parametrize(
    ("word", "workers"),
    [("trainer.device=auto", 1), ("trainer.device=cpu", 2), ("hydra.launcher.n_jobs=2", 2)],
)
def test_a_gpu_gets_one_worker_unless_more_are_asked_for(cli, monkeypatch, word, workers):
    def sign_in(*given, **named):
        Path(f"{os.getpid()}.worker").touch()
        raise ValueError

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr("joblib.effective_n_jobs", lambda count: 2)
    monkeypatch.setattr(Job, "from_config", sign_in)
    printed = cli("train", "-m", "launcher=joblib", "seed=0,1,2", word, status=2).out
    assert printed.count(": failed") == 3
    assert len(list(Path().glob("*.worker"))) == workers


@pytest.mark.parametrize(
    ("n_jobs", "limit", "most", "shared"),
    [
        (None, "", 9, (4, 4)),
        (None, "2", 9, (2, 1)),
        (None, "", 1, (1, 16)),
        (8, "", 9, (8, 2)),
        (2, "1", 9, (2, 1)),
    ],
)
def test_workers_share_the_threads_that_are_allowed(monkeypatch, n_jobs, limit, most, shared):
    monkeypatch.setenv("OMP_NUM_THREADS", limit)
    monkeypatch.setattr("joblib.cpu_count", lambda: 16)
    assert worker_count(n_jobs, most) == shared


def test_the_slurm_config_composes(cli):
    assert "array_parallelism: 64" in cli("train", "launcher=slurm", "--cfg", "hydra").out
