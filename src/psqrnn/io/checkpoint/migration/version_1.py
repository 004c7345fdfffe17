"""Convert a saved model from format 1 to format 2."""

import json
from typing import Any

import torch
from torch import Tensor

from psqrnn.io.checkpoint.packing import Packer

# How format 1 trained, where today's defaults differ.
TRAINER_OF_VERSION_1 = {"early_stopping": False, "screen": False}


def from_version_1(header: dict[str, Any], tensors: dict[str, Tensor]) -> dict[str, Any]:
    """Return the header in format 2. The records among `tensors` are changed in place."""

    def panel(labels: dict[str, Any], key: str) -> dict[str, Any]:
        arrays = {name: {"array": f"{key}.{name}"} for name in ("times", "y", "x")}
        return {"Panel": arrays | _tuples(labels)}

    def split(key: str) -> dict[str, Any] | None:
        if header[key] is None:
            return None
        future = {"array": f"{key}.future"} if f"{key}.future" in tensors else None
        history = panel(header[key]["history"], key)
        return {"Split": _tuples(header[key]) | {"history": history, "future": future}}

    for key in [key for key in tensors if key.endswith("_extra_state")]:
        record = json.loads(tensors[key].numpy().tobytes())
        if "trainer" in record:
            record["trainer"] |= TRAINER_OF_VERSION_1
        tensors[key] = torch.frombuffer(bytearray(json.dumps(record).encode()), dtype=torch.uint8)
    if "state.surprises" in tensors:
        tensors["state.errors"] = tensors.pop("state.surprises")
    settings = dict(header["model"])
    return header | {
        "model": {"name": settings.pop("name"), "settings": _each_packed(settings)},
        "wrappers": [{"class": "Calibrated", "settings": {}}] if header["calibrate"] else [],
        "trainer": header["trainer"] | TRAINER_OF_VERSION_1,
        "panel": panel(header["panel"], "panel"),
        "split": split("split"),
        "trained_on": split("trained_on"),
        "given": None,
        "own": {},
        "check": None,
    }


def _tuples(labels: dict[str, Any]) -> dict[str, Any]:
    return {key: {"tuple": value} if isinstance(value, list) else value for key, value in labels.items()}


def _each_packed(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: Packer().pack(value, key) for key, value in settings.items()}
