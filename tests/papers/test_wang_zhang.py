import pytest

from psqrnn.cli.reproduce import experiment
from psqrnn.papers.wang_zhang import reproduction


@pytest.fixture(scope="module")
def paper():
    return reproduction.reproduce(experiment)


@pytest.mark.parametrize(("name", "count"), [("table1", 115), ("table2", 38)])
def test_every_printed_cell_is_exact(paper, name, count):
    assert list(paper.table(name).verdict) == ["exact"] * count


def test_the_printed_rmse_is_not_that_of_its_formula(paper):
    table = paper.table("table3")
    assert list(table.ours) == pytest.approx([0.0583, 0.0247, 0.0157, 0.0073, 0.0684, 0.0318], abs=5e-5)
    assert list(table.verdict[-2:]) == ["differs", "differs"]


def test_the_honest_scores_are_a_year_ahead(paper):
    table = paper.table("table2").set_index(["model", "year"]).paper
    scores = paper.table("honest").set_index("model")["year ahead"]
    assert scores["adaptive_trend"] == pytest.approx(
        table["adaptive_trend"].loc[2002:].abs().mean(), abs=5e-5
    )
    assert scores.notna().all()


def test_the_docs_open_with_this_runs_claims(documented):
    assert documented[0] == documented[1]
