"""Conformal calibration: turn a model's earlier out-of-sample errors into quantiles around its points.

As in split conformal prediction, each error is divided by a scale that was known at its origin, and the
quantiles are multiples of the current scale. The errors overlap and share their years, so they are not
exchangeable. Recent ones therefore weigh more, and estimates are shrunk toward a random walk and Student's t.

A unit is one series of the panel, a band is a prediction interval, and a model's "own spread" is the standard
deviation that its uncalibrated quantiles imply. docs/methods.md gives the formulas.
"""

import numpy as np
from scipy.special import stdtrit

from psqrnn.data.panel import Array
from psqrnn.forecast.forecast import LEVELS
from psqrnn.forecast.quantiles import check_loss, mean_ignoring_nan, weighted_quantiles
from psqrnn.forecast.scale import ErrorScales

TAUS = np.array([0.005, 0.025, *LEVELS, 0.975, 0.995])  # the quantile levels that are calibrated
MIN_ERRORS = 3  # the fewest past errors that allow a calibration
MODEL_SHARES = (0.0, 0.5, 1.0)  # the weights tried for the model's own spread in the scale
# Half-lives of an origin's weight in the width, in years, if the units err independently or together.
INDEPENDENT_HALF_LIFE, SHARED_HALF_LIFE = 2.0, 4.0
SLOW_HALF_LIFE = 8.0  # the half-life used for the skew, and for how the width grows with the horizon
PRIOR_ORIGINS = 4.0  # the weight of the random-walk prior on the widths, in origins per year of horizon
WINSOR_LIMIT = 3.6  # errors are clipped at this multiple of their median size (2.4 deviations, if normal)
ESTIMATION_MARGIN = 0.3  # the share added to a width that is estimated from one independent year
PRIOR_ERRORS = 4  # the weight of the prior shape, Student's t with 5 degrees of freedom, in tail errors
MEAN_SIZE_T = 0.93  # the mean absolute value of that distribution, winsorised like the errors
MAX_EMPIRICAL_WEIGHT = 0.5  # caps the weight of the errors' own shape, since they come from few years
SKEW, MAX_SKEW = 0.35, 0.4  # skew as a multiple of the mean error, and its cap, in 80% band half-widths


def calibrate(scales: ErrorScales, actual: Array, ages: Array, own_spread: bool) -> tuple[Array, float]:
    """Return the quantiles as multiples of the scale, (horizon, taus), and the model's share in the scale.

    Arrays are (origins, units, horizon), NaN where no outcome is known. `ages` are the origins' ages in
    years. With `own_spread`, the share is chosen to minimise the pinball loss of these same forecasts.
    """
    shares = MODEL_SHARES if own_spread else MODEL_SHARES[:1]
    candidates = {share: error_quantiles(scales, actual, ages, share) for share in shares}
    weights = scales.weight * 0.5 ** (ages[:, None, None] / SHARED_HALF_LIFE)
    weights = weights / np.maximum(np.abs(actual), scales.volatility)

    def loss(share: float) -> np.float32:
        u = actual[..., None] - scales.quantiles(candidates[share], share)
        return np.float32(
            mean_ignoring_nan(weights[..., None] * check_loss(u, TAUS))
        )  # float32 keeps ties tied

    best = min(shares, key=loss) if own_spread else shares[0]
    return candidates[best], best


def error_quantiles(scales: ErrorScales, actual: Array, ages: Array, own_share: float) -> Array:
    """Estimate the quantiles of the scaled errors as a width for each horizon times one shared shape."""
    errors = scales.errors(actual, own_share)
    known, steps = ~np.isnan(errors), np.arange(1, errors.shape[-1] + 1)
    errors, weights = np.where(known, errors, 0), np.where(known, scales.weight, 0)
    if not (nonzero := np.abs(errors) > 1e-6).any():
        return np.zeros((len(steps), len(TAUS)))
    bound = WINSOR_LIMIT * _median_sizes(np.abs(errors), weights * nonzero)
    clipped, shared = errors.clip(-bound, bound), _comovement(errors[..., 0], weights[..., 0])
    slow = weights * 0.5 ** (ages[:, None, None] / SLOW_HALF_LIFE)
    half_life = INDEPENDENT_HALF_LIFE + (SHARED_HALF_LIFE - INDEPENDENT_HALF_LIFE) * shared
    recent = weights * 0.5 ** (ages[:, None, None] / half_life)

    # Overlapping forecasts repeat their errors, so a long horizon is shrunk toward the overall width.
    # A horizon without errors takes the width of the longest one that has some.
    overall, origins = np.average(np.abs(clipped), weights=slow), known.any(axis=1).sum(axis=0)
    observed = np.maximum(_mean_by_horizon(np.abs(clipped), slow), overall / 100)
    weight = origins / (origins + PRIOR_ORIGINS * steps * shared)
    farthest = np.minimum(steps - 1, np.flatnonzero(origins)[-1])
    widths = (observed**weight * overall ** (1 - weight))[farthest]

    # Rescale to the size of the recent errors, with a margin if they come from few effective years.
    level = max(np.average(np.abs(clipped) / observed, weights=recent), 0.01)
    by_origin = recent.sum(axis=(1, 2))
    years = by_origin.sum() ** 2 / np.square(by_origin).sum()
    widths = widths * level * (1 + ESTIMATION_MARGIN * shared * np.sqrt(steps) / years)

    sizes = np.abs(errors) / (observed * level)
    upper = _upper_shape(sizes[known], recent[known], weights.sum() / len(steps))
    # Skew the ends of the bands toward the side on which the model has erred, and leave their middle. If
    # nearly all errors were on that side, the width already reflects them and the skew fades out.
    bias = float(np.clip(np.average(clipped / observed, weights=slow), -1, 1))
    skew = (SKEW * bias * np.sqrt(steps)).clip(-MAX_SKEW, MAX_SKEW) * (1 - bias**6)
    end = upper[TAUS[TAUS > 0.5] == 0.9]
    skew = skew[:, None] * end * (upper / end).clip(max=1) ** 2
    below, above = (np.maximum.accumulate(upper + sign * skew, axis=1) for sign in (-1, 1))
    return widths[:, None] * np.hstack([-below[:, ::-1], np.zeros((len(steps), 1)), above])


def _mean_by_horizon(values: Array, weights: Array) -> Array:
    return (values * weights).sum(axis=(0, 1)) / weights.sum(axis=(0, 1)).clip(min=1e-300)


def _median_sizes(sizes: Array, weights: Array) -> Array:
    """Each horizon's weighted median error size, but no less than the median over all horizons."""
    found = [
        weighted_quantiles(sizes[..., step], weights[..., step], [0.5])[0] if weights[..., step].any() else 0
        for step in range(sizes.shape[-1])
    ]
    return np.maximum(found, weighted_quantiles(sizes, weights, [0.5]))


def _comovement(errors: Array, weights: Array) -> float:
    """How strongly the units err to the same side in a year: from about 2 / units if independent, to 1."""
    totals = weights.sum(axis=1)
    if (totals > 0).sum() < 3:
        return 1.0
    sides = (np.sign(errors) * weights).sum(axis=1)[totals > 0] / totals[totals > 0]
    return float(np.clip(2 * sides.var(ddof=1), 1 / max(totals.max(), 1), 1))


def _upper_shape(sizes: Array, weights: Array, count: float) -> Array:
    """The upper quantiles of errors of mean size 1, shrunk toward t. Each horizon has `count` errors."""
    inside = 2 * TAUS[TAUS > 0.5] - 1
    beyond = count * (1 - inside)  # the expected number of errors beyond each quantile
    weight = MAX_EMPIRICAL_WEIGHT * beyond / (beyond + PRIOR_ERRORS)
    prior = stdtrit(5, (1 + inside) / 2) / MEAN_SIZE_T
    return np.maximum.accumulate(weighted_quantiles(sizes, weights, inside) * weight + prior * (1 - weight))
