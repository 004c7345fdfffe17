"""Build future paths of the drivers (exogenous variables): the baseline, and named what-if scenarios."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.changes import ForecastWindows
from psqrnn.data.panel import Array, Mask, cell_index
from psqrnn.data.split import Split
from psqrnn.models.base import Forecaster
from psqrnn.models.capabilities import ExtrapolatesDrivers
from psqrnn.models.growth.baseline import Growth
from psqrnn.models.growth.trend import PooledTrend
from psqrnn.models.meta.weather import normal_weather
from psqrnn.models.registry import DEFAULT_MODEL
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

MAX_PATHS = 100  # the most paths in one what-if
EXTREMES = ("high", "low")  # names for the past years whose weather raises or lowers the total most
MAX_RATIO = 100  # the largest factor by which a positive driver may differ from its baseline path


def baseline_path(split: Split, model: Forecaster, default_trend: type[Growth] = PooledTrend) -> Array:
    """The drivers' values where a what-if path gives none, (units, horizon, drivers).

    Known future values stay. Otherwise a positive driver follows a damped trend from its last value, any
    other driver takes its mean, and the weather stays unknown. The trend is `default_trend`, unless the model
    extrapolates drivers itself, as a saved growth model does with the constants that it was fitted with.
    """
    x, (latest, steps) = split.history.x, _last_values(split)
    path = split.filled_drivers()[:, : x.shape[1]].mean(axis=1, keepdims=True).repeat(split.horizon, axis=1)
    for driver in np.flatnonzero(~(x <= 0).any(axis=(0, 1))):
        logs, ahead = np.log(x[..., driver]), steps[..., driver]
        windows = ForecastWindows(x.shape[1] + np.arange(split.horizon) - ahead, ahead)
        if isinstance(model, ExtrapolatesDrivers):
            rate = model.driver_growth(logs, windows)
        else:
            rate = default_trend(logs).baseline(windows)
        path[..., driver] = latest[..., driver] * np.exp(np.nan_to_num(rate) * ahead)
    path[..., _is_weather(split)] = np.nan
    if split.future is None:
        return path
    # A driver that is known for some years continues from the last of them at its baseline rate.
    known, years = ~np.isnan(split.future), np.arange(split.horizon)[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(known & ~(x <= 0).any(axis=(0, 1)), split.future / path, 1)
    ratios = np.take_along_axis(ratios, np.maximum.accumulate(np.where(known, years, 0), axis=1), axis=1)
    return np.where(known, split.future, path * np.nan_to_num(ratios, nan=1))


def path_template(split: Split, model: Forecaster) -> pd.DataFrame:
    """A table of `path, unit, time` and the drivers, filled in with their baseline path."""
    require_drivers(model, split)
    cells = baseline_path(split, model).reshape(-1, len(split.history.drivers))
    frame = pd.DataFrame(cells, cell_index(split.units, split.times), list(split.history.drivers))
    return pd.concat({"base": frame}, names=["path"]).reset_index()


def require_drivers(model: Forecaster, split: Split) -> None:
    """Raise an error unless paths of the drivers can move this model's forecast."""
    if not model.uses_drivers:
        raise PsqrnnError(
            f"what_if needs a model with drivers, and {model.name} has none; use {DEFAULT_MODEL}, "
            "or set uses_drivers = True in a class of your own"
        )
    if not split.history.drivers:
        raise PsqrnnError("what_if needs drivers, and the data has none; name them in dataset.drivers")


def splits_under_paths(paths: Mapping[str, Array], model: Forecaster, split: Split) -> dict[str, Split]:
    """The split under each path. A path is (units, horizon, drivers), with NaN for the baseline."""
    weather = _is_weather(split)
    if weather.any() and all(np.isnan(path[..., ~weather]).all() for path in paths.values()):
        unknown = np.full((len(split.units), split.horizon, len(weather)), np.nan)
        base = unknown if split.future is None else split.future
    else:
        require_drivers(model, split)
        base, split = baseline_path(split, model), replace(split, scenario=1)
    splits = {}
    for name, path in paths.items():
        future = np.where(np.isnan(path), base, path)
        reference = None if np.isnan(path[..., weather]).all() else np.where(weather, base, future)
        splits[name] = replace(split, future=future, reference=reference)
    return splits


def validate_levels(paths: Mapping[str, Array], model: Forecaster, split: Split) -> None:
    """Reject a value so far from the baseline path that it must be a growth rate, or in other units."""
    baseline = baseline_path(split, model)
    positive = ~(split.history.x <= 0).any(axis=(0, 1)) & (baseline > 0)
    for name, path in paths.items():
        far = positive & ((path < baseline / MAX_RATIO) | (path > baseline * MAX_RATIO))
        if far.any():
            unit, year, driver = cell = tuple(np.argwhere(far)[0])
            raise PsqrnnError(
                f"what_if path {name} gives {split.history.drivers[driver]} as {path[cell]:g} for "
                f"{split.units[unit]} in {split.times[year]}, where about {baseline[cell]:.3g} is expected; "
                "a table holds levels in the data's own units, not growth rates"
            )


def paths_from_rates(
    source: Mapping[Any, Any], split: Split, named_years: Mapping[str, int] | None = None
) -> dict[str, Array]:
    """Turn {path: {driver: rate}} into driver values, with NaN for the drivers that a path does not name.

    A rate is yearly growth, or for a weather driver the share above normal. In place of a driver, the key
    "weather" gives a past year whose weather is repeated, either as a number or as a key of `named_years`.
    """
    checks.whole("the number of what_if paths", len(source), 1, MAX_PATHS)
    drivers, (latest, steps), paths = split.history.drivers, _last_values(split), {}
    weather, named_years = _is_weather(split), named_years or dict.fromkeys(EXTREMES, split.origin)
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
            base = (
                normal_weather(split.history) if year is None else _weather_in_year(year, split, named_years)
            )
            shares = growth[weather] if year is None else np.nan_to_num(growth[weather])
            path[..., weather] = (base * (1 + shares))[:, None]
    return paths


def _weather_in_year(year: Any, split: Split, named_years: Mapping[str, int]) -> Array:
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


def _last_values(split: Split) -> tuple[Array, np.ndarray]:
    """Each driver's last known value, (units, 1, drivers), and the years from it to each forecast year."""
    years = len(split.history.times)
    age = (~np.isnan(split.history.x))[:, ::-1].argmax(axis=1)[:, None]
    latest = np.take_along_axis(split.filled_drivers(), years - 1 - age, axis=1)
    return latest, age + np.arange(1, split.horizon + 1)[:, None]
