import numpy as np
import pytest

from psqrnn.cli.reproduce import experiment
from psqrnn.papers.chen_chen import reproduction
from psqrnn.papers.inputs import printed_table, target_of
from psqrnn.report.plotting import render


@pytest.fixture(scope="module")
def paper():
    return reproduction.reproduce(experiment)


def test_the_papers_own_inputs():
    expected = np.array([[1.987, 3.050], [1.512, 5.055], [-0.735, 1.384]])
    assert reproduction.from_printed_inputs().to_numpy() == pytest.approx(expected, abs=5e-4)


def test_the_printed_errors_are_those_of_the_level():
    printed = printed_table("chen_chen")
    errors = reproduction.level_error(printed.fitted, target_of(experiment("chen_chen").panel))
    assert list(errors) == pytest.approx(list(printed.error), abs=0.002)


def test_the_indicator_is_the_second_difference_and_not_the_printed_formula(paper):
    table = paper.table("inputs")[:6]
    assert list(table.ours) == pytest.approx([-0.102, 0.061, -0.034, 0.156, 0.360, 0.204], abs=5.1e-4)
    assert list(table.verdict) == ["close"] * 3 + ["differs"] * 3


def test_the_coefficients(paper):
    ours = paper.table("equations").query("quantity == 'coefficient'").ours
    assert list(ours) == pytest.approx([1.102, 0.183, 2.868, 1.049, 0.246, 2.763], abs=5e-4)


def test_a_years_forecast_uses_the_share_up_to_the_year_before(paper):
    g, i, d = paper.table("equations").query("quantity == 'coefficient'").ours[:3]
    outcomes = paper.table("outcomes").set_index("year")
    assert outcomes["ours, high"][2015] == pytest.approx(g * 7.0 + i * 6.05 + d * (42.28 - 43.39))
    assert outcomes["paper's miss"][2016] == pytest.approx(5.49 - 0.8)
    assert list(outcomes.naive) == [7.324, 3.777, 0.483, 0.483]


def test_the_figures_draw(paper):
    assert [render(plot.draw, kind="png")[1:4] for plot in paper.plots] == [b"PNG"] * 3


def test_single_years_of_revised_data_are_not_judged_but_the_whole_fit_is(paper):
    *years, mean = paper.table("table1").verdict
    assert (set(years), mean) == ({"not comparable"}, "close")
    coefficients = paper.table("equations").query("quantity == 'coefficient'")
    assert set(coefficients.verdict) == {"close", "differs"}


def test_the_fit_holds_and_the_standstill_does_not(paper):
    verdicts = [claim.verdict for claim in paper.claims]
    assert verdicts == ["holds"] * 3 + ["holds in part", "does not hold"]


def test_the_docs_open_with_this_runs_claims(documented):
    assert documented[0] == documented[1]
