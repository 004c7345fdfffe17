"""Define Zhou and Wang's panel semiparametric quantile regression neural network as a forecaster.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin. alpha_i is a unit's fixed effect. The paper's scenarios are: 1, held-out years with their
drivers known; 2, held-out years without them; 3, the years after the data.
"""

from collections.abc import Sequence
from dataclasses import replace

from psqrnn.data.split import Split
from psqrnn.models.pooled.levels import LevelNetwork
from psqrnn.nn.functional import ACTIVATIONS, HEADS
from psqrnn.training.batched.custom import NetworkSource
from psqrnn.training.batched.losses import BatchedQuantileLoss, Loss, UserLoss
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

PAPER_HIDDEN = {1: [10, 5], 2: [10, 5], 3: [15, 5]}  # the paper's hidden widths in each scenario


class PSQRNNForecaster(LevelNetwork):
    """Q(tau) = Z' beta(tau) + ANN(X) + alpha_i, with L1 on alpha and L2 on the hidden weights."""

    name = "psqrnn"
    thread_safe = True
    stores_settings = True

    def __init__(
        self,
        *,
        hidden: Sequence[int] | None = None,
        activation: str = "elu",
        taus: int | Sequence[float] = 50,
        weights: Sequence[float] | None = None,
        head: str = "slopes",
        lambda1: float = 0.005,
        lambda2: float = 0.01,
        window: int | None = 10,
        network: NetworkSource | None = None,
        monotone: Sequence[str] = (),
        lower: float | None = None,
        transform: str | None = "none",
        anchor: bool = False,
        lags: int = 1,
        recursive: bool = False,
        loss: UserLoss | None = None,
    ) -> None:
        super().__init__(window, monotone, lower)
        self.use_setup(transform, anchor, lags, recursive)
        self.use_loss(loss)
        self.hidden = None if hidden is None else checks.layers("model.hidden", hidden)
        self.activation = checks.choice("model.activation", activation, ACTIVATIONS)
        self.taus = checks.levels("model.taus", taus)
        self.weights = (
            None
            if weights is None
            else [checks.number("each of model.weights", w, 1e-12) for w in checks.several(weights)]
        )
        if self.weights is not None and len(self.weights) != len(self.taus):
            raise PsqrnnError(
                f"model.weights needs {len(self.taus)} values, one for each of model.taus in rising order"
            )
        if self.weights is not None and loss is not None:
            raise PsqrnnError(
                "model.weights applies to the built-in loss, not to model.loss; drop one of them"
            )
        self.head = checks.choice("model.head", head, HEADS)
        self.lambda1 = checks.number("model.lambda1", lambda1)
        self.lambda2 = checks.number("model.lambda2", lambda2)
        self.use_network(network, hidden=hidden is not None, activation=activation != "elu")

    def staged(self, trainer: Trainer) -> Trainer:
        """Turn on early stopping for lagged inputs or growth, unless the trainer has a stopping rule."""
        undecided = (
            trainer.early_stopping is None and trainer.max_steps is None and trainer.target_mape is None
        )
        if undecided and (self.record.lag or self.transform == "growth") and self.hidden != []:
            return replace(trainer, early_stopping=True)
        return trainer

    def linear_terms(self, split: Split, inputs: list[str]) -> list[str]:
        """Return the linear drivers and, unless the set-up is the paper's, any lagged target."""
        target = split.history.target
        if target in inputs and (self.transform != "none" or self.recursive):
            return [*split.history.linear, target]
        return list(split.history.linear)

    def specify(self, split: Split, inputs: int, linear: int) -> tuple[Architecture, Penalty]:
        hidden = PAPER_HIDDEN[split.scenario] if self.hidden is None else self.hidden
        hidden = hidden if self.source is None else []
        architecture = Architecture(
            inputs, linear, len(split.units), tuple(hidden), self.activation, self.head, tuple(self.taus)
        )
        return architecture, Penalty(self.lambda1, self.lambda2)

    def loss(self, architecture: Architecture) -> Loss:
        if self.weights is None:
            return super().loss(architecture)
        return BatchedQuantileLoss(self.taus, self.weights)
