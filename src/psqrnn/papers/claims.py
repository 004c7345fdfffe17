"""Represent a paper's main claims, and judge each one by checks on our results."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import pandas as pd

HOLDS, IN_PART, FAILS, NOT_COMPARABLE = "holds", "holds in part", "does not hold", "not comparable"


@dataclass(frozen=True)
class Claim:
    """One claim of a paper. `text` restates it, and `evidence` gives the numbers behind the `checks`.

    A claim that our data cannot test has no checks.
    """

    text: str
    checks: Sequence[bool]
    evidence: str

    @property
    def verdict(self) -> str:
        if not self.checks:
            return NOT_COMPARABLE
        return HOLDS if all(self.checks) else IN_PART if any(self.checks) else FAILS


def claims_frame(claims: Iterable[Claim]) -> pd.DataFrame:
    rows = [(claim.text, claim.verdict, claim.evidence) for claim in claims]
    return pd.DataFrame(rows, columns=["the paper claims", "verdict", "we find"])


def claims_tally(claims: Iterable[Claim]) -> str:
    counts = Counter(claim.verdict for claim in claims)
    plurals = {HOLDS: "hold", IN_PART: "hold in part", FAILS: "do not hold", NOT_COMPARABLE: NOT_COMPARABLE}
    return ", ".join(
        f"{counts[verdict]} {verdict if counts[verdict] == 1 else plural}"
        for verdict, plural in plurals.items()
        if counts[verdict]
    )


def format_values(values: pd.Series, form: str) -> str:
    """List each label with its formatted value, as in `bp 0.19, svr 0.28`."""
    return ", ".join(f"{label} {form.format(value)}" for label, value in values.items())
