"""Define the panel semiparametric quantile regression neural network as a PyTorch module.

A unit is one series of the panel. "Levels" are quantile levels, and a level's normal score is the standard
normal quantile at that level.
"""

from collections.abc import Sequence
from functools import partial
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

EMBEDDING_SD = 0.3  # the standard deviation of the units' initial embeddings


class PSQRNN(nn.Module):
    """Zhou and Wang's panel semiparametric quantile regression neural network.

        Q(tau) = Z' beta(tau) + ANN(X) + alpha_i

    ANN is a perceptron with one output or, with `head="network"`, an output for each quantile level, as in
    their (2.5). beta(tau) includes an intercept. What depends on tau is free at up to `knots` levels, and
    linear in the normal score between them. Each row's quantiles are sorted, so they cannot cross.
    `CompositeQuantileLoss` plus `penalty()` is their objective (2.13). Standardise X, Z and the target: the
    initial weights and the default penalties assume it.

    Args:
        inputs: The columns of X.
        linear: The columns of Z, without a constant; it may be 0.
        units: How many units have an effect alpha_i; 0 gives a model without effects.
        taus: The levels in rising order, or a count K for the levels (k - 1/2) / K.
        hidden: The widths of the hidden layers; none gives a linear model.
        activation: `elu`, `tanh`, `sigmoid`, `relu`, `softplus` or `linear`.
        head: What depends on tau: the intercept, beta and the network's output (`network`), the intercept
            and beta (`slopes`), the intercept (`shift`), or nothing (`shared`).
        lambda1: The strength of the L1 penalty on the effects.
        lambda2: The strength of the L2 penalty on the hidden weights.
        knots: The number of quantile levels at which beta(tau) is free.
        lower: A bound at which the quantiles are censored, max(lower, Q).
        network: A module that replaces the perceptron. It maps (rows, inputs + embedding) to (rows, 1) or
            (rows, levels). If it has a method `penalty()`, that joins the model's.
        embedding: The length of a learned vector for each unit, which the network receives after X.
        unit_slopes: The columns of Z, by position, in which each unit has a slope of its own.
        initialise: Whether to draw initial weights. If not, they are zero and no random number is drawn.
        device: The parameters' device.
        dtype: The parameters' dtype.

    Shape:
        - x: (rows, inputs)
        - z: (rows, linear)
        - unit: (rows,), integers from 0 to `units - 1`, or -1 for a new unit, whose parameters are zero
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
        knots: int = KNOTS,
        lower: float | None = None,
        network: nn.Module | None = None,
        embedding: int = 0,
        unit_slopes: Sequence[int] = (),
        initialise: bool = True,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.inputs, self.linear = checks.whole("inputs", inputs, 0), checks.whole("linear", linear, 0)
        self.taus = tuple(rising_levels(taus))
        self.activation = checks.choice("activation", activation, ACTIVATIONS)
        self.head = checks.choice("head", head, HEADS)
        self.lambda1, self.lambda2 = checks.number("lambda1", lambda1), checks.number("lambda2", lambda2)
        self.lower = None if lower is None else checks.number("lower", lower, -np.inf, np.inf)
        self.slope_columns = [checks.whole("each of unit_slopes", k, 0, linear - 1) for k in unit_slopes]
        if (checks.whole("embedding", embedding, 0) or self.slope_columns) and not units:
            raise PsqrnnError("embedding and unit_slopes need units; set units to their number")
        # The basis is not a buffer, so that a change of dtype never rounds it.
        self._basis = level_basis(self.taus, checks.whole("knots", knots))
        widths = checks.layers("hidden", hidden) if inputs + embedding and network is None else []
        place: dict[str, Any] = {"device": device, "dtype": dtype}
        layer = partial(nn.Linear if initialise else _zero_layer, **place)
        self.hidden = nn.ModuleList(layer(*sizes) for sizes in pairwise([self.inputs + embedding, *widths]))
        outputs = self._basis.shape[1] if head == "network" else 1
        self.output = layer(widths[-1], outputs, bias=False) if widths else None
        self.network = network
        columns = head_columns(head, self.linear, len(self.taus))
        self.beta = nn.Parameter(torch.zeros(1 + self.linear, **place))  # shared by all quantile levels
        self.gamma = nn.Parameter(torch.zeros(self._basis.shape[1], columns, **place))  # each knot's change
        self.effects = FixedEffects(units, **place) if checks.whole("units", units, 0) else None
        self.embedding = _unit_table(units, embedding, **place)
        self.unit_slopes = _unit_table(units, len(self.slope_columns), **place)
        if initialise:
            self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw the perceptron's weights afresh, spread the intercepts as a standard normal's quantiles, and
        set beta and the effects to zero. Quantiles that start tied would trade places as they train."""
        for part in (*self.hidden, self.output, self.effects):
            if isinstance(part, nn.Linear | FixedEffects):
                part.reset_parameters()
        if self.embedding is not None:
            nn.init.normal_(self.embedding.weight, std=EMBEDDING_SD)
        if self.unit_slopes is not None:
            nn.init.zeros_(self.unit_slopes.weight)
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
        effects = 0 if self.effects is None else _look_up(self.effects, unit)
        if self.unit_slopes is not None:
            effects = effects + (_look_up(self.unit_slopes, unit) * z[:, self.slope_columns]).sum(1, True)
        if self.embedding is not None:
            x = torch.cat([x, _look_up(self.embedding, unit)], 1)
        z = nn.functional.pad(z, (1, 0), value=1)
        curve = z @ self.beta[:, None] + self._nonlinear_part(x) + effects
        offsets = level_offsets(self._basis.to(self.gamma), self.gamma, z.T).T
        quantiles = (curve + offsets).sort(dim=1, stable=True).values
        return quantiles if self.lower is None else quantiles.clamp(min=self.lower)

    def _nonlinear_part(self, x: Tensor) -> Tensor | int:
        if self.network is not None:
            return self.network(x.clone(memory_format=torch.contiguous_format))  # it may work in place
        for layer in self.hidden:
            x = ACTIVATIONS[self.activation][0](layer(x))
        if self.output is None:
            return 0
        outputs = self.output(x)
        return outputs @ self._basis.to(outputs).T if self.head == "network" else outputs

    def penalty(self) -> Tensor:
        """Return lambda1 mean |alpha_i| + lambda2 mean w^2, plus any penalty of a user-defined network.

        w holds the hidden layers' weights, and any embeddings and unit slopes.
        """
        penalty = self.beta.new_zeros(()) if self.effects is None else self.lambda1 * self.effects.penalty()
        parameters: list[Tensor] = list(self.hidden.parameters())
        if self.network is not None:
            parameters = [value for value in self.network.parameters() if value.requires_grad]
            if hasattr(self.network, "penalty"):
                penalty = penalty + self.network.penalty()  # type: ignore[operator]
        parameters += [table.weight for table in (self.embedding, self.unit_slopes) if table is not None]
        weights = [value.flatten() for value in parameters if value.dim() > 1]
        return penalty + self.lambda2 * torch.cat(weights).square().mean() if weights else penalty

    def extra_repr(self) -> str:
        return (
            f"inputs={self.inputs}, linear={self.linear}, levels={len(self.taus)}, "
            f"activation={self.activation!r}, head={self.head!r}, lambda1={self.lambda1:g}, "
            f"lambda2={self.lambda2:g}"
        )


def _unit_table(units: int, width: int, **place: Any) -> nn.Embedding | None:
    """Make a table of zeros with a row for each unit, or None if it would have no columns."""
    return nn.Embedding(units, width, _weight=torch.zeros(units, width, **place)) if width else None


def _look_up(table: nn.Embedding, unit: Tensor) -> Tensor:
    """Return each unit's row of the table, and zeros for a new unit."""
    new = unit == -1
    return table(unit.masked_fill(new, 0)).masked_fill(new[:, None], 0)


def _zero_layer(inputs: int, outputs: int, bias: bool = True, **place: Any) -> nn.Linear:
    """Make a linear layer of zeros. On the meta device its constructor draws no random numbers."""
    layer = nn.Linear(inputs, outputs, bias, device="meta")
    for name, value in list(layer.named_parameters()):
        setattr(layer, name, nn.Parameter(torch.zeros(value.shape, **place)))
    return layer
