"""Forecasts from fresh fits, which calibration, backtests and sweeps share instead of repeating."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.wrapper import layers
from psqrnn.models.user_code import ships
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError

MAX_BYTES = 2**28  # of kept quantiles; past it, the forecasts used longest ago are dropped


class _Memory:
    def __init__(self) -> None:
        self.lock, self.users, self.size = threading.Lock(), 0, 0
        # The model is kept too, so that no other object can take the address of one of its settings.
        self.forecasts: OrderedDict[tuple, tuple[Forecast, Forecaster]] = OrderedDict()

    def get(self, key: tuple) -> Forecast | None:
        with self.lock:
            if key not in self.forecasts:
                return None
            self.forecasts.move_to_end(key)
            return self.forecasts[key][0]

    def put(self, key: tuple, forecast: Forecast, model: Forecaster) -> None:
        with self.lock:
            if self.users and key not in self.forecasts:
                self.forecasts[key] = forecast, model
                self.size += _size(forecast)
            while self.size > MAX_BYTES:
                self.size -= _size(self.forecasts.popitem(last=False)[1][0])


_memory = _Memory()


@contextmanager
def shared() -> Iterator[None]:
    """Inside this block, `forecast_from` makes each forecast once. It changes no number."""
    with _memory.lock:
        _memory.users += 1
    try:
        yield
    finally:
        with _memory.lock:
            _memory.users -= 1
            if not _memory.users:
                _memory.forecasts, _memory.size = OrderedDict(), 0


def forecast_from(model: Forecaster, split: Split, trainer: Trainer) -> Forecast:
    """The forecast of a model like `model`, fitted on `split`."""
    key = _key(model, split, trainer)
    if (forecast := _memory.get(key)) is None:
        forecast = model.clone().fit(split, trainer).predict(split)
        _memory.put(key, forecast, model)
    return forecast


class Refit(NamedTuple):
    """A forecast from an earlier origin, with what then happened."""

    split: Split  # the data up to that origin, for the units that were long enough by then
    forecast: Forecast
    actual: Array  # (units, horizon); NaN in the years after today's origin


def refit_at(model: Forecaster, split: Split, origin: int, trainer: Trainer) -> Refit | None:
    """Refit the model on the data up to an earlier origin; None if that history does not suit it."""
    try:
        earlier = model.earlier(split, origin)
        forecast = forecast_from(model, earlier, trainer)
    except PsqrnnError:
        return None
    return Refit(earlier, forecast, split.history.values(forecast.units, forecast.times))


def remember(model: Forecaster, split: Split, trainer: Trainer, forecast: Forecast) -> None:
    """Offer the forecast of a fit that was made anyway."""
    _memory.put(_key(model, split, trainer), forecast, model)


def _key(model: Forecaster, split: Split, trainer: Trainer) -> tuple:
    settings = [(type(layer), _identity(layer.settings()), _rest(layer)) for layer in layers(model)]
    ahead = [
        None if a is None else hashlib.sha256(a.tobytes()).digest() for a in (split.future, split.so_far)
    ]
    task = split.history.digest(), split.horizon, split.scenario, *ahead
    return *settings, *task, repr(replace(trainer, progress=False))


def _rest(model: Forecaster) -> Any:
    """What decides a fit besides the settings: saved constants, or whatever a user set on an instance."""
    if ships(type(model)):
        return repr(getattr(model, "constants", None))
    unfitted = model if model._unfitted is None else model._unfitted
    state = vars(unfitted) | unfitted._modules | unfitted._parameters | unfitted._buffers
    ours = {*vars(Forecaster()), "anchor", "_arguments", "_unfitted", "_learnt_from"}
    return _identity({key: value for key, value in state.items() if key not in ours})


def _identity(value: Any) -> Any:
    """Plain data by its value, and any other object by its address."""
    if isinstance(value, dict):
        return tuple((key, _identity(item)) for key, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(map(_identity, value))
    return repr(value) if value is None or isinstance(value, str | int | float) else id(value)


def _size(forecast: Forecast) -> int:
    return forecast.point.nbytes * (1 + len(forecast.taus))
