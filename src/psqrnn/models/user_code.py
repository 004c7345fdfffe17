"""What running a user's own model needs, and one that ships does not."""

import inspect
import random
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from psqrnn.training import parallel


def ships(cls: type) -> bool:
    """Whether a class is one of this package's."""
    return cls.__module__.startswith("psqrnn.")


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of PyTorch, NumPy and Python, and put them back afterwards."""
    device = torch.device("cuda") if torch.cuda.is_initialized() else None
    # Work inside runs in turn, since another thread would wait for these generators for ever.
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
    """A call of the constructor as keywords alone, with its defaults."""
    signature = inspect.signature(cls.__init__)  # type: ignore[misc]
    bound = signature.bind(None, *args, **keywords)
    bound.apply_defaults()
    settings: dict[str, Any] = {}
    for key, value in list(bound.arguments.items())[1:]:
        kind = signature.parameters[key].kind
        if kind is not inspect.Parameter.VAR_POSITIONAL or value:
            settings |= value if kind is inspect.Parameter.VAR_KEYWORD else {key: value}
    return settings
