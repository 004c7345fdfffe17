"""Score a grid point by hold-out loss or by the Bayesian information criterion (BIC). Lower is better.

The effects are the fixed effects of the panel's series (units). A slot is a position on the time axis.
"""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from psqrnn.training.batched.losses import Loss, mean_loss
from psqrnn.training.batched.network import BatchedNetwork
from psqrnn.training.batched.rows import Rows
from psqrnn.training.objective import TOUCHING, Objective
from psqrnn.training.solvers.gauss_newton import Linearisation
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError

CRITERIA = ("holdout", "bic", "bic_edf")
ZERO_EFFECT = 1e-3  # a smaller fixed effect counts as zero; in standard deviations of the target


def bic(loss: float, rows: int, parameters: float) -> float:
    """Return the BIC of equations (2.14) and (2.16) of Zhou and Wang."""
    return math.log(max(loss, 1e-300)) + math.log(rows) / (2 * rows) * parameters


def printed_parameters(network: BatchedNetwork) -> int:
    """Count parameters as Zhou and Wang do, (p + 1) n1 + n2 (n1 + 2) + q + N, whatever the penalties."""
    return sum(network.sizes[:-3]) + network.architecture.linear + network.architecture.units


def effective_parameters(objective: Objective, theta: Tensor) -> float:
    """Return one network's effective degrees of freedom: its nonzero effects plus tr((H + P)^-1 H).

    P is the curvature of the L2 penalties. H is the curvature of the expected loss: the Jacobian's Gram
    matrix, which for the check loss is multiplied by the residuals' density at zero, assumed to be a Laplace
    distribution's. Parameters that lie on a bound do not count.
    """
    network, u = objective.network, objective.residuals(theta)
    spread = objective.rows.mean(u.abs().mean(1, True))
    expected = replace(objective, loss=objective.built_in_loss.expected(spread, u))
    dense, cross, effects = (
        part[0] for part in Linearisation(expected, theta, theta.new_full((1,), 1e-9)).curvature
    )
    dense = dense.tril() + dense.tril(-1).T
    free = (network.unflatten(theta).alpha[0].abs() > ZERO_EFFECT) & (effects > 0)
    curvature = dense - (cross[:, free] / effects[free]) @ cross[:, free].T
    if objective.bounds is not None:
        low, high = objective.bounds
        inside = ((theta > low + TOUCHING) & (theta < high - TOUCHING))[0, : len(dense)]
        curvature = curvature * inside * inside[:, None]
    penalty = torch.diag(2 * objective.l2[0, : len(dense)] + 1e-10 * dense.diagonal().max())
    return float(torch.linalg.solve(curvature + penalty, curvature).trace() + free.sum())


def latest_slots(rows: Rows) -> Tensor:
    """Return the hold-out mask, (1 or networks, slots): the last 25% of two or more training years."""
    years, year = rows.time.unique(return_inverse=True)
    weights = rows.by_unit(rows.weight).sum((1, 2))
    present = weights.new_zeros(len(weights), len(years)).index_add(1, year, weights) > 0
    count, rank = present.sum(1, keepdim=True), present.flip(1).cumsum(1).flip(1)
    return (present & (rank <= (count // 4).clamp(min=1)) & (count > 1))[:, year]


def holdout_loss(network: BatchedNetwork, rows: Rows, loss: Loss) -> float:
    """Return the loss on `rows` of the networks' median prediction."""
    quantiles = network(rows).quantile(0.5, dim=0).flatten(0, 1).T
    return float(mean_loss(loss, rows.y - quantiles, rows))


def validate_grid(grid: Any) -> dict[str, list[Any]]:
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
