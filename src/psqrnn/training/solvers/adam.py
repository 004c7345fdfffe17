"""Adam on the whole batch of rows, for modules such as dropout, whose objective is random."""

import torch
from torch import Tensor

from psqrnn.training.objective import Objective

RATE, FIRST_DECAY, SECOND_DECAY = 0.01, 0.9, 0.999


class Adam:
    """Kingma and Ba's method, with moments for each member, so that members can leave the batch.

    Near a corner its steps do not shrink by themselves, so the rate falls with the root of the smoothing.
    """

    pace = 10
    needs_autograd = True

    def __init__(self, theta: Tensor, rate: float = RATE) -> None:
        self.rate, self.count = rate, 0
        self.first, self.second = torch.zeros_like(theta), torch.zeros_like(theta)
        self.gradient: Tensor | None = None
        self.widest: Tensor | None = None  # the first stage's epsilon

    def take(self, members: Tensor) -> None:
        self.first, self.second, self.gradient = self.first[members], self.second[members], None

    def step(
        self, objective: Objective, theta: Tensor, epsilon: Tensor, value: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The next point and its objective, better or not."""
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
