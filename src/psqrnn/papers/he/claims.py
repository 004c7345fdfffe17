"""Judge He et al.'s conclusions for each region and seed, using LASSO-QRNN as the paper specifies it.

The scale of the printed penalty is unclear, so each claim is checked with our default and with that penalty.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from psqrnn.forecast.density import Density
from psqrnn.papers.claims import Claim, format_values
from psqrnn.papers.he.fits import PENALISED, VARIANT, Study
from psqrnn.papers.he.printed import ALL, ALONE, BASELINES, LASSO, MRPE

MAX_MAPE = 2  # the paper's claimed bound on the MAPE, in percent
TAIL = 0.05  # the probability in each tail


def judge_claims(study: Study) -> list[Claim]:
    """Judge one region's claims. If our data are shorter than the paper's, give numbers but no verdict."""
    found = [_selection(study), *_accuracy(study), _tails(study)]
    if study.lacking:
        lead = f"We have {study.training_rows} of its {study.region.training_rows} training years. "
        found = [
            replace(claim, checks=[], evidence=claim.evidence if n else lead + claim.evidence)
            for n, claim in enumerate(found)
        ]
    return [replace(claim, text=f"{study.region.name}: {claim.text}") for claim in found]


def _selection(study: Study) -> Claim:
    paper = study.region.inputs
    shared = paper & study.inputs_at(len(paper))
    return Claim(
        f"the LASSO picks the {len(paper)} inputs that the paper lists.",
        [pair in shared for pair in paper],
        f"Stopped at {len(paper)} inputs, our path holds {len(shared)} of them. Our own rule stops at "
        f"{len(study.inputs)}.",
    )


def _accuracy(study: Study) -> list[Claim]:
    """Judge the claims on accuracy, using the point forecast (median or mode) that the paper chose."""
    point, by_seed = study.region.point, pd.concat([seed[MRPE] for seed in study.errors()], axis=1)
    seeds = by_seed[by_seed.index.isin([point, ""], level="point")].droplevel("point")
    median, readings = seeds.median(axis=1), (LASSO, PENALISED[LASSO])

    def wins(model: str, rivals: list[str]) -> list[float]:
        return list((seeds.loc[rivals] > seeds.loc[model]).mean(axis=1))

    def percents(models: list[str]) -> str:
        return " and ".join(map("{:.2f}%".format, median[models]))

    plain, plain_penalised = [ALONE, ALL], [PENALISED[ALONE], PENALISED[ALL]]
    return [
        Claim(
            f"LASSO-QRNN's MAPE is within {MAX_MAPE}%.",
            [(seeds.loc[model] <= MAX_MAPE).mean() for model in readings],
            f"By the density's {point}, {median[LASSO]:.2f}% with our penalty and "
            f"{median[PENALISED[LASSO]]:.2f}% with the printed one.",
            f"Our variant: {median[VARIANT]:.2f}%. The linear model (QR): {median['QR']:.2f}%.",
        ),
        Claim(
            "it beats QRNN without drivers, and with all of them.",
            [*wins(LASSO, plain), *wins(PENALISED[LASSO], plain_penalised)],
            f"Those have {percents(plain)} with our penalty, and {percents(plain_penalised)} with the "
            "printed one.",
        ),
        Claim(
            "it beats RBF, BP, QR and NLQR.",
            [share for model in readings for share in wins(model, list(BASELINES))],
            f"Their MAPE: {format_values(median[list(BASELINES)], '{:.2f}%')}.",
        ),
    ]


def _tails(study: Study) -> Claim:
    def inside(model: str) -> np.ndarray:
        densities = [outcome for outcome in study.outcomes[model] if isinstance(outcome, Density)]
        return np.array([years_outside_tails(density, study.actual) for density in densities])

    years, ours, printed = len(study.actual), inside(LASSO), inside(PENALISED[LASSO])
    return Claim(
        "the outcome seldom falls in a tail of its density.",
        [float(np.mean(counts >= years - 1)) for counts in (ours, printed)],
        f"It lies in the central {1 - 2 * TAIL:.0%} in {np.median(ours):g} of {years} years with our "
        f"penalty, and in {np.median(printed):g} with the printed one; we allow one miss.",
        f"Our variant: {np.median(inside(VARIANT)):g}. The linear model (QR): {np.median(inside('QR')):g}.",
    )


def years_outside_tails(density: Density, actual: pd.Series) -> int:
    """Count the years whose actual value is in neither tail of that year's density, given on an even grid."""
    cumulative = density.values.cumsum(axis=1) / density.values.sum(axis=1, keepdims=True)
    levels = np.array([np.interp(*year) for year in zip(actual, density.grid, cumulative, strict=True)])
    return int(((levels >= TAIL) & (levels <= 1 - TAIL)).sum())
