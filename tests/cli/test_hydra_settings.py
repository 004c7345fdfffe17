"""The settings under `hydra` work as Hydra documents them, or give a warning."""

import json
import os
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest
from panels import walks
from psqrnn.configs import FOLDER

from psqrnn import PsqrnnWarning
from psqrnn.job import Job

pytestmark = pytest.mark.usefixtures("no_sweep_figure")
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


@pytest.mark.parametrize("extra", [[], [CALLBACK]])
def test_a_run_goes_to_hydras_run_dir_unless_output_dir_is_given(cli, extra):
    style = "{exclude_keys: [experiment, dataset, dataset.units, dataset.years, calibrate]}"
    folder = "'runs/${hydra.job.override_dirname}'"
    mine = experiment(f"hydra: {{run: {{dir: {folder}}}, job: {{config: {{override_dirname: {style}}}}}}}")
    cli("train", *mine, "horizon=1", *extra)
    cli("train", *mine, "horizon=2", "output_dir=other/${hydra.job.override_dirname}", *extra)
    assert sorted(path.parent.as_posix() for path in Path().rglob("forecast.csv")) == [
        "other/horizon=2,model=drift",
        "runs/horizon=1,model=drift",
    ]


@pytest.mark.parametrize("extra", [[], [CALLBACK]])
def test_a_sweep_uses_hydras_dir_and_subdir_and_resumes_only_unchanged_jobs(cli, extra):
    mine = experiment("hydra: {sweep: {dir: 'all/${model.name}', subdir: '${hydra.job.num}/h${horizon}'}}")
    sweep = ["train", "-m", *mine, "horizon=1,2", *extra]
    cli(*sweep)
    assert sorted(pd.read_csv("all/drift/sweep.csv")["folder"]) == ["0/h1", "1/h2"]
    assert len(pd.read_csv("all/drift/1/h2/forecast.csv")) == 4
    assert cli(*sweep).out.count("already finished") == 2
    assert "overwrite=true" in cli(*sweep, "dataset.units=3", status=2).out
    cli(*sweep, "dataset.units=3", "overwrite=true")
    assert len(pd.read_csv("all/drift/1/h2/forecast.csv")) == 6


@pytest.mark.parametrize("extra", [[], [CALLBACK]])
def test_two_jobs_never_pass_off_one_folder_as_theirs(cli, extra):
    sweep = ["train", "-m", *SMALL, "horizon=1,2", "hydra.sweep.subdir=same", "overwrite=true", *extra]
    result = cli(*sweep, status=2)
    assert "hydra.sweep.subdir" in result.out + result.err


@pytest.mark.parametrize("extra", [[], ["-m"], [CALLBACK]])
def test_env_set_reaches_the_config_and_the_job(cli, monkeypatch, extra):
    def run(job):
        raise ValueError(f"{os.environ['YEARS']} and {job.horizon}")

    monkeypatch.setattr(Job, "run", run)
    mine = experiment("horizon: ${oc.decode:${oc.env:YEARS}}\nhydra: {job: {env_set: {YEARS: 2}}}")
    result = cli("train", *mine, *extra, status=2)
    assert "2 and 2" in result.out + result.err
    assert "YEARS" not in os.environ


@pytest.mark.parametrize(
    ("words", "key"),
    [
        (["hydra.job.chdir=true"], "hydra.job.chdir"),
        (["hydra.job.chdir=true", CALLBACK], "hydra.job.chdir"),
        (["hydra.job.chdir=true", CALLBACK, "-m"], "hydra.job.chdir"),
        (["hydra.output_subdir=.hydra"], "hydra.output_subdir"),
        (["hydra/job_logging=default"], "hydra/job_logging"),
        (["-m", "launcher=joblib", "hydra.launcher.prefer=threads"], "hydra.launcher.prefer"),
    ],
)
def test_a_setting_without_effect_is_named_and_relative_paths_still_work(cli, words, key):
    walks(units=2, years=10).to_frame().to_csv("data.csv")
    with pytest.warns(PsqrnnWarning, match=key) as caught:
        cli("train", "dataset=file", "dataset.path=data.csv", "model=drift", "calibrate=false", *words)
    assert sum("hydra" in str(warning.message) for warning in caught) == 1


@pytest.mark.parametrize("extra", [[], [CALLBACK]])
def test_a_copy_of_the_configs_can_replace_them(cli, extra):
    shutil.copytree(FOLDER, "copy")
    Path("copy/mine.yaml").write_text("defaults: [train, _self_]\nhorizon: 1\n")
    cli("train", "--config-path", "copy", "--config-name", "mine", *SMALL, "output_dir=run", *extra)
    assert len(pd.read_csv("run/forecast.csv")) == 2
