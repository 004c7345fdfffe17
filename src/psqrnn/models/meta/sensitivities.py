"""Estimate each unit's weather sensitivities by a random-coefficient regression, pooled within a class."""

import numpy as np

from psqrnn.data.changes import mean_across_units, row_median
from psqrnn.data.panel import Array, Mask

SPARE_CHANGES = 4  # the yearly changes that the regression needs beyond its number of coefficients
PRIOR_CHANGES = 4  # the weight of the panel's residual variance in a unit's, as a number of yearly changes
HUBER = 2.0  # the residual, in standard deviations, beyond which a year is downweighted
ROUNDS = 30  # iterations of the EM algorithm, and of coordinate descent within bounds


def pooled_sensitivities(growth: Array, changes: Array, pools: list[Mask], low: Array, high: Array) -> Array:
    """Estimate the sensitivities of each pool of units apart, within the bounds `low` and `high`.

    `growth` is (units, years), `changes` is (units, years, weather), and the bounds are (units, weather).
    The result has one more row, the mean, which serves a unit that is new to the model.
    """
    beta = np.zeros(low.shape)
    for rows in pools:
        beta[rows] = _random_coefficients(growth[rows], changes[rows], low[rows], high[rows])
    return np.vstack([beta, beta.mean(axis=0)])


def _random_coefficients(growth: Array, changes: Array, low: Array, high: Array) -> Array:
    """Regress log growth on the weather's yearly changes.

    Each unit has an intercept and a residual variance of its own. Its coefficients are drawn from a normal
    distribution, which EM estimates. Their most probable values within the bounds are returned.
    """
    known = ~np.isnan(growth + changes.sum(axis=-1))
    units, size = len(growth), changes.shape[-1]
    y, x = np.where(known, growth, 0), np.where(known[..., None], changes, 0)
    counts = known.sum(axis=1)
    if (counts - 1).clip(min=0).sum() < size + SPARE_CHANGES:
        return np.zeros((units, size)).clip(low, high)
    scale = np.sqrt(np.square(x[known]).mean(axis=0))
    x = x / np.where(scale > 0, scale, 1)
    typical = max(float(np.nanmedian(_deviation(np.where(known, y, np.nan)))), 1e-9)
    weights, spread = known / typical**2, np.full(size, typical**2)
    for _ in range(ROUNDS):
        totals = weights.sum(axis=1, keepdims=True).clip(min=1e-300)
        dx = x - (weights[..., None] * x).sum(axis=1, keepdims=True) / totals[..., None]
        dy = y - (weights * y).sum(axis=1, keepdims=True) / totals
        gram, moment = (
            np.einsum("ut,uti,utj->uij", weights, dx, dx),
            np.einsum("ut,uti,ut->ui", weights, dx, dy),
        )
        prior = np.diag(1 / spread)
        covariance = np.linalg.inv(gram + prior)
        # The mean has a prior as wide as a year's growth, which holds a short single series back.
        precision = (prior @ covariance @ gram).sum(axis=0) + np.eye(size) / typical**2
        mean = np.linalg.solve(precision, (prior @ covariance @ moment[..., None]).sum(axis=0)[:, 0])
        beta = (covariance @ (moment + mean / spread)[..., None])[..., 0]
        spread = (np.square(beta - mean) + np.diagonal(covariance, axis1=1, axis2=2)).mean(axis=0)
        spread = spread.clip((typical / 1e3) ** 2, typical**2)
        residuals = np.where(known, dy - (dx @ beta[..., None])[..., 0], np.nan)
        # A short record can be fitted exactly, so its residuals count only by their degrees of freedom.
        freedom = (counts - 1 - np.trace(covariance @ gram, axis1=1, axis2=2)).clip(min=0)
        own = _deviation(residuals) * np.sqrt(counts / freedom.clip(min=1))
        panel = (freedom.sum() * np.nanmedian(own) + PRIOR_CHANGES * typical) / (
            freedom.sum() + PRIOR_CHANGES
        )
        own = (freedom * np.nan_to_num(own) + PRIOR_CHANGES * panel) / (freedom + PRIOR_CHANGES)
        own = own.clip(min=typical / 100)[:, None]
        weights = np.nan_to_num(1 / own**2 / np.maximum(np.abs(residuals) / (HUBER * own), 1))
    beta, curvature = beta / np.where(scale > 0, scale, np.inf), (gram + prior) * np.outer(scale, scale)
    return _nearest_within(beta, curvature, low, high)


def _nearest_within(beta: Array, curvature: Array, low: Array, high: Array) -> Array:
    """Minimise each unit's quadratic about `beta` within bounds, so that the free coefficients adjust."""
    bounded = beta.clip(low, high)
    for column in list(range(beta.shape[1])) * ROUNDS:
        gradient = (curvature[:, column] * (bounded - beta)).sum(axis=1)
        bounded[:, column] -= gradient / curvature[:, column, column].clip(min=1e-300)
        bounded = bounded.clip(low, high)
    return bounded


def _deviation(values: Array) -> Array:
    """Estimate each row's standard deviation from its mean absolute deviation; NaN under two values."""
    deviation = np.sqrt(np.pi / 2) * mean_across_units(np.abs(values - row_median(values)).T)[0]
    return np.where((~np.isnan(values)).sum(axis=1) > 1, deviation, np.nan)
