"""Copy weights between the solver's batched network and the public `psqrnn.nn.PSQRNN` modules."""

import copy
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn

from psqrnn.nn import PSQRNN
from psqrnn.training.batched.custom import BatchedUserNetwork
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty


def blank_module(architecture: Architecture, penalty: Penalty, network: nn.Module | None) -> PSQRNN:
    """Make a float64 module whose weights are to be filled in. `network` is a user-defined one, or None."""
    return PSQRNN(
        architecture.inputs,
        architecture.linear,
        architecture.units,
        architecture.taus,
        hidden=architecture.hidden,
        activation=architecture.activation,
        head=architecture.head,
        lambda1=float(penalty.lambda1),
        lambda2=float(penalty.lambda2),
        knots=architecture.knots,
        lower=architecture.lower,
        network=network,
        initialise=False,
        dtype=torch.float64,
    )


@torch.no_grad()
def copy_to_modules(batched: BatchedNetwork, modules: Sequence[PSQRNN]) -> None:
    """Write the weights of each network in the batch into its module, in place."""
    for in_batch, in_module in _paired_weights(batched, modules):
        in_module.copy_(in_batch)


@torch.no_grad()
def batch_modules(architecture: Architecture, modules: Sequence[PSQRNN]) -> BatchedNetwork:
    """Make a batched network from a copy of the modules' current weights."""
    copies = [copy.deepcopy(module.network) for module in modules if module.network is not None]
    custom = (
        BatchedUserNetwork.from_fitted(copies, architecture.inputs, architecture.user_outputs)
        if copies
        else None
    )
    batched = BatchedNetwork(architecture, len(modules), custom).to(modules[0].beta)
    for in_batch, in_module in _paired_weights(batched, modules):
        in_batch.copy_(in_module)
    return batched


def _paired_weights(batched: BatchedNetwork, modules: Sequence[PSQRNN]) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield each built-in parameter of the modules, after the view of the batch that corresponds to it."""
    for index, module in enumerate(modules):
        yield batched.beta[index, 0], module.beta
        yield batched.head.gamma[index], module.gamma
        if module.effects is not None:
            yield batched.effects.alpha[index, :, None], module.effects.weight
        if module.output is not None:
            *hidden, output = batched.perceptron.layers
            for depth, layer in enumerate(hidden):
                yield layer[index, :, :-1], module.hidden.get_parameter(f"{depth}.weight")
                yield layer[index, :, -1], module.hidden.get_parameter(f"{depth}.bias")
            yield output[index], module.output.weight
