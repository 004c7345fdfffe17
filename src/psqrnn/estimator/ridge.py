"""Initialise each network from a ridge regression with random unit effects, which also sets the error scale.

A unit is a group of rows, such as one region of a panel.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from psqrnn.estimator.outliers import gross_outliers

RIDGES = np.logspace(-2, 3, 16)  # candidate penalties on the squared standardised coefficients
EFFECT_RIDGES = (0.001, 0.1, 1.0, 10.0)  # candidate penalties on the squared unit effects
MAX_SLOPE_RIDGE = 3000  # the penalty on the units' slopes where they do not differ
MIN_SCALE = 1e-4  # of the errors, as a fraction of the response's spread, so that float32 can resolve them


class Start(NamedTuple):
    """A ridge regression for each network. Its coefficients are those of (y - centre) / scale."""

    beta: np.ndarray  # (networks, 1 + terms), the intercept first
    effects: np.ndarray  # (networks, units)
    ridge: float
    effect_ridge: float
    slope_ridges: np.ndarray  # (terms,): the penalties that would suit a slope for each unit
    centre: float
    scale: float
    outliers: np.ndarray  # (rows,): a mask of the responses that the regression ignored


def ridge_start(z: np.ndarray, unit: np.ndarray, y: np.ndarray, fold_weights: np.ndarray) -> Start:
    """Fit each row of `fold_weights`, and ignore gross outliers unless the inputs explain them.

    A quantile regression is robust to an outlying response, but least squares is not. One such value would
    leave the start, and the scale of Adam's steps, too far off for training to recover.
    """
    start, fitted = _ridge(z, unit, y, fold_weights)
    medians = pd.Series(y).groupby(unit).transform("median").to_numpy()
    if not (outliers := gross_outliers(y - medians)).any():
        return start
    robust_start, robust_fitted = _ridge(z, unit, np.where(outliers, medians, y), fold_weights)
    if fold_weights.mean(0) @ (np.abs(y - robust_fitted) - np.abs(y - fitted)) < 0:
        return robust_start._replace(outliers=outliers)
    return start


def _ridge(
    z: np.ndarray, unit: np.ndarray, y: np.ndarray, fold_weights: np.ndarray
) -> tuple[Start, np.ndarray]:
    """Fit with the penalties that generalised cross-validation prefers. Also return the fitted values."""
    weights = fold_weights.mean(0)
    centre = float(np.average(y, weights=weights))
    table = np.column_stack([np.ones(len(y)), z, y - centre])
    moments = _Moments.of(table, unit, weights)
    _, ridge, effect_ridge = min(
        (moments.cross_validation_score(ridge, effect_ridge, len(y)), ridge, effect_ridge)
        for effect_ridge in EFFECT_RIDGES
        for ridge in RIDGES
    )
    fits = [_Moments.of(table, unit, fold).solve(ridge, effect_ridge) for fold in fold_weights]
    beta, effects = np.array([fit[0] for fit in fits]), np.array([fit[1] for fit in fits])
    residuals = table[:, -1] - table[:, :-1] @ beta.mean(0) - effects.mean(0)[unit]
    mean_error, spread = (np.average(np.abs(part), weights=weights) for part in (residuals, table[:, -1]))
    scale = max(np.sqrt(np.pi / 2) * mean_error, MIN_SCALE * spread) or 1e-12
    slope_ridges = np.array([_slope_ridge(term, unit, residuals / scale, weights) for term in z.T])
    penalties, no_outliers = (float(ridge), effect_ridge, slope_ridges), np.zeros(len(y), bool)
    return Start(beta / scale, effects / scale, *penalties, centre, float(scale), no_outliers), y - residuals


def _slope_ridge(term: np.ndarray, unit: np.ndarray, residuals: np.ndarray, weights: np.ndarray) -> float:
    """Return one over the variance of the units' true slopes in a term, by the method of moments.

    That variance is the spread of the units' least squares slopes, less what their sampling errors explain.
    """
    term = term - (np.bincount(unit, weights * term) / np.bincount(unit, weights))[unit]
    scores, squares = weights * term * residuals, np.bincount(unit, weights * term**2).clip(1e-9)
    excess = (np.bincount(unit, scores) ** 2 - np.bincount(unit, scores**2)) / squares
    return 1 / max(excess.sum() / max(squares.sum(), 1), 1 / MAX_SLOPE_RIDGE)


class _Moments(NamedTuple):
    """Weighted sums of the table [1, z, y], from which any of these ridge regressions can be solved."""

    within: np.ndarray  # the cross-products of the deviations from the units' means
    means: np.ndarray  # (units, columns)
    counts: np.ndarray  # (units,): each unit's total weight

    @classmethod
    def of(cls, table: np.ndarray, unit: np.ndarray, weights: np.ndarray) -> "_Moments":
        weights = weights / weights[weights > 0].mean()
        counts = np.bincount(unit, weights)
        sums = sparse.csr_array((weights, (unit, np.arange(len(unit))))) @ table
        means = sums / np.maximum(counts, 1e-300)[:, None]
        deviations = (table - means[unit]) * np.sqrt(weights)[:, None]
        return cls(deviations.T @ deviations, means, counts)

    def solve(self, ridge: float, effect_ridge: float) -> tuple[np.ndarray, np.ndarray, float]:
        """Return beta, the effects, and the fit's degrees of freedom."""
        kept = self.counts / (self.counts + effect_ridge)  # the part of a unit's mean residual in its effect
        gram = self.within + (self.means.T * kept * effect_ridge) @ self.means
        penalty = np.diag(np.append(0, np.full(len(gram) - 2, ridge)))
        inverse = np.linalg.inv(gram[:-1, :-1] + penalty)
        beta = inverse @ gram[:-1, -1]
        effects = kept * (self.means[:, -1] - self.means[:, :-1] @ beta)
        explained = self.within + (self.means.T * self.counts * (1 - kept) ** 2) @ self.means
        return beta, effects, float(kept.sum() + (inverse * explained[:-1, :-1]).sum())

    def cross_validation_score(self, ridge: float, effect_ridge: float, rows: int) -> float:
        beta, effects, freedom = self.solve(ridge, effect_ridge)
        residual = np.append(-beta, 1)
        squares = residual @ self.within @ residual + self.counts @ (self.means @ residual - effects) ** 2
        return float(squares / (rows - freedom) ** 2) if freedom < rows - 1 else np.inf
