"""Fill in the growth model's constants where a file of format 1 or 2 does not list them."""

import json
from dataclasses import asdict

import torch
from torch import Tensor

from psqrnn.models.growth.constants import Constants

# What an unlisted constant meant in those formats. Format 1 lists none, and neither does a model that was
# loaded from format 1 and saved again in format 2.
UNLISTED_CONSTANTS = Constants(
    jump=2.2,
    panel_jumps=True,
    pooled_trend=False,
    own_terms=True,
    partial_drivers=False,
    effects_below=None,
    plain_steps=None,
    least_scale=0.0,
    by_class=False,
    damping=None,
    bridges_drivers=False,
    drops_gross_errors=False,
    training_steps=None,
)


def fill_in_growth_constants(tensors: dict[str, Tensor]) -> None:
    """Complete each growth model's JSON metadata, which is stored as a byte tensor, in place."""
    for key, tensor in tensors.items():
        if not key.endswith("_extra_state") or tensor.dtype != torch.uint8:
            continue
        try:
            record = json.loads(tensor.numpy().tobytes())
        except ValueError:  # the extra state of a user-defined module
            continue
        if isinstance(record, dict) and "driver_units" in record:
            record["constants"] = asdict(UNLISTED_CONSTANTS) | record.get("constants", {})
            tensors[key] = torch.frombuffer(bytearray(json.dumps(record).encode()), dtype=torch.uint8)
