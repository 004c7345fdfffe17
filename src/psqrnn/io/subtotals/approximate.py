"""Find aggregates that the search for exact sums misses: whole layers of subtotals, and inexact sums.

A layer is a set of subtotals that together cover every series once, as regions cover their states. A pool is
the row numbers of the series to search. `SumFinder` holds the values and runs the subset-sum search.
"""

import math

import numpy as np

from psqrnn.io.subtotals.sums import PROVEN, Sum, SumFinder

_MAX_LAYERS = 4  # the most layers in a table, counting the individual series as one
_SPARE_CANDIDATES = 15  # series searched beyond twice a layer's expected number
_LIKELY = 0.8  # the prior probability that one of the largest series is in the layer
_INEXACT = 0.004  # the typical relative error of a sum that misses by more than rounding
_SIZE_RATIO, _SIZE_CLASSES = 5, 3  # one search serves totals within this ratio; the number of searches
_EFFORT = 0.1  # the beam width of each of those searches, relative to that for exact sums


def find_layers(finder: SumFinder, pool: list[int]) -> set[int]:
    """Find the few series that together equal the others of `pool`, once or several times over.

    Subtotals that cover all the series form such a layer, and are found without knowing their parts.
    """
    found: set[int] = set()
    for copies in range(_MAX_LAYERS, 1, -1):
        rest = [at for at in pool if at not in found]
        total = np.where(finder.known[rest].any(axis=0), finder.filled[rest].sum(axis=0) / copies, np.nan)
        # A layer is mostly the largest series, about as many as make up its size.
        sizes = np.sort(finder.size[rest])[::-1]
        count = 1 + int((sizes.cumsum() < sizes.sum() / copies).sum())
        candidates = finder.largest(finder.largest(rest), 2 * count + _SPARE_CANDIDATES)
        if 4 * count > len(rest) or 2 * count > len(candidates):
            continue
        prior = np.where(np.arange(len(candidates))[::-1] < count, _LIKELY, 1 - _LIKELY)
        rounding = finder.period_step.max() * math.sqrt(len(rest)) / 3
        layer = finder.subset_for(total, candidates, rounding, prior)
        if layer and layer.evidence > 2 * PROVEN and 3 * len(layer.parts) <= len(rest):
            found |= set(layer.parts)
            if copies == 2:
                return found
    return set()


def find_inexact_sums(finder: SumFinder, pool: list[int]) -> dict[int, Sum]:
    """Find the series of `pool` that are within about 1% of a sum of others."""
    level = finder.size[pool] / finder.known[pool].sum(axis=1)
    size_class = np.log(level.max() / level) // math.log(_SIZE_RATIO)
    found: dict[int, Sum] = {}
    for members in (size_class == own for own in np.unique(size_class)[:_SIZE_CLASSES]):
        totals = np.array(pool)[members].tolist()
        found |= finder.sums_among(pool, totals, _EFFORT, _INEXACT * level[members].max())
    return {at: match for at, match in found.items() if len(match.parts) > 1}
