"""Forecasts from a series of origins, refitted at each."""

from collections.abc import Sequence

from psqrnn.data.panel import Panel
from psqrnn.data.split import split_at
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.training.trainer import Trainer


def rolling_forecasts(
    panel: Panel, model: Forecaster, origins: Sequence[int], horizon: int, scenario: int, trainer: Trainer
) -> list[Forecast]:
    """One forecast for each origin, which is the last year that its fit may see."""

    def forecast_from(origin: int) -> Forecast:
        split = split_at(panel, origin, horizon, scenario)
        return model.clone().fit(split, trainer).predict(split)

    return trainer.map(forecast_from, origins, model.name)
