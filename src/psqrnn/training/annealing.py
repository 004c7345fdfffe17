"""Minimise the check loss in stages of decreasing Huber smoothing, each network at its own pace.

The check loss is the pinball loss. `theta` holds the parameters, with a row for each network of the batch,
and `epsilon` is the width of the Huber smoothing of the loss.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from psqrnn.training.batched.rows import Rows
from psqrnn.training.objective import Objective
from psqrnn.training.solvers.adam import Adam
from psqrnn.training.solvers.gauss_newton import GaussNewton
from psqrnn.training.solvers.lbfgs import LimitedMemoryBFGS

Solver = GaussNewton | LimitedMemoryBFGS | Adam
ROUND = 10  # recorded steps between checks of convergence, which make a GPU wait
HISTORY = ("step", "stage", "epsilon", "objective", "holdout")  # the columns of a history


class Schedule(NamedTuple):
    """The stages. Each ends after `steps`, or once a round changes the objective by under `tolerance`."""

    epsilons: Sequence[float]
    steps: int
    tolerance: float  # relative to the objective
    target_mape: float | None = None  # a network stops once its in-sample MAPE is at most this


class Solution(NamedTuple):
    """The final state of each network in a batch."""

    theta: Tensor
    objective: Tensor  # unsmoothed; not finite for a network that diverged
    loss: Tensor  # the objective without its penalties
    steps: Tensor
    converged: Tensor  # the last stage ended by the tolerance, not by a limit on steps
    reached: Tensor  # it stopped at the target MAPE
    history: Tensor  # (networks, records, HISTORY): one every `solver.pace` steps; NaN after a network ends


class Annealing:
    """The training of one batch, a round of steps at a time. A network that finishes leaves the batch.

    `step_limit` caps each network's steps over all stages. The loss on the `held` (hold-out) rows is
    recorded.
    """

    def __init__(
        self,
        objective: Objective,
        theta: Tensor,
        solver: Solver,
        schedule: Schedule,
        step_limit: Tensor | None = None,
        held: Rows | None = None,
    ) -> None:
        self.solver, self.schedule, self.step_limit = solver, schedule, step_limit
        self.records: list[Tensor] = []
        # The state of the networks that are still training:
        self.batch, self.theta, self.held = objective, theta, held
        self.active = torch.arange(len(theta), device=theta.device)
        self.stage, self.used = torch.zeros_like(self.active), torch.zeros_like(self.active)
        # The results of all networks:
        self.final, self.taken = theta.clone(), torch.zeros_like(self.active)
        self.converged, self.reached = (torch.zeros_like(self.active, dtype=torch.bool) for _ in range(2))
        self.objective, self.loss = torch.zeros_like(theta[:, 0]), torch.zeros_like(theta[:, 0])

    @property
    def done(self) -> bool:
        return not len(self.active)

    def history(self) -> Tensor:
        return torch.stack(self.records, 1)

    def solution(self) -> Solution:
        return Solution(
            self.final, self.objective, self.loss, self.taken, self.converged, self.reached, self.history()
        )

    def round(self) -> int:
        """Take one round of steps, and return how many stages ended."""
        schedule, active = self.schedule, self.active
        epsilon = self.theta.new_tensor(schedule.epsilons)[self.stage]
        running = torch.ones_like(active, dtype=torch.bool)
        limited = self.step_limit is not None or schedule.target_mape is not None
        start = value = self.batch(self.theta, epsilon)
        if not self.records:
            self._record(epsilon, value, running)
        for _ in range(ROUND):
            stepped = running
            for _ in range(self.solver.pace):
                new, new_value = self.solver.step(self.batch, self.theta, epsilon, value)
                self.theta = torch.where(running[:, None], new, self.theta)
                value = torch.where(running, new_value, value)
                self.taken[active] += running
                if schedule.target_mape is not None:
                    self.reached[active] = self.batch.mape(self.theta) <= schedule.target_mape
                    running = running & ~self.reached[active]
                if self.step_limit is not None:
                    running = running & (self.taken < self.step_limit)[active]
            self._record(epsilon, value, stepped)
            if limited and not running.any():
                break
        stalled = ((start - value).abs() <= schedule.tolerance * value) & running
        used = self.used + ROUND
        ended = stalled | (used >= schedule.steps) | ~value.isfinite()
        self.used, self.final[active], self.converged[active] = used * ~ended, self.theta, stalled
        return self._move_to(torch.where(running, self.stage + ended, len(schedule.epsilons)))

    def stop(self, networks: Tensor) -> int:
        """Stop the networks in the mask where they are, and return how many stages that skips."""
        stopped = networks[self.active]
        last = len(self.schedule.epsilons)
        return self._move_to(self.stage.masked_fill(stopped, last)) if stopped.any() else 0

    def _move_to(self, stage: Tensor) -> int:
        passed, self.stage = int((stage - self.stage).sum()), stage
        unfinished = (stage < len(self.schedule.epsilons)).nonzero()[:, 0]
        self.solver.take(unfinished)
        if len(unfinished) < len(self.active):
            self.objective[self.active] = self.batch(self.theta)
            self.loss[self.active] = self.batch.mean_loss(self.theta)
            self.active, self.theta, self.stage, self.used = (
                part[unfinished] for part in (self.active, self.theta, self.stage, self.used)
            )
            if len(unfinished):
                self.batch = self.batch.take(unfinished)
                self.held = None if self.held is None else self.held.take(unfinished)
        return passed

    def _record(self, epsilon: Tensor, value: Tensor, stepped: Tensor) -> None:
        held = self.held
        holdout = value * torch.nan if held is None else replace(self.batch, rows=held).mean_loss(self.theta)
        parts = self.taken[self.active], self.stage + 1, epsilon, value, holdout
        columns = torch.stack([part.double() for part in parts], 1)
        self.records.append(columns.new_full((len(self.final), len(HISTORY)), torch.nan))
        self.records[-1][self.active] = torch.where(stepped[:, None], columns, torch.nan)


def joined(pieces: Sequence[Solution]) -> Solution:
    """Concatenate the solutions of several batches, in order."""
    histories = padded([piece.history for piece in pieces])
    pieces = [piece._replace(history=history) for piece, history in zip(pieces, histories, strict=True)]
    return Solution(*(torch.cat(column) for column in zip(*pieces, strict=True)))


def padded(histories: Sequence[Tensor]) -> list[Tensor]:
    """Pad each history with NaN to the length of the longest."""
    longest = max(history.shape[1] for history in histories)
    return [torch.nn.functional.pad(h, (0, 0, 0, longest - h.shape[1]), value=torch.nan) for h in histories]
