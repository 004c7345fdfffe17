"""Zhou and Wang: PSQRNN on China's provinces, in three scenarios and against three baselines."""

from dataclasses import replace

import numpy as np
import pandas as pd

from psqrnn.evaluation.metrics import mape, rrmse
from psqrnn.job import Job
from psqrnn.models.pooled.base import NetworkForecaster
from psqrnn.papers import zhou_wang_data, zhou_wang_figures
from psqrnn.papers.comparison import (
    SEEDS,
    Experiment,
    Reproduction,
    Table,
    Tolerance,
    compare,
    labelled,
    spread,
)
from psqrnn.papers.inputs import printed_table
from psqrnn.run import Run

CITATION = (
    'Zhou and Wang, "Panel semiparametric quantile regression neural network for electricity consumption '
    'forecasting"'
)
PRINTED_BETA = {"GDP": 0.1119, "VASI": 0.1399, "TRSCG": 0.2928, "TIE": 0.2421}
PRINTED_TOTAL = 90_821  # of 2023, in 10^8 kWh
MEASURES = {"mape": mape, "rrmse": rrmse}
OTHER_DATA = (
    "the solver is not the paper's, nor are the data: a later revision that starts in 2000, with two weather "
    "drivers for the paper's four"
)
NO_YEAR = "the bundled data start a year later, so this year is no training row"
MISPRINT = "the printed total is not the mean of the printed years, 0.1433; and the data are not the paper's"
UNEXPLAINED = "the cause is not known; the data are not the paper's"

Runs = dict[tuple[int, str], list[Run]]  # by scenario and case, one for each seed


def reproduce(experiment: Experiment) -> Reproduction:
    runs, printed = _run_all(experiment), printed_table("zhou_wang")
    final = runs[3, "psqrnn"]
    panel, split = final[0].panel, final[0].split
    summary, totals = _summary(runs), _totals(runs)
    scores, last = summary.frame.set_index(["scenario", "case"])["mape"], totals.frame.iloc[-1]
    findings = [
        f"Scenario {n}: MAPE {scores[n, 'psqrnn']:.3f}; drift has {scores[n, 'drift']:.3f} and naive "
        f"{scores[n, 'naive']:.3f} on the same cells."
        for n in (1, 2, 3)
    ]
    findings.append(
        f"The total of {split.times[-1]} was {last['actual']:,.0f} (10^8 kWh): the paper forecast "
        f"{PRINTED_TOTAL:,}, we {last['psqrnn']:,.0f}, and drift {last['drift']:,.0f}."
    )
    titles = {
        2: (1, "errors by province in scenario 1"),
        3: (1, "errors by year in scenario 1"),
        4: (1, "scenario 1 by year, in sample up to 2013"),
        5: (2, "scenario 2 by year, in sample up to 2013"),
        6: (3, "scenario 3 by year, all in sample"),
    }
    tables = [
        *zhou_wang_data.tables(split.history),
        summary,
        *(
            _errors_table(number, title, scenario, printed.loc[number], runs)
            for number, (scenario, title) in titles.items()
        ),
        _outcomes(runs),
        _forecast_table(final),
        totals,
    ]
    order = [label for label in printed["label"].unique() if label in panel.units]
    plots = zhou_wang_figures.plots(final, runs[3, "drift"][0], order)
    return Reproduction("zhou_wang", CITATION, findings, tables, plots)


def errors(run: Run) -> pd.Series:
    """MAPE and RRMSE by (measure, label).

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


def _run_all(experiment: Experiment) -> Runs:
    jobs = {}
    for scenario in (1, 2, 3):
        cases = {
            "psqrnn": [],
            "psqrnn 5-5": ["model.hidden=[5,5]"],
            "psqrnn, one curve and the best restart": ["model.head=shared", "trainer.combine=best"],
            "naive": ["model=naive"],
            "drift": ["model=drift"],
        }
        if scenario == 3:
            del cases["psqrnn 5-5"]
        for case, overrides in cases.items():
            jobs[scenario, case] = experiment(f"zhou_wang_{scenario}", *overrides)
    jobs |= {(1, name): experiment(f"zhou_wang_{name}") for name in ("bp", "svr", "qrnn")}
    jobs[1, "svr, gamma 3"] = experiment("zhou_wang_svr", "model.gamma=3")

    work = [
        (key, replace(job, trainer=replace(job.trainer, seed=seed)))
        for key, job in jobs.items()
        for seed in (SEEDS if isinstance(job.model, NetworkForecaster) else SEEDS[:1])
    ]
    done = jobs[1, "psqrnn"].trainer.map(Job.run, [job for _, job in work], "Zhou and Wang")
    runs: Runs = {key: [] for key in jobs}
    for (key, _), run in zip(work, done, strict=True):
        runs[key].append(run)
    return runs


def _summary(runs: Runs) -> Table:
    parts = {
        key: spread([errors(run).xs("total", level="label") for run in runs[key]]) for key in sorted(runs)
    }
    totals = pd.concat(parts, names=["scenario", "case"])
    frame = totals.xs("mape", level="measure").assign(rrmse=totals.xs("rrmse", level="measure")["ours"])
    frame = frame.rename(columns={"ours": "mape"})
    note = (
        f"Over all provinces and forecast years; the median of {len(SEEDS)} seeds with their range, then the "
        "median RRMSE. psqrnn has a beta for each quantile and takes the median of its restarts; the paper "
        "counts one curve and takes the best restart. Its text gives gamma as 3, and as the default, which "
        "is 1 / the number of inputs."
    )
    return Table("summary", "MAPE out of sample, beside naive and drift", frame.reset_index(), note, 3)


def _errors_table(number: int, title: str, scenario: int, printed: pd.DataFrame, runs: Runs) -> Table:
    tolerance = Tolerance(5e-4 if number == 2 else 5e-5, 0.2, 0.01)
    parts = []
    for case, rows in printed.groupby("case", sort=False):
        paper = pd.concat(dict(rows.set_index("label")[list(MEASURES)].items()), names=["measure"])
        ours = [errors(run) for run in runs[scenario, case]]
        usual = UNEXPLAINED if scenario == 2 else OTHER_DATA
        reasons = {label: NO_YEAR if np.isnan(ours[0].get(label, np.nan)) else usual for label in paper.index}
        if case == "psqrnn":
            reasons["mape", "total"] = MISPRINT
        parts.append(compare(paper, ours, tolerance, reasons).assign(case=case))
    frame = pd.concat(parts).set_index("case").reset_index()
    frame = frame.rename(columns={"label": "province" if number == 2 else "year"})
    return Table(f"table{number}", f"Table {number}: {title}", frame, digits=3 if number == 2 else 4)


def _outcomes(runs: Runs) -> Table:
    years = [str(year) for year in runs[3, "psqrnn"][0].forecast.times]
    by_case = {
        case: spread([errors(run)["mape"][years] for run in runs[3, case]]).rename_axis("year")
        for case in ("psqrnn", "naive", "drift")
    }
    frame = by_case["psqrnn"].assign(naive=by_case["naive"]["ours"], drift=by_case["drift"]["ours"])
    frame = frame.rename(columns={"ours": "psqrnn"})
    note = "Table 6 scores years that the model was trained on. These are the years that it forecasts."
    return Table("outcomes", "Scenario 3 against what happened: MAPE", frame.reset_index(), note, 3)


def _forecast_table(runs: list[Run]) -> Table:
    betas = [run.model.tables()["coefficients"].groupby("term")["standardised"].mean() for run in runs]
    reason = "the same drivers also feed the network, so the data hardly settle beta"
    beta = compare(labelled("quantity", PRINTED_BETA), betas, Tolerance(5e-5, 0.2), reason)
    beta["quantity"] = "beta of " + beta["quantity"]
    label = f"total of {runs[0].forecast.times[-1]}"
    totals = [labelled("quantity", {label: run.forecast.point[:, -1].sum()}) for run in runs]
    total = compare(labelled("quantity", {label: PRINTED_TOTAL}), totals, Tolerance(0.5), OTHER_DATA)
    note = "Our beta is standardised and averaged over the quantiles; the paper does not give its scale."
    return Table("forecast", "Scenario 3: beta and the national total", pd.concat([beta, total]), note)


def _totals(runs: Runs) -> Table:
    def total(run: Run) -> pd.Series:
        return pd.Series(run.forecast.point.sum(axis=0), pd.Index(run.forecast.times, name="year"))

    frame = spread([total(run) for run in runs[3, "psqrnn"]]).rename(columns={"ours": "psqrnn"})
    frame.insert(0, "actual", runs[3, "psqrnn"][0].actual.sum(axis=0))
    frame.insert(1, "paper", pd.Series({frame.index[-1]: float(PRINTED_TOTAL)}))
    frame = frame.assign(naive=total(runs[3, "naive"][0]), drift=total(runs[3, "drift"][0]))
    title = "The total of the 30 provinces against what happened, in 10^8 kWh"
    return Table("totals", title, frame.reset_index())
