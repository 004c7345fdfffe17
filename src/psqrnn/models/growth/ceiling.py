"""Make a forecast saturate: it approaches a ceiling that the user gives, and never exceeds it.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

Ceiling = float | dict[str, float] | None
MIN_CEILING = 1e-12  # the target is positive, so a ceiling must be too


def checked_ceiling(ceiling: Any) -> Ceiling:
    """Validate the setting `ceiling`: one level for each series, or a mapping from names to levels."""
    if isinstance(ceiling, Mapping):
        return {str(k): checks.number(f"model.ceiling.{k}", v, MIN_CEILING) for k, v in ceiling.items()}
    return None if ceiling is None else checks.number("model.ceiling", ceiling, MIN_CEILING)


def unit_ceilings(ceiling: Ceiling, split: Split) -> Array:
    """Return each unit's ceiling, (units, 1); infinite where it has none.

    The ceiling of a sum, such as "total" or a region, is shared among its series in proportion to their
    last values. A series under several ceilings takes the lowest.
    """
    if not isinstance(ceiling, dict):
        return np.full((len(split.units), 1), np.inf if ceiling is None else ceiling)
    ceilings, last, hierarchy = np.full(len(split.units), np.inf), _last_values(split), split.hierarchy
    for name, level in ceiling.items():
        try:
            rows = hierarchy.resolve(name).rows
        except PsqrnnError as error:
            raise PsqrnnError(f"model.ceiling: {error}") from None
        rows = rows[last[rows] > 0]
        ceilings[rows] = np.minimum(ceilings[rows], level * last[rows] / last[rows].sum())
    return ceilings[:, None]


def approach(values: Array, start: Array, ceiling: Array) -> Array:
    """Bend the `values` above `start` toward `ceiling` along a logistic curve, keeping their order.

    The curve leaves `start` with a slope of one, so a distant ceiling changes almost nothing.
    """
    room = np.where(np.isfinite(ceiling) & (ceiling > start), ceiling - start, np.nan)
    bent = np.where(
        (values > start) & ~np.isnan(room), start + room * np.tanh((values - start) / room), values
    )
    return np.minimum(bent, ceiling)


def ceiling_notes(ceiling: Ceiling, split: Split) -> list[Note]:
    """Warn of the series that are already above their ceiling."""
    if not (above := _last_values(split) > unit_ceilings(ceiling, split)[:, 0]).any():
        return []
    names = listing(np.array(split.units)[above])
    message = f"the last value is already above model.ceiling, so the forecast drops to it: {names}"
    return [
        Note.warning("above_ceiling", message, f"give the ceiling in the units of {split.history.target}")
    ]


def _last_values(split: Split) -> Array:
    return split.history.y[np.arange(len(split.units)), split.last]
