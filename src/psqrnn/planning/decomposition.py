"""Decompose a forecast additively into trend, drivers, weather and outside knowledge."""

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


def explanation(forecaster: Forecaster, split: Split, forecast: Forecast) -> pd.DataFrame:
    """A table of `unit, time, last`, the parts that apply, and `forecast`, which is `last` plus the parts.

    The parts are `trend`, `drivers`, `weather`, `this year so far`, `known loads` and `given values`. A model
    that cannot tell the first two apart has `trend and drivers`.
    """
    model, inner = unwrapped(forecaster), innermost_split(forecaster, split)
    last = ForecastWindows.of(split).at_start(split.history.y)
    modelled = forecast.point - last - sum(forecast.parts.values())
    if not (model.uses_drivers and inner.history.drivers):
        parts = {"trend": modelled}
    elif isinstance(model, Decomposable):
        drivers = np.zeros_like(modelled)
        drivers[pd.Index(split.units).get_indexer(pd.Index(inner.units))] = _driver_effect(model, inner)
        parts = {"trend": modelled - drivers, "drivers": drivers} if drivers.any() else {"trend": modelled}
    else:
        parts = {"trend and drivers": modelled}
    columns = {"last": last, **parts, **forecast.parts, "forecast": forecast.point}
    index = cell_index(forecast.units, forecast.times)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()


def _driver_effect(model: Decomposable, split: Split) -> Array:
    """The drivers' part of the change, by their share of log growth (logarithmic mean Divisia index)."""
    logs = model.contributions(split)
    whole = np.sum(list(logs.values()), axis=0)
    return (whole - logs["trend"]) * ForecastWindows.of(split).at_start(split.history.y) * exprel(whole)
