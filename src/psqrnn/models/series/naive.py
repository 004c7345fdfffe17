"""Define the naive method, which repeats each series' last value."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from psqrnn.data.split import Split
from psqrnn.models.base import Prediction
from psqrnn.models.series.base import SeriesForecaster
from psqrnn.training.trainer import Trainer


class Naive(SeriesForecaster):
    """y(T + h) = y(T)."""

    name = "naive"
    thread_safe = True
    uses_seed = False
    level: Tensor

    def min_history(self, split: Split) -> int:
        return 1

    def learn(self, split: Split, trainer: Trainer) -> None:
        self.keep(level=self.latest(self.series(split), split))

    def forward(self, split: Split) -> Prediction:
        return Prediction(self.level[:, None].repeat(1, split.horizon))

    def in_sample(self, split: Split) -> Tensor:
        return pad(self.tensor(split.history.y)[:, :-1], (1, 0), value=torch.nan)
