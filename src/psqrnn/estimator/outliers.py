"""Find values that lie very far from the rest, such as a typo or a code like -9999."""

import numpy as np

TAIL = 0.02  # the fraction of the values at each end that is not part of their usual range
FENCE = 10  # a gross outlier lies this many times the usual range's width outside that range
MIN_VALUES = 10  # with fewer, there is no usual range


def gross_outliers(values: np.ndarray) -> np.ndarray:
    """Return a mask of the gross outliers. There are none if nearly all values are equal, as in a dummy."""
    if len(values) < MIN_VALUES:
        return np.zeros(len(values), bool)
    low, high = np.quantile(values, TAIL, method="higher"), np.quantile(values, 1 - TAIL, method="lower")
    margin = FENCE * (high - low) if high > low else np.inf
    return (values < low - margin) | (values > high + margin)
