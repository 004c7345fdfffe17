"""Define the fixed effects of a panel's series (units) as an embedding with an L1 penalty."""

from typing import Any

import torch
from torch import Tensor, nn

from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError


class FixedEffects(nn.Embedding):
    """One intercept alpha_i for each unit, starting at zero.

    `penalty()` is mean_i |alpha_i|, the L1 penalty of Koenker, "Quantile regression for longitudinal data".
    It shrinks the effects toward zero, so give the model an intercept of its own.

    Args:
        units: How many units there are.
        device: The effects' device.
        dtype: The effects' dtype.

    Shape:
        - input: (rows,), each row's unit as an integer from 0 to `units - 1`
        - output: (rows, 1), as from any embedding of width one, to add to (rows, levels)

    Example:
        >>> import torch
        >>> effects = FixedEffects(30)
        >>> effects(torch.tensor([0, 0, 29])).shape
        torch.Size([3, 1])
        >>> effects.penalty().item()
        0.0
    """

    def __init__(self, units: int, *, device: Any = None, dtype: torch.dtype | None = None) -> None:
        super().__init__(checks.whole("units", units), 1, device=device, dtype=dtype)

    def reset_parameters(self) -> None:
        nn.init.zeros_(self.weight)

    def forward(self, input: Tensor) -> Tensor:
        try:
            return super().forward(input)
        except (IndexError, RuntimeError, TypeError) as error:
            if isinstance(error, RuntimeError) and not input.is_floating_point():
                raise
            raise PsqrnnError(
                f"each unit must be an integer from 0 to {self.num_embeddings - 1}, in a tensor; "
                "pandas.factorize numbers names so"
            ) from error

    def penalty(self) -> Tensor:
        """The mean |alpha_i|, a scalar."""
        return self.weight.abs().mean()

    def extra_repr(self) -> str:
        return f"units={self.num_embeddings}"
