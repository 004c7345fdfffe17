"""The base of forecasters that add one thing to another forecaster."""

from collections.abc import Iterator
from typing import Self

import pandas as pd

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.models.base import Forecaster


class Wrapper(Forecaster):
    """It passes on to `model` whatever it does not change. A subclass writes `_fit` and `predict`."""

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
