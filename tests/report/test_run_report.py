import re
from dataclasses import replace

import pandas as pd
import pytest
from panels import panel_of, walks

from psqrnn import Trainer, fit
from psqrnn.report.influence import influence_sheet
from psqrnn.report.run_report import RunReport


def report_of(run, **extras):
    return RunReport(run, run.summary(0), extras, "")


def test_chances_are_shown_by_year_for_the_units_at_risk():
    chances = {"safe": [0, 0.001], "tight": [0.002, 0.4], "over": [0.9, 1]}
    rows = [(unit, 2020 + year, p) for unit, ps in chances.items() for year, p in enumerate(ps)]
    table = pd.DataFrame(rows, columns=["unit", "time", "probability"])
    run = fit(walks(units=2), "drift")
    section = report_of(run, exceedance=table).html().split("exceeding capacity")[1].split("<h2>")[0]
    cells = re.findall(r"<t[hd][^>]*>([^<]*)", section)
    assert cells == ["unit", "2020", "2021", "over", "90%", "over 99%", "tight", "under 1%", "40%"]
    assert "Under 1% in every year" in report_of(run, exceedance=table[:2]).html()


@pytest.mark.parametrize(
    ("target", "units", "warned"), [("kWh per capita", 2, True), ("人均用电", 1, False), ("GWh", 2, False)]
)
def test_a_total_of_ratios_comes_with_a_warning(target, units, warned):
    report = report_of(fit(replace(walks(units=units), target=target), "drift"))
    assert ("suggests a ratio" in report.text(), "suggests a ratio" in report.html()) == (warned, warned)


def test_each_units_lasso_path_is_drawn_where_it_has_one():
    panel = panel_of([walks().y[0, :15], [7] * 15, walks().y[1, :15]])
    run = fit(panel, "qr", taus=3, calibrate=False, trainer=Trainer(steps=10, epsilons=[0.1]))
    drawn = [name for name in report_of(run).figures() if name.startswith("lasso")]
    assert drawn == ["lasso_path_1.svg", "lasso_path_2.svg"]


def test_influences_share_one_scale_and_beta_is_drawn_only_where_there_is_one():
    curves = {"input": ["a", "a", "b", "b"], "value": [0, 10, 3, 4], "whole": [-2, 2, 1, -1]}
    table = pd.DataFrame(curves | {"linear": [-1, 1, None, None]})
    sheet = influence_sheet(table, ("in kWh", "in kWh")).decode()
    lines = re.findall(r'points="58.0,([\d.]+) 198.0,([\d.]+)"', sheet)
    assert lines == [("128.0", "24.0"), ("102.0", "50.0"), ("50.0", "102.0")]
