import numpy as np
import pandas as pd
import pytest

from psqrnn.papers.comparison import Table, Tolerance, cells, compare, labelled, tally


@pytest.mark.parametrize(
    ("paper", "ours", "verdict"),
    [
        (0.3, 0.305, "exact"),
        (0.3, 0.306, "close"),
        (-10, -11, "close"),
        (10, 11.01, "differs"),
        (0, 0.02, "close"),
        (0, 0.021, "differs"),
        (1, np.nan, "differs"),
        (np.nan, 1, ""),
    ],
)
def test_verdicts(paper, ours, verdict):
    assert Tolerance(0.005, 0.1, 0.02).verdict(paper, ours) == verdict


def test_values_meet_by_label_and_only_a_gap_has_a_reason():
    paper, ours = labelled("term", {"a": 1, "b": 2, "c": 3}), labelled("term", {"z": 0, "b": 2.5, "a": 1})
    frame = compare(paper, ours, Tolerance(0.01), {"a": "unused", "b": "revised"})
    assert list(frame.term) == ["a", "b", "c"]
    assert list(frame.difference) == pytest.approx([0, 0.5, np.nan], nan_ok=True)
    assert list(frame.reason) == ["", "revised", ""]
    assert frame.tolerance[0] == "exact within 0.01, close within 5%"
    assert tally(Table("t", "T", frame).verdicts()) == "1 exact, 2 differs"


def test_what_our_data_cannot_give_is_not_comparable_whether_near_or_far():
    paper = labelled("term", {"near": 1, "far": 1, "absent": 1, "unprinted": np.nan, "tested": 1})
    ours = labelled("term", {"near": 1, "far": 9, "unprinted": 1, "tested": 9})
    frame = compare(paper, ours, Tolerance(0.01), "unknown", dict.fromkeys(paper.index[:4], "no such year"))
    assert list(frame.verdict) == [*["not comparable"] * 3, "", "differs"]
    assert list(frame.reason) == [*["no such year"] * 3, "", "unknown"]


def test_over_seeds_the_median_is_judged_and_not_the_luckiest():
    seeds = [labelled("term", {"a": value}) for value in (1, 9, 2)]
    row = compare(seeds[0], seeds, Tolerance(0.01)).iloc[0]
    assert (row.ours, row.lowest, row.highest, row.verdict) == (2, 1, 9, "differs")


def test_a_wide_table_is_compared_cell_by_cell():
    wide = pd.DataFrame({"p": [1, 2], "q": [3, 4]}, pd.Index([2000, 2001], name="year"))
    frame = compare(cells(wide, "model"), cells(wide.assign(q=[3, 8]), "model"), Tolerance(0))
    assert frame[frame.verdict == "differs"][["model", "year"]].to_numpy().tolist() == [["q", 2001]]
