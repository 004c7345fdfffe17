"""Solve small ridge-penalised linear quantile regressions by a primal-dual interior point method.

Reweighted least squares creeps along the flat valleys of collinear inputs, so where it stops depends on
rounding. This method converges to one point of the central path, which is unique even if the optimum is not
(Portnoy and Koenker, "The Gaussian Hare and the Laplacian Tortoise").
"""

import torch
from torch import Tensor

FINAL_BARRIER = 1e-8  # the objective ends within twice this of its minimum
BARRIER_DECAY = 0.2  # each step aims at this share of the current duality gap
TO_BOUNDARY = 0.99  # the share of the way to the boundary that a step may go
SETTLED = 1e-7  # a full step at the final barrier that moves no coefficient by more has converged
MAX_STEPS = 200


def solve_quantile_regressions(
    z: Tensor, y: Tensor, shares: Tensor, taus: Tensor, ridge: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Minimise sum(shares rho_tau(y - beta z)) + sum(ridge beta^2), for each problem of a batch.

    z is (problems, terms, rows); y and `shares` are (problems, 1, rows); `taus` is (problems, 1, 1); and
    `ridge` is (problems, terms).

    Returns:
        beta, (problems, terms); each problem's number of steps; and whether it converged.
    """
    beta = torch.zeros_like(ridge)[:, None]
    above, below = y.clamp(min=0) + 1, 1 - y.clamp(max=0)  # the residual is above - below
    slack_above, slack_below = torch.full_like(y, 0.5), torch.full_like(y, 0.5)  # of the dual's two bounds
    steps = torch.zeros(len(y), dtype=torch.long, device=y.device)
    converged = steps > 0
    for _ in range(MAX_STEPS):
        gap = (shares * (above * slack_above + below * slack_below)).sum(-1, keepdim=True) / 2
        barrier = (BARRIER_DECAY * gap).clamp(min=FINAL_BARRIER)
        weight = 1 / (above / slack_above + below / slack_below)
        residual = y - beta @ z - barrier / slack_above + barrier / slack_below
        matrix = (z * shares * weight) @ z.mT + torch.diag_embed(2 * ridge)
        right = (shares * (taus - slack_above + weight * residual)) @ z.mT - 2 * ridge[:, None] * beta
        change = torch.linalg.solve_ex(matrix, right.mT).result.mT
        dual = weight * (residual - change @ z)

        positive = torch.stack([above, below, slack_above, slack_below])
        up, down = (barrier + above * dual) / slack_above, (barrier - below * dual) / slack_below
        moves = torch.stack([up - above, down - below, -dual, dual])
        length = (TO_BOUNDARY / (-moves / positive).amax((0, 3)).clamp(min=TO_BOUNDARY))[..., None]
        length = length.masked_fill(converged[:, None, None], 0)
        beta = beta + length * change
        above, below, slack_above, slack_below = positive + length * moves

        steps += ~converged
        settled = (barrier == FINAL_BARRIER) & (length == 1) & (change.abs().amax(-1, keepdim=True) < SETTLED)
        converged = converged | settled[:, 0, 0]
        if converged.all():
            break
    return beta[:, 0], steps, converged
