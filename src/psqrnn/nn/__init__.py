"""The models' parts as ordinary PyTorch modules, to train in any loop with any optimiser.

Rows come first, and parameters have the default dtype. The shipped models compute the same formulas for many
restarts at once.
"""

from psqrnn.nn.effects import FixedEffects
from psqrnn.nn.grey import GM11
from psqrnn.nn.loss import CompositeQuantileLoss
from psqrnn.nn.semiparametric import PSQRNN

__all__ = ["GM11", "PSQRNN", "CompositeQuantileLoss", "FixedEffects"]
