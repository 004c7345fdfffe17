"""Compute a batch of multi-layer perceptrons, and the Jacobians of those that have one output."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from psqrnn.nn.functional import ACTIVATIONS


class BatchedPerceptron(nn.Module):
    """Equations (2.6)-(2.8) of Zhou and Wang. The output has no bias, and without hidden layers is zero.

    `layers` holds each hidden layer as (networks, width, inputs + 1), its bias in the last column, and then
    the output weights as (networks, outputs, width). Inputs are (1 or networks, inputs, rows).
    """

    def __init__(
        self, inputs: int, hidden: Sequence[int], activation: str = "elu", networks: int = 1, outputs: int = 1
    ) -> None:
        super().__init__()
        self.activation = activation
        shapes = [(width, fan_in + 1) for fan_in, width in pairwise([inputs, *hidden])]
        shapes += [(outputs, hidden[-1])] if hidden else []
        self.layers = nn.ParameterList(torch.zeros(networks, *shape, dtype=torch.float64) for shape in shapes)

    def forward(self, x: Tensor, layers: Sequence[Tensor] | None = None) -> Tensor:
        """Return the output, (networks, outputs, rows), from `layers` if given."""
        return self.trace(x, list(self.layers) if layers is None else layers)[-1]

    def trace(self, x: Tensor, layers: Sequence[Tensor]) -> list[Tensor]:
        """Return the input, every hidden layer's values, and the output."""
        if not layers:
            return [x, x.new_zeros(1, 1, x.shape[-1])]
        values = [x.expand(len(layers[0]), -1, -1)]
        for layer in layers[:-1]:
            summed = torch.baddbmm(layer[..., -1:], layer[..., :-1], values[-1])
            values.append(ACTIVATIONS[self.activation][0](summed))
        return [*values, layers[-1] @ values[-1]]

    def slopes(self, x: Tensor, output: int = 0) -> Tensor:
        """Return the slope of one output in each input, (networks, inputs, rows)."""
        trace, delta = self.trace(x, list(self.layers)), self.layers[-1][:, output, :, None]
        for layer, values in zip(list(self.layers)[-2::-1], trace[-2:0:-1], strict=True):
            delta = layer[..., :-1].mT @ (delta * ACTIVATIONS[self.activation][1](values))
        return delta

    def jacobian(self, trace: list[Tensor], layers: Sequence[Tensor], scale: Tensor, out: Tensor) -> None:
        """Write scale * d output / d parameter into `out`, (networks, parameters, rows)."""
        if not layers:
            return
        blocks = out.split([layer[0].numel() for layer in layers], dim=1)
        torch.mul(trace[-2], scale, out=blocks[-1])
        delta = layers[-1].mT * scale
        for depth in reversed(range(len(layers) - 1)):
            delta = delta * ACTIVATIONS[self.activation][1](trace[depth + 1])
            block = blocks[depth].unflatten(1, layers[depth].shape[1:])
            torch.mul(delta[:, :, None], trace[depth][:, None], out=block[:, :, :-1])
            block[:, :, -1] = delta
            if depth:
                delta = layers[depth][..., :-1].mT @ delta
