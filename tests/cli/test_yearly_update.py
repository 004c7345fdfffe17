"""A run folder keeps its plan, carries it over to newer data, and is compared with the next year's."""

from pathlib import Path

import pandas as pd
import pytest
from panels import walks

TRAIN = "train dataset=file dataset.path=use.csv dataset.measure=GWh model=drift calibrate=false".split()  # noqa: SIM905


@pytest.fixture(autouse=True)
def files(cli):
    walks(units=2).to_frame().to_csv("use.csv")
    Path("mine").mkdir()
    Path("mine/cars.csv").write_text("block,unit,time,level\ncars,u00,2019,10\ncars,u00,2023,50\n")
    Path("mine/plan.yaml").write_text(
        "scenarios: {base: {blocks: cars.csv}}\nlosses: 0.1\nload_factor: 0.6\n"
    )


def total(folder, component):
    table = pd.read_csv(f"{folder}/energy.csv").query("unit == 'total' and component == @component")
    return table.set_index("time")["value"]


def test_the_plan_that_a_run_writes_gives_its_own_forecast_and_is_not_applied_unasked(cli):
    cli(*TRAIN, "output_dir=plain")
    cli("predict", "plain", "output_dir=again")
    assert not Path("again/plan.xlsx").exists()
    cli("predict", "plain", "plan=plain/plan.yaml", "output_dir=planned")
    assert list(total("planned", "net")) == pytest.approx(list(pd.read_csv("plain/totals.csv")["forecast"]))
    cli("compare", "plain", "planned", "output_dir=change")
    assert pd.read_csv("change/revision.csv").iloc[:, 4:-1].abs().max().max() < 1e-9


def test_a_plan_carries_over_without_its_files_and_editing_it_leaves_the_old_run_as_it_was(cli):
    cli(*TRAIN, "dataset.end=2018", "plan=mine/plan.yaml", "workbook=true", "output_dir=old")
    assert Path("old/tables.xlsx").is_file() and Path("old/plan.xlsx").is_file()
    Path("mine/cars.csv").unlink()
    page, blocks = Path("old/report.html").read_bytes(), Path("old/plan/blocks.csv")
    blocks.write_text(blocks.read_text().replace("50", "70"))
    cli("report", "old")
    assert Path("old/report.html").read_bytes() == page.replace(b"from cars.csv", b"from blocks.csv")

    cli("predict", "old", "dataset.path=use.csv", "output_dir=new")
    assert total("new", "cars")[2023] == pytest.approx(70 - 10)  # the level of 2019 is now in the actuals
    printed = cli("compare", "old", "new", "output_dir=change").out
    last = pd.read_csv("change/revision.csv").iloc[-1]
    assert list(last[["old", "new"]]) == pytest.approx([total(run, "net")[2023] for run in ("old", "new")])
    assert last["blocks"] == pytest.approx(10 * 1.1) and "+11.0" in printed
    cli("predict", "old", "plan=null", "output_dir=without")
    assert not Path("without/energy.csv").exists()


def test_mistakes_are_reported_and_write_nothing(cli):
    Path("mine/plan.yaml").write_text("load_factor: 0.6\n")
    arguments = [argument for argument in TRAIN if "measure" not in argument]
    assert "dataset.measure" in cli(*arguments, "plan=mine/plan.yaml", "output_dir=run", status=2).err
    assert "two run folders" in cli("compare", "run", status=2).err
    assert "no saved model" in cli("compare", "run", "run", status=2).err
    assert not Path("run").exists() and not Path("outputs").exists()
