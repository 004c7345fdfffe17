"""Forecast a plan's peak demand in MW from its energy, with 50/50 and 90/10 values and capacity margins.

A plan is the user's file of named scenarios. The 50/50 peak is the median, and the 90/10 peak has a 10%
probability of being exceeded. The coincidence factor is the system's peak over the sum of the series' peaks.
A load block is a named addition to demand, such as electric vehicles, and a unit is one series.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from psqrnn.data.hierarchy import Hierarchy, Node
from psqrnn.data.panel import Array, Integers, cell_index
from psqrnn.forecast.forecast import Forecast, Sample, sample_quantiles, sum_forecast
from psqrnn.planning import peaks
from psqrnn.planning.conditioning import warning_about
from psqrnn.planning.driver_paths import is_weather
from psqrnn.planning.plan import PlanSpec
from psqrnn.results.fitted import FittedRun
from psqrnn.results.scenarios import ScenarioResult
from psqrnn.utils.errors import PsqrnnError, format_number, listing
from psqrnn.utils.notes import Note

MAX_CAPACITY_RATIO = 20  # a capacity further than this factor from the peak is probably not in MW


class Peaks(NamedTuple):
    """The peaks of some series or sums, in MW."""

    point: Array  # (rows, horizon) the 50/50 value
    draws: Array | None  # (rows, horizon, draws); None if the energy has no bands


@dataclass(frozen=True, eq=False)
class PeakDemand:
    """The peaks of every scenario of a plan."""

    run: FittedRun
    spec: PlanSpec
    scenarios: Mapping[str, ScenarioResult]
    factors: peaks.PeakFactors
    coincidence: float
    notes: list[Note]  # what the peaks rest on

    @classmethod
    def compute(cls, run: FittedRun, spec: PlanSpec, scenarios: Mapping[str, ScenarioResult]) -> Self | None:
        """Return None if there are neither past peaks nor load factors."""
        load_factors = spec.hierarchy.by_unit(spec.peak.get("load_factor", np.nan))
        if (factors := peaks.peak_factors(run.panel, run.split, load_factors)) is None:
            if spec.peak:
                raise PsqrnnError(
                    f"the plan's {listing(spec.peak)} needs peaks; name their column in dataset.peak, "
                    "or give the plan a load_factor"
                )
            return None
        notes, coincidence, given = (
            [*factors.notes, *_block_notes(scenarios)],
            1.0,
            spec.peak.get("coincidence"),
        )
        if len(run.split.units) > 1:
            coincidence, note = peaks.coincidence_factor(run.panel, run.split, given)
            if given is None and not factors.measured.any() and np.ptp(factors.per_energy) == 0:
                message = (
                    "The one load factor is taken as the system's, so each series' peak is its share of the "
                    "system's coincident peak, and they add up to it"
                )
                fix = "if it is the series' own load factor, set coincidence in the plan too"
                note = Note("coincidence_in_load_factor", message, fix)
            notes.append(note)
        weather = is_weather(run.split)
        if fixed := [
            name for name, each in spec.scenarios.items() if not np.isnan(each.drivers[..., weather]).all()
        ]:
            message = (
                f"In {listing(fixed)}, the given weather moves the peak only as much as the year's energy. "
                "A peak is usually more sensitive, so read extreme weather from the 90/10 value"
            )
            notes.append(Note("peak_follows_energy_in_weather", message))
        first = next(iter(scenarios.values())).net.point * factors.per_energy[:, None]
        notes += _capacity_warning(spec, first, run.split.times)
        return cls(run, spec, scenarios, factors, coincidence, notes)

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The table `peak` and, if the plan has capacities, `margin`."""
        split, hierarchy = self.run.split, self.spec.hierarchy
        capacities = _capacities(self.spec.peak.get("capacity_mw", {}), hierarchy, split.times)
        limited = [node for node in map(hierarchy.resolve, capacities) if node.kind in ("group", "key")]
        sums = [hierarchy.total, *limited]
        names = [*split.units, *(node.name for node in sums)]
        deviations = peaks.load_factor_deviations(
            peaks.peak_history(split), [node.rows for node in sums], split.horizon
        )
        peak_tables, margin_tables = {}, {}
        for scenario, result in self.scenarios.items():
            point, draws = self._forecast(result, sums, deviations)
            low = high = np.full_like(point, np.nan)
            if draws is not None:
                low, high = np.moveaxis(sample_quantiles(draws, [0.1, 0.9]), -1, 0)
            columns = {"forecast": point, "q0.1": np.minimum(low, point), "q0.9": np.maximum(high, point)}
            table = _frame(columns, names, split.times)
            peak_tables[scenario] = table[: (len(split.units) + 1) * split.horizon]
            if capacities:
                rows, capacity = list(map(names.index, capacities)), np.array(list(capacities.values()))
                reserve = hierarchy.by_unit(self.spec.peak.get("reserve_margin", 0.0), 0.0)
                required = [1 + reserve[hierarchy.resolve(name).rows].mean() for name in capacities]
                margins = {
                    "capacity": capacity,
                    "margin": capacity - point[rows] * np.array(required)[:, None],
                    "margin_90_10": capacity - columns["q0.9"][rows],
                    "probability": low[rows]
                    if draws is None
                    else (draws[rows] > capacity[..., None]).mean(-1),
                }
                margin_tables[scenario] = _frame(margins, list(capacities), split.times).dropna(
                    subset="capacity"
                )
        tables = {"peak": peak_tables, "margin": margin_tables}
        return {
            name: pd.concat(each, names=["scenario"]).reset_index() for name, each in tables.items() if each
        }

    @cached_property
    def history(self) -> pd.Series:
        """The system's past peaks by year; where they were not measured, estimated from the series'."""
        history = self.run.split.history
        past = self.coincidence * peaks.past_peaks(history).sum(axis=0)
        if history.system_peak is not None and not self.run.split.left_out:
            measured = history.system_peak * peaks.megawatts_per_peak_unit(history)
            past = np.where(np.isnan(measured), past, measured)
        return pd.Series(past, history.times).dropna()

    def _forecast(self, result: ScenarioResult, sums: list[Node], deviations: Array) -> Peaks:
        """Forecast each series' peak and then each sum's, and add the load factors' errors to the draws."""
        series = system = self._converted(result, 1.0)
        if self.coincidence != 1:
            system = self._converted(result, self.coincidence)
        whole = [len(node.rows) == len(series.units) for node in sums]
        parts = [series]
        parts += [
            sum_forecast(system if is_all else series, [node])
            for node, is_all in zip(sums, whole, strict=True)
        ]
        point = np.vstack([part.point for part in parts])
        if series.sample is None:
            return Peaks(point, None)
        draws = np.vstack([part.sample.values for part in parts if part.sample])
        if deviations.any():
            count = draws.shape[-1]
            scores = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
            draws *= np.exp(deviations[..., None] * scores)
        return Peaks(point, draws)

    def _converted(self, result: ScenarioResult, coincidence: float) -> Forecast:
        """Convert net energy to MW at the series' load factors, and a block at its own if it has one.

        A block's own load factor is for the system's peak hour, so `coincidence` does not apply to it.
        """
        net, gross = result.net, 1 + result.loss_rate[:, None]
        factor = (
            coincidence
            * self.factors.per_energy[:, None]
            / np.where(self.factors.measured[:, None], gross, 1)
        )
        corrections = []
        for block in result.blocks.values():
            if not np.isnan(block.load_factor).all():
                own = peaks.average_megawatts(self.run.panel) / block.load_factor
                weight = gross * np.nan_to_num(own - factor)
                parts = tuple(part._replace(level=part.level * weight[part.rows]) for part in block.parts)
                corrections.append(replace(block, parts=parts))
        expected = sum((block.expected for block in corrections), np.zeros_like(net.point))
        converted = replace(net, point=net.point * factor + expected, parts={}, floor=-np.inf)
        if net.sample is None or net.quantiles is None:
            return converted
        values = centred = net.sample.values * factor[..., None]
        for block in corrections:
            block.add_to(values)
        if net.sample.centred is not net.sample.values:
            centred = net.sample.centred * factor[..., None] + expected[..., None]
        return replace(converted, sample=Sample(values, centred))  # only its point and its draws are used


def _capacities(setting: Any, hierarchy: Hierarchy, times: Integers) -> dict[str, Array]:
    """Read `capacity_mw` by name. A capacity holds from its year until the next that is given."""
    by_name = setting
    if not isinstance(setting, Mapping) or any(isinstance(key, int) for key in setting):
        by_name = {hierarchy.total.name: setting}
    capacities = {}
    for name, value in by_name.items():
        steps = pd.Series(value if isinstance(value, Mapping) else {times[0]: value}, dtype=float)
        if hierarchy.resolve(name).rows.size:
            capacities[name] = steps.sort_index().reindex(times, method="ffill").to_numpy()
    return capacities


def _capacity_warning(spec: PlanSpec, peak: Array, times: Integers) -> list[Note]:
    """Warn of capacities that are far from the sum of their series' peaks, (units, horizon), in all years."""
    cases = []
    for name, capacity in _capacities(spec.peak.get("capacity_mw", {}), spec.hierarchy, times).items():
        ours = peak[spec.hierarchy.resolve(name).rows].sum(axis=0)
        far = (capacity > MAX_CAPACITY_RATIO * ours) | (capacity < ours / MAX_CAPACITY_RATIO)
        if (given := capacity > 0).any() and far[given].all():
            year = given.argmax()
            cases.append(
                f"{format_number(capacity[year])} MW for {name}, whose peak is about "
                f"{format_number(ours[year], 3)} MW"
            )
    return warning_about("capacity_implausible", "a capacity is far from the peak", cases)


def _frame(columns: Mapping[str, Array], names: list[str], times: Integers) -> pd.DataFrame:
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, cell_index(names, times))


def _block_notes(scenarios: Mapping[str, ScenarioResult]) -> list[Note]:
    """Name the blocks that take their series' load factor, which can overstate what solar takes off."""
    lowers: dict[str, bool] = {}
    for result in scenarios.values():
        for name, block in result.blocks.items():
            if (energy := block.expected[np.isnan(block.load_factor)]).any():
                lowers[name] = lowers.get(name, False) or bool((energy < 0).any())
    fix, notes = "give each its own load_factor", []
    if raising := [name for name in lowers if not lowers[name]]:
        message = f"These blocks add to the peak at their series' load factor: {listing(raising)}"
        notes.append(Note("block_at_series_load_factor", message, fix))
    if lowering := [name for name in lowers if lowers[name]]:
        message = (
            f"these blocks lower the peak in proportion to energy: {listing(lowering)}. That is too much if "
            "they give little in the peak hour, as solar does in the evening"
        )
        notes.append(Note.warning("negative_block_at_series_load_factor", message, fix))
    return notes
