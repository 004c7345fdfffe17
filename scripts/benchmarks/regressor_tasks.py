"""The data of the regressor's benchmarks: three load panels, public tables and simulated tables.

Each kind has a tuning set, on which defaults may be chosen, and a reported set, on which they may not.
"""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from external_data import data_file
from sklearn import datasets
from sklearn.model_selection import KFold

LEVELS = np.arange(1, 10) / 10
# Forecast origins. Every tuning test year is earlier than the panel's first reported test year.
ORIGINS = {
    "tuning": {
        "ercot": (2007, 2008, 2009, 2010, 2011, 2012),
        "gefcom": (2004,),
        "us_states": (2012, 2013, 2014, 2015),
    },
    "reported": {"ercot": (2013, 2015, 2017), "gefcom": (2005, 2006), "us_states": (2016, 2018, 2022)},
}
ERCOT_TRAINING_YEARS = 4
GEFCOM_EXCLUDED = ("Z02", "Z06", "Z07", "Z09", "Z10")  # copies, sums and erratic zones
DAILY_INPUTS = ["unit", "t", "temperature", "previous_temperature", "sine", "cosine", "saturday", "sunday"]
MONTHLY_INPUTS = ["unit", "t", "temperature", "sine", "cosine"]
FOLDS = 5
MAX_TRAINING_ROWS = 2000  # a longer table is split once, since the linear peer's solver is slow


class Task(NamedTuple):
    """Training and test rows. The response is the column `y`, and the models see the columns `inputs`."""

    dataset: str
    split: int  # the forecast origin or the fold
    train: pd.DataFrame
    test: pd.DataFrame
    inputs: list[str]


def load_tasks(purpose: str) -> Iterator[Task]:
    """Yield a task for each panel and origin: forecast the next year's log load, given its weather."""
    for name, origins in ORIGINS[purpose].items():
        panel = load_panel(name)
        inputs = MONTHLY_INPUTS if name == "us_states" else DAILY_INPUTS
        for origin in origins:
            first = origin - ERCOT_TRAINING_YEARS + 1 if name == "ercot" else 0
            train, test = panel[panel["year"].between(first, origin)], panel[panel["year"] == origin + 1]
            yield Task(name, origin, train, test, inputs)


@cache
def load_panel(name: str) -> pd.DataFrame:
    """Read one load panel, add its calendar columns, and drop the rows that lack a temperature."""
    if name == "us_states":
        weather = pd.read_csv(data_file("monthly/us_states_weather.csv"))
        rows = pd.read_csv(data_file("monthly/us_states.csv")).merge(weather, on=["unit", "year", "month"])
        days = pd.to_datetime(rows[["year", "month"]].assign(day=1)).dt.days_in_month
        rows["y"] = np.log(rows["y"] / days)
        season = (rows["month"] - 0.5) / 12
    else:
        file = {"ercot": "daily_ercot.csv.gz", "gefcom": "daily_gefcom2012.csv.gz"}[name]
        rows = pd.read_csv(data_file(f"load/{file}"), parse_dates=["date"]).sort_values(["unit", "date"])
        rows = rows[~rows["unit"].isin(GEFCOM_EXCLUDED)]
        date = rows["date"].dt
        rows = rows.assign(
            y=np.log(rows["load"]),
            year=date.year,
            month=date.month,
            previous_temperature=rows.groupby("unit")["temperature"].shift(),
            saturday=(date.dayofweek == 5).astype(float),
            sunday=(date.dayofweek == 6).astype(float),
        )
        season = (date.dayofyear - 1) / 365.25
    angle = 2 * np.pi * season
    rows = rows.assign(t=rows["year"] + season, sine=np.sin(angle), cosine=np.cos(angle))
    return rows.dropna().reset_index(drop=True)


def table_tasks(purpose: str) -> Iterator[Task]:
    """Yield the folds of each table. A tuning table gives two of its five folds, to save time."""
    tables = reported_tables() if purpose == "reported" else tuning_tables()
    for name, table in tables.items():
        inputs = [column for column in table if column != "y"]
        if len(table) > MAX_TRAINING_ROWS:
            table = table.sample(frac=1, random_state=0)
            yield Task(name, 0, table[:MAX_TRAINING_ROWS], table[MAX_TRAINING_ROWS:], inputs)
            continue
        folds = list(KFold(FOLDS, shuffle=True, random_state=0).split(table))
        for fold, (train, test) in enumerate(folds if purpose == "reported" else folds[:2]):
            yield Task(name, fold, table.iloc[train], table.iloc[test], inputs)
    if purpose == "tuning":
        yield from simulated_tasks()


def reported_tables() -> dict[str, pd.DataFrame]:
    """Seven tables that ship with scikit-learn and statsmodels, from 51 to 20,190 rows."""
    star98 = _statsmodels("star98")
    star98["share"] = star98["NABOVE"] / (star98["NABOVE"] + star98["NBELOW"])
    return {
        "statecrime": _table(_statsmodels("statecrime"), "murder", drop=["violent"]),
        "grunfeld": _table(pd.get_dummies(_statsmodels("grunfeld"), drop_first=True), "invest"),
        "engel": _table(_statsmodels("engel"), "foodexp"),
        "star98": _table(star98, "share", drop=["NABOVE", "NBELOW"]),
        "diabetes": _table(datasets.load_diabetes(as_frame=True).frame, "target"),
        "fair": _table(_statsmodels("fair"), "affairs"),
        "randhie": _table(_statsmodels("randhie"), "mdvis"),
    }


def tuning_tables() -> dict[str, pd.DataFrame]:
    """Five other tables from the same packages."""
    tumours = datasets.load_breast_cancer(as_frame=True).frame.iloc[:, :10]
    return {
        "iris": _table(datasets.load_iris(as_frame=True).frame, "sepal length (cm)"),
        "wine": _table(datasets.load_wine(as_frame=True).frame, "proline"),
        "tumours": _table(tumours, "mean area", drop=["mean radius", "mean perimeter"]),
        "anes96": _table(_statsmodels("anes96"), "TVnews", drop=["popul"]),
        "modechoice": _table(_statsmodels("modechoice"), "invc", drop=["individual", "gc"]),
    }


def simulated_tasks() -> Iterator[Task]:
    """Yield linear, curved, stepped and zero-inflated designs, each with 2,000 test rows."""
    sizes = {
        "linear": (50, 100, 400),
        "fan": (150,),
        "curved": (100, 1000),
        "steps": (300,),
        "counts": (1500,),
    }
    for seed, (design, rows) in enumerate((name, n) for name in sizes for n in sizes[name]):
        random, count = np.random.default_rng(seed), rows + 2000
        x, noise = random.normal(size=(count, 6)), random.normal(size=count)
        if design == "linear":
            y = x[:, :4] @ [1, -0.7, 0.5, 0.2] + random.standard_t(3, count)
        elif design == "fan":
            x = np.exp(0.5 * x[:, :2])
            y = x[:, 0] * (2 + 0.3 * noise) + 0.2 * x[:, 1]
        elif design == "curved":
            x, y = datasets.make_friedman1(count, 8, noise=1, random_state=seed)
        elif design == "steps":
            y = 2.0 * (x[:, 0] > 0.5) + (x[:, 1] > 0) * x[:, 2] + 0.5 * np.exp(0.5 * noise)
        else:
            y = random.poisson(np.exp(0.5 * x[:, 0] - 0.4 * np.abs(x[:, 1]) + noise))
        table = pd.DataFrame(x).add_prefix("x").assign(y=y.astype(float))
        yield Task(f"{design}_{rows}", 0, table[:rows], table[rows:], list(table.columns[:-1]))


def _statsmodels(name: str) -> pd.DataFrame:
    from statsmodels.api import datasets as shipped

    return getattr(shipped, name).load_pandas().data


def _table(frame: pd.DataFrame, response: str, drop: list[str] | None = None) -> pd.DataFrame:
    return frame.drop(columns=drop or []).rename(columns={response: "y"}).astype(float)
