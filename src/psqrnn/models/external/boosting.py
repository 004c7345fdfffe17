"""LightGBM as a global forecaster: gradient-boosted quantile trees on the growth rates of all series.

A `Split` is the data available at one forecast origin, a unit is one series, and a driver is a covariate.
"""

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.models.external.base import Peer, PeerForecast
from psqrnn.utils import checks, limits

DECILES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
DECIMALS = 8  # features are rounded, so that floating-point noise cannot decide a tree's split


class LightGBM(Peer):
    """One model for each decile predicts a series' mean yearly log growth over the next h years.

    This is the direct strategy, with h as a feature. The other features are the series' last `lags` growth
    rates, its mean growth so far, the last growth rate of the whole panel, and each driver's last change.
    Where future driver values are known, each driver's mean change over the h years is a feature too.

    Args:
        lags: How many past growth rates are features.
        trees: The number of boosting rounds.
        learning_rate: The shrinkage of each tree.
        leaves: The most leaves in a tree.
    """

    name = package = extra = "lightgbm"
    uses_drivers = needs_positive = stores_settings = True
    uses_seed = False

    def __init__(
        self, *, lags: int = 4, trees: int = 100, learning_rate: float = 0.05, leaves: int = 15
    ) -> None:
        super().__init__()
        self.lags = checks.whole("model.lags", lags, 1, limits.MAX_YEARS)
        self.trees = checks.whole("model.trees", trees, 1, 100_000)
        self.learning_rate = checks.number("model.learning_rate", learning_rate, 1e-6, 1)
        self.leaves = checks.whole("model.leaves", leaves, 2, 10_000)

    def min_history(self, split: Split) -> int:
        return 3

    def call_package(self, split: Split) -> PeerForecast:
        import lightgbm

        logs = np.log(split.history.y)
        features = self._features(split, logs)
        later = np.stack([_shifted(logs, -h) for h in range(1, features.shape[2] + 1)], axis=-1)
        growth = ((later - logs[..., None]) / np.arange(1, later.shape[-1] + 1)).round(DECIMALS)
        known, units = ~np.isnan(growth), np.arange(len(logs))[:, None]
        ahead = features[units, split.last[:, None], split.steps - 1].reshape(split.steps.size, -1)
        settings = {
            "objective": "quantile",
            "learning_rate": self.learning_rate,
            "num_leaves": self.leaves,
            "min_data_in_leaf": int(np.clip(known.sum() // 10, 2, 20)),
            "num_threads": 1,
            "verbose": -1,
        }
        training = lightgbm.Dataset(features[known], growth[known], params=settings)
        rates = [
            np.asarray(lightgbm.train(settings | {"alpha": tau}, training, self.trees).predict(ahead))
            for tau in DECILES
        ]
        total_growth = np.sort(np.stack(rates, -1)).reshape(*split.steps.shape, -1) * split.steps[..., None]
        quantiles = np.exp(logs[units, split.last[:, None], None] + total_growth)
        return PeerForecast(quantiles[..., DECILES.index(0.5)], DECILES, quantiles)

    def _features(self, split: Split, logs: Array) -> Array:
        """Build the features for each origin year and horizon h, (units, years, h, features)."""
        years, growth = logs.shape[1], logs - _shifted(logs, 1)
        seen = ~np.isnan(growth)
        drivers = split.filled_drivers()
        positive = (drivers[:, :years] > 0).all(axis=(0, 1))  # log changes for these, else differences
        drivers = np.where(positive, np.log(drivers.clip(min=1e-300)), drivers)
        past = [
            *(_shifted(growth, lag) for lag in range(self.lags)),
            np.nancumsum(growth, axis=1) / seen.cumsum(axis=1).clip(min=1),
            np.broadcast_to(np.nansum(growth, axis=0) / seen.sum(axis=0).clip(min=1), logs.shape),
            *np.moveaxis((drivers - _shifted(drivers, 1))[:, :years], -1, 0),
        ]
        by_horizon = []
        for h in range(1, int(split.steps.max()) + 1):
            columns = [*past, np.full(logs.shape, h)]
            if split.future is not None:
                columns += list(np.moveaxis((_shifted(drivers, -h) - drivers)[:, :years] / h, -1, 0))
            by_horizon.append(np.stack(columns, axis=-1))
        return np.stack(by_horizon, axis=2).round(DECIMALS)


def _shifted(values: Array, lag: int) -> Array:
    """Return each year's value of `lag` years before, or NaN; the years are the second axis."""
    source = np.arange(values.shape[1]) - lag
    inside = (source >= 0) & (source < values.shape[1])
    shifted = np.full(values.shape, np.nan)
    shifted[:, inside] = values[:, source[inside]]
    return shifted
