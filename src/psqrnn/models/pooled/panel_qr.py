"""Penalised panel quantile regression (Koenker, "Quantile regression for longitudinal data")."""

from collections.abc import Sequence

from psqrnn.data.split import Split
from psqrnn.forecast.forecast import LEVELS
from psqrnn.models.pooled.levels import LevelNetwork
from psqrnn.training.batched.losses import UserLoss
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.utils import checks

MAX_FREE_LEVELS = 25  # the most quantile levels with a free beta; any others are interpolated


class PanelQR(LevelNetwork):
    """Q(tau) = Z' beta(tau) + alpha_i, with L1 on alpha.

    alpha_i is the fixed effect of series (unit) i. Z holds the exogenous variables named in `dataset.linear`
    and, where the inputs are lagged, the lagged target.
    """

    name = "panel_qr"
    thread_safe = True
    uses_seed = False
    stores_settings = True

    def __init__(
        self,
        *,
        taus: int | Sequence[float] = LEVELS,
        lambda1: float = 0.005,
        window: int | None = 10,
        monotone: Sequence[str] = (),
        lower: float | None = None,
        transform: str | None = "none",
        anchor: bool = False,
        lags: int = 1,
        recursive: bool = False,
        loss: UserLoss | None = None,
    ) -> None:
        super().__init__(window, monotone, lower)
        self.use_setup(transform, anchor, lags, recursive)
        self.use_loss(loss)
        self.taus = checks.levels("model.taus", taus)
        self.lambda1 = checks.number("model.lambda1", lambda1)

    def linear_terms(self, split: Split, inputs: list[str]) -> list[str]:
        return [name for name in inputs if name in (*split.history.linear, split.history.target)]

    def specify(self, split: Split, inputs: int, linear: int) -> tuple[Architecture, Penalty]:
        architecture = Architecture(
            0, linear, len(split.units), head="slopes", taus=tuple(self.taus), knots=MAX_FREE_LEVELS
        )
        return architecture, Penalty(self.lambda1)
