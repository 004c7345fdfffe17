"""Define Zhou and Peng's variable-weight combination: an ensemble weighted by out-of-sample errors.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin. A member is one
model of the ensemble.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from psqrnn.data.panel import Array, Mask
from psqrnn.data.split import Split
from psqrnn.forecast.quantiles import interpolate
from psqrnn.models.base import Forecaster, Prediction, as_array, ignores_seed, with_parts
from psqrnn.models.record import Record
from psqrnn.models.refits import refit_at
from psqrnn.models.registry import ModelLike, as_model, is_registered
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note, as_note

PAPER_MODELS = ("gm11", {"name": "bp", "hidden": [4], "activation": "linear"})
MAX_MODELS = 50  # the most members of one combination


@dataclass
class CombinationRecord(Record):
    """The JSON metadata that is saved with a fitted combination."""

    combines_quantiles: bool = False  # False if saved in format 1 or 2, which calibrated a point forecast


class Combination(Forecaster):
    """y = sum_i w_i y_i, where each unit's w_i is proportional to 1 / (model i's mean squared error).

    The errors are out of sample: each model is refitted at the `origins` years before the origin, and
    scored on the years up to it. A unit without such errors gets equal weights, as all do with
    `origins=0`. Each of `models` is a name,
    a mapping of `name` and that model's settings, or a `Forecaster`.

    Quantiles are averaged with the same weights (Vincentisation). A member without quantiles moves the
    point, and the spread around the point is that of the other members.
    """

    name = "combination"
    refits = False
    thread_safe = True
    stores_settings = True
    record_type = CombinationRecord
    record: CombinationRecord
    squared_errors: Tensor  # (units, models); NaN for a unit without any

    def __init__(self, *, models: Sequence[ModelLike] = PAPER_MODELS, origins: int = 3) -> None:
        super().__init__()
        self.models = models
        self.origins = checks.whole("model.origins", origins, 0, limits.MAX_YEARS)

    @property
    def models(self) -> Sequence[ModelLike]:
        """The members as given, with each built-in one as a dict of settings. Assigning replaces them."""
        return self._models

    @models.setter
    def models(self, models: Sequence[ModelLike]) -> None:
        entries = checks.several(models)
        checks.whole("the number of model.models", len(entries), 2, MAX_MODELS)
        members = [_make_member(entry) for entry in entries]
        self._models: list[ModelLike] = [
            {"name": member.name, **member.settings()} if is_registered(type(member)) else member.clone()
            for member in members
        ]
        self.parts = nn.ModuleList(members)

    @property
    def members(self) -> list[Forecaster]:
        return [part for part in self.parts if isinstance(part, Forecaster)]

    @property
    def labels(self) -> list[str]:
        """The members' names, numbered by position where they repeat."""
        names = [member.name for member in self.members]
        return [name if names.count(name) == 1 else f"{name}_{n}" for n, name in enumerate(names, 1)]

    @property
    def uses_drivers(self) -> bool:  # type: ignore[override]
        return any(member.uses_drivers for member in self.members)

    @property
    def uses_seed(self) -> bool:  # type: ignore[override]
        return not all(map(ignores_seed, self.members))

    def min_history(self, split: Split) -> int:
        return max(member.min_history(split) for member in self.members)

    def suits(self, split: Split) -> Mask:
        return np.logical_and.reduce(
            [super().suits(split), *(member.suits(split) for member in self.members)]
        )

    def stops_at_zero(self, split: Split) -> bool:
        return all(member.stops_at_zero(split) for member in self.members)

    def updated(self, split: Split) -> Self:
        model = super().updated(split)
        return with_parts(model, parts=nn.ModuleList(member.updated(split) for member in model.members))

    def clone(self) -> Self:
        return with_parts(super().clone(), parts=nn.ModuleList(member.clone() for member in self.members))

    def _shared_by_copies(self) -> list[Any]:
        return [self.models, self.parts]  # `clone` replaces the parts

    def check(self, split: Split) -> None:
        super().check(split)
        for member in self.members:
            member.check(split)

    def learn(self, split: Split, trainer: Trainer) -> None:
        for label, member in zip(self.labels, self.members, strict=True):
            notes = map(as_note, member.fit(split, trainer).record.notes)
            self.record.notes += [note.replaced(message=f"{label}: {note.message}") for note in notes]
        self.record.combines_quantiles = True
        if not self.origins:
            self.keep(squared_errors=self.tensor(np.full((len(split.units), len(self.members)), np.nan)))
            return
        origins = [split.origin - back for back in range(1, self.origins + 1)]
        errors = trainer.map(lambda origin: self._errors(split, origin, trainer), origins, self.name)
        self.keep(squared_errors=self.tensor(np.concatenate(errors, axis=1)).square().nanmean(1))
        if (unscored := np.isnan(as_array(self.squared_errors)[:, 0])).any():
            units = listing(np.array(split.units)[unscored])
            message = f"Equal weights, for lack of earlier forecasts to score: {units}"
            self.record.notes.append(Note("equal_weights", message))

    def _errors(self, split: Split, origin: int, trainer: Trainer) -> Array:
        """Return the errors from an earlier origin, (units, horizon, models); NaN unless all could fit."""
        errors = []
        for member in self.members:
            if (refit := refit_at(member, split, origin, trainer, ensemble=self)) is None:
                return np.full((len(split.units), split.horizon, len(self.members)), np.nan)
            errors.append(refit.for_all_units(refit.forecast.point - refit.actual, split))
        return np.stack(errors, axis=-1)

    def forward(self, split: Split) -> Prediction:
        forecasts = [member.predict(split) for member in self.members]
        point = self._average(split, {place: each.point for place, each in enumerate(forecasts)})
        taus = sorted({round(tau, 12) for each in forecasts for tau in each.taus})
        if not (taus and self.record.combines_quantiles):
            return Prediction(point)
        offsets = {
            place: interpolate(each.quantiles, each.taus, taus) - each.point[..., None]
            for place, each in enumerate(forecasts)
            if each.quantiles is not None
        }
        return Prediction(point, tuple(taus), point[..., None] + self._average(split, offsets))

    def in_sample(self, split: Split) -> Tensor:
        return self._average(split, {place: each.fitted(split) for place, each in enumerate(self.members)})

    def _average(self, split: Split, values: dict[int, Array]) -> Tensor:
        """Take the weighted mean of (units, ...) arrays, which are keyed by their member's position."""
        rows = pd.Index(self.record.units).get_indexer(pd.Index(split.units))
        squares = nn.functional.pad(self.squared_errors, (0, 0, 0, 1), value=torch.nan)  # row -1: unseen
        weights = variable_weights(squares[torch.as_tensor(rows)][:, list(values)])
        return torch.einsum("mu...,um->u...", self.tensor(list(values.values())), weights)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the weights, and each member's own tables under its name."""
        index = pd.MultiIndex.from_product([self.record.units, self.labels], names=["unit", "model"])
        columns = {"rmse": self.squared_errors.sqrt(), "weight": variable_weights(self.squared_errors)}
        weights = pd.DataFrame({name: as_array(values).ravel() for name, values in columns.items()}, index)
        return {"weights": weights.reset_index()} | {
            f"{label}_{name}": table
            for label, member in zip(self.labels, self.members, strict=True)
            for name, table in member.tables().items()
        }


def variable_weights(squared_errors: Tensor) -> Tensor:
    """Return weights inverse to the squared errors on the last axis: the paper's equation (4).

    Models with zero error share all the weight, and NaN gives equal weights.
    """
    squares = squared_errors.nan_to_num(0.0)
    shares = torch.where(squares == 0, 1, squares.amin(-1, keepdim=True) / squares)
    return shares / shares.sum(-1, keepdim=True)


def _make_member(entry: Any) -> Forecaster:
    if isinstance(entry, Mapping) and "name" not in entry:
        raise PsqrnnError(
            f"each of model.models is a name, or settings such as {{name:bp,hidden:[4]}}, not {entry!r}"
        )
    return as_model(entry)
