"""Define the regressor's fitted module: scaling around an ensemble of `psqrnn.nn.PSQRNN` networks.

A unit is a group of rows, such as one region of a panel. "Levels" are quantile levels.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from psqrnn.nn import PSQRNN
from psqrnn.utils.errors import PsqrnnError

SOFT_LIMIT = 3.0  # the network's standardised inputs are compressed beyond about this size
INPUT_GAIN = 1.4  # the standard deviation of the network's inputs
CHUNK_ROWS = 8192  # rows that are predicted at once

UserNetwork = Callable[[int], nn.Module] | nn.Module


@dataclass(frozen=True)
class Design:
    """The networks' architecture and penalties. It is not a design matrix."""

    levels: Sequence[float]
    inputs: int  # how many features, counted from the first, feed the network
    first_term: int  # the features from this one on are linear terms
    signs: Sequence[int]  # for each feature, its monotone direction or 0
    units: int  # 0 for a model without unit effects
    slope_terms: Sequence[int]  # the linear terms in which each unit has a slope of its own
    embedding: int
    hidden: Sequence[int]
    activation: str
    head: str
    lambda1: float
    lambda2: float | None  # None until it is set from the numbers of rows and weights

    @property
    def terms(self) -> int:
        return len(self.signs) - self.first_term

    @property
    def outputs(self) -> int:
        return len(self.levels) if self.head == "network" else 1

    def network_inputs(self, standardised: Tensor) -> Tensor:
        """Compress the network's features, so that an outlying value cannot dominate."""
        return INPUT_GAIN * SOFT_LIMIT * torch.asinh(standardised[:, : self.inputs] / SOFT_LIMIT)

    def blank_network(self, user_network: "UserNetworkWithOutput | None") -> PSQRNN:
        """Make a float64 network whose weights are to be filled in."""
        return PSQRNN(
            self.inputs,
            self.terms,
            self.units,
            self.levels,
            hidden=self.hidden,
            activation=self.activation,
            head=self.head,
            lambda1=self.lambda1,
            lambda2=self.lambda2 or 0.0,
            knots=len(self.levels),
            network=None if user_network is None else copy.deepcopy(user_network).to("cpu", torch.float64),
            embedding=self.embedding,
            unit_slopes=self.slope_terms,
            initialise=False,
            dtype=torch.float64,
        )


class UserNetworkWithOutput(nn.Module):
    """A fresh float32 copy of a user-defined network, followed by a linear layer to the quantile levels."""

    def __init__(self, source: UserNetwork, design: Design) -> None:
        super().__init__()
        inputs = design.inputs + design.embedding
        wanted = f"network must be a torch module from (rows, {inputs}) to (rows, any width)"
        try:
            self.body = copy.deepcopy(source if isinstance(source, nn.Module) else source(inputs))
            probe = self.body.to("cpu", torch.float32).eval()(torch.zeros(2, inputs, dtype=torch.float32))
        except (RuntimeError, TypeError, AttributeError, ValueError, IndexError) as error:
            reason = str(error).partition("\n")[0]
            raise PsqrnnError(f"{wanted}, or a function of {inputs} that makes one, but: {reason}") from error
        if not isinstance(probe, Tensor) or probe.dim() != 2 or len(probe) != 2:
            raise PsqrnnError(f"{wanted}, but 2 rows give {getattr(probe, 'shape', type(probe).__name__)}")
        self.output = nn.Linear(probe.shape[1], design.outputs, bias=False, dtype=torch.float32)

    def forward(self, x: Tensor) -> Tensor:
        return self.output(self.body(x))

    def penalty(self) -> Tensor | float:
        return getattr(self.body, "penalty", lambda: 0.0)()


class QuantileEnsemble(nn.Module):
    """The mean of several `PSQRNN` networks, in the data's own units of measure and before calibration.

    Shape:
        - features: (rows, features): the network's columns and then the linear ones, with categories one-hot
        - unit: (rows,), each row's position in the regressor's `units_`, or -1 for a new unit
        - output: (rows, levels), rising along the last axis
    """

    feature_mean: Tensor
    feature_sd: Tensor
    centre: Tensor
    scale: Tensor

    def __init__(self, design: Design, networks: Sequence[PSQRNN]) -> None:
        super().__init__()
        self.design, self.networks = design, nn.ModuleList(networks)
        features = (len(design.signs),)
        for name, shape in {
            "feature_mean": features,
            "feature_sd": features,
            "centre": (),
            "scale": (),
        }.items():
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64))

    def forward(self, features: Tensor, unit: Tensor) -> Tensor:
        standardised = (features - self.feature_mean) / self.feature_sd
        x, z = self.design.network_inputs(standardised), standardised[:, self.design.first_term :]
        mean = torch.stack([network(x, z, unit) for network in self.networks]).mean(0)
        return self.centre + self.scale * mean

    @torch.no_grad()
    def predict(self, features: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Run `forward` on arrays, a chunk of rows at a time."""
        quantiles = np.empty((len(unit), len(self.design.levels)))
        for start in range(0, len(unit), CHUNK_ROWS):
            chunk = slice(start, start + CHUNK_ROWS)
            units = torch.tensor(unit[chunk], device=self.scale.device)
            quantiles[chunk] = self(self.scale.new_tensor(features[chunk]), units).cpu().numpy()
        return quantiles

    @torch.no_grad()
    def slopes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean unit's beta(tau), (terms, levels), and each unit's departure, (units, terms)."""
        design = self.design
        beta = self.scale.new_zeros(design.terms, len(design.levels))
        departures = self.scale.new_zeros(max(design.units, 1), design.terms)
        for network in self.networks:
            assert isinstance(network, PSQRNN)
            beta += network.beta[1:, None]
            if network.gamma.numel():
                beta += network.gamma.T[1:]
            if network.unit_slopes is not None:
                departures[:, network.slope_columns] += network.unit_slopes.weight
        factor = self.scale / self.feature_sd[design.first_term :] / len(self.networks)
        beta, departures = beta + departures.mean(0)[:, None], departures - departures.mean(0)
        return (beta * factor[:, None]).cpu().numpy(), (departures * factor).cpu().numpy()
