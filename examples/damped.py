"""A user-defined forecaster: a damped trend, in which recent growth fades year by year."""

import numpy as np

import psqrnn


class Damped(psqrnn.Forecaster):
    needs_positive = True

    def __init__(self, years=5, damping=0.9):
        super().__init__()
        self.years, self.damping = years, damping

    def learn(self, split, trainer):
        series = [y[~np.isnan(y)] for y in split.history.y]
        self.level = np.array([[y[-1]] for y in series])
        self.growth = np.array([[np.diff(np.log(y))[-self.years :].mean()] for y in series])

    def forward(self, split):
        faded = np.cumsum(self.damping ** np.arange(1, split.steps.max() + 1))[split.steps - 1]
        return self.level * np.exp(self.growth * faded)
