"""Share a benchmark's work among processes."""

from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import torch


def map_in_processes(jobs: int, work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Apply `work` to each item, in `jobs` processes."""
    if jobs <= 1:
        return list(map(work, items))
    with ProcessPoolExecutor(jobs, get_context("spawn"), torch.set_num_threads, (1,)) as pool:
        return list(pool.map(work, items, chunksize=1 + len(items) // (50 * jobs)))
