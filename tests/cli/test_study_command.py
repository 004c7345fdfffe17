"""The command `psqrnn study`, and the benchmarks that are its configs."""

import os
import pickle
from pathlib import Path

import pandas as pd
import pytest

import psqrnn
from psqrnn.studies.folder import write_study
from psqrnn.studies.run import in_this_process

QUICK = ["origins=2", "horizon=2", "calibrate=false", "output_dir=out"]
BENCHMARKS = Path(__file__).parents[2] / "scripts/benchmarks/studies"


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("psqrnn.report.study_report.optional_figure", lambda name, draw: None)


def test_a_plain_config_with_the_users_model_writes_every_file(cli, mine):
    Path("conf/study.yaml").write_text(
        "datasets: [guangdong, california]\nseeds: [0, 1]\n"
        "models: {scaled: {}, line: {name: drift, calibrate: true}, gone: naive}\n"
    )
    printed = cli("study", "conf/study.yaml", "models.gone=null", "launcher=serial", *QUICK).out
    summary = pd.read_csv("out/summary.csv")
    assert summary[["model", "seeds"]].to_numpy().tolist() == [["scaled", 2], ["line", 1]] * 2
    assert "12 fits to make" in printed and "[6/6]" in printed
    files = {"summary.tex", "overall.tex", "by_horizon.png", "calibration.png", "report.html", "run.json"}
    assert files <= {file.name for file in Path("out").iterdir()}
    again = cli("study", "--config-dir", "out", "--config-name", "config", "output_dir=copy", "n_jobs=1")
    assert pd.read_csv("copy/summary.csv").equals(summary), again.out


def test_a_killed_worker_costs_only_its_job_and_the_study_resumes(cli, mine, no_figures):
    command = ["study", *mine, "dataset=guangdong", "models={bad:{name:scaled,fault:kill},line:drift}"]
    command += ["launcher=joblib", *QUICK]
    assert "2 fits failed" in cli(*command, status=2).err
    assert pd.read_csv("out/failures.csv")["error"].str.contains("killed").tolist() == [True, True]
    assert pd.read_csv("out/summary.csv")["seeds"].tolist() == [0, 1]
    Path("fixed").touch()
    assert "2 fits to make, and 2 already finished" in cli(*command).out
    assert pd.read_csv("out/failures.csv").empty


def test_workers_draw_the_figures(tmp_path, no_figures):
    result = psqrnn.study("guangdong", "drift", origins=2, horizon=2, calibrate=False)
    write_study(result, tmp_path, lambda jobs: in_this_process(pickle.loads(pickle.dumps(jobs))))
    assert [file.name for file in tmp_path.glob("*.png")] == ["by_horizon.png"]  # drift has no quantiles


def test_a_study_runs_on_slurm(cli, mine, slurm, no_figures):
    cli("study", *mine, "datasets=[guangdong]", "models=[scaled]", "launcher=slurm", *QUICK)
    assert pd.read_csv("out/summary.csv")["mape"][0] > 0.5  # the model doubles the last value


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "needs models"),
        (["-m", "seeds=0,1"], "does not sweep"),
        (["absent.yaml"], "absent.yaml"),
        (["typo.yaml"], "did you mean 'seeds'"),
        (["datasets=[guangdong]", "dataset.start=2000"], "dataset has no effect"),
    ],
)
def test_a_mistake_gives_one_line(cli, arguments, message):
    Path("typo.yaml").write_text("seed: [0, 1]\n")
    assert message in cli("study", *arguments, status=2).err


@pytest.mark.skipif("PSQRNN_EXTERNAL_DATA" not in os.environ, reason="needs PSQRNN_EXTERNAL_DATA")
def test_the_benchmarks_protocol_gives_the_stored_scores_of_statsforecast(cli, no_figures):
    """The Swedish series have codes for names, and there are more of them than the protocol keeps."""
    pytest.importorskip("statsforecast")
    folder, name = Path(os.environ["PSQRNN_EXTERNAL_DATA"]), "sweden_municipality_district_heat"
    arguments = [f"datasets=[{{path:'{folder}/panels/{name}.csv',origins:[2016]}}]", "output_dir=out"]
    arguments += [f"models.{model}=null" for model in ("AutoTheta", "their_mean", "chronos", "psqrnn_growth")]
    cli("study", BENCHMARKS / "recent.yaml", *arguments, "baselines=null", "launcher=serial")
    stored = pd.read_csv(folder / "../reference/panels.csv").query("panel == @name").set_index("model")
    ours = 100 * pd.read_csv("out/summary.csv", index_col="model")[["mape", "pinball"]]
    assert len(ours) == 3 and (ours - stored.loc[ours.index, ours.columns]).abs().max(axis=None) < 0.01
