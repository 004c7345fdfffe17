"""The models' parts as ordinary PyTorch modules, to train in any loop with any optimiser.

Rows come first, and parameters have the default dtype. A fitted built-in model holds these modules too:
`run.model.networks` has a `PSQRNN` for each random restart of training.
"""

from psqrnn.nn.effects import FixedEffects
from psqrnn.nn.grey import GM11
from psqrnn.nn.loss import CompositeQuantileLoss
from psqrnn.nn.semiparametric import PSQRNN

__all__ = ["GM11", "PSQRNN", "CompositeQuantileLoss", "FixedEffects"]
