"""Measure forecast accuracy on real series, in comparison with standard models.

    export PSQRNN_EXTERNAL_DATA=FOLDER
    python scripts/benchmarks/accuracy.py panels [MODEL ...]    36 energy panels, in two eras
    python scripts/benchmarks/accuracy.py m4 [MODEL ...]        M4's yearly series, pooled and separately
    python scripts/benchmarks/accuracy.py drivers [MODEL ...]   three panels with drivers
    python scripts/benchmarks/accuracy.py knowledge [MODEL ...] the gain from outside knowledge

docs/benchmarks.md says what FOLDER holds. `drivers` needs pip install -e '.[benchmark]', and scores only
China if FOLDER is not set.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial

import accuracy_drivers
import accuracy_knowledge
import numpy as np
import pandas as pd
from accuracy_data import ERAS, M4_PANELS, Task, energy_panels, m4_series, m4_task, peer_table
from processes import map_in_processes

import psqrnn
from psqrnn.data.panel import Array
from psqrnn.evaluation import metrics
from psqrnn.forecast.quantiles import mean_ignoring_nan
from psqrnn.report.tables import to_markdown

PEERS = ["Naive", "RandomWalkWithDrift", "AutoETS", "AutoTheta"]  # statsforecast's models
STORED_PRECISION = 0.001  # the peers' table gives percentages to three decimals


def forecast(task: Task, model: str, seed: int, calibrate: bool = False) -> psqrnn.Forecast:
    trainer = psqrnn.Trainer(seed=seed, progress=False)
    horizon = task.actual.shape[1]
    return psqrnn.fit(task.history, model, horizon=horizon, calibrate=calibrate, trainer=trainer).forecast


def point(task: Task, model: str, seed: int) -> Array:
    return forecast(task, model, seed).point


def panel_scores(tasks: list[Task], model: str, seed: int, quick: bool) -> dict[str, float]:
    """Score one panel over all its origins, in percent. Forecasts below zero count as zero."""
    made = [forecast(task, model, seed, calibrate=not quick) for task in tasks]
    actual = np.concatenate([task.actual for task in tasks])
    scores = {"mape": metrics.mape(actual, np.concatenate([one.point for one in made]).clip(min=0))}
    if not quick:
        deciles = np.concatenate([one.at(metrics.DECILES) for one in made]).clip(min=0)
        scores["pinball"] = metrics.pinball_cells(actual, deciles).mean()
        scores["coverage"] = metrics.covered(actual, deciles[..., 0], deciles[..., -1]).mean()
    return {name: 100 * score for name, score in scores.items()}


def check_same_cells(tasks: dict[str, list[Task]], peers: pd.DataFrame) -> None:
    """Raise an error unless the peers' stored scores are for the series and years of these tasks.

    The naive forecast has no settings, so its MAPE depends only on which cells are scored.
    """
    stored = peers[peers["model"] == "Naive"].set_index("panel")["mape"]
    for name, panel_tasks in tasks.items():
        actual = np.concatenate([task.actual for task in panel_tasks])
        last = np.concatenate([task.history.y[:, -1:] for task in panel_tasks])
        mape = 100 * np.mean(np.abs(actual - last) / actual)
        if not np.isclose(mape, stored[name], rtol=0, atol=STORED_PRECISION):
            raise psqrnn.PsqrnnError(
                f"{name}: the naive MAPE is {mape:.3f} here but {stored[name]:.3f} in the peers' table, so "
                "they were scored on different series or years. Rebuild that table, reading `unit` as text"
            )


def with_ratios(scores: pd.DataFrame, measures: list[str]) -> pd.DataFrame:
    """Add the column `ratio`: the geometric mean of the scores, each divided by the best peer's."""
    best = scores[measures].where(scores["model"].isin(PEERS)).groupby(scores["panel"]).transform("min")
    return scores.assign(ratio=np.exp(np.log(scores[measures] / best).mean(axis=1)))


def by_model(scores: pd.DataFrame) -> pd.DataFrame:
    """Average each model's ratio (in logs) and coverage, first within each family of panels."""
    logs = scores.assign(ratio=np.log(scores["ratio"]))
    families = logs.groupby(["model", "family"], sort=False)[["ratio", "coverage"]].mean()
    means = families.groupby("model", sort=False).mean()
    return means.assign(ratio=np.exp(means["ratio"]))


def panels(models: list[str], seed: int, jobs: int, era: str | None, quick: bool, each: bool) -> None:
    """Print each model's error on the energy panels, relative to the best peer on each panel."""
    measures, eras = ["mape"] if quick else ["mape", "pinball"], {}
    for name in [era] if era else ERAS:
        peers, tasks = peer_table(name), dict(energy_panels(name))
        check_same_cells(tasks, peers)
        families, tables = peers.groupby("panel")["family"].first(), [peers]
        for model in models:
            work = partial(panel_scores, model=model, seed=seed, quick=quick)
            ours = pd.DataFrame(map_in_processes(jobs, work, list(tasks.values())), list(tasks))
            tables.append(ours.assign(panel=ours.index, family=families, model=model))
        scores = with_ratios(pd.concat(tables, ignore_index=True), measures)
        if each:
            shown = measures if quick else [*measures, "coverage"]
            columns = ["panel", "model", *shown, "ratio"]
            print(f"The {name} era\n\n{to_markdown(scores.loc[scores['model'].isin(models), columns], 4)}")
        eras[name] = by_model(scores)
    table = pd.DataFrame({name: means["ratio"] for name, means in eras.items()})
    if len(eras) > 1:
        table["both"] = np.exp(np.log(table).mean(axis=1))
    if not quick:
        table = table.assign(**{f"coverage, {name}": means["coverage"] for name, means in eras.items()})
    print(f"The ratio to each panel's best peer, in {' and '.join(measures)}\n")
    print(to_markdown(table.reset_index(), 4))


def m4(models: list[str], seed: int, jobs: int, holdout: bool, sample: int | None, quick: bool) -> None:
    """Print the M4 competition's scores on its yearly series."""
    series = m4_series(holdout, sample)
    actual = np.array([after for _, after in series])
    step = np.array([[np.abs(np.diff(past)).mean()] for past, _ in series])
    layouts = {"pooled": min(M4_PANELS, len(series))} | ({} if quick else {"separately": len(series)})
    points = {"Naive": np.array([past[-1:] for past, _ in series])}
    for label, count in layouts.items():
        parts = np.array_split(np.arange(len(series)), count)
        tasks = [m4_task(series[part[0] : part[-1] + 1]) for part in parts]
        for model in models:
            made = map_in_processes(jobs, partial(point, model=model, seed=seed), tasks)
            points[f"{model}, {label}"] = np.concatenate(made)
    table = pd.DataFrame(
        {
            "sMAPE": 200 * np.mean(np.abs(actual - values) / (actual + np.abs(values))),
            "MASE": mean_ignoring_nan(metrics.relative(np.abs(actual - values), step)),
        }
        for values in points.values()
    )
    table["OWA"] = (table / table.iloc[0]).mean(axis=1)  # M4's reference, Naive2, is Naive on yearly data
    print(f"{len(series)} yearly series of M4, {'held-out training' if holdout else 'test'} values\n")
    print(to_markdown(table.set_axis(list(points)).reset_index(names="model"), 4))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    commands = parser.add_subparsers(required=True)

    def command(name: str, run: Callable[..., None], jobs: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name)
        sub.set_defaults(run=run)
        sub.add_argument("models", nargs="*", default=["psqrnn_growth"])
        sub.add_argument("--seed", type=int, default=0)
        if jobs:
            sub.add_argument("--jobs", type=int, default=1, help="processes")
        return sub

    sub = command("panels", panels)
    sub.add_argument("--era", choices=ERAS, help="both, if not given")
    sub.add_argument("--quick", action="store_true", help="points only: no calibration, ratios in MAPE")
    sub.add_argument("--each", action="store_true", help="print each panel's scores too")
    sub = command("m4", m4)
    sub.add_argument("--holdout", action="store_true", help="score the last six training values instead")
    sub.add_argument("--sample", type=int, help="score only this many series")
    sub.add_argument("--quick", action="store_true", help="pooled only")
    command("drivers", accuracy_drivers.report, jobs=False)
    command("knowledge", accuracy_knowledge.report, jobs=False)
    arguments = vars(parser.parse_args())
    arguments.pop("run")(**arguments)


if __name__ == "__main__":
    try:
        main()
    except (psqrnn.PsqrnnError, OSError) as error:
        sys.exit(str(error))
