import pytest

from psqrnn.papers.claims import Claim, claims_tally


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [
        ([True, True], "holds"),
        ([False, True], "holds in part"),
        ([False], "does not hold"),
        ([0.8, 1.0], "holds"),
        ([0.6], "depends on the seed"),
        ([0.4, 0.0], "does not hold"),
        ([0.2, 0.0], "does not hold"),
        ([0.6, 0.8], "holds in part"),
        ([], "not comparable"),
    ],
)
def test_the_checks_decide_the_verdict(checks, verdict):
    assert Claim("text", checks, "evidence").verdict == verdict


def test_the_tally_leaves_out_what_does_not_occur():
    claims = [Claim("", checks, "") for checks in ([], [True], [True])]
    assert claims_tally(claims) == "2 hold, 1 not comparable"
