"""Define nonlinear quantile regression on the lags of each series (unit), a baseline of He et al."""

from torch import Tensor

from psqrnn.models.lagged.qr import QR, TIE_BREAK
from psqrnn.training.batched.network import Architecture, Penalty


class NLQR(QR):
    """Q(tau) = a + b / (1 + exp(-c - x' beta)) for each unit, with every parameter depending on tau.

    The paper does not say which curve it uses, so this is a logistic curve in a linear index of the inputs.
    """

    name = "nlqr"
    thread_safe = True
    uses_seed = True

    def specify(self, inputs: int, rows: Tensor) -> tuple[Architecture, Penalty]:
        return Architecture(inputs, hidden=(1,), activation="sigmoid"), Penalty(ridge=TIE_BREAK)
