"""Minimise under ever less smoothing, each member at its own pace."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from psqrnn.training.gauss_newton import GaussNewton
from psqrnn.training.lbfgs import LimitedMemoryBFGS
from psqrnn.training.objective import Objective

Method = type[GaussNewton] | type[LimitedMemoryBFGS]
ROUND = 10  # steps between two looks at the members; only a look waits on the device


class Solution(NamedTuple):
    """Where each member ended."""

    theta: Tensor
    objective: Tensor  # unsmoothed; not finite for a member that diverged
    loss: Tensor  # the same without penalties
    steps: Tensor
    converged: Tensor  # the last stage ended by the tolerance, not by the limit on steps


def anneal(
    objective: Objective,
    theta: Tensor,
    method: Method,
    epsilons: Sequence[float],
    steps: int,
    tolerance: float,
    tick: Callable[[int], None] = lambda stages: None,
) -> Solution:
    """Take every member through the `epsilons`, and out of the batch once it is through.

    A stage ends after `steps`, or when a round lowers the objective by less than the share `tolerance`.
    `tick` hears how many stages ended in each round.
    """
    schedule = theta.new_tensor(epsilons)
    final = theta.clone()
    active = torch.arange(len(theta), device=theta.device)
    taken, stage, used = (torch.zeros_like(active) for _ in range(3))
    converged = torch.zeros_like(active, dtype=torch.bool)
    solver, batch = method(theta), objective
    while len(active):
        epsilon = schedule[stage]
        start = value = batch(theta, epsilon)
        for _ in range(ROUND * method.pace):
            theta, value = solver.step(batch, theta, epsilon, value)
        stalled = start - value <= tolerance * value
        used += ROUND
        ended = stalled | (used >= steps) | ~value.isfinite()
        stage, used = stage + ended, used * ~ended
        final[active], converged[active] = theta, stalled
        taken[active] += ROUND * method.pace
        tick(int(ended.sum()))

        going = (stage < len(schedule)).nonzero()[:, 0]
        solver.take(going)
        if len(going) < len(active):
            batch = batch.take(going)
            active, theta, stage, used = active[going], theta[going], stage[going], used[going]
    return Solution(final, objective(final), objective.mean_loss(final), taken, converged)
