"""Chen and Chen: the growth of China's electricity consumption, by regression through the origin."""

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
from psqrnn.papers import chen_chen_figures
from psqrnn.papers.comparison import Experiment, Reproduction, Table, Tolerance, cells, compare, labelled
from psqrnn.papers.inputs import by_year, printed_table, target_of, year_ahead

CITATION = (
    'Chen and Chen, "Modeling the Annual Growth Rate of Electricity Consumption of China in the 21st '
    'Century: Trends and Prediction"'
)
TERMS, ENDS = ["G", "I(-4)", "D"], ["low", "high"]


def _by_year(rows: dict[int, tuple[float, float]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, orient="index", columns=ENDS).rename_axis("year")


# What the paper prints. Its equations are named by their numbers.
COEFFICIENTS = {"(5)": (1.11904, 0.17232, 2.53056), "(8)": (1.06443, 0.22177, 2.51926)}
P_VALUES = {"(5)": (5.84e-9, 0.0473, 0.0039), "(8)": (4.16e-9, 0.0101, 0.0003)}
ADJUSTED_R2 = {"(5)": 0.975, "(8)": 0.977}
DIAGNOSTICS = {"breusch_pagan_p": 0.80, "shapiro_wilk_p": 0.56}
MAPE = 1.210
INDICATOR = {2014: -0.103, 2015: 0.062, 2016: -0.035}  # I(n - 4), as a fraction
SHARE_CHANGE = _by_year({2014: (-1.83, -1.41), 2015: (-2.92, -1.52), 2016: (-2.73, -2.10)})
GROWTH = _by_year({2014: (1.979, 3.050), 2015: (1.523, 5.056), 2016: (-0.7, 0.8), 2017: (-1.4, 2.2)})
ERRORS = _by_year({2014: (-1.731, -0.700), 2015: (1.034, 4.549)})
LEVEL_2016 = {"low": 5.511, "high": 5.594}  # trillion kWh
COUNCIL_ERRORS = {2014: 3.106, 2015: 3.997}

# Inputs that the paper quotes from others.
EXPECTED_GDP = _by_year({2014: (7.5, 7.5), 2015: (7.0, 7.0), 2016: (6.5, 7.0), 2017: (6.5, 6.5)})
COUNCIL = {2014: 7.0, 2015: 4.5}  # the China Electricity Council's forecasts
LEVEL_2015 = 5.550

POINTS = Tolerance(5e-4, 0, 0.5)  # for growth and errors, in percentage points
REVISED = "GDP growth and the secondary share are a later revision than the paper's"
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
    printed = printed_table("chen_chen")
    honest = _honest(job)
    scores = honest.frame.set_index("model")["MAPE"]

    kept = [", ".join(fit.model.tables()["regression"]["term"]) for fit in fits.values()]
    inside = (GROWTH["low"] <= actual[GROWTH.index]) & (actual[GROWTH.index] <= GROWTH["high"])
    findings = [
        f"Backward elimination keeps {kept[0]} up to 2013, and {kept[1]} up to 2015.",
        f"Growth fell inside the paper's range in {inside.sum()} of {len(inside)} years; in 2016 it was "
        f"{actual[2016]:.1f}%, against {GROWTH['low'][2016]}% to {GROWTH['high'][2016]}%.",
        f"MAPE a year ahead: growth_mlr {scores['growth_mlr']:.2f}%, naive {scores['naive']:.2f}%, drift "
        f"{scores['drift']:.2f}%; the paper's {MAPE}% is in sample.",
    ]
    tables = [
        _equations(fits),
        _inputs(panel, shares),
        _table1(printed, fitted, actual),
        _table2(first.model),
        _validation("table3", "Table III", 2014, ours, actual),
        _validation("table4", "Table IV", 2015, ours, actual),
        _outlook(ours, levels),
        _outcomes(job, ours, fits),
        honest,
    ]
    plots = chen_chen_figures.plots(panel, fitted, printed["fitted"], shares)
    return Reproduction("chen_chen", CITATION, findings, tables, plots)


def level_error(forecast: pd.Series, actual: pd.Series | float) -> pd.Series:
    """The error of the level in percent, from growth rates in percent."""
    return (100 * (forecast - actual) / (100 + actual)).reindex(forecast.index)


def from_printed_inputs() -> pd.DataFrame:
    """The low and high growth that the paper's own coefficients and inputs give."""
    rows = {}
    for year, indicator in INDICATOR.items():
        g, i, d = COEFFICIENTS["(5)" if year < 2016 else "(8)"]
        rows[year] = tuple(g * EXPECTED_GDP.loc[year] + i * 100 * indicator + d * SHARE_CHANGE.loc[year])
    return _by_year(rows)


def _fit(job: Job, origin: int | None) -> Fit:
    """With every candidate term."""
    panel = job.panel
    split = split_at(panel, origin or panel.end, job.horizon, 3)
    return Fit(GrowthMLR().fit(split, job.trainer), split)


def _share_ranges(panel: Panel) -> pd.DataFrame:
    """For each year of a printed range: the share that (6) and (7) give, and the share the year before."""
    share = by_year(panel.x[..., 2], panel.times)
    rows = {}
    for year in SHARE_CHANGE.index:
        known = torch.tensor([[share[year - 2], share[year - 1], np.nan]], dtype=torch.float64)
        low, high = sorted(float(continued_share(known, factor)[0, -1]) for factor in (1, ACCELERATION))
        rows[year] = (low, high)
    return _by_year(rows).assign(before=share.shift())


def _forecasts(fits: dict[str, Fit], panel: Panel) -> tuple[pd.DataFrame, pd.Series]:
    """Growth in 2014-17 as the paper makes it, from expected GDP growth, and the level in 2016."""
    growth, levels = pd.DataFrame(np.nan, GROWTH.index, ENDS), {}
    for end in ENDS:
        for year in GROWTH.index:
            model, split = fits["(5)" if year < 2016 else "(8)"]
            future = panel.between(split.origin + 1, split.origin + split.horizon).x
            future[:, split.times >= min(year, 2016)] = np.nan  # 2017 is forecast along with 2016
            future[0, :, 0] = EXPECTED_GDP[end][split.times]
            row = model.forecast_range(replace(split, future=future)).set_index("time").loc[year]
            growth.loc[year, end] = row[f"growth_{end}"]
            if year == 2016:
                levels[end] = LEVEL_2015 * row[f"level_{end}"] / 100
    return growth, labelled("end", levels)


def _equations(fits: dict[str, Fit]) -> Table:
    parts = []
    for name, (model, _) in fits.items():
        tables = model.tables()
        found = tables["regression"].set_index("term")
        for quantity, paper, ours, tolerance in [
            ("coefficient", COEFFICIENTS[name], found["estimate"], Tolerance(5e-6, 0.1)),
            ("p-value", P_VALUES[name], found["p_value"], Tolerance(5e-12, 0, 0.01)),
        ]:
            rows = compare(labelled("term", dict(zip(TERMS, paper, strict=True))), ours, tolerance, REVISED)
            parts.append(rows.assign(equation=name, quantity=quantity))
        ours = labelled("term", {"all": tables["diagnostics"]["adjusted_r2"][0]})
        rows = compare(labelled("term", {"all": ADJUSTED_R2[name]}), ours, Tolerance(5e-4, 0, 0.01), REVISED)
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
    paper = pd.DataFrame(dict.fromkeys(ours, labelled("year", INDICATOR)))
    why = ["investment growth is derived from published levels", "equation (3) is misprinted"]
    reasons = {(name, year): text for name, text in zip(ours, why, strict=True) for year in INDICATOR}
    indicator = compare(cells(paper, "input"), cells(ours, "input"), Tolerance(5e-4), reasons)

    changes = shares[ENDS].sub(shares["before"], axis=0)
    paper, ours = (cells(table.add_prefix("D, "), "input") for table in (SHARE_CHANGE, changes))
    reasons = {label: LOOSE_RANGE if label[1] == 2015 else REVISED for label in paper.index}
    frame = pd.concat([indicator, compare(paper, ours, Tolerance(5e-3, 0.1), reasons)])
    return Table("inputs", "The investment indicator and the range of the share's change", frame, digits=3)


def _table1(printed: pd.DataFrame, fitted: pd.Series, actual: pd.Series) -> Table:
    ours = pd.DataFrame({"fitted": fitted, "error": level_error(fitted, actual)})
    mean = ("MAPE", f"{fitted.index[0]}-{fitted.index[-1]}")
    paper, found = cells(printed, "quantity"), cells(ours, "quantity")
    paper[mean], found[mean] = MAPE, ours["error"].abs().mean()
    title = "Table I: fitted growth, and the error of the level, in percent"
    return Table("table1", title, compare(paper, found, POINTS, REVISED))


def _table2(model: GrowthMLR) -> Table:
    reasons = {
        "breusch_pagan_p": "the paper does not say which form it uses; ours is Koenker's, on the three terms",
        "shapiro_wilk_p": REVISED,
    }
    ours = model.tables()["diagnostics"].iloc[0]
    frame = compare(labelled("test", DIAGNOSTICS), ours, Tolerance(5e-3, 0.1), reasons)
    note = "At the paper's level of 0.05, a p-value above it leaves the assumption standing."
    return Table("table2", "Table II: equal variance and normality of the residuals", frame, note, 2)


def _validation(name: str, title: str, year: int, ours: pd.DataFrame, actual: pd.Series) -> Table:
    paper = pd.DataFrame({"growth": GROWTH.loc[year], "error": ERRORS.loc[year]}).rename_axis("forecast")
    parts = []
    for source, growth, reason in [
        ("printed inputs", from_printed_inputs().loc[year], ROUNDED),
        ("our data", ours.loc[year], LOOSE_RANGE if year == 2015 else REVISED),
    ]:
        found = pd.DataFrame({"growth": growth, "error": level_error(growth, actual[year])})
        rows = compare(cells(paper, "quantity"), cells(found, "quantity"), POINTS, reason)
        parts.append(rows.assign(source=source))
    council = level_error(labelled("forecast", {"Electricity Council": COUNCIL[year]}), actual[year])
    rows = compare(labelled("forecast", {"Electricity Council": COUNCIL_ERRORS[year]}), council, POINTS)
    parts.append(rows.assign(source="printed inputs", quantity="error"))
    frame = pd.concat(parts).set_index("source").reset_index()
    return Table(name, f"{title}: {year}, when growth was {actual[year]}%", frame)


def _outlook(ours: pd.DataFrame, levels: pd.Series) -> Table:
    paper, tenths = cells(GROWTH.loc[2016:], "end"), replace(POINTS, exact=0.05)
    arithmetic = cells(from_printed_inputs().loc[2016:], "end")
    parts = [
        compare(paper[arithmetic.index], arithmetic, tenths, ONE_GDP).assign(source="printed inputs"),
        compare(paper, cells(ours, "end"), tenths, REVISED).assign(source="our data"),
    ]
    level = compare(labelled("end", LEVEL_2016), levels, Tolerance(5e-4, 0.005), REVISED)
    frame = pd.concat(
        [
            pd.concat(parts).assign(quantity="growth in percent"),
            level.assign(source="our data", quantity="trillion kWh", year=2016),
        ]
    )
    frame = frame.set_index(["source", "quantity", "year"]).reset_index()
    return Table("outlook", "The forecast of 2016-17", frame)


def _outcomes(job: Job, ours: pd.DataFrame, fits: dict[str, Fit]) -> Table:
    frame = pd.concat([GROWTH.add_prefix("paper, "), ours.add_prefix("ours, ")], axis=1)
    for name in ("naive", "drift"):
        model, split = make_model(name), fits["(8)"].split
        outlook = by_year(model.fit(split, job.trainer).predict(split).point, split.times)
        frame[name] = pd.concat([year_ahead(job, model, list(ERRORS.index)), outlook])
    frame.insert(0, "actual", target_of(job.panel))
    frame["paper's miss"] = frame["actual"] - frame["actual"].clip(GROWTH["low"], GROWTH["high"])
    note = (
        "The miss is how far the actual lies outside the paper's range. Actual growth in 2016-17 is derived "
        "from the statistics bureau's levels, a different series from the paper's."
    )
    return Table(
        "outcomes", "The forecasts against what happened: growth in percent", frame.reset_index(), note, 3
    )


def _honest(job: Job) -> Table:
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
