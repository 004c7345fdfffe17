"""The folder of one run: made by `train` and `predict`, and read again by `report`."""

import json
import platform
from collections.abc import Callable
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from omegaconf import OmegaConf

from psqrnn import __version__, checks, saving
from psqrnn.data.panel import Panel
from psqrnn.data.split import Split, make_split
from psqrnn.display.tables import read_csv, write_csv
from psqrnn.errors import PsqrnnError
from psqrnn.evaluation.summary import MOST_RESAMPLES
from psqrnn.files import check_free, fresh_name, new_folder, write_file, write_json
from psqrnn.job import Job
from psqrnn.planning.paths import read_paths
from psqrnn.reading.datasets import load_dataset
from psqrnn.reading.side_tables import read_capacity, read_groups
from psqrnn.report.run_report import RunReport, with_actual
from psqrnn.run import Run, check_driven, load, moved

PAGE, RECORD, CONFIG, METRICS = "report.html", "run.json", "config.yaml", "metrics.json"
EXTRAS = ("groups", "exceedance", "what_if_totals")  # tables that the page shows
INLINE_EXAMPLES = {"what_if": "{low:{GDP:0.03},high:{GDP:0.07}}", "capacity": "{total:90000}"}
LIBRARIES = ("torch", "numpy", "pandas", "scipy", "scikit-learn", "hydra-core")


def train_into(config: dict[str, Any], command: str) -> str:
    """Train, write the run folder, and return what to print."""
    if config["models"] is not None:
        raise PsqrnnError("models is a setting of psqrnn backtest; to train several, sweep with -m model=a,b")
    folder = output_folder(config, str(config["model"].get("name")))
    return run_job(Job.from_config(config), folder, command)


def run_job(
    job: Job, folder: Path, command: str, more: Callable[[Run], dict[str, Any]] = lambda run: {}
) -> str:
    """`more` adds entries to the metrics."""
    _check_questions(job.config, make_split(job.panel, job.scenario, job.horizon, job.end), job.model)
    run = job.run()
    return _write(run, job.config, folder, command, more(run))


def predict_into(saved: Path, settings: dict[str, Any], command: str) -> str:
    """Forecast with a saved model. Newer data is read as the run's own was, but for `settings`."""
    run, folder = load(saved), output_folder(settings, "predict")
    changes = {
        key.removeprefix("dataset."): value for key, value in settings.items() if key.startswith("dataset.")
    }
    changes |= {"name": settings["dataset"]} if "dataset" in settings else {}
    dataset = _dataset_of(saved, run.panel, changes) | changes
    if changes:
        newer = (
            load_dataset(**{key: value for key, value in dataset.items() if key != "end"})
            if changes.keys() - {"end"}
            else None
        )
        run = moved(run, newer, changes.get("end"))
    config = {key: value for key, value in settings.items() if "." not in key} | {"dataset": dataset}
    _check_questions(config, run.split, run.model)
    return _write(run, config, folder, command, {})


def report_again(folder: Path) -> str:
    """Write a run's page and figures again, from its saved model and tables."""
    if (folder / "leaderboard.csv").is_file():
        raise PsqrnnError(
            f"{folder} is a backtest, whose page is not rebuilt; open {folder / PAGE}, or backtest again"
        )
    if not (folder / RECORD).is_file():
        raise PsqrnnError(
            f"{folder} is neither a finished run nor a sweep; name a folder made by psqrnn train"
        )
    run = load(folder)
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        extras = {
            name: read_csv(folder / f"{name}.csv") for name in EXTRAS if (folder / f"{name}.csv").is_file()
        }
        summary = replace(run.summary(0), notes=tuple(record["coefficient_notes"]))
        if len(summary.coefficients) and (folder / "coefficients.csv").is_file():
            summary = replace(summary, coefficients=read_csv(folder / "coefficients.csv"))
        report = RunReport(run, summary, extras, record["command"])
        _write_page(report, folder)
    except (ValueError, LookupError) as error:
        raise PsqrnnError(
            f"a file in {folder} was changed or damaged; make a new folder with psqrnn predict"
        ) from error
    return f"{report.text()}\n\nOpen {folder / PAGE}"


def output_folder(config: dict[str, Any], label: str) -> Path:
    """Where results will go; refused now if they could not."""
    named = config.get("output_dir")
    folder = fresh_name(label) if named is None else Path(str(named)).expanduser()
    check_free(folder, checks.flag("overwrite", config.get("overwrite", False)))
    return folder


def write_provenance(folder: Path, config: dict[str, Any], command: str, panel: Panel, **more: Any) -> None:
    versions = {"psqrnn": __version__, "python": platform.python_version()} | {
        name: version(name) for name in LIBRARIES
    }
    write_json(
        folder / RECORD, {"command": command, "data_sha256": panel.digest(), "versions": versions, **more}
    )
    write_file(folder / CONFIG, yaml.safe_dump(config, allow_unicode=True, sort_keys=False))


def _dataset_of(saved: Path, panel: Panel, changes: dict[str, Any]) -> dict[str, Any]:
    """The reading settings of a saved run; for a lone model file or another dataset, its columns' names."""
    columns = {
        "name": "file",
        "target": panel.target,
        "drivers": list(panel.drivers) or None,
        "linear": list(panel.linear),
    }
    try:
        dataset = yaml.safe_load(
            ((saved if saved.is_dir() else saved.parent) / CONFIG).read_text(encoding="utf-8")
        )["dataset"]
        return dataset | {"end": None} if changes.get("name", dataset["name"]) == dataset["name"] else columns
    except (OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        return columns


def _inline(config: dict[str, Any], key: str) -> Any:
    """A setting that may be a mapping, which the command line gives as text."""
    value = config[key]
    if not isinstance(value, str) or not value.startswith("{"):
        return value
    try:
        return OmegaConf.to_container(OmegaConf.create(value.replace(":", ": ")))
    except (yaml.YAMLError, ValueError) as error:
        raise PsqrnnError(f"cannot read {key}; write it as '{key}={INLINE_EXAMPLES[key]}'") from error


def _check_questions(config: dict[str, Any], split: Split, model: Any) -> None:
    """Refuse a faulty side file before the fit is spent."""
    checks.whole("bootstrap", config.get("bootstrap", 0), 0, MOST_RESAMPLES)
    if config.get("groups") is not None:
        read_groups(config["groups"], split.units)
    if config.get("capacity") is not None:
        read_capacity(_inline(config, "capacity"), split.units, split.times, config.get("groups"))
    if config.get("what_if") is not None:
        check_driven(model, split)
        read_paths(_inline(config, "what_if"), split)


def _answers(run: Run, config: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables that the planner's questions ask for."""
    tables = {}
    if config.get("groups") is not None:
        tables["groups"] = run.forecast.totals(config["groups"]).to_frame()
    if config.get("capacity") is not None:
        tables["exceedance"] = run.forecast.exceedance(_inline(config, "capacity"), config.get("groups"))
    if config.get("what_if") is not None:
        paths = run.what_if(_inline(config, "what_if"))
        for name, made in {
            "what_if": paths,
            "what_if_totals": {key: f.totals() for key, f in paths.items()},
        }.items():
            tables[name] = pd.concat(
                {key: f.to_frame() for key, f in made.items()}, names=["path"]
            ).reset_index(0)
    if run.model.uses_drivers and run.split.history.drivers:
        tables["what_if_template"] = run.what_if_template()
    return tables


def _write(run: Run, config: dict[str, Any], folder: Path, command: str, more_metrics: dict[str, Any]) -> str:
    answers, summary = _answers(run, config), run.summary(config.get("bootstrap", 0))
    report = RunReport(run, summary, {name: answers[name] for name in EXTRAS if name in answers}, command)
    tables = (
        run.model.tables() | {"coefficients": summary.coefficients, "influence": summary.influence} | answers
    )
    tables |= {
        "forecast": with_actual(run.forecast, run.actual),
        "totals": report.totals,
        "fitted": run.fitted(),
    }
    metrics = run.scores() | {
        "fit_seconds": run.fit_seconds,
        "drift_mape": report.drift_mape,
        "calibrated": run.calibrated,
    }
    with new_folder(folder, config.get("overwrite", False)) as partial:
        for name, table in tables.items():
            if len(table.columns):
                write_csv(table, partial / f"{name}.csv")
        write_json(partial / METRICS, metrics | more_metrics)
        write_provenance(
            partial, config, command, run.panel, notes=run.forecast.notes, coefficient_notes=summary.notes
        )
        run.save(partial / saving.FILE)
        _write_page(report, partial)
    return f"{report.text()}\n\nWritten to {folder}; open {folder / PAGE}"


def _write_page(report: RunReport, folder: Path) -> None:
    for name, content in report.figures().items():
        write_file(folder / "figures" / name, content)
    write_file(folder / PAGE, report.html())
