"""Find each series' customer class, and resolve coefficients that the user sets or bounds by class.

A unit is one series. A key column is one of the columns that identify it, such as state or sector.
"""

from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from psqrnn.data.hierarchy import TOTAL, Hierarchy
from psqrnn.data.panel import Array, Panel
from psqrnn.utils.errors import PsqrnnError, unknown

CLASS_WORDS = ("class", "sector", "customer", "tariff", "segment")  # in the name of a key column of classes
MAX_CLASSES = 12  # a key column with more values is taken for regions, unless the user chooses it
OTHERS = "other series"  # the class of the series that the user did not name


class Bounds(NamedTuple):
    """The limits on one coefficient in each unit. They are equal where the user has set its value."""

    low: Array  # (units,)
    high: Array
    names: list[str]  # the name under which each unit's limits were given; "total" for all units


def unit_classes(panel: Panel, key: str | None = None, named: Collection[str] = ()) -> dict[str, str]:
    """Map each unit to its class; the mapping is empty if the panel has no classes.

    The classes are the values of the key column `key`. By default that is the column named like "class" or
    "sector"; failing that, the one that holds the `named` classes; and failing that, the one with the fewest
    values. In a panel without such a column, each `named` unit is a class of its own.
    """
    keys = panel.keys
    if key is not None:
        if key not in keys:
            raise unknown("key column", key, keys)
        return dict(keys[key])
    values = {name: {*labels.values()} for name, labels in keys.items() if len(keys) > 1}
    by_size = sorted(values, key=lambda name: len(values[name]))
    called_class = [name for name in by_size if any(word in name.casefold() for word in CLASS_WORDS)]
    holding_named = [name for name in by_size if values[name] & {*named}]
    for name in called_class or holding_named + by_size:
        if len(values[name]) <= MAX_CLASSES:
            if len(values[name]) > 1:
                return dict(keys[name])
            break  # all series are of one class, and the other columns hold regions
    if {*named} & {*panel.units}:
        return {unit: unit if unit in named else OTHERS for unit in panel.units}
    return {}


def checked_bounds(name: str, setting: Any) -> dict[str, Any]:
    """Validate `{driver: limits}` or `{driver: {class: limits}}`, and return it as plain data.

    Limits are a value, or `[low, high]` with None for an open end.
    """
    if not isinstance(setting, Mapping | None):
        raise PsqrnnError(f"{name} must map drivers to values, as in {{gdp:0.5}}, not {setting!r}")
    return {
        str(driver): {str(key): _checked_limits(f"{name}.{driver}.{key}", v) for key, v in given.items()}
        if isinstance(given, Mapping)
        else _checked_limits(f"{name}.{driver}", given)
        for driver, given in (setting or {}).items()
    }


def unit_bounds(given: Any, hierarchy: Hierarchy) -> Bounds:
    """Resolve one driver's entry of `checked_bounds`, or None for no limits.

    A name is a series, a value of a key column, or "total". Where names overlap, the smaller set wins.
    """
    count = len(hierarchy.units)
    low, high, names = np.full(count, -np.inf), np.full(count, np.inf), np.full(count, TOTAL, dtype=object)
    by_name = {} if given is None else given if isinstance(given, Mapping) else {TOTAL: given}
    nodes = map(hierarchy.resolve, by_name)
    for node in sorted(nodes, key=lambda node: -node.rows.size - len(node.left_out)):
        limits = by_name[node.name]
        lowest, highest = limits if isinstance(limits, list) else (limits, limits)
        low[node.rows] = -np.inf if lowest is None else lowest
        high[node.rows] = np.inf if highest is None else highest
        names[node.rows] = node.name
    return Bounds(low, high, list(names))


def _checked_limits(name: str, given: Any) -> float | list[float | None]:
    def is_number(value: Any) -> bool:
        return isinstance(value, Real) and not isinstance(value, bool) and not np.isnan(float(value))

    if is_number(given) and np.isfinite(given):
        return float(given)
    if isinstance(given, list | tuple) and len(given) == 2:
        low, high = -np.inf if given[0] is None else given[0], np.inf if given[1] is None else given[1]
        if is_number(low) and is_number(high) and low <= high and low < np.inf and high > -np.inf:
            return [float(end) if np.isfinite(end) else None for end in (low, high)]
    raise PsqrnnError(f"{name} must be a number, or bounds [low, high] with the lower first, not {given!r}")
