"""Convert values to and from JSON, with their arrays stored separately as tensors."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import torch
from torch import Tensor

from psqrnn.data.panel import Panel
from psqrnn.data.split import Split
from psqrnn.utils.notes import Note

SERIALISABLE_DATACLASSES = {
    cls.__name__: cls for cls in (Panel, Split)
}  # a field that a file lacks takes its default
MIN_REUSED_BYTES = 2**12  # smaller tensors are not worth searching for duplicates


class NotPlainError(Exception):
    """A value cannot be serialised: it is code, or an object that only code could rebuild."""


def _reject(value: Any, *_: Any) -> Any:
    raise NotPlainError(type(value).__name__)


@dataclass
class Packer:
    """A serialiser that keeps JSON scalars and lists, and writes other values as `{type: content}`."""

    tensors: dict[str, Tensor] = field(default_factory=dict)
    reuses: bool = False  # whether a tensor equal to a stored one refers to it, and is not stored again

    def pack(self, value: Any, key: str, other: Callable[[Any, str], Any] = _reject) -> Any:
        """Pack a value, storing its arrays under `key`. `other` packs whatever is not plain data."""
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if kind is Note:
            return {"Note": self.pack(value.as_dict(), key)}
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            return value.item()
        if kind in (list, tuple):
            items = [self.pack(item, f"{key}.{position}", other) for position, item in enumerate(value)]
            return items if kind is list else {"tuple": items}
        if kind is dict:
            return {"dict": self.pack([list(pair) for pair in value.items()], key, other)}
        if kind is np.ndarray and value.dtype.kind in "biuf":
            return {"array": self._store(torch.from_numpy(np.array(value, order="C")), key)}
        if isinstance(value, Tensor):
            return {"tensor": self._store(value.detach().cpu().contiguous().clone(), key)}
        if kind in SERIALISABLE_DATACLASSES.values():
            parts = {each.name: getattr(value, each.name) for each in fields(value)}
            return {kind.__name__: {name: self.pack(part, f"{key}.{name}") for name, part in parts.items()}}
        return other(value, key)

    def _store(self, tensor: Tensor, key: str) -> str:
        """Store a tensor, and return the key under which it can be found."""
        if self.reuses and tensor.nbytes >= MIN_REUSED_BYTES:
            for stored_key, stored in self.tensors.items():
                if stored.dtype == tensor.dtype and stored.equal(tensor):
                    return stored_key
        self.tensors[key] = tensor
        return key

    def unpack(self, packed: Any, other: Callable[[Any], Any] = _reject) -> Any:
        if isinstance(packed, list):
            return [self.unpack(item, other) for item in packed]
        if not isinstance(packed, dict):
            return packed
        kind, content = next(iter(packed.items()))
        if kind in ("tuple", "dict"):
            return (tuple if kind == "tuple" else dict)(self.unpack(content, other))
        if kind in ("array", "tensor"):
            tensor = self.tensors[content].clone()
            return tensor.numpy() if kind == "array" else tensor
        if kind == "Note":
            return Note(**self.unpack(content))
        if kind in SERIALISABLE_DATACLASSES:
            return SERIALISABLE_DATACLASSES[kind](
                **{name: self.unpack(part) for name, part in content.items()}
            )
        return other(packed)
