"""Interpolate and extrapolate quantile functions, linearly in the normal score of the level, Phi^-1(tau)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, ndtri

from psqrnn.data.panel import Array

Levels = Sequence[float] | Array


def interpolate(quantiles: Array, taus: Levels, levels: Levels) -> Array:
    """Interpolate `quantiles`, given at the levels `taus` on the last axis, to the quantile `levels`."""
    known, scores = ndtri(np.asarray(taus)), ndtri(np.asarray(levels))
    below = np.clip(np.searchsorted(known, scores, side="right") - 1, 0, len(known) - 2)
    share = (scores - known[below]) / np.diff(known)[below]
    return quantiles[..., below] + share * (quantiles[..., below + 1] - quantiles[..., below])


def weighted_quantiles(values: Array, weights: Array, levels: Levels) -> Array:
    """The smallest values whose cumulative weight reaches each level, to a tolerance of 1e-4."""
    values, weights = values[weights > 0], weights[weights > 0]
    order = np.argsort(values)
    reached = np.cumsum(weights[order]) / weights.sum()
    return values[order][np.searchsorted(reached, np.asarray(levels) - 1e-4).clip(max=len(values) - 1)]


def probability_above(quantiles: Array, taus: Levels, value: Array) -> Array:
    """The probability that each forecast's outcome exceeds its `value`; NaN where `value` is NaN."""
    known = ndtri(np.asarray(taus))
    below = ((quantiles <= value[..., None]).sum(axis=-1) - 1).clip(0, len(known) - 2)
    low, high = (np.take_along_axis(quantiles, (below + i)[..., None], axis=-1)[..., 0] for i in (0, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        share = np.where(high > low, (value - low) / (high - low), np.where(value < low, -np.inf, np.inf))
    return np.where(np.isnan(value), np.nan, ndtr(-known[below] - share * np.diff(known)[below]))


def check_loss(u: Array, taus: Array) -> Array:
    """The check (pinball) loss of the residuals `u` at the quantile levels `taus`."""
    return np.maximum(taus * u, (taus - 1) * u)


def mean_ignoring_nan(values: Array) -> float:
    """The mean of the values that are not NaN; NaN if there are none."""
    known = values[~np.isnan(values)]
    return float(known.mean()) if known.size else np.nan
