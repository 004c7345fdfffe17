"""Parse a planner's tables of given values and of what-if driver paths."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.io.side_tables import SideTable, read_hierarchy
from psqrnn.models.base import Forecaster
from psqrnn.planning import driver_paths
from psqrnn.planning.given_table import GivenRow, GivenTable, build_given_table
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

GIVEN_NUMBERS = ("value", "low", "high", "add", "chance")  # the numeric columns, in `GivenRow`'s order


def read_given(source: Any, split: Split, groups: Any = None) -> GivenTable:
    """Read given values and known loads. A row names a unit, a key value, one of the `groups` or "total"."""
    hierarchy, table = read_hierarchy(groups, split.hierarchy), SideTable("given", source)
    table.check_columns("unit", "time", *GIVEN_NUMBERS, "project")
    nodes, years = table.nodes(hierarchy), table.years().tolist()
    if ambiguous := [node.name for node in nodes if hierarchy.is_ambiguous(node.name)]:
        raise PsqrnnError(
            f"{table.name}: {ambiguous[0]} names more than one unit or sum; give a group of another name"
        )
    numbers = [table.optional_numbers(name).tolist() for name in GIVEN_NUMBERS]
    cells = zip(nodes, years, *numbers, table.texts("project", default=""), strict=True)
    return build_given_table(table.name, [GivenRow(*row) for row in cells], split)


def read_paths(
    source: Any, model: Forecaster, split: Split, named_years: Mapping[str, int] | None = None
) -> dict[str, Split]:
    """The split under each what-if path, from growth rates or from a table like `path_template`'s."""
    if not split.history.weather:  # paths of the weather alone suit every model
        driver_paths.require_drivers(model, split)
    if isinstance(source, Mapping):
        paths = driver_paths.paths_from_rates(source, split, named_years)
    else:
        paths = _read_levels(SideTable("what_if", source), split)
        driver_paths.validate_levels(paths, model, split)
    return driver_paths.splits_under_paths(paths, model, split)


def _read_levels(table: SideTable, split: Split) -> dict[str, Array]:
    """Each path's driver values, (units, horizon, drivers); NaN where the table gives none."""
    drivers = split.history.drivers
    table.check_columns("path", "unit", "time", *drivers)
    if not any(map(table.column, drivers)):
        raise PsqrnnError(f"{table.name} has no driver's column; start from a run's what_if_template.csv")
    nodes = table.nodes(split.hierarchy, units_only=True)
    rows = np.array([node.rows[0] if node.rows.size else -1 for node in nodes])
    columns = table.year_positions(split.times)
    table.check_unique("path", "unit", "time")
    names = np.array(table.texts("path", default="base"))
    checks.whole("the number of what_if paths", len(set(names)), 1, driver_paths.MAX_PATHS)
    values = np.column_stack([table.optional_numbers(name) for name in drivers])
    paths = {}
    for name in dict.fromkeys(map(str, names)):
        used = (names == name) & (rows >= 0) & (columns >= 0)
        if not used.any():
            raise PsqrnnError(
                f"{table.name}: path {name} has no row for a unit and a year that are forecast; "
                "start from a run's what_if_template.csv"
            )
        paths[name] = np.full((len(split.units), split.horizon, len(drivers)), np.nan)
        paths[name][rows[used], columns[used]] = values[used]
    return paths
