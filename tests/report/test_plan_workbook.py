"""The workbook and the report of a plan hold the plan's own numbers, and keep the user's text as text."""

import re
import zipfile
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from panels import walks

from psqrnn import fit
from psqrnn.api import compute_results
from psqrnn.report.run_report import RunReport

pytestmark = pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
REGIONS, CLASSES, BLOCK, SCENARIO = ("=1+1", "06"), ("<b>homes", "{=A1}"), "<r><t>x</t></r>", "=Sheet!A1"
BLOCKS = pd.DataFrame({"block": BLOCK, "unit": "total", "time": [2020, 2022], "level": [10, 30]})
PLAN = {
    "scenarios": {"base": {}, SCENARIO: {"blocks": BLOCKS}},
    "losses": 0.1,
    "load_factor": 0.5,
    "capacity_mw": 300,
}


@pytest.fixture(scope="module")
def run():
    pairs = {f"{region} / {kind}": (region, kind) for region in REGIONS for kind in CLASSES}
    keys = {key: {unit: pair[at] for unit, pair in pairs.items()} for at, key in enumerate(["a/b", "class"])}
    panel = replace(walks(units=4, elasticity=0.5), units=tuple(pairs), keys=keys, measure="GWh")
    return fit(panel, "drift", horizon=3)


@pytest.fixture(scope="module")
def path(run, tmp_path_factory):
    run.plan(PLAN).workbook(path := tmp_path_factory.mktemp("workbook") / "plan.xlsx")
    return path


def table_under(sheet, caption):
    """Read the table under a caption, indexed by its first column."""
    rows = list(sheet.values)
    start = next(at for at, row in enumerate(rows) if str(row[0]).startswith(caption)) + 1
    stop = next((at for at in range(start, len(rows)) if rows[at][0] is None), len(rows))
    return pd.DataFrame(rows[start + 1 : stop], columns=rows[start]).set_index(rows[start][0])


def test_it_has_the_sheets_to_file_each_with_a_native_chart(path):
    book = openpyxl.load_workbook(path)
    levels = ["By a_b", "By class", "By series"]
    assert book.sheetnames == ["Summary", "Assumptions", *levels, "Gross to net", "Peaks", "Scenarios"]
    assert [sheet.title for sheet in book if not sheet._charts] == ["Assumptions"]
    with zipfile.ZipFile(path) as archive:
        charts = "".join(archive.read(name).decode() for name in archive.namelist() if "charts/" in name)
    references = re.findall("<c:f>(.*?)</c:f>", charts)
    assert {reference.rpartition("!")[0].strip("'") for reference in references} <= {*book.sheetnames}


def test_its_numbers_are_the_plans_and_add_up(run, path):
    book, energy = openpyxl.load_workbook(path), run.plan(PLAN).tables()["energy"]
    total = energy.query("unit == 'total' and scenario == @SCENARIO and time == 2022").set_index("component")
    gross_to_net = table_under(book["Gross to net"], f"Scenario {SCENARIO}").loc[2022]
    assert gross_to_net[total.index].to_dict() == pytest.approx(total["value"].to_dict())
    net, actual = total.loc["net", "value"], run.panel.y.sum(axis=0)
    by_class = table_under(book["By class"], f"Scenario {SCENARIO}")
    assert by_class.loc[2022, list(CLASSES)].sum() == pytest.approx(by_class.loc[2022, "total"]) == net / 1.1
    assert by_class.loc[2019, "growth"] == pytest.approx(actual[-1] / actual[-2] - 1)
    rate = (net / 1.1 / actual[-1]) ** (1 / 3) - 1
    assert by_class.loc["Forecast growth, 2019-2022", "total"] == pytest.approx(rate)
    summary = table_under(book["Summary"], "The scenarios in 2022").loc[SCENARIO]
    assert list(summary[["net energy", "growth from 2019", "50/50 peak, MW"]]) == pytest.approx(
        [net, rate, net / 4.38]
    )
    steps = table_under(book["Summary"], "From the last actual year")[SCENARIO]
    assert steps.iloc[:-1].sum() == pytest.approx(steps["net energy"]) == net


def test_text_stays_text_and_every_amount_has_a_number_format(path):
    cells = [cell for sheet in openpyxl.load_workbook(path) for row in sheet for cell in row]
    assert {*REGIONS, *CLASSES, BLOCK, SCENARIO} <= {cell.value for cell in cells}
    assert {cell.data_type for cell in cells} == {"s", "n"}
    assert "General" not in {cell.number_format for cell in cells if isinstance(cell.value, float)}


def test_one_series_without_bands_peaks_or_drivers_has_a_workbook_and_a_page(tmp_path):
    run = fit(walks(units=1), "drift", horizon=1, calibrate=False)
    run.plan({}).workbook(tmp_path / "plan.xlsx")
    assert "Peaks" not in openpyxl.load_workbook(tmp_path / "plan.xlsx").sheetnames
    run.report(tmp_path / "report.html", plan={})
    assert "Net energy by scenario" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_report_leads_with_the_plan_and_draws_its_scenarios_and_each_keys_totals(run):
    report = RunReport(compute_results(run, {"plan": PLAN}), "")
    page, net = report.html(), 1.1 * run.forecast.point[:, -1].sum()
    assert float(report.lead["number"].split()[0].replace(",", "")) == pytest.approx(net, rel=1e-3)
    assert not re.search("<(b|r|t)>", page) and "&lt;r&gt;" in page
    assert all(f"<title>{region}</title>" in page for region in REGIONS)
    drawn = ElementTree.fromstring(report.figures()["scenarios.svg"])
    assert {"base", SCENARIO} <= set(drawn.itertext())


def test_the_report_shows_the_assumed_growth_of_each_driver_and_its_effect():
    panel = walks(units=4, elasticity=0.8)
    panel.x[:, -3:] = panel.x[:, -4:-3] * 1.07 ** np.arange(1, 4)[:, None]
    run = fit(panel, horizon=3, end=2016, drivers_ahead=True, calibrate=False)
    report = RunReport(compute_results(run, {}), "")
    assert report.drivers.table.columns["assumed"] == ["+7.0%"]
    assert report.explanation.by_driver.columns["effect"][0].startswith("+")
    assert "<title>d0</title>" in report.html()
