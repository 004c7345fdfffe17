"""Define the grey model GM(1,1) of Zhou and Peng, which fits an exponential curve to each series.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin. a is the
development coefficient, and u the grey input.
"""

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.models.base import Prediction, as_array
from psqrnn.models.series.base import SeriesForecaster
from psqrnn.nn import GM11
from psqrnn.nn.functional import grey_coefficients, grey_curve
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

# For each grade of the posterior-variance test: the upper limit on C, and the lower limit on P.
GRADES = {"good": (0.35, 0.95), "qualified": (0.5, 0.8), "marginal": (0.65, 0.7)}


class GM11Forecaster(SeriesForecaster):
    """Least squares on y(k) = u - a z(k), where z(k) is the mean of two successive cumulative sums.

    The curve is y(k) = (u - a y(0)) (e^a - 1) / a e^(-a k), which is the constant u at a = 0. The first
    year's fitted value lies on that curve too, as in the paper.
    """

    name = "gm11"
    thread_safe = True
    uses_seed = False
    needs_positive = True
    grey: GM11  # makes the forecasts
    a: Tensor
    u: Tensor
    start: Tensor  # y(0)

    def min_history(self, split: Split) -> int:
        return 4

    def _build(self) -> None:
        self.grey = GM11()

    def learn(self, split: Split, trainer: Trainer) -> None:
        self._build()
        y = self.series(split)
        a, u = grey_coefficients(y)
        self.keep(a=a, u=u, start=y[:, 0])

        actual = split.history.y
        table = pd.DataFrame({"unit": split.units, "a": as_array(a), "u": as_array(u)})
        table = table.join(posterior_test(actual, as_array(self.in_sample(split))))
        table = table.join(level_ratio_test(actual))
        self.keep_tables(grey=table)
        if (failed := table["unit"][~table["ratios_pass"]]).size:
            message = f"The level-ratio test fails, so one exponential curve may not suit: {listing(failed)}"
            self.record.notes.append(Note("level_ratio_test", message, "compare it with another model"))

    def forward(self, split: Split) -> Prediction:
        y, horizon = self.series(split), int(split.steps.max())
        ahead = y.new_empty(len(y), horizon)
        for length in np.unique(split.lengths):  # the module takes series of one length at a time
            rows = torch.as_tensor(np.flatnonzero(split.lengths == length), device=y.device)
            ahead[rows] = self.grey(y[rows, :length], horizon)
        return Prediction(ahead.gather(1, torch.as_tensor(split.steps - 1, device=y.device)))

    def in_sample(self, split: Split) -> Tensor:
        times = split.history.times
        return grey_curve(self.a, self.u, self.start, self.tensor(times - times[split.first][:, None]))


def posterior_test(actual: Array, fitted: Array) -> pd.DataFrame:
    """Run the posterior-variance test of fit on each row.

    C is sd(residual) / sd(actual), and P is the fraction of centred residuals within 0.6745 sd(actual).
    A constant series, which the model fits exactly, has C = 0 and P = 1.
    """
    residual = actual - fitted
    gap = np.abs(residual - np.nanmean(residual, axis=1, keepdims=True))
    varies = np.nanmax(actual, axis=1) > np.nanmin(actual, axis=1)
    deviation = np.where(varies, np.nanstd(actual, axis=1), np.inf)
    ratio = np.nanstd(residual, axis=1) / deviation
    share = (gap < 0.6745 * deviation[:, None]).sum(axis=1) / (~np.isnan(gap)).sum(axis=1)
    grade = np.select([(ratio < c) & (share > p) for c, p in GRADES.values()], list(GRADES), "poor")
    return pd.DataFrame({"C": ratio, "P": share, "grade": grade})


def level_ratio_test(actual: Array) -> pd.DataFrame:
    """Test, for each row of n values, whether every y(k - 1) / y(k) lies within exp(+-2 / (n + 1))."""
    ratios = actual[:, :-1] / actual[:, 1:]
    lowest, highest = np.nanmin(ratios, axis=1), np.nanmax(ratios, axis=1)
    limit = np.exp(2 / ((~np.isnan(actual)).sum(axis=1) + 1))
    columns = {"lowest_ratio": lowest, "highest_ratio": highest, "floor": 1 / limit, "ceiling": limit}
    return pd.DataFrame(columns).assign(ratios_pass=(lowest > 1 / limit) & (highest < limit))
