"""Judge Zhou and Wang's conclusions against our runs. A network's result is its median over the seeds."""

import numpy as np
import pandas as pd

from psqrnn.papers.claims import Claim, format_values
from psqrnn.papers.zhou_wang import data
from psqrnn.papers.zhou_wang.fits import (
    ERRORS,
    PRINTED_BETA,
    PRINTED_TOTAL,
    SMALL,
    TOTAL,
    Runs,
    betas,
    errors,
    mean_mape,
    median_mape,
)

BASELINES = ("bp", "svr", "qrnn")
GOOD = 0.2  # the highest MAPE that the paper calls good


def judge_claims(runs: Runs) -> list[Claim]:
    return [*_rankings(runs), *_accuracy(runs), _beta(runs), *_total(runs), _non_normality(runs)]


def _rankings(runs: Runs) -> list[Claim]:
    def beats(text: str, rivals: tuple[str, ...], label: str, measure: str) -> Claim:
        cases = ("psqrnn", *rivals)
        seeds = pd.DataFrame(
            {case: pd.Series(errors(run)["mape", label] for run in runs[1, case]) for case in cases}
        )
        found = seeds.median()
        wins = seeds.ffill().idxmin(axis=1) == "psqrnn"  # a deterministic model has one run
        evidence = f"{measure}: {format_values(found, '{:.3f}')}."
        evidence += f" The first is lowest in {wins.sum()} of {len(wins)} seeds."
        return Claim(text, [found["psqrnn"] < found[rival] for rival in rivals], evidence)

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
    ours = pd.Series({n: median_mape(runs[n, "psqrnn"]) for n in (1, 2)})
    return [
        Claim(
            f"Its MAPE over 2014-18 is under {GOOD}, which counts as good.",
            list(ours < GOOD),
            f"{ours[1]:.3f} in scenario 1, and {ours[2]:.3f} in scenario 2.",
        ),
        Claim(
            f"Its yearly MAPEs average {paper[1]:.3f} in scenario 1 and {paper[2]:.3f} in scenario 2.",
            [ERRORS.agrees(paper[n], ours[n]) for n in paper.index],
            f"Ours differ by {' and '.join(f'{gap:+.0%}' for gap in ours / paper - 1)}; we allow "
            f"{ERRORS.close:.0%}.",
        ),
    ]


def _beta(runs: Runs) -> Claim:
    found = pd.concat(betas(runs[3, "psqrnn"]), axis=1).loc[list(PRINTED_BETA)]
    median, changing = found.median(axis=1), (found > 0).nunique(axis=1) > 1
    return Claim(
        "Each of the four economic drivers has a positive linear effect.",
        list(median > 0),
        f"Standardised beta: {format_values(median, '{:.2f}')}. "
        f"{(~changing).sum()} of {len(found)} keep their sign in every seed.",
    )


def _total(runs: Runs) -> list[Claim]:
    final = runs[3, "psqrnn"]
    year, actual = final[0].forecast.times[-1], final[0].actual[:, -1].sum()
    ours = float(np.median([run.forecast.point[:, -1].sum() for run in final]))

    def near(text: str, lead: str, value: float) -> Claim:
        evidence = f"{lead} {value:,.0f}, {value / PRINTED_TOTAL - 1:+.1%}; we allow {TOTAL.close:.0%}."
        return Claim(text, [TOTAL.agrees(PRINTED_TOTAL, value)], evidence)

    return [
        near(f"The provinces will use {PRINTED_TOTAL:,} x 10^8 kWh in {year}.", "They used", actual),
        near("PSQRNN gives that forecast.", "Ours gives", ours),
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
