"""Choose, for each joint draw, a value of every given sum, so that all the given values hold together.

Forecasts of nested sums are reconciled by weighted least squares within their ranges. Ranges
without a central value truncate the forecast's joint distribution. Arrays of sums have one column for each
draw, and a last one for the point forecast.

A given value (`Given`) is an outside forecast, exact or a range, of a sum of series in one year. A target is
the value that one draw of that sum is conditioned on.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr, ndtri, ndtri_exp

from psqrnn.data.panel import Array
from psqrnn.planning.given_table import Given

MIN_DRAWS = 100  # in format 2, with fewer draws inside a range, a truncated normal distribution fills it
MIN_INSIDE = 500  # with fewer draws inside all ranges, their sampling error exceeds an approximation's
FAR_SCORE = 1e6  # the normal score up to which a sum's quantile function is extended
MAX_SWEEPS = 500  # the most passes over the ranges in a reconciliation
MAX_PROPAGATIONS = 20  # the most passes of expectation propagation
NEGLIGIBLE = 1e-3  # a change, in standard deviations, that expectation propagation does not pass on


def triangular_targets(given: Given, sums: Array) -> Array:
    """Spread targets over a range, triangular on each side of its central value, in the order of `sums`."""
    levels = _rank_levels(sums)
    ends = np.where(levels < 0.5, given.low, given.high)
    return ends + (given.value - ends) * np.sqrt(1 - np.abs(2 * levels - 1))


def truncated_targets(ranges: Sequence[Given], sums: Array, covariance: Array) -> Array:
    """Draw targets from the joint distribution of `sums`, truncated to all the ranges at once.

    If enough draws lie inside all the ranges, they are that distribution. Otherwise it is approximated: the
    sums keep their own distributions, joined by a Gaussian copula with the correlations of `covariance`.
    Each sum's targets keep the order of its draws.
    """
    low, high = _bounds(ranges)
    if (count := sums.shape[1] - 1) == 1:  # a forecast without bands
        return sums.clip(low, high)
    draws = np.array([_recentred(row) for row in sums])
    if (inside := ((draws >= low) & (draws <= high)).all(axis=0)).sum() >= MIN_INSIDE:
        pairs = zip(draws[:, inside], map(_rank_levels, sums), strict=True)
        return np.array([np.quantile(kept, levels, method="hazen") for kept, levels in pairs])
    scores = np.concatenate([[-FAR_SCORE], ndtri((np.arange(count) + 0.5) / count), [FAR_SCORE]])
    draws = np.sort(draws)
    scale = np.sqrt(covariance.diagonal())[:, None]
    quantiles = np.hstack([draws[:, :1] - FAR_SCORE * scale, draws, draws[:, -1:] + FAR_SCORE * scale])
    quantiles += 1e-9 * scale * scores  # separates draws that are tied at a floor
    ends = np.array(
        [np.interp(pair, row, scores) for pair, row in zip(np.hstack([low, high]), quantiles, strict=True)]
    )
    targets = np.empty_like(sums)
    for row, (mean, deviation) in enumerate(
        zip(*_cavities(covariance / scale / scale.T, *ends.T), strict=True)
    ):
        truncated = _truncated_quantiles(_rank_levels(sums[row]), *(ends[row] - mean) / deviation)
        targets[row] = np.interp(mean + deviation * truncated, scores, quantiles[row])
    return targets.clip(low, high)


def format_2_targets(given: Given, sums: Array) -> Array:
    """Fill one range whatever the others are, as runs that were saved in format 2 did."""
    if not np.isnan(given.value):
        return triangular_targets(given, sums)
    draws, levels, point = _recentred(sums), _rank_levels(sums), sums[-1]
    if len(inside := draws[(draws >= given.low) & (draws <= given.high)]) >= MIN_DRAWS:
        return np.quantile(inside, levels, method="hazen")
    if (spread := draws.std()) <= 1e-9 * abs(point):
        return np.full(len(levels), np.clip(point, given.low, given.high))
    truncated = _truncated_quantiles(levels, (given.low - point) / spread, (given.high - point) / spread)
    return (point + spread * truncated).clip(given.low, given.high)


def reconciled(values: Sequence[Given], targets: Array, scales: Array) -> Array:
    """Move `targets` as little as possible, in units of `scales`, until they add up and keep their ranges.

    A target whose scale is zero does not move. Contradictory values are left unsatisfied.
    """
    targets, years = targets.copy(), np.array([given.year for given in values])
    for year in np.unique(years):
        rows = np.flatnonzero(years == year).tolist()
        members = np.array([values[row].members for row in rows], dtype=np.float64)
        sizes, vectors = np.linalg.eigh(members @ members.T)
        identities = vectors[:, sizes < 1e-8].T  # each is a combination of the sums that must be zero
        if len(identities):
            identities = np.where(np.abs(identities) < 1e-10, 0, identities)
            bounds = _bounds([values[row] for row in rows])
            targets[rows] = _project(targets[rows], identities, scales[rows], *bounds)
    return targets


def _project(targets: Array, identities: Array, scales: Array, low: Array, high: Array) -> Array:
    """Project onto the identities by weighted least squares, then onto the bounds by Hildreth's method."""
    weighted = identities * scales
    inverse = np.linalg.pinv(weighted, rcond=1e-12)
    targets = targets - scales[:, None] * (inverse @ (identities @ targets))
    freedom = np.eye(len(scales)) - inverse @ weighted
    covariance, multipliers = freedom * np.outer(scales, scales), np.zeros_like(targets)
    movable = np.flatnonzero((freedom.diagonal() > 1e-12) & (scales > 0))
    tolerance = 1e-9 * np.abs(targets).max(axis=1)
    for _ in range(MAX_SWEEPS):
        settled = True
        for row in movable:
            variance = covariance[row, row]
            move = (targets[row] - variance * multipliers[row]).clip(low[row], high[row]) - targets[row]
            if len(moving := np.flatnonzero(np.abs(move) > tolerance[row])):
                settled = False
                multipliers[row, moving] += move[moving] / variance
                targets[:, moving] += np.outer(covariance[row], move[moving] / variance)
        if settled:
            break
    return targets


def _cavities(correlation: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """Approximate each standard normal variable's mean and deviation, given that all others keep their range.

    These are the cavity distributions of expectation propagation, which replaces each range in turn by the
    normal factor that has the same effect on the mean and the variance.
    """
    size = len(low)
    covariance, mean = correlation + 1e-6 * np.eye(size), np.zeros(size)
    precisions, pulls, cavities = np.zeros(size), np.zeros(size), np.zeros((2, size))
    for _ in range(MAX_PROPAGATIONS):
        settled = True
        for row in range(size):
            variance = covariance[row, row]
            deviation = max(1 / variance - precisions[row], 1e-6) ** -0.5
            centre = (mean[row] / variance - pulls[row]) * deviation**2
            cavities[:, row] = centre, deviation
            shift, share = _truncated_moments(
                (low[row] - centre) / deviation, (high[row] - centre) / deviation
            )
            new_mean, new_variance = centre + deviation * shift, share * deviation**2
            if max(abs(new_mean - mean[row]) / variance**0.5, abs(new_variance / variance - 1)) < NEGLIGIBLE:
                continue
            settled, slopes = False, covariance[row] / variance
            precisions[row] += 1 / new_variance - 1 / variance
            pulls[row] += new_mean / new_variance - mean[row] / variance
            mean = mean + slopes * (new_mean - mean[row])
            covariance -= np.outer(slopes, slopes * (variance - new_variance))
        if settled:
            break
    return cavities[0], cavities[1]


def _truncated_moments(low: float, high: float) -> tuple[float, float]:
    """The mean and the variance of a standard normal distribution truncated to a range."""
    if low > -high:  # the lower tail is the one that can be computed accurately
        mean, variance = _truncated_moments(-high, -low)
        return -mean, variance
    if high < -1e3 or high - low < 1e-3:
        return high, 1e-6
    ends = np.clip([low, high], -1e6, 1e6)
    log_low, log_high = log_ndtr(ends)
    densities = np.exp(-(ends**2) / 2 - log_high) / -np.expm1(log_low - log_high) / np.sqrt(2 * np.pi)
    mean = densities[0] - densities[1]
    return mean, float(np.clip(1 + ends[0] * densities[0] - ends[1] * densities[1] - mean**2, 1e-6, 1))


def _truncated_quantiles(levels: Array, low: float, high: float) -> Array:
    """The quantiles of a standard normal distribution truncated to a range."""
    if low > -high:
        return -_truncated_quantiles(1 - levels, -high, -low)
    return ndtri_exp(np.logaddexp(np.log1p(-levels) + log_ndtr(low), np.log(levels) + log_ndtr(high)))


def _recentred(sums: Array) -> Array:
    """A sum's draws, shifted so that their median is its point forecast."""
    return sums[:-1] + sums[-1] - np.median(sums[:-1])


def _rank_levels(sums: Array) -> Array:
    """The quantile level of each draw among the others, and one half for the point forecast."""
    return np.append((_recentred(sums).argsort().argsort() + 0.5) / (len(sums) - 1), 0.5)


def _bounds(values: Sequence[Given]) -> tuple[Array, Array]:
    return np.array([[given.low] for given in values]), np.array([[given.high] for given in values])
