"""Compute several quantile networks in one batched pass for training, and export them as `PSQRNN` modules.

Every parameter is a view of one flat vector, and its first axis runs over the networks.

A unit is a group of rows, such as one region of a panel. "Levels" are quantile levels, and a level's normal
score is the standard normal quantile at that level. A `Design` is the networks' architecture.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import torch
from scipy.special import ndtri
from torch import Tensor

from psqrnn.estimator.ensemble import CHUNK_ROWS, Design, UserNetworkWithOutput
from psqrnn.estimator.ridge import Start
from psqrnn.nn import PSQRNN
from psqrnn.nn.functional import ACTIVATIONS
from psqrnn.nn.semiparametric import EMBEDDING_SD

# A weight that depends on the quantile level is the sum of a shared part, a part that is linear in the normal
# score, and a free part. The last two are scaled down, so that the levels mostly learn together.
SPREAD_SCALE, FREE_SCALE = 0.4, 0.3
# L2 penalties, each times the sum of squares over twice the number of training rows:
LEVEL_DECAY = 0.3  # on the changes of beta with the quantile level; weak, so that beta is nearly unbiased
SKIP_LEVEL_DECAY = 5.0  # on those changes in the skip connection, whose terms also feed the network
SIGNED_START = 0.25  # scales the initial weights whose sign is fixed, since their effects add up
MIN_SLOPE_DECAY = 1.0  # on the units' slopes, however much they differ
NETWORK_DECAY = 0.3  # on the network's weights and the embeddings, unless lambda2 is given
RIDGE_TO_PINBALL = 0.3  # converts a least squares penalty; it is the mean normal density at the deciles

Parameters = dict[str, Tensor]


class Batch(NamedTuple):
    """Standardised rows. Leading axes, such as (networks, rows), are the same in every field."""

    x: Tensor  # the network's inputs
    z: Tensor  # a constant and the linear terms
    unit_terms: Tensor  # a constant and the terms with unit slopes
    unit: Tensor
    y: Tensor

    def take(self, index: Tensor) -> "Batch":
        flat = index.flatten()
        return Batch(*(field.index_select(0, flat).view(*index.shape, *field.shape[1:]) for field in self))


class NetworkStack:
    """Q(tau) = z' beta(tau) + alpha_i + z' b_i + ANN_tau(x, e_i), for a batch of independent networks.

    The linear model's parameters are the first `linear_size` of `theta`.
    """

    def __init__(
        self,
        design: Design,
        networks: int,
        user_networks: Sequence[UserNetworkWithOutput],
        device: torch.device,
    ) -> None:
        self.design, self.networks, self.user_networks = design, networks, user_networks
        scores = torch.tensor(ndtri(design.levels), dtype=torch.float32, device=device)
        self.basis = torch.stack([torch.ones_like(scores), SPREAD_SCALE * scores])
        self.basis = torch.cat([self.basis, FREE_SCALE * torch.ones_like(scores).diag()])
        self.output_basis = self.basis if design.head == "network" else self.basis[:1, :1]
        self.offsets = design.units * torch.arange(networks, device=device)[:, None]

        shapes = {"beta": (1 + design.terms, len(self.basis)), "intercepts": (1, len(scores))}
        if design.units:
            shapes["units"] = (design.units, 1 + len(design.slope_terms))
        self.linear_size = networks * sum(map(math.prod, shapes.values()))
        if design.embedding:
            shapes["embedding"] = (design.units, design.embedding)
        for layer, sizes in enumerate(pairwise([design.inputs + design.embedding, *design.hidden])):
            shapes[f"weight{layer}"], shapes[f"bias{layer}"] = sizes, (1, sizes[1])
        if design.hidden or user_networks:
            width = user_networks[0].output.in_features if user_networks else design.hidden[-1]
            shapes["output"] = (width, len(self.output_basis))
        self.shapes: dict[str, tuple[int, ...]] = {name: (networks, *shape) for name, shape in shapes.items()}
        self.user_parameters = {
            f"user{index}.{name}": value
            for index, network in enumerate(user_networks)
            for name, value in network.to(device).body.named_parameters()
            if value.requires_grad
        }
        self.shapes |= {name: tuple(value.shape) for name, value in self.user_parameters.items()}
        self.theta = scores.new_zeros(sum(map(math.prod, self.shapes.values())))
        self.parameters = self.unflatten(self.theta)
        for name, value in self.user_parameters.items():
            value.data = self.parameters[name].copy_(value.data)
        self.parameters = {name: view.data.requires_grad_() for name, view in self.parameters.items()}
        self.parameters |= self.user_parameters
        self.signs = self._required_signs()
        self.inverse_bases = {"beta": self.basis.pinverse(), "output": self.output_basis.pinverse()}

    def unflatten(self, theta: Tensor) -> Parameters:
        pieces = theta.split([math.prod(shape) for shape in self.shapes.values()])
        return {name: piece.view(self.shapes[name]) for name, piece in zip(self.shapes, pieces, strict=True)}

    @torch.no_grad()
    def initialise(self, start: Start) -> None:
        """Start from the ridge regression with normal errors, and a random network whose output is zero."""
        values = self.parameters

        def on_cpu(name: str) -> Tensor:  # so that every device starts from the same random numbers
            return torch.empty(self.shapes[name], dtype=torch.float32, device="cpu")

        values["beta"][..., 0] = self.theta.new_tensor(start.beta)
        values["intercepts"][:] = self.basis[1] / SPREAD_SCALE
        if self.design.units:
            values["units"][..., 0] = self.theta.new_tensor(start.effects)
        if self.design.embedding:
            values["embedding"].copy_(on_cpu("embedding").normal_(0, EMBEDDING_SD))
        for layer in range(len(self.design.hidden)):
            bound = values[f"weight{layer}"].shape[1] ** -0.5
            for name, limit in ((f"weight{layer}", math.sqrt(3) * bound), (f"bias{layer}", bound)):
                values[name].copy_(on_cpu(name).uniform_(-limit, limit))
            if (signs := self.signs.get(f"weight{layer}")) is not None:
                weight = values[f"weight{layer}"]
                weight.copy_(torch.where(signs.isnan(), weight, SIGNED_START * signs * weight.abs()))
        self.project()

    def network_weights(self) -> list[str]:
        """Name the parameters that lambda2 penalises. The output layer's are penalised at the same rate."""
        user = [name for name, value in self.user_parameters.items() if value.dim() > 1]
        return [name for name in self.shapes if name.startswith(("weight", "embedding"))] + user

    def l2_penalties(self, start: Start, network_decay: float) -> Tensor:
        """Return the factor on each parameter's square in the penalty, times twice the training rows."""
        penalties = torch.zeros_like(self.theta)
        views = self.unflatten(penalties)
        views["beta"][:, 1:, 0], views["beta"][:, 1:, 1:] = RIDGE_TO_PINBALL * start.ridge, LEVEL_DECAY
        views["beta"][:, 1 : 1 + self.design.inputs - self.design.first_term, 1:] = SKIP_LEVEL_DECAY
        if self.design.units:
            slope_decays = self.theta.new_tensor(RIDGE_TO_PINBALL * start.slope_ridges)
            views["units"][..., 0] = RIDGE_TO_PINBALL * start.effect_ridge
            views["units"][..., 1:] = slope_decays[list(self.design.slope_terms)].clamp(min=MIN_SLOPE_DECAY)
        for name in {*self.network_weights(), "output"} & set(views):
            views[name].fill_(network_decay)
        return penalties

    def forward(self, rows: Batch, linear_only: bool = False) -> Tensor:
        """Map rows of shape (networks, rows) to unsorted quantiles, (networks, rows, levels)."""
        design, values = self.design, self.parameters
        quantiles = torch.baddbmm(values["intercepts"], rows.z, values["beta"] @ self.basis)
        if design.units:
            quantiles = quantiles + (self._look_up("units", rows.unit) * rows.unit_terms).sum(2, keepdim=True)
        if linear_only or "output" not in values:
            return quantiles
        hidden = torch.cat([rows.x, self._look_up("embedding", rows.unit)], 2) if design.embedding else rows.x
        if self.user_networks:
            hidden = torch.stack(
                [net.body(x.clone()) for net, x in zip(self.user_networks, hidden, strict=True)]
            )
        for layer in range(len(design.hidden)):
            hidden = torch.baddbmm(values[f"bias{layer}"], hidden, values[f"weight{layer}"])
            hidden = ACTIVATIONS[design.activation][0](hidden)
        return quantiles + hidden @ (values["output"] @ self.output_basis)

    @torch.no_grad()
    def predict(self, theta: Tensor, rows: Batch, index: Tensor, linear_only: bool = False) -> Tensor:
        """Predict with each network the rows in its line of `index`, at the parameters `theta`."""
        current = self.theta.clone()
        self.theta.copy_(theta)
        self.set_training(False)
        chunks = [self.forward(rows.take(chunk), linear_only) for chunk in index.split(CHUNK_ROWS, 1)]
        self.set_training(True)
        self.theta.copy_(current)
        return torch.cat(chunks, 1)

    def set_training(self, training: bool) -> None:
        for network in self.user_networks:
            network.train(training)

    def blend(self, linear: Tensor, trained: Tensor, fraction: float) -> Tensor:
        """Return the parameters that predict `fraction` of the way from the linear model to the network."""
        theta, size = trained.clone(), self.linear_size
        theta[:size] = linear[:size].lerp(trained[:size], fraction)
        if "output" in self.shapes:
            self.unflatten(theta)["output"].mul_(fraction)
        return theta

    @torch.no_grad()
    def project(self) -> None:
        """Give the weights the signs that monotone inputs require."""
        for name in self.signs:
            value = self.parameters[name]
            if name in self.inverse_bases:
                by_level = value @ (self.basis if name == "beta" else self.output_basis)
                value += (self._with_signs(name, by_level) - by_level) @ self.inverse_bases[name]
            else:
                value.copy_(self._with_signs(name, value))

    @torch.no_grad()
    def export(self, design: Design) -> list[PSQRNN]:
        """Write the current parameters into one public module for each network."""
        values, modules = self.parameters, []
        beta = self._with_signs("beta", values["beta"] @ self.basis).double()
        beta[:, :1] += values["intercepts"]
        for k in range(self.networks):
            module = design.blank_network(self.user_networks[k] if self.user_networks else None)
            module.beta.copy_(beta[k, :, design.levels.index(0.5)])
            module.gamma.copy_((beta[k].T.cpu() - module.beta)[:, : module.gamma.shape[1]])
            if module.effects is not None:
                module.effects.weight.copy_(values["units"][k, :, :1])
            if module.unit_slopes is not None:
                module.unit_slopes.weight.copy_(values["units"][k, :, 1:])
            if module.embedding is not None:
                module.embedding.weight.copy_(values["embedding"][k])
            for depth in range(len(design.hidden)):
                weight = self._with_signs(f"weight{depth}", values[f"weight{depth}"][k])
                module.hidden.get_parameter(f"{depth}.weight").copy_(weight.T)
                module.hidden.get_parameter(f"{depth}.bias").copy_(values[f"bias{depth}"][k, 0])
            if "output" in values:
                output = module.get_parameter(
                    "network.output.weight" if self.user_networks else "output.weight"
                )
                output.copy_(self._with_signs("output", values["output"][k] @ self.output_basis).T)
            modules.append(module.eval())
        return modules

    def _look_up(self, name: str, unit: Tensor) -> Tensor:
        table = self.parameters[name].flatten(0, 1)
        return table.index_select(0, (unit + self.offsets).flatten()).view(*unit.shape, -1)

    def _with_signs(self, name: str, weights: Tensor) -> Tensor:
        """Set to zero the weights that lack their required sign."""
        if (signs := self.signs.get(name)) is None:
            return weights
        return weights.masked_fill(weights * signs <= 0, 0)  # false where the sign is NaN

    def _required_signs(self) -> Parameters:
        """Return the sign that each weight needs for monotonicity: 1, -1, 0 if it must be zero, NaN if free.

        Hidden nodes take turns to rise with the monotone inputs, to fall with them, and to ignore them.
        Rising and falling nodes together can make both convex and concave curves. Nodes that ignore those
        inputs leave the response to the other inputs unconstrained.
        """
        design = self.design
        if not any(design.signs):
            return {}

        def between(sources: Sequence[int], targets: Sequence[int]) -> Tensor:
            column = self.theta.new_tensor(sources)[:, None]
            return column.masked_fill(column == 0, torch.nan) * self.theta.new_tensor(targets)

        signs = {"beta": between([0, *design.signs[design.first_term :]], [1])}
        nodes = [*design.signs[: design.inputs], *[0] * design.embedding]
        if design.hidden and any(nodes):
            for layer, width in enumerate(design.hidden):
                following = [(1, -1, 0)[node % 3] for node in range(width)]
                signs[f"weight{layer}"], nodes = between(nodes, following), following
            signs["output"] = between(nodes, [1])
        return signs
