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
from psqrnn.utils.errors import PsqrnnError

START_METHOD = "spawn"  # CUDA does not survive a fork
GRACE_SECONDS = 5  # for a stopped worker to remove its unfinished folder
USUAL_WORKERS = 4  # at most, without a launcher; each holds PyTorch and its own batches in memory
THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def worker_count(n_jobs: int | None, most: int) -> tuple[int, int]:
    """How many workers, and the threads of each.

    `n_jobs` is joblib's, where -1 is one for each core. Without it, a few workers share the threads that a
    single run would take: small fits wait for Python's lock, so processes use cores better than threads.
    """
    import joblib

    if n_jobs == 0:
        raise PsqrnnError("hydra.launcher.n_jobs cannot be 0; give a count, or -1 for every core")
    limit, cores = os.environ.get("OMP_NUM_THREADS", ""), joblib.cpu_count()
    allowed = max(1, min(int(limit), cores)) if limit.isdecimal() else cores
    if n_jobs is None:
        workers = min(allowed, USUAL_WORKERS, most)
        return workers, allowed // workers
    workers = min(joblib.effective_n_jobs(n_jobs), most)
    return workers, max(1, min(allowed, cores // workers))


def run_in_pool(jobs: list[SweepJob], n_jobs: int | None, most: int) -> Generator[SweepJob, None, None]:
    """Yield each job when it has ended, well or not. Closing the generator stops the workers.

    Each worker on a GPU would open a CUDA context of its own. So unless their number was given, all but
    the first are spare, and leave if they find one.
    """
    count, threads = worker_count(n_jobs, most)
    spare = (n_jobs is None or n_jobs < 0) and any(job.config["trainer"]["device"] != "cpu" for job in jobs)
    for job in jobs if count > 1 else []:
        job.config["trainer"]["progress"] = False  # their bars would write over each other
    waiting = jobs[::-1]
    pool: list[_Worker] = []

    def hand_out() -> None:
        for place, worker in enumerate(pool):
            if waiting and worker.job is None and not worker.left:
                if not worker.process.is_alive():
                    pool[place] = worker = _Worker(threads, worker.spare)
                worker.take(waiting.pop())

    try:
        for place in range(count):
            pool.append(_Worker(threads, spare and place > 0))
        hand_out()
        while busy := [worker for worker in pool if worker.job is not None]:
            ready = set(wait([end for worker in busy for end in worker.ends]))
            worker = next(worker for worker in busy if ready & set(worker.ends))
            job = worker.collect()
            if declined := worker.left:
                waiting.append(job)
            hand_out()
            if not declined:
                yield job
    finally:
        for worker in pool:
            worker.stop()
        for worker in pool:
            worker.process.join(GRACE_SECONDS)
            worker.process.kill()


class _Worker:
    def __init__(self, threads: int, spare: bool) -> None:
        context: Any = multiprocessing.get_context(START_METHOD)
        self.connection, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs, threads, spare))
        self.process.start()
        theirs.close()
        self.ends = [self.connection, self.process.sentinel]
        self.job: SweepJob | None = None
        self.spare, self.left = spare, False

    def take(self, job: SweepJob) -> None:
        self.job = job
        with suppress(OSError):  # it has died, which `collect` reports
            self.connection.send(job)

    def collect(self) -> SweepJob:
        job, self.job = self.job, None
        assert job is not None
        with suppress(EOFError, OSError):
            if self.connection.poll():
                self.left = not self.connection.recv()
                return job
        self.process.join()
        code = self.process.exitcode
        how = f"was killed by signal {-code}" if code < 0 else f"ended with status {code}"
        job.give_up(f"its worker {how}; if memory ran out, lower trainer.memory_mb or use launcher=serial")
        return job

    def stop(self) -> None:
        if self.job is not None:
            self.process.terminate()
        with suppress(OSError):
            self.connection.send(None)
        self.connection.close()


def _serve(connection: Connection, threads: int, spare: bool) -> None:
    """Run the jobs that arrive, and answer whether each was taken. They share their refits."""
    with suppress(KeyboardInterrupt, EOFError, OSError):
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the sweep's to handle
        set_up_process()
        threading.Thread(target=_end_with_parent, daemon=True).start()
        os.environ.update(dict.fromkeys(THREAD_LIMITS, str(threads)))
        import torch

        from psqrnn.models import refits

        takes = not (spare and torch.cuda.is_available())
        with refits.shared():
            while (job := connection.recv()) is not None:
                if takes:
                    job()
                connection.send(takes)
                if not takes:
                    break
        return
    raise SystemExit(1)


def _end_with_parent() -> None:
    """A worker that outlived a killed sweep would write over the statuses of the one that resumes it."""
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
