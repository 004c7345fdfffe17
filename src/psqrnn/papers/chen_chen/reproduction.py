"""Reproduce Chen and Chen's regression, without an intercept, of the growth of electricity consumption.

Its terms are GDP growth (G), a lagged investment indicator (I), and the change in the secondary sector's
share of GDP (D). "(5)" and "(8)" are the paper's equations, fitted up to 2013 and 2015. A level is
consumption itself, as opposed to its growth. "Printed" values are the paper's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch

from psqrnn.data.panel import Panel
from psqrnn.data.split import Split, split_at
from psqrnn.job import Job
from psqrnn.models.base import as_array
from psqrnn.models.registry import make_model
from psqrnn.models.series.growth_mlr import ACCELERATION, GrowthMLR, continued_share, investment_indicator
from psqrnn.papers.chen_chen import printed
from psqrnn.papers.chen_chen.claims import judge_claims
from psqrnn.papers.chen_chen.figures import plots
from psqrnn.papers.chen_chen.printed import ENDS, MAPE, POINTS, R2, TERMS, ranges
from psqrnn.papers.comparison import Experiment, Reproduction, Table, Tolerance, cells, compare, labelled
from psqrnn.papers.inputs import by_year, printed_table, target_of, year_ahead

CITATION = (
    'Chen and Chen, "Modeling the Annual Growth Rate of Electricity Consumption of China in the 21st '
    'Century: Trends and Prediction"'
)
# The reasons that the tables give for a difference from the paper.
REVISED = "GDP growth and the secondary share are a later revision than the paper's"
SENSITIVE_TO_REVISION = f"a single year's value or a p-value moves with the data, and {REVISED}"
ROUNDED = "the printed inputs are rounded"
ONE_GDP = "the printed high end uses GDP growth of 6.5, where the text gives 7.0"
LOOSE_RANGE = "the printed range of D for 2015 does not follow from equations (6) and (7)"


class Fit(NamedTuple):
    model: GrowthMLR
    split: Split


def reproduce(experiment: Experiment) -> Reproduction:
    job = experiment("chen_chen")
    panel, actual = job.panel, target_of(job.panel)
    fits = {"(5)": _fit(job, job.end), "(8)": _fit(job, experiment("chen_chen_2016").end)}
    first = fits["(5)"]
    fitted = by_year(first.model.fitted(first.split), first.split.history.times).dropna()
    shares = _share_ranges(panel)
    ours, levels = _forecasts(fits, panel)
    table1 = printed_table("chen_chen")
    honest = _out_of_sample_table(job)
    scores = honest.frame.set_index("model")["MAPE"]

    error = level_error(fitted, actual).abs().mean()
    claims = judge_claims([fit.model for fit in fits.values()], error, ours, actual)
    findings = [
        f"MAPE a year ahead: growth_mlr {scores['growth_mlr']:.2f}%, naive {scores['naive']:.2f}%, drift "
        f"{scores['drift']:.2f}%; the paper's {MAPE}% is in sample.",
    ]
    tables = [
        _equations(fits),
        _inputs(panel, shares),
        _table1(table1, fitted, actual),
        _table2(first.model),
        _validation("table3", "Table III", 2014, ours, actual),
        _validation("table4", "Table IV", 2015, ours, actual),
        _outlook(ours, levels),
        _outcomes(job, ours, fits),
        honest,
    ]
    figures = plots(panel, fitted, table1["fitted"], shares)
    return Reproduction("chen_chen", CITATION, claims, findings, tables, figures)


def level_error(forecast: pd.Series, actual: pd.Series | float) -> pd.Series:
    """Compute the percentage error of consumption from growth rates in percent."""
    return (100 * (forecast - actual) / (100 + actual)).reindex(forecast.index)


def from_printed_inputs() -> pd.DataFrame:
    """Compute the low and high growth forecasts from the paper's own coefficients and inputs."""
    rows = {}
    for year, indicator in printed.INDICATOR.items():
        g, i, d = printed.COEFFICIENTS["(5)" if year < 2016 else "(8)"]
        rows[year] = tuple(
            g * printed.EXPECTED_GDP.loc[year] + i * 100 * indicator + d * printed.SHARE_CHANGE.loc[year]
        )
    return ranges(rows)


def _fit(job: Job, origin: int | None) -> Fit:
    """Fit the regression up to `origin`, by backward elimination from every candidate term."""
    panel = job.panel
    split = split_at(panel, origin or panel.end, job.horizon, 3)
    return Fit(GrowthMLR().fit(split, job.trainer), split)


def _share_ranges(panel: Panel) -> pd.DataFrame:
    """Compute the range of the secondary share from equations (6) and (7), with the previous year's share."""
    share = by_year(panel.x[..., 2], panel.times)
    rows = {}
    for year in printed.SHARE_CHANGE.index:
        known = torch.tensor([[share[year - 2], share[year - 1], np.nan]], dtype=torch.float64)
        low, high = sorted(float(continued_share(known, factor)[0, -1]) for factor in (1, ACCELERATION))
        rows[year] = (low, high)
    return ranges(rows).assign(before=share.shift())


def _forecasts(fits: dict[str, Fit], panel: Panel) -> tuple[pd.DataFrame, pd.Series]:
    """Forecast growth in 2014-17 and consumption in 2016 from expected GDP growth, as the paper does."""
    growth, levels = pd.DataFrame(np.nan, printed.GROWTH.index, ENDS), {}
    for end in ENDS:
        for year in printed.GROWTH.index:
            model, split = fits["(5)" if year < 2016 else "(8)"]
            future = panel.between(split.origin + 1, split.origin + split.horizon).x
            future[:, split.times >= min(year, 2016)] = np.nan  # 2017 is forecast along with 2016
            future[0, :, 0] = printed.EXPECTED_GDP[end][split.times]
            row = model.forecast_range(replace(split, future=future)).set_index("time").loc[year]
            growth.loc[year, end] = row[f"growth_{end}"]
            if year == 2016:
                levels[end] = printed.LEVEL_2015 * row[f"level_{end}"] / 100
    return growth, labelled("end", levels)


def _equations(fits: dict[str, Fit]) -> Table:
    parts = []
    for name, (model, _) in fits.items():
        tables = model.tables()
        found = tables["regression"].set_index("term")
        for quantity, paper, ours, tolerance, lacking in [
            ("coefficient", printed.COEFFICIENTS[name], found["estimate"], Tolerance(5e-6, 0.1), ""),
            ("p-value", printed.P_VALUES[name], found["p_value"], Tolerance(5e-12), SENSITIVE_TO_REVISION),
        ]:
            rows = compare(
                labelled("term", dict(zip(TERMS, paper, strict=True))), ours, tolerance, REVISED, lacking
            )
            parts.append(rows.assign(equation=name, quantity=quantity))
        ours = labelled("term", {"all": tables["diagnostics"]["adjusted_r2"][0]})
        rows = compare(labelled("term", {"all": printed.ADJUSTED_R2[name]}), ours, R2, REVISED)
        parts.append(rows.assign(equation=name, quantity="adjusted R2"))
    frame = pd.concat(parts).set_index(["equation", "quantity"]).reset_index()
    note = "Fitted on 2002-13 and on 2004-15, after backward elimination among G, I(-1) to I(-4), and D."
    return Table("equations", "Equations (5) and (8)", frame, note)


def _inputs(panel: Panel, shares: pd.DataFrame) -> Table:
    growth = by_year(panel.x[..., 1], panel.times) / 100
    second = by_year(as_array(investment_indicator(torch.tensor(growth.to_numpy())[None])), panel.times)
    misprint = growth - 2 * growth.shift(1) + 2 * growth.shift(2)
    ours = pd.DataFrame({"I(-4), the second difference": second, "I(-4), by (3) as printed": misprint}).shift(
        4
    )
    paper = pd.DataFrame(dict.fromkeys(ours, labelled("year", printed.INDICATOR)))
    why = ["investment growth is derived from published levels", "equation (3) is misprinted"]
    reasons = {(name, year): text for name, text in zip(ours, why, strict=True) for year in printed.INDICATOR}
    indicator = compare(cells(paper, "input"), cells(ours, "input"), Tolerance(5e-4), reasons)

    changes = shares[ENDS].sub(shares["before"], axis=0)
    paper, ours = (cells(table.add_prefix("D, "), "input") for table in (printed.SHARE_CHANGE, changes))
    lacking = {label: SENSITIVE_TO_REVISION for label in paper.index if label[1] != 2015}
    frame = pd.concat([indicator, compare(paper, ours, Tolerance(5e-3, 0.1), LOOSE_RANGE, lacking)])
    return Table("inputs", "The investment indicator and the range of the share's change", frame, digits=3)


def _table1(table1: pd.DataFrame, fitted: pd.Series, actual: pd.Series) -> Table:
    ours = pd.DataFrame({"fitted": fitted, "error": level_error(fitted, actual)})
    mean = ("MAPE", f"{fitted.index[0]}-{fitted.index[-1]}")
    paper, found = cells(table1, "quantity"), cells(ours, "quantity")
    lacking = dict.fromkeys(paper.index, SENSITIVE_TO_REVISION)
    paper[mean], found[mean] = MAPE, ours["error"].abs().mean()
    title = "Table I: fitted growth, and the error of the level, in percent"
    return Table("table1", title, compare(paper, found, POINTS, REVISED, lacking), across=("quantity",))


def _table2(model: GrowthMLR) -> Table:
    lacking = {
        "breusch_pagan_p": "the paper does not say which form it uses; ours is Koenker's, on the three terms",
        "shapiro_wilk_p": SENSITIVE_TO_REVISION,
    }
    ours = model.tables()["diagnostics"].iloc[0]
    frame = compare(labelled("test", printed.DIAGNOSTICS), ours, Tolerance(5e-3), lacking=lacking)
    note = "At the paper's level of 0.05, a p-value above it leaves the assumption standing."
    return Table("table2", "Table II: equal variance and normality of the residuals", frame, note, 2)


def _validation(name: str, title: str, year: int, ours: pd.DataFrame, actual: pd.Series) -> Table:
    paper = pd.DataFrame({"growth": printed.GROWTH.loc[year], "error": printed.ERRORS.loc[year]}).rename_axis(
        "forecast"
    )
    parts = []
    for source, growth, lacking in [
        ("printed inputs", from_printed_inputs().loc[year], ""),
        ("our data", ours.loc[year], SENSITIVE_TO_REVISION),
    ]:
        found = pd.DataFrame({"growth": growth, "error": level_error(growth, actual[year])})
        rows = compare(cells(paper, "quantity"), cells(found, "quantity"), POINTS, ROUNDED, lacking)
        parts.append(rows.assign(source=source))
    council = level_error(labelled("forecast", {"Electricity Council": printed.COUNCIL[year]}), actual[year])
    rows = compare(
        labelled("forecast", {"Electricity Council": printed.COUNCIL_ERRORS[year]}), council, POINTS
    )
    parts.append(rows.assign(source="printed inputs", quantity="error"))
    frame = pd.concat(parts).set_index("source").reset_index()
    return Table(name, f"{title}: {year}, when growth was {actual[year]}%", frame, across=("quantity",))


def _outlook(ours: pd.DataFrame, levels: pd.Series) -> Table:
    paper, tenths = cells(printed.GROWTH.loc[2016:], "end"), replace(POINTS, exact=0.05)
    arithmetic = cells(from_printed_inputs().loc[2016:], "end")
    parts = [
        compare(paper[arithmetic.index], arithmetic, tenths, ONE_GDP).assign(source="printed inputs"),
        compare(paper, cells(ours, "end"), tenths, lacking=SENSITIVE_TO_REVISION).assign(source="our data"),
    ]
    level = compare(
        labelled("end", printed.LEVEL_2016), levels, Tolerance(5e-4), lacking=SENSITIVE_TO_REVISION
    )
    frame = pd.concat(
        [
            pd.concat(parts).assign(quantity="growth in percent"),
            level.assign(source="our data", quantity="trillion kWh", year=2016),
        ]
    )
    frame = frame.set_index(["source", "quantity", "year"]).reset_index()
    return Table("outlook", "The forecast of 2016-17", frame)


def _outcomes(job: Job, ours: pd.DataFrame, fits: dict[str, Fit]) -> Table:
    frame = pd.concat([printed.GROWTH.add_prefix("paper, "), ours.add_prefix("ours, ")], axis=1)
    for name in ("naive", "drift"):
        model, split = make_model(name), fits["(8)"].split
        outlook = by_year(model.fit(split, job.trainer).predict(split).point, split.times)
        frame[name] = pd.concat([year_ahead(job, model, list(printed.ERRORS.index)), outlook])
    frame.insert(0, "actual", target_of(job.panel))
    frame["paper's miss"] = frame["actual"] - frame["actual"].clip(
        printed.GROWTH["low"], printed.GROWTH["high"]
    )
    note = (
        "The miss is how far the actual lies outside the paper's range. Actual growth in 2016-17 is derived "
        "from the statistics bureau's levels, a different series from the paper's."
    )
    return Table(
        "outcomes", "The forecasts against what happened: growth in percent", frame.reset_index(), note, 3
    )


def _out_of_sample_table(job: Job) -> Table:
    actual = target_of(job.panel)
    years = list(actual.index[GrowthMLR().min_history(_fit(job, None).split) :])
    forecasts = {name: year_ahead(job, make_model(name), years) for name in ("naive", "drift")}
    points = [model.predict(split).point[0, 0] for model, split in (_fit(job, year - 1) for year in years)]
    forecasts = {"growth_mlr": pd.Series(points, years)} | forecasts
    scores = {name: level_error(values, actual).abs().mean() for name, values in forecasts.items()}
    note = (
        f"Each of {years[0]}-{years[-1]} is forecast from the years before it, terms chosen afresh and that "
        "year's drivers unknown. Naive and drift continue the growth rate, not the level."
    )
    frame = labelled("model", scores).reset_index(name="MAPE")
    return Table("honest", "MAPE of the level in percent, without hindsight", frame, note, 3)
