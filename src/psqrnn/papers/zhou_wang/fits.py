"""Run the fits behind Zhou and Wang's tables, and compute their MAPE and RRMSE.

Scenario 1 holds out 2014-18 with the drivers (covariates) known, scenario 2 holds them out with the drivers
unknown, and scenario 3 forecasts past 2018. A case is a labelled model with its settings, a unit is a
province, and beta holds the coefficients of the linear part. "Printed" values are the paper's.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from psqrnn.api import Run
from psqrnn.evaluation.metrics import mape, rrmse
from psqrnn.job import Job
from psqrnn.models.base import ignores_seed
from psqrnn.papers.comparison import SEEDS, Experiment, Tolerance
from psqrnn.papers.inputs import printed_table, short_fit

PRINTED_BETA = {"GDP": 0.1119, "VASI": 0.1399, "TRSCG": 0.2928, "TIE": 0.2421}
PRINTED_TOTAL = 90_821  # of 2023, in 10^8 kWh
MEASURES = {"mape": mape, "rrmse": rrmse}
ERRORS, TOTAL = Tolerance(5e-5, 0.2, 0.01), Tolerance(0.5)
YEARLY_TABLES = {1: 4, 2: 5, 3: 6}  # by scenario
# The case "psqrnn" is the paper's own form: one curve for all quantile levels, the best restart, and training
# to convergence. Our variant is `model=psqrnn` with its defaults.
BEST_RESTART = "trainer.combine=best"
PAPER_FORM = ["model.head=shared", BEST_RESTART, "trainer.early_stopping=false"]
SMALL, VARIANT, LINEAR = "psqrnn 5-5", "our variant", "linear model"
CONVERGED, MATCHED = "our variant, converged", "our variant, matched length"
MAX_MATCHED_STEPS = 100  # the longest training that `matched_run` tries

Runs = dict[tuple[int, str], list[Run]]  # by scenario and case, one for each seed


def run_all(experiment: Experiment) -> Runs:
    jobs = {}
    for scenario in (1, 2, 3):
        cases = {
            "psqrnn": PAPER_FORM,
            VARIANT: [],
            LINEAR: ["model=panel_qr"],
            "naive": ["model=naive"],
            "drift": ["model=drift"],
        }
        if scenario < 3:
            cases[SMALL] = [*PAPER_FORM, "model.hidden=[5,5]"]
        if scenario > 1:  # where the default stops early
            cases |= {CONVERGED: ["trainer.early_stopping=false"], MATCHED: []}
        for case, overrides in cases.items():
            jobs[scenario, case] = experiment(f"zhou_wang_{scenario}", *overrides)
    jobs |= {(1, name): experiment(f"zhou_wang_{name}", BEST_RESTART) for name in ("bp", "svr", "qrnn")}
    jobs[1, "svr, gamma 3"] = experiment("zhou_wang_svr", "model.gamma=3")

    work: list[tuple[tuple[int, str], Callable[[], Run]]] = []
    for key, job in jobs.items():
        for seed in SEEDS[:1] if ignores_seed(job.model) else SEEDS:
            seeded = replace(job, trainer=replace(job.trainer, seed=seed))
            work.append((key, partial(matched_run, seeded) if key[1] == MATCHED else seeded.run))
    done = jobs[1, "psqrnn"].trainer.map(lambda item: item[1](), work, "Zhou and Wang")
    runs: Runs = {key: [] for key in jobs}
    for (key, _), run in zip(work, done, strict=True):
        runs[key].append(run)
    return runs


def matched_run(job: Job) -> Run:
    """Find the shortest fit whose in-sample MAPE is as low as the printed one, over the years both have.

    No test year is used. If the paper's table covers every training year, the trainer stops there by itself.
    """
    printed = printed_errors(job.scenario)["mape"]
    for steps in range(1, MAX_MATCHED_STEPS + 1):
        run = replace(job, trainer=short_fit(job.trainer, max_steps=steps)).run()
        trained = training_years(run)
        years = printed.index.intersection(trained)
        if len(years) == len(trained):
            return replace(job, trainer=short_fit(job.trainer, target_mape=printed[years].mean())).run()
        if errors(run)["mape"][years].mean() <= printed[years].mean():
            break
    return run


def printed_errors(scenario: int, case: str = "psqrnn") -> pd.DataFrame:
    """The paper's MAPE and RRMSE, by the year as text."""
    table = printed_table("zhou_wang").loc[YEARLY_TABLES[scenario]]
    return table[table["case"] == case].set_index("label")[list(MEASURES)]


def training_years(run: Run) -> list[str]:
    trained = np.isfinite(run.model.fitted(run.split)).any(axis=0)
    return [str(year) for year in run.split.history.times[trained]]


def mean_mape(runs: Runs, scenario: int, case: str = "psqrnn") -> tuple[pd.Series, list[pd.Series]]:
    """Return the mean MAPE in and out of sample: the paper's, and ours for each seed, on shared years."""
    first, printed = runs[scenario, case][0], printed_errors(scenario, SMALL if case == SMALL else "psqrnn")
    spans = {"in sample": training_years(first), "out of sample": list(map(str, first.forecast.times))}
    shared = {name: printed.index.intersection(years) for name, years in spans.items()}

    def means(yearly: pd.Series) -> pd.Series:
        return pd.Series({name: yearly[years].mean() for name, years in shared.items()}).dropna()

    return means(printed["mape"]), [means(errors(run)["mape"]) for run in runs[scenario, case]]


def errors(run: Run) -> pd.Series:
    """Compute MAPE and RRMSE, indexed by (measure, label).

    The labels are the training and forecast years, and over the forecast years: each unit, the units'
    `mean` and `standard deviation`, and the `total` of all cells.
    """
    history, actual, point = run.split.history, run.actual, run.forecast.point
    years = [*history.times, *run.forecast.times]
    observed, modelled = np.hstack([history.y, actual]), np.hstack([run.model.fitted(run.split), point])
    parts = {}
    for name, measure in MEASURES.items():
        units = pd.Series(map(measure, actual, point), run.forecast.units)
        rest = {"mean": units.mean(), "standard deviation": units.std(), "total": measure(actual, point)}
        yearly = pd.Series(map(measure, observed.T, modelled.T), list(map(str, years)))
        parts[name] = pd.concat([yearly, units, pd.Series(rest)])
    return pd.concat(parts, names=["measure", "label"])


def median_mape(runs: list[Run], label: str = "total") -> float:
    """Return the median MAPE over the seeds, for one of the labels of `errors`."""
    return float(np.median([errors(run)["mape", label] for run in runs]))


def betas(runs: list[Run]) -> list[pd.Series]:
    """Return each seed's standardised beta, which all quantile levels share in the paper's model."""
    return [run.model.tables()["coefficients"].groupby("term")["standardised"].first() for run in runs]


def betas_by_level(runs: list[Run]) -> pd.DataFrame:
    """Tabulate the median standardised beta over the seeds, by term and quantile level."""
    tables = pd.concat(run.model.tables()["coefficients"] for run in runs)
    return tables.pivot_table("standardised", "term", "tau", aggfunc="median").loc[list(PRINTED_BETA)]
