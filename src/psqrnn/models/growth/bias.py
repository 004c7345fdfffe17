"""Estimate a trend's bias: its past mean residual, shrunk to zero unless it is clearly significant.

A step is a forecast horizon in years, and a row is one series or the panel's mean.
"""

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.models.growth.constants import Constants


class BiasEstimate:
    """Running means of the residuals of earlier forecasts, as far as their outcomes were known.

    `residuals` is (steps, rows, origins), in yearly growth, and NaN where there was no forecast. `rho` is
    the autocorrelation of each row's changes, (rows, years).
    """

    def __init__(self, residuals: Array, rho: Array, deviations: Array | float, constants: Constants) -> None:
        years, steps = np.arange(residuals.shape[-1]), np.arange(1, len(residuals) + 1)[:, None, None]
        age = years - steps - years[:, None]  # how old each origin's outcome is in each later year
        decay = (age >= 0) * 0.5 ** (age.clip(min=0) / constants.bias_half_life)
        known, values = 1.0 * ~np.isnan(residuals), np.nan_to_num(residuals)
        total, count = (known @ decay).clip(min=1e-100), known @ (1.0 * (age >= 0))
        self.mean, self.measured = values @ decay / total, count > 2
        share = known @ decay**2 / total**2  # one over the effective count

        # Overlapping forecasts add up the same yearly shocks, so one-step residuals give the variance.
        variance = (values[0] ** 2 @ decay[0] / total[0] - self.mean[0] ** 2).clip(min=0)
        variance /= (1 - share[0]).clip(min=1e-9)
        # Few residuals understate their variance, and autocorrelated ones count for fewer.
        inflation = 1 + (constants.bias_origins / (count[0] - 1).clip(min=1)) ** 3
        rho = np.nan_to_num(rho).clip(0, 0.9)
        self.squared_threshold = (deviations * inflation) ** 2 * variance * share * (1 + rho) / (1 - rho)

    def correction(self, explained: Array | float = 0.0) -> Array:
        """Return m t^4 / (t^4 + c^4), (steps, rows, years), where m is the mean residual less `explained`.

        t is m over its standard error, and c is `deviations`. A step that has too few outcomes takes
        the correction of the one before it.
        """
        mean = self.mean - explained
        power = np.square(np.square(mean))
        bias = np.where(self.measured, mean * power / (power + self.squared_threshold**2 + 1e-100), 0)
        for step in range(1, len(bias)):
            bias[step] = np.where(self.measured[step], bias[step], bias[step - 1])
        return bias
