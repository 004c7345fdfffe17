"""The public function `study`, and the steps that it shares with the command of that name."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from psqrnn.data.quality import reject_findings
from psqrnn.evaluation.scoring import LOSSES, Loss
from psqrnn.report.study_report import first_warnings
from psqrnn.studies.folder import write_study
from psqrnn.studies.inputs import (
    GIVEN,
    PROTOCOL_KEYS,
    naming,
    read_datasets,
    read_models,
    read_seeds,
    with_settings,
)
from psqrnn.studies.provenance import git_commits, versions
from psqrnn.studies.result import Study
from psqrnn.studies.run import FITS, Launch, Plan, in_this_process, with_joblib
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.files import check_empty
from psqrnn.utils.notes import issue_warnings


def study(
    datasets: Any,
    models: Any,
    *,
    seeds: int | Sequence[int] | None = None,
    origins: int | Sequence[int] | None = None,
    horizon: int = 5,
    scenario: int = 3,
    end: int | None = None,
    drivers_ahead: bool = False,
    months: int | None = None,
    given: str | None = None,
    window: int | None = None,
    complete: int | None = None,
    max_units: int | None = None,
    calibrate: bool = True,
    fallback: str = "drift",
    trainer: Trainer | Mapping[str, Any] | None = None,
    strict: bool = False,
    loss: Loss = "mape",
    baselines: Sequence[str] | None = None,
    output_dir: str | os.PathLike[str] | None = None,
    overwrite: bool | Sequence[str] = False,
    n_jobs: int | None = None,
) -> Study:
    """Backtest every model on every data set with every seed, and compare the models on the same cells.

    A fit that fails does not stop the study. `backtest` describes the arguments that are not listed here.

    Args:
        datasets: A list of data sets, or a mapping from labels to them. Each is a `Panel`, a frame, a file or
            a bundled table's name; or a mapping with one of those as `data`, and with the reader's settings,
            a `family`, or its own value of any argument from `origins` to `max_units`.
        models: A list of models, or a mapping from labels to them. Each is a name, a `Forecaster`, or
            settings with a `name`. The settings may include `trainer`, `calibrate`, `fallback` and `without`,
            a list of any of "drivers", "drivers_ahead", "weather", "months" and "given".
        seeds: A list of seeds, or a count; by default the trainer's one seed.
        given: "total", to condition the forecasts on the true total.
        window: The most years of history that a model sees.
        complete: Keep only the series that have this many years up to the origin, and all their outcomes.
        max_units: The most series at an origin. Those whose names have the lowest MD5 digests are kept.
        trainer: A `Trainer`, or its settings.
        loss: The loss behind the ranks and tests; see `Backtest.diebold_mariano`.
        baselines: The labels of the models whose best score a ratio divides by; by default all models.
        output_dir: A folder for the tables, figures and report. Fits are saved there, and a later call reuses
            those whose data, settings and user-defined code are unchanged.
        overwrite: True, or a list of labels, to fit models again although their fits are saved.
        n_jobs: A number of worker processes, or -1 for one on each core. By default this process does the
            work.

    Example:
        >>> import psqrnn
        >>> models = {"fast": {"name": "triple_smoothing", "alpha": 0.5}, "line": "drift"}
        >>> result = psqrnn.study(["guangdong", "california"], models, origins=3, horizon=2, calibrate=False)
        >>> result.summary()[["dataset", "model"]].values.tolist()
        [['guangdong', 'fast'], ['guangdong', 'line'], ['california', 'fast'], ['california', 'line']]
    """
    config = dict(locals())
    launcher: Launch = in_this_process
    if n_jobs is not None:
        if checks.whole("n_jobs", n_jobs, -1024, 1024) == 0:
            raise PsqrnnError("n_jobs cannot be 0; give a count, or -1 for every core")
        launcher = partial(with_joblib, n_jobs=n_jobs)
    result = run_study(config, launcher)
    if output_dir is not None:
        write_study(result, Path(output_dir).expanduser())
    issue_warnings(first_warnings(result.notes))
    return result


def run_study(
    config: dict[str, Any],
    launcher: Launch,
    command: str = "psqrnn.study",
    announce: Callable[[str], None] | None = None,
    config_folders: Sequence[Path] = (),
) -> Study:
    """Run the study whose `config` holds the arguments of `study`. `announce` replaces the progress bar."""
    folder = None if config["output_dir"] is None else Path(config["output_dir"]).expanduser().absolute()
    if folder is not None and not (folder / FITS).is_dir():
        check_empty(folder)
    trainer = with_settings(Trainer(), config["trainer"])
    seeds, loss, overwrite = read_seeds(config["seeds"], trainer), config["loss"], config["overwrite"]
    if not callable(loss):
        checks.choice("loss", loss, LOSSES)
    specs = read_models(config["models"], trainer, config["calibrate"], config["fallback"])
    baselines = _model_labels("baseline", config["baselines"], specs)
    refit = (
        list(specs) if overwrite is True else _model_labels("model in overwrite", overwrite or None, specs)
    )
    datasets = read_datasets(config["datasets"], {key: config[key] for key in [*PROTOCOL_KEYS, GIVEN]})
    if checks.flag("strict", config["strict"]):
        for label, dataset in datasets.items():
            with naming(f"data set {label}"):
                reject_findings(dataset.findings())

    plan = Plan(datasets, specs, seeds, folder)
    sources = dict(sorted(source for each in plan.sources.values() for source in each))
    record = {
        "command": command,
        "config": _plain(config),
        "versions": versions(),
        "data_sha256": {label: dataset.panel.digest() for label, dataset in datasets.items()},
        "origins": {label: cells["origin"].unique().tolist() for label, cells in plan.cells.items()},
        "seeds": plan.seeds,
        "models": {
            label: _plain({"name": each.name, **each.settings()}) for label, each in plan.models.items()
        },
        "code_sha256": sources,
        "git": git_commits([Path.cwd(), *config_folders, *(Path(file).parent for file in sources)]),
    }
    if folder is not None:
        (folder / FITS).mkdir(parents=True, exist_ok=True)
    plan.reuse_saved_fits(refit)
    plan.launch(launcher, announce or (lambda line: None), progress_bar=trainer.progress and announce is None)
    forecasts, notes = plan.gather()
    families = {label: dataset.family for label, dataset in datasets.items()}
    seedless = {label: label in plan.seedless for label in specs}
    return Study(forecasts, plan.failures(), tuple(notes), record, families, seedless, baselines, loss)


def _model_labels(kind: str, labels: Any, known: Mapping[str, Any]) -> list[str]:
    return (
        [] if labels is None else [checks.choice(kind, str(label), known) for label in checks.several(labels)]
    )


def _plain(value: Any) -> Any:
    """Convert settings to data that YAML and JSON can hold. Any other object is described by its `repr`."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return list(map(_plain, value))
    if value is None or isinstance(value, str | int) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return str(value) if isinstance(value, os.PathLike) else " ".join(repr(value).split())[:500]
