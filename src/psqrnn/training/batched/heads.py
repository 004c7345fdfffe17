"""Turn one fitted curve into quantiles, by adding an offset for each quantile level.

A level's normal score is the standard normal quantile at that level.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from psqrnn.nn.functional import head_columns, level_basis, level_offsets
from psqrnn.training.batched.ordering import ordered


class BatchedHead(nn.Module):
    """Q_k = curve + d' gamma(tau_k), where the kind of head sets d:

    - `shared`: nothing. All levels have the one curve; Zhou and Wang's parameter count assumes this.
    - `shift`: the constant. The quantiles are parallel.
    - `slopes`: the constant and the linear terms, so beta depends on tau, as in their (2.5).
    - `network`: the constant and the linear terms. The curve then has an output for each level too.

    gamma is free at up to `knots` levels and linear in the normal score between them, so fifty quantiles do
    not cost fifty sets of coefficients. `forward` sorts the quantiles, so they cannot cross; sorting never
    raises the check loss. Training uses `offsets`, which is linear in gamma.
    """

    basis: Tensor  # (levels, knots)

    def __init__(self, kind: str, linear: int, taus: Sequence[float], knots: int, networks: int = 1) -> None:
        super().__init__()
        self.columns = head_columns(kind, linear, len(taus))
        self.register_buffer("basis", level_basis(taus, knots), persistent=False)
        shape = networks, self.basis.shape[1], self.columns
        self.gamma = nn.Parameter(torch.zeros(shape, dtype=torch.float64))

    def forward(self, curve: Tensor, z: Tensor) -> Tensor:
        """Return ordered quantiles, (networks, levels, rows). The first term of z is the constant."""
        return ordered(curve + self.offsets(z, self.gamma), 1)

    def offsets(self, z: Tensor, gamma: Tensor) -> Tensor:
        return level_offsets(self.basis, gamma, z)

    def project(self, values: Tensor, z: Tensor) -> Tensor:
        """Return sum_k values_k dQ_k / d gamma in each row, (networks, parameters, rows)."""
        return ((self.basis.T @ values)[:, :, None] * z[:, None, : self.columns]).flatten(1, 2)

    def gradient(self, values: Tensor, z: Tensor) -> Tensor:
        """Return sum_k values_k dQ_k / d gamma, summed over the rows, (networks, parameters)."""
        return (self.basis.T @ (values @ z[:, : self.columns].mT)).flatten(1)

    def gram(self, values: Tensor, z: Tensor) -> Tensor:
        """Return the sum over levels and rows of values (dQ / d gamma) (dQ / d gamma)'."""
        d = z[:, : self.columns]
        moments = values @ (d[:, :, None] * d[:, None]).flatten(1, 2).mT
        pairs = (self.basis[:, :, None] * self.basis[:, None]).flatten(1)
        knots, columns = self.gamma.shape[1:]
        blocks = (pairs.T @ moments).view(-1, knots, knots, columns, columns)
        return blocks.transpose(2, 3).reshape(-1, knots * columns, knots * columns)
