"""Time our trainer beside R's qrnn and a plain torch.optim.LBFGS loop, for speed.py.

The data are the provinces in 2000-13 with six drivers, all standardised; the network is (10, 5) with ELU.
R is timed where Rscript and its package qrnn are installed; its composite fit takes several minutes.
"""

import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch

import psqrnn
from psqrnn.nn.functional import huber
from psqrnn.training.batched.losses import BatchedQuantileLoss
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty
from psqrnn.training.batched.rows import Rows

RESTARTS, SEEDS, WITHIN = 5, 3, 1.03
TAUS = np.arange(1, 100, 2) / 100
R_PROGRAM = """
suppressMessages(library(qrnn)); given <- commandArgs(TRUE)
data <- as.matrix(read.csv(given[1], header = FALSE))
x <- data[, -1]; y <- data[, 1, drop = FALSE]; set.seed(0)
work <- if (given[3] == "0") list(x = x, y = y, tau = 0.5) else composite.stack(x, y, seq(0.01, 0.99, 0.02))
for (restart in seq_len(as.integer(given[2]))) {
  seconds <- system.time(fit <- qrnn2.fit(work$x, work$y, 10, 5, tau = work$tau, n.trials = 1, Th = elu,
    Th.prime = elu.prime, penalty = as.numeric(given[3]), trace = FALSE))[["elapsed"]]
  cat(seconds, mean(abs(y - qrnn2.predict(x, fit))) / 2, "\\n")
}
"""
Timed = tuple[float, float]  # seconds for one fit with all its restarts, and the median restart's loss


@cache
def data() -> tuple[torch.Tensor, torch.Tensor]:
    table = torch.tensor(psqrnn.load_dataset().between(2000, 2013).to_frame().to_numpy())
    table = (table - table.mean(0)) / table.std(0)
    return table[:, 1:], table[:, 0]


@cache
def r_fits(fits: int, restarts: int, penalty: float) -> Timed | None:
    """With a penalty, the fifty quantiles by stacking; without, the median."""
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(qrnn)"], capture_output=True).returncode
    ):
        print("  R qrnn is not installed, so it is not timed.")
        return None
    x, y = data()
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "data.csv"), np.column_stack([y, x]), delimiter=",")
        Path(folder, "fit.R").write_text(R_PROGRAM)
        command = ["Rscript", "fit.R", "data.csv", str(fits * restarts), str(penalty)]
        lines = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, check=True
        ).stdout.splitlines()
    seconds, losses = np.loadtxt(lines, ndmin=2).T
    return seconds.sum() / fits, float(np.median(losses))


def our_fit(
    most: int | None,
    seed: int,
    restarts: int = RESTARTS,
    taus: tuple[float, ...] = (0.5,),
    lambda2: float = 0.0,
) -> list[float]:
    """With the default trainer, cut short after `most` steps."""
    x, y = data()
    network = BatchedNetwork(Architecture(6, hidden=(10, 5), taus=taus))
    rows, loss = Rows.of(x[None], x[None, :, :0], y[None]), BatchedQuantileLoss(taus)
    trainer = psqrnn.Trainer(max_steps=most, device="cpu")
    return trainer.minimise(
        network, network.starts(restarts, seed), rows, loss, Penalty(lambda2=lambda2)
    ).loss.tolist()


def lbfgs_fit(steps: int, seed: int) -> list[float]:
    """One restart after another, through the same smoothing schedule."""
    (x, y), losses, nn = data(), [], torch.nn
    torch.manual_seed(seed)
    for _ in range(RESTARTS):
        net = nn.Sequential(nn.Linear(6, 10), nn.ELU(), nn.Linear(10, 5), nn.ELU(), nn.Linear(5, 1)).double()
        for epsilon in torch.tensor(psqrnn.Trainer().epsilons):
            optimiser = torch.optim.LBFGS(
                net.parameters(), max_iter=steps, history_size=20, line_search_fn="strong_wolfe"
            )

            def closure(net: torch.nn.Module = net, epsilon: torch.Tensor = epsilon) -> torch.Tensor:
                net.zero_grad()
                loss = huber(y - net(x)[:, 0], epsilon).mean() / 2
                loss.backward()
                return loss

            optimiser.step(closure)
        losses.append((y - net(x)[:, 0]).abs().mean().item() / 2)
    return losses


def timed(fit: Callable[[int], list[float]], seeds: int = SEEDS) -> Timed:
    start = time.perf_counter()
    losses = [loss for seed in range(seeds) for loss in fit(seed)]
    return (time.perf_counter() - start) / seeds, float(np.median(losses))


def line(label: str, result: Timed, peer: Timed | None) -> None:
    ratio = (
        ""
        if peer is None
        else f", {peer[0] / result[0]:.1f} times sooner than R at {result[1] / peer[1]:.3f} of its loss"
    )
    print(f"  {label}: {result[0]:.2f} s, loss {result[1]:.4f}{ratio}", flush=True)


def median() -> None:
    print(f"tau = 0.5, {RESTARTS} restarts, no penalty; mean time and median loss over {SEEDS} seeds")
    if peer := r_fits(SEEDS, RESTARTS, 0):
        line("R qrnn", peer, None)
    our_fit(10, 0)  # PyTorch's first call pays for its set-up
    line("psqrnn, by default", timed(partial(our_fit, None)), peer)
    if peer:
        soonest("psqrnn, {} steps", our_fit, range(60, 160, 10), peer[1], peer)


def lbfgs() -> None:
    print(
        f"The same fit by a torch.optim.LBFGS loop, to within {WITHIN - 1:.0%} of R's loss, or else of ours"
    )
    peer = r_fits(SEEDS, RESTARTS, 0)
    goal = WITHIN * (peer or timed(partial(our_fit, None)))[1]
    soonest("{} steps a stage", lbfgs_fit, (200, 400, 800, 1600), goal, peer)


def soonest(
    label: str,
    fit: Callable[[int, int], list[float]],
    budgets: Iterable[int],
    goal: float,
    peer: Timed | None,
) -> None:
    """Print the first budget of steps that reaches the loss `goal`."""
    for steps in budgets:
        if (result := timed(partial(fit, steps)))[1] <= goal:
            break
    line(f"{label.format(steps)}, {'at' if result[1] <= goal else 'still short of'} the goal", result, peer)


def composite() -> None:
    print("50 quantiles on one shared curve, penalty 0.01, one restart")
    if peer := r_fits(1, 1, 0.01):
        line("R qrnn, stacked", peer, None)
    our_fit(10, 0)
    line(
        "psqrnn",
        timed(partial(our_fit, None, restarts=1, taus=tuple(TAUS), lambda2=0.01)),
        peer,
    )
    run = psqrnn.fit(psqrnn.load_dataset(), "psqrnn", scenario=1, end=2018, calibrate=False)
    print(
        f"  model=psqrnn, with 50 distinct quantiles, effects, {RESTARTS} restarts: {run.fit_seconds:.2f} s"
    )
