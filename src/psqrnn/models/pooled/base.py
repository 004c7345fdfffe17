"""Define the base class of the models that train one quantile network on the whole panel.

A unit is one series of the panel, a driver is an exogenous variable, and a `Split` is the data available at
one forecast origin. A restart is one training from random starting weights. beta holds the linear part's
coefficients, the effects are the units' fixed effects, and "levels" are quantile levels.
"""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from psqrnn.data.split import Split
from psqrnn.forecast.quantiles import interpolate
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.capabilities import Constrained
from psqrnn.models.pooled.restarts import UserNetworkList, evaluation_mode
from psqrnn.models.record import Record
from psqrnn.nn import PSQRNN, CompositeQuantileLoss
from psqrnn.training.annealing import Solution
from psqrnn.training.batched.conversion import batch_modules, blank_module, copy_to_modules
from psqrnn.training.batched.custom import BatchedUserNetwork, NetworkSource
from psqrnn.training.batched.losses import BatchedQuantileLoss, BatchedUserLoss, Loss, UserLoss
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty
from psqrnn.training.batched.ordering import ordered
from psqrnn.training.batched.rows import Rows
from psqrnn.training.parallel import repeatable
from psqrnn.training.search import Search, Trained
from psqrnn.training.trainer import Trainer, convergence_record, objective_record
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, PsqrnnWarning, listing
from psqrnn.utils.notes import Note


class Measures(NamedTuple):
    """The scaling of the data: an input is (value - centre) * factor, and an output of 1 means `output`."""

    centre: Tensor
    factor: Tensor
    output: Tensor
    output_centre: Tensor | float = 0.0  # what an output of 0 means


class TrainingTensors(NamedTuple):
    """The standardised training rows. A `PSQRNN` takes the first three, and its loss takes `y`."""

    x: Tensor  # (rows, inputs)
    z: Tensor  # (rows, linear terms)
    unit: Tensor  # (rows,)
    y: Tensor  # (rows,)
    weight: Tensor  # (rows,) all ones, unless the model gives recent years more weight


@dataclass
class NetworkRecord(Record):
    """The JSON metadata that is saved with a fitted network."""

    inputs: list[str] = field(default_factory=list)
    terms: list[str] = field(default_factory=list)  # the inputs that also enter the linear part
    architecture: dict[str, Any] = field(default_factory=dict)
    members: int = 0  # the number of restarts that were kept
    penalty: dict[str, float] = field(default_factory=dict)


class NetworkForecaster(Forecaster, Constrained):
    """A model that forecasts the median of its restarts. A subclass supplies the training rows.

    The batched solver finds the weights and writes them into `networks`. Forecasts, tables and saved files
    all read them from there, so they reflect any further training.

    Attributes:
        networks: One `psqrnn.nn.PSQRNN` for each restart, best first.
        criterion: The `CompositeQuantileLoss` that they were trained on; None for any other loss.
    """

    uses_drivers = True
    refits = False
    axes: tuple[str, str]  # words for the scales of an input and of the output, such as "in logs"
    beta_note: str  # a sentence that tells the user how to interpret beta
    stages: ClassVar[int | None] = None  # how many of the trainer's annealing stages to run; None for all
    record_type: ClassVar[type[NetworkRecord]] = NetworkRecord
    record: NetworkRecord
    networks: nn.ModuleList
    criterion: CompositeQuantileLoss | None
    # beta includes the network's mean slope over the training rows, so a model with both parts keeps them.
    training_inputs: Tensor  # (1, inputs, rows)
    training_shares: Tensor  # (1, 1, rows) the rows' weights, which sum to one
    saved_beta: Tensor  # beta itself, from a model saved in format 1 or 2, which lacks the training rows
    source: NetworkSource | None = None  # the setting `network`, which makes a user-defined network
    user_loss: UserLoss | None = None  # the setting `loss`

    def training_rows(self, split: Split) -> Rows:
        """Return the standardised rows that the network is trained on."""
        raise NotImplementedError

    def units_of_measure(self) -> Measures:
        """Return the scaling between the data and the network's inputs and output."""
        raise NotImplementedError

    def beta_units(self) -> Tensor:
        """Return the factors that turn each standardised beta into the data's units of measure."""
        _, factor, output, _ = self.units_of_measure()
        return output * factor[self.linear_columns()]

    def staged(self, trainer: Trainer) -> Trainer:
        """Return the trainer with the schedule that suits this model."""
        return replace(trainer, epsilons=trainer.epsilons[: self.stages])

    def loss(self, architecture: Architecture) -> Loss:
        """Return the training loss, in the solver's form."""
        if self.user_loss is not None:
            return BatchedUserLoss(copy.deepcopy(self.user_loss), len(architecture.taus))
        return BatchedQuantileLoss(architecture.taus)

    def fit(self, split: Split, trainer: Trainer | None = None) -> Self:
        super().fit(split, trainer)
        if trainer is not None and trainer.is_tracked and "objective" in self.record.tables:
            label = f"{self.name}/origin_{split.origin}_seed_{trainer.seed}"
            trainer.report(label, pd.DataFrame(self.record.tables["objective"]))
        return self

    def in_sample_quantiles(self, split: Split) -> Tensor | None:
        """Return any fitted quantiles, (units, years, levels), with NaN outside the training rows."""
        return None

    @property
    def has_fitted_quantiles(self) -> bool:
        overridden = type(self).in_sample_quantiles is not NetworkForecaster.in_sample_quantiles
        return overridden and bool(self.fitted_levels)

    def train_network(
        self, architecture: Architecture, rows: Rows, penalty: Penalty, trainer: Trainer
    ) -> None:
        """Search any grid and train the restarts. Store their weights, tables and notes in this model."""
        trainer = self.staged(trainer)
        trained = self._search(architecture, rows, penalty, trainer)
        solved, record = trained.network, self.record
        record.architecture, record.members = asdict(solved.architecture), solved.batch_size
        record.penalty = asdict(trained.penalty)
        self._make_modules(list(solved.custom.copies) if solved.custom else [None] * solved.batch_size)
        self.networks.to(rows.y)
        copy_to_modules(solved, self._restarts())
        self._keep_training_inputs(rows)
        convergence, objective = convergence_record(trained.solution), objective_record(trained.solution)
        self.keep_tables(convergence=convergence, objective=objective, selection=trained.selection)
        record.notes += _training_notes(trainer, trained.solution, objective)
        if len(trained.selection) > 1:
            chosen: dict[str, Any] = {} if solved.custom else {"hidden": list(solved.architecture.hidden)}
            chosen |= {key: float(trained.selection[key].iloc[0]) for key in ("lambda1", "lambda2")}
            record.chosen = {key: [value] for key, value in chosen.items()}
            record.notes += _selection_notes(trainer, trained.selection, chosen)

    def _search(self, architecture: Architecture, rows: Rows, penalty: Penalty, trainer: Trainer) -> Trained:
        """Train on the units in the order of their data, so that renaming one cannot change a network."""
        loss = self.loss(architecture).to(rows.y)
        if self.source is None and not architecture.hidden:  # a linear model has a single optimum
            return Search(trainer, rows, loss, None).run(architecture, penalty)
        order = rows.unit_order()
        trained = Search(trainer, rows.resample(order[None]), loss, self.source).run(architecture, penalty)
        if architecture.units:
            effects = trained.network.effects.alpha.data
            effects[:, order] = effects.clone()
        return trained

    def _build(self) -> None:
        inputs, count = self.architecture.inputs, self.record.members
        if self.source is None:
            self._make_modules([None] * count)
        else:
            custom = BatchedUserNetwork.of(self.source, inputs, count, 0, self.architecture.user_outputs)
            self._make_modules(list(custom.copies))

    def _make_modules(self, user_networks: Sequence[nn.Module | None]) -> None:
        architecture, penalty = self.architecture, Penalty(**self.record.penalty)
        modules = [blank_module(architecture, penalty, network) for network in user_networks]
        self.networks = (nn.ModuleList(modules) if self.source is None else UserNetworkList(modules)).eval()
        self.criterion = None
        if isinstance(loss := self.loss(architecture), BatchedQuantileLoss):
            self.criterion = CompositeQuantileLoss(architecture.taus, weights=loss.weights[:, 0])

    def _restarts(self) -> list[PSQRNN]:
        return [network for network in self.networks if isinstance(network, PSQRNN)]

    def _keep_training_inputs(self, rows: Rows) -> None:
        for name in ("training_inputs", "training_shares", "saved_beta"):
            self._buffers.pop(name, None)
        if self.record.terms and not self.is_linear:
            used = rows.weight[0, 0] > 0
            self.keep(training_inputs=rows.x[..., used], training_shares=rows.share[..., used])

    @property
    def architecture(self) -> Architecture:
        return Architecture.from_json(self.record.architecture)

    @property
    def is_linear(self) -> bool:
        """Whether the fitted model has neither hidden layers nor a user's network."""
        return self.source is None and self._restarts()[0].output is None

    @property
    def fitted_levels(self) -> tuple[float, ...]:
        """The quantile levels of the forecast; none if a single curve gives only a point forecast."""
        return self.architecture.taus if self._restarts()[0].gamma.numel() else ()

    def batched(self) -> BatchedNetwork:
        """Return a copy of the current weights of all restarts, in the solver's form."""
        return batch_modules(self.architecture, self._restarts())

    def training_tensors(self, split: Split) -> TrainingTensors:
        """Return the standardised training rows of `split`, on which to train `networks` further."""
        self._check_fitted(split)
        rows = replace(self.training_rows(split), unit=self.unit_index(split))
        if "saved_beta" in self._buffers:
            self._keep_training_inputs(rows)
        columns = *self._module_inputs(rows), rows.y[0, 0], rows.weight[0, 0]
        return TrainingTensors(*(column[rows.weight[0, 0] > 0] for column in columns))

    def _module_inputs(self, rows: Rows) -> tuple[Tensor, Tensor, Tensor]:
        x, z = rows.x[0, : self.architecture.inputs].T, rows.z[0, 1:].T
        return x, z, rows.unit.repeat_interleave(len(rows.time))

    def quantiles(self, rows: Rows) -> Tensor:
        """Return the median of the restarts' quantiles, (units, years, levels). They do not cross."""
        if self._monotone_correction() is not None:
            warnings.warn(
                "the weights were changed and may no longer obey model.monotone; call "
                "run.model.enforce_monotone() after each step of training",
                PsqrnnWarning,
                stacklevel=2,
            )
        inputs = self._module_inputs(rows)
        with evaluation_mode(self.networks):
            quantiles = torch.stack([network(*inputs) for network in self.networks])
        return median(quantiles).unflatten(0, (len(rows.unit), len(rows.time)))

    def enforce_monotone(self) -> None:
        """Clamp the weights to the signs that `monotone` requires. Call it after each optimiser step."""
        if (corrected := self._monotone_correction()) is not None:
            copy_to_modules(corrected, self._restarts())

    def _monotone_correction(self) -> BatchedNetwork | None:
        """Return the nearest weights that obey `monotone`, or None if the current ones do."""
        if not (self.architecture.rising_inputs or self.architecture.rising_terms):
            return None
        batched = self.batched()
        theta, bounds = batched.flatten().detach(), batched.bounds()
        if bounds is None or torch.equal(clamped := theta.clamp(*bounds), theta):
            return None
        return batched.with_parameters(clamped)

    def middle(self, quantiles: Tensor) -> Tensor:
        """Interpolate the median among the quantile levels on the last axis."""
        taus = self.architecture.taus
        if len(taus) == 1:
            return quantiles[..., 0]
        return quantiles @ self.tensor(interpolate(np.eye(len(taus)), taus, [0.5])[:, 0])

    def linear_columns(self) -> list[int]:
        """Return the position of each linear term among the inputs."""
        return [self.record.inputs.index(term) for term in self.record.terms]

    @property
    def beta(self) -> Tensor:
        """The standardised coefficients, (levels, linear terms): the median of the restarts' `slopes`."""
        if "saved_beta" in self._buffers:
            return self.saved_beta
        with torch.no_grad(), repeatable():
            inputs, shares = (self._buffers.get(name) for name in ("training_inputs", "training_shares"))
            return median(self.slopes(self.batched(), inputs, shares))

    def slopes(self, network: BatchedNetwork, x: Tensor | None, shares: Tensor | None) -> Tensor:
        """Return each restart's beta plus its network's mean slope at x, (restarts, levels, linear terms).

        The linear terms also feed the network, which can absorb any part of a linear effect. So the data
        identify only the sum of the two. `shares` weights the rows of x.
        """
        beta = network.coefficients()[..., 1:]
        if network.is_linear or x is None or shares is None:
            return beta
        return beta + network.mean_slopes(x, shares)[..., self.linear_columns()]

    def unit_index(self, split: Split) -> Tensor:
        """Return each unit's index among the effects; -1, with a warning, for one not seen in training."""
        index = pd.Index(self.record.units).get_indexer(pd.Index(split.units))
        if (index < 0).any() and self.architecture.units:
            unseen = listing(np.array(split.units)[index < 0])
            warnings.warn(
                f"not seen in training, so given a zero effect: {unseen}", PsqrnnWarning, stacklevel=2
            )
        return torch.as_tensor(index, device=self._placement.device)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Add tables of beta at each quantile level, and of the effects in standard deviations."""
        tables, architecture = super().tables(), self.architecture
        if architecture.linear:
            beta = self.beta.T
            index = pd.MultiIndex.from_product([self.record.terms, architecture.taus], names=["term", "tau"])
            columns = {"standardised": beta, "beta": beta * self.beta_units()[:, None]}
            tables["coefficients"] = pd.DataFrame(
                {k: as_array(v).ravel() for k, v in columns.items()}, index
            ).reset_index()
        if architecture.units:
            effects = as_array(median(self.batched().effects.alpha))
            tables["effects"] = pd.DataFrame({"unit": self.record.units, "standardised": effects})
        return tables


def _training_notes(trainer: Trainer, solution: Solution, objective: pd.DataFrame) -> list[Note]:
    notes, restarts = [], len(solution.theta)
    if diverged := int((~solution.objective.isfinite()).sum()):
        notes.append(
            Note("restarts_diverged", f"{diverged} of {restarts} restarts diverged and were dropped")
        )
    if "holdout" in objective:
        message = (
            f"Trained for {int(solution.steps.max())} steps, which did best on the latest training years"
        )
        notes.append(Note("stopped_early", message, "trainer.early_stopping=false trains to convergence"))
    elif trainer.early_stopping:
        notes.append(
            Note("early_stopping_unused", "Early stopping was not used: it needs two training years")
        )
    if trainer.target_mape is not None and (missed := int((~solution.reached).sum())):
        message = f"{missed} of {restarts} restarts ended above trainer.target_mape={trainer.target_mape:g}"
        notes.append(Note("target_mape_missed", message, "raise it, or raise trainer.steps"))
    return notes


def _selection_notes(trainer: Trainer, selection: pd.DataFrame, chosen: dict[str, Any]) -> list[Note]:
    point = ", ".join(f"{k}={v}" if k == "hidden" else f"{k}={v:g}" for k, v in chosen.items())
    notes = [
        Note("grid_choice", f"Chosen by {trainer.selection} among {len(selection)} grid points: {point}")
    ]
    if "dropped" in selection:
        message = f"{selection['dropped'].sum()} points were dropped after a short fit"
        notes.append(Note("grid_screened", message, "trainer.screen=false fits every point in full"))
    return notes


def checked_monotone(names: Any) -> list[str]:
    """Validate the setting `monotone`, and return it as a list of drivers' names."""
    names = [] if names is None else checks.several(names)
    if not all(isinstance(name, str) for name in names):
        raise PsqrnnError(f"model.monotone must list the names of drivers, as in [GDP], not {names!r}")
    return list(dict.fromkeys(map(str, names)))


def median(values: Tensor) -> Tensor:
    """Return the median over the first axis, which is the mean of the middle two for an even count."""
    rising = ordered(values, 0)
    return (rising[(len(values) - 1) // 2] + rising[len(values) // 2]) / 2
