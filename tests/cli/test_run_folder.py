import os
from dataclasses import replace
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
import torch
from panels import walks

from psqrnn import PsqrnnWarning, Trainer, fit
from psqrnn.cli.run_folder import write_run
from psqrnn.job import Job
from psqrnn.report import fan_charts, plotting
from psqrnn.results.tables import Results
from psqrnn.utils.errors import reason

LASSO = ["model=qr", "model.taus=3", "dataset=simulated", "dataset.units=1", "dataset.years=16"]
LASSO += ["calibrate=false", "trainer.steps=10", "trainer.epsilons=[0.1]"]


def test_a_file_managers_litter_does_not_block_overwriting(cli):
    words = ["train", "model=naive", "calibrate=false", "output_dir=run"]
    Path("run").mkdir()
    Path("run/.DS_Store").touch()
    cli(*words)
    for name in (".DS_Store", "figures/Thumbs.db", "._forecast.csv"):
        Path("run", name).touch()
    cli(*words, "overwrite=true", "horizon=1")
    assert len(pd.read_csv("run/forecast.csv")) == 30


@pytest.mark.parametrize(("locked", "message"), [("a", "name a new folder inside"), ("run", "no writable")])
def test_a_folder_that_cannot_be_replaced_is_refused_before_the_fit(cli, monkeypatch, locked, message):
    Path("a/run").mkdir(parents=True)
    monkeypatch.setattr(os, "access", lambda path, mode: Path(path).name != locked)  # root may write anywhere
    monkeypatch.setattr(Job, "run", lambda job: pytest.fail("the fit was spent"))
    assert message in cli("train", "output_dir=a/run", status=2).err


def test_a_users_matplotlib_settings_change_no_figure():
    def draw(figure):
        figure.subplots().set_title("50% of a_b")

    usual = plotting.render(draw)
    with matplotlib.rc_context({"text.usetex": True, "axes.facecolor": "black", "savefig.bbox": "tight"}):
        assert plotting.render(draw) == usual
        assert matplotlib.rcParams["text.usetex"]


@pytest.mark.parametrize("sweep", [[], ["-m"]])
def test_a_failed_figure_never_costs_the_fit(cli, monkeypatch, sweep):
    def fail(*given, **named):
        raise RuntimeError("no ink")

    monkeypatch.setattr(plotting, "Figure", fail)
    monkeypatch.setattr(fan_charts, "fan_charts", fail)
    with pytest.warns(PsqrnnWarning, match="could not be drawn.*no ink"):
        cli("train", *sweep, *LASSO, "horizon=1", "output_dir=run")
    for name in ("forecast.csv", "model.safetensors", "report.html"):
        assert list(Path("run").rglob(name))


def test_running_out_of_memory_on_the_cpu_is_one_line():
    with pytest.raises(RuntimeError) as caught:
        torch.empty(2**60, dtype=torch.uint8)
    assert reason(caught.value).startswith("out of memory; lower trainer.memory_mb")


def test_the_reports_drift_stays_on_the_chosen_device(cli, monkeypatch):
    run = fit(walks(units=2), "naive", scenario=2, calibrate=False, trainer=Trainer(device="cpu"))
    asked = []
    usual = Trainer.torch_device.fget
    monkeypatch.setattr(Trainer, "torch_device", property(lambda t: asked.append(t.device) or usual(t)))
    assert "drift, a straight line" in write_run(Results(run), {"verbose": True}, Path("run"), "", {})
    assert set(asked) == {"cpu"}


def test_a_panel_with_keys_gets_totals_by_each(cli):
    panel = walks(units=4, years=12)
    values = {"region": ["NA", "NA", "06", "06"], "sector": ["homes", "works", "homes", "works"]}
    keys = {key: dict(zip(panel.units, names, strict=True)) for key, names in values.items()}
    run = fit(replace(panel, keys=keys), "drift")
    printed = write_run(Results(run), {"verbose": True}, Path("run"), "", {})
    totals = pd.read_csv("run/key_totals.csv", keep_default_na=False).set_index(["key", "unit"]).sort_index()
    assert totals.loc[("region", "NA"), "forecast"].tolist() == pytest.approx(run.forecast.point[:2].sum(0))
    assert totals.loc[("sector", "works"), "forecast"].tolist() == pytest.approx(
        run.forecast.point[1::2].sum(0)
    )
    assert "Totals by sector" in printed
    page = Path("run/report.html").read_bytes()
    assert b"<td>06</td>" in page.split(b"Totals by region")[1]
    cli("report", "run")
    assert Path("run/report.html").read_bytes() == page
    run.report("page.html")
    assert b"Totals by sector" in Path("page.html").read_bytes()


@pytest.mark.parametrize("command", [["train"], ["predict", "first"], ["backtest", "origins=1"]])
def test_a_workbook_holds_every_table_of_the_folder(cli, command):
    model = ["model=drift", "horizon=2"]
    cli("train", *model, "output_dir=first")
    cli(*command, *([] if "predict" in command else model), "workbook=true", "output_dir=run")
    sheets = pd.read_excel("run/tables.xlsx", sheet_name=None)
    assert "are in 10^8 kWh" in sheets.pop("about").iloc[1, 0]
    assert set(sheets) == {path.stem for path in Path("run").glob("*.csv")}
    for name, sheet in sheets.items():
        pd.testing.assert_frame_equal(sheet, pd.read_csv(f"run/{name}.csv"), check_dtype=False)
    assert not Path("first/tables.xlsx").exists()


def test_a_saved_run_takes_new_words_and_keeps_its_forecast(cli):
    cli("train", "model=drift", "dataset.measure=null", "output_dir=run")
    printed = cli("predict", "run", "dataset.measure=GWh", "dataset.label=Sales", "output_dir=named").out
    assert printed.startswith("Sales: forecast for 2019-2023") and "by year, in GWh" in printed
    assert Path("named/forecast.csv").read_bytes() == Path("run/forecast.csv").read_bytes()
    assert "by year, in GWh" in cli("report", "named").out


def test_side_files_may_list_a_unit_that_is_left_out(cli):
    panel = walks(units=3, years=14)
    panel.y[0, :-2] = float("nan")
    panel.to_frame().to_csv("data.csv")
    Path("groups.csv").write_text("unit,group\nu00,west\nu01,west\nu02,east\n")
    words = ["train", "dataset=file", "dataset.path=data.csv", "model=gm11", "fallback=omit"]
    cli(*words, "groups=groups.csv", "capacity={u00:1,u01:1,east:1}", "output_dir=run")
    forecast, groups = (pd.read_csv(f"run/{name}.csv", index_col="unit") for name in ("forecast", "groups"))
    assert groups["forecast"]["west"].tolist() == pytest.approx(forecast["forecast"]["u01"].tolist())
    assert set(pd.read_csv("run/exceedance.csv")["unit"]) == {"u01", "east"}
    assert "u00" in cli(*words, "capacity={u00:1}", status=2).err
