"""The Trainer: restarts, grids, selection and the device, for any quantile network."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import pandas as pd
import torch
from torch import Tensor
from tqdm import tqdm

from psqrnn import checks, limits
from psqrnn.errors import PsqrnnError
from psqrnn.training import selection, threads
from psqrnn.training.annealing import Method, Solution, anneal
from psqrnn.training.batched.losses import Loss
from psqrnn.training.batched.network import Architecture, Penalty, QuantileNetwork
from psqrnn.training.batched.rows import Rows
from psqrnn.training.gauss_newton import GaussNewton
from psqrnn.training.lbfgs import LimitedMemoryBFGS
from psqrnn.training.objective import Objective

METHODS: dict[str, Method] = {"gauss_newton": GaussNewton, "lbfgs": LimitedMemoryBFGS}
MAX_DENSE = 600  # parameters, effects aside, up to which Gauss-Newton is the faster method
CPU_BATCH_BYTES = 2**23  # a CPU gains nothing from batches larger than its cache
SHARED_BYTES = 2**22  # with less work, two threads only wait for each other


class Trained(NamedTuple):
    """The outcome of `Trainer.train`."""

    network: QuantileNetwork  # the restarts to combine: all that are finite, or the best alone
    penalty: Penalty  # as chosen
    convergence: pd.DataFrame  # a row for each restart
    selection: pd.DataFrame  # a row for each grid point, best first


@dataclass(frozen=True, kw_only=True)
class Trainer:
    """How networks are fitted. It holds no state: each fit makes its own generator from `seed`.

    `grid` lists values to search for any of `hidden`, `lambda1` and `lambda2`. The other settings are
    described in configs/trainer/default.yaml.
    """

    restarts: int = 5
    combine: str = "median"
    selection: str = "holdout"
    device: str = "auto"
    solver: str = "auto"
    epsilons: Sequence[float] = (2**-2, 2**-4, 2**-6, 2**-8, 2**-12)
    steps: int = 30
    tolerance: float = 1e-3
    memory_mb: int = 1024
    progress: bool = True
    seed: int = 0
    grid: dict[str, list[Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checks.whole("trainer.restarts", self.restarts, 1, limits.MAX_RESTARTS)
        checks.choice("trainer.combine", self.combine, ("median", "best"))
        checks.choice("trainer.selection", self.selection, selection.CRITERIA)
        checks.choice("trainer.solver", self.solver, ("auto", *METHODS))
        checks.whole("trainer.steps", self.steps)
        checks.number("trainer.tolerance", self.tolerance)
        checks.whole("trainer.memory_mb", self.memory_mb)
        checks.flag("trainer.progress", self.progress)
        checks.whole("seed", self.seed, 0, 2**32 - 1)
        checks.choice("trainer.device", self.device, ("auto", "cpu", "cuda"))
        if self.device == "cuda" and not torch.cuda.is_available():
            raise PsqrnnError("trainer.device=cuda, but PyTorch finds no GPU; use trainer.device=cpu")
        epsilons = [
            checks.number("each of trainer.epsilons", e, 1e-12, 1e3) for e in checks.several(self.epsilons)
        ]
        checks.whole("the number of trainer.epsilons", len(epsilons), 1, 100)
        object.__setattr__(self, "epsilons", tuple(epsilons))
        object.__setattr__(self, "grid", _checked_grid(self.grid))

    @property
    def torch_device(self) -> torch.device:
        gpu = self.device != "cpu" and torch.cuda.is_available()
        return torch.device("cuda" if gpu else "cpu")

    def train(self, architecture: Architecture, rows: Rows, loss: Loss, penalty: Penalty) -> Trained:
        """Fit one network to rows that all members share: every grid point, with every restart."""
        sizes = self.grid.get("hidden") if architecture.hidden else None
        shapes = [replace(architecture, hidden=tuple(hidden)) for hidden in sizes or [architecture.hidden]]
        lambda1 = self.grid.get("lambda1") if architecture.units else None
        lambda2 = self.grid.get("lambda2") if architecture.hidden else None
        penalties = [
            replace(penalty, lambda1=one, lambda2=two)
            for one, two in product(lambda1 or [penalty.lambda1], lambda2 or [penalty.lambda2])
        ]
        points = list(product(shapes, penalties))
        loss = copy.deepcopy(loss).to(rows.y)
        held = selection.latest_slots(rows) if self.selection == "holdout" and len(points) > 1 else None
        seen = rows if held is None else rows.only(~held)
        if not seen.weight.any():
            raise PsqrnnError(
                "too short a history to hold out years for the grid; use trainer.selection=bic_edf"
            )

        fits = [fit for shape in shapes for fit in self._restarts(shape, seen, loss, penalties)]
        table = pd.DataFrame(
            {"hidden": str(list(shape.hidden)), "lambda1": point.lambda1, "lambda2": point.lambda2}
            | self._criteria(*fit, rows, held, loss, point)
            for (shape, point), fit in zip(points, fits, strict=True)
        )
        if self.selection in table:
            table = table.sort_values(self.selection, kind="stable")
        shape, chosen = points[table.index[0]]
        network, solution = (
            fits[table.index[0]] if held is None else self._restarts(shape, rows, loss, [chosen])[0]
        )
        if network is None:
            raise PsqrnnError(
                "every restart diverged; look for extreme values in the data, or raise the penalties"
            )
        return Trained(network, chosen, convergence_record(solution), table.reset_index(drop=True))

    def minimise(
        self, network: QuantileNetwork, theta: Tensor, rows: Rows, loss: Loss, penalty: Penalty
    ) -> Solution:
        """Anneal each row of `theta` as a member. Rows, loss and penalty may differ between members.

        A network trains in float32, whose rounding is far below the spread between restarts. A linear
        model has one optimum and is cheap, so it is taken there in float64, with more stages and steps.
        """
        dtype = torch.float64 if network.is_linear else torch.float32
        work = network.with_parameters(theta[:1]).to(dtype)
        l1, l2 = work.penalty_weights(penalty, len(theta))
        objective = Objective(work, rows.to(dtype), copy.deepcopy(loss).to(theta.device, dtype), l1, l2)
        epsilons, steps, tolerance = tuple(self.epsilons), self.steps, self.tolerance
        if network.is_linear:
            epsilons, steps, tolerance = (*epsilons, epsilons[-1] / 64), 4 * steps, tolerance / 1000
        method, batches, workers = self._plan(objective, len(theta))

        with self._bar(len(theta) * len(epsilons), "training") as bar:

            def tick(stages: int) -> None:
                threads.stop_if_cancelled()
                bar.update(stages)

            def solve(members: Tensor) -> Solution:
                start = theta[members].to(dtype)
                with torch.inference_mode(not method.needs_autograd), torch.no_grad():
                    return anneal(objective.take(members), start, method, epsilons, steps, tolerance, tick)

            pieces = threads.share_out(
                solve, torch.arange(len(theta), device=theta.device).tensor_split(batches), workers
            )
        solution = Solution(*(torch.cat(column) for column in zip(*pieces, strict=True)))
        return solution._replace(theta=solution.theta.to(theta))

    def map(
        self, work: Callable[[threads.Item], threads.Result], items: Sequence[threads.Item], label: str
    ) -> list[threads.Result]:
        """Run independent fits on the available cores, under one progress bar."""
        with self._bar(len(items), label) as bar:

            def piece(item: threads.Item) -> threads.Result:
                result = work(item)
                bar.update()
                return result

            return threads.share_out(piece, items, max(len(items), 1))

    def _plan(self, objective: Objective, members: int) -> tuple[Method, int, int]:
        """The method, the number of batches, and how many of them fit in memory at once."""
        network, budget = objective.network, self.memory_mb * 2**20
        rows, dense, item = objective.rows.y.shape[-1], sum(network.sizes[:-1]), objective.l1.element_size()
        levels = len(network.architecture.taus) if network.head.columns else 1
        passes = item * rows * (8 * levels + 6 * sum(network.architecture.hidden))
        newton = passes + item * dense * (1.3 * rows + 4 * dense + 3 * network.sizes[-1])
        suited = "gauss_newton" if dense <= MAX_DENSE and newton <= budget else "lbfgs"
        method = METHODS[suited if self.solver == "auto" else self.solver]
        each = newton if method is GaussNewton else 2 * passes + item * 40 * sum(network.sizes)
        on_cpu = objective.l1.device.type == "cpu"
        size = max(1, int(min(budget, CPU_BATCH_BYTES if on_cpu else budget) // each))
        halves = 2 if on_cpu and members * each > SHARED_BYTES else 1  # work enough for two cores
        batches = min(members, halves * math.ceil(members / size / halves))
        return method, batches, max(1, int(budget // (each * size))) if on_cpu else 1

    def _restarts(
        self, architecture: Architecture, rows: Rows, loss: Loss, penalties: list[Penalty]
    ) -> list[tuple[QuantileNetwork | None, Solution]]:
        """For each penalty, the restarts that are kept and the record of all. All use the same starts."""
        network = QuantileNetwork(architecture).to(rows.y)
        restarts = 1 if network.is_linear else self.restarts
        theta = network.starts(restarts, self.seed).repeat(len(penalties), 1)
        strengths = torch.tensor([[p.lambda1, p.lambda2] for p in penalties], dtype=torch.float64)
        lambda1, lambda2 = strengths.repeat_interleave(restarts, dim=0).T
        solved = self.minimise(
            network, theta, rows, loss, replace(penalties[0], lambda1=lambda1, lambda2=lambda2)
        )
        fits = []
        for columns in zip(*(column.split(restarts) for column in solved), strict=True):
            solution = Solution(*columns)
            ranked = solution.objective.argsort(stable=True)[: int(solution.objective.isfinite().sum())]
            kept = ranked[:1] if self.combine == "best" else ranked
            fits.append((network.with_parameters(solution.theta[kept]) if len(kept) else None, solution))
        return fits

    @torch.no_grad()
    def _criteria(
        self,
        network: QuantileNetwork | None,
        solution: Solution,
        rows: Rows,
        held: Tensor | None,
        loss: Loss,
        penalty: Penalty,
    ) -> dict[str, float]:
        """A grid point's row of the selection table. The BICs judge its best restart."""
        diverged: dict[str, float] = {"diverged": int((~solution.objective.isfinite()).sum())}
        if network is None:
            return diverged
        if held is not None:
            return diverged | {"holdout": selection.holdout_loss(network, rows.only(held), loss)}
        objective, best = (
            Objective(network, rows, loss, *network.penalty_weights(penalty, 1)),
            network.flatten()[:1],
        )
        value, count = float(objective.mean_loss(best)), int(rows.weight.count_nonzero())
        row = {"loss": value, "bic": selection.bic(value, count, selection.printed_parameters(network))}
        if self.selection == "bic_edf":
            edf = selection.effective_parameters(objective, best)
            row |= {"edf": edf, "bic_edf": selection.bic(value, count, edf)}
        return diverged | row

    def _bar(self, total: int, label: str) -> tqdm:
        hidden = True if threads.is_piece() or not self.progress else None  # None: shown on a terminal only
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        return tqdm(total=total, desc=label, delay=1, leave=False, disable=hidden, bar_format=layout)


def as_trainer(trainer: Trainer | None) -> Trainer:
    if trainer is not None and not isinstance(trainer, Trainer):
        raise PsqrnnError(f"trainer must be like psqrnn.Trainer(restarts=2), not {trainer!r}")
    return trainer or Trainer()


def convergence_record(solution: Solution) -> pd.DataFrame:
    """A row for each member: its objective, loss and steps, and how it ended."""
    columns = {key: value.cpu().numpy() for key, value in solution._asdict().items() if key != "theta"}
    record = pd.DataFrame(columns)
    record["diverged"] = ~solution.objective.isfinite().cpu().numpy()
    return record.rename_axis("restart").reset_index()


def _checked_grid(grid: Any) -> dict[str, list[Any]]:
    if not isinstance(grid, dict):
        raise PsqrnnError(f"grid must give lists for hidden, lambda1 or lambda2, not {grid!r}")
    checked: dict[str, list[Any]] = {}
    for key, values in grid.items():
        check = (
            checks.layers
            if checks.choice("grid key", key, ("hidden", "lambda1", "lambda2")) == "hidden"
            else checks.number
        )
        if values is not None:
            checked[key] = [check(f"grid.{key}", value) for value in checks.several(values)]
    if (points := math.prod(map(len, checked.values()))) > limits.MAX_GRID:
        raise PsqrnnError(
            f"the grid has {points} points, past the limit of {limits.MAX_GRID}; list fewer values"
        )
    return checked
