"""Support user-defined models: seed the global generators, and read a class's flags and arguments."""

import inspect
import random
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import torch

from psqrnn.training import parallel

# Class flags that make a promise about a method (None for all methods). Overriding the method voids the flag.
DESCRIBED_METHOD = {
    "thread_safe": None,
    "uses_seed": None,
    "stores_settings": "__init__",
    "learn_reads_future": "learn",
}


def declared(cls: type, attribute: str, default: bool) -> bool:
    """Read a class attribute, or return `default` if a subclass has since replaced the code it describes."""
    method = DESCRIBED_METHOD[attribute]
    for members in map(vars, cls.__mro__):
        if attribute in members:
            return bool(members[attribute])
        if method in members if method else any(map(_is_code, members.values())):
            break
    return default


def _is_code(member: Any) -> bool:
    return callable(member) or isinstance(member, property | classmethod | cached_property)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of PyTorch, NumPy and Python, and restore them afterwards."""
    device = torch.device("cuda") if torch.cuda.is_initialized() else None
    # Work inside runs serially: another thread would deadlock waiting for these generators.
    with parallel.seeded(seed, device), parallel.repeatable(), parallel.serial():
        states = random.getstate(), np.random.get_state()  # noqa: NPY002
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002


def named_arguments(cls: type, args: tuple, keywords: dict[str, Any]) -> dict[str, Any]:
    """Express a call of the constructor as keywords alone, with the defaults filled in."""
    signature = inspect.signature(cls.__init__)  # type: ignore[misc]
    bound = signature.bind(None, *args, **keywords)
    bound.apply_defaults()
    settings: dict[str, Any] = {}
    for key, value in list(bound.arguments.items())[1:]:
        kind = signature.parameters[key].kind
        if kind is not inspect.Parameter.VAR_POSITIONAL or value:
            settings |= value if kind is inspect.Parameter.VAR_KEYWORD else {key: value}
    return settings
