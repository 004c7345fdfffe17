"""Compare the regressor with its peers on load panels, on public tables, and in fitting time.

python scripts/benchmarks/regressor.py load|tables [--tuning] [--seeds 0 1 2] [--form paper] [--cache FOLDER]
python scripts/benchmarks/regressor.py speed [--copies 1 10]

Choose defaults with --tuning only. The load panels come from the folder that PSQRNN_EXTERNAL_DATA names.
"""

import argparse
import multiprocessing
import resource
import time
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from regressor_peers import LOAD_PEERS, TABLE_PEERS, Model, cached, lightgbm_models, scores
from regressor_tasks import LEVELS, Task, load_tasks, table_tasks
from threadpoolctl import threadpool_limits

from psqrnn import PSQRNNRegressor


def fit_regressor(task: Task, seed: int = 0, form: str = "general") -> PSQRNNRegressor:
    """Fit the regressor with its defaults."""
    roles = {"unit": "unit", "time": "t", "linear": ["t"]} if "unit" in task.inputs else {}
    model = PSQRNNRegressor(LEVELS, form=form, random_state=seed, **roles)
    return model.fit(task.train[task.inputs], task.train["y"])


def compare(tasks: Iterable[Task], peers: tuple[Model, ...], arguments: argparse.Namespace) -> pd.DataFrame:
    """Tabulate each model's scores by data set and seed, and our pinball loss over the best peer's."""
    records = []
    for task in tasks:
        predictions = {peer.__name__: cached(peer, task, arguments.cache) for peer in peers}
        for seed in arguments.seeds:
            model = fit_regressor(task, seed, arguments.form)
            predictions["psqrnn"] = model.predict_quantiles(task.test[task.inputs])
            for name, quantiles in predictions.items():
                records.append(
                    {"dataset": task.dataset, "seed": seed, "model": name, **scores(task, quantiles)}
                )
    table = pd.DataFrame(records).groupby(["dataset", "seed", "model"]).mean().unstack()
    table["ratio"] = table["pinball", "psqrnn"] / table["pinball"].drop(columns="psqrnn").min(axis=1)
    return table


def enlarged_ercot(copies: int) -> Task:
    """Return ERCOT's years 2009-12, repeated under new unit names with a little noise in the load."""
    task = next(task for task in load_tasks("tuning") if (task.dataset, task.split) == ("ercot", 2012))
    train = pd.concat([task.train.assign(unit=task.train["unit"] + str(copy)) for copy in range(copies)])
    train["y"] += np.random.default_rng(0).normal(0, 0.01, len(train))
    return task._replace(train=train.reset_index(drop=True))


def measure_fit(model: str, copies: int) -> dict[str, float | str]:
    """Measure the CPU time of one fit on one thread, without imports, and the whole process's peak memory."""
    import lightgbm  # noqa: F401

    torch.set_num_threads(1)
    task = enlarged_ercot(copies)
    with threadpool_limits(1):
        start = time.process_time()
        {"psqrnn": fit_regressor, "lightgbm": lightgbm_models}[model](task)
        seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in kilobytes
    return {"rows": len(task.train), "model": model, "seconds": seconds, "peak_mb": peak}


def speed(sizes: list[int]) -> pd.DataFrame:
    """Time both models at each size, each fit in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        records = [
            pool.submit(measure_fit, name, size).result() for size in sizes for name in ("psqrnn", "lightgbm")
        ]
    table = pd.DataFrame(records).set_index(["rows", "model"]).unstack()
    table["ratio"] = table["seconds", "psqrnn"] / table["seconds", "lightgbm"]
    return table


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("benchmark", choices=["load", "tables", "speed"])
    parser.add_argument("--tuning", action="store_true", help="use the data on which defaults may be chosen")
    parser.add_argument("--cache", type=Path, help="a folder for the peers' predictions")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    parser.add_argument("--form", choices=["general", "paper"], default="general")
    parser.add_argument("--copies", type=int, nargs="+", default=[1, 10], help="sizes, in copies of ERCOT")
    arguments = parser.parse_args()
    if arguments.benchmark == "speed":
        print(speed(arguments.copies).round(2).to_string())
        return
    if arguments.cache:
        arguments.cache.mkdir(parents=True, exist_ok=True)
    tasks, peers = (load_tasks, LOAD_PEERS) if arguments.benchmark == "load" else (table_tasks, TABLE_PEERS)
    table = compare(tasks("tuning" if arguments.tuning else "reported"), peers, arguments)
    means = table.groupby("dataset").mean()
    print(f"{table.round(3).to_string()}\n\nMeans over the seeds:\n{means.round(3).to_string()}")
    print(f"Geometric mean of the ratios: {np.exp(np.log(means['ratio']).mean()):.3f}")


if __name__ == "__main__":
    main()
