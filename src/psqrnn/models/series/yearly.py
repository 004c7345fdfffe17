"""Lag, forward-fill, join and tabulate arrays that are laid out as (units, years).

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import pad

from psqrnn.data.panel import Array, cell_index
from psqrnn.data.split import Split
from psqrnn.models.base import as_array


def lagged(values: Tensor, years: int = 1) -> Tensor:
    """Shift the values so that each year's column holds the value of `years` earlier."""
    return pad(values, (years, 0), value=torch.nan)[:, : values.shape[1]]


def latest_known(values: Tensor) -> tuple[Tensor, Tensor]:
    """Forward-fill NaN along the years. Also return the number of years since the last known value."""
    years = torch.arange(values.shape[1], device=values.device)
    source = torch.where(values.isnan(), 0, years).cummax(dim=1).values
    return values.gather(1, source), (years - source).to(values.dtype)


def known_drivers(split: Split) -> Array:
    """Join the drivers of the history and the horizon, (units, years, drivers); NaN wherever unknown."""
    past = split.history.x
    unknown = np.full((len(past), split.horizon, past.shape[2]), np.nan)
    return np.concatenate([past, unknown if split.future is None else split.future], axis=1)


def yearly_table(units: Sequence[str], start: int, **columns: Tensor) -> pd.DataFrame:
    """Make a long table of (units, years) tensors that begin in `start`, leaving out empty years."""
    years = next(iter(columns.values())).shape[1]
    values = {name: as_array(column).ravel() for name, column in columns.items()}
    return pd.DataFrame(values, cell_index(units, start + np.arange(years))).dropna(how="all").reset_index()
