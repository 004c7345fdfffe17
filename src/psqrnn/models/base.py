"""The one interface of every model."""

import inspect
import json
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from psqrnn.data.changes import past_surprises
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.errors import PsqrnnError, listing
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.record import Record
from psqrnn.training.threads import repeatable
from psqrnn.training.trainer import Trainer


class Prediction(NamedTuple):
    """What `forward` returns, in the data's units."""

    point: Tensor  # (units, horizon)
    taus: tuple[float, ...] = ()
    quantiles: Tensor | None = None  # (units, horizon, taus)


class Forecaster(nn.Module):
    """A model that is fitted on a `Split` and forecasts from one.

    A subclass sets `name`, takes its settings as keyword arguments and keeps each as plain data in the
    attribute of the same name. It writes `min_history`, `_fit`, `forward` and `_fitted`.

    All fitted state is in `state_dict()`: numbers as parameters and buffers (see `keep`), labels and
    sizes as JSON in `record`. A subclass whose submodules depend on the data makes them from `record` in
    `_build`, so that a fresh instance with the same settings can load the state of a fitted one.
    """

    name: ClassVar[str]
    uses_drivers: ClassVar[bool] = False
    needs_positive: ClassVar[bool] = False
    calibration_origins: ClassVar[int] = 10  # how many earlier fits calibration may spend
    record_type: ClassVar[type[Record]] = Record
    anchor: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.record = self.record_type()
        # Empty, but it follows `.to()`, and so tells the device and dtype of a model not yet fitted.
        self.register_buffer("anchor", torch.zeros(0, dtype=torch.float64), persistent=False)

    def min_history(self, split: Split) -> int:
        """The fewest values that each unit needs."""
        raise NotImplementedError

    def _fit(self, split: Split, trainer: Trainer) -> None:
        raise NotImplementedError

    def forward(self, split: Split) -> Prediction:
        raise NotImplementedError

    def _fitted(self, split: Split) -> Tensor:
        raise NotImplementedError

    def _build(self) -> None:
        """Make the submodules that `record` describes."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """What the fit found, by name. A run writes each to `<name>.csv`, without the index."""
        return {name: pd.DataFrame(columns) for name, columns in self.record.tables.items()}

    def keep_tables(self, **tables: pd.DataFrame) -> None:
        """Store tables that cannot be computed from the fitted numbers."""
        self.record.tables.update({name: t.to_dict("list") for name, t in tables.items()})

    def fit(self, split: Split, trainer: Trainer | None = None) -> Self:
        """Fit afresh: nothing of an earlier fit remains."""
        trainer = trainer or Trainer()
        self.check(split)
        history = split.history
        self.record = self.record_type(
            list(history.units),
            list(history.drivers),
            split.horizon,
            split.future is not None,
            history.digest(),
        )
        self.to(trainer.torch_device)
        with repeatable():
            self._fit(split, trainer)
        return self

    def predict(self, split: Split) -> Forecast:
        """Forecast from the split that was fitted, or from one with newer data or other drivers."""
        self._check_fitted(split)
        with torch.no_grad(), repeatable():
            prediction = self(split)
        point = as_array(prediction.point)
        taus, quantiles = (), None
        if prediction.quantiles is not None and len(prediction.taus) > 1:
            taus, quantiles = prediction.taus, np.sort(as_array(prediction.quantiles), axis=-1)
        finite = np.isfinite(point if quantiles is None else point + quantiles.sum(axis=-1)).all(axis=1)
        if not finite.all():
            raise PsqrnnError(
                f"{self.name} gives no finite forecast for {listing(np.array(split.units)[~finite])}; "
                "check that unit's values, or use another model"
            )
        floor = (
            -np.inf if (split.history.y < 0).any() or (quantiles is not None and quantiles.min() < 0) else 0.0
        )
        notes, surprises = tuple(self.record.notes), past_surprises(split.history.y)
        return Forecast(split.units, split.times, point, taus, quantiles, notes, surprises, floor)

    def fitted(self, split: Split) -> Array:
        """In-sample values, (units, years); NaN where a year is no training row."""
        self._check_fitted(split)
        with torch.no_grad(), repeatable():
            return np.where(split.history.observed, as_array(self._fitted(split)), np.nan)

    def check(self, split: Split) -> None:
        """Refuse a split that this model cannot take, naming the unit at fault."""
        history, need = split.history, self.min_history(split)
        if (short := np.flatnonzero(split.lengths < need)).size:
            counts = listing((f"{split.units[i]} has {split.lengths[i]}" for i in short), 3)
            mend = "another model" if short.size == len(split.units) else "dataset.exclude to leave them out"
            raise PsqrnnError(
                f"too short a history: {self.name} needs {need} years of {history.target} up to "
                f"{split.origin}, but {counts}; add earlier years, or use {mend}"
            )
        if self.needs_positive and (bad := np.argwhere(history.y <= 0)).size:
            unit, year = bad[0]
            raise PsqrnnError(
                f"{self.name} needs a positive {history.target}, but {split.units[unit]} has "
                f"{history.y[unit, year]:g} in {history.times[year]}; leave it out with dataset.exclude or "
                "dataset.start, or use a model in levels such as drift"
            )

    def earlier(self, split: Split, origin: int) -> Split:
        """The same task from an earlier origin, for the units that were long enough by then, if any were."""
        earlier = split.earlier(origin)
        long_enough = earlier.lengths >= self.min_history(earlier)
        return earlier.keep(long_enough) if long_enough.any() else earlier

    def _check_fitted(self, split: Split) -> None:
        if not self.record.units:
            raise PsqrnnError(f"{self.name} is not fitted yet; call fit first")
        if self.uses_drivers and list(split.history.drivers) != self.record.drivers:
            raise PsqrnnError(
                f"the model was fitted with the drivers {self.record.drivers}, but the data has "
                f"{list(split.history.drivers)}; give the same drivers in the same order"
            )

    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return {key: getattr(self, key) for key in self.setting_names()}

    @classmethod
    def setting_names(cls) -> list[str]:
        return list(inspect.signature(cls.__init__).parameters)[1:]

    def clone(self) -> Self:
        """An unfitted model with the same settings."""
        return type(self)(**self.settings())

    def tensor(self, values: Any) -> Tensor:
        """A copy of `values` on this model's device, in its dtype."""
        return torch.as_tensor(np.array(values), dtype=self.anchor.dtype, device=self.anchor.device)

    def keep(self, **state: Tensor) -> None:
        """Store fitted numbers as buffers, whatever their shapes."""
        for key, value in state.items():
            self.register_buffer(key, value.detach().clone())

    def get_extra_state(self) -> Tensor:
        return torch.frombuffer(bytearray(json.dumps(vars(self.record)).encode()), dtype=torch.uint8)

    def set_extra_state(self, state: Tensor) -> None:
        self.record = self.record_type(**json.loads(state.cpu().numpy().tobytes()))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        """Take the shape of the incoming state before PyTorch copies it in."""
        own = {key.removeprefix(prefix): value for key, value in state_dict.items() if key.startswith(prefix)}
        if "_extra_state" in own:
            self.set_extra_state(own.pop("_extra_state"))
            if self.record.units:
                self._build()
            self.keep(**{key: value for key, value in own.items() if "." not in key})
            self.to(self.anchor)
        super()._load_from_state_dict(state_dict, prefix, *args)


def as_array(tensor: Tensor) -> Array:
    return tensor.detach().to("cpu", torch.float64).numpy()
