"""Forecasts from a series of origins, refitted at each."""

from collections.abc import Sequence

from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.meta.wrapper import layers, unwrapped
from psqrnn.planning.nowcast import informed_forecast
from psqrnn.training.trainer import Trainer


def rolling(model: Forecaster, splits: Sequence[Split], trainer: Trainer) -> list[Forecast]:
    """One fresh fit and forecast for each split."""

    def forecast(split: Split) -> Forecast:
        return informed_forecast(model.clone().fit(split, trainer), split)

    # Calibration shares out its own fits, and the next origin reuses them.
    if any(isinstance(layer, Calibrated) for layer in layers(model)):
        return [forecast(split) for split in splits]
    return trainer.map(forecast, splits, unwrapped(model).name)
