"""Rolling-origin forecasts for a backtest: the model is refitted at each origin."""

from collections.abc import Sequence

from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.meta.wrapper import find_layer, unwrapped
from psqrnn.models.refits import forecast_from
from psqrnn.planning.nowcast import forecast_with_nowcast
from psqrnn.training.trainer import Trainer


def rolling(model: Forecaster, splits: Sequence[Split], trainer: Trainer) -> list[Forecast]:
    """Refit the model on each split and forecast, including any nowcast of the current year."""

    def forecast(split: Split) -> Forecast:
        return forecast_from(model, split, trainer, forecast_with_nowcast)

    # Calibration runs its own refits in parallel, and the next origin finds them in the cache.
    if find_layer(model, Calibrated) is not None:
        return [forecast(split) for split in splits]
    return trainer.map(forecast, splits, unwrapped(model).name)
