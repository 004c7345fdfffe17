"""Hold a validated plan: the user's named planning scenarios, and the assumptions that they share.

A unit is one series of the panel, and a driver is an exogenous variable. Given values are outside forecasts
that ours is conditioned on, and known loads are planned extra demand. A load block is a named addition to
demand, such as electric vehicles.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from psqrnn.data.hierarchy import Hierarchy
from psqrnn.data.panel import Array
from psqrnn.planning.blocks import KNOWN_LOADS, BlockLevels
from psqrnn.planning.given_table import GivenTable
from psqrnn.utils.notes import Note

BASE, LOSSES, NET = "base", "losses", "net"  # the components of energy, apart from the blocks
RESERVED_NAMES = (BASE, LOSSES, NET, KNOWN_LOADS)  # no block may have one of these names
ALL_SCENARIOS = "all"  # labels an assumption that every scenario shares


@dataclass(frozen=True, eq=False)
class ScenarioSpec:
    """One scenario's assumptions, including those that it inherits."""

    drivers: Array  # (units, horizon, drivers), with the weather; NaN for the baseline path or normal weather
    loss_rate: Array  # (units,) losses as a share of sales
    given: GivenTable | None = None
    blocks: list[BlockLevels] = field(default_factory=list)
    descriptions: Mapping[str, str] = field(default_factory=dict)  # each assumption in words, by its setting


@dataclass(frozen=True, eq=False)
class PlanSpec:
    """A plan, attached to the units and years of one forecast."""

    scenarios: dict[str, ScenarioSpec]
    hierarchy: Hierarchy  # with the user's groups
    elasticities: dict[str, Any]  # by driver: a value, [low, high], or a mapping from names to either
    sensitivities: dict[str, Any]  # in that form too, for the weather drivers
    peak: dict[str, Any]  # the settings for peak demand: each a number, or a mapping from names or years
    notes: list[Note]
    descriptions: Mapping[str, str]  # each shared assumption in words, by its setting
    source: dict[str, Any]  # the plan as plain data, with a frame for each table

    def assumptions(self) -> pd.DataFrame:
        """List the assumptions in words, with the columns `scenario, setting, value`."""
        rows = [(ALL_SCENARIOS, *item) for item in self.descriptions.items()]
        for name, scenario in self.scenarios.items():
            rows += [(name, *item) for item in scenario.descriptions.items()]
        return pd.DataFrame(rows, columns=["scenario", "setting", "value"])
