"""Build future paths of the drivers (exogenous variables): the baseline, and named what-if scenarios.

A path is an array of future driver values, (units, horizon, drivers), where a unit is one series. The
baseline path extrapolates each driver's trend. "Levels" are values as opposed to growth rates. A `Split` is
the data available at one forecast origin.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.changes import ForecastWindows
from psqrnn.data.hierarchy import Hierarchy
from psqrnn.data.interpolation import interpolated
from psqrnn.data.panel import Array, Mask, cell_index
from psqrnn.data.split import Split
from psqrnn.data.weather import normals
from psqrnn.models.base import Forecaster
from psqrnn.models.capabilities import ExtrapolatesDrivers
from psqrnn.models.growth.baseline import Growth
from psqrnn.models.growth.trend import PooledTrend
from psqrnn.models.registry import DEFAULT_MODEL
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

MAX_PATHS = 100  # the most paths in one what-if
EXTREMES = ("high", "low")  # names for the past years whose weather raises or lowers the total most
MAX_RATE = 0.9  # the largest yearly growth or decline of a driver
MAX_RATIO = 100  # the largest factor by which a positive driver may differ from its baseline path
PAST_YEARS = 10  # the latest years, whose growth is shown beside a driver's assumed growth


def baseline_path(split: Split, model: Forecaster, default_trend: type[Growth] = PooledTrend) -> Array:
    """The drivers' values where a what-if path gives none, (units, horizon, drivers).

    Known future values stay. Otherwise a positive driver follows a damped trend from its last value, any
    other driver takes its mean, and the weather stays unknown. The trend is `default_trend`, unless the model
    extrapolates drivers itself, as a saved growth model does with the constants that it was fitted with.
    """
    x, (latest, steps) = split.history.x, last_values(split)
    path = split.filled_drivers()[:, : x.shape[1]].mean(axis=1, keepdims=True).repeat(split.horizon, axis=1)
    for driver in np.flatnonzero(always_positive(split)):
        logs, ahead = np.log(x[..., driver]), steps[..., driver]
        windows = ForecastWindows(x.shape[1] + np.arange(split.horizon) - ahead, ahead)
        if isinstance(model, ExtrapolatesDrivers):
            rate = model.driver_growth(logs, windows)
        else:
            rate = default_trend(logs).baseline(windows)
        path[..., driver] = latest[..., driver] * np.exp(np.nan_to_num(rate) * ahead)
    path[..., is_weather(split)] = np.nan
    if split.future is None:
        return path
    return _continue_on_baseline(split.future, path, always_positive(split))


def _continue_on_baseline(future: Array, baseline: Array, positive: Mask) -> Array:
    """Fill the gaps from the baseline. A positive driver goes on from its latest value, at that rate."""
    known, years = ~np.isnan(future), np.arange(future.shape[1])[:, None]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(known & positive, future / baseline, 1)
    ratios = np.take_along_axis(ratios, np.maximum.accumulate(np.where(known, years, 0), axis=1), axis=1)
    return np.where(known, future, baseline * np.nan_to_num(ratios, nan=1))


def completed_path(levels: Array, baseline: Array, split: Split) -> tuple[Array, list[Note]]:
    """Fill in the years that a table of levels leaves out for a unit's driver, unless that is the weather.

    `levels` is (units, years, drivers) from the first forecast year, and may go past the horizon. Years up to
    the last given one are interpolated. After it, the driver grows as its `baseline` path does.
    """
    x, economic, horizon = split.history.x, ~is_weather(split), split.horizon
    filled = interpolated(np.concatenate([x, levels], axis=1))[:, x.shape[1] :]
    stated = levels[:, :horizon]
    filled = np.where(economic, filled[:, :horizon], stated)
    started = economic & (np.cumsum(~np.isnan(filled), axis=1) > 0)
    path = np.where(started, _continue_on_baseline(filled, baseline, always_positive(split)), filled)
    drivers, notes = np.array(split.history.drivers), []
    if len(names := drivers[(np.isnan(stated) & ~np.isnan(filled)).any(axis=(0, 1))]):
        message = f"The years between the given values of {listing(names)} are interpolated"
        notes.append(Note("drivers_interpolated", message))
    if len(names := drivers[(np.isnan(filled) & ~np.isnan(path)).any(axis=(0, 1))]):
        message = f"After the last given year, {listing(names)} moves as its baseline path does"
        notes.append(Note("drivers_extended", message, f"give values up to {split.times[-1]}"))
    return path, notes


def assumed_paths(splits: Mapping[str, Split], model: Forecaster) -> pd.DataFrame:
    """Tabulate the drivers behind named forecasts: `scenario, driver, unit, time, value, baseline`.

    The baseline of a weather driver is normal weather.
    """
    frames = {}
    for name, (split, values, baseline) in _values_and_baselines(splits, model).items():
        for column, driver in enumerate(split.history.drivers):
            columns = {"value": values[..., column].ravel(), "baseline": baseline[..., column].ravel()}
            frames[name, driver] = pd.DataFrame(columns, cell_index(split.units, split.times))
    if not frames:
        return pd.DataFrame(columns=["scenario", "driver", "unit", "time", "value", "baseline"])
    return pd.concat(frames, names=["scenario", "driver"]).reset_index()


def assumed_growth(splits: Mapping[str, Split], model: Forecaster) -> pd.DataFrame:
    """Summarise the drivers behind named forecasts: `scenario, driver, past_growth, assumed_growth, source`.

    Growth is yearly, over the last ten years or over the horizon, and is averaged over the series by their
    size. It is NaN for the weather, and for a driver that is not always positive.
    """
    rows = []
    for name, (split, values, baseline) in _values_and_baselines(splits, model).items():
        history, (latest, steps) = split.history, last_values(split)
        sizes = np.abs(history.y[np.arange(len(split.units)), split.last]) + 1e-100
        for column, driver in enumerate(history.drivers):
            x, rates = history.x[..., column], [np.nan, np.nan]
            if driver not in history.weather and not (x <= 0).any() and (values[..., column] > 0).all():
                ahead = np.log(values[:, -1, column] / latest[:, 0, column]) / steps[:, -1, column]
                past = np.diff(np.log(x[:, -PAST_YEARS - 1 :]))
                rates = [_mean_growth(logs, sizes) for logs in (past, ahead[:, None])]
            source = "normal weather" if driver in history.weather else "baseline path"
            if not np.allclose(values[..., column], baseline[..., column], rtol=1e-6, equal_nan=True):
                source = "given"
            rows.append((name, driver, *rates, source))
    return pd.DataFrame(rows, columns=["scenario", "driver", "past_growth", "assumed_growth", "source"])


def _values_and_baselines(
    splits: Mapping[str, Split], model: Forecaster
) -> dict[str, tuple[Split, Array, Array]]:
    """For each of several splits of one history: the split, its drivers' values, and their baseline."""
    first = next(iter(splits.values()))
    baseline = baseline_path(replace(first, future=None), model)
    if first.history.weather:
        baseline[..., is_weather(first)] = normals(first.history, first.times)
    grows = always_positive(first) & ~is_weather(first)
    return {
        name: (
            split,
            baseline if split.future is None else _continue_on_baseline(split.future, baseline, grows),
            baseline,
        )
        for name, split in splits.items()
    }


def _mean_growth(log_changes: Array, sizes: Array) -> float:
    weights = sizes[:, None] * ~np.isnan(log_changes)
    return float(np.expm1(np.nansum(weights * log_changes) / weights.sum())) if weights.any() else np.nan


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
    weather = is_weather(split)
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


def implausible_levels(levels: Array, baseline: Array) -> Mask:
    """Mark the values so far from the baseline path that they must be growth rates, or in other units."""
    return (baseline > 0) & ((levels < baseline / MAX_RATIO) | (levels > baseline * MAX_RATIO))


def path_from_rates(
    rates: Any, split: Split, hierarchy: Hierarchy, named_years: Mapping[str, int] | None = None
) -> Array:
    """Turn {driver: rate} into driver values, with NaN for the drivers and units that it does not name.

    A rate is yearly growth, or for a weather driver the share above normal; it may be a mapping from names to
    rates. Growth may also be a mapping from years to rates. In place of a driver, the key "weather" gives a
    past year whose weather is repeated, either as a number or as a key of `named_years`.
    """
    drivers, (latest, steps), weather = split.history.drivers, last_values(split), is_weather(split)
    if not isinstance(rates, Mapping):
        raise PsqrnnError(
            f"what_if must give yearly growth by path and driver, as in {{low:{{{drivers[0]}:0.03}}}}"
        )
    growth, rates = np.full((len(split.units), split.horizon, len(drivers)), np.nan), dict(rates)
    year = rates.pop("weather", None) if weather.any() and "weather" not in drivers else None
    for driver, rate in rates.items():
        column = drivers.index(checks.choice("what_if driver", str(driver), drivers))
        setting = f"the growth of {driver} in what_if (0.05 is 5%)"
        if not isinstance(rate, Mapping) or any(_is_year_key(key, hierarchy) for key in rate):
            growth[..., column] = _yearly_rates(rate, split, setting)
            continue
        nodes = [(hierarchy.resolve(str(name)), each) for name, each in rate.items()]
        for node, each in sorted(nodes, key=lambda pair: -pair[0].rows.size):  # the smallest sum wins
            growth[node.rows, :, column] = _yearly_rates(each, split, setting)
    # A driver that ends before the origin grows at the first rate until then.
    path = latest * (1 + growth[:, :1]) ** (steps[:, :1] - 1) * np.cumprod(1 + growth, axis=1)
    if weather.any() and year is None:
        path[..., weather] = normals(split.history, split.times) * (1 + growth[..., weather])
    elif weather.any():
        repeated = _weather_in_year(year, split, named_years)
        path[..., weather] = repeated[:, None] * (1 + np.nan_to_num(growth[..., weather]))
    return path


def _is_year_key(key: Any, hierarchy: Hierarchy) -> bool:
    return isinstance(key, int) and 1000 <= key <= 9999 and str(key) not in hierarchy.names


def _yearly_rates(rate: Any, split: Split, setting: str) -> Array:
    """Return the rate in each forecast year. The rate of a year holds until the next year that has one."""
    if not isinstance(rate, Mapping) or not rate:
        return np.full(split.horizon, checks.number(setting, rate, -MAX_RATE, MAX_RATE))
    years = sorted(checks.whole(f"a year in {setting}", year, 1000, 9999) for year in rate)
    rates = np.array([checks.number(setting, rate[year], -MAX_RATE, MAX_RATE) for year in years])
    return rates[(np.searchsorted(years, split.times, side="right") - 1).clip(min=0)]


def _weather_in_year(year: Any, split: Split, named_years: Mapping[str, int] | None) -> Array:
    times = split.history.times
    if not named_years:  # before a fit, which only checks the input, any year with weather will do
        has_weather = ~np.isnan(split.history.x[..., is_weather(split)]).all(axis=(0, 2))
        named_years = dict.fromkeys(EXTREMES, int(times[has_weather.argmax()]))
    if isinstance(year, str):
        year = named_years[checks.choice("weather", year, named_years)]
    if isinstance(year, float) and year.is_integer():  # as the command line gives every number
        year = int(year)
    year = checks.whole("the year of the weather", year, int(times[0]), int(times[-1]))
    weather = split.history.x[:, year - times[0]][:, is_weather(split)]
    if np.isnan(weather).all():
        raise PsqrnnError(f"the data hold no weather for {year}; choose another year")
    return weather


def always_positive(split: Split) -> Mask:
    """Mark the drivers that have no value of zero or less, and so have a growth rate."""
    return np.asarray(~(split.history.x <= 0).any(axis=(0, 1)))


def is_weather(split: Split) -> Mask:
    """Mark the weather among the drivers."""
    return np.isin(split.history.drivers, split.history.weather)


def last_values(split: Split) -> tuple[Array, np.ndarray]:
    """Each driver's last known value, (units, 1, drivers), and the years from it to each forecast year."""
    years = len(split.history.times)
    age = (~np.isnan(split.history.x))[:, ::-1].argmax(axis=1)[:, None]
    latest = np.take_along_axis(split.filled_drivers(), years - 1 - age, axis=1)
    return latest, age + np.arange(1, split.horizon + 1)[:, None]
