"""Our trainer beside R's qrnn and a plain torch.optim.LBFGS loop, in one run and to the same loss.

    python scripts/benchmark_speed.py [median] [composite] [search] [scale]

The data are the provinces in 2000-13 with six drivers, all standardised; the network is (10, 5) with ELU.
R is timed where Rscript and its package qrnn are installed; its composite fit takes several minutes.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch

import psqrnn
from psqrnn.cli.compose import compose_config
from psqrnn.job import Job
from psqrnn.nn.functional import huber
from psqrnn.training.batched.losses import CompositeQuantileLoss
from psqrnn.training.batched.network import Architecture, Penalty, QuantileNetwork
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
    steps: int, seed: int, restarts: int = RESTARTS, taus: tuple[float, ...] = (0.5,), lambda2: float = 0.0
) -> list[float]:
    x, y = data()
    network = QuantileNetwork(Architecture(6, hidden=(10, 5), taus=taus))
    rows, loss = Rows.of(x[None], x[None, :, :0], y[None]), CompositeQuantileLoss(taus)
    trainer = psqrnn.Trainer(steps=steps, device="cpu")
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
    default = psqrnn.Trainer().steps
    our_fit(10, 0)  # PyTorch's first call pays for its set-up
    ours = timed(partial(our_fit, default))
    line(f"psqrnn, the default {default} steps a stage", ours, peer)
    goal = WITHIN * (peer or ours)[1]
    for name, fit, budgets in [
        ("psqrnn", our_fit, range(10, 110, 10)),
        ("torch.optim.LBFGS", lbfgs_fit, (200, 400, 800, 1600)),
    ]:
        for steps in budgets:
            if (result := timed(partial(fit, steps)))[1] <= goal:
                break
        line(
            f"{name}, {steps} steps a stage{'' if result[1] <= goal else ', still short of the goal'}",
            result,
            peer,
        )


def composite() -> None:
    print("50 quantiles on one shared curve, penalty 0.01, one restart")
    if peer := r_fits(1, 1, 0.01):
        line("R qrnn, stacked", peer, None)
    our_fit(10, 0)
    line(
        "psqrnn",
        timed(partial(our_fit, psqrnn.Trainer().steps, restarts=1, taus=tuple(TAUS), lambda2=0.01)),
        peer,
    )
    run = psqrnn.fit(psqrnn.load_dataset(), "psqrnn", scenario=1, end=2018, calibrate=False)
    print(
        f"  model=psqrnn, with 50 distinct quantiles, effects, {RESTARTS} restarts: {run.fit_seconds:.2f} s"
    )


def search() -> None:
    print("The four-way search: 6 shapes x 16 penalties x 5 restarts, the shared head")
    words = ["model=psqrnn", "model.head=shared", "scenario=1", "grid=full", "calibrate=false"]
    for selection in ("holdout", "bic"):
        run = Job.from_config(compose_config(*words, f"trainer.selection={selection}")).run()
        print(f"  by {selection}: {run.fit_seconds:.1f} s", flush=True)


def scale() -> None:
    print("Whole commands on simulated panels of 30 years, calibration and report included")
    for model in ("psqrnn_growth", "psqrnn"):
        for units in (30, 300, 3000):
            words = [f"model={model}", "dataset=simulated", f"dataset.units={units}"]
            start = time.perf_counter()
            output = subprocess.check_output([sys.executable, __file__, "--child", *words], text=True)
            seconds, (fit, megabytes) = time.perf_counter() - start, output.split()[-2:]
            print(f"  {model}, {units} units: {seconds:.1f} s, fitting {fit} s; {megabytes} MB", flush=True)


def child(words: list[str]) -> None:
    """One run in a process of its own, so that the peak memory is its alone."""
    from psqrnn.cli.run_folder import train_into

    with tempfile.TemporaryDirectory() as folder:
        train_into(compose_config(*words) | {"output_dir": folder}, "")
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
            2**20 if sys.platform == "darwin" else 2**10
        )
        print(f"{psqrnn.load(folder).fit_seconds:.1f} {peak:.0f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (median, composite, search, scale)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="all by default")
    parser.add_argument("--child", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(parts)}")
    if arguments.child:
        sys.exit(child(arguments.child))
    for name in arguments.parts or parts:
        parts[name]()
