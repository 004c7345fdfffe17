import re
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
from panels import walks

from psqrnn import Trainer, fit
from psqrnn.display.tables import read_csv, to_latex, to_markdown, write_csv
from psqrnn.report.run_report import RunReport

NAMES = ("</svg><script>alert(1)</script>", "=1+1", "NA", "a_b & 5% $x^$ \\", "北京市")


def test_csv_cells_are_inert_and_read_back(tmp_path):
    table = pd.DataFrame({"unit": NAMES, "value": -1.5})
    write_csv(table, tmp_path / "t.csv")
    assert "\n'=1+1,-1.5\n" in (tmp_path / "t.csv").read_text(encoding="utf-8")
    assert read_csv(tmp_path / "t.csv").equals(table)


def test_latex_and_markdown_escape_their_marks():
    table = pd.DataFrame({"unit": ["a_b & 5% $x|"]})
    assert r"a\_b \& 5\% \$x\textbar{} \\" in to_latex(table)
    assert r"| a\_b \& 5% \$x\| |" in to_markdown(table)


def test_the_page_is_offline_and_shows_names_as_text():
    driver = ("$\\frac{$ <b>",)
    panel = replace(
        walks(units=5, elasticity=0.5), units=NAMES, target="<i>kWh", drivers=driver, linear=driver
    )
    run = fit(panel, scenario=1, calibrate=False, trainer=Trainer(restarts=1, epsilons=[0.1], steps=10))
    report = RunReport(
        run, run.summary(0), {"exceedance": run.forecast.exceedance(100)}, "psqrnn train '<u>'"
    )
    page = report.html()
    assert not re.search(r"<(script|b|i|u)>|(src|href)=\"(?!data:)", page)
    assert "&lt;script&gt;alert(1)" in page
    assert "北京市" in page
    figures = {
        name: "".join(ElementTree.fromstring(content).itertext())
        for name, content in report.figures().items()
    }
    assert all(name in figures["fan_charts.svg"] for name in NAMES)
    assert "$\\frac{$ <b> ahead" in figures["influence.svg"]
