"""Read and validate a plan, a YAML file of named scenarios, and convert it to arrays for one forecast.

A scenario sets future values of the drivers (exogenous variables), weather, given values (outside forecasts
to condition on), load blocks (named additions to demand, such as electric vehicles) and losses. A unit is one
series of the panel, and a `Split` is the data available at one forecast origin. docs/plans.md describes the
keys.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.io.parsing.text import fold
from psqrnn.io.plan_entries import Entry, is_set, is_year, load_entries
from psqrnn.io.plan_settings import PEAK_KEYS, SharedSettings, in_words
from psqrnn.io.planning_tables import DriverTable, parse_blocks, parse_given
from psqrnn.io.side_tables import SideTable, read_hierarchy
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.weather import Weather
from psqrnn.models.meta.wrapper import find_layer, unwrapped
from psqrnn.planning.blocks import BlockLevels
from psqrnn.planning.driver_paths import MAX_PATHS, MAX_RATE, is_weather, path_from_rates
from psqrnn.planning.plan import BASE, PlanSpec, ScenarioSpec
from psqrnn.utils.errors import counted, format_number, listing, unknown
from psqrnn.utils.notes import Note

SCENARIO_KEYS = ("inherits", "drivers", "weather", "given", "blocks", "losses")
# A scenario's keys may also stand at the top of a plan, where they apply to every scenario.
PLAN_KEYS = ("scenarios", "elasticities", "sensitivities", "groups", *PEAK_KEYS, *SCENARIO_KEYS[1:])
MAX_LOSSES = 0.5  # as a share of sales
SHARE = "0.06 is 6%"  # the hint in an error about a share


def read_plan(source: Any, split: Split, forecaster: Forecaster, groups: Any = None) -> PlanSpec:
    """Read a plan from a YAML file or a mapping. `forecaster` may be unfitted, to check a plan before a fit.

    Years that are history for `split` are accepted, so that a plan carries over to newer data.
    """
    root = load_entries(source)
    entries = root.items("key", PLAN_KEYS)
    reader = _PlanReader(split, forecaster, entries.get("groups"), groups)
    empty = np.full((len(split.units), split.horizon, len(split.history.drivers)), np.nan)
    shared = reader.scenario(ScenarioSpec(empty, np.zeros(len(split.units))), entries)
    settings = SharedSettings(entries, split, reader.hierarchy)
    scenarios = {BASE: replace(shared, descriptions={})}
    if is_set(entries, "scenarios"):
        scenarios = reader.scenarios(entries["scenarios"], scenarios[BASE]) or scenarios
    hierarchy, plain = reader.hierarchy, root.plain() or {}
    if hierarchy.groups:
        pairs = [*hierarchy.groups.items(), *hierarchy.parents.items()]
        plain["groups"] = pd.DataFrame(pairs, columns=["unit", "group"])
    return PlanSpec(
        scenarios,
        hierarchy,
        settings.elasticities,
        settings.sensitivities,
        settings.peak,
        list(dict.fromkeys([*settings.notes, *reader.notes])),
        {**shared.descriptions, **settings.descriptions},
        plain,
    )


class _PlanReader:
    """Turns a plan's entries into arrays for one split, and collects the notes on them."""

    def __init__(self, split: Split, forecaster: Forecaster, entry: Entry | None, groups: Any) -> None:
        self.split, self.forecaster, self.notes = split, forecaster, list[Note]()
        if entry is None or entry.value is None:
            self.hierarchy = read_hierarchy(groups, split.hierarchy)
            return
        is_key = isinstance(entry.value, str) and entry.value in split.history.keys
        source = entry.plain() if entry.is_mapping or is_key else entry.table("groups").frame
        with entry.located():
            self.hierarchy = read_hierarchy(source, split.hierarchy)

    def scenarios(self, section: Entry, shared: ScenarioSpec) -> dict[str, ScenarioSpec]:
        """Read every scenario, each after the one that it inherits from."""
        entries, done = section.items("scenario"), dict[str, ScenarioSpec]()
        if len(entries) > MAX_PATHS:
            raise section.error(f"a plan may have up to {MAX_PATHS} scenarios; split it into several files")

        def resolve(name: str, descendants: tuple[str, ...]) -> ScenarioSpec:
            if name in done:
                return done[name]
            if name in PLAN_KEYS and not entries[name].is_mapping:
                raise entries[name].error(f"{name} is read as a scenario; remove or increase its indentation")
            for key, each in entries[name].items().items():
                if key in PLAN_KEYS and key not in SCENARIO_KEYS:
                    raise each.error(
                        f"{key} applies to all scenarios; move it to the top, without indentation"
                    )
            settings, parent = entries[name].items("key", SCENARIO_KEYS), shared
            if is_set(settings, "inherits"):
                entry = settings["inherits"]
                if (other := entry.text()) not in entries:
                    raise entry.error(unknown("scenario", other, entries))
                if other in (*descendants, name):
                    circle = " -> ".join((*descendants, name, other))
                    raise entry.error(f"the scenarios inherit in a circle ({circle}); remove one `inherits`")
                parent = replace(resolve(other, (*descendants, name)), descriptions={"inherits": other})
            done[name] = self.scenario(parent, settings, name)
            return done[name]

        return {name: resolve(name, ()) for name in entries}

    def scenario(self, parent: ScenarioSpec, settings: Mapping[str, Entry], name: str = BASE) -> ScenarioSpec:
        """Apply a scenario's settings over those it inherits. An empty setting removes the inherited one."""
        drivers, given, blocks = parent.drivers, parent.given, parent.blocks
        loss_rate, words, weather = parent.loss_rate, dict(parent.descriptions), is_weather(self.split)
        words |= {key: "none" for key in SCENARIO_KEYS[1:] if key in settings and not is_set(settings, key)}
        if entry := settings.get("drivers"):
            if entry.value is None:
                drivers = np.where(weather, drivers, np.nan)
            for source in entry.sources():
                path = self._rates(source, words) if source.is_mapping else self._levels(source, name, words)
                drivers = np.where(np.isnan(path), drivers, path)
        if entry := settings.get("weather"):
            drivers = self._with_weather(drivers, entry, words)
        if entry := settings.get("given"):
            given = None if entry.value is None else given
            for source in entry.sources():
                table = source.table("given")
                with source.located():
                    newer = parse_given(table, self.split, self.hierarchy, may_be_empty=True)
                given = newer if given is None else given.overlaid(newer)
                words["given"] = (
                    f"{counted(len(given.values), 'value')} and {counted(len(given.loads), 'known load')}"
                )
        if entry := settings.get("blocks"):
            blocks = [] if entry.value is None else blocks
            for source in entry.sources():
                blocks = self._with_blocks(blocks, source, name, words)
        if (entry := settings.get("losses")) and entry.value is None:
            loss_rate = np.zeros_like(loss_rate)
        elif entry:
            rates = entry.by_name(self.hierarchy.names, lambda each: each.number(0, MAX_LOSSES, SHARE))
            stated = self.hierarchy.by_unit(rates)
            loss_rate = np.where(np.isnan(stated), loss_rate, stated)
            words["losses"] = f"{in_words(rates, '{:.1%}')} of sales"
        return ScenarioSpec(drivers, loss_rate, given, blocks, words)

    def _rates(self, entry: Entry, words: dict[str, str]) -> Array:
        """Read a mapping from drivers to their yearly growth, or to the weather's share above normal."""
        history, rates = self.split.history, dict[str, Any]()
        known = (*history.drivers, "weather") if history.weather else history.drivers
        for driver, each in entry.items("driver", known).items():
            if driver not in history.drivers:
                rates[driver] = self._weather_year(each, words)
                continue
            read = each.by_name if driver in history.weather else each.by_name_and_year
            rates[driver] = read(self.hierarchy.names, lambda rate: rate.number(-MAX_RATE, MAX_RATE, SHARE))
            shares = in_words(rates[driver], "{:.1%}")
            words[driver] = (
                f"{shares} above normal" if driver in history.weather else f"yearly growth of {shares}"
            )
        return self._path(rates, entry)

    def _path(self, rates: Mapping[str, Any], entry: Entry) -> Array:
        layer, years = find_layer(self.forecaster, Weather), None
        if layer is not None and layer.record.units and isinstance(rates.get("weather"), str):
            years = layer.extreme_years(self.split)
        with entry.located():
            return path_from_rates(rates, self.split, self.hierarchy, years)

    def _levels(self, entry: Entry, scenario: str, words: dict[str, str]) -> Array:
        """Read a table of future driver values. If it has several paths, use the scenario's name to pick."""
        table = entry.table("drivers")
        with entry.located():
            levels = DriverTable(table, self.split, unwrapped(self.forecaster), self.hierarchy)
            if len(levels.names) > 1 and scenario not in levels.names:
                raise entry.error(
                    f"{table.name} has the paths {listing(levels.names)}; name one of them {scenario}"
                )
            path, notes = levels.path(scenario if scenario in levels.names else levels.names[0])
        self.notes += notes
        if np.isnan(path).all():
            message = f"{table.name} has no value for the forecast years, so it changes nothing in {scenario}"
            self.notes.append(
                Note.warning("plan_drivers_unused", message, f"give years from {self.split.times[0]}")
            )
        given = np.array(self.split.history.drivers)[~np.isnan(path).all(axis=(0, 1))]
        words |= dict.fromkeys(given.tolist(), f"yearly levels from {_short_name(table)}")
        return path

    def _with_weather(self, drivers: Array, entry: Entry, words: dict[str, str]) -> Array:
        """Replace the inherited weather by normal weather, a past year's, or shares above normal."""
        weather = is_weather(self.split)
        if entry.value is None or (isinstance(entry.value, str) and entry.value == "normal"):
            words["weather"] = "normal"
            return np.where(weather, np.nan, drivers)
        if not weather.any():
            raise entry.error("the data have no weather; name its columns in dataset.weather, or remove this")
        if entry.is_mapping:
            entry.items("weather driver", self.split.history.weather)
            path = self._rates(entry, words)
        else:
            path = self._path({"weather": self._weather_year(entry, words)}, entry)
        return np.where(weather, path, drivers)

    def _weather_year(self, entry: Entry, words: dict[str, str]) -> int | str:
        year = entry.text()
        extreme = f"as in the past year that {'raises' if year == 'high' else 'lowers'} the total most"
        words["weather"] = f"as in {year}" if is_year(year) else extreme
        return int(year) if is_year(year) else year

    def _with_blocks(
        self, blocks: list[BlockLevels], entry: Entry, scenario: str, words: dict[str, str]
    ) -> list[BlockLevels]:
        """Add a table's blocks, each of which replaces any earlier block of its name."""
        table = entry.table("blocks")
        with entry.located():
            newer = parse_blocks(table, self.hierarchy)
        if absent := [f"{each.name} in {each.node.name}" for each in newer if not each.node.rows.size]:
            message = f"blocks of series that are left out of the forecast are not used: {listing(absent)}"
            self.notes.append(Note.warning("block_left_out", message, "remove those rows"))
        newer = [each for each in newer if each.node.rows.size]
        for name in dict.fromkeys(each.name for each in newer):
            parts = [each for each in newer if each.name == name]
            words[name] = f"{_block_in_words(parts, self.split)}, from {_short_name(table)}"
            rows = np.concatenate([each.node.rows for each in parts])
            replaced = [each for each in blocks if each.name == name]
            if lost := [each.node.name for each in replaced if not np.isin(each.node.rows, rows).all()]:
                message = (
                    f"in {scenario}, {name} replaces the earlier block of that name, also for {listing(lost)}"
                )
                self.notes.append(Note.warning("block_replaced", message, "repeat those rows to keep them"))
        blocks = [*(each for each in blocks if each.name not in {new.name for new in newer}), *newer]
        self.notes += _similar_name_warnings(blocks)
        return blocks


def _similar_name_warnings(blocks: list[BlockLevels]) -> list[Note]:
    """Warn of blocks whose names differ only in case, spaces or a plural, and so may be meant as one."""
    spellings: dict[str, list[str]] = {}
    for name in dict.fromkeys(block.name for block in blocks):
        spellings.setdefault(fold(name).removesuffix("s"), []).append(name)
    return [
        Note.warning(
            "block_names_similar",
            f"{' and '.join(names)} are separate blocks, so they add up",
            "if they are one block, spell its name the same everywhere",
        )
        for names in spellings.values()
        if len(names) > 1
    ]


def _block_in_words(parts: list[BlockLevels], split: Split) -> str:
    """Describe a block in the last forecast year: its level, its series, its chance and its load factor."""
    year = split.times[-1:]
    level = format_number(sum(part.level_in(year)[0] for part in parts), 4)
    words = [f"a block of {level} in {year[0]} for {listing((part.node.name for part in parts), 3)}"]
    chances = sorted({part.interpolate(part.chance, year, 1.0)[0] for part in parts})
    if chances != [1]:
        words.append(f"with a probability of {listing(f'{100 * chance:.3g}%' for chance in chances)}")
    factors = np.unique([part.interpolate(part.load_factor, year, np.nan) for part in parts])
    if len(factors := factors[~np.isnan(factors)]):
        words.append(f"at a load factor of {listing(f'{factor:.3g}' for factor in factors)}")
    return ", ".join(words)


def _short_name(table: SideTable) -> str:
    return table.name.replace("\\", "/").rpartition("/")[2] if "source" in table.frame.attrs else "a table"
