"""Score and compare models from the forecast table of a backtest or a study.

The table, called `cells` here, has a row for each model, origin, unit (series) and forecast year.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array
from psqrnn.evaluation import metrics
from psqrnn.evaluation.significance import SIGNIFICANCE, Design
from psqrnn.forecast.forecast import LEVELS
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

QUANTILES = [f"q{level}" for level in LEVELS]
COLUMNS = ["origin", "horizon", "unit", "time", "actual", "forecast", *QUANTILES, "scale"]
SCORES = ["mape", "smape", "rrmse", "mase", "pinball", "coverage_80", "width_80"]
LOSSES = ("mape", "smape", "mase", "pinball", "absolute", "squared")  # those that can be tested
Loss: TypeAlias = str | Callable[[pd.DataFrame], Any]  # a name, or a function from the table to its losses
NO_VERDICT = "too few years"


def cell_scores(cells: pd.DataFrame) -> dict[str, Array]:
    """Compute each forecast's part of every score and loss; NaN where it is not defined."""
    actual, forecast = cells["actual"].to_numpy(), cells["forecast"].to_numpy()
    deciles, error = cells[[f"q{level}" for level in metrics.DECILES]].to_numpy(), np.abs(actual - forecast)
    return {
        "mape": metrics.relative(error, actual),
        "smape": np.nan_to_num(metrics.relative(2 * error, np.abs(actual) + np.abs(forecast))),
        "mase": metrics.relative(error, cells["scale"].to_numpy()),
        "absolute": error,
        "squared": error**2,
        "pinball": metrics.pinball_cells(actual, deciles),
        "coverage_80": metrics.covered(actual, deciles[:, 0], deciles[:, -1]),
        "width_80": metrics.relative(deciles[:, -1] - deciles[:, 0], actual),
    }


def mean_scores(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Compute the `SCORES` for each combination of `keys`, which form the index."""
    parts = cells[keys].assign(size=cells["actual"] ** 2, **cell_scores(cells))
    means = parts.groupby(keys, sort=False).mean()
    return means.assign(rrmse=np.sqrt(means["squared"] / means["size"].where(means["size"] > 0)))[SCORES]


def calibration(cells: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Return the share of outcomes below each quantile, with the columns `keys`, `level` and `below`."""
    cells = cells.dropna(subset="q0.5")
    below = cells[QUANTILES].ge(cells["actual"], axis=0).groupby([cells[key] for key in keys], sort=False)
    rows = [
        (*(group if len(keys) > 1 else [group]), level, share)
        for group, *shares in below.mean().itertuples()
        for level, share in zip(LEVELS, shares, strict=True)
    ]
    return pd.DataFrame(rows, columns=[*keys, "level", "below"])


class Comparison:
    """Significance tests among the models that forecast one data set.

    A model's seeds are not independent observations, so their losses are averaged. A model without the loss,
    such as a point forecast under the pinball loss, gets no verdict.
    """

    def __init__(self, cells: pd.DataFrame, loss: Loss = "mape", level: float = SIGNIFICANCE) -> None:
        self.level, self.models = checks.number("level", level, 0.001, 0.5), list(cells["model"].unique())
        values = loss(cells) if callable(loss) else cell_scores(cells)[checks.choice("loss", loss, LOSSES)]
        if np.shape(values) != (len(cells),):
            raise PsqrnnError("loss must return one number for each row of the table that it is given")
        keys = ["origin", "horizon", "unit", "model"]
        table = cells[keys].assign(loss=np.asarray(values, dtype=float)).groupby(keys)["loss"].mean()
        wide = table.unstack("model").dropna(axis=1, how="all").dropna()
        pairs = wide.groupby(["origin", "horizon"])
        self.means, self.sums = wide.mean(), pairs.sum()
        origins, horizons = (self.sums.index.get_level_values(key).to_numpy() for key in keys[:2])
        self.design = Design(origins, horizons, pairs.size().to_numpy())
        self.can_reject = not wide.empty and self.design.can_reject(self.level)

    def diebold_mariano(self, model: str, other: str, comparisons: float = 1) -> dict[str, Any]:
        """Test two models for equal expected loss. The `gap` is the first's mean loss less the second's."""
        row = {"model": model, "other": other, "gap": np.nan, "statistic": np.nan, "p_value": np.nan}
        if model not in self.sums or other not in self.sums or self.sums.empty:
            return row | {"verdict": "not scored"}
        test = self.design.test(self.sums[model].to_numpy(), self.sums[other].to_numpy())
        row["gap"] = gap = self.means[model] - self.means[other]
        if test.statistic == 0:  # identical losses need no test, however few the origins
            return row | {"statistic": 0.0, "p_value": 1.0, "verdict": "within noise"}
        if not self.can_reject:
            return row | {"verdict": NO_VERDICT}
        p_value = float(test.p_value(comparisons))
        verdict = "within noise" if p_value > self.level else "better" if gap < 0 else "worse"
        return row | {"statistic": float(test.statistic), "p_value": p_value, "verdict": verdict}

    def pairs(self, model: str | None = None, other: str | None = None) -> pd.DataFrame:
        """Run the Diebold-Mariano test on each ordered pair, or on those with this `model` or `other`."""
        rows = [
            self.diebold_mariano(first, second)
            for first in (self.models if model is None else [model])
            for second in (self.models if other is None else [other])
            if first != second
        ]
        return pd.DataFrame(rows, columns=["model", "other", "gap", "statistic", "p_value", "verdict"])

    def confidence_set(self) -> pd.DataFrame:
        """Return the columns `model, p_value, in_confidence_set`, with missing values for no verdict."""
        p_values = pd.Series(np.nan, self.models)
        if self.can_reject:
            p_values[self.sums.columns] = self.design.confidence_p_values(self.sums.to_numpy().T)
        inside = (p_values > self.level).astype("boolean").mask(p_values.isna())
        return pd.DataFrame({"p_value": p_values, "in_confidence_set": inside}).reset_index(names="model")


def check_labels(known: list[str], *labels: str | None) -> None:
    """Raise an error unless each label that is given names a model."""
    for label in labels:
        if label is not None:
            checks.choice("model", label, known)
