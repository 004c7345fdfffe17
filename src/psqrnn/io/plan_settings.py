"""Read the settings that a plan's scenarios share: elasticities, weather sensitivities and peak demand.

A plan is a YAML file or mapping of named planning scenarios. An elasticity is the percent change in energy
for 1% more of a driver (exogenous variable). A sensitivity is the percent change for one more unit of a
weather variable.
"""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from psqrnn.data.classes import unit_bounds
from psqrnn.data.hierarchy import Hierarchy
from psqrnn.data.split import Split
from psqrnn.data.weather import normals, usable_weather
from psqrnn.io.plan_entries import Entry, is_set
from psqrnn.utils.notes import Note

PEAK_KEYS = ("load_factor", "coincidence", "capacity_mw", "reserve_margin")
MAX_ELASTICITY = 20  # in absolute value
MIN_FACTOR = 0.01  # the lowest load factor or coincidence factor
MAX_WEATHER_EFFECT = 25  # warn if a sensitivity moves a typical year's energy by more percent than this
INFINITY = re.compile(r"(?i)[-+]?\.?inf")  # an open end of bounds, like null


class SharedSettings:
    """The shared settings of one plan, with their descriptions in words and the notes on them."""

    def __init__(self, entries: Mapping[str, Entry], split: Split, hierarchy: Hierarchy) -> None:
        self.split, self.hierarchy = split, hierarchy
        self.elasticities: dict[str, Any] = {}
        self.sensitivities: dict[str, Any] = {}
        self.descriptions: dict[str, str] = {}
        self.notes: list[Note] = []
        if "sensitivities" in entries:
            for driver, entry in entries["sensitivities"].items("driver", split.history.weather).items():
                self._read_sensitivity(driver, entry)
        if "elasticities" in entries:
            for driver, entry in entries["elasticities"].items("driver", split.history.drivers).items():
                self._read_elasticity(driver, entry)
        self.peak = {key: self._peak_setting(key, entries[key]) for key in PEAK_KEYS if is_set(entries, key)}
        self.descriptions |= {key: in_words(value) for key, value in self.peak.items()}
        self._check_peak_settings(entries)

    def _read_elasticity(self, driver: str, entry: Entry) -> None:
        history, setting = self.split.history, entry.by_name(self.hierarchy.names, _value_or_bounds)
        self.descriptions[f"elasticity to {driver}"] = in_words(setting)
        if driver in self.sensitivities:
            raise entry.error(f"{driver} has a sensitivity too; keep one of the two")
        if driver in history.weather:
            self.sensitivities[driver] = self._as_sensitivity(driver, setting, entry)
        elif (history.x[..., history.drivers.index(driver)] <= 0).any():
            raise entry.error(f"{driver} is not always positive, so it has no elasticity; remove it")
        else:
            self.elasticities[driver] = setting

    def _as_sensitivity(self, driver: str, elasticity: Any, entry: Entry) -> dict[str, list[float | None]]:
        """Convert an elasticity at normal weather to each series' percent change for one unit of weather."""
        low, high, _ = unit_bounds(elasticity, self.hierarchy)
        normal = normals(self.split.history, self.split.times[:1])[:, 0, self._weather_column(driver)]
        limits = {}
        for row in np.flatnonzero(np.isfinite(low) | np.isfinite(high)):
            unit = self.split.units[row]
            if not normal[row] > 0:
                raise entry.error(
                    f"the normal {driver} of {unit} is not positive, so it has no elasticity; "
                    "give it under sensitivities"
                )
            ends = 100 * np.array([low[row], high[row]]) / normal[row]
            limits[unit] = [float(end) if np.isfinite(end) else None for end in ends]
        return limits

    def _read_sensitivity(self, driver: str, entry: Entry) -> None:
        self.sensitivities[driver] = setting = entry.by_name(self.hierarchy.names, _value_or_bounds)
        self.descriptions[f"sensitivity to {driver}"] = in_words(setting)
        low, high, _ = unit_bounds(setting, self.hierarchy)
        weather = np.ma.masked_invalid(usable_weather(self.split.history)[..., self._weather_column(driver)])
        effect = (np.abs(np.clip(0, low, high)) * weather.std(axis=1).filled(0)).max()
        if effect > MAX_WEATHER_EFFECT:
            message = f"at the plan's sensitivity, a typical year's {driver} moves energy by {effect:,.0f}%"
            fix = f"give it in percent for one unit of {driver}, such as one degree day"
            self.notes.append(Note.warning("sensitivity_implausible", message, fix))

    def _weather_column(self, driver: str) -> int:
        history = self.split.history
        return [name for name in history.drivers if name in history.weather].index(driver)

    def _peak_setting(self, key: str, entry: Entry) -> Any:
        """Read one of `PEAK_KEYS`: a number, or a mapping from names or years to numbers."""
        names = self.hierarchy.names
        if key == "coincidence":
            return entry.number(MIN_FACTOR, 1, "0.9 is 90%")
        if key == "capacity_mw":
            return entry.by_name_and_year(names, lambda each: each.number(0, math.inf, percent=False))
        lowest = 0 if key == "reserve_margin" else MIN_FACTOR
        return entry.by_name(names, lambda each: each.number(lowest, 1, "0.6 is 60%"))

    def _check_peak_settings(self, entries: Mapping[str, Entry]) -> None:
        history = self.split.history
        if self.peak and "load_factor" not in self.peak and history.peak is None:
            raise entries[next(iter(self.peak))].error(
                "this needs peaks; name their column in dataset.peak, or give the plan a load_factor"
            )
        if "reserve_margin" in self.peak and "capacity_mw" not in self.peak:
            message = "the plan's reserve_margin changes nothing, because it applies only to capacity margins"
            self.notes.append(Note.warning("reserve_margin_unused", message, "give capacity_mw too"))


def in_words(value: Any, form: str = "{:,.10g}") -> str:
    """Describe a number, a pair of bounds, or a mapping from names or years to either."""
    if isinstance(value, Mapping):
        return ", ".join(
            f"{in_words(each, form)} from {key}" if isinstance(key, int) else f"{key}: {in_words(each, form)}"
            for key, each in value.items()
        )
    if not isinstance(value, list):
        return form.format(value)
    limits = zip(("at least", "at most"), value, strict=True)
    return " and ".join(f"{word} {form.format(end)}" for word, end in limits if end is not None)


def _value_or_bounds(entry: Entry) -> float | list[float | None]:
    """Read a number, or the bounds [low, high], of which one may be null."""
    if not entry.is_list:
        return entry.number(-MAX_ELASTICITY, MAX_ELASTICITY, percent=False)
    ends = [
        None
        if end.value is None or INFINITY.fullmatch(end.text())
        else end.number(-MAX_ELASTICITY, MAX_ELASTICITY, percent=False)
        for end in entry.value
    ]
    stated = [end for end in ends if end is not None]
    if len(ends) != 2 or stated != sorted(stated):
        raise entry.error("write bounds as [low, high], with the lower one first")
    return ends
