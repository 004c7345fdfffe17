"""Decompose a forecast additively into trend, drivers (exogenous variables), weather and adjustments.

The adjustments are the nowcast from year-to-date months, known loads (planned extra demand) and given values
(outside forecasts). A unit is one series of the panel, and a `Split` is the data available at one forecast
origin. A driver's baseline path is its trend extrapolated.
"""

import numpy as np
import pandas as pd
from scipy.special import exprel

from psqrnn.data.changes import ForecastWindows
from psqrnn.data.panel import Array, cell_index
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.capabilities import Decomposable
from psqrnn.models.meta.wrapper import innermost_split, unwrapped

DRIVER_PREFIX = "driver: "  # starts the name of a single driver's column


def explanation(forecaster: Forecaster, split: Split, forecast: Forecast) -> pd.DataFrame:
    """A table of `unit, time, last`, the parts that apply, and `forecast`, which is `last` plus the parts.

    The parts are `trend`, `drivers`, `weather`, `this year so far`, `known loads` and `given values`. A model
    that cannot tell the first two apart has `trend and drivers`. Before them, `abnormal year` is the return
    from an abnormal last value to the trend.
    """
    table = growth_by_driver(forecaster, split, forecast)
    if drivers := [name for name in table if str(name).startswith(DRIVER_PREFIX)]:
        table.insert(list(table).index(drivers[0]), "drivers", table[drivers].sum(axis=1))
    return table.drop(columns=drivers)


def growth_by_driver(forecaster: Forecaster, split: Split, forecast: Forecast) -> pd.DataFrame:
    """Decompose the forecast into the parts of `explanation`, with a column such as `driver: gdp` for each.

    A driver's part is the effect of its departure from its baseline path, which `trend` already assumes.
    """
    model, inner = unwrapped(forecaster), innermost_split(forecaster, split)
    last = ForecastWindows.of(split).at_start(split.history.y)
    modelled = forecast.point - last - sum(forecast.parts.values())
    if not (model.uses_drivers and inner.history.drivers):
        parts = {"trend": modelled}
    elif isinstance(model, Decomposable):
        parts, rows = {"trend": modelled}, pd.Index(split.units).get_indexer(pd.Index(inner.units))
        for name, effect in _driver_effects(model, inner).items():
            parts[DRIVER_PREFIX + name] = np.zeros_like(modelled)
            parts[DRIVER_PREFIX + name][rows] = effect
            modelled[rows] -= effect
    else:
        parts = {"trend and drivers": modelled}
    reported = ForecastWindows.of(split).at_start(split.history.actual)
    reported = np.where(np.isnan(reported), last, reported)
    if (reported != last).any():
        parts = {"abnormal year": last - reported} | parts
    columns = {"last": reported, **parts, **forecast.parts, "forecast": forecast.point}
    index = cell_index(forecast.units, forecast.times)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()


def _driver_effects(model: Decomposable, split: Split) -> dict[str, Array]:
    """Each driver's part of the change, by its share of log growth (logarithmic mean Divisia index)."""
    logs = model.contributions(split)
    whole = np.sum(list(logs.values()), axis=0)
    weight = ForecastWindows.of(split).at_start(split.history.y) * exprel(whole)
    return {name: part * weight for name, part in logs.items() if name != "trend"}
