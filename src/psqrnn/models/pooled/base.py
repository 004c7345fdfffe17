"""The base of models that train one quantile network on the whole panel."""

import warnings
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from psqrnn.data.split import Split
from psqrnn.forecast.quantiles import interpolate
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.record import Record
from psqrnn.training.annealing import Solution
from psqrnn.training.batched.custom import BatchedUserNetwork, NetworkSource
from psqrnn.training.batched.losses import BatchedQuantileLoss, Loss
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty
from psqrnn.training.batched.ordering import ordered
from psqrnn.training.batched.rows import Rows
from psqrnn.training.trainer import Trainer, convergence_record, objective_record
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, PsqrnnWarning, listing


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
    network: BatchedNetwork
    beta: Tensor  # (levels, linear terms), standardised; see `slopes`
    source: NetworkSource | None = None  # of a user's network; the setting `network`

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
        return BatchedQuantileLoss(architecture.taus)

    def train_network(
        self, architecture: Architecture, rows: Rows, penalty: Penalty, trainer: Trainer
    ) -> None:
        trainer = self.staged(trainer)
        trained = trainer.train(architecture, rows, self.loss(architecture), penalty, self.source)
        self.network = trained.network
        self.record.architecture, self.record.members = (
            asdict(self.network.architecture),
            self.network.members,
        )
        with torch.no_grad():
            self.keep(beta=median(self.slopes(self.network, rows)))
        self.record.penalty = asdict(trained.penalty)
        convergence = convergence_record(trained.solution)
        objective = objective_record(trained.solution)
        self.keep_tables(convergence=convergence, objective=objective, selection=trained.selection)
        self.record.notes += _training_notes(trainer, trained.solution, objective)
        if len(trained.selection) > 1:
            best = trained.selection.iloc[0]
            chosen: dict[str, Any] = {}
            if self.source is None:
                chosen["hidden"] = list(self.network.architecture.hidden)
            chosen |= {key: float(best[key]) for key in ("lambda1", "lambda2")}
            self.record.chosen = {key: [value] for key, value in chosen.items()}
            point = ", ".join(f"{k}={v}" if k == "hidden" else f"{k}={v:g}" for k, v in chosen.items())
            self.record.notes.append(
                f"Chosen by {trainer.selection} among {len(trained.selection)} grid points: {point}."
            )
            if "dropped" in trained.selection:
                self.record.notes.append(
                    f"{trained.selection['dropped'].sum()} points were dropped after one restart; "
                    "trainer.screen=false gives them all."
                )

    def _build(self) -> None:
        architecture, members = Architecture.from_json(self.record.architecture), self.record.members
        custom = (
            None
            if self.source is None
            else BatchedUserNetwork.of(self.source, architecture.inputs, members, 0)
        )
        self.network = BatchedNetwork(architecture, members, custom)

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

    def slopes(self, network: BatchedNetwork, rows: Rows) -> Tensor:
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


def _training_notes(trainer: Trainer, solution: Solution, objective: pd.DataFrame) -> list[str]:
    notes, restarts = [], len(solution.theta)
    if diverged := int((~solution.objective.isfinite()).sum()):
        notes.append(f"{diverged} of {restarts} restarts diverged and were dropped.")
    if "holdout" in objective:
        notes.append(
            f"Trained for {int(solution.steps.max())} steps, a length chosen on the latest training years; "
            "trainer.early_stopping=false trains to convergence."
        )
    elif trainer.early_stopping:
        notes.append("Early stopping was not used: it needs two training years.")
    if trainer.target_mape is not None and (missed := int((~solution.reached).sum())):
        notes.append(
            f"{missed} of {restarts} restarts ended above trainer.target_mape={trainer.target_mape:g}."
        )
    return notes


def checked_monotone(names: Any) -> list[str]:
    """The setting `monotone` as a list of drivers' names."""
    names = [] if names is None else checks.several(names)
    if not all(isinstance(name, str) for name in names):
        raise PsqrnnError(f"model.monotone must list the names of drivers, as in [GDP], not {names!r}")
    return list(dict.fromkeys(map(str, names)))


def median(members: Tensor) -> Tensor:
    """Over the first axis; the mean of the middle two for an even count."""
    rising = ordered(members, 0)
    return (rising[(len(members) - 1) // 2] + rising[len(members) // 2]) / 2
