"""Spread yearly energy over the months, by each series' mean shares in its latest complete years.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin. Net energy is
the model's forecast (`base`) plus planned extra demand and losses.
"""

import numpy as np

from psqrnn.data.changes import mean_across_units
from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split

RECENT_YEARS = 5  # the years that are averaged for a monthly share or a load factor


def recent_mean(values: Array, usable: Mask) -> Array:
    """Average each row of `values`, (units, years, ...), over its latest usable years; NaN without any."""
    recent = usable & (usable[:, ::-1].cumsum(axis=1)[:, ::-1] <= RECENT_YEARS)
    kept = np.where(recent.reshape(*recent.shape, *[1] * (values.ndim - 2)), values, np.nan)
    return mean_across_units(kept.swapaxes(0, 1))[0]


def monthly_energy(split: Split, base: Array, net: Array) -> Array | None:
    """Split `net` into (units, horizon, 12 or 4); None if the history has no complete year of months.

    `base` is the part of `net` that the history measures. Its known months in the first year keep their
    values. A series without a complete year takes the shares of the others' sum.
    """
    history = split.history
    if (months := history.summed_months if history.months is None else history.months) is None:
        return None
    years = months.sum(axis=-1, keepdims=True)
    usable = years[..., 0] > 0
    if history.abnormal is not None:
        usable &= ~history.abnormal
    if not usable.any():
        return None
    shares = recent_mean(months / np.where(years > 0, years, np.nan), usable)
    pooled = np.nansum(recent_mean(months, usable), axis=0)
    shares = np.where(np.isnan(shares), pooled / pooled.sum(), shares)
    monthly = net[..., None] * shares[:, None]
    if split.so_far is not None:
        unknown = np.isnan(split.so_far)
        weights = np.where(unknown, shares.clip(min=1e-12), ~unknown.any(axis=1, keepdims=True))
        rest = (base[:, 0] - np.nansum(split.so_far, axis=1))[:, None]
        first_year = np.nan_to_num(split.so_far) + rest * weights / weights.sum(axis=1, keepdims=True)
        monthly[:, 0] += first_year - base[:, :1] * shares
    return monthly
