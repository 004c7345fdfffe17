import pytest

from psqrnn.cli.reproduce import experiment
from psqrnn.papers.zhou_peng import reproduction


@pytest.fixture(scope="module")
def paper():
    quick = ["trainer.restarts=1", "trainer.epsilons=[0.1]", "model.origins=1"]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reproduction, "SEEDS", (0,))
        return reproduction.reproduce(lambda name: experiment(name, *quick))


@pytest.mark.parametrize(
    ("name", "count"), [("table2", 8), ("table4", 16), ("table5", 16), ("table6", 8), ("table6_errors", 8)]
)
def test_every_printed_cell_is_exact(paper, name, count):
    assert list(paper.table(name).verdict) == ["exact"] * count


def test_the_weights_and_the_combination(paper):
    assert list(paper.table("table5").ours[[0, 1, 7]]) == pytest.approx([0.0067, 0.1179, 0.9958], abs=5e-5)
    assert list(paper.table("table6").ours[[0, 7]]) == pytest.approx([212369.7529, 347623.158], abs=5e-5)


def test_the_misprinted_test_differs(paper):
    assert paper.table("posterior_test").verdict[0] == "differs"


def test_hindsight_flatters_and_four_drivers_beat_the_papers_winner(paper):
    table = paper.table("hindsight")
    same_year, year_before, early, in_time, _, _ = table["2005-2011"]
    assert year_before > 3 * same_year
    assert in_time > 2 * early
    assert list(table["2004-2011"][[0, 5]]) == pytest.approx([0.33, 0.28], abs=0.005)


def test_the_honest_table_has_the_plain_baselines(paper):
    scores = paper.table("honest").set_index(["drivers", "model"]).ours
    y = paper.table("table1").energy_10k_tce
    assert scores["unknown", "naive"] == pytest.approx(100 * (y.diff() / y)[4:].mean())
    assert scores["known", "linear"] != scores["unknown", "linear"]


def test_the_bound_holds_only_with_hindsight(paper):
    assert [claim.verdict for claim in paper.claims[:4]] == ["holds"] * 3 + ["does not hold"]
    assert "0.53%" in paper.claims[2].evidence  # the largest of its Table 6


def test_the_docs_open_with_the_same_claims(documented):
    """Their figures are those of the full fits, which this run cuts short."""
    docs, run = ([row[0] for row in rows] for rows in documented)
    assert docs == run
