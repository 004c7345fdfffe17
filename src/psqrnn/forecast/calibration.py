"""From a model's earlier out-of-sample errors to quantiles around its points.

An error is measured in units of a scale that was known at its origin. The quantiles of those measures, by
horizon, are then multiples of today's scale. Their sign is ignored: the units share their years, so a
lean to one side is mostly a few years' luck, and the median stays the model's point.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from psqrnn.data.changes import Cases, volatility, walk_deviation
from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import LEVELS, Forecast
from psqrnn.forecast.quantiles import check_loss, mean_known

TAUS = np.array([0.005, 0.025, *LEVELS, 0.975, 0.995])
OWN_SHARES = (0.0, 0.5, 1.0)  # weights tried for the model's own spread in the scale
# Of an origin's weight, in years. One origin of a wide panel has errors enough; one series needs several.
PANEL_HALF_LIFE, SERIES_HALF_LIFE = 1.0, 4.0
LUCK = 0.5  # the standard deviation of a log width measured on one independent run of years
PRIOR_ERRORS = 4  # beyond a level, that count as much as Student's t with 5 degrees of freedom
MEAN_ABS_T = 0.949  # of that distribution
MOST_MEDIANS = 20.0  # to which an error's size is clipped


class Frame(NamedTuple):
    """What a forecast's errors are measured against, each (..., units, horizon)."""

    point: Array
    unsteadiness: Array  # the standard deviation that the unit's own history suggests
    spread: Array  # the one that the model's quantiles suggest
    positive: Array  # 1 where the outcome cannot reach zero

    def scale(self, own_share: float) -> Array:
        return self.unsteadiness ** (1 - own_share) * self.spread**own_share

    def errors(self, actual: Array, own_share: float) -> Array:
        """In scales. Below a positive point they are logarithmic, so that quantiles stay positive."""
        logarithmic = (self.positive > 0) & (actual < self.point) & (actual > 0)
        point = np.where(logarithmic, self.point, 1)
        below = point * np.log(np.where(logarithmic, actual, 1) / point)
        return np.where(logarithmic, below, actual - self.point) / self.scale(own_share)

    def quantiles(self, multiples: Array, own_share: float) -> Array:
        """Undo `errors` for (horizon, taus) multiples."""
        point, offset = self.point[..., None], self.scale(own_share)[..., None] * multiples
        logarithmic = (self.positive[..., None] > 0) & (offset < 0)
        below = point * np.exp(offset.clip(max=0) / np.where(logarithmic, point, 1))
        return np.where(logarithmic, below, point + offset)


def frame_of(split: Split, forecast: Forecast) -> Frame:
    y, cases = split.history.y, Cases.ahead(split.last, split.steps)
    positive = ~(y <= 0).any(axis=1, keepdims=True)
    size = np.nanmean(np.abs(y), axis=1, keepdims=True)
    size = np.where(size > 0, size, 1)
    # A positive unit's changes are taken relative to its level, any other's relative to its mean size.
    usual = volatility(np.where(positive, np.log(np.where(positive, y, 1)), y / size))[0]
    level = np.where(positive, np.maximum(cases.pick(y), forecast.point), size)
    unsteadiness = level * cases.steps * walk_deviation(cases.pick(usual), cases, split.first)
    spread = unsteadiness
    if forecast.quantiles is not None:
        width = np.diff(forecast.at([0.1, 0.9]))[..., 0] / (2 * ndtri(0.9))
        spread = np.maximum(width, unsteadiness / 100)
    return Frame(forecast.point, unsteadiness, spread, (positive & (forecast.point > 0)).astype(float))


def calibrate(frames: Frame, actual: Array, ages: Array, today: Frame | None) -> tuple[Array, float]:
    """The multiples, (horizon, taus), and the model's own share in the scale.

    Arrays are (origins, units, horizon), NaN where no outcome is known, and `ages` are the origins' in
    years. `today` is the frame of the forecast to calibrate, if the model has quantiles of its own. The
    share is the one under which these same forecasts would have had the least pinball loss.
    """
    half_life = PANEL_HALF_LIFE + (SERIES_HALF_LIFE - PANEL_HALF_LIFE) / actual.shape[1]
    weights = np.where(np.isnan(actual), 0, 0.5 ** (ages[:, None, None] / half_life))
    size = np.maximum(np.abs(actual), frames.unsteadiness)[..., None]

    def loss(share: float) -> float:
        u = (actual[..., None] - frames.quantiles(candidates[share], share)) / size
        return mean_known(weights[..., None] * check_loss(u, TAUS))

    candidates = {}
    for share in OWN_SHARES[: 1 if today is None else None]:
        claimed = None if today is None else np.exp(np.log(today.spread / today.scale(share)).mean(axis=0))
        candidates[share] = _multiples(frames.errors(actual, share), weights, claimed)
    best = min(candidates, key=lambda share: np.float32(loss(share)))  # a tie in all but rounding is a tie
    return candidates[best], best


def _multiples(errors: Array, weights: Array, claimed: Array | None) -> Array:
    """A width for each horizon, times one shape for all: few errors cannot tell five shapes apart.

    `claimed` is the standard deviation that the model itself gives at each horizon, in scales.
    """
    known, sizes, horizon = weights > 0, np.abs(errors), errors.shape[-1]
    if not (moved := sizes[known & (sizes > 1e-6)]).size:
        return np.zeros((horizon, len(TAUS)))
    sizes = np.where(known, sizes, 0).clip(max=MOST_MEDIANS * np.median(moved))
    overall, totals = np.average(sizes, weights=weights), weights.sum(axis=(0, 1))
    widths = np.maximum((sizes * weights).sum(axis=(0, 1)) / totals.clip(min=1e-300), overall / 100)
    shape = _shape((sizes / widths)[known], weights[known], known.sum() / horizon)

    # Overlapping forecasts repeat their errors, so a far horizon leans on the overall width; one never
    # seen takes that of the farthest seen. Units that err independently make up for few years.
    shared = _shared(np.where(known, np.sign(errors), 0), known)
    origins, steps = known.any(axis=1).sum(axis=0), np.arange(1, horizon + 1)
    own = origins / (origins + steps * shared)
    widths = (widths**own * overall ** (1 - own))[np.minimum(steps - 1, np.flatnonzero(origins)[-1])]
    if claimed is not None:
        # A departure from the model's own width that a few years' luck could explain is mostly undone.
        departure = np.log(widths * shape[TAUS == 0.9] / (claimed * ndtri(0.9)))
        luck = shared * LUCK**2 * steps / (origins + steps - 1).clip(min=1)
        widths = widths * np.exp(-departure * luck / (departure**2 + luck))
    return widths[:, None] * shape


def _shared(signs: Array, known: Mask) -> float:
    """How far the units err to the same side: about 2 / units if they are independent, and at most 1."""
    agreement = (signs.sum(axis=1) ** 2 / known.sum(axis=1).clip(min=1)).sum() / known.sum()
    return float(np.clip(2 * agreement, 1 / known.shape[1], 1))


def _shape(sizes: Array, weights: Array, count: float) -> Array:
    """Symmetric quantiles for errors of mean size 1, of which each horizon has about `count`."""
    order, inside = np.argsort(sizes), 2 * TAUS[TAUS > 0.5] - 1
    mass = weights[order] / weights.sum()
    seen = np.interp(inside, np.cumsum(mass) - mass / 2, sizes[order])
    beyond = count * (1 - inside)  # the rarer a level, the fewer errors speak for it
    trust = beyond / (beyond + PRIOR_ERRORS)
    upper = np.maximum.accumulate(trust * seen + (1 - trust) * stdtrit(5, (1 + inside) / 2) / MEAN_ABS_T)
    return np.concatenate([-upper[::-1], [0], upper]) * (1 + 1 / max(count, 1))
