"""Define support vector regression, a baseline of Zhou and Wang.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin.
"""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.models.base import Forecaster, Prediction, as_array
from psqrnn.models.pooled.features import LevelDesign, level_design
from psqrnn.models.pooled.levels import check_lag, lag_for
from psqrnn.models.record import Record
from psqrnn.models.scaling import Standardiser
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits

KERNEL_CELLS = 2**22  # the most entries of the kernel matrix that are held at once


@dataclass
class SVRRecord(Record):
    """The JSON metadata that is saved with a fitted model."""

    lag: int = 0  # the years from the inputs to the target that they predict
    inputs: list[str] = field(default_factory=list)
    gamma: float = 0.0
    floor: bool = False  # whether forecasts are clipped at zero


class SVR(Forecaster):
    """y = b + sum_j w_j exp(-gamma |x - x_j|^2), pooled over the units, with x and y standardised.

    x holds the exogenous variables and, if their future is unknown, is lagged and includes the target.
    scikit-learn finds the support vectors x_j and their weights.
    The defaults are those of R's e1071, which the paper uses.
    """

    name = "svr"
    thread_safe = True
    uses_seed = False
    stores_settings = True
    refits = False
    uses_drivers = True
    record_type = SVRRecord
    record: SVRRecord
    vectors: Tensor
    weights: Tensor
    bias: Tensor

    def __init__(
        self, *, gamma: float | None = None, cost: float = 1.0, epsilon: float = 0.1, window: int | None = 10
    ) -> None:
        super().__init__()
        self.gamma = None if gamma is None else checks.number("model.gamma", gamma, 1e-9, 1e9)
        self.cost = checks.number("model.cost", cost, 1e-6, 1e6)
        self.epsilon = checks.number("model.epsilon", epsilon)
        self.window = None if window is None else checks.whole("model.window", window, 1, limits.MAX_YEARS)

    def min_history(self, split: Split) -> int:
        return lag_for(split) + 2

    def learn(self, split: Split, trainer: Trainer) -> None:
        from sklearn import svm

        self.record.lag = lag_for(split)
        design = self._design(split)
        x, y = self.tensor(design.x), self.tensor(design.y)
        x, y = x[~y.isnan()], y[~y.isnan()]
        self.inputs, self.output = Standardiser().fit(x), Standardiser().fit(y)
        gamma = self.gamma or 1 / len(design.names)
        self.record.inputs, self.record.gamma, self.record.floor = design.names, gamma, bool(y.min() >= 0)
        machine = svm.SVR(gamma=gamma, C=self.cost, epsilon=self.epsilon)
        machine.fit(as_array(self.inputs(x)), as_array(self.output(y)))
        self.keep(
            vectors=self.tensor(machine.support_vectors_),
            weights=self.tensor(machine.dual_coef_[0]),
            bias=self.tensor(machine.intercept_),
        )

    def _build(self) -> None:
        self.inputs, self.output = Standardiser(len(self.record.inputs)), Standardiser()

    def forward(self, split: Split) -> Prediction:
        check_lag(self.record.lag, split)
        return Prediction(self._predict_target(self.tensor(self._design(split).x[:, -split.horizon :])))

    def in_sample(self, split: Split) -> Tensor:
        design = self._design(split)
        x, fitted = (self.tensor(values[:, : -split.horizon]) for values in (design.x, design.y))
        rows = ~fitted.isnan()
        fitted[rows] = self._predict_target(x[rows])
        return fitted

    def _design(self, split: Split) -> LevelDesign:
        return level_design(split, self.record.lag, self.window if self.record.lag else None)

    def _predict_target(self, x: Tensor) -> Tensor:
        batches = self.inputs(x).flatten(0, -2).split(1 + KERNEL_CELLS // (1 + len(self.vectors)))
        sums = [
            torch.exp(-self.record.gamma * torch.cdist(batch, self.vectors).square()) @ self.weights
            for batch in batches
        ]
        predicted = self.output.inverse(torch.cat(sums) + self.bias).view(x.shape[:-1])
        return predicted.clamp(min=0) if self.record.floor else predicted
