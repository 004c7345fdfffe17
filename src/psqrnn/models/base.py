"""The one interface of every model."""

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
from psqrnn.models.output import as_forecast, by_label, numbers
from psqrnn.models.record import Record
from psqrnn.models.user_code import named_arguments, seeded, ships
from psqrnn.models.validation import check_attributes, check_methods
from psqrnn.training.parallel import repeatable
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing


class Prediction(NamedTuple):
    """What `forward` returns, in the data's units."""

    point: Tensor  # (units, horizon)
    taus: tuple[float, ...] = ()
    quantiles: Tensor | None = None  # (units, horizon, taus)


class Forecaster(nn.Module):
    """The base of every model. Subclass it to get calibration, totals, backtests, reports and saving.

    Write `forward`, and `learn` if there is anything to estimate. Settings are the constructor's arguments,
    and fitted state is whatever `learn` leaves in attributes. docs/extending.md has the whole guide.

    Attributes:
        name: The label in tables and reports; by default the class's name.
        uses_drivers: Whether drivers move the forecast. What-if paths need it.
        needs_positive: Whether a unit with a value of zero or less is unsuitable.
        refits: Whether to learn again before forecasting from newer data or other drivers ahead. Set it
            to False only if the fitted state holds for any units, years and drivers.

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

    # A built-in model keeps each setting in the attribute of the same name, and all fitted state in
    # `state_dict()`: numbers by `keep`, labels and sizes in `record`, from which `_build` makes submodules.

    name: ClassVar[str]
    uses_drivers: ClassVar[bool] = False
    needs_positive: ClassVar[bool] = False
    refits: ClassVar[bool] = False
    calibration_origins: ClassVar[int] = 10  # how many earlier fits calibration may spend
    record_type: ClassVar[type[Record]] = Record
    anchor: Tensor
    _placement = property(lambda self: self.anchor)
    # Only of a user's class:
    _arguments: tuple[tuple, dict[str, Any]]  # as the constructor got them
    _unfitted: Self | None = None  # a copy from before the first fit
    _learnt_from: Split | None = None

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if not ships(cls):
            check_methods(cls, Forecaster)
            cls.name = vars(cls).get("name", cls.__name__)
            if Forecaster in cls.__bases__:
                cls.refits = vars(cls).get("refits", True)

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        model = super().__new__(cls)
        if not ships(cls):  # its constructor may not call ours, nor store its arguments
            Forecaster.__init__(model)
            cls.__hash__ = object.__hash__  # type: ignore[method-assign]  # PyTorch needs it; a dataclass drops it
            model._arguments = args, keywords
        return model

    def __init__(self) -> None:
        super().__init__()
        self.record = self.record_type()
        # Empty, but it follows `.to()`, and so tells the device and dtype of a model not yet fitted.
        self.register_buffer("anchor", torch.zeros(0, dtype=torch.float64), persistent=False)

    @staticmethod
    def class_of(name: str) -> type["Forecaster"]:
        """The class of a model that ships, to subclass. Its `forward` returns `(point, levels, quantiles)`.

        Example:
            >>> import psqrnn
            >>> class Cautious(psqrnn.Forecaster.class_of("drift")):
            ...     def forward(self, split):
            ...         return 0.98 * super().forward(split).point
            >>> psqrnn.fit(psqrnn.load_dataset("guangdong"), Cautious()).forecast.point.shape
            (1, 5)
        """
        from psqrnn.models.registry import model_classes  # which imports every model, and so this module

        return model_classes()[checks.choice("model", name, model_classes())]

    def min_history(self, split: Split) -> int:
        """The fewest values that each unit needs."""
        return 2

    def learn(self, split: Split, trainer: Trainer) -> None:
        """Estimate from `split.history`, and keep the result in attributes."""

    def forward(self, split: Split) -> Any:
        """The point forecast (units, horizon), or `(point, levels, quantiles)`, in NumPy or PyTorch."""
        raise NotImplementedError

    def in_sample(self, split: Split) -> Any:
        """The fitted values, (units, years); NaN where there is none."""
        return np.full(split.history.y.shape, np.nan)

    def stops_at_zero(self, split: Split) -> bool:
        """Whether the target cannot be negative; by default, if it never was in any unit."""
        return not (split.history.y < 0).any()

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
        if not isinstance(split, Split):
            raise PsqrnnError(f"to fit {self.name} on data, use psqrnn.fit(panel, model)")
        if ships(type(self)):
            return self._learnt(split, trainer or Trainer())
        check_attributes(self, Forecaster)
        unfitted = self.clone()
        if self._unfitted is not None:
            self.__dict__ = vars(self.clone())
        try:
            self.train()._learnt(split, trainer or Trainer())
        finally:
            vars(self).update(_unfitted=unfitted, _learnt_from=split)
        check_attributes(self, Forecaster)
        return self.eval()

    def _learnt(self, split: Split, trainer: Trainer) -> Self:
        history = split.history
        self.check(split)
        self.record = self.record_type(
            list(history.units),
            list(history.drivers),
            split.horizon,
            split.future is not None,
            history.digest(),
            trainer={key: value for key, value in asdict(trainer).items() if key != "device"},
        )
        self.to(trainer.torch_device)
        self._call(self.learn, split, trainer)
        return self

    def predict(self, split: Split) -> Forecast:
        """Forecast from the split that was fitted, or from one with newer data or other drivers."""
        self._check_fitted(split)
        if self._is_stale(split):
            return self.updated(split).predict(split)
        with torch.no_grad():
            return as_forecast(self, split, self._call(self, split))

    def fitted(self, split: Split) -> Array:
        """In-sample values, (units, years); NaN where a year is no training row."""
        self._check_fitted(split)
        if self._is_stale(split):
            return self.updated(split).fitted(split)
        with torch.no_grad():
            values = self._call(self.in_sample, split)
        source = f"{type(self).__name__}.in_sample"
        values = by_label(values, split.units, split.history.times, source)
        values = numbers(values, split.history.y.shape, source, "units, years")
        return np.where(split.history.observed, values, np.nan)

    def updated(self, split: Split) -> Self:
        """The model that forecasts from `split`: this one, or a new fit if its state is of other data."""
        if not self._is_stale(split):
            return self
        model = self.clone().fit(split, Trainer(**self.record.trainer, device=self.anchor.device.type))
        model.record.notes.append(f"{self.name} was solved again on the new data.")
        return model

    def _is_stale(self, split: Split) -> bool:
        if not self.refits:
            return False
        # A user's `learn` may have read the drivers ahead.
        ahead = self._learnt_from is None or _same(self._learnt_from.future, split.future)
        return not ahead or split.history.digest() != self.record.history

    def _call(self, method: Callable[..., Any], split: Split, *more: Any) -> Any:
        """A user's code gets seeded generators, and a copy of the data that it is free to change."""
        if ships(type(self)):
            with repeatable():
                return method(split, *more)
        if not self.uses_drivers and split.scenario != 1:  # its run says that those ahead change nothing
            split = replace(split, future=None)
        with seeded(self.record.trainer["seed"]):
            return method(copy.deepcopy(split), *more)

    def suits(self, split: Split) -> Mask:
        """Which units are long enough, and positive if they must be."""
        positive = ~(split.history.y <= 0).any(axis=1)
        return (split.lengths >= self.min_history(split)) & (positive | (not self.needs_positive))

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
            raise PsqrnnError(f"{self.name} is not fitted yet; use psqrnn.fit(panel, model)")
        if self.uses_drivers and list(split.history.drivers) != self.record.drivers:
            raise PsqrnnError(
                f"the model was fitted with the drivers {self.record.drivers}, but the data has "
                f"{list(split.history.drivers)}; give the same drivers in the same order"
            )

    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        if ships(type(self)):
            return {key: self._stored_setting(key) for key in self.setting_names()}
        return named_arguments(type(self), *(self if self._unfitted is None else self._unfitted)._arguments)

    def _stored_setting(self, name: str) -> Any:
        return getattr(self, name)

    def _shared_by_copies(self) -> list[Any]:
        return []

    @classmethod
    def setting_names(cls) -> list[str]:
        return list(inspect.signature(cls.__init__).parameters)[1:]

    def clone(self) -> Self:
        """An unfitted model with the same settings; of a user's class, a copy of it before any fit."""
        if ships(type(self)):
            return type(self)(**self.settings())
        try:
            return copy.deepcopy(self if self._unfitted is None else self._unfitted)
        except (TypeError, RuntimeError) as error:
            raise PsqrnnError(
                f"{self.name} cannot be copied ({str(error).splitlines()[0]}); make that attribute in learn"
            ) from error

    def __setattr__(self, name: str, value: Any) -> None:
        """A setting that is changed after a fit holds for the next one."""
        super().__setattr__(name, value)
        if self._unfitted is not None and name in self.settings():
            setattr(self._unfitted, name, value)

    def tensor(self, values: Any) -> Tensor:
        """A copy of `values` on this model's device, in its dtype."""
        return torch.as_tensor(np.array(values), dtype=self.anchor.dtype, device=self.anchor.device)

    def keep(self, **state: Tensor) -> None:
        """Store fitted numbers as buffers, whatever their shapes."""
        for key, value in state.items():
            self.register_buffer(key, value.detach().clone())

    def get_extra_state(self) -> Tensor:
        return torch.frombuffer(bytearray(json.dumps(self.record.as_dict()).encode()), dtype=torch.uint8)

    def set_extra_state(self, state: Tensor) -> None:
        self.record = self.record_type(**json.loads(state.cpu().numpy().tobytes()))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        """Take the shape of the incoming state before PyTorch copies it in."""
        own = {key.removeprefix(prefix): value for key, value in state_dict.items() if key.startswith(prefix)}
        if "_extra_state" in own:
            self.set_extra_state(own.pop("_extra_state"))
            before = set(self.children())
            if self.record.units:
                self._build()
            for built in set(self.children()) - before:  # a user's own modules keep their dtypes
                built.to(self.anchor)
            for key, value in own.items():
                if "." not in key and key not in self._parameters:
                    ours = ships(type(self)) and value.is_floating_point()
                    self.keep(**{key: value.to(self.anchor.device, self.anchor.dtype if ours else None)})
        super()._load_from_state_dict(state_dict, prefix, *args)


def with_parts(model: Forecaster, /, **parts: nn.Module) -> Any:
    """A model that shares all the state of `model` but these submodules."""
    twin = copy.copy(model)
    twin._modules = model._modules | parts
    return twin


def _same(one: Array | None, other: Array | None) -> bool:
    return one is other if one is None or other is None else np.array_equal(one, other, equal_nan=True)


def as_array(tensor: Tensor) -> Array:
    return tensor.detach().to("cpu", torch.float64).numpy()
