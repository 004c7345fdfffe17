"""Reproduce He et al.'s Tables 1-8 on LASSO-QRNN, for Guangdong and California.

The paper chooses between the density's median and mode after seeing the test years, so the median, fixed in
advance, is scored too. MRPE is its name for MAPE, and APFE is one year's absolute percentage error.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from psqrnn.models.lagged.base import LaggedForecaster
from psqrnn.papers.comparison import Experiment, Reproduction, Table, Tolerance, compare, labelled, spread
from psqrnn.papers.he.claims import judge_claims
from psqrnn.papers.he.figures import plots
from psqrnn.papers.he.fits import (
    EARLY,
    PENALISED,
    SEEDS,
    SHORT,
    VARIANT,
    WEIGHTS,
    Study,
    measures,
    study,
)
from psqrnn.papers.he.printed import ALL, ALONE, BASELINES, LASSO, MRPE, REGIONS, RMSE
from psqrnn.papers.inputs import percent_error

CITATION = (
    'He, Qin, Wang, Wang and Wang, "Electricity consumption probability density forecasting method based on '
    'LASSO-Quantile Regression Neural Network"'
)
ROUNDING = 0.005
ERRORS = {MRPE: Tolerance(ROUNDING, 0.1), RMSE: Tolerance(ROUNDING, 0.21)}  # RMSE is a square: 1.1^2 = 1.21
ACTUAL, FORECAST, APFE = Tolerance(ROUNDING, 0.001), Tolerance(ROUNDING, 0.01), Tolerance(ROUNDING, 0.1)
SIMPLE = ("naive", "drift")
HINDSIGHT, HONEST = "the better of median and mode on the test years", "the median, fixed in advance"
NETWORKS = "the paper does not state its solver, its stop on the LASSO's path or the scale of its penalty"
UNSTATED = "the paper states neither the inputs nor the settings of its baselines"
MEASURES = (
    "MRPE is the MAPE, and RMSE is sum(e^2) / sum(y^2) with no root. The networks are trained once, as in "
    f"the paper, and the baselines for each year. Ours is scored against the official figures, and "
    f"is the median over {len(SEEDS)} seeds."
)


def reproduce(experiment: Experiment) -> Reproduction:
    studies = [study(region, experiment) for region in REGIONS]
    tables = [_headline(studies)]
    for one in studies:
        tables += [
            _inputs(one),
            _counts(one),
            _settings_table(one),
            _yearly_table(one),
            _points(one),
            _baselines(one),
        ]
    tables += [_variants(studies), _recomputed_errors_table(studies)]
    figures = [plot for one in studies for plot in plots(one)]
    judged = [
        claim for one in sorted(studies, key=lambda one: bool(one.lacking)) for claim in judge_claims(one)
    ]
    return Reproduction("he", CITATION, judged, [_finding(one) for one in studies], tables, figures)


def _numbered_table(
    study: Study, offset: int, title: str, frame: pd.DataFrame, note: str, suffix: str = ""
) -> Table:
    number = study.region.first_table + offset
    heading = f"{'Beside ' if suffix else ''}Table {number}: {title}, {study.region.name}"
    across = tuple(name for name in ("measure", "value") if name in frame and not suffix)
    return Table(f"table{number}{suffix}", heading, frame, note, 5 if offset == 2 else 4, across)


def _stacked(label: str, frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=[label]).reset_index(level=0).reset_index(drop=True)


def _inputs(study: Study) -> Table:
    paper, ours = study.region.inputs, study.inputs
    marks = {(True, True): "both", (True, False): "paper", (False, True): "ours", (False, False): ""}
    rows: dict[str, dict[str, str]] = {}
    for pair in zip(*candidate_inputs(study).values(), strict=True):
        rows.setdefault(pair[0], {"variable": pair[0]})[f"lag {pair[1]}"] = marks[pair in paper, pair in ours]
    note = f"The paper's inputs and ours, from the years to {study.split.origin}. Later origins select again."
    return _numbered_table(study, 0, "the inputs", pd.DataFrame(list(rows.values())), note)


def _counts(study: Study) -> Table:
    region, paper, ours = study.region, study.region.inputs, study.inputs
    stop = "the paper gives no rule for stopping on the path; we stop at the least corrected AIC"
    as_many = study.inputs_at(len(paper))
    counts = {
        "candidate inputs": (region.candidates, len(candidate_inputs(study)["lag"])),
        "training years": (region.training_rows, study.training_rows),
        "selected inputs": (len(paper), len(ours)),
        "selected among the paper's": (len(paper), len(paper & ours)),
        "among the paper's, with the path stopped at its count": (len(paper), len(paper & as_many)),
    }
    table = pd.DataFrame.from_dict(counts, orient="index").rename_axis("count")
    reasons = dict.fromkeys(["selected inputs", "selected among the paper's"], stop)
    lacking = dict.fromkeys(table.index.drop("candidate inputs"), study.lacking)
    frame = compare(table[0], table[1], Tolerance(0, 0), reasons, lacking)
    return _numbered_table(study, 0, "the selection in numbers", frame, "", "_counts")


def _errors(study: Study, models: Sequence[str], reason: str) -> pd.DataFrame:
    """Compare MRPE and RMSE with the printed rows of `models`, and add those of naive and drift."""
    printed, ours = study.region.error_table(), study.errors()
    rows = [row for row in printed.index if row[0] in models]
    paper = printed.reindex([*rows, *((name, "") for name in SIMPLE)])
    return _stacked(
        "measure",
        {
            key: compare(paper[key], [seed[key] for seed in ours], ERRORS[key], reason, study.lacking)
            for key in ERRORS
        },
    )


def _settings_table(study: Study) -> Table:
    frame = _errors(study, [ALONE, ALL, LASSO], NETWORKS)
    return _numbered_table(study, 1, "errors in the three settings", frame, MEASURES)


def _baselines(study: Study) -> Table:
    note = (
        f"{MEASURES} RBF, QR and NLQR take the inputs that the LASSO selects; BP takes last year's value of "
        "every variable."
    )
    frame = _errors(study, BASELINES, UNSTATED)
    return _numbered_table(study, 3, "errors of the baselines", frame, note)


def _yearly_table(study: Study) -> Table:
    region, paper = study.region, study.region.year_table()
    forecasts = study.forecasts(LASSO, region.point)
    errors = [percent_error(forecast, study.actual) for forecast in forecasts]
    frames = {
        "actual (TWh)": compare(paper["actual"], study.actual, ACTUAL, region.misprint),
        "forecast (TWh)": compare(paper["forecast"], forecasts, FORECAST, NETWORKS, study.lacking),
        "APFE (%)": compare(paper["APFE"], errors, APFE, NETWORKS, study.lacking),
    }
    note = f"The forecast is the {region.point}, which the paper chose after seeing these years."
    return _numbered_table(study, 2, "LASSO-QRNN by year", _stacked("value", frames), note)


def _points(study: Study) -> Table:
    columns = {point: spread(study.forecasts(LASSO, point))["ours"] for point in ("median", "mode")}
    columns |= {name: study.forecasts(name)[0] for name in SIMPLE}
    frame = pd.DataFrame({"actual": study.actual, **columns}).reset_index()
    return _numbered_table(
        study, 2, "both points, naive and drift", frame, "Our forecasts, in TWh.", "_points"
    )


def _headline_values(errors: pd.Series) -> pd.Series:
    """Pick the headline table's values from the MRPE by model and point forecast."""
    simple = {name: errors.get((name, ""), np.nan) for name in SIMPLE}
    return labelled("forecast", {HINDSIGHT: errors[LASSO].min(), HONEST: errors[LASSO, "median"], **simple})


def _headline(studies: Sequence[Study]) -> Table:
    frames = {
        one.region.name: compare(
            _headline_values(one.region.error_table()[MRPE]),
            [_headline_values(seed[MRPE]) for seed in one.errors()],
            ERRORS[MRPE],
            NETWORKS,
            one.lacking,
        )
        for one in studies
    }
    title = "LASSO-QRNN's MRPE (%), with hindsight and without"
    note = "The paper reports the mode for Guangdong and the median for California: whichever scored better."
    return Table("headline", title, _stacked("region", frames), note)


def _variants(studies: Sequence[Study]) -> Table:
    models = [LASSO, *PENALISED.values(), SHORT, EARLY, VARIANT, WEIGHTS, *SIMPLE]
    frames = {
        one.region.name: spread([seed[MRPE].loc[models] for seed in one.errors()]).reset_index()
        for one in studies
    }
    note = (
        "Early stopping chooses the length on held-out training years. The printed length is "
        f"{' and '.join(f'{one.region.steps} steps for {one.region.name}' for one in studies)}, by L-BFGS. "
        "The paper's form keeps the first origin's inputs and weights for all six years. "
        "The printed penalty is put into its (7) as written, on standardised data. L1 on the weights "
        "is its (9), with one restart for each seed."
    )
    return Table(
        "variants", "Our MRPE (%) under other readings of the paper", _stacked("region", frames), note
    )


def _recomputed_errors_table(studies: Sequence[Study]) -> Table:
    """Recompute the paper's errors from its printed forecasts."""
    frames = {}
    for one in studies:
        region, years = one.region, one.region.year_table()
        printed = region.error_table().loc[[(LASSO, region.point)]].iloc[0].to_dict()
        paper = _by_value(years["APFE"], printed)
        ours, official = (
            _by_value(percent_error(years["forecast"], actual), measures(actual, years["forecast"]))
            for actual in (years["actual"], one.actual)
        )
        rounded = "the printed forecasts and actuals are rounded"
        misprinted = (years["actual"] - one.actual).abs() > ROUNDING
        reasons = [region.misprint if wrong else rounded for wrong in [*misprinted, True, True]]
        frame = compare(paper, ours, APFE, dict(zip(paper.index, reasons, strict=True)))
        frame.insert(3, "against official figures", official.to_numpy())
        frames[region.name] = frame
    title = "The paper's errors, recomputed from its own forecasts"
    return Table(
        "arithmetic", title, _stacked("region", frames), "Ours uses the actual values as printed.", 3
    )


def _by_value(yearly: pd.Series, overall: dict[str, float]) -> pd.Series:
    return labelled("value", {f"APFE {year} (%)": error for year, error in yearly.items()} | overall)


def _finding(study: Study) -> str:
    ours = study.median_errors()
    return (
        f"{study.region.name}, MAPE by the density's median: LASSO-QRNN with early stopping "
        f"{ours[EARLY, 'median']:.2f}%; naive {ours['naive', '']:.2f}%, drift {ours['drift', '']:.2f}%."
    )


def candidate_inputs(study: Study) -> dict[str, list]:
    """The variable and the lag of each candidate input."""
    assert isinstance(study.first, LaggedForecaster)
    return study.first.record.lagged
