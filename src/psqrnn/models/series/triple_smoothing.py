"""Define Brown's triple exponential smoothing of each series (unit), a baseline of Zhou and Peng."""

import pandas as pd
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.models.base import Prediction
from psqrnn.models.series.base import SeriesForecaster
from psqrnn.models.series.yearly import lagged, yearly_table
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks


class TripleSmoothing(SeriesForecaster):
    """y(t + h) = a(t) + b(t) h + c(t) h^2, from three smoothings in a row that start at the first value.

    A year's fitted value is the forecast made the year before.
    """

    name = "triple_smoothing"
    thread_safe = True
    uses_seed = False
    stores_settings = True
    smoothed: Tensor  # (units, years, 3)

    def __init__(self, *, alpha: float = 0.15) -> None:
        super().__init__()
        self.alpha = checks.number("model.alpha", alpha, 0.001, 0.999)

    def min_history(self, split: Split) -> int:
        return 3

    def learn(self, split: Split, trainer: Trainer) -> None:
        passes = [self.series(split)]
        for _ in range(3):
            first, *later = passes[-1].unbind(1)
            values = [first]
            for value in later:
                values.append(torch.lerp(values[-1], value, self.alpha))
            passes.append(torch.stack(values, dim=1))
        self.keep(smoothed=self.dated(torch.stack(passes[1:], dim=-1), split))
        self.record.start = int(split.history.times[0])

    def forward(self, split: Split) -> Prediction:
        a, b, c = (self.latest(self.aligned(term, split), split)[:, None] for term in self._parabola())
        steps = self.tensor(split.steps)
        return Prediction(a + b * steps + c * steps**2)

    def in_sample(self, split: Split) -> Tensor:
        a, b, c = self._parabola()
        return lagged(a + b + c)

    def _parabola(self) -> tuple[Tensor, Tensor, Tensor]:
        s1, s2, s3 = self.smoothed.unbind(-1)
        alpha, scale = self.alpha, self.alpha / (2 * (1 - self.alpha) ** 2)
        b = scale * ((6 - 5 * alpha) * (s1 - s2) - (4 - 3 * alpha) * (s2 - s3))
        return 3 * (s1 - s2) + s3, b, scale * alpha * (s1 - 2 * s2 + s3)

    def tables(self) -> dict[str, pd.DataFrame]:
        (s1, s2, s3), (a, b, c) = self.smoothed.unbind(-1), self._parabola()
        columns = {"s1": s1, "s2": s2, "s3": s3, "a": a, "b": b, "c": c, "next_year": a + b + c}
        return {"calculation": yearly_table(self.record.units, self.record.start, **columns)}
