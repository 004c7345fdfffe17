"""Rolling-origin forecasts for backtests and studies: the model is refitted at each origin.

A `Split` is the data available at one forecast origin.
"""

from collections.abc import Callable, Sequence

from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.meta.wrapper import find_layer, unwrapped
from psqrnn.models.refits import forecast_from
from psqrnn.planning.nowcast import forecast_with_nowcast
from psqrnn.training.parallel import Item, Result
from psqrnn.training.trainer import Trainer

ROUTINE_CODES = {"calibrated", "normal_weather", "months_used"}  # notes that every origin would repeat


def rolling(model: Forecaster, splits: Sequence[Split], trainer: Trainer) -> list[Forecast]:
    """Refit the model on each split and forecast."""
    return map_origins(lambda split: forecast_at(model, split, trainer), splits, model, trainer)


def forecast_at(model: Forecaster, split: Split, trainer: Trainer) -> Forecast:
    """Refit the model on one split and forecast, including any nowcast of the current year."""
    return forecast_from(model, split, trainer, forecast_with_nowcast)


def map_origins(
    work: Callable[[Item], Result], origins: Sequence[Item], model: Forecaster, trainer: Trainer
) -> list[Result]:
    """Apply `work`, which refits `model`, to each origin: in parallel unless the model is calibrated."""
    # Calibration runs its own refits in parallel, and the next origin finds them in the cache.
    if find_layer(model, Calibrated) is not None:
        return [work(origin) for origin in origins]
    return trainer.map(work, origins, unwrapped(model).name)
