"""Small panels whose truth is known."""

import numpy as np

from psqrnn.data.panel import Panel


def panel_of(y, x=None, first=1990):
    y = np.atleast_2d(np.asarray(y, dtype=float))
    x = np.zeros((*y.shape, 0)) if x is None else x
    drivers = tuple(f"d{index}" for index in range(x.shape[-1]))
    units = tuple(f"u{index:02}" for index in range(len(y)))
    return Panel(units, first + np.arange(y.shape[1]), y, x, "y", drivers, drivers)


def walks(seed=0, units=12, years=30, common=0.015, own=0.02, elasticity=None):
    """Random walks in logs, with a yearly shock that all share, and perhaps a driver."""
    random = np.random.default_rng(seed)
    growth = 0.02 + random.normal(0, common, years) + random.normal(0, own, (units, years))
    x = None
    if elasticity is not None:
        driver = random.normal(0.04, 0.04, (units, years))
        growth, x = growth + elasticity * (driver - 0.04), 10 * np.exp(driver.cumsum(1))[..., None]
    return panel_of(random.uniform(50, 200, (units, 1)) * np.exp(growth.cumsum(1)), x)
