"""Use several cores without letting their number change any result.

A matrix product sums in an order that depends on its thread count, and a network's training magnifies that
last digit. So each PyTorch operation gets one thread, and whole tasks are divided among the cores.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import torch

from psqrnn.training import forks

Item = TypeVar("Item")
Result = TypeVar("Result")


class _State(threading.local):
    cores: int | None = None  # how many this thread may use, inside `repeatable`
    cancelled: threading.Event | None = None  # set while this thread runs a task of `parallel_map`


_state = _State()
generator_lock = threading.RLock()


@contextmanager
def repeatable() -> Iterator[None]:
    """Give each PyTorch operation one thread inside the block."""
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
    """Seed PyTorch's global generators inside the block, under a lock, and restore them afterwards.

    Layers such as `nn.Linear` and `nn.Dropout` cannot be given a generator of their own.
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
    """Make `parallel_map` keep all work on this thread inside the block."""
    outer = _state.cancelled
    _state.cancelled = outer or threading.Event()
    try:
        yield
    finally:
        _state.cancelled = outer


def inside_task() -> bool:
    """Tell whether this thread is running a task of `parallel_map`, or is inside `serial`."""
    return _state.cancelled is not None


def stop_if_cancelled() -> None:
    if _state.cancelled is not None and _state.cancelled.is_set():
        raise CancelledError


def parallel_map(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    max_workers: int,
    fork: bool = False,
    on_result: Callable[[], Any] = lambda: None,
) -> list[Result]:
    """Apply `work` to each item, on as many cores as PyTorch may use. A nested call runs serially.

    The workers are threads. With `fork` they are processes where `forks.usable()`, and then all but the first
    item may have no other effect than their result. `on_result` is called once for each item.
    """
    workers = 1 if inside_task() else min(_state.cores or torch.get_num_threads(), max_workers, len(items))

    def task(item: Item) -> Result:
        result = work(item)
        on_result()
        return result

    with repeatable(), serial():
        if workers <= 1:
            return [task(item) for item in items]
        if fork and forks.usable():
            return forks.forked_map(work, items, workers, on_result)
        cancelled = threading.Event()
        pool = ThreadPoolExecutor(workers, initializer=_start_thread, initargs=(cancelled,))
        try:
            return list(pool.map(task, items))
        finally:  # after an error or Ctrl-C, the other tasks stop at their next round
            cancelled.set()
            pool.shutdown(cancel_futures=True)


def _start_thread(cancelled: threading.Event) -> None:
    torch.set_num_threads(1)
    _state.cores, _state.cancelled = 1, cancelled
