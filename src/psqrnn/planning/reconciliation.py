"""Choose, for each joint draw, a value of every given sum, so that all the given values hold together.

Outside forecasts at several levels are reconciled by weighted least squares within their ranges. Ranges
without a central value truncate the forecast's joint distribution. Arrays of sums have one column for each
draw, and a last one for the point forecast.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import log_ndtr

from psqrnn.data.panel import Array
from psqrnn.planning.given_table import Given

MIN_DRAWS = 100  # with fewer draws inside the given ranges, truncated normal distributions fill them instead
MAX_SWEEPS = 500  # the most passes over the ranges in a reconciliation
MAX_PROPAGATIONS = 20  # the most passes of expectation propagation
NEGLIGIBLE = 1e-3  # a change, in standard deviations, that expectation propagation does not pass on


def triangular_targets(given: Given, sums: Array) -> Array:
    """Spread targets over a range, triangular on each side of its central value, in the order of `sums`."""
    levels = _rank_levels(sums)
    ends = np.where(levels < 0.5, given.low, given.high)
    return ends + (given.value - ends) * np.sqrt(1 - np.abs(2 * levels - 1))


def truncated_targets(ranges: Sequence[Given], sums: Array, covariance: Array | None = None) -> Array:
    """Draw targets from the joint distribution of `sums`, truncated to all the ranges at once.

    Each sum's targets follow the draws that lie inside every range, in the order of its own draws. If too few
    do, they follow a truncated normal distribution, for which several ranges need their `covariance`.
    """
    low, high = _bounds(ranges)
    point, levels = sums[:, -1:], np.stack([_rank_levels(row) for row in sums])
    draws = sums[:, :-1] + point - np.median(sums[:, :-1], axis=1, keepdims=True)
    inside = np.sort(draws[:, ((draws >= low) & (draws <= high)).all(axis=0)])
    if (count := inside.shape[1]) >= MIN_DRAWS:
        places = levels * count - 0.5
        return np.stack(
            [np.interp(at, np.arange(count), row) for at, row in zip(places, inside, strict=True)]
        )
    spread = draws.std(axis=1, keepdims=True)
    if not (varies := (spread > 1e-9 * np.abs(point))[:, 0]).any():
        return np.broadcast_to(point.clip(low, high), sums.shape).copy()
    from scipy.stats import truncnorm  # slow to import

    mean, deviation = point.copy(), np.where(varies[:, None], spread, 1e-9 * np.abs(point) + 1e-100)
    if covariance is not None and len(ranges) > 1:
        scale = np.sqrt(covariance.diagonal())
        ends = [((end - point) / deviation)[:, 0] for end in (low, high)]
        shift, factor = _cavities(covariance / np.outer(scale, scale), *ends)
        mean, deviation = point + deviation * shift[:, None], deviation * factor[:, None]
    targets = truncnorm.ppf(levels, (low - mean) / deviation, (high - mean) / deviation, mean, deviation)
    return targets.clip(low, high)


def reconciled(values: Sequence[Given], targets: Array, scales: Array) -> Array:
    """Move `targets` as little as possible, in units of `scales`, until they add up and keep their ranges.

    A target whose scale is zero does not move. Contradictory values are left unsatisfied.
    """
    targets, years = targets.copy(), np.array([given.year for given in values])
    for year in np.unique(years):
        rows = np.flatnonzero(years == year)
        members = np.array([values[row].members for row in rows], dtype=float)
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


def _rank_levels(sums: Array) -> Array:
    """The quantile level of each draw among the others, and one half for the point forecast."""
    draws = sums[:-1] + sums[-1] - np.median(sums[:-1])
    return np.append((draws.argsort().argsort() + 0.5) / len(draws), 0.5)


def _bounds(values: Sequence[Given]) -> tuple[Array, Array]:
    return np.array([[given.low] for given in values]), np.array([[given.high] for given in values])
