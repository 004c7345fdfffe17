"""Automatic exponential smoothing, Theta and ARIMA from Nixtla's statsforecast, fitted to each series."""

import warnings

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.models.external.base import Peer, PeerForecast
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

INTERVALS = (20, 40, 60, 80, 90)  # the central intervals, in percent, whose ends are the quantiles
TAUS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95)
COLUMNS = (*(f"lo-{width}" for width in INTERVALS[::-1]), "mean", *(f"hi-{width}" for width in INTERVALS))
# The classes of statsforecast that can be used, each with the shortest series that it fits.
MIN_YEARS = {"AutoETS": 7, "AutoTheta": 5, "AutoARIMA": 4, "Naive": 2, "RandomWalkWithDrift": 3}


class StatsForecastPeer(Peer):
    """A model of `statsforecast.models` with its default settings. Its point forecast is its median."""

    package = extra = "statsforecast"
    method: str  # a key of MIN_YEARS
    uses_seed = False

    def min_history(self, split: Split) -> int:
        return MIN_YEARS[self.method]

    def call_package(self, split: Split) -> PeerForecast:
        quantiles = np.stack(
            [
                self._quantiles(unit, values[~np.isnan(values)], int(steps[-1]))[steps - 1]
                for unit, values, steps in zip(split.units, split.history.y, split.steps, strict=True)
            ]
        )
        return PeerForecast(quantiles[..., TAUS.index(0.5)], TAUS, quantiles)

    def _quantiles(self, unit: str, values: Array, horizon: int) -> Array:
        """Forecast one series' quantiles, with shape (horizon, quantile levels)."""
        from statsforecast import models

        if values.min() == values.max():  # its estimators divide by the variance
            return np.full((horizon, len(TAUS)), values[0])
        try:
            with warnings.catch_warnings(action="ignore"):  # from candidate models that its search discards
                forecast = getattr(models, self.method)().forecast(values, horizon, level=list(INTERVALS))
        except Exception as error:
            raise PsqrnnError(
                f"statsforecast's {self.method} fails on {unit} ({error}); "
                "leave that series out with dataset.exclude, or use another model"
            ) from error
        return np.column_stack([np.asarray(forecast[column]) for column in COLUMNS])


class AutoETS(StatsForecastPeer):
    """Exponential smoothing, with the error and trend types chosen by AICc."""

    name, method = "auto_ets", "AutoETS"


class AutoTheta(StatsForecastPeer):
    """The best-fitting of the standard, optimised and dynamic Theta methods."""

    name, method = "auto_theta", "AutoTheta"


class AutoARIMA(StatsForecastPeer):
    """ARIMA, with its orders chosen by Hyndman and Khandakar's stepwise search."""

    name, method = "auto_arima", "AutoARIMA"


class RandomWalk(StatsForecastPeer):
    """A random walk, with or without drift, with statsforecast's normal prediction intervals."""

    name = "random_walk"
    stores_settings = True
    uses_seed = False

    def __init__(self, *, drift: bool = False) -> None:
        super().__init__()
        self.drift = checks.flag("model.drift", drift)
        self.method = "RandomWalkWithDrift" if self.drift else "Naive"
