"""The quantile regression neural network: PSQRNN without its linear part and its effects."""

from collections.abc import Sequence

from psqrnn import checks
from psqrnn.data.split import Split
from psqrnn.models.pooled.levels import LevelNetwork
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.training.batched.perceptron import ACTIVATIONS


class QRNN(LevelNetwork):
    """Q(tau) = ANN(X) + c(tau), pooled over the units."""

    name = "qrnn"

    def __init__(
        self,
        *,
        hidden: Sequence[int] = (5, 5),
        activation: str = "elu",
        taus: int | Sequence[float] = 50,
        lambda2: float = 0.01,
        window: int | None = 10,
    ) -> None:
        super().__init__(window)
        self.hidden = checks.layers("model.hidden", hidden)
        self.activation = checks.choice("model.activation", activation, ACTIVATIONS)
        self.taus = checks.levels("model.taus", taus)
        self.lambda2 = checks.number("model.lambda2", lambda2)

    def specify(self, split: Split, inputs: int, linear: int) -> tuple[Architecture, Penalty]:
        architecture = Architecture(
            inputs, 0, 0, tuple(self.hidden), self.activation, "shift", tuple(self.taus)
        )
        return architecture, Penalty(lambda2=self.lambda2)
