import numpy as np
import pytest
from sklearn.kernel_ridge import KernelRidge

from psqrnn.data.panel import Panel
from psqrnn.data.split import make_split
from psqrnn.models.lagged.rbf import RBF


def test_each_unit_agrees_with_kernel_ridge_regression():
    y = 50 + np.random.default_rng(0).normal(1, 2, (2, 20)).cumsum(axis=1)
    y[1, :6] = np.nan
    split = make_split(Panel(("a", "b"), np.arange(20), y, np.empty((2, 20, 0))), 3, 1)
    model = RBF(lags=2, selection="none", width=0.7, lambda2=0.1).fit(split)
    ours = np.hstack([model.fitted(split), model.predict(split).point])
    for series, values in zip(y, ours, strict=True):
        series = series[~np.isnan(series)]
        x, target = np.column_stack([series[1:], series[:-1]]), series[2:]
        x = (x - x[:-1].mean(0)) / x[:-1].std(0, ddof=1)
        theirs = KernelRidge(alpha=0.1, kernel="rbf", gamma=1 / (8 * 0.7**2)).fit(
            x[:-1], target - target.mean()
        )
        assert values[~np.isnan(values)] == pytest.approx(theirs.predict(x) + target.mean())
