"""Upgrade a saved model from format 2 to format 3, in which notes (messages and warnings) have codes.

A model's record is its fit metadata, stored as JSON in a byte tensor. A `combination` model needs no upgrade,
because its record's defaults reproduce its format 2 point forecast.
"""

import json
from typing import Any

import torch
from torch import Tensor

from psqrnn.utils.notes import as_note

RECORD_START = b'{"units": '  # how the JSON of every model's record begins
# How the notes of format 2 began, for those whose codes programs may test.
NOTE_CODES = {
    "Intervals are calibrated": "calibrated",
    "Intervals are not calibrated": "not_calibrated",
    "The history cannot support": "band_extrapolated",
    "Equal weights": "equal_weights",
    "Warning: no effect of": "weather_effect_unknown",
}


def from_version_2(header: dict[str, Any], tensors: dict[str, Tensor]) -> dict[str, Any]:
    """Return the header of format 3, and change the records among `tensors` in place."""
    for key in [key for key in tensors if key.startswith("state.") and key.endswith("_extra_state")]:
        content = tensors[key].numpy().tobytes() if tensors[key].dtype == torch.uint8 else b""
        if not content.startswith(RECORD_START):  # the extra state of a user-defined module
            continue
        record = json.loads(content)
        record["notes"] = [_with_code(text) for text in record["notes"]]
        tensors[key] = torch.frombuffer(bytearray(json.dumps(record).encode()), dtype=torch.uint8)
    return header


def _with_code(text: str) -> dict[str, Any]:
    note = as_note(text)
    code = next((code for start, code in NOTE_CODES.items() if note.startswith(start)), note.code)
    return note.replaced(code=code).as_dict()
