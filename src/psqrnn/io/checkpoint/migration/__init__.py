"""Upgrade a saved model from an earlier format version."""

from typing import Any

from torch import Tensor

from psqrnn.io.checkpoint.migration.growth import fill_in_growth_constants
from psqrnn.io.checkpoint.migration.networks import split_batched_networks
from psqrnn.io.checkpoint.migration.version_1 import from_version_1
from psqrnn.io.checkpoint.migration.version_2 import from_version_2


def upgrade(header: dict[str, Any], tensors: dict[str, Tensor]) -> dict[str, Any]:
    """Return the header in the current format. `tensors` is changed in place."""
    if header["version"] == 1:
        header = from_version_1(header, tensors)
    if header["version"] < 3:
        fill_in_growth_constants(tensors)
        split_batched_networks(header, tensors)
        header = from_version_2(header, tensors)
    return header
