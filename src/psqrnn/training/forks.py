"""Share fits out among forked processes.

A small network's step is many short operations, so threads mostly wait for Python's lock. Only a command
allows this, as a library must not fork its caller; and only on Linux, where PyTorch's own loaders do it.
"""

import multiprocessing
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection
from typing import Any

from psqrnn.training import parallel

_allowed = ContextVar("forks allowed", default=False)


@contextmanager
def allowed(safe: bool = True) -> Iterator[None]:
    token = _allowed.set(safe and sys.platform == "linux")
    try:
        yield
    finally:
        _allowed.reset(token)


def usable() -> bool:
    return _allowed.get() and not parallel.is_piece() and parallel.cores() > 1


def parallel_map(works: Sequence[Callable[[], Any]], done: Callable[[], Any]) -> list[Any]:
    """Each work's result, with a call of `done` for each. Only the first is sure to run in this process.

    The share of a process that fails, or is killed, is done again here, where its error is raised.
    """
    count = min(parallel.cores(), len(works))
    results: dict[int, Any] = {}
    context, children = multiprocessing.get_context("fork"), {}
    with parallel.repeatable(), parallel.serial():
        try:
            with suppress(OSError):  # no room for another process
                for share in range(1, count):
                    ours, theirs = context.Pipe(duplex=False)
                    child = context.Process(target=_send, args=(works[share::count], ours, theirs))
                    with theirs:
                        child.start()
                    children[share] = child, ours
            for share in range(count):
                places = range(share, len(works), count)
                if share in children:
                    with suppress(EOFError, OSError):
                        results.update(zip(places, children[share][1].recv(), strict=True))
                for place in places:
                    if place not in results:
                        results[place] = works[place]()
                    done()
        finally:
            for child, pipe in children.values():
                child.kill()
                child.join()
                pipe.close()
    return [results[place] for place in range(len(works))]


def _send(works: Sequence[Callable[[], Any]], parents: Connection, pipe: Connection) -> None:
    try:
        parents.close()  # so that sending fails, and does not wait, once the parent is gone
        pipe.send([work() for work in works])
    finally:
        os._exit(0)
