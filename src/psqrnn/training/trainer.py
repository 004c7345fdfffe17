"""Define the Trainer, which holds the training settings and trains a batch of quantile networks.

`theta` holds the parameters, with a row for each network. A stage is a period of training with one width
(epsilon) of the Huber smoothing of the loss.
"""

import copy
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import InitVar, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from tqdm import tqdm

from psqrnn.training import batching, minibatch, parallel, selection, tracking
from psqrnn.training.annealing import HISTORY, Annealing, Schedule, Solution, joined, padded
from psqrnn.training.batched.losses import Loss
from psqrnn.training.batched.network import BatchedNetwork, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.objective import Objective
from psqrnn.training.solvers.adam import Adam
from psqrnn.training.stopping import WIDEST_EPSILON, best_lengths, past_best, with_holdout
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError

_tracking_lock = threading.RLock()  # fits in several threads report their curves one at a time


@dataclass(frozen=True, kw_only=True)
class Trainer:
    """The settings for fitting networks. It holds no state: each fit makes its own generator from `seed`.

    Args:
        restarts: Random starts of each network.
        combine: "median" of the restarts' predictions, or the "best" restart by its objective.
        selection: How a grid point is chosen: "holdout", "bic" or "bic_edf".
        device: "auto", "cpu" or "cuda".
        solver: "auto", "gauss_newton", "lbfgs" or "adam".
        epsilons: The width of the loss's Huber smoothing, stage by stage.
        steps: The maximum steps in a stage, rounded up to tens; times 5 for L-BFGS, and 10 for Adam.
        tolerance: A stage ends once ten steps lower the objective by less than this fraction.
        memory_mb: The memory budget of the batches that train at once.
        progress: Whether to show a bar for long work, on a terminal.
        seed: The seed of the restarts and the bootstrap.
        grid: Values to search, for any of `hidden`, `lambda1` and `lambda2`.
        early_stopping: Whether to choose the number of steps on validation years; if None, the model decides.
        max_steps: The maximum steps of the solver, over all stages.
        target_mape: Stop once the in-sample MAPE is this low, as a fraction.
        learning_rate: Adam's learning rate in the first stage; by default 0.01.
        screen: Whether a grid of over 8 points drops those that do badly in short fits.
        tensorboard: A folder in which to write each fit's training curves for TensorBoard.
        callback: A function that is called after each fit as `callback(label, curves)`, with a frame of
            `restart, step, stage, epsilon, objective` and any `holdout` loss.

    Example:
        >>> import psqrnn
        >>> trainer = psqrnn.Trainer(restarts=1, steps=10, grid={"lambda1": [0.01, 0.1]})
        >>> panel = psqrnn.load_dataset("simulated", units=5)
        >>> run = psqrnn.fit(panel, "panel_qr", taus=3, calibrate=False, trainer=trainer)
        >>> run.model.tables()["selection"]["lambda1"].tolist()
        [0.01, 0.1]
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
    early_stopping: bool | None = None
    max_steps: int | None = None
    target_mape: float | None = None
    learning_rate: float | None = None
    screen: bool = True
    # These two change no result. As they are not fields, they stay out of saved files and of comparisons.
    tensorboard: InitVar[str | Path | None] = None
    callback: InitVar[Callable[[str, pd.DataFrame], Any] | None] = None

    def __post_init__(self, tensorboard: Any, callback: Any) -> None:
        if tensorboard is not None:
            tensorboard = tracking.checked_log_folder("trainer.tensorboard", tensorboard)
        if callback is not None and not callable(callback):
            raise PsqrnnError(f"trainer.callback must be a function of (label, curves), not {callback!r}")
        vars(self).update(tensorboard=tensorboard, callback=callback)

        def validate(key: str, check: Callable[..., Any], *arguments: Any) -> None:
            name = key if key == "seed" else f"trainer.{key}"
            value = getattr(self, key)
            value = value.item() if isinstance(value, np.generic) else value
            object.__setattr__(self, key, check(name, value, *arguments))

        validate("restarts", checks.whole, 1, limits.MAX_RESTARTS)
        validate("combine", checks.choice, ("median", "best"))
        validate("selection", checks.choice, selection.CRITERIA)
        validate("solver", checks.choice, ("auto", *batching.METHODS))
        validate("steps", checks.whole)
        validate("tolerance", checks.number)
        validate("memory_mb", checks.whole)
        validate("screen", checks.flag)
        validate("progress", checks.flag)
        validate("seed", checks.whole, 0, 2**32 - 1)
        validate("device", checks.choice, ("auto", "cpu", "cuda"))
        if self.early_stopping is not None:
            validate("early_stopping", checks.flag)
        if self.max_steps is not None:
            validate("max_steps", checks.whole)
        if self.target_mape is not None:
            validate("target_mape", checks.number, 0, 1)
        if self.learning_rate is not None:
            validate("learning_rate", checks.number, 1e-9, 10)
            if self.solver != "adam":
                raise PsqrnnError("trainer.learning_rate is Adam's; set trainer.solver=adam as well")
        if self.early_stopping and self.target_mape is not None:
            raise PsqrnnError(
                "trainer.early_stopping and trainer.target_mape both end training; set only one"
            )
        if self.device == "cuda" and not torch.cuda.is_available():
            raise PsqrnnError("trainer.device=cuda, but PyTorch finds no GPU; use trainer.device=cpu")
        epsilons = [
            checks.number("each of trainer.epsilons", e, 1e-12, 1e3) for e in checks.several(self.epsilons)
        ]
        checks.whole("the number of trainer.epsilons", len(epsilons), 1, 100)
        object.__setattr__(self, "epsilons", tuple(epsilons))
        object.__setattr__(self, "grid", selection.validate_grid(self.grid))

    @property
    def torch_device(self) -> torch.device:
        gpu = self.device != "cpu" and torch.cuda.is_available()
        return torch.device("cuda" if gpu else "cpu")

    @property
    def is_tracked(self) -> bool:
        """Whether `report` sends training curves anywhere."""
        return any(vars(self)[key] is not None for key in ("tensorboard", "callback"))

    def report(self, label: str, curves: pd.DataFrame) -> None:
        """Send a finished fit's training curves to TensorBoard and to the callback, if they are set."""
        with _tracking_lock:
            if (folder := vars(self)["tensorboard"]) is not None:
                tracking.write_tensorboard(folder, label, curves)
            if (callback := vars(self)["callback"]) is not None:
                callback(label, curves)

    def minimise(
        self,
        network: BatchedNetwork,
        theta: Tensor,
        rows: Rows,
        loss: Loss,
        penalty: Penalty,
        group_size: int = 1,
    ) -> Solution:
        """Train one network from each row of `theta`. The networks may differ in rows, loss and penalty.

        With `early_stopping`, a validation run leaves out the latest years. Each `group_size` consecutive
        networks then train on all years, for the number of steps at which their mean loss on those years was
        least.

        A network trains in float32, whose rounding is far below the spread between restarts. A linear model
        has one optimum and is cheap, so it is solved in float64, with more stages and steps.
        """
        if self.target_mape is not None and rows.zero is None:
            raise PsqrnnError(
                "trainer.target_mape needs a network in levels, such as model=psqrnn with no transform; "
                "use trainer.max_steps"
            )
        dtype = torch.float64 if network.is_linear else torch.float32
        template = network.with_parameters(theta[: network.batch_size if network.custom else 1]).to(dtype)
        l1, l2 = template.penalty_weights(penalty, len(theta))
        objective = Objective(template, rows.to(dtype), copy.deepcopy(loss).to(theta.device, dtype), l1, l2)
        start, step_limit = theta.detach().to(dtype), None
        if self.max_steps is not None:
            step_limit = torch.full((len(theta),), self.max_steps, device=theta.device)
        if self.early_stopping and (held := selection.latest_slots(rows)).any():
            capped = replace(self, epsilons=[min(epsilon, WIDEST_EPSILON) for epsilon in self.epsilons])
            without_latest = replace(objective, rows=objective.rows.only(~held))
            trial = capped._solve(without_latest, start, step_limit, objective.rows.only(held), group_size)
            solution = capped._solve(
                objective, start, best_lengths(trial.history, group_size, self.max_steps)
            )
            solution = solution._replace(history=with_holdout(solution.history, trial.history))
        else:
            solution = self._solve(objective, start, step_limit)
        return solution._replace(theta=solution.theta.to(theta))

    def _solve(
        self,
        objective: Objective,
        theta: Tensor,
        step_limit: Tensor | None,
        held: Rows | None = None,
        group_size: int = 1,
    ) -> Solution:
        """Train in batches. With `held` (validation) rows, training ends once the loss on them has risen."""
        epsilons, steps, tolerance = tuple(self.epsilons), self.steps, self.tolerance
        if objective.network.is_linear:
            epsilons, steps, tolerance = (*epsilons, epsilons[-1] / 64), 4 * steps, tolerance / 1000
        schedule = Schedule(epsilons, steps, tolerance, self.target_mape)
        method, batches, workers = batching.plan(objective, len(theta), self.solver, self.memory_mb)
        make_solver = partial(Adam, rate=self.learning_rate) if self.learning_rate else method

        parts = torch.arange(len(theta), device=theta.device).tensor_split(batches)
        bar = self._bar(len(theta) * len(epsilons), "training")

        @torch.no_grad()
        def start_batch(networks: Tensor) -> Annealing:
            limit, rows = (
                None if step_limit is None else step_limit[networks],
                None if held is None else held.take(networks),
            )
            start = theta[networks]
            return Annealing(objective.take(networks), start, make_solver(start), schedule, limit, rows)

        def advance(batch: Annealing, stopped: Tensor | None = None) -> None:
            parallel.stop_if_cancelled()
            with torch.inference_mode(not method.needs_autograd), torch.no_grad():
                bar.update(0 if stopped is None else batch.stop(stopped))
                bar.update(0 if batch.done else batch.round())

        def solve(networks: Tensor) -> Solution:
            batch = start_batch(networks)
            while not batch.done:
                advance(batch)
            return batch.solution()

        with bar:
            if held is None:
                return joined(parallel.parallel_map(solve, parts, workers))
            # A group of networks may span several batches, so the batches advance in step.
            trials, stopped = list(map(start_batch, parts)), torch.zeros_like(theta[:, 0], dtype=torch.bool)
            while active := [(t, stopped[part]) for t, part in zip(trials, parts, strict=True) if not t.done]:
                parallel.parallel_map(lambda pair: advance(*pair), active, workers)
                stopped = past_best(torch.cat(padded([trial.history() for trial in trials])), group_size)
            return joined([trial.solution() for trial in trials])

    def minimise_in_batches(
        self, objective: minibatch.BatchObjective, steps: int, rate: float
    ) -> Iterator[tuple[int, Tensor]]:
        """Minimise by mini-batch Adam, and yield the step and the parameters at each checkpoint.

        `steps` and `rate` suit the problem under the default settings. This trainer's settings adjust them.
        """
        steps = max(1, steps * self.steps // Trainer.steps)
        steps = min(steps, self.max_steps or steps)
        return minibatch.adam_checkpoints(objective, steps, self.learning_rate or rate, self.epsilons)

    def map(
        self,
        work: Callable[[parallel.Item], parallel.Result],
        items: Sequence[parallel.Item],
        label: str,
        fork: bool = False,
    ) -> list[parallel.Result]:
        """Run independent fits on the available cores, under one progress bar.

        With `fork`, all items but the first may run in other processes, from which only results come back.
        A callback rules that out, since whatever it did there would be lost.
        A GPU gets one worker: PyTorch loads its CUDA linear algebra lazily, and not safely for threads.
        """
        workers = len(items) if self.torch_device.type == "cpu" else 1
        with self._bar(len(items), label) as bar:
            return parallel.parallel_map(
                work, items, workers, fork and vars(self)["callback"] is None, bar.update
            )

    def _bar(self, total: int, label: str) -> tqdm:
        hidden = True if parallel.inside_task() or not self.progress else None  # None: only on a terminal
        layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
        return _ProgressBar(total=total, desc=label, delay=1, leave=False, disable=hidden, bar_format=layout)


class _ProgressBar(tqdm):
    monitor_interval = 0  # tqdm would otherwise start a thread, which rules out forking


def as_trainer(trainer: Trainer | None) -> Trainer:
    if trainer is not None and not isinstance(trainer, Trainer):
        raise PsqrnnError(f"trainer must be like psqrnn.Trainer(restarts=2), not {trainer!r}")
    return trainer or Trainer()


def convergence_record(solution: Solution) -> pd.DataFrame:
    """Tabulate each network's objective, loss and steps, and how its training ended."""
    keys = ("objective", "loss", "steps", "converged")
    record = pd.DataFrame({key: getattr(solution, key).cpu().numpy() for key in keys})
    record["diverged"] = ~solution.objective.isfinite().cpu().numpy()
    return record.rename_axis("restart").reset_index()


def objective_record(solution: Solution) -> pd.DataFrame:
    """Tabulate the objective of each network at each recorded step, and any hold-out loss."""
    networks, records = solution.history.shape[:2]
    record = pd.DataFrame(solution.history.flatten(0, 1).cpu().numpy(), columns=list(HISTORY))
    record.insert(0, "restart", np.repeat(np.arange(networks), records))
    record = record.dropna(subset="step").astype({"step": int, "stage": int}).reset_index(drop=True)
    return record.drop(columns="holdout") if record["holdout"].isna().all() else record
