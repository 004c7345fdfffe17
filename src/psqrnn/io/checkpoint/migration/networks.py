"""Split the batched weights that formats 1 and 2 saved into one `psqrnn.nn.PSQRNN` for each restart.

Those formats stacked the weights of all restarts (fits from different random starts) along one axis. Only
pooled models, which fit one network to all series, are converted. The header's `own` entry holds the state of
user-defined models, and beta holds the coefficients of the linear part.
"""

import json
from typing import Any

from torch import Tensor

from psqrnn.io.checkpoint.packing import Packer

BATCHED_NETWORK_KEY = "network.effects.alpha"  # every batched network has this key


def split_batched_networks(header: dict[str, Any], tensors: dict[str, Tensor]) -> None:
    """Upgrade, in place, the fitted state and any fitted model passed to a user's constructor."""
    _upgrade_state(tensors, "state.")
    packer = Packer(tensors)
    for place, own in header["own"].items():
        weights = packer.unpack(own["weights"])
        if _upgrade_state(weights, ""):
            own["weights"] = packer.pack(weights, f"own.{place}.upgraded")


def _upgrade_state(state: dict[str, Tensor], root: str) -> bool:
    """Upgrade every pooled model among the keys that start with `root`, and tell whether there was one."""
    prefixes = [
        key.removesuffix(BATCHED_NETWORK_KEY)
        for key in state
        if key.startswith(root) and key.endswith(BATCHED_NETWORK_KEY)
    ]
    pooled = [prefix for prefix in prefixes if _is_pooled(state.get(f"{prefix}_extra_state"))]
    for prefix in pooled:
        keys = [key for key in state if key.startswith(f"{prefix}network.")]
        batched = {key.removeprefix(f"{prefix}network."): state.pop(key) for key in keys}
        state.update({f"{prefix}networks.{key}": value for key, value in _unbatched(batched).items()})
        beta = state.pop(f"{prefix}beta")
        if beta.numel() and any(key.startswith("perceptron.") for key in batched):
            state[f"{prefix}saved_beta"] = beta  # it cannot be recomputed without the training rows
    return bool(pooled)


def _is_pooled(record: Tensor | None) -> bool:
    """Tell from a model's JSON metadata whether it is pooled. A per-series model still saves a batch."""
    return record is not None and "terms" in json.loads(record.numpy().tobytes())


def _unbatched(batched: dict[str, Tensor]) -> dict[str, Tensor]:
    """Convert the state of a batched network to that of a list of modules."""
    stacked = {"beta": batched["beta"][:, 0], "gamma": batched["head.gamma"]}
    if batched["effects.alpha"].numel():
        stacked["effects.weight"] = batched["effects.alpha"][..., None]
    if count := sum(key.startswith("perceptron.layers.") for key in batched):
        *hidden, stacked["output.weight"] = (batched[f"perceptron.layers.{depth}"] for depth in range(count))
        for depth, layer in enumerate(hidden):
            stacked |= {f"hidden.{depth}.weight": layer[..., :-1], f"hidden.{depth}.bias": layer[..., -1]}
    state = {f"{index}.{key}": part for key, value in stacked.items() for index, part in enumerate(value)}
    for key, value in batched.items():  # a user's own network
        if key.startswith("perceptron.copies."):
            index, name = key.removeprefix("perceptron.copies.").split(".", 1)
            state[f"{index}.network.{name}"] = value
        elif key == "perceptron._extra_state":
            state["_extra_state"] = value
    return state
