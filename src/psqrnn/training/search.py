"""Search a grid of hidden sizes and penalties, with several restarts at each point, and fit the best.

A restart is one training from random starting weights. Screening drops poor grid points after short fits.
`held` is a mask of the years that are held out for validation.
"""

import math
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from psqrnn.training import selection
from psqrnn.training.annealing import Solution
from psqrnn.training.batched.custom import BatchedUserNetwork, NetworkSource
from psqrnn.training.batched.losses import BatchedUserLoss, Loss
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.objective import Objective
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError

Point = tuple[Architecture, Penalty]
MIN_SCREENED = 9  # the fewest grid points that are screened
TASK_NETWORKS = 10  # about how many networks one parallel task trains, on a CPU


class Round(NamedTuple):
    """One round of screening: a short fit of each remaining grid point, after which only the best go on."""

    restarts: int
    stages: int  # how many of the trainer's annealing stages the fit runs
    fraction: float  # the fraction of the whole grid that is kept
    fewest: int  # the minimum number of points kept


# Successive halving (Jamieson and Talwalkar), with the sizes chosen by scripts/benchmarks/grid_screening.py.
ROUNDS = (Round(1, 1, 1 / 3, 6), Round(3, 3, 1 / 12, 4))


class Trained(NamedTuple):
    """The outcome of `Search.run`."""

    network: BatchedNetwork  # the restarts to combine: all that are finite, or the best alone
    penalty: Penalty  # as chosen
    solution: Solution  # of every restart
    selection: pd.DataFrame  # a row for each grid point, best first


class GridFit(NamedTuple):
    network: BatchedNetwork | None  # the restarts that are kept, best first; None if all diverged
    solution: Solution


@dataclass(frozen=True, eq=False)
class Search:
    """The search on one set of rows. `source` makes a user's network, which replaces the hidden layers."""

    trainer: Trainer
    rows: Rows
    loss: Loss
    source: NetworkSource | None

    def run(self, architecture: Architecture, penalty: Penalty) -> Trained:
        """Fit every point of the grid around these settings, and return the best point's restarts."""
        shapes, penalties = self._grid(architecture, penalty)
        points, criterion = list(product(shapes, penalties)), self.trainer.selection
        if criterion != "holdout" and isinstance(self.loss, BatchedUserLoss):
            raise PsqrnnError("the BIC is not defined for model.loss; use trainer.selection=holdout")
        if criterion == "bic_edf" and architecture.user_outputs > 1:
            raise PsqrnnError("bic_edf cannot judge model.head=network; use trainer.selection=holdout or bic")
        held = selection.latest_slots(self.rows) if criterion == "holdout" and len(points) > 1 else None
        if held is not None and not held.any():
            raise PsqrnnError(
                "too short a history to hold out years for the grid; use trainer.selection=bic_edf"
            )
        table, fits = self._screened(points, held)
        shape, chosen = points[table.index[0]]
        best = fits[table.index[0]] if held is None else self._fit([(shape, chosen)], self.rows)[0]
        if best.network is None:
            raise PsqrnnError(
                "every restart diverged; look for extreme values in the data, or raise the penalties"
            )
        return Trained(best.network, chosen, best.solution, table.reset_index(drop=True))

    def _screened(self, points: list[Point], held: Tensor | None) -> tuple[pd.DataFrame, dict[int, GridFit]]:
        """Rank the grid points. In a large grid, short fits first drop the points that do badly."""
        trainer, remaining = self.trainer, dict(enumerate(points))
        nonlinear = self.source is not None or any(shape.hidden for shape, _ in points)
        if not (trainer.screen and nonlinear and trainer.restarts > 2 and len(points) >= MIN_SCREENED):
            return self._ranked(remaining, held)
        dropped = []
        for restarts, stages, fraction, fewest in ROUNDS:
            short_trainer = replace(trainer, restarts=restarts, epsilons=trainer.epsilons[:stages])
            table = replace(self, trainer=short_trainer)._ranked(remaining, held)[0]
            count = max(fewest, math.ceil(fraction * len(points)))
            remaining = {index: points[index] for index in sorted(table.index[:count])}
            dropped.append(table.iloc[count:].assign(dropped=True))
        table, fits = self._ranked(remaining, held)
        return pd.concat([table.assign(dropped=False), *reversed(dropped)]), fits

    def _ranked(
        self, points: dict[int, Point], held: Tensor | None
    ) -> tuple[pd.DataFrame, dict[int, GridFit]]:
        """Return the selection table, best first, and the fits. Both are indexed by position in the grid."""
        training = self.rows if held is None else self.rows.only(~held)
        fits = dict(zip(points, self._fit(list(points.values()), training), strict=True))
        rows = [
            ({"hidden": str(list(shape.hidden))} if self.source is None else {})
            | {"lambda1": penalty.lambda1, "lambda2": penalty.lambda2}
            | self._criteria(fits[index], held, penalty)
            for index, (shape, penalty) in points.items()
        ]
        table, criterion = pd.DataFrame(rows, index=list(points)), self.trainer.selection
        return table.sort_values(criterion, kind="stable") if criterion in table else table, fits

    def _grid(self, architecture: Architecture, penalty: Penalty) -> tuple[list[Architecture], list[Penalty]]:
        grid, custom = self.trainer.grid, self.source is not None
        if custom and grid.get("hidden"):
            raise PsqrnnError("grid.hidden cannot resize model.network; use grid=penalties, or sweep it")
        sizes = grid.get("hidden") if architecture.hidden else None
        lambda1 = grid.get("lambda1") if architecture.units else None
        lambda2 = grid.get("lambda2") if architecture.hidden or custom else None
        shapes = [replace(architecture, hidden=tuple(hidden)) for hidden in sizes or [architecture.hidden]]
        return shapes, [
            replace(penalty, lambda1=one, lambda2=two)
            for one, two in product(lambda1 or [penalty.lambda1], lambda2 or [penalty.lambda2])
        ]

    def _fit(self, points: list[Point], rows: Rows) -> list[GridFit]:
        """Fit all restarts of each point, and keep those that `trainer.combine` asks for."""
        blanks = {shape: self._blank_network(shape) for shape in dict.fromkeys(shape for shape, _ in points)}
        fits = []
        for (shape, _), solution in zip(points, self._solutions(points, blanks, rows), strict=True):
            ranked = solution.objective.argsort(stable=True)[: int(solution.objective.isfinite().sum())]
            kept = ranked[:1] if self.trainer.combine == "best" else ranked
            fitted = blanks[shape].with_parameters(solution.theta[kept], kept) if len(kept) else None
            if fitted and fitted.custom:
                fitted.custom.settle(rows.x, rows.weight)
            fits.append(GridFit(fitted, solution))
        return fits

    def _blank_network(self, shape: Architecture) -> BatchedNetwork:
        if self.source is None:
            return BatchedNetwork(shape).to(self.rows.y)
        restarts, seed = self.trainer.restarts, self.trainer.seed
        custom = BatchedUserNetwork.of(self.source, shape.inputs, restarts, seed, shape.user_outputs)
        return BatchedNetwork(shape, restarts, custom).to(self.rows.y)

    def _solutions(
        self, points: list[Point], blanks: dict[Architecture, BatchedNetwork], rows: Rows
    ) -> list[Solution]:
        """Train the points in parallel tasks. The division into tasks does not depend on the cores."""
        tasks = []
        for shape, group in groupby(points, lambda point: point[0]):
            penalties = [penalty for _, penalty in group]
            size = len(penalties)
            if rows.y.is_cpu and not blanks[shape].is_linear:
                size = math.ceil(size / math.ceil(size * self.trainer.restarts / TASK_NETWORKS))
            tasks += [(blanks[shape], penalties[i : i + size]) for i in range(0, len(penalties), size)]
        if len(tasks) == 1:  # its batches can then use the cores, and the device
            return self._train(*tasks[0], rows)

        def as_arrays(task: tuple[BatchedNetwork, list[Penalty]]) -> list[list[np.ndarray]]:
            # PyTorch would send tensors through shared memory, which is gone once a forked process ends.
            return [[part.cpu().numpy() for part in solution] for solution in self._train(*task, rows)]

        return [
            Solution(*(torch.as_tensor(part, device=rows.y.device) for part in arrays))
            for solutions in self.trainer.map(as_arrays, tasks, "searching", fork=True)
            for arrays in solutions
        ]

    def _train(self, network: BatchedNetwork, penalties: list[Penalty], rows: Rows) -> list[Solution]:
        """Train all restarts under each penalty, from the same starting weights."""
        restarts = 1 if network.is_linear else self.trainer.restarts
        theta = network.starts(restarts, self.trainer.seed).repeat(len(penalties), 1)
        strengths = torch.tensor([[p.lambda1, p.lambda2] for p in penalties], dtype=torch.float64)
        lambda1, lambda2 = strengths.repeat_interleave(restarts, dim=0).T
        penalty = replace(penalties[0], lambda1=lambda1, lambda2=lambda2)
        solved = self.trainer.minimise(network, theta, rows, self.loss, penalty, restarts)
        return [Solution(*parts) for parts in zip(*(part.split(restarts) for part in solved), strict=True)]

    @torch.no_grad()
    def _criteria(self, fit: GridFit, held: Tensor | None, penalty: Penalty) -> dict[str, float]:
        """Return a grid point's row of the selection table. The BICs judge its best restart."""
        network, rows = fit.network, self.rows
        diverged: dict[str, float] = {"diverged": int((~fit.solution.objective.isfinite()).sum())}
        if network is None:
            return diverged
        if held is not None:
            return diverged | {"holdout": selection.holdout_loss(network, rows.only(held), self.loss)}
        objective = Objective(network, rows, self.loss, *network.penalty_weights(penalty, 1))
        best = network.flatten()[:1]
        value, count = float(objective.mean_loss(best)), int(rows.weight.count_nonzero())
        row = {"loss": value, "bic": selection.bic(value, count, selection.printed_parameters(network))}
        if self.trainer.selection == "bic_edf":
            edf = selection.effective_parameters(objective, best)
            row |= {"edf": edf, "bic_edf": selection.bic(value, count, edf)}
        return diverged | row
