import os
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from panels import walks

from psqrnn.cli.overrides import parse, quoted

JOBS = [
    "model=qrnn,drift",
    "seed=0,1",
    "dataset=simulated",
    "dataset.units=4",
    "dataset.years=16",
    "calibrate=false",
]
JOBS += ["trainer.restarts=2", "trainer.steps=10", "scenario=2"]


def table(folder):
    return pd.read_csv(Path(folder) / "sweep.csv")


def test_jobs_are_ranked_by_the_training_years_and_a_failure_costs_only_itself(cli):
    panel = walks(units=2, years=20, common=0.001, own=0.001)
    panel.y[:, -5:] = panel.y[:, -6:-5]  # growth stops, so naive wins on the held-out years alone
    panel.to_frame().to_csv("data.csv")
    words = [
        "-m",
        "dataset=file",
        "dataset.path=data.csv",
        "model=naive,growth_mlr,drift",
        "scenario=2",
        "output_dir=s",
    ]
    result = cli("train", *words, status=2)
    ranked = table("s")
    assert ranked["model"].tolist() == ["drift", "naive", "growth_mlr"]
    assert ranked["mape"][1] < ranked["mape"][0]
    assert "dataset.drivers" in ranked["error"][2]
    assert ranked["error"][2] in result.out

    for name in ("sweep.csv", "sweep.png"):
        Path("s", name).unlink()
    cli("report", "s")
    assert table("s").equals(ranked)
    assert Path("s/sweep.png").is_file()

    assert cli("train", *words, status=2).out.count("already finished") == 2
    panel.y[0, 0] *= 1.01
    panel.to_frame().to_csv("data.csv")
    assert "already finished" not in cli("train", *words, status=2).out
    assert all(Path("s", folder, "forecast.csv").is_file() for folder in ranked["folder"][:2])


def test_a_model_setting_applies_to_the_models_that_have_it(cli):
    words = [
        "model=panel_qr,drift",
        "model.lambda1=0.01,9",
        "dataset=simulated",
        "dataset.units=4",
        "calibrate=false",
    ]
    cli("train", "-m", *words, "trainer.steps=10", "trainer.epsilons=[0.1]", "output_dir=s")
    assert table("s").groupby("model")["validation_mape"].nunique().to_dict() == {"drift": 1, "panel_qr": 2}


@pytest.mark.parametrize(
    ("word", "message"),
    [("seed=range(0,99999999999)", "number of jobs"), ("model=drift,drifd", "unknown model")],
)
def test_an_impossible_sweep_is_refused_before_any_job(cli, word, message):
    assert message in cli("train", "-m", word, status=2).err
    assert not list(Path().rglob("forecast.csv"))


def test_launchers_and_a_resumed_sweep_give_the_serial_table(cli):
    cli("train", "-m", *JOBS, "output_dir=serial")
    command = [sys.executable, "-m", "psqrnn", "train", "-m", *JOBS]

    with subprocess.Popen([*command, "output_dir=killed"], stdout=subprocess.DEVNULL) as process:
        while not Path("killed/status/1.json").exists() and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    assert "it has not run" in cli("report", "killed").out
    assert "already finished" in cli("train", "-m", *JOBS, "output_dir=killed").out
    assert table("killed").equals(table("serial"))

    for folder, words in {
        "joblib": ["launcher=joblib"],
        "submitit": ["hydra/launcher=submitit_local"],
    }.items():
        result = subprocess.run(
            [*command, *words, f"output_dir={folder}"], capture_output=True, text=True, env=os.environ
        )
        assert result.returncode == 0, result.stderr
        assert table(folder).equals(table("serial"))


def test_the_slurm_config_composes(cli):
    assert "array_parallelism: 64" in cli("train", "launcher=slurm", "--cfg", "hydra").out


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("dataset.path=~/数据 (1).csv", "~/数据 (1).csv"),
        ("dataset.path=C:\\data\\a.csv", "C:\\data\\a.csv"),
        ("dataset.target=Use, total [GWh]", "Use, total [GWh]"),
        (
            'dataset.exclude=[01,NA,Côte d\'Ivoire,"Korea, Rep."]',
            ["01", "NA", "Côte d'Ivoire", "Korea, Rep."],
        ),
        ("dataset.drivers=[GDP (real, 2015), 2018, a (b]", ["GDP (real, 2015)", 2018, "a (b"]),
        ("dataset.where=[Sector=All sectors]", ["Sector=All sectors"]),
        ("dataset.drivers=[]", []),
        ("dataset.unit=null", None),
        ("capacity=1.5e3", 1500.0),
    ],
)
def test_text_reaches_the_config_as_typed(word, value):
    assert list(parse([word]).values()) == [value]


def test_in_a_sweep_commas_between_values_stay_commas():
    assert (
        quoted("dataset.drivers=[气温],[气温,GDP]", sweep=True) == 'dataset.drivers=["气温"],["气温","GDP"]'
    )
