"""Define the quantile regression neural network: PSQRNN without its linear part and fixed effects."""

from collections.abc import Sequence

from psqrnn.data.split import Split
from psqrnn.models.pooled.levels import LevelNetwork
from psqrnn.nn.functional import ACTIVATIONS
from psqrnn.training.batched.custom import NetworkSource
from psqrnn.training.batched.losses import UserLoss
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.utils import checks

HIDDEN = (5, 5)  # the widths of the hidden layers in Zhou and Wang's comparison


class QRNN(LevelNetwork):
    """Q(tau) = ANN(X) + c(tau), pooled over all series; with `head="network"`, ANN depends on tau too."""

    name = "qrnn"
    thread_safe = True
    stores_settings = True

    def __init__(
        self,
        *,
        hidden: Sequence[int] = HIDDEN,
        activation: str = "elu",
        taus: int | Sequence[float] = 50,
        lambda2: float = 0.01,
        window: int | None = 10,
        network: NetworkSource | None = None,
        monotone: Sequence[str] = (),
        lower: float | None = None,
        transform: str | None = "none",
        anchor: bool = False,
        lags: int = 1,
        recursive: bool = False,
        loss: UserLoss | None = None,
        head: str = "shift",
    ) -> None:
        super().__init__(window, monotone, lower)
        self.use_setup(transform, anchor, lags, recursive)
        self.use_loss(loss)
        self.head = checks.choice("model.head", head, ("shift", "network"))
        self.hidden = checks.layers("model.hidden", hidden)
        self.activation = checks.choice("model.activation", activation, ACTIVATIONS)
        self.taus = checks.levels("model.taus", taus)
        self.lambda2 = checks.number("model.lambda2", lambda2)
        self.use_network(network, hidden=tuple(self.hidden) != HIDDEN, activation=activation != "elu")

    def specify(self, split: Split, inputs: int, linear: int) -> tuple[Architecture, Penalty]:
        hidden = tuple(self.hidden) if self.source is None else ()
        architecture = Architecture(inputs, 0, 0, hidden, self.activation, self.head, tuple(self.taus))
        return architecture, Penalty(lambda2=self.lambda2)
