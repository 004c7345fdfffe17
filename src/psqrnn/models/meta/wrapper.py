"""The base of forecasters that add one thing to another forecaster."""

from collections.abc import Iterator
from typing import Self

import pandas as pd

from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split
from psqrnn.models.base import Forecaster, with_parts


class Wrapper(Forecaster):
    """It passes on to `model` whatever it does not change. A subclass writes `learn` and `predict`."""

    def __init__(self, model: Forecaster) -> None:
        super().__init__()
        self.model = model

    @classmethod
    def setting_names(cls) -> list[str]:
        return super().setting_names()[1:]

    def clone(self) -> Self:
        return type(self)(self.model.clone(), **self.settings())

    def min_history(self, split: Split) -> int:
        return self.model.min_history(split)

    def check(self, split: Split) -> None:
        self.model.check(split)

    def suits(self, split: Split) -> Mask:
        return self.model.suits(split)

    def stops_at_zero(self, split: Split) -> bool:
        return self.model.stops_at_zero(split)

    def inner_split(self, split: Split) -> Split:
        """What `model` sees of a split."""
        return split

    def updated(self, split: Split) -> Self:
        return with_parts(self, model=self.model.updated(self.inner_split(split)))

    def fitted(self, split: Split) -> Array:
        return self.model.fitted(split)

    def tables(self) -> dict[str, pd.DataFrame]:
        return self.model.tables() | super().tables()


def layers(forecaster: Forecaster) -> Iterator[Forecaster]:
    """From the outermost wrapper to the model itself."""
    yield forecaster
    if isinstance(forecaster, Wrapper):
        yield from layers(forecaster.model)


def unwrapped(forecaster: Forecaster) -> Forecaster:
    return list(layers(forecaster))[-1]


def innermost_split(forecaster: Forecaster, split: Split) -> Split:
    """What the model itself sees of a split."""
    for layer in layers(forecaster):
        split = layer.inner_split(split) if isinstance(layer, Wrapper) else split
    return split
