"""Whether one model's lead over another is more than noise."""

import numpy as np
from scipy.special import stdtr

from psqrnn.data.panel import Array, Integers

MIN_YEARS = 3


def gap_p_value(ours: Array, theirs: Array, origins: Integers, horizons: Integers) -> float:
    """Two-sided, for equal accuracy, from two models' mean loss at each origin and horizon.

    Units share their years, so a forecast year is one observation however many units it has. A year's shock
    also enters the later errors of every forecast that spans it. That fixes the correlation between the
    years' gaps; Student's t is corrected for it, with Satterthwaite's degrees of freedom.
    """
    targets = origins + horizons
    years = np.unique(targets)
    if len(years) < MIN_YEARS:
        return np.nan
    if np.allclose(ours, theirs, rtol=1e-9, atol=1e-12):
        return 1.0
    usual = np.bincount(horizons, ours + theirs)[horizons] / np.bincount(horizons)[horizons]
    averaging = (targets == years[:, None]) / (targets == years[:, None]).sum(axis=1, keepdims=True)
    gaps = averaging @ ((ours - theirs) / usual.clip(min=1e-300))

    shocks = np.arange(origins.min(), targets.max()) + 1
    spanned = (shocks > origins[:, None]) & (shocks <= targets[:, None])
    weights = spanned / np.sqrt(horizons[:, None])
    # Which of two forecasts is nearer turns on the error's sign, and signs correlate by the arcsine law.
    covariance = averaging @ np.arcsin((weights @ weights.T).clip(max=1)) @ averaging.T
    centred = covariance - covariance.mean(axis=0)
    variance = np.square(gaps - gaps.mean()).sum() / np.trace(centred) * covariance.mean()
    freedom = np.trace(centred) ** 2 / np.trace(centred @ centred)
    return float(2 * stdtr(freedom, -abs(gaps.mean()) / np.sqrt(max(variance, 1e-300))))
