"""Define a radial basis function network on the lags of each series (unit), a baseline of He et al."""

import torch
from torch import Tensor

from psqrnn.models.lagged.base import LaggedForecaster
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks


class RBF(LaggedForecaster):
    """y = sum_t a_t exp(-|x - x_t|^2 / (2 s^2)), with a Gaussian node on each training row of the unit.

    s is `width` times sqrt(2 inputs), the root mean square distance between standardised rows. The weights
    solve (K + lambda2 I) a = y. Far from every row, the forecast returns to the unit's mean.
    """

    name = "rbf"
    thread_safe = True
    uses_seed = False
    stores_settings = True
    centres: Tensor  # (units, rows, width)
    weights: Tensor  # (units, rows)

    def __init__(
        self, *, lags: int = 4, selection: str = "lars", width: float = 1.0, lambda2: float = 0.01
    ) -> None:
        super().__init__(lags, selection)
        self.width = checks.number("model.width", width, 1e-3, 1e3)
        self.lambda2 = checks.number("model.lambda2", lambda2, 1e-10)

    def _fit_one_year_ahead(self, x: Tensor, y: Tensor, trainer: Trainer) -> None:
        self.keep(centres=x.nan_to_num())
        used = ~y.isnan()
        gram = self._nodes(self.centres) * (used[:, None] & used[..., None])
        gram.diagonal(dim1=1, dim2=2).add_(self.lambda2)
        self.keep(weights=torch.linalg.solve(gram, y.nan_to_num()))

    def _predict_standardised(self, x: Tensor) -> Tensor:
        return self._nodes(x) @ self.weights[..., None]

    def _nodes(self, x: Tensor) -> Tensor:
        distance = torch.cdist(x, self.centres, compute_mode="donot_use_mm_for_euclid_dist")
        inputs = (self.columns >= 0).sum(1).clamp(min=1).to(x.dtype)[:, None, None]
        return torch.exp(-distance.square() / (4 * self.width**2 * inputs))
