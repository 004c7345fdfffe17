"""Write the output folder of `psqrnn train` or `psqrnn predict`: tables, report, settings and model."""

import platform
import warnings
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import pandas as pd
import yaml

from psqrnn import __version__
from psqrnn.api import Run, compute_results
from psqrnn.cli.saved_plan import write_plan
from psqrnn.cli.typed import MAPPINGS, parse_inline_mapping
from psqrnn.data.panel import Panel
from psqrnn.data.quality import reject_findings
from psqrnn.data.simulated import simulate
from psqrnn.io import checkpoint
from psqrnn.io.run_options import OPTION_NAMES, read_options
from psqrnn.job import Job, model_label
from psqrnn.report.run_report import RunReport
from psqrnn.report.tables import write_csv
from psqrnn.results.tables import Results
from psqrnn.utils import checks
from psqrnn.utils.errors import NotedWarning, PsqrnnError
from psqrnn.utils.files import check_free, new_folder, new_folder_name, write_file, write_json
from psqrnn.utils.notes import Note

PAGE, RECORD, CONFIG, METRICS = "report.html", "run.json", "config.yaml", "metrics.json"
WORKBOOK, PLAN_WORKBOOK = "tables.xlsx", "plan.xlsx"
LIBRARIES = (
    "torch",
    "numpy",
    "pandas",
    "scipy",
    "scikit-learn",
    "hydra-core",
)  # whose versions run.json records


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
    """Fit, write the run folder, and return what to print. `more` returns extra entries for the metrics."""
    check_output_flags(job.config)
    options = options_of(job.config)
    read_options(job.split, job.model, options)  # validate the options before fitting
    with warnings.catch_warnings(action="ignore", category=NotedWarning):  # the summary prints them
        results = compute_results(job.run(), options)
    dataset, truth = job.config["dataset"], {}
    if dataset["name"] == "simulated":
        truth = simulate(**{key: dataset[key] for key in dataset.keys() - {"name", "end"}}).tables()
    return write_run(results, job.config, folder, command, more(cast(Run, results.run)), truth)


def options_of(config: dict[str, Any]) -> dict[str, Any]:
    """Pick the keywords of `Run.tables` from a config."""
    return {
        key: parse_inline_mapping(config, key) if key in MAPPINGS else config[key]
        for key in OPTION_NAMES
        if key in config
    }


def check_output_flags(config: dict[str, Any]) -> None:
    for key in ("workbook", "verbose"):
        checks.flag(key, config.get(key, False))


def output_folder(config: dict[str, Any], label: str) -> Path:
    """Choose the folder for the results, and raise an error now if it cannot be written."""
    named = config.get("output_dir")
    folder = new_folder_name(label) if named is None else Path(str(named)).expanduser()
    check_free(folder, checks.flag("overwrite", config.get("overwrite", False)))
    return folder


def write_provenance(
    folder: Path, config: dict[str, Any], command: str, panel: Panel, notes: Sequence[Note], **more: Any
) -> None:
    """Write run.json and config.yaml, which record how the results were made."""
    versions = {"psqrnn": __version__, "python": platform.python_version()} | {
        name: version(name) for name in LIBRARIES
    }
    record = {"command": command, "data_sha256": panel.digest(), "versions": versions}
    write_json(folder / RECORD, record | {"notes": notes, "note_codes": [note.code for note in notes]} | more)
    write_file(folder / CONFIG, yaml.safe_dump(config, allow_unicode=True, sort_keys=False))


def write_run(
    results: Results,
    config: dict[str, Any],
    folder: Path,
    command: str,
    more_metrics: dict[str, Any],
    more_tables: Mapping[str, pd.DataFrame] | None = None,
) -> str:
    """Write the run folder, and return what to print."""
    run, report = cast(Run, results.run), RunReport(results, command)
    if run.strict:
        reject_findings([*run.forecast.notes, *results.planning_notes])
    other_notes = {
        "coefficient_notes": results.summary.notes,
        "path_warnings": [note.as_dict() for note in results.path_warnings],
    }
    with new_folder(folder, config.get("overwrite", False)) as partial:
        write_tables(results.tables | dict(more_tables or {}), partial, config, report.about)
        write_json(partial / METRICS, results.metrics | more_metrics)
        write_provenance(partial, config, command, run.panel, results.notes, **other_notes)
        run.save(partial / checkpoint.FILE)
        write_page(report, partial)
        write_plan(results, partial)
        if results.plan is not None:
            from psqrnn.report.plan_workbook import plan_workbook

            write_file(partial / PLAN_WORKBOOK, plan_workbook(results.plan))
    pages = folder / PAGE if results.plan is None else f"{folder / PAGE} and {folder / PLAN_WORKBOOK}"
    return f"{report.text(config.get('verbose', False))}\n\nWritten to {folder}; open {pages}"


def write_tables(
    tables: dict[str, pd.DataFrame], folder: Path, config: dict[str, Any], about: list[str]
) -> None:
    """Write each table as CSV and, on request, all as a workbook whose first sheet holds `about`."""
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
