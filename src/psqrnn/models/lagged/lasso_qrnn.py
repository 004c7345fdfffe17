"""Define He et al.'s LASSO quantile regression neural network, which is fitted to each series (unit)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from psqrnn.models.base import as_array
from psqrnn.models.lagged.quantiles import LaggedQuantiles
from psqrnn.nn.functional import ACTIVATIONS
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

LAMBDA1 = 0.1  # the default L1 penalty with selection=weights


class LassoQRNN(LaggedQuantiles):
    """A penalised quantile network for each unit and quantile level: equation (9) of He et al.

    It minimises sum_t rho(y_t - ANN(x_t)) + lambda2 |w|^2 + lambda1 |w|_1, where w holds all weights but the
    biases. `selection="lars"` chooses the inputs first, as the paper's case studies do; "weights" leaves that
    to the L1 penalty; and "none" gives the paper's plain QRNN.
    """

    name = "lasso_qrnn"
    thread_safe = True
    stores_settings = True

    def __init__(
        self,
        *,
        lags: int = 4,
        selection: str = "lars",
        hidden: Sequence[int] = (1,),
        activation: str = "tanh",
        lambda1: float | None = None,
        lambda2: float = 0.01,
        taus: int | Sequence[float] = 20,
        point: str = "median",
        kernel: str = "epanechnikov",
        bandwidth: str | float = "sheather_jones",
    ) -> None:
        super().__init__(lags, selection, ("lars", "weights", "none"))
        self.hidden = checks.layers("model.hidden", hidden)
        if not self.hidden:
            raise PsqrnnError("lasso_qrnn needs a layer in model.hidden; without one, use model=qr")
        self.activation = checks.choice("model.activation", activation, ACTIVATIONS)
        self.lambda1 = None if lambda1 is None else checks.number("model.lambda1", lambda1)
        self.lambda2 = checks.number("model.lambda2", lambda2)
        self.set_density(taus, point, kernel, bandwidth)

    def specify(self, inputs: int, rows: Tensor) -> tuple[Architecture, Penalty]:
        default = LAMBDA1 if self.selection == "weights" else 0.0
        lambda1 = default if self.lambda1 is None else self.lambda1
        architecture = Architecture(inputs, hidden=tuple(self.hidden), activation=self.activation)
        return architecture, Penalty(ridge=self.lambda2 / rows, lasso=lambda1 / rows)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Return the fit's tables. Unless `selection="lars"`, `inputs` holds each input's mean |weight|."""
        tables = super().tables()
        if self.selection != "lars":
            sizes = self.network.perceptron.layers[0][..., :-1].abs().sum(1).view(*self.kept.shape, -1)
            mean = as_array(torch.where(self.kept[..., None], sizes, torch.nan).nanmean((1, 2)))
            columns = self.columns.cpu().numpy()
            used = columns >= 0
            tables["inputs"] = self.labelled_inputs(np.nonzero(used)[0], columns[used]).assign(
                weight=mean[used]
            )
        return tables
