"""Criteria that choose among hidden sizes and penalties. Lower is better."""

import math

import torch
from torch import Tensor

from psqrnn.training.batched.losses import Loss
from psqrnn.training.batched.network import QuantileNetwork
from psqrnn.training.batched.rows import Rows
from psqrnn.training.gauss_newton import Linearisation
from psqrnn.training.objective import Objective

CRITERIA = ("holdout", "bic", "bic_edf")
ZERO_EFFECT = 1e-3  # in standard deviations of the target


def bic(loss: float, rows: int, parameters: float) -> float:
    """(2.14) and (2.16) of Zhou and Wang."""
    return math.log(max(loss, 1e-300)) + math.log(rows) / (2 * rows) * parameters


def printed_parameters(network: QuantileNetwork) -> int:
    """The paper's count, (p + 1) n1 + n2 (n1 + 2) + q + N. It does not depend on the penalties."""
    return sum(network.sizes[:-3]) + network.architecture.linear + network.architecture.units


def effective_parameters(objective: Objective, theta: Tensor) -> float:
    """For one member: the effects that are not zero, plus tr((H + P)^-1 H) for everything else.

    P is the curvature of the L2 penalties. H is that of the expected loss: the Jacobian's Gram matrix
    times the residuals' density at zero, which is taken to be a Laplace distribution's.
    """
    network = objective.network
    u = objective.residuals(theta)
    spread = objective.rows.mean(u.abs().mean(1, keepdim=True)).clamp(min=1e-12)
    wide = u.abs().max()[None] + 1  # smoothing this wide gives every row the curvature 1 / (2 wide)
    dense, cross, effects = (
        part[0] * wide / spread for part in Linearisation(objective, theta, wide).curvature
    )
    free = (network.unflatten(theta).alpha[0].abs() > ZERO_EFFECT) & (effects > 0)
    curvature = dense - (cross[:, free] / effects[free]) @ cross[:, free].T
    penalty = torch.diag(2 * objective.l2[0, : len(dense)] + 1e-10 * dense.diagonal().max())
    return float(torch.linalg.solve(curvature + penalty, curvature).trace() + free.sum())


def latest_slots(rows: Rows) -> Tensor:
    """A mask of the slots in the last quarter of the training years."""
    years = rows.time[rows.by_unit(rows.weight).sum((0, 1, 2)) > 0].unique()
    return rows.time >= years[-max(1, len(years) // 4)]


def holdout_loss(network: QuantileNetwork, rows: Rows, loss: Loss) -> float:
    """The loss on `rows` of the members' median prediction."""
    quantiles = network(rows).quantile(0.5, dim=0).flatten(0, 1).T
    return float(rows.mean(loss(rows.y - quantiles)))
