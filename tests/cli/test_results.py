"""The command line, the report and Python share one set of results."""

import html
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import walks

from psqrnn import PsqrnnError, PsqrnnWarning, Trainer, backtest, fit, job, load, read_panel
from psqrnn.report.backtest_report import BacktestReport
from psqrnn.report.tables import write_csv
from psqrnn.results.quantity import Quantity

DATA = ["dataset=file", "dataset.path=data.csv", "dataset.target=y", "dataset.drivers=[d0]"]
QUICK = ["trainer.restarts=1", "trainer.steps=10", "trainer.epsilons=[0.1]"]


def page_without_command(path):
    return re.sub(r"<pre>.*?</pre>", "", Path(path).read_text(encoding="utf-8"))


def ragged_panel():
    """u00 stops too early to be forecast."""
    panel = walks(units=4, years=20, elasticity=0.5)
    panel.y[0, -6:] = np.nan
    return panel


@pytest.mark.parametrize("model", ["psqrnn_growth", "panel_qr"])
def test_python_gives_the_commands_tables_and_page(cli, model):
    ragged_panel().to_frame().to_csv("data.csv")
    Path("groups.csv").write_text("unit,group\nu00,west\nu01,west\nu02,east\n")
    Path("given.csv").write_text("unit,time,add\nu01,2011,5\n")
    shared = {"groups": "groups.csv", "given": "given.csv", "draws": 3, "bootstrap": 2}
    typed = ["capacity={west:200,total:900}", "what_if={low:{d0:0.01}}", f"model={model}", "horizon=2"]
    cli("train", *DATA, *QUICK, *typed, *(f"{key}={value}" for key, value in shared.items()), "output_dir=a")

    trainer = Trainer(restarts=1, steps=10, epsilons=[0.1])
    run = fit(read_panel("data.csv", target="y", drivers=["d0"]), model, horizon=2, trainer=trainer)
    options = shared | {"capacity": {"west": 200, "total": 900}, "what_if": {"low": {"d0": 0.01}}}
    with pytest.warns(PsqrnnWarning, match=r"west \(u00\)"):
        tables = run.tables(**options)
        run.report("page.html", **options)
    assert set(tables) == {path.stem for path in Path("a").glob("*.csv")}
    assert {"groups", "exceedance", "what_if", "draws", "left_out"} <= set(tables)
    for name, table in tables.items():
        write_csv(table, Path("python.csv"))
        assert Path("python.csv").read_bytes() == Path("a", f"{name}.csv").read_bytes(), name
    page = page_without_command("a/report.html")
    assert page_without_command("page.html") == page
    assert all(f"<h2>{title}</h2>" in page for title in ("What if", "Totals by group", "Capacity"))
    cli("report", "a")
    assert page_without_command("a/report.html") == page


def test_groups_may_list_a_left_out_unit_that_the_saved_file_does_not_record(tmp_path):
    run = fit(ragged_panel(), "drift", calibrate=False)
    replace(run, split=replace(run.split, left_out=())).save(tmp_path / "old")
    with pytest.warns(PsqrnnWarning, match=r"west \(u00\)"):
        tables = load(tmp_path / "old").tables(groups={"u00": "west", "u01": "west"})
    assert tables["groups"]["forecast"].tolist() == run.forecast.point[0].tolist()


def test_a_misspelt_option_is_rejected():
    with pytest.raises(PsqrnnError, match="did you mean 'capacity'"):
        fit(walks(units=2), "drift", calibrate=False).tables(capacty=5)


def test_the_terminal_text_is_short_and_keeps_every_warning(cli, monkeypatch):
    panel = replace(ragged_panel(), target="kWh per head")
    panel.y[1, 5] *= 1000
    panel.to_frame().to_csv("data.csv")
    splits, make_split = [], job.make_split
    monkeypatch.setattr(job, "make_split", lambda *given: splits.append(1) or make_split(*given))
    data = [*DATA[:2], "dataset.target=kWh per head", "dataset.drivers=[d0]"]
    short = cli("train", *data, "model=drift", "horizon=12", "output_dir=a").out
    notes = json.loads(Path("a/run.json").read_text(encoding="utf-8"))["notes"]
    warnings = [note for note in notes if note.startswith("Warning")]
    lines = short.splitlines()
    assert len(splits) == 1 and len(lines) <= 22 + len(warnings)
    assert lines[1].startswith("The total for 2021 is") and "report.html" in lines[-1]
    evidence, *shown = [line for line in lines if line in notes]
    assert "12 years" in evidence and len(warnings) >= 2 and shown == warnings
    assert lines.index(warnings[-1]) < next(at for at, line in enumerate(lines) if "by year" in line)
    verbose = cli("report", "a", "verbose=true").out
    page = html.unescape(Path("a/report.html").read_text(encoding="utf-8"))
    assert len(notes) > len(warnings) and all(note in verbose and note in page for note in notes)


def test_a_warning_that_only_a_what_if_path_raises_is_shown(cli):
    panel = walks(units=3, years=20, common=0.004, own=0.006, elasticity=0.5)
    run = fit(panel, "linear", horizon=2)
    given = pd.DataFrame({"unit": ["total"], "time": [2011], "value": [run.forecast.point[:, -1].sum()]})
    with pytest.warns(PsqrnnWarning, match="on the path boom"):
        run.tables(given=given, what_if={"boom": {"d0": 0.4}})


def test_a_backtest_prints_a_warning_that_recurs_at_each_origin_once():
    panel = walks(units=3, years=16)
    panel.y[0, 3] = 0
    panel.y[0, -3:] *= 3.0 ** np.arange(1, 4)
    panel = replace(panel, months=np.repeat(panel.y[..., None] / 12, 12, -1))
    result = backtest(panel, "drift", origins=3, horizon=1, months=9)
    report = BacktestReport(result, Quantity("y"), "unknown", "")
    found = [note for note in report.warnings if note.code == "year_to_date_above_forecast"]
    assert len(found) > 1 and f"{found[0]} ({len(found) - 1} more" in report.text()
    assert all(note in report.text(verbose=True) for note in result.notes)
    assert not {"months_used", "normal_weather"} & {note.code for note in result.notes}
