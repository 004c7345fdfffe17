"""Build the lagged inputs of Tables 1 and 5 of He et al., which predict a year from the years before it.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin.
"""

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Panel
from psqrnn.data.split import Split


def lag_labels(panel: Panel, lags: int) -> pd.DataFrame:
    """Tabulate the `variable` and `lag` of each input: the target's lags, then each driver's."""
    labels = [(name, lag) for name in (panel.target, *panel.drivers) for lag in range(1, lags + 1)]
    return pd.DataFrame(labels, columns=["variable", "lag"])


def lagged_inputs(split: Split, lags: int) -> Array:
    """Return each year's inputs, (units, years + horizon, inputs), with NaN for an unknown target value."""
    target = np.pad(split.history.y, ((0, 0), (0, split.horizon)), constant_values=np.nan)
    values = np.concatenate([target[..., None], driver_paths(split)], axis=-1)
    padded = np.pad(values, ((0, 0), (lags, 0), (0, 0)), constant_values=np.nan)
    shifted = [padded[:, lags - lag : -lag] for lag in range(1, lags + 1)]
    return np.stack(shifted, axis=-1).reshape(*target.shape, -1)


def driver_paths(split: Split) -> Array:
    """Fill the drivers' gaps, (units, years + horizon, drivers). No future value is used to fill the past.

    A gap is interpolated linearly, because the mean is a poor guess for a driver with a trend. A driver is
    constant before its first value, and continues at its mean yearly change after its last. It is zero for a
    unit that has no past value of it.
    """
    past = split.history.x
    ahead = (
        np.full((len(past), split.horizon, past.shape[-1]), np.nan) if split.future is None else split.future
    )
    paths, years = np.concatenate([past, ahead], axis=1), past.shape[1]
    for unit, driver in np.ndindex(len(past), past.shape[-1]):
        path = paths[unit, :, driver]
        if not (known := np.flatnonzero(~np.isnan(path[:years]))).size:
            path[:] = 0
            continue
        slope = (path[known[-1]] - path[known[0]]) / max(known[-1] - known[0], 1)
        _fill(path[:years], slope)
        _fill(path, slope)
    return paths


def _fill(path: Array, slope: float) -> None:
    years, known = np.arange(len(path)), np.flatnonzero(~np.isnan(path))
    path[:] = np.interp(years, known, path[known]) + slope * np.maximum(years - known[-1], 0)
