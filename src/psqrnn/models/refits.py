"""Refit models at earlier forecast origins, and cache the forecasts so that identical refits run once.

Calibration, ensemble weights, backtests and a sweep's validation all use this. A unit is one series of the
panel, and a `Split` is the data available at one forecast origin.
"""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from torch import nn

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.wrapper import Wrapper
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError

MAX_BYTES = 2**28  # the size of the cache, beyond which the least recently used forecasts are dropped
# The attributes that every model has, and that do not influence a fit.
BASE_ATTRIBUTES = {*vars(Forecaster()), "_placement", "_unfitted", "_learnt_from"}


class _Cache:
    def __init__(self) -> None:
        self.lock, self.open_blocks, self.size = threading.Lock(), 0, 0
        # Keys contain the id() of some settings. Keeping the model alive stops those ids from being reused.
        self.forecasts: OrderedDict[tuple, tuple[Forecast, Forecaster]] = OrderedDict()

    def get(self, key: tuple) -> Forecast | None:
        with self.lock:
            if key not in self.forecasts:
                return None
            self.forecasts.move_to_end(key)
            return self.forecasts[key][0]

    def put(self, key: tuple, forecast: Forecast, model: Forecaster) -> None:
        with self.lock:
            if self.open_blocks and key not in self.forecasts:
                self.forecasts[key] = forecast, model
                self.size += _size(forecast)
            while self.size > MAX_BYTES:
                self.size -= _size(self.forecasts.popitem(last=False)[1][0])


_cache = _Cache()


@contextmanager
def shared() -> Iterator[None]:
    """Cache forecasts inside this block, so that the same refit is made only once."""
    with _cache.lock:
        _cache.open_blocks += 1
    try:
        yield
    finally:
        with _cache.lock:
            _cache.open_blocks -= 1
            if not _cache.open_blocks:
                _cache.forecasts, _cache.size = OrderedDict(), 0


def forecast_from(
    model: Forecaster,
    split: Split,
    trainer: Trainer,
    predict: Callable[[Forecaster, Split], Forecast] | None = None,
) -> Forecast:
    """Fit a copy of the model on `split`, and forecast: by `predict` if given, which bypasses the cache."""
    key = _key(model, split, trainer) if predict is None and _cache.open_blocks else None
    if key is not None and (cached := _cache.get(key)) is not None:
        return cached
    fitted = model.clone().fit(split, trainer)
    forecast = fitted.predict(split) if predict is None else predict(fitted, split)
    if key is not None:
        _cache.put(key, forecast, model)
    return forecast


class Refit(NamedTuple):
    """A forecast from an earlier origin, with the values that were later observed."""

    split: Split  # the data up to that origin, for the units that were long enough by then
    forecast: Forecast
    actual: Array  # (units, horizon); NaN in the years after the current origin

    def for_all_units(self, values: Array, current: Split) -> Array:
        """Expand (units, horizon) values to the `current` units, with NaN for those that were too short."""
        expanded = np.full((len(current.units), current.horizon), np.nan)
        rows = {unit: row for row, unit in enumerate(current.units)}
        expanded[[rows[unit] for unit in self.forecast.units]] = values
        return expanded


def refit_at(
    model: Forecaster, split: Split, origin: int, trainer: Trainer, ensemble: Forecaster | None = None
) -> Refit | None:
    """Refit the model on the data up to an earlier origin; return None if that raises `PsqrnnError`.

    A member of an `ensemble` is refitted on the units that are long enough for the whole ensemble.
    """
    try:
        earlier = (model if ensemble is None else ensemble).earlier(split, origin)
        forecast = forecast_from(model, earlier, trainer)
    except PsqrnnError:
        return None
    return Refit(earlier, forecast, split.history.values(forecast.units, forecast.times))


def remember(model: Forecaster, split: Split, trainer: Trainer, forecast: Forecast) -> None:
    """Add to the cache the forecast of a fit that was made elsewhere."""
    if _cache.open_blocks:
        _cache.put(_key(model, split, trainer), forecast, model)


def _key(model: Forecaster, split: Split, trainer: Trainer) -> tuple:
    hashes = [  # of the future driver values and the year-to-date data
        None if a is None else hashlib.sha256(a.tobytes()).digest() for a in (split.future, split.so_far)
    ]
    data_key = split.history.digest(), split.horizon, split.scenario, *hashes
    return _identity(model), *data_key, repr(replace(trainer, progress=False))


def _identity(value: Any) -> Any:
    """Identify a model by its state before any fit, plain data by value, and anything else by id()."""
    if isinstance(value, Wrapper):
        return type(value), _identity(value.settings()), _identity(value.model)
    if isinstance(value, Forecaster):
        model = value if value._unfitted is None else value._unfitted
        state = vars(model) | model._modules | model._parameters | model._buffers
        state = {key: item for key, item in state.items() if key not in BASE_ATTRIBUTES}
        return type(model), model._placement.dtype, _identity(model.settings()), _identity(state)
    if is_dataclass(value) and not isinstance(value, type | nn.Module) and hasattr(value, "__dict__"):
        return type(value), _identity(vars(value))
    if isinstance(value, dict):
        return tuple((key, _identity(item)) for key, item in value.items())
    if isinstance(value, list | tuple | nn.ModuleList):
        return tuple(map(_identity, value))
    return repr(value) if value is None or isinstance(value, str | int | float) else id(value)


def _size(forecast: Forecast) -> int:
    return forecast.point.nbytes * (1 + len(forecast.taus))
