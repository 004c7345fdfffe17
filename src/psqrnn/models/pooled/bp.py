"""Define the back-propagation network, a perceptron that Zhou and Wang and also Zhou and Peng use."""

from collections.abc import Sequence

from psqrnn.data.split import Split
from psqrnn.models.pooled.levels import LevelNetwork
from psqrnn.nn.functional import ACTIVATIONS
from psqrnn.training.batched.losses import BatchedSquaredLoss, Loss
from psqrnn.training.batched.network import Architecture, Penalty
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError


class BP(LevelNetwork):
    """y = ANN(X), pooled over all series and fitted to squared error by Levenberg-Marquardt."""

    name = "bp"
    thread_safe = True
    stores_settings = True

    def __init__(
        self,
        *,
        hidden: Sequence[int] = (5, 5),
        activation: str = "tanh",
        lambda2: float = 0.0,
        window: int | None = 10,
        lower: float | None = None,
    ) -> None:
        super().__init__(window, lower=lower)
        self.hidden = checks.layers("model.hidden", hidden)
        if not self.hidden:
            raise PsqrnnError("bp needs a hidden layer; give model.hidden a width, or use model=linear")
        self.activation = checks.choice("model.activation", activation, ACTIVATIONS)
        self.lambda2 = checks.number("model.lambda2", lambda2)

    def specify(self, split: Split, inputs: int, linear: int) -> tuple[Architecture, Penalty]:
        return Architecture(inputs, 0, 0, tuple(self.hidden), self.activation), Penalty(lambda2=self.lambda2)

    def loss(self, architecture: Architecture) -> Loss:
        return BatchedSquaredLoss()
