"""Define the drift method, which extends the straight line through each series' first and last values."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from psqrnn.data.split import Split
from psqrnn.models.base import Prediction
from psqrnn.models.series.base import SeriesForecaster
from psqrnn.training.trainer import Trainer


class Drift(SeriesForecaster):
    """y(T + h) = y(T) + h (y(T) - y(1)) / (T - 1): the random walk with drift."""

    name = "drift"
    thread_safe = True
    uses_seed = False
    level: Tensor
    slope: Tensor

    def learn(self, split: Split, trainer: Trainer) -> None:
        y = self.series(split)
        level = self.latest(y, split)
        self.keep(level=level, slope=(level - y[:, 0]) / self.tensor(split.lengths - 1))

    def forward(self, split: Split) -> Prediction:
        return Prediction(self.level[:, None] + self.slope[:, None] * self.tensor(split.steps))

    def in_sample(self, split: Split) -> Tensor:
        return pad(self.tensor(split.history.y)[:, :-1] + self.slope[:, None], (1, 0), value=torch.nan)
