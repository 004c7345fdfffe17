"""Forecast each scenario of a plan from gross to net: the model's forecast, plus load blocks and losses.

A plan is a YAML file or mapping of named planning scenarios. A load block is a named addition to demand, such
as electric vehicles, and given values are outside forecasts that ours is conditioned on. A driver is an
exogenous variable, and its baseline path is its trend extrapolated. A unit is one series of the panel, and a
`Split` is the data available at one forecast origin.

The scenarios share one refit, if the model needs one, and one sample of the copula.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.classes import unit_bounds
from psqrnn.data.hierarchy import Node
from psqrnn.data.panel import Array, Integers
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast, draw_orders
from psqrnn.models.capabilities import AcceptsElasticities
from psqrnn.models.meta.weather import with_sensitivities
from psqrnn.models.meta.wrapper import unwrapped
from psqrnn.planning.blocks import Block, build_blocks, known_loads, level_in_actuals, limited_to
from psqrnn.planning.conditioning import conditioned, floor_warning, lower_bounds, warning_about
from psqrnn.planning.driver_paths import baseline_path, is_weather, splits_under_paths
from psqrnn.planning.given_table import GivenTable
from psqrnn.planning.newer_data import drivers_known_ahead
from psqrnn.planning.nowcast import year_to_date_minimum
from psqrnn.planning.plan import BASE, LOSSES, NET, PlanSpec, ScenarioSpec
from psqrnn.results.fitted import FittedRun, apply_to_split, fit_run, path_forecasts
from psqrnn.utils.errors import format_number, listing
from psqrnn.utils.notes import Note

PROBE = 1.05  # the factor by which a driver is raised to measure a model's elasticity to it


@dataclass(frozen=True, eq=False)
class ScenarioResult:
    """One scenario's forecast. Arrays are (units, horizon), and an uncertain block counts as expected."""

    run: FittedRun  # whose split has the scenario's drivers and weather, and whose forecast is the model's
    base: Array  # sales without the blocks
    blocks: dict[str, Block]
    losses: Array
    loss_rate: Array  # (units,) as a share of sales
    net: Forecast  # base, blocks and losses together, with joint draws if there are bands
    notes: list[Note]  # those that the run's own forecast lacks
    elasticity_effect: Array  # the effect of the plan's elasticities, if the model cannot use them itself
    assumed: Split  # with the plan's driver paths, including those withheld from the model

    @property
    def components(self) -> dict[str, Array]:
        """The base, each block, the losses, and the net energy, which is their sum."""
        blocks = {name: block.expected for name, block in self.blocks.items()}
        return {BASE: self.base, **blocks, LOSSES: self.losses, NET: self.net.point}


def scenario_results(run: FittedRun, spec: PlanSpec) -> dict[str, ScenarioResult]:
    """Forecast each scenario of a plan. The run's own given values hold in all of them."""
    splits, factors, shared_notes = _driver_inputs(run, spec)
    fitted = _fitted_for(run, spec, next(iter(splits.values())))
    if (
        spec.elasticities
        and isinstance(run.model, AcceptsElasticities)
        and not drivers_known_ahead(fitted.split)
    ):
        message = "The elasticities change nothing, because every driver stays on its baseline path"
        shared_notes.append(Note("elasticities_unused", message, "give a scenario drivers"))
    orders: dict[bytes, list[Integers]] = {}
    known, results = np.nan if run.split.future is None else run.split.future, {}
    for name, scenario in spec.scenarios.items():
        split = replace(splits[name], notes=fitted.split.notes)
        under = fitted if split.future is fitted.split.future else replace(fitted, split=split)
        forecast = _scaled(under.forecast, factors[name])
        # Fixed weather leaves the weather's shock out of the copula, so it needs a sample of its own.
        pattern = np.isnan(scenario.drivers[..., is_weather(split)]).tobytes()
        if forecast.quantiles is not None and pattern not in orders:
            orders[pattern] = [order.astype(np.int32) for order in draw_orders(forecast)]
        table = GivenTable([], [], [], already_used=year_to_date_minimum(split))
        for given in (run.conditions, scenario.given):
            if given is not None:
                table = table.overlaid(given)._replace(already_used=table.already_used)
        blocks, block_notes = _blocks(scenario, table, split, forecast)
        sales = conditioned(forecast, table, blocks, orders.get(pattern))
        base = forecast.point
        if table.values:
            base = sales.point - sum(block.expected for block in blocks)
        notes = dict.fromkeys([*sales.notes, *shared_notes, *block_notes])
        net = replace(_scaled(sales, 1 + scenario.loss_rate[:, None]), notes=tuple(notes), parts={})
        results[name] = ScenarioResult(
            under,
            base,
            {block.name: block for block in blocks},
            sales.point * scenario.loss_rate[:, None],
            scenario.loss_rate,
            net,
            [note for note in notes if note not in run._unconditioned.notes],
            forecast.point - under.forecast.point,
            replace(split, future=np.where(np.isnan(scenario.drivers), known, scenario.drivers)),
        )
    return results


def energy_table(results: Mapping[str, ScenarioResult], nodes: Sequence[Node] | None = None) -> pd.DataFrame:
    """Tabulate `scenario, unit, time, component, value` for `nodes`; by default each series and the total."""
    frames = {}
    for name, result in results.items():
        hierarchy, components = result.net.hierarchy, result.components
        sums = [*map(hierarchy.resolve, hierarchy.units), hierarchy.total] if nodes is None else nodes
        cells = np.stack(list(components.values()), axis=-1)
        values = np.stack([cells[node.rows].sum(axis=0) for node in sums])
        labels = [[node.name for node in sums], result.net.times.tolist(), list(components)]
        index = pd.MultiIndex.from_product(labels, names=["unit", "time", "component"])
        frames[name] = pd.DataFrame({"value": values.ravel()}, index)
    return pd.concat(frames, names=["scenario"]).reset_index()


def _driver_inputs(run: FittedRun, spec: PlanSpec) -> tuple[dict[str, Split], dict[str, Array], list[Note]]:
    """Return each scenario's split, the factor by which set elasticities scale its forecast, and notes.

    If the model cannot take elasticities, it sees those drivers on their baseline path. Its forecast is then
    multiplied by each driver's ratio to that path, raised to the elasticity.
    """
    split, model, drivers = run.split, run.model, np.array(run.split.history.drivers)
    paths = {name: scenario.drivers for name, scenario in spec.scenarios.items()}
    factors = dict.fromkeys(paths, np.ones((len(split.units), split.horizon)))
    elasticities = np.full((len(split.units), 1, len(drivers)), np.nan)
    notes: list[Note] = []
    if spec.elasticities and not isinstance(model, AcceptsElasticities):
        elasticities, notes = _fixed_elasticities(run, spec)
        baseline = baseline_path(replace(split, future=None), model)
        expected, fixed = baseline_path(split, model), ~np.isnan(elasticities)
        for name, path in paths.items():
            values = np.where(np.isnan(path), expected, path)
            ratios = np.divide(values, baseline, out=np.ones_like(values), where=fixed)
            factors[name] = (ratios ** np.nan_to_num(elasticities)).prod(axis=-1)
            paths[name] = np.where(fixed, np.where(ratios == 1, np.nan, baseline), path)
    if not model.uses_drivers:
        moved = np.any([~np.isnan(path) & np.isnan(elasticities) for path in paths.values()], axis=(0, 2))
        for column in np.flatnonzero(moved.any(axis=0) & ~is_weather(split)):
            message = f"{model.name} uses no drivers, so the plan's {drivers[column]} changes nothing"
            if not np.isnan(elasticities[..., column]).all():
                message += f" in {listing(np.array(split.units)[moved[:, column]])}"
            notes.append(Note.warning("model_ignores_drivers", message, "set its elasticity in the plan"))
        paths = {name: np.where(is_weather(split), path, np.nan) for name, path in paths.items()}
    if all(np.isnan(path).all() for path in paths.values()):
        return dict.fromkeys(paths, split), factors, notes
    return splits_under_paths(paths, model, split), factors, notes


def _fixed_elasticities(run: FittedRun, spec: PlanSpec) -> tuple[Array, list[Note]]:
    """Return the plan's elasticities, (units, 1, drivers); NaN where it gives none.

    Where the plan gives bounds, the value is the model's own elasticity, moved into them.
    """
    drivers = run.split.history.drivers
    values = np.full((len(run.split.units), 1, len(drivers)), np.nan)
    limits = {name: unit_bounds(setting, spec.hierarchy) for name, setting in spec.elasticities.items()}
    stated = {name: np.isfinite(low) | np.isfinite(high) for name, (low, high, _) in limits.items()}
    bounded = {name: stated[name] & (low < high) for name, (low, high, _) in limits.items()}
    own, notes = _measured_elasticities(run, [name for name in limits if bounded[name].any()]), []
    for name, (low, high, _) in limits.items():
        used = np.where(stated[name], np.clip(own.get(name, 0.0), low, high), np.nan)
        values[:, 0, drivers.index(name)] = used
        if name in own:
            ends = dict.fromkeys(f"{end:.2f}" for end in np.quantile(used[bounded[name]], [0, 1]))
            message = (
                f"Where the plan bounds the elasticity to {name}, it is {' to '.join(ends)}: that of "
                f"{run.model.name}, moved into the bounds"
            )
            notes.append(Note("elasticity_bounded", message))
    return values, notes


def _measured_elasticities(run: FittedRun, drivers: list[str]) -> dict[str, Array]:
    """Measure each series' elasticity to each driver, by raising the driver above its baseline path."""
    split = run.split
    if not drivers or not run.model.uses_drivers:
        return dict.fromkeys(drivers, np.zeros(len(split.units)))
    baseline, columns = baseline_path(split, run.model), np.array(split.history.drivers)
    paths = {name: baseline * np.where(columns == name, PROBE, 1) for name in ("", *drivers)}
    forecasts = path_forecasts(replace(run, conditions=None), splits_under_paths(paths, run.model, split))
    sums = {name: np.abs(forecast.point).sum(axis=1) + 1e-100 for name, forecast in forecasts.items()}
    return {name: np.log(sums[name] / sums[""]) / np.log(PROBE) for name in drivers}


def _fitted_for(run: FittedRun, spec: PlanSpec, split: Split) -> FittedRun:
    """Apply the run to a scenario's split, with one refit if its drivers or the plan's settings need it."""
    takes_elasticities = isinstance(run.model, AcceptsElasticities) and drivers_known_ahead(split)
    if not spec.sensitivities and not (spec.elasticities and takes_elasticities):
        if split is run.split and run.conditions is None:
            return run
        return apply_to_split(run, run.panel, split)
    forecaster = with_sensitivities(run.forecaster, _without_groups(spec.sensitivities, spec))
    if spec.elasticities and isinstance(model := unwrapped(forecaster), AcceptsElasticities):
        model.set_elasticities(_without_groups(spec.elasticities, spec))
    note = Note("refitted_for_plan", "The model was refitted with the plan's elasticities and sensitivities")
    return fit_run(type(run), run.panel, replace(split, notes=(*split.notes, note)), forecaster, run.trainer)


def _without_groups(settings: Mapping[str, Any], spec: PlanSpec) -> dict[str, Any]:
    """Replace the names of user-defined groups, which a model does not know, by those of their series."""
    hierarchy, result = spec.hierarchy, dict(settings)
    for driver, setting in settings.items():
        nodes = [hierarchy.resolve(name) for name in setting] if isinstance(setting, Mapping) else []
        if any(node.kind == "group" for node in nodes):
            nodes.sort(key=lambda node: -node.rows.size)
            result[driver] = {hierarchy.units[row]: setting[node.name] for node in nodes for row in node.rows}
    return result


def _blocks(
    scenario: ScenarioSpec, table: GivenTable, split: Split, forecast: Forecast
) -> tuple[list[Block], list[Note]]:
    """Build a scenario's blocks, known loads included, and the notes on them."""
    blocks = build_blocks(scenario.blocks, split, forecast.point)
    if table.loads:
        blocks.append(known_loads(table.loads, forecast.point))
    if not blocks:
        return [], []
    limited = limited_to(blocks, forecast.point - lower_bounds(forecast, table))
    cut = np.sum(
        [after.expected - before.expected for before, after in zip(blocks, limited, strict=True)], axis=0
    )
    notes, large, counted = floor_warning(forecast, cut), [], dict[str, float]()
    for levels in scenario.blocks:
        sizes, ours = levels.level_in(split.times), np.abs(forecast.point[levels.node.rows]).sum(axis=0)
        if (above := (np.abs(sizes) > ours) & (ours > 0)).any():
            year = above.argmax()
            large.append(
                f"{levels.name} is {format_number(sizes[year])} for {levels.node.name} in "
                f"{split.times[year]}, where we forecast {format_number(ours[year])}"
            )
        if level := level_in_actuals(levels, split).mean():
            counted[levels.name] = counted.get(levels.name, 0) + level
    notes += warning_about("large_load", "a block is larger than the forecast that it is added to", large)
    if counted:
        amounts = listing(f"{format_number(level, 4)} of {name}" for name, level in counted.items())
        message = f"The actual values already include {amounts}, so only the change from there is added"
        notes.append(Note("block_in_actuals", message, "if a block is late, move its years"))
    if scenario.blocks and table.values:
        message = (
            "Given values are of sales with the blocks and without losses, so the base makes room for blocks"
        )
        notes.append(Note("given_includes_blocks", message))
    return limited, notes


def _scaled(forecast: Forecast, factor: Array) -> Forecast:
    """Multiply a forecast by a positive factor for each unit or cell. Its draws are changed in place."""
    if (factor == 1).all():
        return forecast
    quantiles = None if forecast.quantiles is None else forecast.quantiles * factor[..., None]
    if (sample := forecast.sample) is not None:
        for draws in sample[:1] if sample.centred is sample.values else sample:
            draws *= factor[..., None]
    return replace(forecast, point=forecast.point * factor, quantiles=quantiles)
