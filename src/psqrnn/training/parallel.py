"""Use several cores without letting their number change any result.

A matrix product sums in an order that depends on its thread count, and a network's training magnifies that
last digit. So each PyTorch operation gets one thread, and the cores share out whole pieces of work.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")


class _State(threading.local):
    cores: int | None = None  # how many this thread may use, inside `repeatable`
    cancelled: threading.Event | None = None  # set while this thread runs a piece of `parallel_map`


_state = _State()
generator_lock = threading.RLock()


@contextmanager
def repeatable() -> Iterator[None]:
    """One thread for each operation, until the block ends."""
    if _state.cores is not None:
        yield
        return
    _state.cores = before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
        _state.cores = None


@contextmanager
def seeded(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Lend PyTorch's global generators, seeded, to one thread at a time, and then put them back.

    Layers such as `nn.Linear` and `nn.Dropout` can draw from no other.
    """
    generators = [torch.default_generator]
    if device is not None and device.type == "cuda":
        torch.cuda.init()
        index = torch.cuda.current_device() if device.index is None else device.index
        generators.append(torch.cuda.default_generators[index])
    with generator_lock:
        states = [generator.get_state() for generator in generators]
        try:
            for generator in generators:
                generator.manual_seed(seed)
            yield
        finally:
            for generator, state in zip(generators, states, strict=True):
                generator.set_state(state)


@contextmanager
def serial() -> Iterator[None]:
    """Until the block ends, `parallel_map` keeps all work on this thread."""
    piece = _state.cancelled
    _state.cancelled = piece or threading.Event()
    try:
        yield
    finally:
        _state.cancelled = piece


def cores() -> int:
    """How many this thread may use."""
    return _state.cores or torch.get_num_threads()


def is_piece() -> bool:
    """Whether this thread is running a piece of some larger work."""
    return _state.cancelled is not None


def stop_if_cancelled() -> None:
    if _state.cancelled is not None and _state.cancelled.is_set():
        raise CancelledError


def parallel_map(work: Callable[[Item], Result], items: Sequence[Item], most: int) -> list[Result]:
    """`work` on each item, on as many cores as PyTorch was allowed and at `most`; in turn when nested."""
    if is_piece():
        return [work(item) for item in items]
    cancelled = threading.Event()

    def start() -> None:
        torch.set_num_threads(1)
        _state.cores, _state.cancelled = 1, cancelled

    with repeatable():
        pool = ThreadPoolExecutor(min(cores(), most), initializer=start)
        try:
            return list(pool.map(work, items))
        finally:  # after an error or Ctrl-C, the other pieces stop at their next round
            cancelled.set()
            pool.shutdown(cancel_futures=True)
