"""Judge He et al.'s conclusions for each region against the median of our runs over the seeds.

A claim on the networks is checked twice: at the paper's length of training, and at convergence.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from psqrnn.forecast.density import Density
from psqrnn.papers.claims import Claim, format_values
from psqrnn.papers.he.fits import PENALISED, SHORT, Study
from psqrnn.papers.he.printed import ALL, ALONE, BASELINES, LASSO

MAX_MAPE = 2  # that the paper claims, in percent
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
    point, errors = study.region.point, study.median_errors()
    ours = errors[errors.index.isin([point, ""], level="point")].droplevel("point")

    short, converged = ours[SHORT[LASSO]], ours[LASSO]
    plain, plain_short, rivals = ours[[ALONE, ALL]], ours[[SHORT[ALONE], SHORT[ALL]]], ours[list(BASELINES)]
    steps = study.region.steps
    return [
        Claim(
            f"LASSO-QRNN's MAPE is within {MAX_MAPE}%.",
            [short <= MAX_MAPE, converged <= MAX_MAPE],
            f"By the density's {point}, {short:.2f}% after the printed {steps} steps "
            f"({ours[PENALISED]:.2f}% with the printed penalty too), and {converged:.2f}% at convergence.",
        ),
        Claim(
            "it beats QRNN without drivers, and with all of them.",
            [*(short < plain_short), *(converged < plain)],
            f"Those have {' and '.join(map('{:.2f}%'.format, plain_short))} after {steps} steps, and "
            f"{' and '.join(map('{:.2f}%'.format, plain))} at convergence.",
        ),
        Claim(
            "it beats RBF, BP, QR and NLQR.",
            [*(short < rivals), *(converged < rivals)],
            f"It beats {(short < rivals).sum()} of them after {steps} steps, and "
            f"{(converged < rivals).sum()} at convergence: {format_values(rivals, '{:.2f}%')}.",
        ),
    ]


def _tails(study: Study) -> Claim:
    def inside(model: str) -> float:
        densities = [outcome for outcome in study.outcomes[model] if isinstance(outcome, Density)]
        return float(np.median([years_outside_tails(density, study.actual) for density in densities]))

    years, short, converged = len(study.actual), inside(SHORT[LASSO]), inside(LASSO)
    return Claim(
        "the outcome seldom falls in a tail of its density.",
        [short >= years - 1, converged >= years - 1],
        f"It lies in the central {1 - 2 * TAIL:.0%} in {short:g} of {years} years after "
        f"{study.region.steps} steps, and in {converged:g} at convergence; we allow one miss.",
    )


def years_outside_tails(density: Density, actual: pd.Series) -> int:
    """Count the years whose actual value is in neither tail of that year's density, given on an even grid."""
    cumulative = density.values.cumsum(axis=1) / density.values.sum(axis=1, keepdims=True)
    levels = np.array([np.interp(*year) for year in zip(actual, density.grid, cumulative, strict=True)])
    return int(((levels >= TAIL) & (levels <= 1 - TAIL)).sum())
