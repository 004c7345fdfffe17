"""Run `psqrnn predict` and `psqrnn report`, which start from a saved model or its output folder.

For safety, nothing named in the saved files is imported or interpolated. The `model` argument holds only the
user-defined code named on the command line.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import yaml

from psqrnn.api import compute_results, with_newer_data
from psqrnn.cli.run_folder import (
    CONFIG,
    PAGE,
    RECORD,
    check_output_flags,
    options_of,
    output_folder,
    write_page,
    write_run,
)
from psqrnn.cli.saved_plan import plan_as_used, plan_to_carry_over
from psqrnn.data.panel import Panel
from psqrnn.io.datasets import load_dataset, read_with_units_of
from psqrnn.job import load_run
from psqrnn.report.planning_section import PLANNING_TABLES
from psqrnn.report.run_report import RunReport
from psqrnn.report.tables import read_csv
from psqrnn.results.plan import PlanResults
from psqrnn.results.tables import Results
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, user_code_line
from psqrnn.utils.notes import as_note


def predict_into(saved: Path, model: dict[str, Any], settings: dict[str, Any], command: str) -> str:
    """Forecast with a saved model. Newer data is read with the run's settings, updated by `settings`."""
    check_output_flags(settings)
    run, folder = load_run(saved, model), output_folder(settings, "predict")
    run = replace(run, strict=checks.flag("strict", settings.get("strict", run.strict)))
    changes = {
        key.removeprefix("dataset."): value for key, value in settings.items() if key.startswith("dataset.")
    }
    changes |= {"name": settings["dataset"]} if "dataset" in settings else {}
    dataset = _saved_dataset_settings(saved, run.panel, changes) | changes
    if changes and changes.keys() <= {"label", "measure"}:  # new labels for the same forecast
        labels: dict[str, Any] = {key: str(value or "") for key, value in changes.items()}
        run, changes = replace(run, panel=replace(run.panel, **labels)), {}
    if settings.get("given") is not None:  # the new given values replace the saved ones
        run = replace(run, conditions=None)
    if changes or "drivers_ahead" in settings:
        newer = read_with_units_of(run.panel, load_dataset, **dataset) if changes.keys() - {"end"} else None
        end = changes.get("end") if changes else run.split.origin
        run = with_newer_data(run, newer, end, settings.get("drivers_ahead"))
    config = {key: value for key, value in settings.items() if "." not in key} | {"dataset": dataset}
    config.setdefault("plan", plan_to_carry_over(saved))
    return write_run(compute_results(run, options_of(config)), config, folder, command, {})


def report_again(folder: Path, model: dict[str, Any], verbose: bool = False) -> str:
    """Write a run's page and figures again, from its saved model and tables."""
    if (folder / "leaderboard.csv").is_file():
        raise PsqrnnError(
            f"{folder} is a backtest, whose page is not rebuilt; open {folder / PAGE}, or backtest again"
        )
    if not (folder / RECORD).is_file():
        raise PsqrnnError(
            f"{folder} is neither a finished run nor a sweep; name a folder made by psqrnn train"
        )
    run = load_run(folder, model)
    plan = None if (spec := plan_as_used(folder, run)) is None else PlanResults(run, spec)
    try:
        record = json.loads((folder / RECORD).read_text(encoding="utf-8"))
        planning = {
            name: read_csv(folder / f"{name}.csv")
            for name in PLANNING_TABLES
            if (folder / f"{name}.csv").is_file()
        }
        summary = replace(run.summary(0), notes=tuple(record["coefficient_notes"]))
        if len(summary.coefficients) and (folder / "coefficients.csv").is_file():
            summary = replace(summary, coefficients=read_csv(folder / "coefficients.csv"))
        path_warnings = [as_note(note) for note in record.get("path_warnings", [])]
        report = RunReport(Results(run, planning, path_warnings, summary, plan), record["command"])
        write_page(report, folder)
    except (ValueError, LookupError, TypeError) as error:
        if user_code_line(error):
            raise
        raise PsqrnnError(
            f"a file in {folder} was changed or damaged; make a new folder with psqrnn predict"
        ) from error
    return f"{report.text(verbose)}\n\nOpen {folder / PAGE}"


def _saved_dataset_settings(saved: Path, panel: Panel, changes: dict[str, Any]) -> dict[str, Any]:
    """Return the run's `dataset` settings; for a lone model file or another dataset, just its columns."""
    columns: dict[str, Any] = {
        "name": "file",
        "target": panel.target,
        "drivers": list(panel.drivers) or None,
        "linear": list(panel.linear),
    }
    columns |= {"unit": list(panel.keys)} if panel.keys else {}
    columns |= {"weather": list(panel.weather), "normal": list(panel.normal)} if panel.weather else {}
    columns |= {"peak": panel.peak_name} if panel.peak_name else {}
    if panel.monthly or panel.months is not None:
        columns["monthly"] = list(panel.monthly) or "year_to_date"
    columns |= {"label": panel.label or None, "measure": panel.measure or None}
    try:
        dataset = yaml.safe_load(
            ((saved if saved.is_dir() else saved.parent) / CONFIG).read_text(encoding="utf-8")
        )["dataset"]
        return dataset | {"end": None} if changes.get("name", dataset["name"]) == dataset["name"] else columns
    except (OSError, ValueError, LookupError, TypeError, yaml.YAMLError):
        return columns
