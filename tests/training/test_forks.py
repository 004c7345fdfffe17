import multiprocessing
import os
import signal
import sys
import time

import numpy as np
import pytest
import torch

import psqrnn
from psqrnn.training import forks

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="forks only on Linux"),
    pytest.mark.filterwarnings("ignore:This process .* is multi-threaded"),
]
PARENT = os.getpid()


@pytest.fixture(autouse=True)
def three_cores():
    torch.set_num_threads(3)
    yield
    torch.set_num_threads(1)


def test_results_keep_their_order_and_the_first_is_made_here():
    ticks = []
    results = forks.parallel_map(
        [lambda at=at: (at, os.getpid()) for at in range(7)], lambda: ticks.append(1)
    )
    places, makers = zip(*results, strict=True)
    assert (places, makers[0], len(set(makers)), len(ticks)) == (tuple(range(7)), PARENT, 3, 7)


def test_a_killed_process_costs_only_time():
    def fragile():
        if os.getpid() != PARENT:
            os.kill(os.getpid(), signal.SIGKILL)
        return "done"

    assert forks.parallel_map([fragile] * 4, lambda: None) == ["done"] * 4


@pytest.mark.parametrize("place", [0, 1])
def test_an_error_is_raised_here_and_ends_the_other_processes(place):
    works = [lambda: None, lambda: None, lambda: time.sleep(600)]
    works[place] = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        forks.parallel_map(works, lambda: None)
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("model", ["psqrnn", "psqrnn_growth"])
def test_only_a_command_forks_and_it_changes_no_number(model, monkeypatch):
    forked, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: forked.append(1) or fork())
    panel, trainer = psqrnn.load_dataset("simulated", units=4), psqrnn.Trainer(restarts=2, steps=10)
    threaded = psqrnn.fit(panel, model, horizon=2, trainer=trainer).forecast
    assert not forked
    with forks.allowed():
        apart = psqrnn.fit(panel, model, horizon=2, trainer=trainer).forecast
    assert len(forked) == 2
    assert np.array_equal(apart.quantiles, threaded.quantiles)
    assert apart.notes == threaded.notes
