"""Run `psqrnn backtest`, which compares models over past forecast origins, and write its output folder."""

from typing import Any

from psqrnn.api import backtest
from psqrnn.cli.run_folder import PAGE, check_output_flags, output_folder, write_provenance, write_tables
from psqrnn.evaluation.model_labels import is_labelled
from psqrnn.job import TARGET, Job, model_from
from psqrnn.report.backtest_report import BacktestReport
from psqrnn.results.quantity import Quantity
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.files import new_folder, write_file


def backtest_into(config: dict[str, Any], command: str) -> str:
    """Backtest, write the folder, and return what to print."""
    check_output_flags(config)
    if config.get("plan") is not None:
        raise PsqrnnError("plan is a setting of psqrnn train; leave it out of a backtest")
    folder, job = output_folder(config, "backtest"), Job.from_config(config)
    options: dict[str, Any] = {key: config.get(key) for key in ("forecasts", "origins", "given", "groups")}
    result = backtest(job.panel, _build_models(job), **options, **job.task)
    drivers = (
        "known" if job.scenario == 1 else "known as far as the data go" if job.drivers_ahead else "unknown"
    )
    report = BacktestReport(result, Quantity.from_panel(job.panel), drivers, command)
    with new_folder(folder, config["overwrite"]) as partial:
        write_tables(report.tables, partial, config, report.about)
        if report.figure is not None:
            write_file(partial / "calibration.png", report.figure)
        write_file(partial / PAGE, report.html())
        write_provenance(partial, config, command, job.panel, result.notes)
    return f"{report.text(config.get('verbose', False))}\n\nWritten to {folder}; open {folder / PAGE}"


def _build_models(job: Job) -> Any:
    """Build the models to compare.

    An entry with no name, or with the name of the config's `model`, inherits that model's settings.
    """
    base, listed = job.config["model"], job.config["models"]

    def build(entry: Any) -> Any:
        if (
            isinstance(entry, dict)
            and TARGET not in entry
            and entry.get("name", job.model.name) == job.model.name
        ):
            entry = base | {key: value for key, value in entry.items() if key != "name"}
        return job.model if entry == job.model.name else model_from(entry, job.trainer.seed)

    if listed is None:
        return job.model
    if is_labelled(listed) and TARGET not in listed:
        return {label: build(entry) for label, entry in listed.items()}
    return [build(entry) for entry in checks.several(listed)]
