"""Run jobs in worker processes on this machine, with `concurrent.futures`.

A process pool fails all of its jobs when one of its processes dies. So each worker is a pool of one process,
and a killed worker costs only the job that it was running. This also avoids the limit of 61
processes in one pool on Windows.
"""

import atexit
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack

from psqrnn.cli.launchers.base import Outcome, Task, attempt
from psqrnn.cli.process import set_up_process
from psqrnn.utils.errors import PsqrnnError, reason

START_METHOD = "spawn"  # CUDA does not survive a fork
GRACE_SECONDS = 5  # how long a stopped worker may take to remove its unfinished folder
MAX_DEFAULT_WORKERS = 4  # when `n_jobs` is not set; each worker holds its own copy of PyTorch in memory
THREAD_VARIABLES = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
KILLED = "its worker was killed or crashed; if memory ran out, lower trainer.memory_mb or use launcher=serial"

_worker_lifetime = ExitStack()  # holds the contexts that stay open until a worker exits


def worker_count(n_jobs: int | None, max_parallel: int) -> tuple[int, int]:
    """Return the number of workers, and the number of threads that each may use.

    `n_jobs` has joblib's meaning, so -1 is one worker per core. Without it, a few workers share the threads
    that a single run would use, because small fits are limited by Python's global interpreter lock.
    """
    import joblib

    if n_jobs == 0:
        raise PsqrnnError("hydra.launcher.n_jobs cannot be 0; give a count, or -1 for every core")
    limit, cores = os.environ.get("OMP_NUM_THREADS", ""), joblib.cpu_count()
    allowed = max(1, min(int(limit), cores)) if limit.isdecimal() else cores
    if n_jobs is None:
        workers = min(allowed, MAX_DEFAULT_WORKERS, max_parallel)
        return workers, allowed // workers
    workers = min(joblib.effective_n_jobs(n_jobs), max_parallel)
    return workers, max(1, min(allowed, cores // workers))


class LocalWorkers:
    """A launcher whose workers each run many jobs, and so import PyTorch only once."""

    def __init__(
        self, n_jobs: int | None, max_parallel: int, may_use_gpu: bool, preload: bool = False
    ) -> None:
        self.max_parallel, self.threads = worker_count(n_jobs, max_parallel)
        # Each worker would open its own CUDA context, so a GPU gets one unless the user gave a count.
        self.one_worker_on_gpu = may_use_gpu and (n_jobs is None or n_jobs < 0)
        self.start_method = START_METHOD
        if preload and self.max_parallel > 1 and START_METHOD == "spawn" and sys.platform == "linux":
            from multiprocessing import forkserver

            # The server imports PyTorch once for all the workers. It has no threads and never uses CUDA.
            self.start_method = "forkserver"
            forkserver.set_forkserver_preload(["psqrnn.cli.launchers.preload"])
            forkserver.ensure_running()

    def run(self, jobs: Sequence[Task]) -> Generator[Outcome, None, None]:
        other_children = set(multiprocessing.active_children())
        workers = [self._new_worker() for _ in range(self.max_parallel)]
        waiting = deque(enumerate(jobs))
        running: dict[Future[Outcome], tuple[int, int]] = {}  # the worker's index, and the job's number

        def start_next_job(worker_index: int) -> None:
            if not waiting:
                return
            number, job = waiting.popleft()
            try:
                future = workers[worker_index].submit(_run_job, number, job)
            except BrokenExecutor:
                workers[worker_index] = self._new_worker()
                future = workers[worker_index].submit(_run_job, number, job)
            running[future] = worker_index, number

        try:
            start_next_job(0)
            # Asking the workers spares this process from importing PyTorch, and starts them all at once.
            answers = [worker.submit(_has_gpu) for worker in workers[1:] if self.one_worker_on_gpu]
            if answers and not answers[0].exception() and answers[0].result():
                while len(workers) > 1:
                    workers.pop().shutdown()
            for worker_index in range(1, len(workers)):
                start_next_job(worker_index)
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    worker_index, number = running.pop(future)
                    start_next_job(worker_index)
                    if (error := future.exception()) is None:
                        yield future.result()
                    else:
                        yield Outcome(
                            number, error=KILLED if isinstance(error, BrokenExecutor) else reason(error)
                        )
        except BaseException:
            processes = set(multiprocessing.active_children()) - other_children
            for process in processes:
                process.terminate()
            for process in processes:
                process.join(GRACE_SECONDS)
                process.kill()
            raise
        finally:
            for worker in workers:
                worker.shutdown()

    def _new_worker(self) -> ProcessPoolExecutor:
        context = multiprocessing.get_context(self.start_method)
        return ProcessPoolExecutor(1, context, _set_up_worker, (self.threads,))


def _set_up_worker(threads: int) -> None:
    set_up_process()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent process handles Ctrl-C
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, str(threads)))
    import torch
    from tqdm import tqdm

    from psqrnn.models import refits

    torch.set_num_threads(threads)  # a preloaded PyTorch has already read those variables
    tqdm.set_lock(threading.RLock())  # its default lock is a semaphore, which a stopped worker would leak
    _worker_lifetime.enter_context(refits.shared())  # cache refits across all of this worker's jobs
    atexit.register(_worker_lifetime.close)  # before Python clears the modules that closing needs


def _run_job(number: int, job: Task) -> Outcome:
    """Run a job in a worker. SIGTERM lets the job clean up, and then ends the worker."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return attempt(number, job)
    except KeyboardInterrupt:
        os._exit(1)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _has_gpu() -> bool:
    import torch

    return torch.cuda.is_available()


def _exit_with_parent() -> None:
    """End this worker when its parent dies, or it would overwrite the files of a resumed sweep."""
    if parent := multiprocessing.parent_process():
        parent.join()
        signal.raise_signal(signal.SIGTERM)
