"""Each unit's unbroken run of years, chosen from what was known at a given year."""

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


def _onwards(mask: Mask) -> Mask:
    return np.logical_or.accumulate(mask, axis=1)


def _up_to(mask: Mask) -> Mask:
    return _onwards(mask[:, ::-1])[:, ::-1]


def leading_zeros(y: NDArray[np.float64], known: Mask) -> Mask:
    """The zeros before a unit existed: those before its first positive value, if it is never negative.

    `y` is (units, years), and only the `known` years count as evidence.
    """
    positive = (y > 0) & known
    starts = _onwards(positive)[:, -1:] & ~_onwards((y < 0) & known)[:, -1:]
    return (y == 0) & ~_onwards(positive) & starts


def holes(seen: Mask) -> Mask:
    """The years without a value that lie between two with one."""
    return ~seen & _onwards(seen) & _up_to(seen)


def latest_run(seen: Mask, known: Mask) -> Mask:
    """Each unit's last unbroken run among the `known` years, and as far beyond them as it goes on."""
    since = seen & ~_up_to(holes(seen & known))
    return since & ~_onwards(holes(since))
