"""Reproduce Wang and Zhang's comparison of adaptive exponential smoothing with a linear trend."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from psqrnn.evaluation.metrics import mape
from psqrnn.job import Job
from psqrnn.models.registry import make_model
from psqrnn.papers.claims import Claim, format_values
from psqrnn.papers.comparison import (
    Experiment,
    Plot,
    Reproduction,
    Table,
    Tolerance,
    cells,
    compare,
    labelled,
)
from psqrnn.papers.inputs import by_year, printed_table, target_of, year_ahead

CITATION = (
    'Wang and Zhang, "The Research on Energy Consumption Forecast Based on Trend Prediction Method in China"'
)
METHODS = ["linear_trend", "adaptive_trend"]
PRINTED_MAPE = {"linear_trend": 0.0583, "adaptive_trend": 0.0247}
PRINTED_RMSE = {"linear_trend": 0.0156, "adaptive_trend": 0.0073}
WHOLE, FOUR_PLACES = Tolerance(0.5), Tolerance(5e-5)


def reproduce(experiment: Experiment) -> Reproduction:
    job, printed = experiment("wang_zhang"), printed_table("wang_zhang")
    run, line = job.run(), experiment("wang_zhang", "model=linear_trend").run()
    actual, year = target_of(job.panel), int(run.forecast.times[0])

    calculation = run.model.tables()["calculation"].drop(columns="unit").set_index("time").rename_axis("year")
    calculation.loc[actual.index[0], "predicted"] = actual.iloc[0]  # the paper's starting value
    calculation.loc[year, "predicted"] = run.forecast.point[0, 0]
    fitted = pd.DataFrame(
        {
            "linear_trend": by_year(line.model.fitted(line.split), job.panel.times),
            "adaptive_trend": calculation["predicted"],
        }
    )
    errors = fitted.loc[actual.index].rsub(actual, axis=0).div(actual, axis=0)
    honest = _out_of_sample_table(job, errors, job.model.min_history(run.split))
    scores = honest.frame.set_index("model")["year ahead"]
    fits = [errors.abs().mean(), (errors**2).mean() ** 0.5]
    forecast, promised = run.forecast.point[0, 0], printed["predicted"][year]
    claims = [
        Claim(
            "Adaptive smoothing has a lower MAPE and RMSE than a line on time.",
            [fit["adaptive_trend"] < fit["linear_trend"] for fit in fits],
            f"MAPE: {format_values(fits[0], '{:.4f}')}. RMSE by its formula: "
            f"{format_values(fits[1], '{:.4f}')}.",
        ),
        Claim(
            "So it is the better forecaster of the two.",
            [scores["adaptive_trend"] < scores["linear_trend"]],
            f"MAPE a year ahead, each fitted to earlier years alone: "
            f"{format_values(scores[METHODS], '{:.4f}')}.",
        ),
        Claim(
            f"It forecasts {promised:,.0f} x 10^4 tonnes of coal equivalent for {year}.",
            [WHOLE.agrees(promised, forecast)],
            f"Ours gives {forecast:,.0f}. The bundled data end in {actual.index[-1]}, so it is not scored.",
        ),
    ]
    findings = [f"MAPE a year ahead: {format_values(scores[['drift', 'naive']], '{:.4f}')}."]
    tables = [
        _table1(printed, calculation),
        Table(
            "table2",
            "Table 2: relative errors, (actual - predicted) / actual",
            compare(cells(printed[METHODS], "model").dropna(), cells(errors, "model"), FOUR_PLACES),
            across=("model",),
        ),
        _table3(errors),
        honest,
    ]
    figure = Plot("figure1", "Figure 1: the two methods", partial(_draw, actual=actual, fitted=fitted))
    return Reproduction("wang_zhang", CITATION, claims, findings, tables, [figure])


def _table1(printed: pd.DataFrame, calculation: pd.DataFrame) -> Table:
    ours = cells(calculation, "column")
    parts = [
        compare(cells(printed[columns], "column").dropna(), ours, tolerance)
        for columns, tolerance in [(["s1", "s2", "a", "b", "predicted"], WHOLE), (["alpha"], FOUR_PLACES)]
    ]
    title = "Table 1: the calculation, in 10^4 tonnes of coal equivalent"
    return Table("table1", title, pd.concat(parts), digits=7, across=("column",))


def _table3(errors: pd.DataFrame) -> Table:
    paper = pd.DataFrame(
        {
            "MAPE": labelled("model", PRINTED_MAPE),
            "RMSE, as sqrt(sum RE^2) / n": labelled("model", PRINTED_RMSE),
            "RMSE, by its stated formula": labelled("model", PRINTED_RMSE),
        }
    )
    squares = errors**2
    values = [errors.abs().mean(), np.sqrt(squares.sum()) / len(errors), np.sqrt(squares.mean())]
    ours = pd.concat(values, axis=1, keys=paper.columns)
    why = [
        "",
        "the print cuts off the last digit",
        "the printed formula has n inside the root; the value, outside",
    ]
    reason = {(name, model): text for name, text in zip(paper, why, strict=True) for model in METHODS}
    frame = compare(cells(paper, "measure"), cells(ours, "measure"), FOUR_PLACES, reason)
    return Table("table3", "Table 3: MAPE and RMSE", frame, digits=3, across=("measure",))


def _out_of_sample_table(job: Job, errors: pd.DataFrame, shortest: int) -> Table:
    actual = target_of(job.panel)
    years = list(actual.index[shortest:])
    rows = [
        {
            "model": name,
            "as the paper scores": errors.abs().mean().get(name, np.nan),
            "year ahead": mape(actual[years].to_numpy(), year_ahead(job, make_model(name), years).to_numpy()),
        }
        for name in [*METHODS, "naive", "drift"]
    ]
    note = (
        "The paper fits its line to the years that it scores, and counts the smoother's starting value as a "
        f"forecast without error. In the last column each of {years[0]}-{years[-1]} is forecast from the "
        "years before it."
    )
    return Table("honest", "MAPE without hindsight", pd.DataFrame(rows), note, 3)


def _draw(figure: Figure, actual: pd.Series, fitted: pd.DataFrame) -> None:
    axes = figure.subplots()
    axes.plot(actual, "o", color="black", markersize=4, label="actual", zorder=3)
    axes.plot(fitted["adaptive_trend"], label="adaptive_trend, a year ahead")
    axes.plot(fitted["linear_trend"], label="linear_trend, fitted to all years")
    axes.set(ylabel="energy, 10⁴ tonnes of coal equivalent", xticks=fitted.index[::2])
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.legend()
