"""Minimise by full-batch Adam, for networks whose objective is random, as it is with dropout.

`theta` holds the parameters, with a row for each network of the batch, and `epsilon` is the width of the
Huber smoothing of the loss.
"""

import torch
from torch import Tensor

from psqrnn.training.objective import Objective

RATE, FIRST_DECAY, SECOND_DECAY = 0.01, 0.9, 0.999  # Adam's learning rate, beta1 and beta2


class Adam:
    """Kingma and Ba's method, with separate moments for each network, so that any can leave the batch.

    Near a kink of the loss its steps do not shrink by themselves, so the learning rate falls with the square
    root of the smoothing.
    """

    pace = 10  # steps that do the work of one Gauss-Newton step
    needs_autograd = True

    def __init__(self, theta: Tensor, rate: float = RATE) -> None:
        self.rate, self.count = rate, 0
        self.first, self.second = torch.zeros_like(theta), torch.zeros_like(theta)
        self.gradient: Tensor | None = None
        self.widest: Tensor | None = None  # the first stage's epsilon

    def take(self, networks: Tensor) -> None:
        self.first, self.second, self.gradient = self.first[networks], self.second[networks], None

    def step(
        self, objective: Objective, theta: Tensor, epsilon: Tensor, value: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the next parameters and their objective, whether or not it is lower."""
        gradient = objective.with_gradient(theta, epsilon)[1] if self.gradient is None else self.gradient
        self.widest = epsilon[0] if self.widest is None else self.widest
        self.count += 1
        self.first = self.first.lerp(gradient, 1 - FIRST_DECAY)
        self.second = self.second.lerp(gradient.square(), 1 - SECOND_DECAY)
        rate = self.rate / (1 - FIRST_DECAY**self.count) * (epsilon / self.widest).clamp(max=1).sqrt()
        size = (self.second / (1 - SECOND_DECAY**self.count)).sqrt() + 1e-8
        theta = objective.project(theta - rate[:, None] * self.first / size)
        value, self.gradient = objective.with_gradient(theta, epsilon)
        return theta, value
