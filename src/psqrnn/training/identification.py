"""Detect linear terms whose coefficients the data cannot tell apart, by their variance inflation factors.

A unit is one series of the panel.
"""

from collections.abc import Sequence

import numpy as np

from psqrnn.data.panel import Array, Integers, Mask
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

# The largest variance inflation factor that passes. At this value the other terms explain 99.7% of a term's
# variance. Economic series that merely grow together usually stay below it.
MAX_INFLATION = 300
MIN_PARTIAL_CORRELATION = 0.5  # a term this correlated with one past that limit is reported too


def collinear_columns(z: Array, unit: Integers) -> Mask:
    """Mask the columns of z, (rows, terms), that are nearly dependent once each unit's means are removed.

    A column that does not vary within any unit is not counted.
    """
    sums = np.zeros((unit.max() + 1, z.shape[1]))
    np.add.at(sums, unit, z)
    within = z - sums[unit] / np.bincount(unit)[unit, None]
    size = np.linalg.norm(within, axis=0)
    within = within / np.where(size > 1e-9 * np.linalg.norm(z, axis=0), size, np.inf)
    correlation = within.T @ within
    np.fill_diagonal(correlation, 1 + 1e-10)  # the excess keeps exactly dependent columns invertible
    precision = np.linalg.inv(correlation)
    inflation = precision.diagonal()
    partial = np.abs(precision) / np.sqrt(np.outer(inflation, inflation))
    return (partial[inflation > MAX_INFLATION] > MIN_PARTIAL_CORRELATION).any(axis=0)


def collinearity_notes(z: Array, unit: Integers, names: Sequence[str]) -> list[Note]:
    """Warn if some columns of z, (rows, terms), are almost linear combinations of the others."""
    tied = np.array(names)[collinear_columns(z, unit)]
    if not tied.size:
        return []
    message = (
        f"the coefficients of {listing(tied)} are not identified: these terms are collinear, or nearly so, "
        "and the data show only their joint effect"
    )
    fix = "leave one of them out before you interpret a coefficient or change one of them alone"
    return [Note.warning("not_identified", message, fix)]
