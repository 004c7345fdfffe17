"""Judge Zhou and Wang's conclusions for each seed, using PSQRNN as the paper specifies it.

`runs` is keyed by the paper's scenario (1, 2 or 3) and the model's label; `fits.py` describes both.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from psqrnn.api import Run
from psqrnn.papers.claims import Claim, format_values
from psqrnn.papers.zhou_wang import data
from psqrnn.papers.zhou_wang.fits import (
    ERRORS,
    LINEAR,
    PRINTED_BETA,
    PRINTED_TOTAL,
    SMALL,
    TOTAL,
    VARIANT,
    Runs,
    betas,
    betas_by_level,
    errors,
    mean_mape,
    median_mape,
)

BASELINES = ("bp", "svr", "qrnn")
GOOD = 0.2  # the highest MAPE that the paper calls good


def judge_claims(runs: Runs) -> list[Claim]:
    return [*_rankings(runs), *_accuracy(runs), _beta(runs), *_total(runs), _non_normality(runs)]


def _other_models(describe: Callable[[str], str]) -> str:
    return f"Our variant: {describe(VARIANT)}. The linear model: {describe(LINEAR)}."


def _rankings(runs: Runs) -> list[Claim]:
    def beats(text: str, rivals: tuple[str, ...], label: str, measure: str) -> Claim:
        cases = ("psqrnn", *rivals)
        seeds = pd.DataFrame(
            {case: pd.Series(errors(run)["mape", label] for run in runs[1, case]) for case in cases}
        ).ffill()  # a model that ignores the seed has one run
        wins = seeds[list(rivals)].gt(seeds["psqrnn"], axis=0)
        evidence = f"{measure}: {format_values(seeds.median(), '{:.3f}')}."
        evidence += f" Seeds out of {len(wins)} in which it is lower than: {format_values(wins.sum(), '{}')}."
        others = _other_models(lambda case: f"{median_mape(runs[1, case], label):.3f}")
        return Claim(text, list(wins.mean()), evidence, others)

    return [
        beats("PSQRNN is more accurate than BP, SVM and QRNN.", BASELINES, "total", "MAPE in scenario 1"),
        beats(
            "Its errors vary less between provinces than theirs.",
            BASELINES,
            "standard deviation",
            "Standard deviation of the provinces' MAPE",
        ),
        beats(
            "Layers of 10 and 5 nodes forecast better than 5 and 5.", (SMALL,), "total", "MAPE in scenario 1"
        ),
    ]


def _accuracy(runs: Runs) -> list[Claim]:
    paper = pd.Series({n: mean_mape(runs, n)[0]["out of sample"] for n in (1, 2)})
    seeds = pd.DataFrame({n: [errors(run)["mape", "total"] for run in runs[n, "psqrnn"]] for n in (1, 2)})
    ours = seeds.median()
    return [
        Claim(
            f"Its MAPE over 2014-18 is under {GOOD}, which counts as good.",
            list((seeds < GOOD).mean()),
            f"{ours[1]:.3f} in scenario 1, and {ours[2]:.3f} in scenario 2; under {GOOD} in "
            f"{' and '.join(map(str, (seeds < GOOD).sum()))} of {len(seeds)} seeds.",
            _other_models(lambda case: " and ".join(f"{median_mape(runs[n, case]):.3f}" for n in (1, 2))),
        ),
        Claim(
            f"Its yearly MAPEs average {paper[1]:.3f} in scenario 1 and {paper[2]:.3f} in scenario 2.",
            [float(np.mean([ERRORS.agrees(paper[n], found) for found in seeds[n]])) for n in (1, 2)],
            f"Ours differ by {' and '.join(f'{gap:+.0%}' for gap in ours / paper - 1)}; we allow "
            f"{ERRORS.close:.0%}.",
        ),
    ]


def _beta(runs: Runs) -> Claim:
    def ranges(case: str) -> str:
        by_level = betas_by_level(runs[3, case])
        spans = (f"{term} {row.min():.2f} to {row.max():.2f}" for term, row in by_level.iterrows())
        return f"over the quantile levels, {', '.join(spans)}"

    found = pd.concat(betas(runs[3, "psqrnn"]), axis=1).loc[list(PRINTED_BETA)]
    return Claim(
        "Each of the four economic drivers has a positive linear effect.",
        list((found > 0).mean(axis=1)),
        f"Standardised beta: {format_values(found.median(axis=1), '{:.2f}')}. Seeds out of "
        f"{found.shape[1]} in which it is positive: {format_values((found > 0).sum(axis=1), '{}')}.",
        _other_models(ranges),
    )


def _total(runs: Runs) -> list[Claim]:
    def totals(seeds: list[Run]) -> list[float]:
        return [float(run.forecast.point[:, -1].sum()) for run in seeds]

    def near(text: str, lead: str, values: list[float], others: str = "") -> Claim:
        value = float(np.median(values))
        evidence = f"{lead} {value:,.0f}, {value / PRINTED_TOTAL - 1:+.1%}; we allow {TOTAL.close:.0%}."
        return Claim(
            text, [float(np.mean([TOTAL.agrees(PRINTED_TOTAL, v) for v in values]))], evidence, others
        )

    final = runs[3, "psqrnn"]
    year, actual = final[0].forecast.times[-1], final[0].actual[:, -1].sum()
    others = _other_models(lambda case: f"{np.median(totals(runs[3, case])):,.0f}")
    return [
        near(f"The provinces will use {PRINTED_TOTAL:,} x 10^8 kWh in {year}.", "They used", [actual]),
        near("PSQRNN gives that forecast.", "It gives", totals(final), others),
    ]


def _non_normality(runs: Runs) -> Claim:
    shape = data.describe(runs[3, "psqrnn"][0].split.history).dropna()
    economic = shape[shape["variable"].isin(data.ECONOMIC)]
    skewed = data.signs(economic).all(axis=1)
    normal = shape.loc[shape["variable"] == "AAT", "p_value"] >= 0.05
    return Claim(
        "Across provinces, consumption and the economic drivers are far from normal, and the weather is not.",
        [skewed.all(), normal.all()],
        f"{skewed.sum()} of {len(skewed)} yearly cross-sections are skewed, heavy-tailed and fail the "
        f"Jarque-Bera test. Of its weather we have temperature, which passes in {normal.sum()} of "
        f"{len(normal)} years.",
    )
