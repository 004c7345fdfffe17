"""Running a user's own model: seeded, and with its output checked."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

from psqrnn import checks
from psqrnn.data.panel import Array
from psqrnn.errors import PsqrnnError
from psqrnn.training import threads


def ships(cls: type) -> bool:
    """Whether a class is one of this package's."""
    return cls.__module__.startswith("psqrnn.")


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed the global generators of PyTorch, NumPy and Python, and put them back afterwards."""
    device = torch.device("cuda") if torch.cuda.is_initialized() else None
    with threads.seeded(seed, device), threads.repeatable():
        states, piece = (random.getstate(), np.random.get_state()), threads._state.cancelled  # noqa: NPY002
        # Work inside runs in turn, since another thread would wait for these generators for ever.
        threads._state.cancelled = piece or threading.Event()
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        try:
            yield
        finally:
            threads._state.cancelled = piece
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002


def numbers(values: Any, shape: tuple[int, ...], source: str, axes: str) -> Array:
    """A copy of an array, a tensor or nested lists. Nothing is broadcast, so no axis is mistaken."""
    if isinstance(values, torch.Tensor):
        values = values.detach().to("cpu", torch.float64).numpy()
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, RuntimeError):
        array = None
    if array is None or array.shape != shape:
        given = f"the shape {array.shape}" if array is not None and array.ndim else type(values).__name__
        raise PsqrnnError(f"{source} must return an array or tensor of ({axes}) = {shape}, not {given}")
    return array


def read_output(output: Any, shape: tuple[int, int], source: str) -> tuple[Array, tuple, Array | None]:
    """What `forward` returned, as the point, the levels and the ordered quantiles."""
    if isinstance(output, tuple) and len(output) != 3:
        raise PsqrnnError(f"{source} must return the point forecast, or (point, levels, quantiles)")
    point, taus, quantiles = output if isinstance(output, tuple) else (output, (), None)
    point = numbers(point, shape, source, "units, horizon")
    if quantiles is None or len(taus) < 2:
        return point, (), None
    taus = taus.tolist() if isinstance(taus, torch.Tensor | np.ndarray) else list(taus)
    if len(levels := checks.levels(f"the levels of {source}", taus)) != len(taus):
        raise PsqrnnError(f"{source} repeats a quantile level; give each once")
    quantiles = numbers(quantiles, (*shape, len(levels)), source, "units, horizon, levels")
    return point, tuple(levels), np.sort(quantiles, axis=-1)
