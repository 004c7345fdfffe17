"""Named paths of the drivers over the forecast years, for what-if forecasts."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.changes import Cases
from psqrnn.data.panel import Array, Mask, cell_index
from psqrnn.data.split import Split
from psqrnn.io.side_tables import SideTable
from psqrnn.models.base import Forecaster
from psqrnn.models.growth.constants import Constants
from psqrnn.models.growth.trend import driver_trend
from psqrnn.models.meta.weather import normal_weather
from psqrnn.models.registry import DEFAULT_MODEL
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

MAX_PATHS = 100
EXTREMES = ("high", "low")  # the years whose weather moves the total most
MAX_TIMES = 100  # by which a typed level of a positive driver may differ from its usual path


def usual_path(split: Split, model: Forecaster) -> Array:
    """The drivers where a path says nothing, (units, horizon, drivers).

    Known future values stay. Otherwise a positive driver follows the growth model's baseline from its last
    value, any other takes its mean, and the weather stays unknown.
    """
    x, (latest, steps) = split.history.x, _latest(split)
    path = split.filled_drivers()[:, : x.shape[1]].mean(axis=1, keepdims=True).repeat(split.horizon, axis=1)
    constants = getattr(model, "constants", Constants())
    for driver in np.flatnonzero(~(x <= 0).any(axis=(0, 1))):
        ahead = steps[..., driver]
        rate = driver_trend(np.log(x[..., driver]), constants).baseline(
            Cases(x.shape[1] + np.arange(split.horizon) - ahead, ahead)
        )
        path[..., driver] = latest[..., driver] * np.exp(np.nan_to_num(rate) * ahead)
    path[..., _is_weather(split)] = np.nan
    if split.future is None:
        return path
    # A driver that is known for some years goes on from the last of them as its usual path would.
    known, years = ~np.isnan(split.future), np.arange(split.horizon)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(known & ~(x <= 0).any(axis=(0, 1)), split.future / path, 1)
    ratios = np.take_along_axis(ratios, np.maximum.accumulate(np.where(known, years, 0), axis=1), axis=1)
    return np.where(known, split.future, path * np.nan_to_num(ratios, nan=1))


def path_template(split: Split, model: Forecaster) -> pd.DataFrame:
    """Columns `path, unit, time` and the drivers, filled in with their usual path."""
    cells = usual_path(check_driven(model, split), model).reshape(-1, len(split.history.drivers))
    frame = pd.DataFrame(cells, cell_index(split.units, split.times), list(split.history.drivers))
    return pd.concat({"base": frame}, names=["path"]).reset_index()


def check_driven(model: Forecaster, split: Split) -> Split:
    """The split, if paths of its drivers can move this model's forecast."""
    if not model.uses_drivers:
        raise PsqrnnError(
            f"what_if needs a model with drivers, and {model.name} has none; use {DEFAULT_MODEL}, "
            "or set uses_drivers = True in a class of your own"
        )
    if not split.history.drivers:
        raise PsqrnnError("what_if needs drivers, and the data has none; name them in dataset.drivers")
    return split


def path_splits(
    source: Any, model: Forecaster, split: Split, named_years: Mapping[str, int] | None = None
) -> dict[str, Split]:
    """The split under each path. Every model can take paths of the weather alone."""
    if not split.history.weather:
        check_driven(model, split)
    usual = usual_path(split, model)
    paths, others = _read_paths(source, split, usual, named_years), ~_is_weather(split)
    if all(np.isnan(path[..., others]).all() for path in paths.values()) and split.history.weather:
        base = np.full_like(usual, np.nan) if split.future is None else split.future
    else:
        base, split = usual, replace(check_driven(model, split), scenario=1)
    splits = {}
    for name, path in paths.items():
        future = np.where(np.isnan(path), base, path)
        reference = None if np.isnan(path[..., ~others]).all() else np.where(others, future, base)
        splits[name] = replace(split, future=future, reference=reference)
    return splits


def _read_paths(
    source: Any, split: Split, usual: Array, named_years: Mapping[str, int] | None
) -> dict[str, Array]:
    """From a mapping, {path: {driver: rate}}, or a table or file like `path_template`; NaN where not given.

    A rate is yearly growth; for the weather, the share above normal. In place of a driver, "weather" names a
    past year to repeat, or one of `named_years`.
    """
    if isinstance(source, Mapping):
        return _from_rates(source, split, named_years or dict.fromkeys(EXTREMES, split.origin))
    paths = _from_table(source, split)
    _check_levels(paths, usual, split)
    return paths


def _check_levels(paths: dict[str, Array], usual: Array, split: Split) -> None:
    positive = ~(split.history.x <= 0).any(axis=(0, 1)) & (usual > 0)
    for name, path in paths.items():
        if (far := np.argwhere(positive & ((path < usual / MAX_TIMES) | (path > usual * MAX_TIMES)))).size:
            unit, year, driver = cell = tuple(far[0])
            raise PsqrnnError(
                f"what_if path {name} gives {split.history.drivers[driver]} as {path[cell]:g} for "
                f"{split.units[unit]} in {split.times[year]}, where about {usual[cell]:.3g} is usual; "
                "a table holds levels in the data's own units, not growth rates"
            )


def _from_rates(source: Mapping[Any, Any], split: Split, named_years: Mapping[str, int]) -> dict[str, Array]:
    checks.whole("the number of what_if paths", len(source), 1, MAX_PATHS)
    drivers, (latest, steps), paths = split.history.drivers, _latest(split), {}
    weather = _is_weather(split)
    for name, rates in source.items():
        if not isinstance(rates, Mapping):
            raise PsqrnnError(
                f"what_if must give yearly growth by path and driver, as in {{low:{{{drivers[0]}:0.03}}}}"
            )
        growth, rates = np.full(len(drivers), np.nan), dict(rates)
        year = rates.pop("weather", None) if weather.any() and "weather" not in drivers else None
        for driver, rate in rates.items():
            column = drivers.index(checks.choice("what_if driver", str(driver), drivers))
            growth[column] = checks.number(f"the growth of {driver} in what_if (0.05 is 5%)", rate, -0.9, 0.9)
        path = paths[str(name)] = latest * (1 + growth) ** steps
        if weather.any():
            base = normal_weather(split.history) if year is None else _weather_of(year, split, named_years)
            shares = growth[weather] if year is None else np.nan_to_num(growth[weather])
            path[..., weather] = (base * (1 + shares))[:, None]
    return paths


def _weather_of(year: Any, split: Split, named_years: Mapping[str, int]) -> Array:
    times = split.history.times
    if isinstance(year, str):
        year = named_years[checks.choice("what_if weather", year, named_years)]
    if isinstance(year, float) and year.is_integer():  # as the command line gives every number
        year = int(year)
    year = checks.whole("the year of a what_if weather", year, int(times[0]), int(times[-1]))
    weather = split.history.x[:, year - times[0]][:, _is_weather(split)]
    if np.isnan(weather).all():
        raise PsqrnnError(f"the data hold no weather for {year}; choose another year in what_if")
    return weather


def _is_weather(split: Split) -> Mask:
    return np.isin(split.history.drivers, split.history.weather)


def _from_table(source: Any, split: Split) -> dict[str, Array]:
    table, drivers = SideTable("what_if", source), split.history.drivers
    table.check_columns("path", "unit", "time", *drivers)
    if not any(map(table.column, drivers)):
        raise PsqrnnError(f"{table.name} has no driver's column; start from a run's what_if_template.csv")
    rows, columns = table.rows(split.units, split.left_out), table.columns(split.times)
    table.check_once("path", "unit", "time")
    names = np.array(table.texts("path") if table.column("path") else ["base"] * len(rows))
    checks.whole("the number of what_if paths", len(set(names)), 1, MAX_PATHS)
    values = np.column_stack(
        [table.numbers(name) if table.column(name) else np.full(len(rows), np.nan) for name in drivers]
    )
    paths = {}
    for name in dict.fromkeys(map(str, names)):
        own = (names == name) & (rows >= 0) & (columns >= 0)
        if not own.any():
            raise PsqrnnError(
                f"{table.name}: path {name} has no row for a unit and a year that are forecast; "
                "start from a run's what_if_template.csv"
            )
        paths[name] = np.full((len(split.units), split.horizon, len(drivers)), np.nan)
        paths[name][rows[own], columns[own]] = values[own]
    return paths


def _latest(split: Split) -> tuple[Array, np.ndarray]:
    """Each driver's last known value, (units, 1, drivers), and the years from it to each forecast year."""
    years = len(split.history.times)
    age = (~np.isnan(split.history.x))[:, ::-1].argmax(axis=1)[:, None]
    latest = np.take_along_axis(split.filled_drivers(), years - 1 - age, axis=1)
    return latest, age + np.arange(1, split.horizon + 1)[:, None]
