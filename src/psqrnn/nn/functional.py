"""Compute the formulas that the public modules share with the solver's batched networks.

"Levels" are quantile levels (tau), and a level's normal score is the standard normal quantile at that level.
Knots are the levels at which coefficients are estimated; the others are interpolated. The head says which
parts of the model depend on tau.
"""

from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor, nn

Elementwise = Callable[[Tensor], Tensor]

# Each activation, and its slope as a function of its own output. None falls: monotone networks rely on it.
ACTIVATIONS: dict[str, tuple[Elementwise, Elementwise]] = {
    "elu": (nn.functional.elu, lambda a: a.clamp(max=0) + 1),
    "tanh": (torch.tanh, lambda a: 1 - a * a),
    "sigmoid": (torch.sigmoid, lambda a: a * (1 - a)),
    "relu": (torch.relu, torch.sign),
    "softplus": (nn.functional.softplus, lambda a: -torch.expm1(-a)),
    "linear": (lambda a: a, torch.ones_like),
}
# What depends on tau: nothing, the intercept, also beta, or also the network's output.
HEADS = ("shared", "shift", "slopes", "network")
KNOTS = 7  # the default number of quantile levels at which beta(tau) is free


def huber(u: Tensor, epsilon: Tensor) -> Tensor:
    """Return Huber's smooth |u|: u^2 / (2 epsilon) within epsilon of zero, |u| - epsilon / 2 beyond."""
    inner = u.clamp(-epsilon, epsilon)
    return inner * (u - inner / 2) / epsilon


def ramp(u: Tensor, epsilon: Tensor) -> tuple[Tensor, Tensor]:
    """Return max(u, 0), smoothed within epsilon of zero, and its slope."""
    return (u + huber(u, epsilon) + epsilon / 2) / 2, (1 + u.clamp(-epsilon, epsilon) / epsilon) / 2


def check_loss(u: Tensor, taus: Tensor, weights: Tensor) -> Tensor:
    """Return the weighted check (pinball) loss of each residual u = y - Q."""
    return weights * torch.maximum(taus * u, (taus - 1) * u)


def smooth_check_loss(
    u: Tensor, taus: Tensor, weights: Tensor, epsilon: Tensor | float
) -> tuple[Tensor, Tensor]:
    """Return the check loss with Huber's function in place of |u|, and its slope in u."""
    inner, scale = u.clamp(min=-epsilon).clamp_(max=epsilon), weights / epsilon  # in place, for the cache
    slope = (inner * (scale / 2)).addcmul_(inner.abs(), scale * (taus - 0.5))
    return torch.add(u, inner, alpha=-0.5).mul_(slope), slope


def level_basis(taus: Sequence[float], knots: int) -> Tensor:
    """Return the weights, (levels, knots), that interpolate between knots linearly in the normal score."""
    scores = ndtri(np.asarray(taus))
    places = scores if len(taus) <= knots else np.linspace(scores[0], scores[-1], knots)
    return torch.as_tensor(np.stack([np.interp(scores, places, peak) for peak in np.eye(len(places))], 1))


def head_columns(head: str, linear: int, levels: int) -> int:
    """Count the terms, the constant included, whose coefficient changes with the quantile level."""
    return {"shared": 0, "shift": 1}.get(head, 1 + linear) if levels > 1 else 0


def level_offsets(basis: Tensor, gamma: Tensor, z: Tensor) -> Tensor:
    """Return each quantile's offset from the shared curve, (..., levels, rows); z is (..., terms, rows)."""
    return (basis @ gamma) @ z[..., : gamma.shape[-1], :]


def grey_coefficients(y: Tensor) -> tuple[Tensor, Tensor]:
    """Estimate a and u of GM(1,1) for each row of y, which may end in NaN.

    They are the least squares solution of y(k) = u - a z(k), where z(k) is the mean of two successive
    cumulative sums.
    """
    known = ~y[..., 1:].isnan()
    y = torch.where(y.isnan(), 0, y)
    start = y[..., 0]  # taken off, so that a constant series gives exactly a = 0 and u = y
    pairs = torch.stack([y.cumsum(-1) - y / 2, y - start[..., None]])[..., 1:] * known
    means = pairs.sum(-1) / known.sum(-1)
    background, values = (pairs - means[..., None]) * known
    a = -(background * values).sum(-1) / background.square().sum(-1)
    return a, start + means[1] + a * means[0]


def grey_curve(a: Tensor, u: Tensor, start: Tensor, k: Tensor) -> Tensor:
    """Return y(k) = (u - a y(0)) (e^a - 1) / a e^(-a k), using a Taylor series near a = 0."""
    small = a.abs() < torch.finfo(a.dtype).eps ** 0.25
    ratio = torch.where(small, 1 + a / 2 * (1 + a / 3 * (1 + a / 4)), a.expm1() / torch.where(small, 1, a))
    return ((u - a * start) * ratio)[..., None] * torch.exp(-a[..., None] * k)
