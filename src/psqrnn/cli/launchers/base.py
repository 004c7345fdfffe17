"""The interface that all launchers share."""

import os
import traceback
from collections.abc import Callable, Generator, Sequence
from typing import Any, NamedTuple, Protocol

from psqrnn.utils.errors import reason

Task = Callable[[], Any]  # one job; the callable and its return value must be picklable


class Outcome(NamedTuple):
    """How one job ended."""

    number: int  # the job's position in the list that was launched
    value: Any = None  # what the job returned
    error: str | None = None  # why the job failed, in one line


class Launcher(Protocol):
    max_parallel: int  # the most jobs that run at the same time

    def run(self, jobs: Sequence[Task]) -> Generator[Outcome, None, None]:
        """Yield each job's outcome as soon as it ends. Closing the generator stops the remaining jobs."""


def attempt(number: int, job: Task) -> Outcome:
    """Run a job in this process, and return its value or its error."""
    try:
        return Outcome(number, job())
    except (Exception, SystemExit) as error:
        if os.environ.get("PSQRNN_DEBUG"):
            traceback.print_exc()
        return Outcome(number, error=reason(error))
