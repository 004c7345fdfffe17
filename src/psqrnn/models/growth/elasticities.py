"""Intervals for the drivers' elasticities, which allow for the years that units and forecasts share."""

import numpy as np
from scipy.special import stdtrit

from psqrnn.data.panel import Array, Integers

CONFIDENCE = 0.9
MIN_YEARS = 5


def interval_offsets(z: Array, residuals: Array, weights: Array, years: Integers, horizon: int) -> Array:
    """From each fitted slope to the two ends of its interval, (2, terms); NaN with too few years.

    `z` is (units, slots, terms), `residuals` and `weights` are (units, slots), and `years` gives each slot's
    target year. The fitted slopes are shrunk, so the interval is that of least squares, stretched to hold
    them. Its variance is that of a moving-block jackknife, which leaves out `horizon` consecutive years
    of all units at a time.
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
