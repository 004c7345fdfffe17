"""Quantiles of sums of units, from joint draws. Quantiles themselves do not add."""

import numpy as np
from scipy.special import ndtri

from psqrnn.data.panel import Array, Integers
from psqrnn.forecast.quantiles import Levels, at_scores

DRAWS = 4_000
BLOCK = 128  # units drawn at once
MOST_DEVIATIONS = 3.0  # to which a surprise is clipped, so that one wild year does not set the correlations
CAUTION, FEW_CASES = 0.3, 80  # by which a sum's variance is raised; it fades with a record longer than that
EVEN_SHARE = 0.3  # by which the correlations are shrunk toward their mean


def loadings(surprises: Array) -> Array:
    """L, (units, factors), such that L L' is the units' correlation off its diagonal.

    `surprises` is (units, cases), centred on zero, NaN where unknown. A unit without any takes the mean
    correlation. Nothing of size units by units is built.
    """
    rows = np.nan_to_num(unit_length(surprises))
    bound = MOST_DEVIATIONS / np.sqrt(np.maximum((~np.isnan(surprises)).sum(axis=1, keepdims=True), 1))
    rows = unit_length(rows.clip(-bound, bound))
    known = rows.any(axis=1)
    count = max(known.sum(), 2)
    mean = (np.square(rows.sum(axis=0)).sum() - known.sum()) / (count * (count - 1))
    # The mean correlation that makes the variance of a sum of all units `caution` times the measured one.
    caution = 1 + CAUTION * min(1, FEW_CASES / max(surprises.shape[1], 1))
    wanted = np.clip((caution * (1 + (count - 1) * max(mean, 0)) - 1) / (count - 1), 0, 1)
    kept = min(1 - EVEN_SHARE, (1 - wanted) / max(1 - mean, 1e-12))
    common = np.sqrt(np.where(known, max(wanted - kept * mean, 0), wanted))
    return np.column_stack([np.sqrt(kept) * rows, common])


def summed_quantiles(quantiles: Array, taus: Levels, surprises: Array, group: Integers) -> Array:
    """(units, horizon, taus) -> (groups, horizon, taus), where `group` numbers each unit's group from 0.

    Units keep their own distributions, joined by a Gaussian copula. The draws are the same on every call.
    """
    random, factors = np.random.default_rng(0), loadings(surprises)
    shared = _mirrored(random, factors.shape[1])
    own = np.sqrt((1 - np.square(factors).sum(axis=1, keepdims=True)).clip(min=0))
    result = []
    for members in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
        if len(members) == 1:
            result.append(quantiles[members[0]])
            continue
        sums = np.zeros((quantiles.shape[1], DRAWS))
        for block in np.array_split(members, -(-len(members) // BLOCK)):
            scores = factors[block] @ shared + own[block] * _mirrored(random, len(block))
            sums += [at_scores(year, taus, scores).sum(axis=0) for year in quantiles[block].swapaxes(0, 1)]
        result.append(np.quantile(sums, taus, axis=1).T)
    return np.stack(result)


def _mirrored(random: np.random.Generator, count: int) -> Array:
    """Evenly spread normal scores in random order, each with its opposite, (count, DRAWS)."""
    scores = ndtri((np.arange(DRAWS // 2) + 0.5) / (DRAWS // 2))
    half = random.permuted(np.tile(scores, (count, 1)), axis=1)
    return np.concatenate([half, -half], axis=1)


def unit_length(rows: Array) -> Array:
    """Each row over its norm, passing over NaN."""
    length = np.linalg.norm(np.nan_to_num(rows), axis=1, keepdims=True)
    return rows / np.where(length > 0, length, 1)
