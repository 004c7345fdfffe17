"""The panel semiparametric quantile regression neural network."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor, nn

from psqrnn.nn.arguments import check_shape, rising_levels
from psqrnn.nn.effects import FixedEffects
from psqrnn.nn.functional import ACTIVATIONS, HEADS, KNOTS, head_columns, level_basis, level_offsets
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError


class PSQRNN(nn.Module):
    """Zhou and Wang's panel semiparametric quantile regression neural network.

        Q(tau) = Z' beta(tau) + ANN(X) + alpha_i

    ANN is a perceptron with one output. beta(tau) includes an intercept; it is free at up to seven levels,
    and linear in the normal score between them. Each row's quantiles are sorted, so they cannot cross.
    `CompositeQuantileLoss` plus `penalty()` is their objective (2.13). Standardise X, Z and the target: the
    initial weights and the default penalties assume it.

    Args:
        inputs: The columns of X.
        linear: The columns of Z, without a constant; it may be 0.
        units: How many units have an effect alpha_i.
        taus: The levels in rising order, or a count K for the levels (k - 1/2) / K.
        hidden: The widths of the hidden layers; none gives a linear model.
        activation: `elu`, `tanh`, `sigmoid`, `relu`, `softplus` or `linear`.
        head: What depends on tau: the intercept and beta (`slopes`), the intercept (`shift`), or nothing
            (`shared`).
        lambda1: The strength of the L1 penalty on the effects.
        lambda2: The strength of the L2 penalty on the hidden weights.
        device: Of the parameters.
        dtype: Of the parameters.

    Shape:
        - x: (rows, inputs)
        - z: (rows, linear)
        - unit: (rows,), integers from 0 to `units - 1`
        - output: (rows, levels), rising along the last axis

    Example:
        >>> import torch
        >>> from psqrnn.nn import CompositeQuantileLoss
        >>> model = PSQRNN(inputs=3, linear=2, units=4, taus=[0.1, 0.5, 0.9])
        >>> x, y, unit = torch.randn(20, 3), torch.randn(20), torch.arange(20) % 4
        >>> quantiles = model(x, x[:, :2], unit)
        >>> quantiles.shape
        torch.Size([20, 3])
        >>> (CompositeQuantileLoss(model.taus)(quantiles, y) + model.penalty()).backward()
    """

    def __init__(
        self,
        inputs: int,
        linear: int,
        units: int,
        taus: int | Sequence[float] | Tensor = 50,
        *,
        hidden: Sequence[int] = (10, 5),
        activation: str = "elu",
        head: str = "slopes",
        lambda1: float = 0.005,
        lambda2: float = 0.01,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.inputs, self.linear = checks.whole("inputs", inputs, 0), checks.whole("linear", linear, 0)
        self.taus = tuple(rising_levels(taus))
        self.activation = checks.choice("activation", activation, ACTIVATIONS)
        self.head = checks.choice("head", head, HEADS)
        self.lambda1, self.lambda2 = checks.number("lambda1", lambda1), checks.number("lambda2", lambda2)
        widths = checks.layers("hidden", hidden) if inputs else []
        place: dict[str, Any] = {"device": device, "dtype": dtype}
        self.hidden = nn.ModuleList(nn.Linear(*sizes, **place) for sizes in pairwise([self.inputs, *widths]))
        self.output = nn.Linear(widths[-1], 1, bias=False, **place) if widths else None
        self._basis = level_basis(self.taus, KNOTS)  # no buffer, so that a change of dtype never rounds it
        columns = head_columns(head, self.linear, len(self.taus))
        self.beta = nn.Parameter(torch.zeros(1 + self.linear, **place))  # what the levels share
        self.gamma = nn.Parameter(torch.zeros(self._basis.shape[1], columns, **place))
        self.effects = FixedEffects(units, **place)
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw the perceptron's weights afresh, spread the intercepts as a standard normal's quantiles, and
        set all else to zero. Quantiles that start tied would trade places as they train."""
        for part in self.modules():
            if isinstance(part, nn.Linear | FixedEffects):
                part.reset_parameters()
        nn.init.zeros_(self.beta)
        nn.init.zeros_(self.gamma)
        with torch.no_grad():
            scores = np.linspace(ndtri(self.taus[0]), ndtri(self.taus[-1]), len(self.gamma))
            self.gamma[:, :1] = self.gamma.new_tensor(scores)[:, None]

    def forward(self, x: Tensor, z: Tensor, unit: Tensor) -> Tensor:
        check_shape("x", x, rows=None, inputs=self.inputs)
        check_shape("z", z, rows=len(x), linear=self.linear)
        check_shape("unit", unit, rows=len(x))
        if len({each.dtype == torch.float64 for each in (x, z, self.beta)}) > 1:  # autocast mixes the others
            raise PsqrnnError(
                f"x and z must be {self.beta.dtype}, as the model is, not {x.dtype} and {z.dtype}; "
                "convert them or the model with .float() or .double()"
            )
        z = nn.functional.pad(z, (1, 0), value=1)
        curve = z @ self.beta[:, None] + self.effects(unit)
        if self.output is not None:
            for layer in self.hidden:
                x = ACTIVATIONS[self.activation][0](layer(x))
            curve = curve + self.output(x)
        offsets = level_offsets(self._basis.to(self.gamma), self.gamma, z.T).T
        return (curve + offsets).sort(dim=1, stable=True).values

    def penalty(self) -> Tensor:
        """lambda1 mean |alpha_i| + lambda2 mean w^2, where w is the hidden layers' weights; a scalar."""
        penalty = self.lambda1 * self.effects.penalty()
        weights = [value.flatten() for value in self.hidden.parameters() if value.dim() > 1]
        return penalty + self.lambda2 * torch.cat(weights).square().mean() if weights else penalty

    def extra_repr(self) -> str:
        return (
            f"inputs={self.inputs}, linear={self.linear}, levels={len(self.taus)}, "
            f"activation={self.activation!r}, head={self.head!r}, lambda1={self.lambda1:g}, "
            f"lambda2={self.lambda2:g}"
        )
