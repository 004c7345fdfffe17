"""Minimise under ever less smoothing, each member at its own pace."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from psqrnn.training.adam import Adam
from psqrnn.training.batched.rows import Rows
from psqrnn.training.gauss_newton import GaussNewton
from psqrnn.training.lbfgs import LimitedMemoryBFGS
from psqrnn.training.objective import Objective

Solver = GaussNewton | LimitedMemoryBFGS | Adam
ROUND = 10  # records between two decisions on the members; only a decision waits on the device
HISTORY = ("step", "stage", "epsilon", "objective", "holdout")


class Schedule(NamedTuple):
    """A stage ends after `steps`, or when a round changes the objective by under the share `tolerance`."""

    epsilons: Sequence[float]
    steps: int
    tolerance: float
    target_mape: float | None = None  # a member stops once its in-sample MAPE is no more


class Solution(NamedTuple):
    """Where each member ended."""

    theta: Tensor
    objective: Tensor  # unsmoothed; not finite for a member that diverged
    loss: Tensor  # the same without penalties
    steps: Tensor
    converged: Tensor  # the last stage ended by the tolerance, not by a limit on steps
    reached: Tensor  # it stopped at the target MAPE
    history: Tensor  # (members, records, HISTORY): the start, then every `pace` steps; NaN after its end


def anneal(
    objective: Objective,
    theta: Tensor,
    solver: Solver,
    schedule: Schedule,
    most: Tensor | None = None,
    held: Rows | None = None,
    tick: Callable[[int], None] = lambda stages: None,
) -> Solution:
    """Take every member through the stages, and out of the batch once it is through.

    `most` limits each member's steps over all stages. The loss on the `held` rows is recorded.
    `tick` hears how many stages ended in each round.
    """
    epsilons, final = theta.new_tensor(schedule.epsilons), theta.clone()
    active = torch.arange(len(theta), device=theta.device)
    taken, stage, used = (torch.zeros_like(active) for _ in range(3))
    converged, reached = (torch.zeros_like(active, dtype=torch.bool) for _ in range(2))
    results = [torch.zeros_like(theta[:, 0]) for _ in range(2)]
    limited = most is not None or schedule.target_mape is not None
    batch = objective
    history: list[Tensor] = []

    def record(value: Tensor, moved: Tensor) -> None:
        holdout = value * torch.nan if held is None else replace(batch, rows=held).mean_loss(theta)
        columns = torch.stack([c.double() for c in (taken[active], stage + 1, epsilon, value, holdout)], 1)
        history.append(columns.new_full((len(final), len(HISTORY)), torch.nan))
        history[-1][active] = torch.where(moved[:, None], columns, torch.nan)

    while len(active):
        epsilon, running = epsilons[stage], torch.ones_like(active, dtype=torch.bool)
        start = value = batch(theta, epsilon)
        if not history:
            record(value, running)
        for _ in range(ROUND):
            moved = running
            for _ in range(solver.pace):
                new, new_value = solver.step(batch, theta, epsilon, value)
                theta, value = (
                    torch.where(running[:, None], new, theta),
                    torch.where(running, new_value, value),
                )
                taken[active] += running
                if schedule.target_mape is not None:
                    reached[active] = batch.mape(theta) <= schedule.target_mape
                    running = running & ~reached[active]
                if most is not None:
                    running = running & (taken < most)[active]
            record(value, moved)
            if limited and not running.any():
                break
        stalled = ((start - value).abs() <= schedule.tolerance * value) & running
        used += ROUND
        ended = stalled | (used >= schedule.steps) | ~value.isfinite()
        following = torch.where(running, stage + ended, len(epsilons))
        tick(int((following - stage).sum()))
        stage, used = following, used * ~ended
        final[active], converged[active] = theta, stalled

        going = (stage < len(epsilons)).nonzero()[:, 0]
        solver.take(going)
        if len(going) < len(active):
            results[0][active], results[1][active] = batch(theta), batch.mean_loss(theta)
            active, theta, stage, used = active[going], theta[going], stage[going], used[going]
            if len(going):
                batch, held = batch.take(going), None if held is None else held.take(going)
    return Solution(final, results[0], results[1], taken, converged, reached, torch.stack(history, 1))


def joined(pieces: Sequence[Solution]) -> Solution:
    """The members of all pieces, in order."""
    histories = padded([piece.history for piece in pieces])
    pieces = [piece._replace(history=history) for piece, history in zip(pieces, histories, strict=True)]
    return Solution(*(torch.cat(column) for column in zip(*pieces, strict=True)))


def padded(histories: Sequence[Tensor]) -> list[Tensor]:
    """All with as many records as the longest."""
    longest = max(history.shape[1] for history in histories)
    return [torch.nn.functional.pad(h, (0, 0, 0, longest - h.shape[1]), value=torch.nan) for h in histories]
