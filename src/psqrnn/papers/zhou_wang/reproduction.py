"""Reproduce Zhou and Wang's tables: PSQRNN on China's provinces, in three scenarios, with three baselines.

Scenario 1 holds out 2014-18 with the drivers (covariates) known, scenario 2 holds them out with the drivers
unknown, and scenario 3 forecasts past 2018. A case is a labelled model with its settings, and beta holds the
coefficients of the linear part. "Printed" values are the paper's.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from psqrnn.api import Run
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
from psqrnn.papers.zhou_wang import data
from psqrnn.papers.zhou_wang.claims import judge_claims
from psqrnn.papers.zhou_wang.figures import plots
from psqrnn.papers.zhou_wang.fits import (
    CONVERGED,
    ERRORS,
    LINEAR,
    MATCHED,
    MEASURES,
    PRINTED_BETA,
    PRINTED_TOTAL,
    SMALL,
    TOTAL,
    VARIANT,
    Runs,
    betas,
    betas_by_level,
    errors,
    mean_mape,
    median_mape,
    run_all,
)

CITATION = (
    'Zhou and Wang, "Panel semiparametric quantile regression neural network for electricity consumption '
    'forecasting"'
)
# The reasons that the tables give for a difference from the paper.
OTHER_DATA = (
    "the solver is not the paper's, nor are the data: a later revision that starts in 2000, with two weather "
    "drivers for the paper's four"
)
NO_YEAR = "the bundled data start a year later, so this year is no training row"
MISPRINT = "the printed total is not the mean of the printed years, 0.1433; and the data are not the paper's"
SINGLE_CELLS = (
    "Only the means and totals get a verdict: one province's or one year's error rests on data that we lack, "
    "and for a network on the paper's random start."
)
SUMMARIES = ("mean", "standard deviation", "total")


def reproduce(experiment: Experiment) -> Reproduction:
    runs, printed = run_all(experiment), printed_table("zhou_wang")
    final = runs[3, "psqrnn"]
    panel, split = final[0].panel, final[0].split
    titles = {
        2: (1, "errors by province in scenario 1"),
        3: (1, "errors by year in scenario 1"),
        4: (1, "scenario 1 by year, in sample up to 2013"),
        5: (2, "scenario 2 by year, in sample up to 2013"),
        6: (3, "scenario 3 by year, all in sample"),
    }
    tables = [
        *data.tables(split.history),
        _summary(runs),
        _training_length_table(runs),
        _mean_errors_table(runs),
        *(
            _errors_table(number, title, scenario, printed.loc[number], runs)
            for number, (scenario, title) in titles.items()
        ),
        _outcomes(runs),
        _forecast_table(final),
        _beta_by_level(runs),
        _totals(runs),
    ]
    order = [label for label in printed["label"].unique() if label in panel.units]
    figures = plots(final, runs[3, "drift"][0], order)
    return Reproduction("zhou_wang", CITATION, judge_claims(runs), _findings(runs), tables, figures)


def _findings(runs: Runs) -> list[str]:
    def scores(case: str, scenarios: tuple[int, ...]) -> str:
        return " / ".join(f"{median_mape(runs[n, case]):.3f}" for n in scenarios)

    return [
        f"MAPE in scenarios 1 / 2 / 3: the paper's form {scores('psqrnn', (1, 2, 3))}; our variant "
        f"{scores(VARIANT, (1, 2, 3))}; the linear model {scores(LINEAR, (1, 2, 3))}; a straight line "
        f"(drift) {scores('drift', (1, 2, 3))}; the last value (naive) {scores('naive', (1, 2, 3))}.",
        f"In scenarios 2 / 3 our variant stops early. Trained to convergence it has "
        f"{scores(CONVERGED, (2, 3))}, and stopped at the paper's in-sample error {scores(MATCHED, (2, 3))}.",
    ]


def _summary(runs: Runs) -> Table:
    parts = {
        key: spread([errors(run).xs("total", level="label") for run in runs[key]]) for key in sorted(runs)
    }
    totals = pd.concat(parts, names=["scenario", "case"])
    frame = totals.xs("mape", level="measure").assign(rrmse=totals.xs("rrmse", level="measure")["ours"])
    frame = frame.rename(columns={"ours": "mape"})
    note = (
        f"Over all provinces and forecast years; the median of {len(SEEDS)} seeds with their range, then the "
        "median RRMSE. psqrnn is the paper's form: one curve, the best restart, and training to convergence. "
        "Our variant has a beta for each quantile level, takes the median of its restarts, and stops early "
        "in scenarios 2 and 3. The linear model is panel_qr. For the SVM, the paper's text gives "
        "gamma as 3, and as the default, which is 1 / the number of inputs."
    )
    return Table("summary", "MAPE out of sample, beside naive and drift", frame.reset_index(), note, 3)


def _training_length_table(runs: Runs) -> Table:
    cases = {"early stopping": VARIANT, "converged": CONVERGED, "matched to the print": MATCHED}
    rows = []
    for scenario in (2, 3):
        paper = mean_mape(runs, scenario)[0]
        rows.append({"scenario": scenario, "training": "the paper", "steps": np.nan, **paper})
        for label, case in cases.items():
            seeds = pd.DataFrame(
                {
                    "steps": run.model.tables()["convergence"]["steps"].median(),
                    "in sample": means["in sample"],
                    "out of sample": errors(run)["mape", "total"],
                }
                for run, means in zip(runs[scenario, case], mean_mape(runs, scenario, case)[1], strict=True)
            )
            ends = {"lowest": seeds["out of sample"].min(), "highest": seeds["out of sample"].max()}
            rows.append({"scenario": scenario, "training": label, **seeds.median(), **ends})
    note = (
        "Early stopping, the default, chooses the length on held-out training years. The matched fit stops "
        "once its in-sample MAPE falls to the printed one; neither uses a test year. Its steps are "
        "L-BFGS's, and the others' Gauss-Newton's. In sample means the training years that the paper also "
        "prints. Medians over the seeds, and their range out of sample."
    )
    return Table("lengths", "Our variant's MAPE by the length of training", pd.DataFrame(rows), note, 3)


def _mean_errors_table(runs: Runs) -> Table:
    parts = {}
    for key in [(1, "psqrnn"), (1, SMALL), (2, "psqrnn"), (2, SMALL), (3, "psqrnn")]:
        paper, ours = mean_mape(runs, *key)
        parts[key] = compare(paper.rename_axis("years"), ours, ERRORS, OTHER_DATA)
    frame = pd.concat(parts, names=["scenario", "case"]).droplevel(-1).reset_index()
    return Table("means", "Tables 4-6: the mean MAPE of the years that we also have", frame, digits=3)


def _errors_table(number: int, title: str, scenario: int, printed: pd.DataFrame, runs: Runs) -> Table:
    tolerance = replace(ERRORS, exact=5e-4) if number == 2 else ERRORS
    parts = []
    for case, rows in printed.groupby("case", sort=False):
        paper = pd.concat(dict(rows.set_index("label")[list(MEASURES)].items()), names=["measure"])
        ours = [errors(run) for run in runs[scenario, case]]
        lacking = {label: NO_YEAR for label in paper.index if np.isnan(ours[0].get(label, np.nan))}
        reasons = dict.fromkeys(paper.index, OTHER_DATA)
        if case == "psqrnn":
            reasons["mape", "total"] = MISPRINT
        parts.append(compare(paper, ours, tolerance, reasons, lacking).assign(case=case))
    frame = pd.concat(parts).set_index("case").reset_index()
    frame.loc[~frame["label"].isin(SUMMARIES) & frame["ours"].notna(), ["verdict", "reason"]] = ""
    frame = frame.rename(columns={"label": "province" if number == 2 else "year"})
    across = ("year",) if number == 6 else ("case", "measure")
    digits = 3 if number == 2 else 4
    return Table(f"table{number}", f"Table {number}: {title}", frame, SINGLE_CELLS, digits, across)


def _outcomes(runs: Runs) -> Table:
    years = [str(year) for year in runs[3, "psqrnn"][0].forecast.times]
    by_case = {
        case: spread([errors(run)["mape"][years] for run in runs[3, case]]).rename_axis("year")
        for case in ("psqrnn", VARIANT, LINEAR, "naive", "drift")
    }
    frame = by_case["psqrnn"].assign(**{case: by_case[case]["ours"] for case in list(by_case)[1:]})
    frame = frame.rename(columns={"ours": "psqrnn"})
    note = "Table 6 scores years that the model was trained on. These are the years that it forecasts."
    return Table("outcomes", "Scenario 3 against what happened: MAPE", frame.reset_index(), note, 3)


def _forecast_table(runs: list[Run]) -> Table:
    lacking = "the paper does not give the scale of its beta; the signs are judged among the claims"
    beta = compare(labelled("quantity", PRINTED_BETA), betas(runs), Tolerance(5e-5), lacking=lacking)
    beta["quantity"] = "beta of " + beta["quantity"]
    label = f"total of {runs[0].forecast.times[-1]}"
    totals = [labelled("quantity", {label: run.forecast.point[:, -1].sum()}) for run in runs]
    total = compare(labelled("quantity", {label: PRINTED_TOTAL}), totals, TOTAL, OTHER_DATA)
    note = "Our beta is standardised."
    return Table("forecast", "Scenario 3: beta and the national total", pd.concat([beta, total]), note)


def _beta_by_level(runs: Runs) -> Table:
    parts = {case: betas_by_level(runs[3, case]).T for case in (VARIANT, LINEAR)}
    frame = pd.concat(parts, names=["case"]).rename_axis(columns=None).reset_index()
    note = (
        "The paper's form has one beta for all levels. These models let it vary, as its equation (2.5) does."
    )
    return Table("beta_by_level", "Scenario 3: standardised beta at each quantile level", frame, note, 3)


def _totals(runs: Runs) -> Table:
    def total(run: Run) -> pd.Series:
        return pd.Series(run.forecast.point.sum(axis=0), pd.Index(run.forecast.times, name="year"))

    frame = spread([total(run) for run in runs[3, "psqrnn"]]).rename(columns={"ours": "psqrnn"})
    frame.insert(0, "actual", runs[3, "psqrnn"][0].actual.sum(axis=0))
    frame.insert(1, "paper", pd.Series({frame.index[-1]: float(PRINTED_TOTAL)}))
    frame = frame.assign(naive=total(runs[3, "naive"][0]), drift=total(runs[3, "drift"][0]))
    title = "The total of the 30 provinces against what happened, in 10^8 kWh"
    return Table("totals", title, frame.reset_index())
