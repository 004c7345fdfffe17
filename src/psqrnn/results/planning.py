"""Compute a planner's optional tables: totals by group, capacity exceedance, what-if paths and draws.

A unit is one series of the panel, and a `Node` is a named sum of units. A what-if path is a set of assumed
future values of the drivers (exogenous variables), held in a `Split`: the data available at a forecast
origin.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from psqrnn.data.hierarchy import Hierarchy, Node
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast, exceedance_table, sum_forecast
from psqrnn.planning.given_table import GivenTable
from psqrnn.planning.plan import PlanSpec
from psqrnn.results.fitted import FittedRun, path_forecasts
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

PATH_CODES = ("drivers_interpolated", "drivers_extended")  # notes on how a what-if path was completed


@dataclass(frozen=True, eq=False)
class RunOptions:
    """The user's options for a run's results, parsed and checked."""

    hierarchy: Hierarchy  # with the user's groups
    given: GivenTable | None = None
    capacity: tuple[Sequence[Node], Array] | None = None  # units and sums, and their capacity in each year
    paths: Mapping[str, Split] | None = None
    plan: PlanSpec | None = None
    draws: int = 0
    bootstrap: int = 0


def planning_tables(run: FittedRun, options: RunOptions) -> tuple[dict[str, pd.DataFrame], list[Note]]:
    """Compute the tables that `options` ask for, and the warnings that only a what-if path raises."""
    forecast, hierarchy, tables, notes = run.forecast, options.hierarchy, {}, []
    if forecast.quantiles is None and (options.draws or options.capacity):
        raise PsqrnnError(
            f"{'draws' if options.draws else 'capacity'} needs bands, and this forecast has no quantiles; "
            "use calibrate=true or a quantile model"
        )
    if hierarchy.groups:
        tables["groups"] = sum_forecast(forecast, hierarchy.by_group()).to_frame()
    if options.capacity:
        tables["exceedance"] = exceedance_table(forecast, *options.capacity)
    if (hierarchy.groups or options.capacity) and hierarchy.left_out:
        tables["left_out"] = _left_out_table(options)
    if options.paths:
        paths = path_forecasts(run, options.paths)
        tables["what_if"] = stack_forecasts(paths, "path")
        tables["what_if_totals"] = stack_forecasts({name: paths[name].totals() for name in paths}, "path")
        notes = path_warnings(paths, forecast)
    if options.draws:
        draws = forecast.draws(options.draws, run.trainer.seed).transpose(2, 0, 1).ravel()
        index = pd.MultiIndex.from_product([range(1, options.draws + 1), forecast.units, forecast.times])
        tables["draws"] = pd.DataFrame({"value": draws}, index).reset_index(names=["draw", "unit", "time"])
    return tables, notes


def path_warnings(paths: Mapping[str, Forecast], baseline: Forecast) -> list[Note]:
    """Return each what-if path's own warnings and notes on its driver values, naming the path."""
    return [
        note.replaced(message=f"on the path {name}, {note.message}")
        for name, path in paths.items()
        for note in path.notes
        if (note.is_warning or note.code in PATH_CODES) and note not in baseline.notes
    ]


def stack_forecasts(forecasts: Mapping[str, Forecast], column: str) -> pd.DataFrame:
    """Join named forecasts into one table, with their names in a first column."""
    frames = {name: forecast.to_frame() for name, forecast in forecasts.items()}
    return pd.concat(frames, names=[column]).reset_index(0).reset_index(drop=True)


def incomplete_sum_warnings(hierarchy: Hierarchy, tables: Mapping[str, pd.DataFrame]) -> list[Note]:
    """Warn where a sum or a capacity involves units that are not forecast, or its name is ambiguous.

    The warnings come from the tables, so that a page rebuilt from a run folder has them too.
    """
    left_out = tables.get("left_out", pd.DataFrame(columns=["unit", "group", "capacity"]))
    hierarchy = hierarchy.with_groups({unit: group for unit, group, _ in left_out.to_numpy() if group})
    sums = [*hierarchy.by_group(), *(node for key in hierarchy.keys for node in hierarchy.by_key(key))]
    notes = []
    if names := _with_missing_units(sums):
        message = f"series that are left out of the forecast are missing from {names}"
        notes.append(Note.warning("group_incomplete", message))
    if "exceedance" not in tables:
        return notes
    judged = set(tables["exceedance"]["unit"])
    if names := _with_missing_units([node for node in (*sums, hierarchy.total) if node.name in judged]):
        message = (
            f"series that are left out of the forecast do not count against the capacity of {names}, so the "
            "probability of exceeding it may be far too low"
        )
        notes.append(Note.warning("capacity_sum_incomplete", message, "subtract their load from it"))
    if len(units := left_out.dropna(subset="capacity")["unit"]):
        message = f"there is no forecast to compare with the capacity of {listing(units)}"
        notes.append(Note.warning("capacity_without_forecast", message))
    if "groups" in tables and (both := sorted(judged & {*tables["groups"]["unit"]} & {*hierarchy.units})):
        message = (
            f"a series and a group share a name, and the capacity is that of the series: {listing(both)}"
        )
        notes.append(Note.warning("capacity_name_ambiguous", message, "rename the group"))
    return notes


def _with_missing_units(sums: Sequence[Node]) -> str:
    return listing(f"{node.name} ({listing(node.left_out, 3)})" for node in sums if node.left_out)


def _left_out_table(options: RunOptions) -> pd.DataFrame:
    """List the units that are not forecast, with the group and the capacity that the user gave them."""
    hierarchy, capacities = options.hierarchy, {}
    if options.capacity:
        nodes, values = options.capacity
        capacities = pd.DataFrame(values, [node.name for node in nodes]).bfill(axis=1)[0].to_dict()
    rows = [
        (unit, hierarchy.groups.get(unit, ""), capacities.get(unit, np.nan))
        for unit in sorted(hierarchy.left_out)
    ]
    return pd.DataFrame(rows, columns=["unit", "group", "capacity"])
