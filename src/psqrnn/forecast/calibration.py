"""From a model's earlier out-of-sample errors to quantiles around its points.

As in split conformal prediction, each error is divided by a scale that was known at its origin, and the
bands are multiples of today's scale. The errors overlap and share their years, so they are not exchangeable:
recent ones count more, and what few years cannot show is taken from a random walk and Student's t.
"""

import numpy as np
from scipy.special import stdtrit

from psqrnn.data.panel import Array
from psqrnn.forecast.forecast import LEVELS
from psqrnn.forecast.quantiles import check_loss, mean_known, weighted_quantiles
from psqrnn.forecast.scale import Frame

TAUS = np.array([0.005, 0.025, *LEVELS, 0.975, 0.995])
MIN_ERRORS = 3
OWN_SHARES = (0.0, 0.5, 1.0)  # weights tried for the model's own spread in the scale
# Of an origin's weight in the bands' width, in years. Units that err independently show a change in one year.
INDEPENDENT_HALF_LIFE, SHARED_HALF_LIFE = 2.0, 4.0
SLOW_HALF_LIFE = 8.0  # in how the width grows with the horizon, and in the lean
PRIOR_ORIGINS = 4.0  # for each year of horizon, that count as much as a random walk's growth in width
MAX_MEDIANS = 3.6  # to which an error is cut back
ESTIMATION = 0.3  # by which a width that rests on one independent year is raised
PRIOR_ERRORS = 4  # beyond a level, that count as much as Student's t with 5 degrees of freedom
MEAN_SIZE_T = 0.93  # of that distribution, cut back like the errors
MAX_TRUST = 0.5  # in the errors' own shape: however many, they come from a few years
LEAN, MAX_LEAN = 0.35, 0.4  # of the 80% band's half-width: for each mean error's size, and at most


def calibrate(frames: Frame, actual: Array, ages: Array, own_spread: bool) -> tuple[Array, float]:
    """The multiples, (horizon, taus), and the model's own share in the scale.

    Arrays are (origins, units, horizon), NaN where no outcome is known, and `ages` are the origins' in
    years. With `own_spread`, the share is the one under which these same forecasts would have had the least
    pinball loss.
    """
    shares = OWN_SHARES if own_spread else OWN_SHARES[:1]
    candidates = {share: multiples_of(frames, actual, ages, share) for share in shares}
    weights = frames.weight * 0.5 ** (ages[:, None, None] / SHARED_HALF_LIFE)
    weights = weights / np.maximum(np.abs(actual), frames.volatility)

    def loss(share: float) -> np.float32:
        u = actual[..., None] - frames.quantiles(candidates[share], share)
        return np.float32(mean_known(weights[..., None] * check_loss(u, TAUS)))  # rounding breaks no tie

    best = min(shares, key=loss) if own_spread else shares[0]
    return candidates[best], best


def multiples_of(frames: Frame, actual: Array, ages: Array, own_share: float) -> Array:
    """A width for each horizon, times one shape for all: few errors cannot tell five shapes apart."""
    errors = frames.errors(actual, own_share)
    known, steps = ~np.isnan(errors), np.arange(1, errors.shape[-1] + 1)
    errors, weights = np.where(known, errors, 0), np.where(known, frames.weight, 0)
    if not (moved := np.abs(errors) > 1e-6).any():
        return np.zeros((len(steps), len(TAUS)))
    bound = MAX_MEDIANS * _medians(np.abs(errors), weights * moved)
    cut, shared = errors.clip(-bound, bound), _shared(errors[..., 0], weights[..., 0])
    slow = weights * 0.5 ** (ages[:, None, None] / SLOW_HALF_LIFE)
    half_life = INDEPENDENT_HALF_LIFE + (SHARED_HALF_LIFE - INDEPENDENT_HALF_LIFE) * shared
    recent = weights * 0.5 ** (ages[:, None, None] / half_life)

    # Overlapping forecasts repeat their errors, so a far horizon leans on the overall width; one never
    # seen takes that of the farthest seen.
    overall, origins = np.average(np.abs(cut), weights=slow), known.any(axis=1).sum(axis=0)
    seen = np.maximum(_by_horizon(np.abs(cut), slow), overall / 100)
    own = origins / (origins + PRIOR_ORIGINS * steps * shared)
    farthest = np.minimum(steps - 1, np.flatnonzero(origins)[-1])
    widths = (seen**own * overall ** (1 - own))[farthest]

    level = max(np.average(np.abs(cut) / seen, weights=recent), 0.01)
    by_origin = recent.sum(axis=(1, 2))
    years = by_origin.sum() ** 2 / np.square(by_origin).sum()
    widths = widths * level * (1 + ESTIMATION * shared * np.sqrt(steps) / years)

    upper = _shape((np.abs(errors) / (seen * level))[known], recent[known], weights.sum() / len(steps))
    # A model that has erred to one side moves the ends of its bands that way; their middle hardly follows.
    # If nearly all errors were on that side, the width is already that side's.
    side = float(np.clip(np.average(cut / seen, weights=slow), -1, 1))
    lean = (LEAN * side * np.sqrt(steps)).clip(-MAX_LEAN, MAX_LEAN) * (1 - side**6)
    end = upper[TAUS[TAUS > 0.5] == 0.9]
    lean = lean[:, None] * end * (upper / end).clip(max=1) ** 2
    below, above = (np.maximum.accumulate(upper + sign * lean, axis=1) for sign in (-1, 1))
    return widths[:, None] * np.hstack([-below[:, ::-1], np.zeros((len(steps), 1)), above])


def _by_horizon(values: Array, weights: Array) -> Array:
    return (values * weights).sum(axis=(0, 1)) / weights.sum(axis=(0, 1)).clip(min=1e-300)


def _medians(sizes: Array, weights: Array) -> Array:
    """For each horizon; that of all horizons where it is larger, as it is for a horizon with few errors."""
    found = [
        weighted_quantiles(sizes[..., step], weights[..., step], [0.5])[0] if weights[..., step].any() else 0
        for step in range(sizes.shape[-1])
    ]
    return np.maximum(found, weighted_quantiles(sizes, weights, [0.5]))


def _shared(errors: Array, weights: Array) -> float:
    """How far a year's errors fall to one side together: about 2 / units if independent, and at most 1."""
    totals = weights.sum(axis=1)
    if (totals > 0).sum() < 3:
        return 1.0
    sides = (np.sign(errors) * weights).sum(axis=1)[totals > 0] / totals[totals > 0]
    return float(np.clip(2 * sides.var(ddof=1), 1 / max(totals.max(), 1), 1))


def _shape(sizes: Array, weights: Array, count: float) -> Array:
    """The quantiles above the median for errors of mean size 1, of which each horizon has about `count`."""
    inside = 2 * TAUS[TAUS > 0.5] - 1
    beyond = count * (1 - inside)  # the rarer a level, the fewer errors speak for it
    trust = MAX_TRUST * beyond / (beyond + PRIOR_ERRORS)
    prior = stdtrit(5, (1 + inside) / 2) / MEAN_SIZE_T
    return np.maximum.accumulate(weighted_quantiles(sizes, weights, inside) * trust + prior * (1 - trust))
