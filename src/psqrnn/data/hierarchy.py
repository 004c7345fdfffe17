"""Resolve a name, such as a region, a group or "total", to the series of the panel that it sums.

A unit is one series of the panel. A key column is an identifier column of the data, such as region or
customer class.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from psqrnn.data.panel import Array, Integers
from psqrnn.utils.errors import unknown

TOTAL = "total"  # the name of the sum of all units
Kind = Literal["unit", "group", "total", "key"]


class Node(NamedTuple):
    """A named sum of units: one row of the summing matrix. Nodes may overlap or contain each other."""

    name: str
    kind: Kind
    rows: Integers  # the positions of its units in `Hierarchy.units`; empty if none is forecast
    left_out: tuple[str, ...]  # its units that are not forecast


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """Resolves a name to its member series.

    Attributes:
        units: The units that are forecast, in the order of the forecast's rows.
        left_out: The data's other units. A user's table may still name them.
        keys: For each key column, such as region or customer class, each unit's value in it.
        groups: Each unit's smallest user-defined group. A unit may be in none.
        parents: For each group that lies inside another, the next larger one.

    Example:
        >>> hierarchy = Hierarchy(("a", "b"), left_out=("c",), groups={"b": "west", "c": "west"})
        >>> hierarchy.resolve("west")
        Node(name='west', kind='group', rows=array([1]), left_out=('c',))
    """

    units: tuple[str, ...]
    left_out: tuple[str, ...] = ()
    keys: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    groups: Mapping[str, str] = field(default_factory=dict)
    parents: Mapping[str, str] = field(default_factory=dict)

    @property
    def all_units(self) -> tuple[str, ...]:
        return (*self.units, *self.left_out)

    @property
    def names(self) -> list[str]:
        """Every name that `resolve` accepts: the units, the groups, the total, and the key values."""
        return list(self._nodes_by_name)

    @property
    def total(self) -> Node:
        return Node(TOTAL, "total", np.arange(len(self.units)), self.left_out)

    def with_groups(self, groups: Mapping[str, str], parents: Mapping[str, str] | None = None) -> "Hierarchy":
        """A copy with these user-defined groups in place of any earlier ones."""
        return replace(self, groups=groups, parents=parents or {})

    def by_group(self) -> list[Node]:
        """One node for each user-defined group, at every depth of nesting, sorted by name."""
        members: dict[str, list[int]] = {}
        for row, unit in enumerate(self.all_units):
            group = self.groups.get(unit)
            while group:
                members.setdefault(group, []).append(row)
                group = self.parents.get(group)
        return [self._node(name, "group", members[name]) for name in sorted(members)]

    def levels(self) -> dict[str, list[Node]]:
        """List the sums that have a forecast unit, by aggregation level: key column, "group" or "total"."""
        levels = {key: self.by_key(key) for key in self.keys}
        levels["user group" if "group" in levels else "group"] = self.by_group()
        levels = {name: [node for node in nodes if node.rows.size] for name, nodes in levels.items()}
        return {name: nodes for name, nodes in levels.items() if nodes} | {TOTAL: [self.total]}

    def members(self, node: Node) -> list[str]:
        """The names of a node's units, including those that are not forecast."""
        return [*(self.units[row] for row in node.rows), *node.left_out]

    def by_unit(self, values: float | Mapping[str, float], default: float = np.nan) -> Array:
        """Give each unit the value of the smallest named sum that holds it. One number serves all units."""
        if not isinstance(values, Mapping):
            return np.full(len(self.units), float(values))
        result = np.full(len(self.units), default, dtype=float)
        for node in sorted(map(self.resolve, values), key=lambda node: -node.rows.size):
            result[node.rows] = values[node.name]
        return result

    def by_key(self, key: str) -> list[Node]:
        """One node for each value of a key column, sorted by name."""
        return sorted(self._nodes(self.keys[key], "key"))

    def resolve(self, name: str) -> Node:
        """Find the node with this name. If several have it, the first in the order of `names` wins."""
        if name not in self._nodes_by_name:
            raise unknown("unit", name, self.names)
        return self._nodes_by_name[name][0]

    def is_ambiguous(self, name: str) -> bool:
        """Whether the name stands for more than one set of units."""
        return len({(tuple(node.rows), node.left_out) for node in self._nodes_by_name[name]}) > 1

    @cached_property
    def _nodes_by_name(self) -> dict[str, list[Node]]:
        units = self._nodes({unit: unit for unit in self.all_units}, "unit")
        key_values = [node for key in self.keys for node in self.by_key(key)]
        by_name: dict[str, list[Node]] = {}
        for node in (*units, *self.by_group(), self.total, *key_values):
            by_name.setdefault(node.name, []).append(node)
        return by_name

    def _nodes(self, labels: Mapping[str, str], kind: Kind) -> list[Node]:
        """Collect the units that share a label into nodes. A unit without a label joins none."""
        members: dict[str, list[int]] = {}
        for row, unit in enumerate(self.all_units):
            if unit in labels and (labels[unit] or kind == "unit"):
                members.setdefault(labels[unit], []).append(row)
        return [self._node(name, kind, rows) for name, rows in members.items()]

    def _node(self, name: str, kind: Kind, positions: list[int]) -> Node:
        """Build a node from its units' positions in `all_units`."""
        count = len(self.units)
        rows = np.array([row for row in positions if row < count], dtype=np.int64)
        return Node(name, kind, rows, tuple(self.left_out[row - count] for row in positions if row >= count))
