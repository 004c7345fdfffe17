"""Find gaps, leading zeros and the latest consecutive years in arrays of (units, years).

A unit is one series. `known` marks the years up to the forecast origin.
"""

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


def _any_until(mask: Mask) -> Mask:
    return np.logical_or.accumulate(mask, axis=1)


def _any_from(mask: Mask) -> Mask:
    return _any_until(mask[:, ::-1])[:, ::-1]


def leading_zeros(y: NDArray[np.float64], known: Mask) -> Mask:
    """The zeros before a unit existed: those before its first positive value, if it is never negative.

    `y` is (units, years), and only the `known` years count as evidence.
    """
    positive = (y > 0) & known
    starts = _any_until(positive)[:, -1:] & ~_any_until((y < 0) & known)[:, -1:]
    return (y == 0) & ~_any_until(positive) & starts


def holes(observed: Mask) -> Mask:
    """Mark the missing years that lie between two observed years."""
    return ~observed & _any_until(observed) & _any_from(observed)


def latest_run(observed: Mask, known: Mask) -> Mask:
    """Each unit's last consecutive years among the `known` ones, extended past them until the next gap."""
    since = observed & ~_any_from(holes(observed & known))
    return since & ~_any_until(holes(since))
