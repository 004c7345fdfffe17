"""Confidence intervals for the drivers' elasticities, by a moving-block jackknife over years."""

import numpy as np
from scipy.special import stdtrit

from psqrnn.data.panel import Array, Integers

CONFIDENCE = 0.9  # the coverage of the intervals
MIN_YEARS = 5  # the fewest target years that give an interval


def interval_offsets(z: Array, residuals: Array, weights: Array, years: Integers, horizon: int) -> Array:
    """The distances from each fitted slope to the ends of its interval, (2, terms); NaN with too few years.

    `z` is (units, windows, terms), `residuals` and `weights` are (units, windows), and `years` gives each
    window's target year. The fitted slopes are shrunk, so the interval is that of least squares, stretched to
    contain them. The jackknife leaves out `horizon` consecutive years of all units at a time.
    """
    used = np.unique(years[weights.any(axis=0)])
    if len(used) < MIN_YEARS:
        return np.full((2, z.shape[-1]), np.nan)
    columns = np.dstack([np.ones_like(residuals), z, residuals]).transpose(1, 0, 2)
    products = (columns * weights.T[..., None]).transpose(0, 2, 1) @ columns
    length = min(horizon, len(used) // 2)
    # The blocks run over both ends, so that every year is left out equally often.
    place = np.searchsorted(used, years) - np.arange(1 - length, len(used))[:, None]
    kept = np.vstack([np.ones(len(years)), (place < 0) | (place >= length)])
    sums = np.tensordot(kept, products, 1)
    slopes = (np.linalg.pinv(sums[:, :-1, :-1], hermitian=True) @ sums[:, :-1, -1:])[:, 1:, 0]
    variance = ((slopes[1:] - slopes[0]) ** 2).sum(axis=0) / length
    margin = stdtrit(len(used) / length - 1, (1 + CONFIDENCE) / 2) * np.sqrt(variance)
    return np.array([np.minimum(slopes[0] - margin, 0), np.maximum(slopes[0] + margin, 0)])
