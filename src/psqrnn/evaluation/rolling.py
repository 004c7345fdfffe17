"""Forecasts from a series of origins, refitted at each."""

from collections.abc import Sequence

from psqrnn.data.panel import Panel
from psqrnn.data.split import Split, split_at
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.calibrated import Calibrated
from psqrnn.training.trainer import Trainer


def rolling(model: Forecaster, splits: Sequence[Split], trainer: Trainer) -> list[Forecast]:
    """One fresh fit and forecast for each split."""

    def forecast(split: Split) -> Forecast:
        return model.clone().fit(split, trainer).predict(split)

    if isinstance(
        model, Calibrated
    ):  # it spreads its own fits over the cores, and the next origin reuses them
        return [forecast(split) for split in splits]
    return trainer.map(forecast, splits, model.name)


def rolling_forecasts(
    panel: Panel, model: Forecaster, origins: Sequence[int], horizon: int, scenario: int, trainer: Trainer
) -> list[Forecast]:
    """The same for each origin, which is the last year that its fit may see."""
    return rolling(model, [split_at(panel, origin, horizon, scenario) for origin in origins], trainer)
