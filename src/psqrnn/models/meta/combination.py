"""Zhou and Peng's variable-weight combination, weighed by errors that a forecaster could have known."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split
from psqrnn.models.base import Forecaster, Prediction, as_array, with_parts
from psqrnn.models.registry import ModelLike, as_model
from psqrnn.models.user_code import ships
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, listing

PAPER_MODELS = ("gm11", {"name": "bp", "hidden": [4], "activation": "linear"})
MAX_MODELS = 50


class Combination(Forecaster):
    """y = sum_i w_i y_i, where each unit's w_i is proportional to 1 / (model i's mean squared error).

    The errors are out of sample: each model is refitted at the `origins` years before the origin, and
    scored on the years up to it. A unit without such errors gets equal weights. Each of `models` is a
    name, a mapping of `name` and that model's settings, or a `Forecaster`.
    """

    name = "combination"
    squared_errors: Tensor  # (units, models); NaN for a unit without any

    def __init__(self, *, models: Sequence[ModelLike] = PAPER_MODELS, origins: int = 3) -> None:
        super().__init__()
        entries = checks.several(models)
        checks.whole("the number of model.models", len(entries), 2, MAX_MODELS)
        members = [_member(entry) for entry in entries]
        self.models = [
            {"name": member.name, **member.settings()} if ships(type(member)) else member.clone()
            for member in members
        ]
        self.origins = checks.whole("model.origins", origins, 1, limits.MAX_YEARS)
        self.parts = nn.ModuleList(members)

    @property
    def members(self) -> list[Forecaster]:
        return [part for part in self.parts if isinstance(part, Forecaster)]

    @property
    def labels(self) -> list[str]:
        """The members' names; a repeated one is followed by its place."""
        names = [member.name for member in self.members]
        return [name if names.count(name) == 1 else f"{name}_{n}" for n, name in enumerate(names, 1)]

    @property
    def uses_drivers(self) -> bool:  # type: ignore[override]
        return any(member.uses_drivers for member in self.members)

    def min_history(self, split: Split) -> int:
        return max(member.min_history(split) for member in self.members)

    def suits(self, split: Split) -> Mask:
        return np.logical_and.reduce([member.suits(split) for member in self.members])

    def stops_at_zero(self, split: Split) -> bool:
        return all(member.stops_at_zero(split) for member in self.members)

    def updated(self, split: Split) -> Self:
        return with_parts(self, parts=nn.ModuleList(member.updated(split) for member in self.members))

    def check(self, split: Split) -> None:
        super().check(split)
        for member in self.members:
            member.check(split)

    def learn(self, split: Split, trainer: Trainer) -> None:
        for label, member in zip(self.labels, self.members, strict=True):
            self.record.notes += [f"{label}: {note}" for note in member.fit(split, trainer).record.notes]
        origins = [split.origin - back for back in range(1, self.origins + 1)]
        errors = trainer.map(lambda origin: self._errors(split, origin, trainer), origins, self.name)
        self.keep(squared_errors=self.tensor(np.concatenate(errors, axis=1)).square().nanmean(1))
        if (unscored := np.isnan(as_array(self.squared_errors)[:, 0])).any():
            units = listing(np.array(split.units)[unscored])
            self.record.notes.append(f"Equal weights, for lack of earlier forecasts to score: {units}.")

    def _errors(self, split: Split, origin: int, trainer: Trainer) -> Array:
        """Of the forecasts from an earlier origin, (units, horizon, models); NaN unless all made one."""
        errors = np.full((len(split.units), split.horizon, len(self.members)), np.nan)
        try:
            earlier = self.earlier(split, origin)
            points = [member.clone().fit(earlier, trainer).predict(earlier).point for member in self.members]
        except PsqrnnError:  # the shorter history does not suit some member
            return errors
        actual = split.history.values(earlier.units, earlier.times)
        errors[np.isin(split.units, earlier.units)] = np.stack(points, axis=-1) - actual[..., None]
        return errors

    def forward(self, split: Split) -> Prediction:
        return Prediction(self._blend(split, [member.predict(split).point for member in self.members]))

    def in_sample(self, split: Split) -> Tensor:
        return self._blend(split, [member.fitted(split) for member in self.members])

    def _blend(self, split: Split, values: list[Array]) -> Tensor:
        rows = pd.Index(self.record.units).get_indexer(pd.Index(split.units))
        squares = nn.functional.pad(self.squared_errors, (0, 0, 0, 1), value=torch.nan)  # row -1: unseen
        weights = variable_weights(squares[torch.as_tensor(rows)])
        return (self.tensor(np.stack(values, axis=-1)) * weights[:, None]).sum(-1)

    def tables(self) -> dict[str, pd.DataFrame]:
        """The weights, and each member's own tables under its name."""
        index = pd.MultiIndex.from_product([self.record.units, self.labels], names=["unit", "model"])
        columns = {"rmse": self.squared_errors.sqrt(), "weight": variable_weights(self.squared_errors)}
        weights = pd.DataFrame({name: as_array(values).ravel() for name, values in columns.items()}, index)
        return {"weights": weights.reset_index()} | {
            f"{label}_{name}": table
            for label, member in zip(self.labels, self.members, strict=True)
            for name, table in member.tables().items()
        }


def variable_weights(squared_errors: Tensor) -> Tensor:
    """Equation (4), along the last axis. Models without error share all the weight; NaN gives equal ones."""
    squares = squared_errors.nan_to_num(0.0)
    shares = torch.where(squares == 0, 1, squares.amin(-1, keepdim=True) / squares)
    return shares / shares.sum(-1, keepdim=True)


def _member(entry: Any) -> Forecaster:
    if isinstance(entry, Mapping) and "name" not in entry:
        raise PsqrnnError(
            f"each of model.models is a name, or settings such as {{name:bp,hidden:[4]}}, not {entry!r}"
        )
    return as_model(entry)
