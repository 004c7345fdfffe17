"""Run jobs through submitit: as Slurm job arrays, or with its local imitation of a cluster."""

import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, ClassVar

import submitit
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from submitit.core.utils import FailedJobError, FailedSubmissionError, UncompletedJobError

from psqrnn.cli.launchers.base import Outcome, Task, attempt
from psqrnn.utils.errors import PsqrnnError

POLL_SECONDS = 0.5  # between checks of the disk for results
SQUEUE_SECONDS = 15  # between queries to Slurm's controller
DEFAULT_ARRAY_SIZE = 1001  # Slurm's default MaxArraySize
Queued = dict[int, submitit.Job]  # submitit's handle for each job number


@dataclass
class _QueuedTask:
    """A job in the form that submitit calls."""

    number: int
    job: Task

    def __call__(self) -> Outcome:
        from psqrnn.models import refits

        with refits.shared():
            return attempt(self.number, self.job)

    def checkpoint(self) -> submitit.helpers.DelayedSubmission:
        """Queue the job again when Slurm pre-empts it."""
        return submitit.helpers.DelayedSubmission(self)


class Queue:
    """A launcher that submits the jobs in batches, each after the previous batch has ended."""

    cluster: ClassVar[str]

    def __init__(self, settings: dict[str, Any], max_parallel: int) -> None:
        """`settings` are those of Hydra's submitit launcher."""
        common = {field.name for field in fields(BaseQueueConf)}
        self.settings = {key if key in common else f"{self.cluster}_{key}": v for key, v in settings.items()}
        self.max_parallel = max_parallel

    def run(self, jobs: Sequence[Task]) -> Generator[Outcome, None, None]:
        tasks = [_QueuedTask(number, job) for number, job in enumerate(jobs)]
        queued: Queued = {}
        try:
            for start in range(0, len(tasks), self.max_parallel):
                batch = tasks[start : start + self.max_parallel]
                try:
                    with _delayed_interrupt():  # else Ctrl-C could lose a queued array's id
                        queued = dict(enumerate(self.submit(batch), start))
                except (FailedJobError, FailedSubmissionError) as error:
                    message = f"it was not accepted; check hydra.launcher: {' '.join(str(error).split())}"
                    yield from (Outcome(task.number, error=message) for task in batch)
                while queued:
                    time.sleep(POLL_SECONDS)
                    for number in self.ended(queued):
                        yield _outcome(number, queued.pop(number))
        except BaseException as stop:
            message = self.cancel(queued) if queued else ""
            if isinstance(stop, KeyboardInterrupt):
                raise KeyboardInterrupt(message) from None
            raise

    def submit(self, batch: list[_QueuedTask]) -> list[submitit.Job]:
        settings = dict(self.settings)
        retries = {key: settings.pop(key) for key in ["slurm_max_num_timeout"] if key in settings}
        executor = submitit.AutoExecutor(settings.pop("submitit_folder"), self.cluster, **retries)
        executor.update_parameters(**settings)
        return executor.submit_array(batch)

    def ended(self, queued: Queued) -> list[int]:
        return [number for number, handle in queued.items() if handle.done()]

    def cancel(self, queued: Queued) -> str:
        """Stop the jobs, and return what the user must be told about them."""
        raise NotImplementedError


class LocalQueue(Queue):
    cluster = "local"

    def __init__(self, settings: dict[str, Any], max_parallel: int) -> None:
        super().__init__(settings, min(max_parallel, os.cpu_count() or 1))  # a whole batch starts at once

    def submit(self, batch: list[_QueuedTask]) -> list[submitit.Job]:
        """Hide standard error from submitit's controllers, which each print a traceback at Ctrl-C."""
        stderr = os.dup(2)
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            try:
                return super().submit(batch)
            finally:
                os.dup2(stderr, 2)
                os.close(stderr)

    def cancel(self, queued: Queued) -> str:
        time.sleep(POLL_SECONDS)  # the jobs got Ctrl-C too; let them clean up before a second signal
        for handle in queued.values():
            handle.cancel()
        return ""


class SlurmQueue(Queue):
    cluster = "slurm"

    def __init__(self, settings: dict[str, Any], max_parallel: int) -> None:
        if missing := [name for name in ("sbatch", "srun") if shutil.which(name) is None]:
            raise PsqrnnError(
                f"launcher=slurm needs Slurm, and {missing[0]} is not found here; "
                "run it on the cluster's login node, or use launcher=joblib"
            )
        config = _run_command("scontrol", "show", "config").stdout
        sizes = re.findall(r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", config)
        array_size = max(1, min(map(int, sizes), default=DEFAULT_ARRAY_SIZE))  # 0 turns arrays off
        super().__init__(settings, min(max_parallel, array_size))
        self.last_query = time.monotonic()

    def ended(self, queued: Queued) -> list[int]:
        """Ask squeue too: submitit learns of a killed job only from sacct, which some clusters lack."""
        if time.monotonic() - self.last_query > SQUEUE_SECONDS:
            answer = _run_command("squeue", "--noheader", "--format=%i", f"--jobs={_array_id(queued)}")
            self.last_query = time.monotonic()
            if "Invalid job id" in answer.stderr or not (answer.returncode or answer.stdout.strip()):
                return list(queued)
        return super().ended(queued)

    def cancel(self, queued: Queued) -> str:
        array = _array_id(queued)
        if _run_command("scancel", array).returncode:
            return f"Slurm job {array} could not be cancelled and may still run, so run: scancel {array}; "
        return f"Slurm job {array} was cancelled; "


def _outcome(number: int, handle: submitit.Job) -> Outcome:
    with suppress(UncompletedJobError):
        if handle.paths.result_pickle.exists():
            return handle.result()
    log = handle.paths.stderr
    return Outcome(number, error=f"its worker was killed, or ran out of time or memory; see {log}")


def _array_id(queued: Queued) -> str:
    return next(iter(queued.values())).job_id.partition("_")[0]


def _run_command(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


@contextmanager
def _delayed_interrupt() -> Iterator[None]:
    """Hold back Ctrl-C until the block has ended."""
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda received, _: caught.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            raise KeyboardInterrupt
