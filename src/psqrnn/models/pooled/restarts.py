"""Hold the fitted restarts of a user-defined network, and check that saved weights belong to it.

A restart is one training from random starting weights.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from psqrnn.nn import PSQRNN
from psqrnn.training.batched.custom import probe_rows
from psqrnn.utils.errors import PsqrnnError

OTHER_NETWORK = "model.network is not the network that this model was trained with; give the same one"


class UserNetworkList(nn.ModuleList):
    """One `PSQRNN` for each restart, each with its own copy of the user's network.

    The saved state includes the networks' outputs on fixed rows. They reveal a difference that the
    parameters' shapes do not, such as another activation function.
    """

    def __init__(self, modules: Iterable[PSQRNN]) -> None:
        super().__init__(modules)
        self.register_load_state_dict_post_hook(_check_outputs)

    @torch.no_grad()
    def get_extra_state(self) -> Tensor:
        restarts: list[Any] = list(self)
        with evaluation_mode(self):
            return torch.stack([each.network(probe_rows(each.inputs).to(each.beta)).T for each in restarts])

    def set_extra_state(self, state: Tensor) -> None:
        self.saved_outputs = state

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *args: Any) -> None:
        def shapes(state: dict[str, Any]) -> dict[str, Any]:
            return {key: getattr(v, "shape", None) for key, v in state.items() if key.startswith(prefix)}

        if shapes(self.state_dict(prefix=prefix)) != shapes(state_dict):
            raise PsqrnnError(OTHER_NETWORK)
        super()._load_from_state_dict(state_dict, prefix, *args)


@contextmanager
def evaluation_mode(module: nn.Module) -> Iterator[None]:
    """Switch off dropout and the like inside the block, and then restore the mode of each layer."""
    training = [layer for layer in module.modules() if layer.training]
    module.eval()
    try:
        yield
    finally:
        for layer in training:
            layer.training = True


def _check_outputs(networks: UserNetworkList, keys: Any) -> None:
    outputs = networks.get_extra_state()
    if not torch.allclose(outputs, networks.saved_outputs.to(outputs), rtol=1e-4, atol=1e-5, equal_nan=True):
        raise PsqrnnError(OTHER_NETWORK)
