"""Represent a paper's main claims, and judge them all by one rule."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

HOLDS, IN_PART, FAILS, NOT_COMPARABLE = "holds", "holds in part", "does not hold", "not comparable"
SEED_DECIDES = "depends on the seed"
MIN_SEED_SHARE = 0.8  # the fraction of seeds that must agree for a comparison to pass, or to fail
RULE = (
    "Each claim is judged on the paper's own form of its model: the settings that it states, and each "
    f"reading of an ambiguous one. A comparison passes if it is true for at least {MIN_SEED_SHARE:.0%} of "
    f"the seeds, and fails if it is false for as many. A claim {HOLDS} if all its comparisons pass, and "
    f"{IN_PART} if some do. If none passes, it {FAILS} if one fails, and otherwise it {SEED_DECIDES}. It is "
    f"{NOT_COMPARABLE} if our data cannot test it. Our variant of the model, and the linear model, are shown "
    "but never judged."
)


@dataclass(frozen=True)
class Claim:
    """One claim of a paper. `text` restates it, and `evidence` gives the numbers behind the `checks`.

    Each check is the share of the seeds for which one comparison is true; True or False if no seed is
    involved. A claim that our data cannot test has no checks. `others` gives the same numbers for models
    that are not judged: our variant and the linear model.
    """

    text: str
    checks: Sequence[float]
    evidence: str
    others: str = ""

    @property
    def verdict(self) -> str:
        if not self.checks:
            return NOT_COMPARABLE
        passed = [share >= MIN_SEED_SHARE for share in self.checks]
        if any(passed):
            return HOLDS if all(passed) else IN_PART
        return FAILS if any(1 - share >= MIN_SEED_SHARE for share in self.checks) else SEED_DECIDES


def claims_frame(claims: Iterable[Claim]) -> pd.DataFrame:
    rows = [(claim.text, claim.verdict, claim.evidence, claim.others) for claim in claims]
    frame = pd.DataFrame(rows, columns=["the paper claims", "verdict", "we find", "other models"])
    return frame if frame["other models"].any() else frame.drop(columns="other models")


def claims_tally(claims: Iterable[Claim]) -> str:
    counts = Counter(claim.verdict for claim in claims)
    plurals = {HOLDS: "hold", IN_PART: "hold in part", FAILS: "do not hold"}
    plurals |= {SEED_DECIDES: "depend on the seed", NOT_COMPARABLE: NOT_COMPARABLE}
    return ", ".join(
        f"{counts[verdict]} {verdict if counts[verdict] == 1 else plural}"
        for verdict, plural in plurals.items()
        if counts[verdict]
    )


def format_values(values: pd.Series, form: str) -> str:
    """List each label with its formatted value, as in `bp 0.19, svr 0.28`."""
    return ", ".join(f"{label} {form.format(value)}" for label, value in values.items())
