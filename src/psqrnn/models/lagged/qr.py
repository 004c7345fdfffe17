"""Define linear quantile regression on the lags of each series (unit), a baseline of He et al."""

from collections.abc import Sequence

from torch import Tensor

from psqrnn.models.lagged.quantiles import LaggedQuantiles
from psqrnn.training.batched.network import Architecture, Penalty

TIE_BREAK = 1e-6  # a tiny ridge penalty, which picks the smallest beta if several fit equally well


class QR(LaggedQuantiles):
    """Q(tau) = a(tau) + x' beta(tau) for each unit (Koenker and Bassett)."""

    name = "qr"
    thread_safe = True
    uses_seed = False
    stores_settings = True

    def __init__(
        self,
        *,
        lags: int = 4,
        selection: str = "lars",
        taus: int | Sequence[float] = 20,
        point: str = "median",
        kernel: str = "epanechnikov",
        bandwidth: str | float = "sheather_jones",
    ) -> None:
        super().__init__(lags, selection)
        self.set_density(taus, point, kernel, bandwidth)

    def specify(self, inputs: int, rows: Tensor) -> tuple[Architecture, Penalty]:
        return Architecture(linear=inputs), Penalty(linear=TIE_BREAK)
