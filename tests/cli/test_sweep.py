import json
import shlex
from pathlib import Path
from statistics import mean, stdev

import pandas as pd
import pytest
from panels import walks

from psqrnn import fit
from psqrnn.cli.compose import Request
from psqrnn.cli.sweeps.plan import Launch, Plan
from psqrnn.cli.sweeps.table import report_sweep
from psqrnn.models.base import Forecaster
from psqrnn.report.optional import optional_figure

pytestmark = pytest.mark.usefixtures("no_sweep_figure")
SMALL = ["dataset=simulated", "dataset.units=4", "dataset.years=18"]
QUICK = ["trainer.restarts=1", "trainer.steps=10", "trainer.epsilons=[0.1]"]


def table(folder):
    return pd.read_csv(Path(folder) / "sweep.csv")


def codes(folder):
    return {note.code for note in report_sweep(Path(folder)).notes}


def test_jobs_are_ranked_by_the_training_years_and_a_failure_costs_only_itself(cli, monkeypatch):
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

    Path("s/sweep.csv").unlink()
    with monkeypatch.context() as patch:
        patch.setattr("psqrnn.cli.sweeps.table.optional_figure", optional_figure)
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
    assert sorted(table("s")["job"]) == [1, 2, 3]


def test_jobs_with_the_same_config_are_listed_once(cli):
    cli(
        "train",
        "-m",
        *SMALL,
        "model=naive",
        "calibrate=false",
        "dataset.noise=1.0,1e0,${one}",
        "+one=1.0",
        "output_dir=s",
    )
    assert len(table("s")) == 1


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("seed=range(0,99999999999)", "number of jobs"),
        ("model=drift,drifd", "unknown model"),
        ("model=glob(nothing*)", "matches no config"),
        ("horizon=glob(*)", "matches no config"),
        ("launcher=joblib,slurm", "one value"),
        ("seed=interval(0,1)", "list the values"),
    ],
)
def test_an_impossible_sweep_is_refused_before_any_job(cli, word, message):
    assert message in cli("train", "-m", word, status=2).err
    assert not list(Path().rglob("forecast.csv"))


@pytest.mark.parametrize(
    ("words", "criterion"),
    [
        (["model=psqrnn_growth,qrnn"], "validation_mape"),  # growth rates and levels
        (["model=qrnn,bp"], "validation_mape"),  # the check loss and squares
        (["model=qrnn", "model.taus=3,5"], "validation_mape"),
        (["model=qrnn", "model.window=4,6"], "validation_mape"),  # other rows
        (["model=qrnn,psqrnn", "model.taus=3", "model.hidden=[2],[3]"], "bic"),
    ],
)
def test_a_bic_ranks_only_fits_of_the_same_response_loss_and_rows(cli, words, criterion):
    common = [*SMALL, *QUICK, "scenario=2", "horizon=2", "calibrate=false", "trainer.selection=bic"]
    printed = cli("train", "-m", *words, *common, "output_dir=s").out
    assert f"ranked by {criterion}," in printed
    assert ("incomparable_bics" in codes("s")) == (criterion != "bic")
    assert table("s")[criterion].is_monotonic_increasing


def test_jobs_validated_on_different_units_come_with_a_warning(cli):
    panel = walks(units=3, years=14)
    panel.y[0, :8] = float("nan")  # one year by the validation's origin: enough for naive alone
    panel.to_frame().to_csv("data.csv")
    words = [
        "dataset=file",
        "dataset.path=data.csv",
        "model=naive,drift",
        "fallback=refuse",
        "calibrate=false",
    ]
    cli("train", "-m", *words, "output_dir=s")
    assert "validated_on_different_units" in codes("s")


def test_a_worker_repeats_no_fit_and_no_reading_and_changes_no_number(cli, monkeypatch):
    from psqrnn.io import datasets

    def logged(function, describe):
        def call(*given, **named):
            with Path("log").open("a") as log:
                print(describe(*given), file=log)
            return function(*given, **named)

        return call

    def describe(model, split, *rest):
        return f"{type(model).__name__} {split.origin}"

    alone = fit(datasets.load_dataset(), "gm11", scenario=2, end=2018, calibrate=False).scores()["mape"]
    monkeypatch.setattr(Forecaster, "fit", logged(Forecaster.fit, describe))
    monkeypatch.setattr(datasets, "load_dataset", logged(datasets.load_dataset, lambda *given: "read"))
    cli("train", "-m", "model=gm11", "bootstrap=0,1", "launcher=serial", "output_dir=s")
    if not Path("log").exists():
        pytest.skip("the worker was not forked, so it cannot be watched")
    log = Path("log").read_text().splitlines()
    assert log.count("read") == 1
    assert log.count("GM11Forecaster 2013") == 1  # for two calibrations and two validations
    assert table("s")["validation_mape"].tolist() == pytest.approx([alone, alone], rel=1e-12)


def test_a_job_can_be_run_again_from_its_recorded_command(cli):
    words = ["model=drift", "capacity={total:90000,Beijing:1500}", "horizon=2,3"]
    cli("train", "-m", *words, "hydra.sweep.dir=s")
    assert len(table("s")) == 2
    folder = Path("s", table("s")["folder"][0])
    cli(*shlex.split(json.loads((folder / "run.json").read_text())["command"])[1:], "output_dir=again")
    assert Path("again/exceedance.csv").read_bytes() == (folder / "exceedance.csv").read_bytes()
    assert set(pd.read_csv("again/exceedance.csv")["unit"]) == {"total", "Beijing"}


def test_a_config_can_list_the_values_and_the_command_line_outranks_it(cli):
    Path("conf/experiment").mkdir(parents=True)
    params = "hydra: {sweeper: {params: {seed: '1,2,3', horizon: '1,2'}}}"
    Path("conf/experiment/mine.yaml").write_text(f"# @package _global_\n{params}\n")
    jobs = Plan(Request(["experiment=mine", "seed=7,8"], "conf")).jobs(Launch(Path("s"), "", 0))
    assert [(job.config["seed"], job.config["horizon"]) for job in jobs] == [(7, 1), (7, 2), (8, 1), (8, 2)]


def test_a_changed_side_file_is_not_taken_for_finished(cli):
    words = ["train", "-m", "model=naive", "horizon=1", "capacity=c.csv", "output_dir=s"]
    for capacity, outcome in [(1, ": finished"), (1, ": already finished"), (2, ": finished")]:
        Path("c.csv").write_text(f"unit,capacity\nBeijing,{capacity}\n")
        assert outcome in cli(*words).out


def test_seeds_give_a_mean_and_a_spread_and_share_one_rank(cli):
    words = [
        *SMALL,
        *QUICK,
        "model=bp,drift",
        "seed=range(0,3)",
        "scenario=2",
        "horizon=1",
        "calibrate=false",
    ]
    printed = cli("train", "-m", *words, "output_dir=s").out
    jobs, means = table("s"), pd.read_csv("s/sweep_means.csv", index_col="model")
    assert means["seeds"].tolist() == [3, 3]
    assert means["rank"].tolist() == [1, 2]
    assert means["validation_mape"].is_monotonic_increasing
    assert jobs["rank"].tolist() == means["rank"][jobs["model"]].tolist() == [1, 1, 1, 2, 2, 2]
    errors = jobs.query("model == 'bp'")["mape"]
    assert errors.nunique() == 3
    assert means.loc["bp", ["mape", "mape_sd"]].tolist() == pytest.approx([mean(errors), stdev(errors)])
    assert "validation_mape_sd" in printed

    Path("s/status/0.json").unlink()
    assert {"different_seeds", "job_failed"} <= codes("s")


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("glob(*trend)", ["adaptive_trend", "linear_trend"]),
        ("glob(*trend,exclude=linear*)", ["adaptive_trend"]),
        ("glob([my_*,drift])", ["drift", "qrnn"]),  # the user's my_net is a qrnn
    ],
)
def test_a_glob_sweeps_over_the_configs_that_match(mine, pattern, names):
    jobs = Plan(Request.of([*mine, f"model={pattern}"])).jobs(Launch(Path("s"), "", 0))
    assert [job.config["model"]["name"] for job in jobs] == names
