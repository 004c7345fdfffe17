"""Judge Chen and Chen's conclusions against our fits."""

from collections.abc import Sequence

import pandas as pd

from psqrnn.models.series.growth_mlr import GrowthMLR
from psqrnn.papers.chen_chen import printed
from psqrnn.papers.chen_chen.printed import MAPE, POINTS, R2, TERMS
from psqrnn.papers.claims import Claim

SIGNIFICANCE = 0.05  # the significance level of the paper's tests


def judge_claims(
    models: Sequence[GrowthMLR], error: float, ours: pd.DataFrame, actual: pd.Series
) -> list[Claim]:
    """Judge the claims from the fits up to 2013 and 2015, the first fit's MAPE, and our forecast ranges."""
    kept = [model.tables()["regression"].set_index("term")["estimate"] for model in models]
    checks = models[0].tables()["diagnostics"].iloc[0]
    tests, r2 = checks[list(printed.DIAGNOSTICS)].astype(float), checks["adjusted_r2"]
    misses = [
        abs(ours[end][year] - actual[year]) for year, end in [(2014, "low"), (2014, "high"), (2015, "low")]
    ]
    council = [abs(printed.COUNCIL[year] - actual[year]) for year in (2014, 2014, 2015)]
    outlook = printed.GROWTH.loc[2016:]
    outcome = actual[outlook.index]
    return [
        Claim(
            "Demand grows with GDP (G), with the investment indicator of four years before (I(-4)), and with "
            "the secondary sector's share (D).",
            [list(terms.index) == TERMS and (terms > 0).all() for terms in kept],
            f"Backward elimination keeps {', '.join(kept[0].index)} up to 2013, and "
            f"{', '.join(kept[1].index)} up to 2015; {sum((terms > 0).sum() for terms in kept)} of "
            f"{sum(map(len, kept))} coefficients are positive.",
        ),
        Claim(
            f"The regression fits 2002-13 closely: adjusted R2 {printed.ADJUSTED_R2['(5)']}, MAPE {MAPE}%.",
            [R2.agrees(printed.ADJUSTED_R2["(5)"], r2), POINTS.agrees(MAPE, error)],
            f"{r2:.3f} and {error:.2f}%, in sample.",
        ),
        Claim(
            f"Its residuals pass the tests of equal variance and of normality at {SIGNIFICANCE}.",
            list(tests > SIGNIFICANCE),
            f"Breusch-Pagan p = {tests['breusch_pagan_p']:.2f}, "
            f"Shapiro-Wilk p = {tests['shapiro_wilk_p']:.2f}.",
        ),
        Claim(
            "Both ends of its range for 2014, and the low end for 2015, beat the Electricity "
            "Council's forecast.",
            [mine < theirs for mine, theirs in zip(misses, council, strict=True)],
            f"Ours miss by {misses[0]:.1f}, {misses[1]:.1f} and {misses[2]:.1f} points; the Council by "
            f"{council[0]:.1f} in 2014 and {council[2]:.1f} in 2015.",
        ),
        Claim(
            "Demand will stand nearly still: growth of "
            + ", and ".join(f"{row['low']}% to {row['high']}% in {year}" for year, row in outlook.iterrows())
            + ".",
            list(outcome.between(outlook["low"], outlook["high"])),
            f"It grew by {' and '.join(f'{growth:.1f}%' for growth in outcome)}.",
        ),
    ]
