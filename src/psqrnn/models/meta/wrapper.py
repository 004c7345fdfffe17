"""Define the base class of forecasters that wrap another one to add a step, such as calibration.

A `Split` is the data available at one forecast origin. A layer is one of the nested wrappers, or the model
inside them.
"""

from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

import pandas as pd

from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split
from psqrnn.models.base import Forecaster, with_parts
from psqrnn.training.parallel import repeatable

Layer = TypeVar("Layer", bound=Forecaster)


class Wrapper(Forecaster):
    """A forecaster that delegates to `model`. A subclass writes `learn` and `predict`."""

    refits = False
    stores_settings = True
    _replaces_methods = True

    def __init__(self, model: Forecaster) -> None:
        super().__init__()
        self.model = model

    @classmethod
    def setting_names(cls) -> list[str]:
        return super().setting_names()[1:]

    def clone(self) -> Self:
        return type(self)(self.model.clone(), **self.settings())

    def _reset(self) -> None:
        """Do nothing: `model` resets itself, and `clone` needs no earlier copy."""

    def _call(self, method: Callable[..., Any], split: Split, *more: Any) -> Any:
        """Call the method on the split as it is. The wrapped model does any copying and seeding."""
        with repeatable():
            return method(split, *more)

    def min_history(self, split: Split) -> int:
        return self.model.min_history(split)

    def check(self, split: Split) -> None:
        self.model.check(split)

    def suits(self, split: Split) -> Mask:
        return self.model.suits(split)

    def stops_at_zero(self, split: Split) -> bool:
        return self.model.stops_at_zero(split)

    def inner_split(self, split: Split) -> Split:
        """Return the split as the wrapped model sees it."""
        return split

    def updated(self, split: Split) -> Self:
        return with_parts(self, model=self.model.updated(self.inner_split(split)))

    def fitted(self, split: Split) -> Array:
        return self.model.fitted(split)

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.model.tables() | super().tables()


def layers(forecaster: Forecaster) -> Iterator[Forecaster]:
    """Yield each wrapper from the outside in, and then the model itself."""
    yield forecaster
    if isinstance(forecaster, Wrapper):
        yield from layers(forecaster.model)


def find_layer(forecaster: Forecaster, kind: type[Layer]) -> Layer | None:
    """Return the forecaster's wrapper of this class, if it has one."""
    return next((layer for layer in layers(forecaster) if isinstance(layer, kind)), None)


def unwrapped(forecaster: Forecaster) -> Forecaster:
    return list(layers(forecaster))[-1]


def innermost_split(forecaster: Forecaster, split: Split) -> Split:
    """Return the split as the model inside all the wrappers sees it."""
    for layer in layers(forecaster):
        split = layer.inner_split(split) if isinstance(layer, Wrapper) else split
    return split
