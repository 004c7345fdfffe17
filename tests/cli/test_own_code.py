import sys
from pathlib import Path

import pandas as pd
import pytest

pytestmark = pytest.mark.usefixtures("no_sweep_figure")
SMALL = ["dataset=simulated", "dataset.units=3", "dataset.years=16", "calibrate=false"]
QUICK = ["trainer.restarts=1", "trainer.steps=10", "trainer.epsilons=[0.1]"]


def forecast(folder):
    return pd.read_csv(Path(folder) / "forecast.csv")["forecast"]


@pytest.mark.parametrize(
    ("name", "spelled"),
    [
        ("scaled", ["model._target_=my_models.Scaled"]),
        ("my_net", ["model.network._target_=my_models.network", "model.network.width=2"]),
    ],
)
def test_a_saved_run_imports_only_what_the_user_names_again(cli, mine, name, spelled):
    cli("train", *mine, f"model={name}", *SMALL, *QUICK, "output_dir=run")
    del sys.modules["my_models"]
    for command in ("predict", "report"):
        assert "_target_" in cli(command, "run", *mine, status=2).err
    assert "my_models" not in sys.modules
    for number, words in enumerate([[f"model={name}"], spelled]):
        cli("predict", "run", *mine, *words, f"output_dir=again{number}")
        assert forecast(f"again{number}").equals(forecast("run"))
        cli("report", "run", *mine, *words)


def test_nothing_in_a_runs_config_is_interpolated(cli, monkeypatch):
    cli("train", "model=naive", "calibrate=false", "output_dir=run")
    monkeypatch.setenv("COLUMN", "EC")
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace("target: EC", "target: ${oc.env:COLUMN}"))
    assert "${oc.env:COLUMN}" in cli("predict", "run", "dataset.start=2005", status=2).err


def test_a_resumed_sweep_notices_a_change_to_the_users_source(cli, mine):
    def sweep():
        for name in ("my_models", "my_numbers"):
            sys.modules.pop(name, None)
        printed = cli("train", "-m", *mine, "model=scaled,naive", *SMALL, "output_dir=s").out
        folders = pd.read_csv("s/sweep.csv").set_index("model")["folder"]
        ratio = forecast(Path("s", folders["scaled"])) / forecast(Path("s", folders["naive"]))
        return printed.count("already finished"), round(ratio.mean(), 6)

    assert [sweep(), sweep()] == [(0, 2), (2, 2)]
    Path("conf/my_numbers.py").write_text("FACTOR = 3.5\n")  # which the model's own module imports
    assert sweep() == (1, 3.5)


def test_a_network_of_the_users_is_swept(cli, mine):
    words = ["model=my_net,drift", "model.network.width=2,3", *SMALL, *QUICK, "horizon=2", "output_dir=s"]
    cli("train", "-m", *mine, *words)
    errors = pd.read_csv("s/sweep.csv").groupby("model")["validation_mape"]
    assert errors.nunique().to_dict() == {"drift": 1, "my_net": 2}


def test_a_fault_in_the_users_code_shows_its_line(cli, mine):
    lines = Path("conf/my_models.py").read_text().splitlines()
    place = f"my_models.py, line {lines.index('            return 1 / 0') + 1}: return 1 / 0"
    words = [*mine, "model=scaled", "model.fault=bug", *SMALL]
    error = cli("train", *words, status=2).err
    assert "ZeroDivisionError" in error
    assert (error.count(place), error.count("\n")) == (1, 1)
    assert place in cli("train", "-m", *words, status=2).out

    del sys.modules["my_models"], sys.modules["my_numbers"]
    Path("conf/my_numbers.py").write_text("\nFACTOR = (2 +* 3)\n")
    assert cli("train", *words, status=2).err.count("my_numbers.py, line 2: FACTOR") == 1


def test_mistakes_in_the_users_configs_are_named(cli, mine):
    assert "did you mean 'scaled'" in cli("train", *mine, "model=scald", status=2).err
    assert "did you mean 'fault'" in cli("train", *mine, "model=scaled", "model.falt=1", status=2).err
    Path("conf/model/scaled.yaml").write_text("_target_: my_models.Scaled\nfault: ???\n")
    assert "model.fault has no value" in cli("train", *mine, "model=scaled", status=2).err
    Path("conf/model/scaled.yaml").write_text("fault: [1\n")
    error = cli("train", *mine, "model=scaled", status=2).err
    assert "scaled.yaml" in error
    assert error.count("\n") == 1
