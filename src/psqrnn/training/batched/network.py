"""Compute a batch of panel semiparametric quantile networks, of which the simpler models are special cases.

A unit is one series of the panel, and alpha_i is its fixed effect. A slot is a position on the time axis.
"Levels" are quantile levels. The head adds each level's offset to the curve that all levels share.
"""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from psqrnn.nn.functional import KNOTS
from psqrnn.training.batched.custom import BatchedUserNetwork
from psqrnn.training.batched.effects import BatchedEffects
from psqrnn.training.batched.heads import BatchedHead
from psqrnn.training.batched.perceptron import BatchedPerceptron
from psqrnn.training.batched.rows import Rows


@dataclass(frozen=True)
class Architecture:
    """Plain data that fixes every shape. A part of size zero is absent."""

    inputs: int = 0
    linear: int = 0
    units: int = 0
    hidden: tuple[int, ...] = ()
    activation: str = "elu"
    head: str = "shared"
    taus: tuple[float, ...] = (0.5,)
    knots: int = KNOTS
    rising_inputs: tuple[int, ...] = ()  # the inputs in which no quantile may fall
    rising_terms: tuple[int, ...] = ()  # the linear terms in which no quantile may fall
    lower: float | None = None  # the quantiles are censored here, on the standardised scale

    @property
    def user_outputs(self) -> int:
        """The number of outputs that a user's network must have."""
        return len(self.taus) if self.head == "network" else 1

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Architecture":
        """Undo `dataclasses.asdict` and a trip through JSON."""
        return cls(**{key: tuple(v) if isinstance(v, list) else v for key, v in values.items()})  # type: ignore[arg-type]


@dataclass(frozen=True)
class Penalty:
    """The penalties' strengths, each a number or one for each network. No bias or intercept is penalised."""

    lambda1: float | Tensor = 0.0  # times the mean |effect|
    lambda2: float | Tensor = 0.0  # times the mean squared hidden weight
    ridge: float | Tensor = 0.0  # times the sum of squares of all the network's weights, output ones too
    lasso: float | Tensor = 0.0  # times the sum of the absolute values of those weights
    linear: float | Tensor = 0.0  # times the sum of squares of beta, and of its changes with tau


class Parts(NamedTuple):
    layers: list[Tensor]
    beta: Tensor
    gamma: Tensor
    alpha: Tensor


class BatchedNetwork(nn.Module):
    """Q(tau) = Z' beta(tau) + ANN(X) + alpha_i, for a batch of independent networks.

    Solvers see the parameters as one flat vector for each network, in the order of `Parts`. `custom`
    holds a user's module for each network, in place of the perceptron.
    """

    def __init__(
        self, architecture: Architecture, networks: int = 1, custom: BatchedUserNetwork | None = None
    ) -> None:
        super().__init__()
        a = self.architecture = architecture
        hidden = a.hidden if a.inputs else ()
        # With an output for each quantile level, the perceptron has one at each knot, as beta has.
        self.outputs = a.user_outputs if custom else min(a.user_outputs, a.knots) if hidden else 1
        self.perceptron = custom or BatchedPerceptron(a.inputs, hidden, a.activation, networks, self.outputs)
        self.beta = nn.Parameter(
            torch.zeros(networks, 1, 1 + a.linear, dtype=torch.float64)
        )  # intercept first
        self.head = BatchedHead(a.head, a.linear, a.taus, a.knots, networks)
        self.effects = BatchedEffects(a.units, networks)
        self.shapes = [tensor.shape[1:] for tensor in self._tensors()]
        self.sizes = [shape.numel() for shape in self.shapes]

    @property
    def batch_size(self) -> int:
        return len(self.beta)

    @property
    def is_linear(self) -> bool:
        return len(self.sizes) == 3

    @property
    def custom(self) -> BatchedUserNetwork | None:
        return self.perceptron if isinstance(self.perceptron, BatchedUserNetwork) else None

    def forward(self, rows: Rows) -> Tensor:
        """Return ordered quantiles, (networks, units, slots, levels)."""
        parts = self.unflatten(self.flatten())
        curve = self.curve(rows, parts, self.perceptron(rows.x))
        quantiles = self.head(curve, rows.z)
        if self.architecture.lower is not None:
            quantiles = quantiles.clamp(min=self.architecture.lower)
        return rows.by_unit(quantiles).permute(0, 2, 3, 1)

    def curve(self, rows: Rows, parts: Parts, nonlinear: Tensor) -> Tensor:
        """Return the quantiles without the head's offsets, (networks, 1 or levels, rows)."""
        curve = self._at_levels(nonlinear) + parts.beta @ rows.z
        if not self.architecture.units:
            return curve
        return (rows.by_unit(curve) + self.effects(rows.unit, parts.alpha)[:, None, :, None]).flatten(-2)

    def _at_levels(self, outputs: Tensor) -> Tensor:
        """Interpolate values of the outputs, (networks, outputs, any), to the quantile levels if need be."""
        return self.head.basis @ outputs if 1 < self.outputs < len(self.architecture.taus) else outputs

    def mean_slopes(self, x: Tensor, shares: Tensor) -> Tensor:
        """Return the slopes in x, averaged over the rows by `shares`, (networks, 1 or levels, inputs)."""
        slopes = [shares @ self.perceptron.slopes(x, output).mT for output in range(self.outputs)]
        return self._at_levels(torch.cat(slopes, dim=1))

    def residuals(self, rows: Rows, parts: Parts, training: bool = False) -> tuple[Tensor, list[Tensor]]:
        """Return y - Q before sorting or censoring, (networks, 1 or levels, rows), and the layers' values."""
        if training and self.custom:
            trace = self.custom.trace(rows.x, parts.layers, rows.weight)
        else:
            trace = self.perceptron.trace(rows.x, parts.layers)
        u = rows.y - self.curve(rows, parts, trace[-1])
        return u - self.head.offsets(rows.z, parts.gamma) if self.head.columns else u, trace

    def coefficients(self) -> Tensor:
        """The intercept and beta at each level, (networks, levels, 1 + linear)."""
        changes = self.head.basis @ self.head.gamma
        return self.beta + nn.functional.pad(changes, (0, self.beta.shape[-1] - self.head.columns))

    def flatten(self) -> Tensor:
        return torch.cat([tensor.flatten(1) for tensor in self._tensors()], dim=1)

    def unflatten(self, theta: Tensor) -> Parts:
        """Split `theta`, (networks, parameters), into views of its parts."""
        pieces, networks = zip(theta.split_with_sizes(self.sizes, 1), self.shapes, strict=True), len(theta)
        *layers, beta, gamma, alpha = (piece.view(networks, *shape) for piece, shape in pieces)
        return Parts(layers, beta, gamma, alpha)

    def with_parameters(self, theta: Tensor, networks: Tensor | None = None) -> "BatchedNetwork":
        """Make a batch of the same architecture, with one network for each row of `theta`.

        A user's module also has buffers and frozen layers. These are copied from the networks that `networks`
        indexes, by default each in turn.
        """
        custom = None
        if self.custom:
            custom = self.custom.take(range(len(theta)) if networks is None else networks.tolist())
            custom.assign(self.unflatten(theta).layers[0])
        network = BatchedNetwork(self.architecture, len(theta), custom).to(self.beta)
        with torch.no_grad():
            for tensor, piece in zip(network._tensors(), theta.split(self.sizes, dim=1), strict=True):
                tensor.copy_(piece.view_as(tensor))
        return network

    def starts(self, count: int, seed: int) -> Tensor:
        """Draw random starting weights, (count, parameters). The first ones do not depend on `count`."""
        if self.custom:  # a user's modules are already initialised
            return self.flatten().detach()[:count]
        generator = torch.Generator().manual_seed(seed)
        theta = torch.zeros(count, sum(self.sizes), dtype=torch.float64)
        layers = self.unflatten(theta).layers
        for index in range(count):
            for layer in layers:
                bound = layer.shape[-1] ** -0.5
                layer[index].uniform_(-bound, bound, generator=generator)
        theta = theta.to(self.beta)
        if (bounds := self.bounds()) is not None:
            theta = torch.where(theta == theta.clamp(*bounds), theta, -theta)
        return theta

    def bounds(self) -> tuple[Tensor, Tensor] | None:
        """Return each parameter's lower and upper bound, (1, parameters), under monotone constraints.

        Hidden nodes alternately rise and fall in the constrained inputs, and each weight has the sign that
        keeps it so. If all rose, a convex activation could give only convex curves. beta is a weighted mean
        of its values at the knots, so those are bounded and the part that the levels share is held at zero.
        """
        a = self.architecture
        if not (a.rising_inputs or a.rising_terms):
            return None
        signs, fixed = (self.beta.new_zeros(1, sum(self.sizes)) for _ in range(2))
        parts = self.unflatten(signs)
        if a.rising_inputs and parts.layers:
            before = signs.new_zeros(a.inputs)
            before[list(a.rising_inputs)] = 1
            for layer in parts.layers:
                after = signs.new_ones(layer.shape[1])
                if layer is not parts.layers[-1]:  # every output rises
                    after[1::2] = -1
                layer[0, :, : len(before)] = after[:, None] * before
                before = after
        terms = [1 + term for term in a.rising_terms]
        if self.head.columns > 1:
            parts.gamma[..., terms], self.unflatten(fixed).beta[..., terms] = 1, 1
        else:
            parts.beta[..., terms] = 1
        free = torch.full_like(signs, torch.inf).masked_fill(fixed > 0, 0)
        return -free.masked_fill(signs > 0, 0), free.masked_fill(signs < 0, 0)

    def penalty_weights(self, penalty: Penalty, networks: int) -> tuple[Tensor, Tensor]:
        """Return l1 and l2, (networks, parameters), so that the penalty is sum(l1 |theta| + l2 theta^2)."""
        lambda1, lambda2, ridge, lasso, linear = (
            torch.as_tensor(getattr(penalty, field.name), dtype=torch.float64)
            .to(self.beta)
            .expand(networks)[:, None, None]
            for field in fields(penalty)
        )
        l1, l2 = (self.beta.new_zeros(networks, sum(self.sizes)) for _ in range(2))
        sizes, squares = self.unflatten(l1), self.unflatten(l2)
        hidden_weights = sum(layer[0, :, :-1].numel() for layer in sizes.layers[:-1])
        for size, square in zip(sizes.layers[:-1], squares.layers[:-1], strict=True):
            size[..., :-1], square[..., :-1] = lasso, ridge + lambda2 / hidden_weights
        if self.custom:
            weights = self.custom.weight_mask().to(l1)
            sizes.layers[0][:] = lasso * weights
            squares.layers[0][:] = (ridge + lambda2 / weights.sum().clamp(min=1)) * weights
        elif sizes.layers:
            sizes.layers[-1][:], squares.layers[-1][:] = lasso, ridge
        squares.beta[..., 1:], squares.gamma[..., 1:] = linear, linear / squares.gamma.shape[1]
        sizes.alpha[:] = self.effects.l1_weights(lambda1.flatten())
        return l1, l2

    def _tensors(self) -> list[Tensor]:
        return [*self.perceptron.layers, self.beta, self.head.gamma, self.effects.alpha]
