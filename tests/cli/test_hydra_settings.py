"""The settings under `hydra` work as Hydra documents them, or give a warning."""

import json
import shlex
from pathlib import Path

import pandas as pd

SMALL = ["dataset=simulated", "dataset.units=2", "dataset.years=12", "model=drift", "calibrate=false"]
CALLBACK = "+hydra.callbacks.none._target_=hydra.experimental.callback.Callback"  # makes Hydra run the jobs


def experiment(text):
    """Write a user's config, and return the arguments that select it."""
    Path("conf/experiment").mkdir(parents=True, exist_ok=True)
    Path("conf/experiment/mine.yaml").write_text(f"# @package _global_\n{text}\n")
    return ["--config-dir", "conf", "experiment=mine", *SMALL]


def test_a_config_can_ask_for_a_sweep(cli):
    mine = experiment("hydra: {mode: MULTIRUN, sweeper: {params: {horizon: '1,2', seed: '0,1'}}}")
    cli("train", *mine, "seed=3", "scenario=2,3", "output_dir=s")
    table = pd.read_csv("s/sweep.csv").sort_values("job")
    assert table[["horizon", "scenario"]].to_numpy().tolist() == [[1, 2], [1, 3], [2, 2], [2, 3]]

    folder = Path("s", table["folder"].iloc[0])
    cli(*shlex.split(json.loads((folder / "run.json").read_text())["command"])[1:], "output_dir=one")
    assert Path("one/forecast.csv").read_bytes() == (folder / "forecast.csv").read_bytes()
    assert "does not sweep" in cli("backtest", *mine, status=2).err
