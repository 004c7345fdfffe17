"""Define the linear trend model, which extends a least-squares line through each series' history.

A unit is one series of the panel, and the origin is the last year that the model sees.
"""

import numpy as np
import pandas as pd
from torch import Tensor

from psqrnn.data.panel import Integers
from psqrnn.data.split import Split
from psqrnn.models.base import Prediction, as_array
from psqrnn.models.series.base import SeriesForecaster
from psqrnn.models.series.regression import least_squares, with_constant
from psqrnn.training.trainer import Trainer


class LinearTrend(SeriesForecaster):
    """y(t) = level + slope (t - origin): the baseline of Wang and Zhang."""

    name = "linear_trend"
    thread_safe = True
    uses_seed = False
    line: Tensor  # (units, 2): the level at the origin, and the slope

    def learn(self, split: Split, trainer: Trainer) -> None:
        y = self.tensor(split.history.y)
        time = self.tensor(split.history.times - split.origin).expand_as(y)
        self.keep(line=least_squares(with_constant(time[..., None]), y).coefficients)

    def forward(self, split: Split) -> Prediction:
        return Prediction(self._line_at(split.times - split.origin))

    def in_sample(self, split: Split) -> Tensor:
        return self._line_at(split.history.times - split.origin)

    def _line_at(self, years: Integers) -> Tensor:
        return self.line[:, :1] + self.line[:, 1:] * self.tensor(years)

    def tables(self) -> dict[str, pd.DataFrame]:
        level, slope = np.transpose(as_array(self.line))
        return {"trend": pd.DataFrame({"unit": self.record.units, "level": level, "slope": slope})}
