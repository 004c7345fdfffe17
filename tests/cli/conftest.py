import os
import signal
import sys
import warnings
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

from psqrnn.cli.launchers import local
from psqrnn.cli.main import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    if sys.platform == "linux" and not torch.cuda.is_available():
        monkeypatch.setattr(local, "START_METHOD", "fork")  # which spares each worker its imports
        for module in ("run_folder", "sweeps.ranking"):
            import_module(f"psqrnn.cli.{module}")
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # no test cuts the power
    handler = signal.getsignal(signal.SIGTERM)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["psqrnn", *map(str, words)])
        try:
            code = main() or 0
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        return SimpleNamespace(out=out, err=err)

    yield run
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture
def no_sweep_figure(monkeypatch):
    """Skip sweep.png, which takes longer to draw than a small job takes to run."""
    monkeypatch.setattr("psqrnn.cli.sweeps.table.optional_figure", lambda name, draw: None)


MINE = """
import os, signal
from pathlib import Path
import torch
from psqrnn.models.series.naive import Naive
from my_numbers import FACTOR

class Scaled(Naive):
    name = "scaled"

    def __init__(self, *, fault=None):
        super().__init__()
        self.fault = fault

    def learn(self, split, trainer):
        if self.fault == "kill" and not Path("fixed").exists():
            os.kill(os.getpid(), signal.SIGKILL)
        if self.fault == "bug":
            return 1 / 0
        super().learn(split, trainer)

    def forward(self, split):
        prediction = super().forward(split)
        return prediction._replace(point=prediction.point * FACTOR)

def network(inputs, width):
    return torch.nn.Sequential(torch.nn.Linear(inputs, width), torch.nn.Tanh(), torch.nn.Linear(width, 1))
"""


@pytest.fixture
def mine(cli):
    """A user's folder of configs, with their modules in it; and the flags that name it."""
    files = {
        "my_models.py": MINE,
        "my_numbers.py": "FACTOR = 2\n",
        "model/scaled.yaml": "_target_: my_models.Scaled\nfault: null\n",
        "model/my_net.yaml": "defaults: [qrnn, _self_]\nnetwork: {_target_: my_models.network, width: 2}\n",
    }
    Path("conf/model").mkdir(parents=True)
    for name, text in files.items():
        Path("conf", name).write_text(text)
    yield ["--config-dir", "conf"]
    for name in ("my_models", "my_numbers"):
        sys.modules.pop(name, None)


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """Slurm's commands, played by mock_slurm.py, and the folder that holds their state."""
    folder = tmp_path / "slurm"
    folder.mkdir()
    for name in ("sbatch", "srun", "squeue", "sacct", "scancel", "scontrol"):
        script = Path(__file__).with_name("mock_slurm.py")
        (folder / name).write_text(
            f'#!/bin/sh\nexec "{sys.executable}" -S "{script}" "{folder}" {name} "$@"\n'
        )
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("psqrnn.cli.launchers.queues.SQUEUE_SECONDS", 0)
    monkeypatch.setattr("psqrnn.cli.launchers.queues.POLL_SECONDS", 0.2)
    return folder
