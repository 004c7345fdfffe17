"""A forecast in parts that add up."""

import numpy as np
import pandas as pd
from scipy.special import exprel

from psqrnn.data.panel import Array, cell_index
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.growth.psqrnn_growth import PSQRNNGrowth
from psqrnn.models.meta.wrapper import innermost_split, unwrapped


def explanation(forecaster: Forecaster, split: Split, forecast: Forecast) -> pd.DataFrame:
    """Columns `unit, time, last`, the parts that apply, and `forecast`, which is `last` plus the parts.

    The parts are `trend`, `drivers`, `weather`, `this year so far`, `known loads` and `given values`. A model
    that cannot tell the first two apart has `trend and drivers`.
    """
    model, inner = unwrapped(forecaster), innermost_split(forecaster, split)
    last = np.broadcast_to(_latest(split), forecast.point.shape)
    own = forecast.point - last - sum(forecast.parts.values())
    if not (model.uses_drivers and inner.history.drivers):
        parts = {"trend": own}
    elif type(model) is PSQRNNGrowth:
        drivers = np.zeros_like(own)
        drivers[pd.Index(split.units).get_indexer(pd.Index(inner.units))] = _drivers(model, inner)
        parts = {"trend": own - drivers, "drivers": drivers} if drivers.any() else {"trend": own}
    else:
        parts = {"trend and drivers": own}
    columns = {"last": last, **parts, **forecast.parts, "forecast": forecast.point}
    index = cell_index(forecast.units, forecast.times)
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()


def _drivers(model: PSQRNNGrowth, split: Split) -> Array:
    """Their share of the log growth, as that share of the change: the logarithmic mean Divisia index."""
    logs = model.contributions(split)
    whole = np.sum(list(logs.values()), axis=0)
    return (whole - logs["trend"]) * _latest(split) * exprel(whole)


def _latest(split: Split) -> Array:
    return split.history.y[np.arange(len(split.units)), split.last, None]
