"""The models that the regressor is compared with, and the scores. Each model returns (test rows, levels)."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from regressor_tasks import LEVELS, Task
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.linear_model import QuantileRegressor

Model = Callable[[Task], np.ndarray]


def least_squares(task: Task) -> np.ndarray:
    """Fit the utilities' usual regression to each unit, and add the quantiles of its residuals."""
    quantiles = np.empty((len(task.test), len(LEVELS)))
    for unit, train in task.train.groupby("unit"):
        design, rows = _regression_design(train, task.split), (task.test["unit"] == unit).to_numpy()
        beta = np.linalg.lstsq(design, train["y"], rcond=None)[0]
        mean = _regression_design(task.test[rows], task.split) @ beta
        quantiles[rows] = mean[:, None] + np.quantile(train["y"] - design @ beta, LEVELS)
    return quantiles


def _regression_design(rows: pd.DataFrame, origin: int) -> np.ndarray:
    columns = [rows["month"] == month for month in range(1, 13)] + [rows["t"] - origin]
    if "hdd" in rows:
        columns += [rows["hdd"], rows["cdd"]]
    else:
        columns += [rows["saturday"], rows["sunday"]]
        for name in ("temperature", "previous_temperature"):
            columns += [((rows[name] - 60) / 20) ** power for power in (1, 2, 3)]
    return np.column_stack(columns).astype(float)


def lightgbm(task: Task) -> np.ndarray:
    """Predict with LightGBM's models, and add each unit's mean back."""
    means, test = task.train.groupby("unit")["y"].mean(), _with_categories(task, task.test)
    quantiles = np.column_stack([model.predict(test) for model in lightgbm_models(task)])
    return np.sort(quantiles) + task.test["unit"].map(means).to_numpy()[:, None]


def lightgbm_models(task: Task) -> list:
    """Fit 300 trees for each level on one thread, with the unit as a category and its mean taken out."""
    from lightgbm import LGBMRegressor

    train = _with_categories(task, task.train)
    y = task.train["y"] - task.train.groupby("unit")["y"].transform("mean")
    settings = {"objective": "quantile", "n_estimators": 300, "n_jobs": 1, "verbose": -1}
    return [LGBMRegressor(alpha=level, **settings).fit(train, y) for level in LEVELS]


def _with_categories(task: Task, rows: pd.DataFrame) -> pd.DataFrame:
    return rows[task.inputs].astype({"unit": pd.CategoricalDtype(sorted(task.train["unit"].unique()))})


def gradient_boosting(task: Task) -> np.ndarray:
    """Fit scikit-learn's quantile gradient boosting, with its defaults, for each level."""
    return _fit_each(
        task, [GradientBoostingRegressor(loss="quantile", alpha=q, random_state=0) for q in LEVELS]
    )


def linear_quantiles(task: Task) -> np.ndarray:
    """Fit an unpenalised linear quantile regression for each level."""
    return _fit_each(task, [QuantileRegressor(quantile=q, alpha=0, solver="highs-ipm") for q in LEVELS])


def _fit_each(task: Task, models: list) -> np.ndarray:
    train, test = task.train[task.inputs], task.test[task.inputs]
    train, test = ((rows - train.mean()) / train.std().replace(0, 1) for rows in (train, test))
    return np.sort(np.column_stack([model.fit(train, task.train["y"]).predict(test) for model in models]))


LOAD_PEERS: tuple[Model, ...] = (least_squares, lightgbm)
TABLE_PEERS: tuple[Model, ...] = (gradient_boosting, linear_quantiles)


def cached(peer: Model, task: Task, folder: Path | None) -> np.ndarray:
    """Return a peer's quantiles, from `folder` if they were saved there before."""
    if folder is None:
        return peer(task)
    path = folder / f"{peer.__name__}-{task.dataset}-{task.split}.npy"
    if not path.exists():
        np.save(path, peer(task))
    return np.load(path)


def scores(task: Task, quantiles: np.ndarray) -> dict[str, float]:
    """The mean pinball loss and the 80% band's coverage. On load, the loss is in percent of the load."""
    errors = task.test["y"].to_numpy()[:, None] - quantiles
    if "unit" in task.inputs:
        errors = -100 * np.expm1(-errors)
    pinball = np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean()
    return {"pinball": pinball, "coverage": 100 * np.mean((errors[:, 0] >= 0) & (errors[:, -1] <= 0))}
