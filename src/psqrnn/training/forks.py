"""Run the work of `parallel.parallel_map` in forked processes.

A small network's step is many short operations, so threads mostly wait for the GIL. Only the command line
enables forking; the Python interface never forks.
"""

import multiprocessing
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

THREADS_FOLDER = Path("/proc/self/task")  # on Linux it lists every thread, also those of compiled libraries
_allowed = ContextVar("forks allowed", default=False)


@contextmanager
def allowed(safe: bool = True) -> Iterator[None]:
    """Allow forking inside the block, unless `safe` is false."""
    token = _allowed.set(safe)
    try:
        yield
    finally:
        _allowed.reset(token)


def usable() -> bool:
    """Tell whether forking is allowed and safe. A child could deadlock on a lock that another thread held."""
    return _allowed.get() and THREADS_FOLDER.is_dir() and len(list(THREADS_FOLDER.iterdir())) == 1


def forked_map(work: Callable, items: Sequence, workers: int, on_result: Callable[[], Any]) -> list:
    """Apply `work` to each item. The first runs in this process; the others' side effects may be lost.

    The items of a process that fails or is killed are run again here, where their error is raised.
    """
    results: dict[int, Any] = {}
    context, children = multiprocessing.get_context("fork"), {}
    try:
        with suppress(OSError):  # the system could not start another process
            for worker in range(1, workers):
                receiver, sender = context.Pipe(duplex=False)
                child = context.Process(
                    target=_run_worker, args=(work, items[worker::workers], receiver, sender)
                )
                with sender:
                    child.start()
                children[worker] = child, receiver
        for worker in range(workers):
            worker_results = map(work, items[worker::workers])
            if worker in children:
                with suppress(EOFError, OSError):
                    worker_results = children[worker][1].recv()
            for position, result in zip(range(worker, len(items), workers), worker_results, strict=True):
                results[position] = result
                on_result()
        return [results[position] for position in range(len(items))]
    finally:
        for child, receiver in children.values():
            child.kill()
            child.join()
            receiver.close()


def _run_worker(
    work: Callable[[Any], Any], items: Sequence[Any], receiver: Connection, sender: Connection
) -> None:
    try:
        receiver.close()  # so that sending fails, and does not wait, once the parent is gone
        sender.send([work(item) for item in items])
    finally:
        os._exit(0)
