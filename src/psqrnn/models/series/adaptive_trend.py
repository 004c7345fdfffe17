"""Define Wang and Zhang's double exponential smoothing with an adaptive coefficient.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin.
"""

import pandas as pd
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.models.base import Prediction
from psqrnn.models.series.base import SeriesForecaster
from psqrnn.models.series.yearly import lagged, yearly_table
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks

COLUMNS = ("actual", "s1", "s2", "a", "b", "alpha")  # the columns of the table `calculation`


class AdaptiveTrend(SeriesForecaster):
    """y(t + h) = a(t) + b(t) h, from two smoothings whose alpha is the tracking signal |E| / M.

    E smooths the one-year errors e by `beta`, and M smooths |e|, as in the paper's listing. The slope
    alpha / (1 - alpha) (S1 - S2) equals the change in S2, which also holds at alpha = 1.
    """

    name = "adaptive_trend"
    thread_safe = True
    uses_seed = False
    stores_settings = True
    calculation: Tensor  # (units, years, COLUMNS)

    def __init__(self, *, beta: float = 0.1) -> None:
        super().__init__()
        self.beta = checks.number("model.beta", beta, 0.001, 1)

    def learn(self, split: Split, trainer: Trainer) -> None:
        first, *later = self.series(split).unbind(1)
        s1 = s2 = a = first
        bias = size = b = torch.zeros_like(first)
        rows = [torch.stack([first, s1, s2, a, b, b], dim=-1)]
        for y in later:
            error = y - a - b
            bias, size = torch.lerp(bias, error, self.beta), torch.lerp(size, error.abs(), self.beta)
            alpha = torch.where(size == 0, 0, bias.abs() / size)
            s1 = torch.lerp(s1, y, alpha)
            b = alpha * (s1 - s2)
            s2 = s2 + b
            a = 2 * s1 - s2
            rows.append(torch.stack([y, s1, s2, a, b, alpha], dim=-1))
        self.keep(calculation=self.dated(torch.stack(rows, dim=1), split))
        self.record.start = int(split.history.times[0])

    def forward(self, split: Split) -> Prediction:
        a, b = (self.latest(self.aligned(self._columns()[name], split), split)[:, None] for name in "ab")
        return Prediction(a + b * self.tensor(split.steps))

    def in_sample(self, split: Split) -> Tensor:
        return self._columns()["predicted"]

    def _columns(self) -> dict[str, Tensor]:
        columns = dict(zip(COLUMNS, self.calculation.unbind(-1), strict=True))
        return columns | {"predicted": lagged(columns["a"] + columns["b"])}

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"calculation": yearly_table(self.record.units, self.record.start, **self._columns())}
