"""Jobs handed to submitit: Slurm's job arrays, or its local stand-in."""

import os
import re
import shutil
import signal
import subprocess
import time
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any, ClassVar

import submitit
from hydra_plugins.hydra_submitit_launcher.config import BaseQueueConf
from submitit.core.utils import FailedJobError, FailedSubmissionError

from psqrnn.cli.sweeps.job import SweepJob
from psqrnn.utils.errors import PsqrnnError

POLL_SECONDS = 0.5  # between looks at the disk
ASK_SECONDS = 15  # between questions to Slurm's controller
USUAL_ARRAY_SIZE = 1001  # Slurm's default MaxArraySize
Queued = dict[SweepJob, submitit.Job]


class Queue:
    """It submits the jobs in parts, each when the one before has ended."""

    cluster: ClassVar[str]

    def __init__(self, settings: dict[str, Any]) -> None:
        """`settings` are those of Hydra's submitit launcher."""
        common = {field.name for field in fields(BaseQueueConf)}
        self.settings = {key if key in common else f"{self.cluster}_{key}": v for key, v in settings.items()}

    def part_size(self) -> int:
        raise NotImplementedError

    def cancel(self, queued: Queued) -> str:
        """Stop the jobs, and return what the user must know of it."""
        raise NotImplementedError

    def ended(self, queued: Queued) -> list[SweepJob]:
        return [job for job, handle in queued.items() if handle.done()]

    def run(self, jobs: list[SweepJob], most: int) -> Generator[SweepJob, None, None]:
        """Yield each job when it has ended, well or not. Those still queued at a stop are cancelled."""
        size = min(self.part_size(), most)
        queued: Queued = {}
        try:
            for start in range(0, len(jobs), size):
                part = jobs[start : start + size]
                with _uninterrupted():  # or an array could be queued whose number we never learn
                    queued = self._submit(part)
                yield from (job for job in part if job not in queued)
                while queued:
                    time.sleep(POLL_SECONDS)
                    for job in self.ended(queued):
                        log = queued.pop(job).paths.stderr
                        job.give_up(f"its worker was killed, or ran out of time or memory; see {log}")
                        yield job
        except BaseException as stop:
            said = self.cancel(queued) if queued else ""
            if isinstance(stop, KeyboardInterrupt):
                raise KeyboardInterrupt(said) from None
            raise

    def _submit(self, part: list[SweepJob]) -> Queued:
        settings = dict(self.settings)
        retries = {key: settings.pop(key) for key in ["slurm_max_num_timeout"] if key in settings}
        executor = submitit.AutoExecutor(settings.pop("submitit_folder"), self.cluster, **retries)
        executor.update_parameters(**settings)
        try:
            return dict(zip(part, executor.submit_array(list(map(_Task, part))), strict=True))
        except (FailedJobError, FailedSubmissionError) as error:
            for job in part:
                job.give_up(f"it was not accepted; check hydra.launcher: {' '.join(str(error).split())}")
            return {}


class LocalQueue(Queue):
    cluster = "local"

    def part_size(self) -> int:
        return os.cpu_count() or 1  # submitit starts all of a part at once

    def cancel(self, queued: Queued) -> str:
        time.sleep(POLL_SECONDS)  # Ctrl-C has reached them too, and a second would cut their clean-up short
        for handle in queued.values():
            handle.cancel()
        return ""

    def _submit(self, part: list[SweepJob]) -> Queued:
        """submitit's controllers inherit our standard error, and at Ctrl-C would each print a traceback."""
        ours = os.dup(2)
        with Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            try:
                return super()._submit(part)
            finally:
                os.dup2(ours, 2)
                os.close(ours)


class SlurmQueue(Queue):
    cluster = "slurm"

    def __init__(self, settings: dict[str, Any]) -> None:
        if missing := [name for name in ("sbatch", "srun") if shutil.which(name) is None]:
            raise PsqrnnError(
                f"launcher=slurm needs Slurm, and {missing[0]} is not found here; "
                "run it on the cluster's login node, or use launcher=joblib"
            )
        super().__init__(settings)
        self.asked = time.monotonic()

    def part_size(self) -> int:
        config = _ask("scontrol", "show", "config").stdout
        found = re.findall(r"(?:MaxArraySize|max_array_tasks)\s*=\s*(\d+)", config)
        return max(1, min(map(int, found), default=USUAL_ARRAY_SIZE))  # 0 turns arrays off

    def cancel(self, queued: Queued) -> str:
        array = _array_of(queued)
        if _ask("scancel", array).returncode:
            return f"Slurm job {array} could not be cancelled and may still run, so run: scancel {array}; "
        return f"Slurm job {array} was cancelled; "

    def ended(self, queued: Queued) -> list[SweepJob]:
        """submitit learns of a killed job only from sacct, which a cluster without accounting lacks."""
        if time.monotonic() - self.asked > ASK_SECONDS:
            answer = _ask("squeue", "--noheader", "--format=%i", f"--jobs={_array_of(queued)}")
            self.asked = time.monotonic()
            if "Invalid job id" in answer.stderr or not (answer.returncode or answer.stdout.strip()):
                return list(queued)
        return super().ended(queued)


class _Task:
    """A job as submitit calls it."""

    def __init__(self, job: SweepJob) -> None:
        self.job = job

    def __call__(self) -> None:
        from psqrnn.models import refits

        with refits.shared():
            self.job()

    def checkpoint(self) -> submitit.helpers.DelayedSubmission:
        """What is queued again when Slurm pre-empts the job."""
        return submitit.helpers.DelayedSubmission(self)


def _array_of(queued: Queued) -> str:
    return next(iter(queued.values())).job_id.partition("_")[0]


def _ask(*command: str) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=60)
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Ctrl-C takes effect when the block has ended."""
    caught: list[int] = []
    usual = {
        number: signal.signal(number, lambda got, _: caught.append(got))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    if caught:
        raise KeyboardInterrupt
