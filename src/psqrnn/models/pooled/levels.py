"""The base class of Zhou and Wang's models, which fit a network to the standardised target itself."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.models.base import Prediction
from psqrnn.models.pooled.base import Measures, NetworkForecaster, NetworkRecord, checked_monotone
from psqrnn.models.pooled.features import LevelDesign, level_design
from psqrnn.models.scaling import Standardiser
from psqrnn.training.batched.custom import NetworkSource
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note


@dataclass
class LevelRecord(NetworkRecord):
    lag: int = 0
    floor: bool = False  # whether forecasts stop at zero


class LevelNetwork(NetworkForecaster):
    """A network that predicts the target's level, rather than its growth.

    If future driver values are known, a year's drivers predict that year. Otherwise, or without drivers, the
    drivers and the target predict the target `horizon` years later, and the model trains on the last `window`
    such years. The point forecast is the median.

    No quantile falls as a driver in `monotone` rises. With `lower`, each quantile is max(lower, Q), in
    training too: Powell's censored quantile regression.
    """

    axes = ("in its own units", "in the target's units")
    beta_note = "beta is the change in the target for one more unit of the term."
    calibration_origins = 5
    record_type = LevelRecord
    record: LevelRecord

    def __init__(self, window: int | None, monotone: Sequence[str] = (), lower: float | None = None) -> None:
        super().__init__()
        self.monotone = checked_monotone(monotone)
        self.lower = None if lower is None else checks.number("model.lower", lower, -1e300, 1e300)
        self.window = None if window is None else checks.whole("model.window", window, 1, limits.MAX_YEARS)

    def use_network(self, source: NetworkSource | None, **changed: bool) -> None:
        """Keep the setting `network`. `changed` tells which settings of the built-in layers were given."""
        if source is None:
            return
        if not callable(source):
            raise PsqrnnError(
                "model.network must be a torch.nn.Module, or make one from the number of inputs, as in "
                f"lambda inputs: nn.Linear(inputs, 1); not {source!r}"
            )
        if clashing := [key for key, given in (changed | {"monotone": bool(self.monotone)}).items() if given]:
            raise PsqrnnError(
                f"model.{clashing[0]} applies to the built-in network, not to model.network; drop one of them"
            )
        object.__setattr__(self, "source", source)  # a module that is a setting is no part of the state

    def _stored_setting(self, name: str) -> Any:
        return self.source if name == "network" else getattr(self, name)

    def _shared_by_copies(self) -> list[Any]:
        return [*super()._shared_by_copies(), self.source]

    def linear_terms(self, split: Split, inputs: list[str]) -> list[str]:
        """Return the inputs that enter the linear part."""
        return []

    def specify(self, split: Split, inputs: int, linear: int) -> tuple[Architecture, Penalty]:
        raise NotImplementedError

    def min_history(self, split: Split) -> int:
        return lag_for(split) + 2

    def learn(self, split: Split, trainer: Trainer) -> None:
        self._check_constraints(split)
        self.record.lag = lag_for(split)
        design = self._design(split)
        x, y = self.tensor(design.x), self.tensor(design.y)
        self.inputs, self.output = Standardiser().fit(x[~y.isnan()]), Standardiser().fit(y.flatten())
        terms = self.linear_terms(split, design.names)
        self.record.inputs, self.record.terms = design.names, terms
        self.record.floor = self.lower is None and bool(y.nan_to_num().min() >= 0)
        architecture, penalty = self.specify(split, len(design.names), len(terms))
        architecture = replace(
            architecture,
            rising_inputs=tuple(design.names.index(name) for name in self.monotone if architecture.inputs),
            rising_terms=tuple(terms.index(name) for name in self.monotone if name in terms),
            lower=None if self.lower is None else float(self.output(self.tensor(self.lower))),
        )
        self.train_network(architecture, self.training_rows(split), penalty, trainer)
        if self.is_linear and (idle := [name for name in self.monotone if name not in terms]):
            message = f"model.monotone has no effect on {listing(idle)}, which the linear part does not use"
            self.record.notes.append(Note("monotone_unused", message, "add each to dataset.linear"))
        if self.source is not None and (custom := self.batched().custom) and not custom.weight_mask().any():
            message = "lambda2 has no effect: model.network has no matrix of weights"
            self.record.notes.append(Note("lambda2_unused", message))

    def _check_constraints(self, split: Split) -> None:
        history = split.history
        if self.monotone and not history.drivers:
            raise PsqrnnError("model.monotone names drivers, but the data has none; set dataset.drivers")
        for name in self.monotone:
            checks.choice("driver in model.monotone", name, history.drivers)
        if self.lower is not None and (below := np.argwhere(history.y < self.lower)).size:
            unit, year = below[0]
            raise PsqrnnError(
                f"model.lower is {self.lower:g}, but {split.units[unit]} has {history.y[unit, year]:g} in "
                f"{history.times[year]}; give a bound that no value lies below"
            )

    def _build(self) -> None:
        super()._build()
        self.inputs, self.output = Standardiser(len(self.record.inputs)), Standardiser()

    def training_rows(self, split: Split) -> Rows:
        design = self._design(split)
        return self._rows(design, slice(self._first_row(design), -split.horizon))

    def units_of_measure(self) -> Measures:
        return Measures(self.inputs.mean, self.inputs.factor, self.output.deviation)

    def forward(self, split: Split) -> Prediction:
        check_lag(self.record.lag, split)
        quantiles = self._levels(split, self._design(split), slice(-split.horizon, None))
        has_levels = self._restarts()[0].gamma.numel() > 0  # a single shared curve is only a point forecast
        return Prediction(self.middle(quantiles), self.architecture.taus if has_levels else (), quantiles)

    def in_sample(self, split: Split) -> Tensor:
        design = self._design(split)
        fitted, first = self.tensor(design.y[:, : -split.horizon]), self._first_row(design)
        middle = self.middle(self._levels(split, design, slice(first, -split.horizon)))
        fitted[:, first:] = torch.where(fitted[:, first:].isnan(), torch.nan, middle)
        return fitted

    def _design(self, split: Split) -> LevelDesign:
        return level_design(split, self.record.lag, self.window if self.record.lag else None)

    def _first_row(self, design: LevelDesign) -> int:
        return int((~np.isnan(design.y)).any(axis=0).argmax())

    def _rows(self, design: LevelDesign, years: slice, unit: Tensor | None = None) -> Rows:
        x, y = self.inputs(self.tensor(design.x[:, years])), self.output(self.tensor(design.y[:, years]))
        return Rows.of(x, x[..., self.linear_columns()], y, unit=unit, zero=self.output(self.tensor([0.0])))

    def _levels(self, split: Split, design: LevelDesign, years: slice) -> Tensor:
        levels = self.output.inverse(self.quantiles(self._rows(design, years, self.unit_index(split))))
        least = 0 if self.record.floor else self.lower
        return levels if least is None else levels.clamp(min=least)


def lag_for(split: Split) -> int:
    """Return the number of years from the inputs to the target that they predict."""
    return 0 if split.future is not None and split.history.drivers else split.horizon


def check_lag(lag: int, split: Split) -> None:
    """Reject a split whose forecast years have no inputs under the fitted lag."""
    if not lag and split.future is None:
        raise PsqrnnError(
            "this model was fitted on same-year drivers and needs their future values; give what_if"
        )
    if lag and split.horizon > lag:
        raise PsqrnnError(
            f"this model was fitted to look {lag} years ahead; fit it again with horizon={split.horizon}"
        )
    if lag and (split.lengths < lag).any():
        short = split.units[int(split.lengths.argmin())]
        raise PsqrnnError(
            f"too short a history: {short} needs {lag} years; leave it out with dataset.exclude"
        )
