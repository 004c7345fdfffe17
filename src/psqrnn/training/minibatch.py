"""Minimise a loss over many rows with mini-batch Adam, annealed smoothing and Polyak averaging of weights."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Protocol

import torch
from torch import Tensor

CHECKPOINTS = (0.01, 0.02, 0.04, 0.07, 0.12, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)  # as fractions of all steps
MOMENT_DECAY = (0.9, 0.99)  # Adam's two decay rates
WARM_UP_STEPS = 20  # the learning rate rises over these, stays flat for half the run, and then falls
FINAL_RATE = 0.05  # the last step's learning rate, as a fraction of the highest
AVERAGING = 10  # the running average of the weights reaches back about 1 / AVERAGING of the steps so far


class BatchObjective(Protocol):
    """An objective that is estimated from a fresh mini-batch at each step."""

    theta: Tensor  # all parameters as one vector, which is updated in place

    def gradient(self, epsilon: float) -> Tensor:
        """Return the gradient on the next mini-batch, with Huber smoothing of width epsilon."""

    def project(self) -> None:
        """Move `theta` back within its constraints, if it has any."""


def adam_checkpoints(
    objective: BatchObjective, steps: int, rate: float, epsilons: Sequence[float]
) -> Iterator[tuple[int, Tensor]]:
    """Take Adam steps, and yield the step and the averaged parameters at each of `CHECKPOINTS`.

    Each smoothing width gets an equal part of the steps. `torch.optim.Adam` is not used, since at these sizes
    its overhead exceeds the arithmetic of a step.
    """
    theta, (first_decay, second_decay) = objective.theta, MOMENT_DECAY
    average, first, second = theta.clone(), torch.zeros_like(theta), torch.zeros_like(theta)
    previous = 0
    for checkpoint in sorted({math.ceil(fraction * steps) for fraction in CHECKPOINTS}):
        with _denormals_flushed():
            for step in range(previous + 1, checkpoint + 1):
                gradient = objective.gradient(epsilons[(step - 1) * len(epsilons) // steps])
                first.lerp_(gradient, 1 - first_decay)
                second.lerp_(gradient.square_().add_(1e-12), 1 - second_decay)
                size = rate * min(1, step / WARM_UP_STEPS, FINAL_RATE + 2 * (1 - step / steps))
                size *= math.sqrt(1 - second_decay**step) / (1 - first_decay**step)
                theta.addcdiv_(first, second.sqrt(), value=-size)
                objective.project()
                average.lerp_(theta, min(1, AVERAGING / step))
        previous = checkpoint
        yield checkpoint, average.clone()


@contextmanager
def _denormals_flushed() -> Iterator[None]:
    """Treat denormal numbers as zero for a while. Weights that decay to them would slow every step."""
    already = bool(torch.tensor(1e-30, dtype=torch.float32, device="cpu") * 1e-10 == 0)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(already)
