"""Define `Forecaster`, the base class that built-in and user-defined models share.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin. A model's `record` is the JSON metadata of its fit. In scenario 1, the drivers' actual
values in the forecast years are known.
"""

import copy
import inspect
import json
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.catalogue import model_class
from psqrnn.models.copying import copy_module
from psqrnn.models.output import as_forecast, by_label, checked_array
from psqrnn.models.record import Record
from psqrnn.models.user_code import declared, named_arguments, seeded
from psqrnn.models.validation import check_attributes, check_methods
from psqrnn.training.parallel import repeatable
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note


class Prediction(NamedTuple):
    """The output of a built-in model's `forward`, on the data's scale."""

    point: Tensor  # (units, horizon)
    taus: tuple[float, ...] = ()
    quantiles: Tensor | None = None  # (units, horizon, taus)


class Forecaster(nn.Module):
    """The base of every model. Subclass it to get calibration, totals, backtests, reports and saving.

    Write `forward`, and `learn` if there is anything to estimate. Settings are the constructor's arguments,
    and fitted state is whatever `learn` leaves in attributes. docs/extending.md has the whole guide.

    Attributes:
        name: The label in tables and reports; by default the class's name.
        uses_drivers: Whether drivers affect the forecast, as what-if paths (assumed future drivers) need.
        needs_positive: Whether a unit with a value of zero or less is unsuitable.
        refits: Whether to refit before forecasting from newer data or other future driver values. Set it
            to False only if the fitted state holds for any units, years and drivers.
        calibration_origins: The most earlier origins at which calibration refits the model.
        thread_safe: Whether the methods leave `split` unchanged and use no global random generator, so
            that fits can run in parallel. It is False again in a subclass that adds any method.
        uses_seed: Whether the forecast depends on the seed. If not, a study fits the model once for all
            seeds. It is True again in a subclass that adds any method.
        stores_settings: Whether `__init__` keeps each argument in the attribute of the same name, from
            which `settings` then reads it. It is False again in a subclass with its own `__init__`.
        learn_reads_future: Whether the estimates depend on `split.future`, so that each what-if path
            needs a refit. It is True again in a subclass that has its own `learn`.

    Example:
        >>> import numpy as np, psqrnn
        >>> class Mean(psqrnn.Forecaster):
        ...     def learn(self, split, trainer):
        ...         self.mean = np.nanmean(split.history.y, axis=1, keepdims=True)
        ...     def forward(self, split):
        ...         return self.mean.repeat(split.horizon, axis=1)
        >>> psqrnn.fit(psqrnn.load_dataset("china_provinces"), Mean()).forecast.point.shape
        (30, 5)
    """

    name: ClassVar[str]
    uses_drivers: ClassVar[bool] = False
    needs_positive: ClassVar[bool] = False
    refits: ClassVar[bool] = True
    calibration_origins: ClassVar[int] = 10
    thread_safe: ClassVar[bool] = False
    uses_seed: ClassVar[bool] = True
    stores_settings: ClassVar[bool] = False
    learn_reads_future: ClassVar[bool] = True
    record_type: ClassVar[type[Record]] = Record
    _replaces_methods: ClassVar[bool] = False  # whether it may replace `predict` and the like outright
    _placement: Tensor  # empty, but it follows `.to()`, and so gives the device and dtype before any fit
    _arguments: tuple[tuple, dict[str, Any]]  # the constructor's, unless the class stores its settings
    _unfitted: Self | None = None  # a copy from before the first fit
    _learnt_from: Split | None = None  # the data of the latest fit

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if not cls._replaces_methods:
            check_methods(cls, Forecaster)
        cls.name = vars(cls).get("name", cls.__name__)

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        model = super().__new__(cls)
        Forecaster.__init__(model)  # a subclass's constructor may not call it
        if cls.__hash__ is not object.__hash__:  # PyTorch needs this hash, and a dataclass removes it
            cls.__hash__ = object.__hash__  # type: ignore[method-assign]
        if not declared(cls, "stores_settings", False):
            model._arguments = args, keywords
        return model

    def __init__(self) -> None:
        super().__init__()
        self.record = self.record_type()
        self.register_buffer("_placement", torch.zeros(0, dtype=torch.float64), persistent=False)

    @staticmethod
    def class_of(name: str) -> type["Forecaster"]:
        """Return a built-in model's class, to subclass. Its `forward` gives `(point, levels, quantiles)`.

        Example:
            >>> import psqrnn
            >>> class Cautious(psqrnn.Forecaster.class_of("drift")):
            ...     def forward(self, split):
            ...         return 0.98 * super().forward(split).point
            >>> psqrnn.fit(psqrnn.load_dataset("guangdong"), Cautious()).forecast.point.shape
            (1, 5)
        """
        return model_class(name)

    def min_history(self, split: Split) -> int:
        """Return the fewest values that each unit needs."""
        return 2

    def learn(self, split: Split, trainer: Trainer) -> None:
        """Estimate from `split.history`, and keep the result in attributes."""

    def forward(self, split: Split) -> Any:
        """Return the point forecast (units, horizon), or `(point, levels, quantiles)`: arrays or tensors."""
        raise NotImplementedError

    def in_sample(self, split: Split) -> Any:
        """Return the fitted values, (units, years); NaN where there is none."""
        return np.full(split.history.y.shape, np.nan)

    def stops_at_zero(self, split: Split) -> bool:
        """Return whether the target cannot be negative; by default, if it never was in any unit."""
        return not (split.history.y < 0).any()

    def _build(self) -> None:
        """Make the submodules that `record` describes, ready to receive saved weights."""

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the fit's tables by name. A run writes each to `<name>.csv`, without the index."""
        return {name: pd.DataFrame(columns) for name, columns in self.record.tables.items()}

    def keep_tables(self, **tables: pd.DataFrame) -> None:
        """Store tables that cannot be computed from the fitted numbers."""
        self.record.tables.update({name: t.to_dict("list") for name, t in tables.items()})

    def fit(self, split: Split, trainer: Trainer | None = None) -> Self:
        """Fit afresh: nothing of an earlier fit remains."""
        if not isinstance(split, Split):
            raise PsqrnnError(f"to fit {self.name} on data, use psqrnn.fit(panel, model)")
        check_attributes(self, Forecaster)
        unfitted, trainer, history = self._reset(), trainer or Trainer(), split.history
        try:
            self.check(split)
            self.record = self.record_type(
                list(history.units),
                list(history.drivers),
                split.horizon,
                split.future is not None,
                history.digest(),
                trainer={key: value for key, value in asdict(trainer).items() if key != "device"},
            )
            self.train().to(trainer.torch_device)
            self._call(self.learn, split, trainer)
        finally:
            vars(self).update(_unfitted=unfitted, _learnt_from=split)
        check_attributes(self, Forecaster)
        return self.eval()

    def _reset(self) -> Self | None:
        """Return to the state before the first fit, and return a copy of that state."""
        unfitted = self.clone()
        if self._unfitted is not None:
            self.__dict__ = vars(self.clone())
        return unfitted

    def predict(self, split: Split) -> Forecast:
        """Forecast from the split that was fitted, or from one with newer data or other drivers."""
        self._check_fitted(split)
        if self._is_stale(split):
            return self.updated(split).predict(split)
        with torch.no_grad():
            output = self._call(self, split)
        source = f"{type(self).__name__}.forward"
        forecast = as_forecast(output, split, self.name, source, self.stops_at_zero(split))
        return replace(forecast, notes=(*self.record.notes, *forecast.notes))

    def fitted(self, split: Split) -> Array:
        """Return the in-sample values, (units, years); NaN in the years that were not used for training."""
        self._check_fitted(split)
        if self._is_stale(split):
            return self.updated(split).fitted(split)
        with torch.no_grad():
            values = self._call(self.in_sample, split)
        source = f"{type(self).__name__}.in_sample"
        values = by_label(values, split.units, split.history.times, source)
        values = checked_array(values, split.history.y.shape, source, "units, years")
        return np.where(split.history.observed, values, np.nan)

    def updated(self, split: Split) -> Self:
        """Return this model, or a refitted copy if its state belongs to other data than `split`."""
        if not self._is_stale(split):
            return self
        model = self.clone().fit(split, Trainer(**self.record.trainer, device=self._placement.device.type))
        model.record.notes.append(Note("refitted", f"{self.name} was refitted on the new data"))
        return model

    def _is_stale(self, split: Split) -> bool:
        if not self.refits:
            return False
        if split.history.digest() != self.record.history:
            return True
        if self._learnt_from is None or not declared(type(self), "learn_reads_future", True):
            return False
        return not _equal(self._visible(self._learnt_from).future, self._visible(split).future)

    def _visible(self, split: Split) -> Split:
        """Hide future driver values from a model that does not set `uses_drivers`, except in scenario 1."""
        return split if self.uses_drivers or split.scenario == 1 else replace(split, future=None)

    def _call(self, method: Callable[..., Any], split: Split, *more: Any) -> Any:
        """Call a method. Unless it is thread-safe, it gets seeded generators and a copy of the data."""
        if declared(type(self), "thread_safe", False):
            with repeatable():
                return method(self._visible(split), *more)
        with seeded(self.record.trainer["seed"]):
            return method(copy.deepcopy(self._visible(split)), *more)

    def suits(self, split: Split) -> Mask:
        """Return a mask of the units that the model can fit: long enough, and positive if required."""
        positive = ~(split.history.y <= 0).any(axis=1)
        return (split.lengths >= self.min_history(split)) & (positive | (not self.needs_positive))

    def check(self, split: Split) -> None:
        """Reject a split that this model cannot fit, naming the unit at fault."""
        history, need = split.history, self.min_history(split)
        if (short := np.flatnonzero(split.lengths < need)).size:
            counts = listing((f"{split.units[i]} has {split.lengths[i]}" for i in short), 3)
            fix = "another model" if short.size == len(split.units) else "dataset.exclude to leave them out"
            raise PsqrnnError(
                f"too short a history: {self.name} needs {need} years of {history.target} up to "
                f"{split.origin}, but {counts}; add earlier years, or use {fix}"
            )
        if self.needs_positive and (bad := np.argwhere(history.y <= 0)).size:
            unit, year = bad[0]
            raise PsqrnnError(
                f"{self.name} needs a positive {history.target}, but {split.units[unit]} has "
                f"{history.y[unit, year]:g} in {history.times[year]}; if that stands for a missing value, "
                f"set dataset.missing={history.y[unit, year]:g}; otherwise leave it out with dataset.exclude "
                "or dataset.start, or use a model in levels such as drift"
            )

    def earlier(self, split: Split, origin: int) -> Split:
        """Return the split at an earlier origin, keeping the units that were long enough, if any were."""
        earlier = split.earlier(origin)
        long_enough = earlier.lengths >= self.min_history(earlier)
        return earlier.keep(long_enough) if long_enough.any() else earlier

    def _check_fitted(self, split: Split) -> None:
        if not self.record.units:
            raise PsqrnnError(f"{self.name} is not fitted yet; use psqrnn.fit(panel, model)")
        if self.uses_drivers and list(split.history.drivers) != self.record.drivers:
            raise PsqrnnError(
                f"the model was fitted with the drivers {self.record.drivers}, but the data has "
                f"{list(split.history.drivers)}; give the same drivers in the same order"
            )

    def settings(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        model = self if self._unfitted is None else self._unfitted
        if declared(type(self), "stores_settings", False):
            return {key: model._stored_setting(key) for key in self.setting_names()}
        return named_arguments(type(self), *model._arguments)

    def _stored_setting(self, name: str) -> Any:
        return getattr(self, name)

    def _shared_by_copies(self) -> list[Any]:
        """Return the objects that no fit changes, and that `clone` therefore need not copy."""
        return []

    @classmethod
    def setting_names(cls) -> list[str]:
        return list(inspect.signature(cls.__init__).parameters)[1:]

    def clone(self) -> Self:
        """Return a copy of this model as it was before any fit."""
        model = self if self._unfitted is None else self._unfitted
        try:
            return copy_module(model, model._shared_by_copies())
        except (TypeError, RuntimeError) as error:
            raise PsqrnnError(
                f"{self.name} cannot be copied ({str(error).splitlines()[0]}); make that attribute in learn"
            ) from error

    def __setattr__(self, name: str, value: Any) -> None:
        """Carry a setting that is changed after a fit over to the next fit."""
        super().__setattr__(name, value)
        if self._unfitted is not None and name in self.settings():
            setattr(self._unfitted, name, value)

    def tensor(self, values: Any) -> Tensor:
        """Copy `values` to a tensor on this model's device, in its dtype."""
        return torch.as_tensor(np.array(values), dtype=self._placement.dtype, device=self._placement.device)

    def keep(self, **state: Tensor) -> None:
        """Store fitted numbers as buffers, whatever their shapes."""
        for key, value in state.items():
            self.register_buffer(key, value.detach().clone())

    def get_extra_state(self) -> Tensor:
        self.record.dtype = str(self._placement.dtype)
        return torch.frombuffer(bytearray(json.dumps(self.record.as_dict()).encode()), dtype=torch.uint8)

    def set_extra_state(self, state: Tensor) -> None:
        self.record = self.record_type(**json.loads(state.cpu().numpy().tobytes()))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        """Make the submodules and buffers of the incoming state, so that PyTorch can copy it in."""
        state = {key.removeprefix(prefix): v for key, v in state_dict.items() if key.startswith(prefix)}
        if "_extra_state" in state:
            unfitted = vars(self).pop("_unfitted", None)  # so that `_build` does not change it
            blank = self.clone() if unfitted is None else unfitted
            self.set_extra_state(state.pop("_extra_state"))
            before = set(self.children())
            if self.record.units:
                self._build()
            for built in set(self.children()) - before:  # modules made by `__init__` keep their dtypes
                built.to(self._placement)
            for key, value in state.items():
                if "." not in key and key not in self._parameters:
                    dtype = self._placement.dtype if str(value.dtype) == self.record.dtype else None
                    self.keep(**{key: value.to(self._placement.device, dtype)})
            vars(self)["_unfitted"] = blank if self.record.units else unfitted
        super()._load_from_state_dict(state_dict, prefix, *args)


def ignores_seed(model: Forecaster) -> bool:
    """Return whether every seed gives the same forecast. `uses_seed` may be a property of the settings."""
    holds = declared(type(model), "uses_seed", True) == declared(type(model), "uses_seed", False)
    return holds and not model.uses_seed


def with_parts(model: Forecaster, /, **parts: nn.Module) -> Any:
    """Return a shallow copy of `model` in which these submodules are replaced."""
    duplicate = copy.copy(model)
    duplicate._modules = model._modules | parts
    return duplicate


def _equal(one: Array | None, other: Array | None) -> bool:
    return one is other if one is None or other is None else np.array_equal(one, other, equal_nan=True)


def as_array(tensor: Tensor) -> Array:
    return tensor.detach().to("cpu", torch.float64).numpy()
