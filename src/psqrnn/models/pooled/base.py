"""The base of models that train one quantile network on the whole panel."""

import warnings
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.errors import PsqrnnWarning, listing
from psqrnn.forecast.quantiles import interpolate
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.record import Record
from psqrnn.training.batched.losses import CompositeQuantileLoss, Loss
from psqrnn.training.batched.network import Architecture, Penalty, QuantileNetwork
from psqrnn.training.batched.rows import Rows
from psqrnn.training.trainer import Trainer


class Measures(NamedTuple):
    """A named input is (value - centre) * factor; one step of the network's output is `output`."""

    centre: Tensor
    factor: Tensor
    output: Tensor


@dataclass
class NetworkRecord(Record):
    inputs: list[str] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)  # the inputs that also enter the linear part
    architecture: dict[str, Any] = field(default_factory=dict)
    members: int = 0
    penalty: dict[str, float] = field(default_factory=dict)


class NetworkForecaster(Forecaster):
    """It keeps the network's restarts and predicts their median. A subclass supplies the rows."""

    uses_drivers = True
    axes: ClassVar[tuple[str, str]]  # what an input and the output are measured in, by `units_of_measure`
    beta_note: ClassVar[str]  # how to read beta
    stages: ClassVar[int | None] = None  # how many of the trainer's epsilons it uses
    record_type: ClassVar[type[NetworkRecord]] = NetworkRecord
    record: NetworkRecord
    network: QuantileNetwork
    beta: Tensor  # (levels, linear terms), standardised; see `slopes`

    def training_rows(self, split: Split) -> Rows:
        """The rows that the network was trained on, standardised."""
        raise NotImplementedError

    def units_of_measure(self) -> Measures:
        raise NotImplementedError

    def beta_units(self) -> Tensor:
        """What turns each standardised beta into the data's units."""
        _, factor, output = self.units_of_measure()
        return output * factor[self.linear_columns()]

    def staged(self, trainer: Trainer) -> Trainer:
        return replace(trainer, epsilons=trainer.epsilons[: self.stages])

    def loss(self, architecture: Architecture) -> Loss:
        return CompositeQuantileLoss(architecture.taus)

    def train_network(
        self, architecture: Architecture, rows: Rows, penalty: Penalty, trainer: Trainer
    ) -> None:
        trained = self.staged(trainer).train(architecture, rows, self.loss(architecture), penalty)
        self.network = trained.network
        self.record.architecture, self.record.members = (
            asdict(self.network.architecture),
            self.network.members,
        )
        with torch.no_grad():
            self.keep(beta=median(self.slopes(self.network, rows)))
        self.record.penalty = asdict(trained.penalty)
        self.keep_tables(convergence=trained.convergence, selection=trained.selection)
        if diverged := int(trained.convergence["diverged"].sum()):
            self.record.notes.append(
                f"{diverged} of {len(trained.convergence)} restarts diverged and were dropped."
            )
        if len(trained.selection) > 1:
            best = trained.selection.iloc[0]
            self.record.chosen = {"hidden": [list(self.network.architecture.hidden)]}
            self.record.chosen |= {key: [float(best[key])] for key in ("lambda1", "lambda2")}
            self.record.notes.append(
                f"Chosen by {trainer.selection} among {len(trained.selection)} grid points: "
                f"hidden={best['hidden']}, lambda1={best['lambda1']:g}, lambda2={best['lambda2']:g}."
            )

    def _build(self) -> None:
        self.network = QuantileNetwork(Architecture.from_json(self.record.architecture), self.record.members)

    def quantiles(self, rows: Rows) -> Tensor:
        """The restarts' median, (units, slots, levels). A median of ordered quantiles is ordered."""
        return median(self.network(rows))

    def middle(self, quantiles: Tensor) -> Tensor:
        """The median among the levels on the last axis."""
        taus = self.network.architecture.taus
        if len(taus) == 1:
            return quantiles[..., 0]
        return quantiles @ self.tensor(interpolate(np.eye(len(taus)), taus, [0.5])[:, 0])

    def linear_columns(self) -> list[int]:
        return [self.record.inputs.index(term) for term in self.record.terms]

    def slopes(self, network: QuantileNetwork, rows: Rows) -> Tensor:
        """Each member's beta, (members, levels, linear terms): its own plus the network's mean slope.

        Z also feeds the network, which can take over any share of a straight line at no cost. So only the
        sum of the two is fixed by the data.
        """
        beta = network.coefficients()[..., 1:]
        if network.is_linear or not beta.numel():
            return beta
        return beta + (rows.share @ network.perceptron.slopes(rows.x).mT)[..., self.linear_columns()]

    def unit_index(self, split: Split) -> Tensor:
        """Each unit's place among the effects; -1, with a warning, for one not seen in training."""
        index = pd.Index(self.record.units).get_indexer(pd.Index(split.units))
        if (index < 0).any() and self.network.architecture.units:
            unseen = listing(np.array(split.units)[index < 0])
            warnings.warn(
                f"not seen in training, so given a zero effect: {unseen}", PsqrnnWarning, stacklevel=2
            )
        return torch.as_tensor(index, device=self.anchor.device)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Adds beta at each level, and the effects in standard deviations of the response."""
        tables, architecture = super().tables(), self.network.architecture
        if architecture.linear:
            beta = self.beta.T
            index = pd.MultiIndex.from_product([self.record.terms, architecture.taus], names=["term", "tau"])
            columns = {"standardised": beta, "beta": beta * self.beta_units()[:, None]}
            tables["coefficients"] = pd.DataFrame(
                {k: as_array(v).ravel() for k, v in columns.items()}, index
            ).reset_index()
        if architecture.units:
            effects = as_array(median(self.network.effects.alpha))
            tables["effects"] = pd.DataFrame({"unit": self.record.units, "standardised": effects})
        return tables


def median(members: Tensor) -> Tensor:
    """Over the first axis; the mean of the middle two for an even count."""
    ordered = members.sort(dim=0).values
    return (ordered[(len(members) - 1) // 2] + ordered[len(members) // 2]) / 2
