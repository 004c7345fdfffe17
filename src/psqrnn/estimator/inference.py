"""Estimate the standard errors of beta(tau) by Powell's kernel sandwich, with the network partialled out.

As in Robinson, "Root-N-Consistent Semiparametric Regression", only the part of a linear term that neither the
unit effects nor the network's inputs can predict identifies its coefficient.

beta(tau) holds the linear coefficients at quantile level tau. A unit is a group of rows, such as one region
of a panel.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from psqrnn.estimator.fitting import Fit
from psqrnn.estimator.sample import Sample

MAX_ROWS = 20_000  # a longer sample is thinned for the regressions, and the variance is scaled to all rows
TIME_BLOCKS = 20  # clusters of consecutive times, within which errors may be correlated
ROWS_PER_FEATURE = 20  # rows needed for each random feature that stands in for the network
MAX_RANDOM_FEATURES = 48
MIN_UNEXPLAINED = 0.001  # a term is not identified if the others leave less of its variance than this


def standard_errors(fit: Fit, sample: Sample, terms: list[int]) -> tuple[np.ndarray, float, np.ndarray]:
    """Return the standard errors of some linear terms, (terms, levels), and their degrees of freedom.

    Also return a mask of the terms that are not identified.
    """
    module, design = fit.module, fit.module.design
    chosen = np.random.default_rng(0).permutation(len(fit.validated))[:MAX_ROWS]
    index, levels = fit.validated[chosen], np.array(design.levels)
    (features, unit, time), weights = sample.rows.take(index), sample.weights[index]
    sd = module.feature_sd.numpy()
    standardised = (features - module.feature_mean.numpy()) / sd
    columns = [design.first_term + term for term in terms]
    controls = np.delete(standardised, columns, axis=1)
    if fit.scores["blend"]:
        controls = np.column_stack([controls, _random_features(standardised[:, : design.inputs])])
    table = pd.DataFrame(np.column_stack([standardised[:, columns], controls]))
    table = (table - table.groupby(unit).transform("mean")).to_numpy()
    z, controls = table[:, : len(terms)], table[:, len(terms) :]
    z = z - controls @ np.linalg.lstsq(controls, z, rcond=1e-6)[0]
    jitter = 1e-9 * np.eye(len(terms))  # makes the band of a term that is not identified huge, not undefined
    unidentified = 1 / np.linalg.inv(z.T @ z / len(z) + jitter).diagonal() < MIN_UNEXPLAINED

    clusters = np.arange(len(z))
    if len(times := np.unique(time)) > 1:
        clusters = np.searchsorted(times, time) * min(TIME_BLOCKS, len(times)) // len(times)
    count = clusters.max() + 1
    residuals = sample.y[index, None] - fit.out_of_fold[chosen]
    variances = np.empty((len(terms), len(levels)))
    for k, level in enumerate(levels):
        density = _kernel_density(residuals[:, k], level, float(module.scale))
        inverse = np.linalg.inv((z.T * weights * density) @ z + jitter * density.sum())
        scores = z * (weights * (level - (residuals[:, k] < 0)))[:, None]
        sums = pd.DataFrame(scores).groupby(clusters).sum().to_numpy()
        middle = sums.T @ sums * count / max(count - 1, 1) + jitter * len(z)
        variances[:, k] = (inverse @ middle @ inverse).diagonal() * len(z) / len(sample.y)
    with np.errstate(divide="ignore"):
        variances *= np.where(np.isinf(sd[columns]), np.inf, 1 / sd[columns] ** 2)[:, None]
    freedom = count - 1
    if design.slope_terms:
        # Where the units' slopes differ, their mean is at least as uncertain as any mean of that many values.
        between = module.slopes()[1][:, terms].var(0, ddof=1) / design.units
        variances += np.maximum(between - variances[:, design.levels.index(0.5)].clip(max=1e300), 0)[:, None]
    return np.sqrt(variances), max(freedom, 1), unidentified


def _random_features(x: np.ndarray) -> np.ndarray:
    """Return random smooth functions of x, whose combinations approximate what a network can fit."""
    count, random = min(MAX_RANDOM_FEATURES, len(x) // ROWS_PER_FEATURE), np.random.default_rng(0)
    directions = random.normal(size=(x.shape[1], count)) / np.sqrt(max(x.shape[1], 1))
    return np.tanh(x @ directions + random.normal(size=count))


def _kernel_density(residuals: np.ndarray, level: float, scale: float) -> np.ndarray:
    """Return each row's normal kernel weight at a residual of zero, with Hall and Sheather's bandwidth."""
    score = ndtri(level)
    step = (1.5 * 1.96**2 * np.exp(-(score**2)) / (2 * np.pi) / (2 * score**2 + 1) / len(residuals)) ** (
        1 / 3
    )
    step = min(step, 0.9 * level, 0.9 * (1 - level))
    low, high = np.quantile(residuals, [level - step, level + step])
    bandwidth = max((high - low) / 2 / np.sqrt(3), 1e-6 * scale)  # as wide as a box from low to high
    return np.exp(-((residuals / bandwidth) ** 2) / 2) / (bandwidth * np.sqrt(2 * np.pi)) + 1e-12 / scale
