"""Search a grid of hidden sizes and penalties, with several restarts at each point, and fit the best."""

import math
from dataclasses import dataclass, replace
from itertools import groupby, product
from typing import NamedTuple

import pandas as pd
import torch
from torch import Tensor

from psqrnn.training import selection
from psqrnn.training.annealing import Solution
from psqrnn.training.batched.custom import BatchedUserNetwork, NetworkSource
from psqrnn.training.batched.losses import Loss
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.objective import Objective
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError

Point = tuple[Architecture, Penalty]
FINALISTS, FINAL_SHARE = 4, 1 / 4  # the fewest points that screening keeps, and their share of a large grid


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
        held = selection.latest_slots(self.rows) if criterion == "holdout" and len(points) > 1 else None
        if held is not None and not held.any():
            raise PsqrnnError(
                "too short a history to hold out years for the grid; use trainer.selection=bic_edf"
            )
        table, fits = self._screened(points, held)
        shape, chosen = points[table.index[0]]
        best = fits[table.index[0]] if held is None else self._restarts(shape, self.rows, [chosen])[0]
        if best.network is None:
            raise PsqrnnError(
                "every restart diverged; look for extreme values in the data, or raise the penalties"
            )
        return Trained(best.network, chosen, best.solution, table.reset_index(drop=True))

    def _screened(self, points: list[Point], held: Tensor | None) -> tuple[pd.DataFrame, dict[int, GridFit]]:
        """Rank the grid points. In a large grid, drop those whose first restart ranks low."""
        trainer, every = self.trainer, dict(enumerate(points))
        nonlinear = self.source is not None or any(shape.hidden for shape, _ in points)
        if not (trainer.screen and nonlinear and trainer.restarts > 2 and len(points) > 2 * FINALISTS):
            return self._ranked(every, held)
        first = replace(self, trainer=replace(trainer, restarts=1))._ranked(every, held)[0]
        count = max(FINALISTS, math.ceil(FINAL_SHARE * len(points)))
        table, fits = self._ranked({place: points[place] for place in sorted(first.index[:count])}, held)
        return pd.concat([table.assign(dropped=False), first.iloc[count:].assign(dropped=True)]), fits

    def _ranked(
        self, points: dict[int, Point], held: Tensor | None
    ) -> tuple[pd.DataFrame, dict[int, GridFit]]:
        """Return the selection table, best first, and the fits. Both are indexed by position in the grid."""
        seen = self.rows if held is None else self.rows.only(~held)
        fits: dict[int, GridFit] = {}
        for shape, group in groupby(points, lambda place: points[place][0]):
            places = list(group)
            fits |= zip(places, self._restarts(shape, seen, [points[p][1] for p in places]), strict=True)
        rows = [
            ({"hidden": str(list(shape.hidden))} if self.source is None else {})
            | {"lambda1": penalty.lambda1, "lambda2": penalty.lambda2}
            | self._criteria(fits[place], held, penalty)
            for place, (shape, penalty) in points.items()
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

    def _restarts(self, architecture: Architecture, rows: Rows, penalties: list[Penalty]) -> list[GridFit]:
        """Fit all restarts for each penalty, from the same starting weights."""
        restarts, seed = self.trainer.restarts, self.trainer.seed
        if self.source is None:
            network = BatchedNetwork(architecture).to(rows.y)
        else:
            custom = BatchedUserNetwork.of(self.source, architecture.inputs, restarts, seed)
            network = BatchedNetwork(architecture, restarts, custom).to(rows.y)
        restarts = 1 if network.is_linear else restarts
        theta = network.starts(restarts, seed).repeat(len(penalties), 1)
        strengths = torch.tensor([[p.lambda1, p.lambda2] for p in penalties], dtype=torch.float64)
        lambda1, lambda2 = strengths.repeat_interleave(restarts, dim=0).T
        penalty = replace(penalties[0], lambda1=lambda1, lambda2=lambda2)
        solved = self.trainer.minimise(network, theta, rows, self.loss, penalty, restarts)
        fits = []
        for columns in zip(*(column.split(restarts) for column in solved), strict=True):
            solution = Solution(*columns)
            ranked = solution.objective.argsort(stable=True)[: int(solution.objective.isfinite().sum())]
            kept = ranked[:1] if self.trainer.combine == "best" else ranked
            fitted = network.with_parameters(solution.theta[kept], kept) if len(kept) else None
            if fitted and fitted.custom:
                fitted.custom.settle(rows.x, rows.weight)
            fits.append(GridFit(fitted, solution))
        return fits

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
