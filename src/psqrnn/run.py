"""One fit, with its forecast."""

import time
from dataclasses import dataclass
from typing import Any

from psqrnn.data.panel import Array, Panel
from psqrnn.data.split import Split, make_split
from psqrnn.evaluation.metrics import score
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.training.trainer import Trainer


@dataclass(frozen=True, eq=False)
class Run:
    panel: Panel
    split: Split
    model: Forecaster
    forecast: Forecast
    fit_seconds: float

    @property
    def actual(self) -> Array:
        return self.panel.values(self.forecast.units, self.forecast.times)

    def scores(self) -> dict[str, float | None]:
        return score(self.actual, self.forecast)


def fit(
    data: Panel,
    model: Any,
    *,
    scenario: int = 3,
    horizon: int = 5,
    end: int | None = None,
    calibrate: bool = True,
    trainer: Trainer | None = None,
) -> Run:
    split, start = make_split(data, scenario, horizon, end), time.perf_counter()
    model = model.clone().fit(split, trainer)
    return Run(data, split, model, model.predict(split), time.perf_counter() - start)
