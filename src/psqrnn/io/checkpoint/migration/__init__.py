"""Upgrade a saved model from an earlier format version."""

from typing import Any

from torch import Tensor

from psqrnn.io.checkpoint.migration.version_1 import from_version_1


def upgrade(header: dict[str, Any], tensors: dict[str, Tensor]) -> dict[str, Any]:
    """The header in the current format. `tensors` is changed in place."""
    if header["version"] == 1:
        header = from_version_1(header, tensors)
    return header
