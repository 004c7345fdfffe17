"""A beam search for the subset of some series that adds up to another."""

import math

import numpy as np

from psqrnn.data.panel import Array, Integers, Mask

_WORK = 150_000  # the beam's width times the numbers of parts and of totals, at an effort of 1


def closest_subsets(
    parts: Array, totals: Array, reach: Integers, effort: float, prior: Array | float
) -> Mask:
    """For each total, the subset of the first `reach` parts that comes closest, as a mask (totals, parts).

    Parts are taken or left from the largest down. A partial choice is scored by the Mahalanobis distance
    of what it leaves over from a random sum of the parts still to come. Noise has unit variance, and
    `prior` is the chance that each part is taken.
    """
    count, periods = parts.shape
    width = int(np.clip(effort * _WORK // (count * len(totals)), 8, 2 ** min(count, 9)) if count > 3 else 8)
    root, whitening = np.eye(periods), []
    prior = np.broadcast_to(prior, count)
    for part in parts * np.sqrt(prior * (1 - prior))[:, None]:
        whitening.append(np.linalg.inv(root))
        root = np.linalg.qr(np.vstack([root, part])).R
    expected = (prior[:, None] * parts).cumsum(axis=0) - prior[:, None] * parts
    price = 2 * np.log((1 - prior) / prior)
    floor = np.minimum(parts, 0).sum(axis=0) - 5 * math.sqrt(count)
    # All the live choices, flat: whose they are, what they leave over, and which parts they took.
    owner, rest, taken = np.zeros(0, dtype=np.int64), np.zeros((0, periods)), np.zeros((0, count), dtype=bool)
    cost = np.zeros(0)  # twice the negative log prior odds of those parts
    for at in reversed(range(count)):
        if len(new := np.flatnonzero(reach == at + 1)):
            owner, rest = np.concatenate([owner, new]), np.vstack([rest, totals[new]])
            taken = np.vstack([taken, np.zeros((len(new), count), dtype=bool)])
            cost = np.concatenate([cost, np.zeros(len(new))])
        options = np.vstack([rest, rest - parts[at]])
        distance = np.square((options - expected[at]) @ whitening[at]).sum(axis=1)
        live = np.flatnonzero((distance < 12 * periods + 4 * count) & (options >= floor).all(axis=1))
        parent, took = live % max(len(owner), 1), live >= len(owner)
        paid = cost[parent] + price[at] * took
        order = np.lexsort((distance[live] + paid, owner[parent]))
        owners = owner[parent[order]]
        best = order[np.arange(len(order)) - np.searchsorted(owners, owners) < (width if at else 1)]
        owner, rest, taken = owner[parent[best]], options[live[best]], taken[parent[best]]
        taken[:, at], cost = took[best], paid[best]
    masks = np.zeros((len(totals), count), dtype=bool)
    masks[owner] = taken
    return masks
