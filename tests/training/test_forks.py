import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import pytest
import torch

from psqrnn.training import forks
from psqrnn.training.parallel import parallel_map

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks only on Linux"),
    pytest.mark.filterwarnings("ignore:This process .* is multi-threaded"),
]
PARENT = os.getpid()
CALIBRATE_BOTH_WAYS = """
import os, numpy as np, torch, psqrnn
from psqrnn.training import forks

torch.set_num_threads(1)  # the first call sizes a pool of idle threads for good
torch.set_num_threads(3)
threads_at_fork = []
os.register_at_fork(before=lambda: threads_at_fork.append(len(os.listdir("/proc/self/task"))))
panel, trainer = psqrnn.load_dataset("simulated", units=4), psqrnn.Trainer(restarts=1, max_steps=2)
with forks.allowed():
    forked = psqrnn.fit(panel, "psqrnn", horizon=2, trainer=trainer).forecast
threaded = psqrnn.fit(panel, "psqrnn", horizon=2, trainer=trainer).forecast
assert threads_at_fork == [1, 1], threads_at_fork
grid = psqrnn.Trainer(restarts=1, max_steps=2, selection="bic", grid={"hidden": [[2], [3]]})
while len(os.listdir("/proc/self/task")) > 1:  # a joined thread takes a moment to leave the list
    os.sched_yield()
with forks.allowed():
    searched = psqrnn.fit(panel, "psqrnn", scenario=1, calibrate=False, trainer=grid).model.tables()
assert threads_at_fork == [1, 1, 1], threads_at_fork
in_threads = psqrnn.fit(panel, "psqrnn", scenario=1, calibrate=False, trainer=grid).model.tables()
assert searched["selection"].equals(in_threads["selection"])
assert np.array_equal(forked.quantiles, threaded.quantiles) and forked.notes == threaded.notes
"""


@pytest.fixture(autouse=True)
def three_cores():
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(1)


@pytest.fixture
def forking(monkeypatch):
    """Fork although pytest has idle threads."""
    monkeypatch.setattr(forks, "usable", lambda: True)


def test_results_keep_their_order_and_the_first_is_made_here(forking):
    ticks = []
    results = parallel_map(lambda at: (at, os.getpid()), range(7), 7, True, lambda: ticks.append(1))
    places, makers = zip(*results, strict=True)
    assert (places, makers[0], len(set(makers)), len(ticks)) == (tuple(range(7)), PARENT, 3, 7)


def test_a_killed_process_costs_only_time(forking):
    def fragile(item):
        if os.getpid() != PARENT:
            os.kill(os.getpid(), signal.SIGKILL)
        return item

    assert parallel_map(fragile, "abcd", 4, fork=True) == list("abcd")


@pytest.mark.parametrize("place", [0, 1])
def test_an_error_is_raised_here_and_ends_the_other_processes(place, forking):
    works = [lambda: None, lambda: None, lambda: time.sleep(600)]
    works[place] = lambda: 1 / 0
    before = set(multiprocessing.active_children())  # joblib keeps the workers of earlier tests
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda work: work(), works, 3, fork=True)
    assert set(multiprocessing.active_children()) <= before


def test_nothing_forks_while_another_thread_is_alive():
    release = threading.Event()
    threading.Thread(target=release.wait).start()
    try:
        with forks.allowed():
            assert parallel_map(lambda _: os.getpid(), range(3), 3, fork=True) == [PARENT] * 3
    finally:
        release.set()


def test_only_a_command_forks_and_it_changes_no_number():
    no_pools = {"OPENBLAS_NUM_THREADS": "1", "JE_ARROW_MALLOC_CONF": "background_thread:false"}
    subprocess.run([sys.executable, "-c", CALIBRATE_BOTH_WAYS], env=os.environ | no_pools, check=True)
