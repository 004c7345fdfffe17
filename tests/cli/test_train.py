import errno
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import torch
from panels import walks
from psqrnn.configs import options

from psqrnn import Trainer
from psqrnn.cli import run_folder
from psqrnn.cli.compose import compose_config
from psqrnn.job import Job

QUICK = ["trainer.restarts=1", "trainer.steps=10", "trainer.epsilons=[0.1]"]
QUANTILES = [f"q{level}" for level in (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)]


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_main_job_writes_its_run_folder(cli):
    printed = cli("train", "model=psqrnn", "scenario=3", "verbose=true", *QUICK).out
    (folder,) = Path("outputs").iterdir()
    forecast, metrics = (
        pd.read_csv(folder / "forecast.csv"),
        json.loads((folder / "metrics.json").read_text()),
    )
    assert list(forecast) == ["unit", "time", "actual", "forecast", *QUANTILES]
    assert (len(forecast), forecast["time"].min(), forecast["time"].max()) == (150, 2019, 2023)
    assert metrics["mape"] == pytest.approx((forecast["forecast"] / forecast["actual"] - 1).abs().mean())
    assert ",".join(pd.read_csv(folder / "fitted.csv")) == "unit,time,actual,fitted,q0.1,q0.5,q0.9"
    assert f"{forecast.query('time == 2023')['forecast'].sum():,.0f}" in printed
    assert "drift, a straight line, has 5.7%. The model loses to drift" in printed
    assert "VASI" in printed and "VASI" in (folder / "report.html").read_text(encoding="utf-8")
    assert "<polyline" in (folder / "figures" / "objective.svg").read_text(encoding="utf-8")
    assert (folder / "figures" / "fan_charts.svg").read_text().count("<title>") == 30
    assert len(json.loads((folder / "run.json").read_text())["data_sha256"]) == 64
    assert sorted(path.name for path in Path().iterdir()) == ["outputs"]


def test_past_the_data_there_is_nothing_to_score(cli):
    cli("train", "model=drift", "dataset.end=2023", "calibrate=false", "output_dir=run")
    forecast, metrics = pd.read_csv("run/forecast.csv"), json.loads(Path("run/metrics.json").read_text())
    assert list(forecast) == ["unit", "time", "actual", "forecast"]
    assert forecast["actual"].isna().all()
    assert sorted(set(forecast["time"])) == [2024, 2025, 2026, 2027, 2028]
    assert [metrics[key] for key in ("mape", "rrmse", "pinball", "coverage_80")] == [None] * 4


@pytest.mark.parametrize(
    "word",
    [
        f"{group}={name}"
        for group in ("dataset", "grid", "experiment")
        for name in options(group)
        if name != "file"
    ],
)
def test_every_config_gives_a_job(word):
    job = Job.from_config(compose_config(word))
    assert job.panel.observed.any()


def test_the_default_config_has_the_librarys_defaults():
    job = Job.from_config(compose_config())
    assert (job.trainer, job.model.name) == (Trainer(), "psqrnn_growth")


REFUSALS = {
    "model=psqrn": "unknown model 'psqrn' (did you mean 'psqrnn'?)",
    "scenario=4": "unknown scenario 4",
    "scenario=one": "unknown scenario 'one'",
    "scenario=1,2": "add -m",
    "dataset=nowhere": "unknown dataset",
    "dataset=file": "dataset.path=FILE",
    "dataset.path=gone.csv": "gone.csv",
    "dataset.target=kwh": "kwh",
    "dataset.drivers=[GPD]": "GPD",
    "dataset.end=20188": "dataset.end",
    "dataset.end=2001": "too short a history",
    "horizon=1000": "horizon must be a whole number from 1 to 50",
    "horizn=3": "did you mean 'horizon'",
    "model.hiden=[3]": "did you mean 'hidden'",
    "model.hidden=[0]": "model.hidden",
    "model.hidden=[3": "cannot read",
    "+model.depth=2": "unknown psqrnn_growth setting 'depth'",
    "+trainer.lr=2": "unknown trainer setting 'lr'",
    "calibrate=maybe": "true or false",
    "seed=-1": "seed",
    "stray": "cannot read 'stray'",
    "what_if={low:{GPD:0.1}}": "did you mean 'GDP'",
    "what_if={low:{GDP:5}}": "0.05 is 5%",
    "what_if={low:": "cannot read what_if",
    "groups=gone.csv": "gone.csv: no such file; check groups",
    "my.csv": "dataset=file dataset.path=my.csv",
    "dataset=data/my.xlsx": "dataset=file dataset.path=data/my.xlsx",
    "dataset.path=mine.csv": "add dataset=file",
    "dataset.drivers=GDP,TIE": "as a list, [GDP,TIE]",
    "--horizon=3": "key=value",
    "models=[drift,gm11]": "psqrnn backtest",
    "forecasts=theirs.csv": "psqrnn backtest",
    "my.dta": "dataset=file dataset.path=my.dta",
    "--config-dir=gone": "no folder gone",
    "--config-dir": "expected one argument",
    "capacity={total:1,total:2}": "total twice",
    "capacity=5,000": "capacity=5000",
    "capacity={totl:5}": "did you mean 'total'",
    "bootstrap=-1": "bootstrap",
    "workbook=tables.xlsx": "true or false",
    "verbose=2": "true or false",
    "output_dir=.": "working directory",
    **({} if torch.cuda.is_available() else {"trainer.device=cuda": "no GPU"}),
}


@pytest.mark.parametrize("word", REFUSALS)
def test_bad_input_gets_one_line_and_leaves_nothing(cli, word):
    error = cli("train", word, status=2).err
    assert REFUSALS[word] in error
    assert error.count("\n") == 1
    assert not list(Path().iterdir())


def test_a_finished_run_is_replaced_only_when_asked_and_other_files_never(cli):
    words = ["train", "model=drift", "output_dir=run"]
    cli(*words)
    before = contents("run")
    assert "overwrite=true" in cli(*words, "scenario=2", status=2).err
    assert contents("run") == before
    cli(*words, "scenario=2", "overwrite=true")
    assert pd.read_csv("run/forecast.csv")["time"].min() == 2014
    Path("run/mine.txt").write_text("keep me")
    assert "mine.txt" in cli(*words, "overwrite=true", status=2).err
    assert Path("run/mine.txt").read_text() == "keep me"


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (OSError(errno.ENOSPC, "No space left"), 1, "free some space"),
        (torch.cuda.OutOfMemoryError("CUDA out of memory. Tried to allocate 2 GiB"), 1, "trainer.memory_mb"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_fault_while_writing_keeps_the_earlier_run_and_leaves_no_other(
    cli, monkeypatch, fault, status, message
):
    cli("train", "model=drift", "output_dir=run")
    before = contents(".")

    def fail(*given):
        raise fault

    monkeypatch.setattr(run_folder, "write_page", fail)
    for folder in ("run", "other"):
        assert (
            message
            in cli("train", "model=naive", f"output_dir={folder}", "overwrite=true", status=status).err
        )
    assert contents(".") == before


def test_chinese_and_awkward_names_need_no_quoting(cli):
    Path("数据").mkdir()
    frame = walks(units=3, years=12, elasticity=0.5).to_frame().reset_index()
    frame["2018"] = frame["d0"] % 7
    frame.columns = ["地区", "年份", "用电量(亿千瓦时)", "生产 总值", "2018"]
    frame.to_csv("数据/用电量 (1).csv", index=False, encoding="gbk")
    words = [
        "dataset=file",
        "dataset.path=数据/用电量 (1).csv",
        "dataset.target=用电量(亿千瓦时)",
        "dataset.drivers=[生产 总值,2018]",
    ]
    printed = cli("train", *words, *QUICK, "output_dir=结果", "what_if={低:{生产 总值:0.01}}").out
    assert "亿千瓦时" in printed and "before" not in printed
    assert "生产 总值 before" in set(pd.read_csv("结果/coefficients.csv")["term"])
    assert set(pd.read_csv("结果/what_if.csv")["path"]) == {"低"}
    command = shlex.split(json.loads(Path("结果/run.json").read_text(encoding="utf-8"))["command"])
    assert command[2:6] == words


def test_the_command_that_inspect_prints_runs(cli):
    rows = [
        f'"A, inc.",{year},{kind},{year - 1990}' for year in range(2000, 2012) for kind in ("x=1", "other")
    ]
    Path("a b.csv").write_text("\n".join(["region,year,kind,use [GWh]", *rows]))
    assert "dataset.where" in cli("inspect", "a b.csv", status=2).err
    command = cli("inspect", "a b.csv", "dataset.where=[kind=x=1]").out.splitlines()[-1]
    cli(*shlex.split(command[command.index("psqrnn") :])[1:], "model=drift", "output_dir=run")
    assert pd.read_csv("run/forecast.csv")["forecast"].tolist() == [22, 23, 24, 25, 26]


def test_the_planners_questions_and_the_page_built_again(cli):
    Path("groups.csv").write_text("unit,group\nBeijing,=north\nTianjin,=north\n")
    Path("capacity.csv").write_text("unit,capacity\nBeijing,1\nTianjin,1e6\n")
    words = ["model=panel_qr", "scenario=1", "calibrate=false", "bootstrap=3", *QUICK]
    cli("train", *words, "groups=groups.csv", "capacity=capacity.csv", "output_dir=run")
    forecast = pd.read_csv("run/forecast.csv").set_index(["unit", "time"])["forecast"]
    assert pd.read_csv("run/groups.csv")["forecast"].tolist() == pytest.approx(
        list(forecast["Beijing"] + forecast["Tianjin"])
    )
    assert pd.read_csv("run/exceedance.csv")["probability"].round(2).tolist() == [1] * 5 + [0] * 5
    cli("predict", "run", "what_if=run/what_if_template.csv", "output_dir=same")
    assert pd.read_csv("same/what_if.csv")["forecast"].tolist() == pytest.approx(forecast.tolist())
    page = Path("run/report.html").read_bytes()
    Path("run/report.html").unlink()
    cli("report", "run")
    assert Path("run/report.html").read_bytes() == page


def test_the_total_and_a_group_can_have_a_capacity(cli):
    Path("groups.csv").write_text("Region,group\nBeijing,north\nTianjin,north\n")
    words = ["train", "model=drift", "groups=groups.csv"]
    assert "no column 'unit', only Region, group; rename" in cli(*words, status=2).err
    Path("groups.csv").write_text("unit,group\nBeijing,north\nTianjin,north\n")
    assert "capacity={total:NUMBER}" in cli(*words, "capacity=80000", "output_dir=each").out
    total, north = (pd.read_csv(f"each/{name}.csv").iloc[-1] for name in ("totals", "groups"))
    cli(*words, f"capacity={{total:{total['q0.7']},north:{north['q0.1']}}}", "output_dir=sums")
    chances = pd.read_csv("sums/exceedance.csv").query("time == 2023").set_index("unit")["probability"]
    assert chances.to_dict() == pytest.approx({"north": 0.9, "total": 0.3})


def test_a_few_units_that_report_late_do_not_silently_replace_the_rest(cli):
    panel = walks(units=5, years=20)
    panel.y[1:, -5:] = float("nan")
    panel.to_frame().to_csv("data.csv")
    assert cli("inspect", "data.csv").out.endswith("dataset.end=2004\n")
    printed = cli("train", "dataset=file", "dataset.path=data.csv", "model=drift").out
    assert "drift on u00" in printed
    assert re.search(r"Warning: .*1 of 5 .*2006.*dataset.end=2004", printed)


def test_predict_repeats_the_run_and_moves_on_to_newer_data(cli):
    frame = walks(units=3, years=16, elasticity=0.5).to_frame().reset_index().rename(columns={"unit": "zone"})
    frame.query("time < 2004").to_csv("old.csv", index=False)
    frame.to_csv("new.csv", index=False)
    cli(
        "train",
        "dataset=file",
        "dataset.path=old.csv",
        "dataset.unit=zone",
        "dataset.target=y",
        "dataset.drivers=[d0]",
        *QUICK,
        "output_dir=run",
    )
    Path("old.csv").unlink()
    cli("predict", "run", "output_dir=again")
    assert Path("again/forecast.csv").read_bytes() == Path("run/forecast.csv").read_bytes()
    Path("run/model.safetensors").rename("lone.safetensors")
    for saved in ("again", "lone.safetensors"):
        cli("predict", saved, "dataset.path=new.csv", "output_dir=newer", "overwrite=true")
        assert pd.read_csv("newer/forecast.csv")["time"].min() == 2006
    assert "unknown setting 'horizon'" in cli("predict", "again", "horizon=9", status=2).err
    assert "no saved model" in cli("predict", "run", status=2).err


def test_a_backtest_always_includes_naive_and_drift(cli):
    printed = cli("backtest", "models=[gm11,linear_trend]", "origins=3", "output_dir=test").out
    assert set(pd.read_csv("test/leaderboard.csv")["model"]) == {"gm11", "linear_trend", "naive", "drift"}
    assert "is a backtest" in cli("report", "test", status=2).err
    assert "3 origins in 2016-2018" in printed
    page, board = Path("test/report.html").read_text(encoding="utf-8"), pd.read_csv("test/leaderboard.csv")
    best = board[~board["model"].isin(["naive", "drift"])].iloc[0]
    assert "<h1>Electricity consumption (10^8 kWh): backtest" in page
    assert f"{best['model']} missed the outcome by {best['mape']:.1%}" in page
    assert Path("test/calibration.png").read_bytes().startswith(b"\x89PNG")


def test_help_and_import_load_nothing_heavy_and_the_library_changes_no_global(tmp_path):
    program = """
import sys, psqrnn, psqrnn.cli.main as cli
cli.main("--help")
assert not {"torch", "pandas", "hydra"} & set(sys.modules)
import logging, torch
def state():
    return torch.get_num_threads(), torch.get_default_dtype(), torch.initial_seed(), logging.root.handlers[:]
before = state()
psqrnn.fit(psqrnn.load_dataset(), "gm11")
assert state() == before and not {"matplotlib", "hydra", "sklearn"} & set(sys.modules)
sys.argv = ["psqrnn", "train", "horizon=1"]
cli.main()
assert not {"matplotlib", "xlsxwriter"} & set(sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert b"psqrnn_growth" in result.stdout and b"Written to" in result.stdout


def test_inspect_fails_on_a_workbook_without_a_header(cli):
    pd.DataFrame([["A", 1.5, 2.5], ["B", 3.5, 4.5]]).to_excel("a.xlsx", header=False, index=False)
    assert "without a header" in cli("inspect", "a.xlsx", status=2).err
