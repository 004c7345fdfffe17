"""Measure the regressor's bias, RMSE and coverage on simulated panels whose truth is known.

python scripts/benchmarks/regressor_monte_carlo.py [--panels 10] [--units 30] [--years 30]

Each panel is fitted on its first years and tested on five more. The peer is statsmodels' linear quantile
regression with a dummy for each unit, which lacks the curve in x.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from statsmodels.regression.quantile_regression import QuantReg
from statsmodels.tools.sm_exceptions import IterationLimitWarning

from psqrnn import PSQRNNRegressor
from psqrnn.data.simulated import DESIGNS, Simulation, simulate

LEVELS = [0.1, 0.5, 0.9]
TERMS = ["z1", "z2"]
TEST_YEARS = 5


def fit_regressor(rows: pd.DataFrame, train: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """Return beta(tau) with its 95% band, and the quantiles of the test rows."""
    inputs = rows[["unit", *TERMS, "x"]]
    model = PSQRNNRegressor(LEVELS, unit="unit", linear=TERMS).fit(inputs[train], rows["y"][train])
    return model.coefficients(), model.predict_quantiles(inputs[~train])


def fit_linear(rows: pd.DataFrame, train: pd.Series) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the linear peer's beta(tau) with its 95% band, and its quantiles of the test rows."""
    inputs = pd.get_dummies(rows[["unit", *TERMS, "x"]], dtype=float)
    with warnings.catch_warnings(action="ignore", category=IterationLimitWarning):
        fits = [QuantReg(rows["y"][train], inputs[train]).fit(level, p_tol=1e-4) for level in LEVELS]
    beta = [(name, fit.q, fit.params[name], *fit.conf_int().loc[name]) for name in TERMS for fit in fits]
    quantiles = np.column_stack([fit.predict(inputs[~train]) for fit in fits])
    return pd.DataFrame(beta, columns=["variable", "tau", "estimate", "lower", "upper"]), np.sort(quantiles)


def score_panel(truth: Simulation) -> pd.DataFrame:
    """Return each model's error for each coefficient, beside the scores of its predictions."""
    rows, tables = truth.frame(), []
    train = rows["time"] <= rows["time"].max() - TEST_YEARS
    y, true_quantiles = rows["y"][~train], truth.quantiles(LEVELS).reshape(len(rows), -1)[~train]
    for model, fit in {"psqrnn": fit_regressor, "linear": fit_linear}.items():
        beta, quantiles = fit(rows, train)
        beta = beta.merge(truth.tables(LEVELS)["true_beta"])
        scores = {
            "bias": beta["estimate"] - beta["beta"],
            "beta_mse": (beta["estimate"] - beta["beta"]) ** 2,
            "beta_coverage_95": 100.0 * beta["beta"].between(beta["lower"], beta["upper"]),
            "quantile_mse": np.mean((quantiles - true_quantiles) ** 2),
            "coverage_80": 100 * y.between(quantiles[:, 0], quantiles[:, -1]).mean(),
        }
        tables.append(beta[["variable", "tau"]].assign(design=truth.design, model=model, **scores))
    return pd.concat(tables)


def summarise(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    means = scores.groupby(keys, sort=False).mean(numeric_only=True).drop(columns="tau", errors="ignore")
    means[["beta_mse", "quantile_mse"]] **= 0.5
    return means.rename(columns=lambda name: name.replace("_mse", "_rmse")).round(3)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--panels", type=int, default=10, help="for each design")
    parser.add_argument("--units", type=int, default=30)
    parser.add_argument("--years", type=int, default=30, help="of training")
    arguments = parser.parse_args()
    size = arguments.units, arguments.years + TEST_YEARS
    scores = pd.concat(
        score_panel(simulate(*size, seed=1000 * (1 + place) + panel, design=design))
        for place, design in enumerate(DESIGNS)
        for panel in range(arguments.panels)
    )
    print(summarise(scores, ["design", "model"]).to_string(), end="\n\n")
    print(summarise(scores, ["model", "variable", "tau"]).iloc[:, :3].to_string())


if __name__ == "__main__":
    main()
