"""A user-defined network for the paper's model. To sweep it, from this folder:

psqrnn train -m --config-dir configs model=gated model.network.width=2,4 scenario=1
"""

from torch import nn


class Gated(nn.Module):
    """(rows, inputs) -> (rows, 1), through a gated linear unit."""

    def __init__(self, inputs, width=4):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(inputs, 2 * width), nn.GLU(), nn.Linear(width, 1))

    def forward(self, x):
        return self.layers(x)
