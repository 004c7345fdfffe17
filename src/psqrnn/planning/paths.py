"""Named paths of the drivers over the forecast years, for what-if forecasts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from psqrnn import checks
from psqrnn.data.changes import Cases
from psqrnn.data.panel import Array, cell_index
from psqrnn.data.split import Split
from psqrnn.errors import PsqrnnError, unknown
from psqrnn.models.growth.baseline import Growth
from psqrnn.reading.side_tables import SideTable

MAX_PATHS = 100
MOST_TIMES = 100  # by which a typed level of a positive driver may differ from its usual path


def usual_path(split: Split) -> Array:
    """The drivers where a path says nothing, (units, horizon, drivers).

    Known future values stay. Otherwise a positive driver follows the growth model's baseline from its last
    value, and any other takes its mean.
    """
    x, (latest, steps) = split.history.x, _latest(split)
    path = split.filled_drivers()[:, : x.shape[1]].mean(axis=1, keepdims=True).repeat(split.horizon, axis=1)
    for driver in np.flatnonzero(~(x <= 0).any(axis=(0, 1))):
        ahead = steps[..., driver]
        rate = Growth(np.log(x[..., driver])).baseline(
            Cases(x.shape[1] + np.arange(split.horizon) - ahead, ahead)
        )
        path[..., driver] = latest[..., driver] * np.exp(np.nan_to_num(rate) * ahead)
    return path if split.future is None else np.where(np.isnan(split.future), path, split.future)


def path_template(split: Split) -> pd.DataFrame:
    """Columns `path, unit, time` and the drivers, filled in with their usual path."""
    cells = usual_path(split).reshape(-1, len(split.history.drivers))
    frame = pd.DataFrame(cells, cell_index(split.units, split.times), list(split.history.drivers))
    return pd.concat({"base": frame}, names=["path"]).reset_index()


def read_paths(source: Any, split: Split) -> dict[str, Array]:
    """From yearly growth rates, {path: {driver: rate}}, or from a table or file like `path_template`."""
    usual = usual_path(split)
    if isinstance(source, Mapping):
        paths = _from_rates(source, split)
    else:
        paths = _from_table(source, split)
        _check_levels(paths, usual, split)
    return {name: np.where(np.isnan(path), usual, path) for name, path in paths.items()}


def _check_levels(paths: dict[str, Array], usual: Array, split: Split) -> None:
    positive = ~(split.history.x <= 0).any(axis=(0, 1)) & (usual > 0)
    for name, path in paths.items():
        if (far := np.argwhere(positive & ((path < usual / MOST_TIMES) | (path > usual * MOST_TIMES)))).size:
            unit, year, driver = cell = tuple(far[0])
            raise PsqrnnError(
                f"what_if path {name} gives {split.history.drivers[driver]} as {path[cell]:g} for "
                f"{split.units[unit]} in {split.times[year]}, where about {usual[cell]:.3g} is usual; "
                "a table holds levels in the data's own units, not growth rates"
            )


def _from_rates(source: Mapping[Any, Any], split: Split) -> dict[str, Array]:
    checks.whole("the number of what_if paths", len(source), 1, MAX_PATHS)
    drivers, (latest, steps), paths = split.history.drivers, _latest(split), {}
    for name, rates in source.items():
        if not isinstance(rates, Mapping):
            raise PsqrnnError(
                f"what_if must give yearly growth by path and driver, as in {{low:{{{drivers[0]}:0.03}}}}"
            )
        growth = np.full(len(drivers), np.nan)
        for driver, rate in rates.items():
            column = drivers.index(checks.choice("what_if driver", str(driver), drivers))
            growth[column] = checks.number(f"the growth of {driver} in what_if (0.05 is 5%)", rate, -0.9, 0.9)
        paths[str(name)] = latest * (1 + growth) ** steps
    return paths


def _from_table(source: Any, split: Split) -> dict[str, Array]:
    table, drivers = SideTable("what_if", source), split.history.drivers
    given = {table.column(name) for name in ("path", "unit", "time", *drivers)}
    if stray := [column for column in table.frame.columns if column not in given]:
        raise PsqrnnError(f"{table.name}: {unknown('column', stray[0], ['path', 'unit', 'time', *drivers])}")
    if not any(map(table.column, drivers)):
        raise PsqrnnError(f"{table.name} has no driver's column; start from a run's what_if_template.csv")
    rows, columns = table.rows(split.units), table.columns(split.times)
    table.check_once("path", "unit", "time")
    names = np.array(table.texts("path") if table.column("path") else ["base"] * len(rows))
    checks.whole("the number of what_if paths", len(set(names)), 1, MAX_PATHS)
    values = np.column_stack(
        [table.numbers(name) if table.column(name) else np.full(len(rows), np.nan) for name in drivers]
    )
    paths = {}
    for name in dict.fromkeys(map(str, names)):
        own = (names == name) & (columns >= 0)
        paths[name] = np.full((len(split.units), split.horizon, len(drivers)), np.nan)
        paths[name][rows[own], columns[own]] = values[own]
    return paths


def _latest(split: Split) -> tuple[Array, np.ndarray]:
    """Each driver's last known value, (units, 1, drivers), and the years from it to each forecast year."""
    years = len(split.history.times)
    age = (~np.isnan(split.history.x))[:, ::-1].argmax(axis=1)[:, None]
    latest = np.take_along_axis(split.filled_drivers(), years - 1 - age, axis=1)
    return latest, age + np.arange(1, split.horizon + 1)[:, None]
