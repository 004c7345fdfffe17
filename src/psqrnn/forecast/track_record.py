"""Score the out-of-sample forecasts that calibration made: their error and coverage by horizon.

Calibration refits the model at earlier origins. A unit is one series of the panel, a band is a prediction
interval, and drift is the straight-line benchmark. `own_share` is explained in `scale.py`.
"""

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array
from psqrnn.forecast.calibration import MIN_ERRORS, TAUS, error_quantiles
from psqrnn.forecast.quantiles import mean_ignoring_nan
from psqrnn.forecast.scale import ErrorScales

MAX_UNITS = 300  # coverage is measured on an even sample of at most this many units
BAND = np.isin(TAUS, (0.1, 0.9))  # selects the ends of the 80% band


def track_record(
    scales: ErrorScales, actual: Array, drift: Array, origins: Array, own_share: float, steps: int
) -> pd.DataFrame:
    """Tabulate accuracy from (origins, units, horizon) arrays of forecasts, outcomes and drift's forecasts.

    The columns `mape` and `drift_mape` are the units' mean; `total_mape` and `total_drift_mape` are those of
    their sum. `coverage_80` counts the `banded` forecasts, whose bands rest on errors known at their origin.
    Only the first `steps` horizons have such bands.
    """
    known = ~np.isnan(actual + drift)
    cells = [np.where(known, values, np.nan) for values in (actual, scales.point, drift)]
    sums = [np.nansum(values, axis=1) for values in cells]
    covered = np.full(actual[:, :MAX_UNITS].shape, np.nan)
    covered[..., :steps] = _coverage(scales.up_to(steps), actual[..., :steps], origins, own_share)
    columns = {"horizon": np.arange(1, actual.shape[-1] + 1), "origins": known.any(axis=1).sum(axis=0)}
    columns |= {"forecasts": known.sum(axis=(0, 1))}
    for prefix, (outcome, *points) in {"": cells, "total_": sums}.items():
        size = np.where(outcome == 0, np.nan, np.abs(outcome))
        for name, point in zip(("mape", "drift_mape"), points, strict=True):
            columns[prefix + name] = _mean_by_horizon(np.abs(point - outcome) / size)
    columns |= {"banded": (~np.isnan(covered)).sum(axis=(0, 1)), "coverage_80": _mean_by_horizon(covered)}
    return pd.DataFrame(columns)[columns["origins"] > 0]


def _coverage(scales: ErrorScales, actual: Array, origins: Array, own_share: float) -> Array:
    """1 where the 80% band contained the outcome, 0 where it did not, and NaN without a band or outcome."""
    units = np.unique(np.linspace(0, actual.shape[1] - 1, MAX_UNITS).astype(int))
    scales, actual = ErrorScales(*(part[:, units] for part in scales)), actual[:, units]
    years = origins[:, None, None] + np.arange(1, actual.shape[-1] + 1)
    covered = np.full(actual.shape, np.nan)
    for index, origin in enumerate(origins):
        known_then = np.where(years <= origin, actual, np.nan)
        if (~np.isnan(known_then)).sum() >= MIN_ERRORS:
            multiples = error_quantiles(scales, known_then, origin - origins, own_share)[:, BAND]
            band = ErrorScales(*(part[index] for part in scales)).quantiles(multiples, own_share)
            inside = (band[..., 0] <= actual[index]) & (actual[index] <= band[..., 1])
            covered[index] = np.where(np.isnan(actual[index]), np.nan, inside)
    return covered


def _mean_by_horizon(values: Array) -> Array:
    return np.array([mean_ignoring_nan(part) for part in np.moveaxis(values, -1, 0)])
