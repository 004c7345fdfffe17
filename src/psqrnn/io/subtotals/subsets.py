"""Find the subset of some series that adds up to another, by beam search."""

import math

import numpy as np

from psqrnn.data.panel import Array, Integers, Mask

_WORK = 150_000  # the beam's width times the numbers of parts and of totals, at an effort of 1
_MIN_WIDTH, _MAX_WIDTH = 8, 512  # the limits on the beam's width
_MAX_OVERSHOOT = 5  # standard deviations of noise by which the chosen parts may exceed a total
_DISTANCE_PER_PERIOD, _DISTANCE_PER_PART = 12, 4  # a choice at a greater squared distance is abandoned


def closest_subsets(
    parts: Array, totals: Array, counts: Integers, effort: float, prior: Array | float
) -> Mask:
    """For each total, the subset of the first `counts` parts that comes closest, as a mask (totals, parts).

    Parts are taken or left from the largest down. A partial choice is scored by the Mahalanobis distance
    of what it leaves over from a random sum of the parts still to come. Noise has unit variance, and
    `prior` is the probability that each part is taken.
    """
    n_parts, periods = parts.shape
    width = int(np.clip(effort * _WORK // (n_parts * len(totals)), _MIN_WIDTH, _MAX_WIDTH))
    roots = [np.eye(periods)]  # square roots of the covariance of the sum of the first parts
    prior = np.broadcast_to(prior, n_parts)
    for part in (parts * np.sqrt(prior * (1 - prior))[:, None])[: counts.max() - 1]:
        roots.append(np.asarray(np.linalg.qr(np.vstack([roots[-1], part]), mode="r")))
    whitening = np.linalg.inv(roots)
    expected = (prior[:, None] * parts).cumsum(axis=0) - prior[:, None] * parts
    price = 2 * np.log((1 - prior) / prior)
    floor = np.minimum(parts, 0).sum(axis=0) - _MAX_OVERSHOOT * math.sqrt(n_parts)
    max_distance = _DISTANCE_PER_PERIOD * periods + _DISTANCE_PER_PART * n_parts
    # The beams of all totals in one array: each choice's total, its remainder, and the parts that it took.
    owner, rest, taken = (
        np.zeros(0, dtype=np.int64),
        np.zeros((0, periods)),
        np.zeros((0, n_parts), dtype=bool),
    )
    cost = np.zeros(0)  # twice the negative log prior odds of those parts
    for at in reversed(range(n_parts)):
        if len(new := np.flatnonzero(counts == at + 1)):
            owner, rest = np.concatenate([owner, new]), np.vstack([rest, totals[new]])
            taken = np.vstack([taken, np.zeros((len(new), n_parts), dtype=bool)])
            cost = np.concatenate([cost, np.zeros(len(new))])
        if not len(owner):
            continue
        options = np.vstack([rest, rest - parts[at]])
        distance = np.square((options - expected[at]) @ whitening[at]).sum(axis=1)
        live = np.flatnonzero((distance < max_distance) & (options >= floor).all(axis=1))
        parent, took = live % len(owner), live >= len(owner)
        paid = cost[parent] + np.where(took, price[at], 0)
        order = np.lexsort((distance[live] + paid, owner[parent]))
        owners = owner[parent[order]]
        best = order[np.arange(len(order)) - np.searchsorted(owners, owners) < (width if at else 1)]
        owner, rest, taken = owner[parent[best]], options[live[best]], taken[parent[best]]
        taken[:, at], cost = took[best], paid[best]
    masks = np.zeros((len(totals), n_parts), dtype=bool)
    masks[owner] = taken
    return masks
