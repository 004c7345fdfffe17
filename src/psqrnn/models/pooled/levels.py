"""Define the base class of Zhou and Wang's models, which fit a network to the standardised target.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin. "Level" in a name means the target itself, as opposed to its growth. In a tensor's shape,
"levels" are quantile levels.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.models.base import Prediction, as_array
from psqrnn.models.pooled.base import Measures, NetworkForecaster, NetworkRecord, checked_monotone
from psqrnn.models.pooled.features import (
    PAPER_SETUP,
    TRANSFORMS,
    LevelDesign,
    Setup,
    level_design,
    transformed_target,
)
from psqrnn.models.scaling import Standardiser
from psqrnn.training.batched.custom import NetworkSource
from psqrnn.training.batched.losses import UserLoss
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.identification import collinearity_notes
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

# For each transform: what an input and the output are measured in, and how to read beta.
SCALES = {
    "none": (
        ("in its own units", "in the target's units"),
        "beta is the change in the target for one more unit of the term.",
    ),
    "log": (
        ("in logs if it is always positive", "in the log of the target"),
        "beta is an elasticity for a positive term, and otherwise the change in the target's log for one "
        "more unit of the term.",
    ),
    "growth": (
        ("as its yearly change, in logs if it is always positive", "in the target's yearly log growth"),
        "beta relates yearly changes. It is an elasticity for a positive term, and otherwise the target's "
        "log growth for a rise of one unit in the term.",
    ),
}


@dataclass
class LevelRecord(NetworkRecord):
    """The JSON metadata that is saved with a fitted model."""

    lag: int = 0  # the years from the inputs to the target that they predict
    floor: bool = False  # whether forecasts are clipped at zero
    setup: dict[str, Any] = field(default_factory=dict)  # the fields of `Setup`


class LevelNetwork(NetworkForecaster):
    """A network that predicts the target itself, its log or its yearly growth.

    If future driver values are known, a year's drivers predict that year. Otherwise, or without drivers, the
    drivers and the target predict the target `horizon` years later, and the model trains on the last `window`
    such years. `Setup` describes the alternatives. The point forecast is the median.

    No quantile falls as a driver in `monotone` rises. With `lower`, each quantile is max(lower, Q), in
    training too: Powell's censored quantile regression.
    """

    axes, beta_note = SCALES["none"]
    calibration_origins = 5
    record_type = LevelRecord
    record: LevelRecord
    transform, anchor, lags, recursive = "none", False, 1, False  # for a model that lacks these settings

    def __init__(self, window: int | None, monotone: Sequence[str] = (), lower: float | None = None) -> None:
        super().__init__()
        self.monotone = checked_monotone(monotone)
        self.lower = None if lower is None else checks.number("model.lower", lower, -1e300, 1e300)
        self.window = None if window is None else checks.whole("model.window", window, 1, limits.MAX_YEARS)

    def use_setup(self, transform: str | None, anchor: bool, lags: int, recursive: bool) -> None:
        """Validate and keep the settings that say how the data become inputs and forecasts."""
        self.transform = checks.choice(
            "model.transform", "none" if transform is None else transform, TRANSFORMS
        )
        self.anchor = checks.flag("model.anchor", anchor)
        self.lags = checks.whole("model.lags", lags, 1, limits.MAX_YEARS)
        self.recursive = checks.flag("model.recursive", recursive)
        if self.transform != "none":
            self.needs_positive = True  # type: ignore[misc]
            self.axes, self.beta_note = SCALES[self.transform]
        if self.transform == "growth" and (self.lower or 0) > 0:
            raise PsqrnnError("model.lower bounds the level, not growth; use model.transform=log or none")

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
        object.__setattr__(self, "source", source)  # so that a module is not registered as a submodule

    def use_loss(self, loss: UserLoss | None) -> None:
        """Keep the setting `loss`."""
        if loss is None:
            return
        if not callable(loss) or isinstance(loss, type):
            raise PsqrnnError(
                "model.loss must be a function or a module that takes (quantiles, target), such as "
                f"torch.nn.HuberLoss(); not {loss!r}"
            )
        object.__setattr__(self, "user_loss", loss)

    def _stored_setting(self, name: str) -> Any:
        return getattr(self, {"network": "source", "loss": "user_loss"}.get(name, name))

    def _shared_by_copies(self) -> list[Any]:
        return [*super()._shared_by_copies(), self.source, self.user_loss]

    def linear_terms(self, split: Split, inputs: list[str]) -> list[str]:
        """Return the variables among `inputs` that enter the linear part."""
        return []

    def specify(self, split: Split, inputs: int, linear: int) -> tuple[Architecture, Penalty]:
        """Return the architecture and the penalties, given the numbers of inputs and linear terms."""
        raise NotImplementedError

    def min_history(self, split: Split) -> int:
        lag = 1 if self.recursive else lag_for(split)
        return lag + self.lags + (2 if self.transform == "growth" else 1)

    def learn(self, split: Split, trainer: Trainer) -> None:
        self._check_constraints(split)
        record, setup = self.record, Setup(self.transform, self.anchor, self.lags, self.recursive)
        record.lag = min(lag_for(split), 1) if setup.recursive else lag_for(split)
        record.setup = asdict(setup.fitted_to(split))
        design = self._design(split)
        x, y = self.tensor(design.x), self.tensor(design.y)
        self.inputs, self.output = Standardiser().fit(x[~y.isnan()]), Standardiser().fit(y.flatten())
        variables = self.linear_terms(split, list(dict.fromkeys(design.variables)))
        linear = design.columns_of(*variables)
        record.inputs, record.terms = design.names, [design.names[column] for column in linear]
        record.floor = self.lower is None and bool(y.nan_to_num().min() >= 0)
        architecture, penalty = self.specify(split, len(design.names), len(linear))
        rising = design.columns_of(*self.monotone)
        if rising and setup.recursive:  # a driver also acts through the forecast that is fed back
            rising += design.columns_of(split.history.target)
        architecture = replace(
            architecture,
            rising_inputs=tuple(rising) if architecture.inputs else (),
            rising_terms=tuple(linear.index(column) for column in rising if column in linear),
            lower=self._standardised_lower(),
        )
        rows = self.training_rows(split)
        self.train_network(architecture, rows, penalty, trainer)
        record.notes += self._setting_notes(variables)
        # One variable's lags always resemble each other, so only the latest year of each is checked.
        latest = [design.columns_of(name)[-1] for name in variables]
        used = rows.weight[0, 0] > 0
        unit = self._module_inputs(rows)[2][used].cpu().numpy()
        record.notes += collinearity_notes(as_array(rows.x[0, latest].T[used]), unit, variables)

    def _standardised_lower(self) -> float | None:
        if self.lower is None or (self.transform != "none" and self.lower <= 0):
            return None
        return float(self.output(self.tensor(self.lower if self.transform == "none" else np.log(self.lower))))

    def _setting_notes(self, linear_variables: list[str]) -> list[Note]:
        """Note each setting that had no effect on the fit."""
        notes = []
        if self.is_linear and (idle := [name for name in self.monotone if name not in linear_variables]):
            message = f"model.monotone has no effect on {listing(idle)}, which the linear part does not use"
            notes.append(Note("monotone_unused", message, "add each to dataset.linear"))
        if self.source is not None and (custom := self.batched().custom) and not custom.weight_mask().any():
            notes.append(
                Note("lambda2_unused", "lambda2 has no effect: model.network has no matrix of weights")
            )
        if self.anchor and self._setup.accumulates:
            message = "model.anchor adds nothing: this forecast already starts from each series' last value"
            notes.append(Note("anchor_unused", message))
        return notes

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

    @property
    def _setup(self) -> Setup:
        return Setup(**self.record.setup)

    def training_rows(self, split: Split) -> Rows:
        design = self._design(split)
        return self._rows(design, slice(self._first_row(design), -split.horizon))

    def units_of_measure(self) -> Measures:
        return Measures(self.inputs.mean, self.inputs.factor, self.output.deviation, self.output.mean)

    def forward(self, split: Split) -> Prediction:
        if not self._setup.recursive:
            check_lag(self.record.lag, split)
        elif not self.record.lag:
            check_lag(0, split)
        if self._setup == PAPER_SETUP:
            years = slice(-split.horizon, None)
            quantiles = self._predict(self._design(split), years, self.unit_index(split))
        else:
            self.check(split)
            quantiles = self._from_last_values(split)[:, -split.horizon :]
        quantiles = self._in_levels(quantiles)
        return Prediction(self.middle(quantiles), self.fitted_levels, quantiles)

    def _from_last_values(self, split: Split) -> Tensor:
        """Forecast the target or its log, (units, years, levels), from the earliest year a unit ends."""
        setup, design, unit = self._setup, self._design(split), self.unit_index(split)
        first, each = int(split.last.min()), np.arange(len(split.units))
        if setup.recursive:
            quantiles = self._predict_recursively(split, design, unit)
        else:
            quantiles = self._predict(design, slice(first, None), unit)
        middle = self.middle(quantiles)[..., None]
        if setup.accumulates:
            ahead = self.tensor(np.arange(first, len(design.times)) > split.last[:, None])[..., None]
            # The yearly errors count as independent, so their spreads add in squares.
            spread = ((quantiles - middle) * ahead).square().cumsum(1).clamp(min=1e-300).sqrt()
            if setup.transform == "growth":
                start = self.tensor(np.log(split.history.y[each, split.last]))
                middle = start[:, None, None] + (middle * ahead).cumsum(1)
            return middle + spread * self.tensor(np.sign(np.array(self.architecture.taus) - 0.5))
        if setup.anchor:
            last = self.tensor(transformed_target(split, setup)[each, split.last])
            return quantiles + (last - middle[each, split.last - first, 0])[:, None, None]
        return quantiles

    def _predict_recursively(self, split: Split, design: LevelDesign, unit: Tensor) -> Tensor:
        """Predict one year at a time. The median takes the place of the target in the later years' inputs."""
        steps, columns = [], design.columns_of(split.history.target)[::-1]
        for year in range(int(split.last.min()), len(design.times)):
            steps.append(self._predict(design, slice(year, year + 1), unit))
            middle, unknown = as_array(self.middle(steps[-1]))[:, 0], year > split.last
            for later, column in zip(range(year + 1, len(design.times)), columns, strict=False):
                design.x[unknown, later, column] = middle[unknown]
        return torch.cat(steps, dim=1)

    def in_sample(self, split: Split) -> Tensor:
        return self.middle(self.in_sample_quantiles(split))

    def in_sample_quantiles(self, split: Split) -> Tensor:
        design = self._design(split)
        years = slice(self._first_row(design), -split.horizon)
        quantiles = self._predict(design, years, self.unit_index(split))
        quantiles = torch.nn.functional.pad(quantiles, (0, 0, years.start, 0))
        if self._setup.transform == "growth":
            quantiles = quantiles + self.tensor(np.log(np.roll(split.history.y, 1, axis=1)))[..., None]
        unused = self.tensor(design.y[:, : -split.horizon]).isnan()
        return self._in_levels(quantiles).masked_fill(unused[..., None], torch.nan)

    def _design(self, split: Split) -> LevelDesign:
        return level_design(split, self.record.lag, self.window if self.record.lag else None, self._setup)

    def _first_row(self, design: LevelDesign) -> int:
        return int((~np.isnan(design.y)).any(axis=0).argmax())

    def _rows(self, design: LevelDesign, years: slice, unit: Tensor | None = None) -> Rows:
        x, y = self.inputs(self.tensor(design.x[:, years])), self.output(self.tensor(design.y[:, years]))
        zero = self.output(self.tensor([0.0])) if self._setup.transform == "none" else None
        return Rows.of(x, x[..., self.linear_columns()], y, unit=unit, zero=zero)

    def _predict(self, design: LevelDesign, years: slice, unit: Tensor) -> Tensor:
        """Return the quantiles of the transformed target, (units, years, levels)."""
        return self.output.inverse(self.quantiles(self._rows(design, years, unit)))

    def _in_levels(self, quantiles: Tensor) -> Tensor:
        """Undo any logarithm, and apply the lower bound."""
        levels = quantiles if self._setup.transform == "none" else quantiles.exp()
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
