"""Forecast how each unit's level wanders after the training period, with a structural time series model.

The model is a random walk with a trend, plus a first-order autoregression and white noise, as in Harvey,
"Forecasting, Structural Time Series Models and the Kalman Filter". So it tells lasting changes from shocks
that fade. It is fitted to each unit's trend plus its out-of-fold residuals, averaged over periods. Its
variances are averaged over a grid by their likelihood, under a prior that units share (empirical Bayes).

Time is measured in lengths of the training period, and is 0 at its end.

A unit is a group of rows, such as one region of a panel. "Level" is the local mean of its series.
"""

import itertools

import numpy as np

PERIODS = 24  # parts of the training period, over which the residuals are averaged
SHOCK_HALF_LIFE = 1 / 24  # of the autoregression
WINSOR_LIMIT = 6.0  # residuals are winsorised at this many times their unit's mean absolute residual
# Candidate variances, as multiples of the variance of a unit's residuals:
NOISE_VARIANCES = (0.003, 0.02, 0.06, 0.15, 0.35, 0.7, 1.2)  # of the white noise in a period's mean
WALK_VARIANCES = (0, 0.3, 1, 3, 10, 30)  # of the random walk over the whole training period
SHOCK_VARIANCES = (0, 0.1, 0.3, 0.8)  # of the autoregression
PRIOR_ITERATIONS = 4  # of the EM algorithm for the shared prior; more would make it too sure of itself
DIFFUSE = 1e4  # the prior variance of the first level
# The columns of a unit's row in the result: the mean and covariance of its level, slope and fading shock at
# time 0; the variances of its walk and its autoregression; and the fraction of its variance that is noise.
MEAN, COVARIANCE, WALK, SHOCK, NOISE_FRACTION = slice(0, 3), slice(3, 12), 12, 13, 14


def forecast_drift(table: np.ndarray, horizon: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the drift's mean, its variance and the noise fraction, from rows of `fit_drift`'s result."""
    decay = 0.5 ** (horizon / SHOCK_HALF_LIFE)
    loadings = np.column_stack([np.ones_like(horizon), horizon, decay])
    variance = np.einsum("ri,rij,rj->r", loadings, table[:, COVARIANCE].reshape(-1, 3, 3), loadings)
    variance += table[:, WALK] * horizon + table[:, SHOCK] * (1 - decay**2)
    return (table[:, MEAN] * loadings).sum(1), variance.clip(0), table[:, NOISE_FRACTION]


def fit_drift(
    residuals: np.ndarray, weights: np.ndarray, unit: np.ndarray, time: np.ndarray, trends: np.ndarray
) -> np.ndarray:
    """Return a row for each unit, and a last one for a new unit. `trends` holds the units' fitted slopes."""
    units = len(trends)
    weights = weights / _mean_by(unit, weights, np.ones(len(unit)), units)[unit]
    limit = WINSOR_LIMIT * _mean_by(unit, np.abs(residuals), weights, units)[unit]
    residuals = residuals.clip(-limit, limit)
    rows, variance = np.bincount(unit, minlength=units), _mean_by(unit, residuals**2, weights, units)
    # One more row, of the median unit's variance, keeps a unit with few rows from having none.
    variance = (rows * variance + np.median(variance[rows > 0])) / (rows + 1)
    sd = np.sqrt(variance).clip(1e-4 * np.abs(trends).max() + 1e-100)[:, None]

    times, rank = np.unique(time, return_inverse=True)
    periods = min(PERIODS, len(times))
    period = rank * periods // len(times)
    cell = unit * periods + period
    means = _mean_by(cell, residuals, weights, units * periods)
    within = _mean_by(unit, (residuals - means[cell]) ** 2, weights, units)[:, None] / sd**2
    counts = np.bincount(cell, weights, units * periods).reshape(units, periods)
    centres = _mean_by(period, time, np.ones(len(time)), periods)
    series = (means.reshape(units, periods) + trends[:, None] * centres) / sd

    common = np.median(trends) * (1 - 1 / units)  # the prior slope, which is zero for a single series
    slope_prior = common / sd, np.mean((trends - common) ** 2) / sd**2
    grid = np.array(list(itertools.product(NOISE_VARIANCES, WALK_VARIANCES, SHOCK_VARIANCES)))
    log_likelihood, state, covariance = _kalman_filter(series, counts, centres, slope_prior, grid)
    posterior = _posterior(log_likelihood)
    mean = np.einsum("ug,iug->iu", posterior, state)
    gaps = state - mean[..., None]
    covariance = np.einsum("ug,ijug->uij", posterior, covariance + gaps * gaps[:, None]).reshape(units, 9)
    variances = posterior @ grid
    table = np.hstack([mean.T * sd, covariance * sd**2, variances[:, 1:] * sd**2, within + variances[:, :1]])
    new_unit = table[rows > 0].mean(0)
    new_unit[MEAN] = 0, np.median(table[rows > 0, 1]), 0
    # A unit without residuals drifts like a new one, from a level that is as uncertain as a single row.
    table[rows == 0] = new_unit
    table[rows == 0, COVARIANCE.start] += variance[rows == 0]
    return np.vstack([table, new_unit])


def _kalman_filter(
    series: np.ndarray,
    counts: np.ndarray,
    centres: np.ndarray,
    slope_prior: tuple[np.ndarray, np.ndarray],
    grid: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Filter each unit's series under each set of variances, up to time 0.

    Return the log likelihood, (units, grid), the state, (3, units, grid), and its covariance.
    """
    (noise, walk, shock), shape = grid.T, (len(series), len(grid))
    log_likelihood, state, covariance = np.zeros(shape), np.zeros((3, *shape)), np.zeros((3, 3, *shape))
    state[1], covariance[1, 1] = slope_prior
    state[0], covariance[0, 0], covariance[2, 2] = state[1] * centres[0], DIFFUSE, shock
    usual_count = counts.sum(1, keepdims=True) / np.maximum((counts > 0).sum(1, keepdims=True), 1)
    for period, gap in enumerate(np.diff(centres, append=0)):
        count, with_observation = counts[:, period, None], covariance[0] + covariance[2]
        variance = with_observation[0] + with_observation[2] + noise * (usual_count + 1e-9) / (count + 1e-9)
        error, precision = series[:, period, None] - state[0] - state[2], (count > 0) / variance
        log_likelihood -= ((count > 0) * np.log(variance) + precision * error**2) / 2
        gain = with_observation * precision
        state += gain * error
        covariance -= gain * with_observation[:, None]
        # Move on to the next period: the state, and then both axes of its covariance.
        decay = 0.5 ** (gap / SHOCK_HALF_LIFE)
        for moment in (state, covariance, covariance.swapaxes(0, 1)):
            moment[0] += gap * moment[1]
            moment[2] *= decay
        covariance[0, 0] += walk * gap
        covariance[2, 2] += shock * (1 - decay**2)
    return log_likelihood, state, covariance


def _posterior(log_likelihood: np.ndarray) -> np.ndarray:
    """Return each unit's weights on the grid. The prior sums the others' posteriors and a uniform one."""
    likelihood = np.exp(log_likelihood - log_likelihood.max(1, keepdims=True))
    prior = flat = np.full(likelihood.shape[1], 1 / likelihood.shape[1])
    for _ in range(PRIOR_ITERATIONS):
        posterior = likelihood * prior
        posterior /= posterior.sum(1, keepdims=True)
        prior = posterior.sum(0) - posterior + flat  # each unit's prior comes from the other units
    return posterior


def _mean_by(group: np.ndarray, values: np.ndarray, weights: np.ndarray, groups: int) -> np.ndarray:
    """Return each group's weighted mean, which is zero for an empty group."""
    return np.bincount(group, weights * values, groups) / np.bincount(group, weights, groups).clip(1e-300)
