"""Add load blocks to a forecast: named, perhaps uncertain, amounts of energy such as electric vehicles.

A block's level is its whole energy in a year, negative for rooftop solar, and its chance is the probability
that it happens. Blocks come from a plan (a file of named scenarios) or from the user's known loads (planned
extra demand). A unit is one series of the panel, and a `Split` is the data available at one forecast origin.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from psqrnn.data.hierarchy import Node
from psqrnn.data.panel import Array, Integers
from psqrnn.data.split import Split
from psqrnn.planning.given_table import Load

KNOWN_LOADS = "known loads"  # the name of the block that holds the `add` rows of a table of given values


class BlockLevels(NamedTuple):
    """The rows that a plan gives for one block and one series or sum, in rising order of their years."""

    name: str
    node: Node
    years: Integers
    level: Array
    chance: Array  # NaN where the row gives none
    load_factor: Array  # NaN where the row gives none

    def level_in(self, years: Integers) -> Array:
        """Interpolate the level linearly. It is zero before the first year, and stays after the last."""
        return np.interp(years, self.years, self.level, left=0)

    def interpolate(self, column: Array, years: Integers, default: float) -> Array:
        """Interpolate an optional column between the rows that fill it in."""
        if not (filled := ~np.isnan(column)).any():
            return np.full(len(years), default)
        return np.interp(years, self.years[filled], column[filled])


class BlockPart(NamedTuple):
    """A block's energy in some of the units. The parts of one `project` happen together."""

    rows: Integers
    level: Array  # (rows, horizon)
    chance: Array  # (horizon,)
    project: str


@dataclass(frozen=True, eq=False)
class Block:
    """A named block in the forecast's units and years, without the part that the actual values include."""

    name: str
    parts: tuple[BlockPart, ...]
    load_factor: Array  # (units, horizon); NaN where none is given
    seed: int  # decides the draws in which the block happens, so that they are the same in every scenario

    @cached_property
    def level(self) -> Array:
        """The energy if the whole block happens, (units, horizon)."""
        return self._sum([part.level for part in self.parts])

    @cached_property
    def expected(self) -> Array:
        """The energy times its probability, (units, horizon)."""
        return self._sum([part.level * part.chance for part in self.parts])

    @property
    def chance(self) -> Array:
        """The probability of the energy, (units, horizon); 1 where there is none."""
        return np.divide(self.expected, self.level, out=np.ones_like(self.level), where=self.level != 0)

    @property
    def is_certain(self) -> bool:
        return all(np.isin(part.chance, (0, 1)).all() for part in self.parts)

    def drawn(self, count: int) -> Array:
        """The energy in each of `count` joint draws, (units, horizon, count)."""
        draws = np.zeros((*self.load_factor.shape, count))
        self.add_to(draws)
        return draws

    def add_to(self, draws: Array) -> None:
        """Add the energy to `draws` in place, each part to the share of them that its probability gives."""
        random, count = np.random.default_rng(self.seed), draws.shape[-1]
        projects = dict.fromkeys(part.project for part in self.parts)
        ranks = {project: random.permutation(count) + 0.5 for project in projects}
        for part in self.parts:
            draws[part.rows] += part.level[..., None] * (ranks[part.project] < part.chance[:, None] * count)

    def _sum(self, values: list[Array]) -> Array:
        total = np.zeros(self.load_factor.shape)
        for part, value in zip(self.parts, values, strict=True):
            total[part.rows] += value
        return total


def known_loads(loads: Sequence[Load], point: Array) -> Block:
    """Collect the `add` rows of a table of given values into one block."""
    steps, parts = np.arange(point.shape[1]), []
    for load in loads:
        rows = np.flatnonzero(load.members)
        level = load.size * (steps >= load.year) * _shares(point[rows])
        parts.append(BlockPart(rows, level, np.full(len(steps), load.chance), load.project))
    return Block(KNOWN_LOADS, tuple(parts), np.full(point.shape, np.nan), seed=1)


def build_blocks(stated: Sequence[BlockLevels], split: Split, point: Array) -> list[Block]:
    """Spread a plan's blocks over the forecast's cells. The units of a sum share its block by size."""
    blocks = []
    for name in dict.fromkeys(levels.name for levels in stated):
        parts, load_factor = [], np.full(point.shape, np.nan)
        for levels in (levels for levels in stated if levels.name == name):
            rows = levels.node.rows
            new = levels.level_in(split.times) - level_in_actuals(levels, split)[:, None]
            chance = levels.interpolate(levels.chance, split.times, 1.0)
            parts.append(BlockPart(rows, new * _shares(point[rows]), chance, name))
            load_factor[rows] = levels.interpolate(levels.load_factor, split.times, np.nan)
        blocks.append(Block(name, tuple(parts), load_factor, zlib.crc32(name.encode())))
    return blocks


def level_in_actuals(levels: BlockLevels, split: Split) -> Array:
    """Return the part of a block that each unit's actual values, and so its forecast, already include.

    It is the level in the unit's last actual year, plus the known months' share of the next year's rise.
    """
    rows = levels.node.rows
    last = levels.level_in(split.history.times[split.last[rows]])
    if split.so_far is None:
        return last
    known_share = (~np.isnan(split.so_far[rows])).mean(axis=1)
    return last + known_share * (levels.level_in(split.times[:1]) - last)


def limited_to(blocks: Sequence[Block], room: Array) -> list[Block]:
    """Shrink the negative blocks in proportion wherever all blocks together take away more than `room`."""
    shortfall = (-sum(block.expected for block in blocks) - room.clip(min=0)).clip(min=0)
    if not shortfall.any():
        return list(blocks)
    taken = np.zeros_like(room)
    for part in (part for block in blocks for part in block.parts):
        taken[part.rows] -= part.level.clip(max=0) * part.chance
    kept = 1 - shortfall / taken.clip(min=1e-300)

    def shrunk(part: BlockPart) -> BlockPart:
        return part._replace(level=np.where(part.level < 0, kept[part.rows], 1) * part.level)

    return [replace(block, parts=tuple(map(shrunk, block.parts))) for block in blocks]


def _shares(point: Array) -> Array:
    size = np.abs(point) + 1e-100
    return size / size.sum(axis=0)
