import io
import re
from dataclasses import replace
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
from panels import walks

from psqrnn import PsqrnnWarning, Trainer, fit
from psqrnn.report import workbook
from psqrnn.report.run_report import RunReport
from psqrnn.report.tables import read_csv, to_latex, to_markdown, write_csv
from psqrnn.results.tables import Results

NAMES = ("</svg><script>alert(1)</script>", "=1+1", "NA", "a_b & 5% $x^$ \\", "北京市")


def test_csv_cells_are_inert_and_read_back(tmp_path):
    table = pd.DataFrame({"unit": NAMES, "value": -1.5})
    write_csv(table, tmp_path / "t.csv")
    assert "\n'=1+1,-1.5\n" in (tmp_path / "t.csv").read_text(encoding="utf-8")
    assert read_csv(tmp_path / "t.csv").equals(table)


def test_a_workbooks_text_is_never_a_formula_a_link_or_a_number():
    names = [*NAMES, "{=A1}", "06", "mailto:a", "<r><t>x</t></r>", "#N/A"]
    table = pd.DataFrame({"=unit": names, "value": -1.5, "none": float("nan"), "far": float("inf")})
    book = openpyxl.load_workbook(io.BytesIO(workbook.to_workbook({"t": table}, ["=title"])))
    cells = [book["about"]["A1"], *book["t"]["A"]]
    assert [cell.value for cell in cells] == ["=title", "=unit", *names]
    assert {(cell.data_type, cell.hyperlink) for cell in cells} == {("s", None)}
    assert [cell.value for cell in book["t"][2]][1:] == [-1.5, None, "inf"]


def test_a_workbook_keeps_within_excels_limits(monkeypatch):
    monkeypatch.setattr(workbook, "MAX_ROWS", 3)
    table = pd.DataFrame({"a": [1, 2]})
    tables = dict.fromkeys(["x" * 40, "X" * 41, "a/b[1]", "History", "about"], table)
    with pytest.warns(PsqrnnWarning, match="draws.csv is too large"):
        content = workbook.to_workbook(tables | {"draws": pd.DataFrame({"a": [1, 2, 3]})}, [])
    book = openpyxl.load_workbook(io.BytesIO(content))
    assert book.sheetnames == ["about", "x" * 31, "X" * 27 + " (2)", "a_b_1_", "History (2)", "about (2)"]
    assert "left out" in book["about"]["A1"].value


def test_latex_and_markdown_escape_their_marks():
    table = pd.DataFrame({"unit": ["a_b & 5% $x|"]})
    assert r"a\_b \& 5\% \$x\textbar{} \\" in to_latex(table)
    assert r"| a\_b \& 5% \$x\| |" in to_markdown(table)


def test_the_page_is_offline_and_shows_names_as_text():
    driver = ("$\\frac{$ <b>",)
    panel = replace(
        walks(units=5, elasticity=0.5), units=NAMES, target="<i>kWh", drivers=driver, linear=driver
    )
    panel = replace(panel, label="<b>{use}", measure="<u>Wh")
    run = fit(panel, scenario=1, calibrate=False, trainer=Trainer(restarts=1, epsilons=[0.1], steps=10))
    report = RunReport(Results(run, {"exceedance": run.forecast.exceedance(100)}), "psqrnn train '<u>'")
    page = report.html()
    assert not re.search(r"<(b|i|u)>|(src|href)=\"(?!data:|#)", page)
    assert page.count("<script") == 1 and "alert" not in page.split("<script>")[1].split("</script>")[0]
    assert not re.search("<(script|i|u)>|<b>{", run._repr_html_())
    assert "&lt;script&gt;alert(1)" in page
    assert "北京市" in page
    figures = {
        name: "".join(ElementTree.fromstring(content).itertext())
        for name, content in report.figures().items()
    }
    assert all(name in figures["fan_charts.svg"] for name in NAMES)
    assert "$\\frac{$ <b> ahead" in figures["influence.svg"]
