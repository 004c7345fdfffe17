"""Reproduce Zhou and Peng's tables: GM(1,1), a linear network, and their variable-weight combination.

GM(1,1) is a grey model, which fits an exponential curve, and "bp" is the back-propagation network. C and P
are the statistics of the grey model's posterior-variance test. "Printed" values are the paper's, and drivers
are its covariates. The paper weights the two models by their errors in the very year that it forecasts, so
this module also scores them out of sample.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import torch

from psqrnn.data.split import Split, split_at
from psqrnn.job import Job
from psqrnn.models.base import Forecaster, as_array
from psqrnn.models.meta.combination import variable_weights
from psqrnn.models.registry import make_model
from psqrnn.models.series.gm11 import posterior_test
from psqrnn.papers.claims import Claim, format_values
from psqrnn.papers.comparison import (
    SEEDS,
    Experiment,
    Reproduction,
    Table,
    Tolerance,
    cells,
    compare,
    labelled,
    spread,
)
from psqrnn.papers.inputs import by_year, percent_error, printed_table, target_of, year_ahead

CITATION = (
    "Zhou and Peng, \"Variable weight combined forecast of China's energy demand based on grey model and "
    'BP neural network"'
)
PRINTED_TEST = {"C": 0.018, "P": 0.98}
GOOD_C, GOOD_P, MAX_ERROR = 0.35, 0.95, 0.55  # the paper's limits for C, P and the percentage error
PAIR = ["gm11", "bp"]
ENERGY_TOLERANCE = Tolerance(1, 0.01)  # the paper cuts off some decimals and rounds others
PERCENT = Tolerance(0.005, 0, 0.1)
NETWORK_REASON = (
    "a converged linear network is the regression on all four drivers, whatever the seed; the printed "
    "one had not converged"
)


def reproduce(experiment: Experiment) -> Reproduction:
    job, printed = experiment("zhou_peng"), printed_table("zhou_peng")
    panel, actual = job.panel, target_of(job.panel)
    everything = split_at(panel, panel.end, 1, 1)  # the paper holds nothing out
    grey, network = (make_model(**settings) for settings in job.model.settings()["models"])
    smoother = make_model("triple_smoothing").fit(everything, job.trainer)
    ours = pd.DataFrame(
        {
            "gm11": _fitted(job, grey, everything),
            "linear": _fitted(job, make_model("linear"), everything),
            "triple_smoothing": smoother.tables()["calculation"].set_index("time")["next_year"],
        }
    ).rename_axis("year")
    jobs = [replace(job, trainer=replace(job.trainer, seed=seed)) for seed in SEEDS]
    networks = [_fitted(seeded, network, everything) for seeded in jobs]
    weights = same_year_weights(printed[PAIR], actual)
    ours["combination"] = (weights * printed[PAIR]).sum(axis=1)

    all_drivers = replace(everything, history=replace(everything.history, linear=panel.drivers))
    hindsight = {
        "combination, weighed by the same year's errors": ours["combination"],
        "combination, weighed by the errors of the year before": (weights.shift() * printed[PAIR]).sum(
            axis=1, skipna=False
        ),
        "triple_smoothing, printed a year early": ours["triple_smoothing"],
        "triple_smoothing, in the year that it forecasts": ours["triple_smoothing"].shift(),
        "linear, on GDP alone": ours["linear"],
        "linear, on all four drivers": _fitted(job, make_model("linear"), all_drivers),
    }
    honest, ahead = _out_of_sample_table(jobs, [job.model, grey, network])
    scores = honest.frame.set_index(["drivers", "model"])["ours"]
    errors = ours.assign(bp=spread(networks)["ours"]).apply(percent_error, actual=actual)
    same_year, earlier = (
        percent_error(values, actual).iloc[1:].mean() for values in list(hindsight.values())[:2]
    )
    findings = [
        f"From {actual.index[1]} on, the combination's MAPE of {same_year:.2f}% needs each year's answer; "
        f"weighed by the year before, the same columns give {earlier:.2f}%.",
        f"MAPE a year ahead: {format_values(scores['known'][['drift', 'naive']], '{:.2f}%')}.",
    ]
    data = panel.to_frame().droplevel("unit").rename_axis("year").reset_index()
    tables = [
        Table("table1", "Table 1: the data", data, "The paper's own, bundled as china_energy_drivers."),
        Table("table2", "Table 2: GM(1,1)", compare(printed["gm11"], ours["gm11"], ENERGY_TOLERANCE)),
        *_grey_tables(grey, actual, ours["gm11"]),
        Table(
            "table3",
            "Table 3: the network",
            compare(printed["bp"], networks, ENERGY_TOLERANCE, NETWORK_REASON),
        ),
        *_table4(printed, ours, errors),
        *_combination_tables(printed, ours["combination"], weights, actual),
        _hindsight_table(hindsight, actual),
        honest,
    ]
    network_errors = pd.Series(percent_error(fitted, actual).mean() for fitted in networks)
    claims = _claims(errors, network_errors, ahead, grey)
    return Reproduction("zhou_peng", CITATION, claims, findings, tables)


def _claims(errors: pd.DataFrame, network: pd.Series, ahead: pd.DataFrame, grey: Forecaster) -> list[Claim]:
    """Judge the claims from the in-sample `errors` by year and model.

    `network` is the network's in-sample MAPE for each seed, and `ahead` each seed's MAPE one year ahead.
    """
    test, rivals = grey.tables()["grey"].iloc[0], ["linear", "triple_smoothing"]
    fit, worst = errors[[*PAIR, *rivals]].mean(), errors["combination"].max()
    by_seed, known = pd.DataFrame({"gm11": fit["gm11"], "bp": network}), ahead["known"].median()
    return [
        Claim(
            "GM(1,1) and the network fit better than linear regression and triple smoothing.",
            [(by_seed[model] < fit[rival]).mean() for model in PAIR for rival in rivals],
            f"MAPE in sample: {format_values(fit, '{:.2f}%')}.",
        ),
        Claim(
            f"GM(1,1) passes the posterior-variance test as good: C under {GOOD_C}, P over {GOOD_P}.",
            [test["C"] < GOOD_C, test["P"] > GOOD_P],
            f"C = {test['C']:.3f}, P = {test['P']:g}.",
        ),
        Claim(
            f"Weighed by each year's own errors, the two together err by under {MAX_ERROR}% in every year.",
            [worst < MAX_ERROR],
            f"At most {worst:.2f}%, from the paper's columns.",
        ),
        Claim(
            "The combination forecasts as accurately as that.",
            [(ahead[drivers, "combination"] < MAX_ERROR).mean() for drivers in ("known", "unknown")],
            f"Its MAPE a year ahead is {known['combination']:.2f}% with that year's drivers known, and "
            f"{ahead['unknown', 'combination'].median():.2f}% without.",
            f"The linear model: {known['linear']:.2f}% and {ahead['unknown', 'linear'].median():.2f}%.",
        ),
        Claim(
            "It forecasts better than either of the two alone.",
            [(ahead["known", "combination"] < ahead["known", model]).mean() for model in PAIR],
            f"Their MAPE a year ahead, drivers known: {format_values(known[PAIR], '{:.2f}%')}.",
        ),
    ]


def same_year_weights(columns: pd.DataFrame, actual: pd.Series) -> pd.DataFrame:
    """Compute the weights of the paper's equation (4), which needs the actual value of the forecast year."""
    squares = torch.tensor(columns.sub(actual, axis=0).to_numpy(dtype=float)).square()
    return pd.DataFrame(as_array(variable_weights(squares)), columns.index, columns.columns)


def _fitted(job: Job, model: Forecaster, split: Split) -> pd.Series:
    return by_year(model.fit(split, job.trainer).fitted(split), split.history.times)


def _grey_tables(grey: Forecaster, actual: pd.Series, curve: pd.Series) -> list[Table]:
    found = grey.tables()["grey"].drop(columns="unit")
    anchored = curve.mask(curve.index == curve.index[0], actual)
    ratio = posterior_test(actual.to_numpy()[None], anchored.to_numpy()[None])["C"][0]
    error = percent_error(curve, actual).mean() / 100
    reasons = {
        "C": f"the printed value is near C squared, and equals the curve's MAPE, {error:.3f}",
        "P": f"no share of {len(actual)} points is {PRINTED_TEST['P']}; 1 - MAPE is {1 - error:.2f}",
    }
    test = compare(labelled("statistic", PRINTED_TEST), found.iloc[0], Tolerance(5e-4), reasons)
    note = f"With the first year's value anchored to the data, not on the curve, C is {ratio:.3f}."
    return [
        Table("posterior_test", "The posterior-variance test of GM(1,1)", test, note, 3),
        Table("grey", "The parameters of GM(1,1), and its level-ratio test", found),
    ]


def _table4(printed: pd.DataFrame, ours: pd.DataFrame, errors: pd.DataFrame) -> list[Table]:
    others = ["linear", "triple_smoothing"]
    values = compare(cells(printed[others], "model"), cells(ours, "model"), ENERGY_TOLERANCE)
    paper = printed[[f"{name}_error" for name in [*PAIR, *others]]].set_axis([*PAIR, *others], axis=1)
    rounded = "the printed error is that of a rounded value"
    reasons = {
        label: NETWORK_REASON if label[0] == "bp" else rounded for label in cells(paper, "model").index
    }
    note = "The regression is on GDP alone. The smoother's value for a year was made after seeing that year."
    return [
        Table("table4", "Table 4: linear regression and triple smoothing", values, note, across=("model",)),
        Table(
            "table4_errors",
            "Table 4: absolute errors in percent",
            compare(cells(paper, "model").dropna(), cells(errors, "model"), PERCENT, reasons),
            digits=3,
            across=("model",),
        ),
    ]


def _combination_tables(
    printed: pd.DataFrame, combined: pd.Series, weights: pd.DataFrame, actual: pd.Series
) -> list[Table]:
    paper = printed[[f"{name}_weight" for name in PAIR]].set_axis(PAIR, axis=1)
    values = compare(printed["combination"], combined, Tolerance(5e-4, 0.01))
    errors = compare(printed["combination_error"], percent_error(combined, actual), PERCENT)
    note = "Computed from the paper's printed GM(1,1) and network columns, as its network cannot be repeated."
    table5 = compare(cells(paper, "model"), cells(weights, "model"), Tolerance(5e-5))
    return [
        Table("table5", "Table 5: the weights", table5, note, across=("model",)),
        Table("table6", "Table 6: the combination", values, note, 10),
        Table("table6_errors", "Table 6: its absolute errors in percent", errors, digits=3),
    ]


def _hindsight_table(columns: dict[str, pd.Series], actual: pd.Series) -> Table:
    errors = pd.DataFrame(columns).apply(percent_error, actual=actual)
    later = errors.dropna()
    frame = pd.DataFrame(
        {f"{table.index[0]}-{table.index[-1]}": table.mean(skipna=False) for table in (errors, later)}
    )
    note = "In each pair the paper's way comes first. The curves are still fitted to the years scored."
    return Table(
        "hindsight", "What hindsight is worth: MAPE in percent", frame.reset_index(names="method"), note, 3
    )


def _out_of_sample_table(jobs: list[Job], models: list[Forecaster]) -> tuple[Table, pd.DataFrame]:
    panel, actual = jobs[0].panel, target_of(jobs[0].panel)
    years = list(actual.index[jobs[0].model.min_history(split_at(panel, panel.end, 1, 2)) :])
    others = [make_model(name) for name in ("linear", "triple_smoothing", "naive", "drift")]
    by_seed = [
        pd.Series(
            {
                (drivers, model.name): np.mean(
                    percent_error(year_ahead(job, model, years, scenario), actual[years])
                )
                for scenario, drivers in [(1, "known"), (2, "unknown")]
                for model in [*models, *others]
            }
        )
        for job in jobs
    ]
    note = (
        f"Each of {years[0]}-{years[-1]} is forecast from the years before it, and the combination is "
        "weighed by earlier forecasts' errors. Early on, the network has fewer years than coefficients, so "
        "the seed matters."
    )
    frame = spread(by_seed).reset_index(names=["drivers", "model"])
    return Table("honest", "MAPE in percent without hindsight", frame, note, 3), pd.DataFrame(by_seed)
