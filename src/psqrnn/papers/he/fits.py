"""Make the rolling one-year-ahead forecasts behind He et al.'s tables, and compute their errors.

MRPE is the paper's name for MAPE. "Printed" settings are those that the paper states. A "point" is the point
forecast taken from a density: its median or its mode.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch

from psqrnn.data.panel import Array
from psqrnn.data.split import Split, split_at
from psqrnn.evaluation.metrics import mape, rrmse
from psqrnn.evaluation.rolling import rolling
from psqrnn.forecast.density import Density, kernel_density
from psqrnn.job import Job
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.lagged.quantiles import POINTS
from psqrnn.models.registry import as_model, make_model
from psqrnn.papers import comparison
from psqrnn.papers.comparison import Experiment, spread
from psqrnn.papers.he.printed import ALL, ALONE, LASSO, MRPE, RMSE, Region
from psqrnn.papers.inputs import short_fit

SEEDS = comparison.SEEDS[:3]  # three suffice, as each fit is already a median over several restarts
# LASSO, ALONE (no drivers) and ALL (all drivers) are trained as in the paper: once, for the printed number of
# steps. The scale of its penalty is unclear, so each is also fitted with the printed value taken literally.
PENALISED = {model: f"{model}, printed penalty" for model in (LASSO, ALONE, ALL)}
VARIANT = "our variant: refitted each year, to convergence"
SHORT, EARLY = "refitted each year, for the printed length", "refitted each year, with early stopping"
WEIGHTS = "QRNN, L1 on the weights"
Outcome = Density | Array  # the forecasts of the six test years, in TWh


@dataclass(frozen=True, eq=False)
class Study:
    """One region's results."""

    region: Region
    series: pd.Series  # consumption in TWh, by year
    first: Forecaster  # LASSO-QRNN as fitted at the first origin
    split: Split  # the data available at the first origin
    outcomes: dict[str, list[Outcome]]  # by model, then by seed; a deterministic model has only one

    @property
    def actual(self) -> pd.Series:
        return self.series[list(self.region.years)]

    @property
    def training_rows(self) -> int:
        return int(np.isfinite(self.first.fitted(self.split)).sum())

    @property
    def lacking(self) -> str:
        """Why no fit of ours can be compared with the paper's; empty if it can."""
        if self.training_rows >= self.region.training_rows:
            return ""
        return (
            f"our table starts in {self.series.index[0]}, which leaves {self.training_rows} of the paper's "
            f"{self.region.training_rows} training years"
        )

    @property
    def inputs(self) -> set[tuple[str, int]]:
        """Our selection at the first origin, as pairs of variable and lag."""
        return _pairs(self.first.tables()["inputs"])

    def inputs_at(self, count: int) -> set[tuple[str, int]]:
        """Return the inputs selected where the LASSO path first has `count` of them; empty if never."""
        knots = self.first.tables()["lasso_path"].groupby("knot")
        return next((_pairs(knot) for _, knot in knots if len(knot) == count), set())

    def median_errors(self) -> pd.Series:
        """Return the median MRPE over the seeds, for each model and point forecast."""
        return spread([seed[MRPE] for seed in self.errors()])["ours"]

    def forecasts(self, model: str, point: str = "") -> list[pd.Series]:
        """Return each seed's forecasts by year. `point` names the median or the mode of a density."""
        return [
            pd.Series(getattr(outcome, point) if point else outcome, self.actual.index)
            for outcome in self.outcomes[model]
        ]

    def errors(self) -> list[pd.DataFrame]:
        """Return each seed's MRPE and RMSE, by model and point forecast."""
        rows = [
            (model, point)
            for model, outcomes in self.outcomes.items()
            for point in (POINTS if isinstance(outcomes[0], Density) else [""])
        ]
        index = pd.MultiIndex.from_tuples(rows, names=["model", "point"])
        scored = [[measures(self.actual, forecast) for forecast in self.forecasts(*row)] for row in rows]
        return [pd.DataFrame([row[seed % len(row)] for row in scored], index) for seed in range(len(SEEDS))]


def _pairs(table: pd.DataFrame) -> set[tuple[str, int]]:
    return set(zip(table["variable"], table["lag"], strict=True))


def measures(actual: pd.Series, forecast: pd.Series) -> dict[str, float]:
    """Compute the paper's equations (14) and (15) in percent: the MAPE, and a relative squared error."""
    pair = actual.to_numpy(), forecast.to_numpy()
    return {MRPE: 100 * mape(*pair), RMSE: 100 * rrmse(*pair) ** 2}


def study(region: Region, experiment: Experiment) -> Study:
    job = experiment(region.experiment)
    settings = job.model.settings()
    shared = {key: settings[key] for key in ("lags", "taus", "kernel", "bandwidth")}
    origins = [year - 1 for year in region.years]

    def job_with_model(name: str, **given: object) -> Job:
        return replace(job, model=make_model(name, **given))

    def density(quantiles: Array) -> Density:
        return kernel_density(quantiles / region.per_twh, settings["kernel"], settings["bandwidth"])

    def rolling_forecasts(task: Job, seed: int) -> Outcome:
        splits = [split_at(task.panel, origin, task.horizon, task.scenario) for origin in origins]
        forecasts = rolling(task.model, splits, replace(task.trainer, seed=seed))
        if forecasts[0].taus:
            return density(np.array([forecast.quantiles for forecast in forecasts])[:, 0, 0])
        return np.array([forecast.point[0, 0] for forecast in forecasts]) / region.per_twh

    weights = job_with_model("lasso_qrnn", **settings | {"selection": "weights"})
    short = short_fit(job.trainer, max_steps=region.steps)
    seeded = {
        VARIANT: job,
        SHORT: replace(job, trainer=short),
        EARLY: replace(job, trainer=replace(job.trainer, early_stopping=True)),
        WEIGHTS: replace(weights, trainer=replace(job.trainer, restarts=1)),  # five would be the slowest row
        "BP": job_with_model("bp", hidden=settings["hidden"], window=None),
        "NLQR": job_with_model("nlqr", **shared),
    }
    fixed = {"QR": job_with_model("qr", **shared), "RBF": job_with_model("rbf", lags=settings["lags"])}
    fixed |= {name: job_with_model(name) for name in ("naive", "drift")}
    outcomes = {name: [rolling_forecasts(task, seed) for seed in SEEDS] for name, task in seeded.items()}
    outcomes |= {name: [rolling_forecasts(task, SEEDS[0])] for name, task in fixed.items()}

    def trained_once(task: Job, seed: int, **changes: float) -> Density:
        """Fit at the first origin, and keep those inputs and weights for every test year."""
        splits = [split_at(task.panel, origin, task.horizon, task.scenario) for origin in origins]
        model = as_model(task.model, **changes).fit(splits[0], replace(short, seed=seed))
        with torch.no_grad():  # `predict` would refit on the newer years
            return density(np.array([as_array(model(split).quantiles)[0, 0] for split in splits]))

    networks = {ALONE: experiment(f"{region.experiment}_alone"), ALL: experiment(f"{region.experiment}_all")}
    for name, task in (networks | {LASSO: job}).items():
        outcomes[name] = [trained_once(task, seed) for seed in SEEDS]
        outcomes[PENALISED[name]] = [trained_once(task, seed, lambda2=region.penalty) for seed in SEEDS]
    split = split_at(job.panel, origins[0], job.horizon, job.scenario)
    series = pd.Series(job.panel.y[0] / region.per_twh, pd.Index(job.panel.times, name="year"))
    return Study(
        region, series.loc[: max(region.years)], job.model.clone().fit(split, short), split, outcomes
    )
