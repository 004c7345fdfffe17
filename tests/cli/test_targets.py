"""A user's own code, named by `_target_`, as examples/ has it."""

import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest

import psqrnn
from psqrnn.job import load_run

pytestmark = pytest.mark.usefixtures("no_sweep_figure")
OWN = ("--config-dir", "configs", "dataset=guangdong")
QUICK = ("calibrate=false", "trainer.restarts=1", "trainer.steps=3", "trainer.epsilons=[0.1]")


@pytest.fixture(autouse=True)
def examples(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[2] / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.setattr(sys, "path", [entry for entry in sys.path if entry])
    yield
    for module in ("damped", "gated"):
        sys.modules.pop(module, None)


def test_a_forecaster_is_trained_and_opened_only_with_its_class(cli):
    cli("train", *OWN, "model=damped", "model.damping=0", "output_dir=run")
    table = pd.read_csv("run/forecast.csv")
    assert table["forecast"].nunique() == 1
    del sys.modules["damped"]
    assert "model._target_=MODULE.Damped" in cli("predict", "run", status=2).err
    assert "damped" not in sys.modules
    assert load_run(Path("run"), {"_target_": "damped.Damped"}).model.damping == 0


def test_a_network_is_swept_and_opened_with_its_factory(cli):
    cli("train", "-m", *OWN, *QUICK, "model=gated", "model.network.width=2,4", "scenario=1", "output_dir=all")
    saved = {path.stat().st_size: path for path in Path("all").rglob("model.safetensors")}
    assert len(saved) == 2
    with pytest.raises(psqrnn.PsqrnnError, match="network="):
        psqrnn.load(saved[min(saved)])
    for path in saved.values():  # each has its own width, whatever the config says
        expected = pd.read_csv(path.with_name("forecast.csv"))["forecast"].to_numpy()
        for width in ({}, {"network.width": 4}):
            run = load_run(path, {"network._target_": "gated.Gated", **width})
            assert run.forecast.point[0] == pytest.approx(expected)
    gated = sys.modules["gated"].Gated
    assert psqrnn.load(saved[min(saved)], network=lambda inputs: gated(inputs, 2)).model.name == "psqrnn"
    with pytest.raises(psqrnn.PsqrnnError, match="not the network"):
        psqrnn.load(saved[max(saved)], network=lambda inputs: gated(inputs, 2))


def test_a_backtest_takes_variants_and_a_file_of_forecasts(cli):
    models = "+models={flat:{damping:0},grey:gm11,fast:{name:triple_smoothing,alpha:0.5}}"
    cli("backtest", *OWN, "model=damped", models, "origins=2", "calibrate=false", "output_dir=first")
    mape = pd.read_csv("first/leaderboard.csv", index_col="model")["mape"]
    assert set(mape.index) == {"flat", "grey", "fast", "naive", "drift"}
    assert mape["flat"] == pytest.approx(mape["naive"])
    names = {"unit": "unique_id", "time": "ds", "origin": "cutoff", "actual": "y", "forecast": "Theirs"}
    cells = pd.read_csv("first/forecasts.csv").query("model == 'grey'")
    cells[list(names)].rename(columns=names).to_csv("cv.csv")
    cli("backtest", *OWN, "model=damped", "forecasts=cv.csv", "output_dir=second")
    second = pd.read_csv("second/leaderboard.csv", index_col="model")["mape"]
    assert second["Theirs"] == pytest.approx(mape["grey"]) and "Damped" in second


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["model=damped", "model._target_=absent.Mine"], "the folder that holds absent.py"),
        (["model=damped", "model._target_=damped.Dumped"], "has no class or function Dumped"),
        (["model=damped", "model._target_=Damped"], "MODULE.NAME"),
        (["model=damped", "model._target_=gated.Gated"], "is no psqrnn.Forecaster"),
        (["model=damped", "+model.year=3"], "did you mean 'years'"),
        (["model=gated", "+model.network.depth=3"], "must take the number of inputs, then"),
    ],
)
def test_mistakes_get_one_line(cli, words, message):
    error = cli("train", *OWN, *words, status=2).err
    assert message in error and error.count("\n") == 1
