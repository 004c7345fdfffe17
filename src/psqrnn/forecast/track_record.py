"""How a model's earlier forecasts fared, by horizon."""

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array
from psqrnn.forecast.calibration import MIN_ERRORS, TAUS, multiples_of
from psqrnn.forecast.quantiles import mean_known
from psqrnn.forecast.scale import Frame

MAX_UNITS = 300  # whose bands are replayed
BAND = np.isin(TAUS, (0.1, 0.9))


def track_record(
    frames: Frame, actual: Array, drift: Array, origins: Array, own_share: float
) -> pd.DataFrame:
    """From (origins, units, horizon) arrays of forecasts, their outcomes and drift's forecasts.

    The columns `mape` and `drift_mape` are the units' mean; `total_mape` and `total_drift_mape` are those of
    their sum. `coverage_80` counts the `banded` forecasts, whose bands rest on errors known at their origin.
    """
    known = ~np.isnan(actual + drift)
    cells = [np.where(known, values, np.nan) for values in (actual, frames.point, drift)]
    sums = [np.nansum(values, axis=1) for values in cells]
    held = _held(frames, actual, origins, own_share)
    columns = {"horizon": np.arange(1, actual.shape[-1] + 1), "origins": known.any(axis=1).sum(axis=0)}
    columns |= {"forecasts": known.sum(axis=(0, 1))}
    for prefix, (outcome, *points) in {"": cells, "total_": sums}.items():
        size = np.where(outcome == 0, np.nan, np.abs(outcome))
        for name, point in zip(("mape", "drift_mape"), points, strict=True):
            columns[prefix + name] = _by_horizon(np.abs(point - outcome) / size)
    columns |= {"banded": (~np.isnan(held)).sum(axis=(0, 1)), "coverage_80": _by_horizon(held)}
    return pd.DataFrame(columns)[columns["origins"] > 0]


def _held(frames: Frame, actual: Array, origins: Array, own_share: float) -> Array:
    """1 where the 80% band held, 0 where it did not, and NaN where there was none or no outcome."""
    units = np.unique(np.linspace(0, actual.shape[1] - 1, MAX_UNITS).astype(int))
    frames, actual = Frame(*(part[:, units] for part in frames)), actual[:, units]
    years = origins[:, None, None] + np.arange(1, actual.shape[-1] + 1)
    held = np.full(actual.shape, np.nan)
    for index, origin in enumerate(origins):
        then = np.where(years <= origin, actual, np.nan)
        if (~np.isnan(then)).sum() >= MIN_ERRORS:
            multiples = multiples_of(frames, then, origin - origins, own_share)[:, BAND]
            low, high = np.moveaxis(
                Frame(*(part[index] for part in frames)).quantiles(multiples, own_share), -1, 0
            )
            held[index] = np.where(
                np.isnan(actual[index]), np.nan, (low <= actual[index]) & (actual[index] <= high)
            )
    return held


def _by_horizon(values: Array) -> Array:
    return np.array([mean_known(part) for part in np.moveaxis(values, -1, 0)])
