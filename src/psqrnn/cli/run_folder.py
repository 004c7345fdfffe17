"""The folder of one run, as `train` and `predict` write it."""

import platform
import warnings
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from psqrnn import __version__
from psqrnn.api import Run
from psqrnn.cli.questions import answers, check_questions, with_given
from psqrnn.data.panel import Panel
from psqrnn.io import checkpoint
from psqrnn.job import Job, model_label
from psqrnn.report.run_report import RunReport
from psqrnn.report.tables import write_csv
from psqrnn.utils import checks
from psqrnn.utils.errors import NotedWarning, PsqrnnError
from psqrnn.utils.files import check_free, fresh_name, new_folder, write_file, write_json

PAGE, RECORD, CONFIG, METRICS = "report.html", "run.json", "config.yaml", "metrics.json"
WORKBOOK = "tables.xlsx"
LIBRARIES = ("torch", "numpy", "pandas", "scipy", "scikit-learn", "hydra-core")


def train_into(config: dict[str, Any], command: str) -> str:
    """Train, write the run folder, and return what to print."""
    check_trainable(config)
    folder = output_folder(config, model_label(config["model"]))
    return run_job(Job.from_config(config), folder, command)


def check_trainable(config: dict[str, Any]) -> None:
    if config["models"] is not None:
        raise PsqrnnError("models is a setting of psqrnn backtest; to train several, sweep with -m model=a,b")
    if config["forecasts"] is not None:
        raise PsqrnnError("forecasts is a setting of psqrnn backtest, which scores them; leave it out here")


def run_job(
    job: Job, folder: Path, command: str, more: Callable[[Run], dict[str, Any]] = lambda run: {}
) -> str:
    """`more` adds entries to the metrics."""
    check_questions(job.config, job.panel, job.split, job.model)
    with warnings.catch_warnings(action="ignore", category=NotedWarning):
        run = with_given(job.run(), job.config)
    return write_run(run, job.config, folder, command, more(run))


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


def write_run(
    run: Run, config: dict[str, Any], folder: Path, command: str, more_metrics: dict[str, Any]
) -> str:
    """Write the folder, and return what to print."""
    asked, summary = answers(run, config), run.summary(config.get("bootstrap", 0))
    report = RunReport(run, summary, asked, command)
    results = report.results
    main = {"totals": results.totals, "forecast": results.cells, **asked}
    tables = main | results.tables | main  # first in a workbook, and never replaced by a model's table
    tables |= {"coefficients": summary.coefficients, "influence": summary.influence, "fitted": run.fitted()}
    metrics = results.scores | {
        "fit_seconds": run.fit_seconds,
        "drift_mape": results.drift_mape,
        "calibrated": run.calibrated,
    }
    with new_folder(folder, config.get("overwrite", False)) as partial:
        write_tables(tables, partial, config, report.about)
        write_json(partial / METRICS, metrics | more_metrics)
        write_provenance(
            partial, config, command, run.panel, notes=run.forecast.notes, coefficient_notes=summary.notes
        )
        run.save(partial / checkpoint.FILE)
        write_page(report, partial)
    return f"{report.text()}\n\nWritten to {folder}; open {folder / PAGE}"


def write_tables(
    tables: dict[str, pd.DataFrame], folder: Path, config: dict[str, Any], about: list[str]
) -> None:
    """Each as a CSV file and, on request, all as a workbook that opens on the lines of `about`."""
    tables = {name: table for name, table in tables.items() if len(table.columns)}
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    if config.get("workbook"):
        from psqrnn.report.workbook import to_workbook

        write_file(folder / WORKBOOK, to_workbook(tables, about))


def write_page(report: RunReport, folder: Path) -> None:
    for name, content in report.figures().items():
        write_file(folder / "figures" / name, content)
    write_file(folder / PAGE, report.html())
