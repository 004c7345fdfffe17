"""Worker processes on this machine. One that dies costs only the job that it held, and is replaced."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from psqrnn.cli.process import set_up_process
from psqrnn.cli.sweeps.job import SweepJob
from psqrnn.errors import PsqrnnError

START_METHOD = "spawn"  # CUDA does not survive a fork
GRACE_SECONDS = 5  # for a stopped worker to remove its unfinished folder
THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def worker_count(jobs: list[SweepJob], n_jobs: int) -> tuple[int, int | None]:
    """How many workers, and the threads of each; None leaves a lone worker all the cores.

    `n_jobs` is joblib's: -1 is one for each core. That becomes one in all where the jobs use a GPU, on
    which each worker would open a CUDA context of its own.
    """
    if n_jobs == 0:
        raise PsqrnnError("hydra.launcher.n_jobs cannot be 0; give a count, or -1 for every core")
    if n_jobs == 1:
        return 1, None
    if n_jobs < 0 and any(job.config["trainer"]["device"] != "cpu" for job in jobs):
        import torch

        if torch.cuda.is_available():
            return 1, None
    import joblib

    workers = min(joblib.effective_n_jobs(n_jobs), len(jobs))
    return workers, max(1, joblib.cpu_count() // workers)


def run_in_pool(jobs: list[SweepJob], workers: int, threads: int | None) -> Generator[SweepJob, None, None]:
    """Yield each job when it has ended, well or not. Closing the generator stops the workers."""
    waiting, pool = jobs[::-1], []
    try:
        for _ in range(workers):
            pool.append(_Worker(threads))
            pool[-1].take(waiting.pop())
        while busy := [worker for worker in pool if worker.job is not None]:
            ready = wait([end for worker in busy for end in worker.ends])
            worker = next(worker for worker in busy if set(worker.ends) & set(ready))
            job = worker.collect()
            if waiting:
                if not worker.process.is_alive():
                    pool.append(worker := _Worker(threads))
                worker.take(waiting.pop())
            yield job
    finally:
        for worker in pool:
            worker.stop()
        for worker in pool:
            worker.process.join(GRACE_SECONDS)
            worker.process.kill()


class _Worker:
    def __init__(self, threads: int | None) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, threads))
        self.process.start()
        theirs.close()
        self.ends = [self.connection, self.process.sentinel]
        self.job: SweepJob | None = None

    def take(self, job: SweepJob) -> None:
        self.job = job
        with suppress(OSError):  # it has died, which `collect` reports
            self.connection.send(job)

    def collect(self) -> SweepJob:
        job, self.job = self.job, None
        assert job is not None
        with suppress(EOFError, OSError):
            if self.connection.poll() and self.connection.recv():
                return job
        self.process.join()
        code = self.process.exitcode
        how = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        job.give_up(f"its worker {how}; if memory ran out, lower trainer.memory_mb or use fewer workers")
        return job

    def stop(self) -> None:
        if self.job is not None:
            self.process.terminate()
        with suppress(OSError):
            self.connection.send(None)
        self.connection.close()


def _serve(connection: Connection, threads: int | None) -> None:
    """Run the jobs that arrive. They share their refits, which changes no number."""
    with suppress(KeyboardInterrupt, EOFError, OSError):
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the sweep's to handle
        set_up_process()
        threading.Thread(target=_end_with_parent, daemon=True).start()
        if threads and not any(name in os.environ for name in THREAD_LIMITS):
            os.environ.update(dict.fromkeys(THREAD_LIMITS, str(threads)))
        from psqrnn.models import refits

        with refits.shared():
            while (job := connection.recv()) is not None:
                job()
                connection.send(True)
        return
    raise SystemExit(1)


def _end_with_parent() -> None:
    """A worker that outlived a killed sweep would write over the statuses of the one that resumes it."""
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
