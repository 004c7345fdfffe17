import html
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from panels import panel_of, walks

from psqrnn import Trainer, fit, load
from psqrnn.api import with_newer_data
from psqrnn.report import series_section
from psqrnn.report.influence import influence_sheet
from psqrnn.report.notebook import forecast_html
from psqrnn.report.run_figures import objective_figure
from psqrnn.report.run_report import RunReport
from psqrnn.results.tables import Results
from psqrnn.utils.notes import Note


def report_of(run, **extras):
    return RunReport(Results(run, extras), "")


def table_in(page, caption):
    """The first table after these words, as text."""
    table = page.split(caption, 1)[1].split("</table>")[0]
    head, *rows = (re.findall(r"<t[hd]>([^<]*)", row) for row in table.split("<tr>")[1:])
    return pd.DataFrame(rows, columns=head).map(html.unescape)


def numbers(table):
    return table.map(lambda cell: float(cell.replace(",", "").rstrip("%")))


def words(page):
    return " ".join(html.unescape(re.sub(r"(?s)<(style|script)>.*?</\1>|<[^>]*>", "", page)).split())


@pytest.fixture(scope="module")
def informed():
    """A run with weather, months, a driver known ahead, a given value and a known load."""
    panel = walks(units=6, years=24, common=0.004, own=0.006, elasticity=0.5)
    cdd = np.random.default_rng(1).normal(1000, 150, panel.y.shape)
    y = panel.y * np.exp(2e-4 * (cdd - 1000))
    cdd[:, -3:] = np.nan
    panel = replace(panel, y=y, x=np.dstack([panel.x, cdd]), months=np.repeat(y[..., None] / 12, 12, -1))
    panel = replace(panel, drivers=("d0", "cdd"), weather=("cdd",), label="Sales", measure="GWh")
    given = pd.DataFrame({"unit": ["u00", "u01"], "time": 2013, "value": [1.1 * y[0, -1], None]})
    given["add"] = [None, 30]
    with pytest.warns(UserWarning, match="given value lies outside"):
        return fit(panel, end=2010, horizon=3, months=6, drivers_ahead=True, given=given)


def test_the_headline_says_what_in_which_unit_and_how_fast():
    panel = replace(panel_of([100 * 1.1 ** np.arange(12)]), label="Sales", measure="10^8 kWh")
    report = report_of(fit(panel, horizon=2))
    point = report.results.run.forecast.point[0, -1]
    for text in (report.text(verbose=True), words(report.html()), words(report.results.run._repr_html_())):
        assert "Sales: forecast for 2002-2003" in text
        assert f"The forecast for 2003 is {point:.1f} × 10^8 kWh" in text
        change = point / 285.31
        assert f"{change - 1:.1%} more than in 2001 (285.3 × 10^8 kWh), or {change**0.5 - 1:.1%} a" in text
        assert "dataset.measure" not in text
    assert "growth was +10.0% a year over the last 5 years and +10.0%" in report.text(verbose=True)


def test_a_percentage_changes_by_points_and_has_no_growth():
    text = report_of(fit(replace(panel_of([np.arange(1, 11)]), measure="%"), "drift", horizon=2)).text(
        verbose=True
    )
    assert "+2.00 percentage points" in text and "In 1999 it was 10.00 %." in text and "growth" not in text


def test_without_a_unit_it_says_how_to_give_one():
    report = report_of(fit(walks(units=2), "drift"))
    for text in (report.text(verbose=True), report.html()):
        assert "dataset.measure" in text and "dataset.label" in text and "in the units of y" in text


def test_the_parts_on_the_page_add_up_for_the_total_and_each_unit(informed):
    page = report_of(informed).html()
    parts = ["trend", "drivers", "weather", "this year so far", "known loads", "given values"]
    total = numbers(table_in(page, "The parts by year, in GWh"))
    units = numbers(table_in(page, "the parts that lead to it").set_index("series"))
    for table, point in (
        (total, informed.forecast.point.sum(axis=0)),
        (units, informed.forecast.point[:, -1]),
    ):
        assert table["forecast"].to_numpy() == pytest.approx(point, rel=1e-3)
        assert table[["2010", *parts]].sum(axis=1).to_numpy() == pytest.approx(point, rel=3e-3)
    assert units["known loads"].tolist() == [0, 30, 0, 0, 0, 0]
    growth = 100 * ((informed.forecast.point[:, -1] / informed.panel.y[:, -4]) ** (1 / 3) - 1)
    assert units["yearly growth"].to_numpy() == pytest.approx(growth, abs=0.051)


def test_each_kind_of_knowledge_shows_its_evidence_and_its_limits(informed):
    report = report_of(informed)
    page, (_, elasticity, low, high) = report.html(), informed.tables()["elasticities"].iloc[0]
    table = table_in(page, "Elasticities, with 90%").set_index("driver")
    assert table.pop("effect")["d0"] == "raises"
    shown = numbers(table).loc["d0"]
    assert shown.tolist() == pytest.approx([elasticity, low, high], abs=0.0051)
    for text in (report.text(verbose=True), words(page)):
        assert f"against the actual {informed.panel.y[:, -4].sum():,.0f}" in text
        assert f"6 of the 12 months are known, and add up to {informed.panel.y[:, -3].sum() / 2:,.0f}" in text
        assert "weather-normalised history" in text and "knew the drivers' true future" in text
        assert "did not use the year so far or the given values" in text
    (warning,) = [note for note in report.results.notes if note.is_warning]
    assert warning.code == "given_outside_band" and warning in report.text()
    assert page.index("Warning: ") < page.index("<svg") and page.count("Warning: ") == 1
    normalised = informed.tables()["weather_history"].groupby("time")["normalised"].sum()
    assert informed.plot().axes[0].lines[2].get_ydata()[:-3] == pytest.approx(normalised.to_numpy())
    cdd = numbers(table_in(page, "a typical rise").set_index("driver")).loc["cdd"]
    swing = np.median(informed.panel.x[:, :-3, 1].std(axis=1, ddof=1))
    slope = informed.tables()["weather_sensitivity"]["percent_per_unit"].median()
    assert [cdd["rise"], cdd["median series"]] == pytest.approx([swing, slope * swing], rel=0.04)
    assert "stroke-dasharray" in report.figures()["weather.svg"]


def test_every_caption_and_axis_of_amounts_names_the_unit(informed):
    paths = {"what_if_totals": informed.forecast.totals().to_frame().assign(path="low")}
    page = report_of(informed, groups=informed.forecast.totals({"u00": "a"}).to_frame(), **paths).html()
    captions = re.findall("<figcaption>(.*?)</figcaption>", page)
    bare = [caption.split()[0] for caption in captions if "GWh" not in caption]
    assert len(captions) == 13 and bare == ["Elasticities,", "Yearly", "The", "Track"]
    assert page.count(">GWh</text>") == page.count("<svg") - len(informed.panel.drivers) == 8


def test_the_default_shows_no_term_whose_sign_means_little():
    report = report_of(fit(walks(units=5, years=16, elasticity=0.5), calibrate=False))
    assert "d0 before" in set(report.summary.coefficients["term"])
    assert not re.search("d0 before|[Bb]eta|lasticit", report.text(verbose=True) + words(report.html()))
    assert "calibration, which is off" in report.text(verbose=True)


def test_the_track_record_sets_the_models_errors_beside_drifts():
    panel = panel_of([100 + 10.0 * np.arange(20), 200 + 20.0 * np.arange(20)])
    report = report_of(fit(panel, "naive", horizon=2))
    record = table_in(report.html(), "Track record:")
    origins = int(record["origins"][0])
    assert record["total: model"][0] == f"{np.mean(10 / panel.y[0, -origins:]):.1%}"
    assert set(record["total: drift"]) == set(record["series: drift"]) == {"0.0%"}
    newer = with_newer_data(fit(panel, end=2005, horizon=2), panel, None)
    assert "The record is that of the fit on data up to 2005" in report_of(newer).text(verbose=True)
    assert "the model did worse." in report.text(verbose=True) and "the actual values" not in report.html()


def test_the_total_says_what_it_covers_and_stand_ins_are_marked():
    panel = panel_of([walks().y[0, :14] / walks().y[0, 13] * 90, [np.nan] * 12 + [9, 10], [100] * 14])
    omitted = words(report_of(fit(panel, "gm11", fallback="omit")).html())
    assert "The total covers 2 of the data's 3 series. Left out (5% of 2003): u01." in omitted
    page = report_of(fit(panel, "gm11")).html()
    assert table_in(page, "the parts that lead")["series"].tolist() == ["u00", "u01 (by drift)", "u02"]
    assert "of the total is forecast by drift, for series that do not suit the model: u01" in page


def test_a_large_panel_lists_its_units_and_draws_the_largest(monkeypatch):
    monkeypatch.setattr(series_section, "MAX_CHARTS", 2)
    monkeypatch.setattr(series_section, "MAX_ROWS", 4)
    run = fit(panel_of(np.outer([1, 5, 2, 6, 3, 4], 10 + np.arange(8))), "drift")
    page = report_of(run).html()
    assert table_in(page, "the parts that lead")["series"].tolist() == ["u01", "u03", "u04", "u05"]
    assert re.findall(r'data-row="(\d)"><svg[^>]*><title>(\w+)', page) == [("0", "u01"), ("1", "u03")]
    assert "The table has the 4 largest" in page and "The 2 largest of the 6 series are drawn" in page


LINE = 10.0 + np.arange(12) + np.arange(12) % 3
AWKWARD = {
    "zeros": [0 * LINE, 0 * LINE],
    "constant": [0 * LINE + 5],
    "negative": [LINE - 15, -LINE],
    "tiny": [LINE * 1e-9, LINE * 2e-9],
    "huge": [LINE * 1e16],
    "short": [LINE[:3]],
    "uneven ends": [LINE, [*LINE[:-2], np.nan, np.nan], [np.nan] * 11 + [3]],
    "no common year": [[*LINE[:-1], np.nan], [np.nan] * 11 + [3], LINE],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("horizon", [1, 9])
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_panels_get_a_whole_page(name, horizon):
    report = report_of(fit(panel_of(AWKWARD[name]), "drift", horizon=horizon))
    assert not re.search(r"\b(nan|inf|None)\b", report.text(verbose=True) + report.html())
    assert {ElementTree.fromstring(figure).tag[-3:] for figure in report.figures().values()} == {"svg"}


@pytest.mark.filterwarnings("error")
def test_a_given_total_has_no_band():
    panel = walks(units=3)
    value = round(1.1 * panel.y[:, -1].sum())
    run = fit(panel, "drift", given=pd.DataFrame({"unit": ["total"], "time": [2024], "value": [value]}))
    assert f"The total for 2024 is {value:,}" in (text := words(report_of(run).html()))
    assert "(band) from" not in text and ", as given." in text


def test_the_error_by_the_headline_is_that_of_every_horizon():
    run = fit(walks(units=4), "naive")
    errors = run.tables()["track_record"]["total_mape"]
    assert f"missed the total by {errors.min():.1%} to {errors.max():.1%} on" in words(report_of(run).html())


def test_the_totals_chart_starts_where_its_line_does():
    chart = report_of(fit(panel_of([np.arange(1.0, 41), [np.nan] * 30 + [5] * 10]), "drift")).headline.chart
    assert min(map(int, re.findall(r">((?:19|20)\d\d)<", chart))) >= 2020


@pytest.mark.parametrize("name", ["psqrnn_growth", "psqrnn"])
def test_a_model_of_the_last_release_has_a_page_without_a_track_record(name):
    run = load(Path(__file__).parents[1] / "saved" / "v1" / f"{name}.safetensors")
    assert "There is no track record" in report_of(run).html()


def test_a_forecast_shows_in_a_notebook_without_flooding_it():
    cells = fit(walks(units=40, years=12), "drift").forecast.to_frame()
    shown = forecast_html("Forecast", cells, [Note("a", "a <note>"), Note.warning("b", "this")])
    assert shown.count("<tr>") == 31 and "30 of 200 rows" in shown
    assert shown.index("Warning: this") < shown.index("<table>") < shown.index("a &lt;note&gt;")


def test_chances_are_shown_by_year_for_the_units_at_risk():
    chances = {"safe": [0, 0.001], "tight": [0.002, 0.4], "over": [0.9, 1]}
    rows = [(unit, 2020 + year, 5.0, p) for unit, ps in chances.items() for year, p in enumerate(ps)]
    table = pd.DataFrame(rows, columns=["unit", "time", "capacity", "probability"])
    run = fit(replace(walks(units=2), measure="GWh"), "drift")
    assert table_in(report_of(run, exceedance=table).html(), "exceeding capacity").to_dict("list") == {
        "name": ["over", "tight"],
        "capacity, in GWh": ["5", "5"],
        "2020": ["90%", "under 1%"],
        "2021": ["over 99%", "40%"],
    }
    assert "For the capacity of safe, the probability" in report_of(run, exceedance=table).text(verbose=True)
    assert "For each given capacity, the probability" in report_of(run, exceedance=table[:2]).html()
    assert "in every year" not in report_of(run, exceedance=table[2:]).html()


def test_the_objectives_plot_has_plain_ticks_and_names_only_the_stages_drawn():
    table = pd.DataFrame({"restart": 0, "step": range(4), "stage": [1, 1, 2, 2], "holdout": 0.1})
    figure = objective_figure(table.assign(objective=[0.4, 0.015, np.nan, np.nan]))
    figure.draw_without_rendering()
    (plot,) = figure.axes
    ticks = {float(label.get_text() or 0) for label in plot.get_yticklabels(which="both")}
    assert {0.02, 0.1} <= ticks
    assert [text.get_text() for text in plot.get_legend().texts] == ["stage 1", "held-out years"]


@pytest.mark.parametrize(
    ("target", "units", "warned"),
    [
        ("kWh per capita", 2, True),
        ("人均用电", 1, False),
        ("GWh per year", 2, False),
        ("mg per litre", 2, True),
    ],
)
def test_a_total_of_ratios_comes_with_a_warning(target, units, warned):
    report = report_of(fit(replace(walks(units=units), target=target), "drift"))
    found = [note for note in report.results.notes if note.code == "total_of_ratios"]
    assert len(found) == warned
    assert all(note in report.text() and note in words(report.html()) for note in found)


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


def test_bands_that_were_too_narrow_are_mentioned_even_in_the_short_text():
    steps = np.random.default_rng(0).normal(size=(4, 24)) * 2.0 ** np.arange(24) / 1e5
    assert "too narrow" in report_of(fit(panel_of(1000 + steps.cumsum(axis=1)), "naive", horizon=1)).text()
    assert "too narrow" not in report_of(fit(walks(units=8), "drift", horizon=1)).text()
