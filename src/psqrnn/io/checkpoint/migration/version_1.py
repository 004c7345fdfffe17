"""Convert a saved model from format 1 to format 2.

A saved model is a JSON header plus tensors. The tensors named `_extra_state` hold each model's fit metadata
as JSON bytes. A `Split` is the data available at one forecast origin.
"""

import json
from typing import Any

import torch
from torch import Tensor

from psqrnn.io.checkpoint.packing import Packer

# Trainer settings implicit in format 1: no early stopping, and no pruning of poor grid points.
TRAINER_OF_VERSION_1 = {"early_stopping": False, "screen": False}


def from_version_1(header: dict[str, Any], tensors: dict[str, Tensor]) -> dict[str, Any]:
    """Return the header in format 2. Update the metadata and rename one key of `tensors` in place."""

    def panel(labels: dict[str, Any], key: str) -> dict[str, Any]:
        arrays = {name: {"array": f"{key}.{name}"} for name in ("times", "y", "x")}
        return {"Panel": arrays | _tag_lists_as_tuples(labels)}

    def split(key: str) -> dict[str, Any] | None:
        if header[key] is None:
            return None
        future = {"array": f"{key}.future"} if f"{key}.future" in tensors else None
        history = panel(header[key]["history"], key)
        return {"Split": _tag_lists_as_tuples(header[key]) | {"history": history, "future": future}}

    for key in [key for key in tensors if key.endswith("_extra_state")]:
        record = json.loads(tensors[key].numpy().tobytes())
        if "trainer" in record:
            record["trainer"] |= TRAINER_OF_VERSION_1
        tensors[key] = torch.frombuffer(bytearray(json.dumps(record).encode()), dtype=torch.uint8)
    if "state.surprises" in tensors:  # format 1's name for calibration's forecast errors
        tensors["state.errors"] = tensors.pop("state.surprises")
    settings = dict(header["model"])
    return header | {
        "model": {"name": settings.pop("name"), "settings": _pack_values(settings)},
        "wrappers": [{"class": "Calibrated", "settings": {}}] if header["calibrate"] else [],
        "trainer": header["trainer"] | TRAINER_OF_VERSION_1,
        "panel": panel(header["panel"], "panel"),
        "split": split("split"),
        "trained_on": split("trained_on"),
        "given": None,  # future values to condition on
        "own": {},  # the state of user-defined models
        "check": None,  # the forecast that user-defined code must reproduce
    }


def _tag_lists_as_tuples(labels: dict[str, Any]) -> dict[str, Any]:
    return {key: {"tuple": value} if isinstance(value, list) else value for key, value in labels.items()}


def _pack_values(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: Packer().pack(value, key) for key, value in settings.items()}
