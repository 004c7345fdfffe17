"""The folder of `psqrnn backtest`."""

from typing import Any

from psqrnn.cli.run_folder import PAGE, output_folder, write_provenance, write_tables
from psqrnn.evaluation.backtest import backtest
from psqrnn.evaluation.model_labels import is_labelled
from psqrnn.job import TARGET, Job, model_from
from psqrnn.report.backtest_report import BacktestReport
from psqrnn.results import quantity_of
from psqrnn.utils import checks
from psqrnn.utils.files import new_folder, write_file


def backtest_into(config: dict[str, Any], command: str) -> str:
    """Backtest, write the folder, and return what to print."""
    checks.flag("workbook", config.get("workbook", False))
    folder, job = output_folder(config, "backtest"), Job.from_config(config)
    asked: dict[str, Any] = {key: config.get(key) for key in ("forecasts", "origins", "given", "groups")}
    result = backtest(job.panel, _models(job), **asked, **job.task)
    drivers = (
        "known" if job.scenario == 1 else "known as far as the data go" if job.drivers_ahead else "unknown"
    )
    report = BacktestReport(result, quantity_of(job.panel), drivers, command)
    with new_folder(folder, config["overwrite"]) as partial:
        write_tables(report.tables, partial, config, report.about)
        if report.figure is not None:
            write_file(partial / "calibration.png", report.figure)
        write_file(partial / PAGE, report.html())
        write_provenance(partial, config, command, job.panel, notes=result.notes)
    return f"{report.text()}\n\nWritten to {folder}; open {folder / PAGE}"


def _models(job: Job) -> Any:
    """The config's `model` stands for its own name, and is the base of settings that name no other."""
    own, listed = job.config["model"], job.config["models"]

    def made(entry: Any) -> Any:
        if (
            isinstance(entry, dict)
            and TARGET not in entry
            and entry.get("name", job.model.name) == job.model.name
        ):
            entry = own | {key: value for key, value in entry.items() if key != "name"}
        return job.model if entry == job.model.name else model_from(entry, job.trainer.seed)

    if listed is None:
        return job.model
    if is_labelled(listed) and TARGET not in listed:
        return {label: made(entry) for label, entry in listed.items()}
    return [made(entry) for entry in checks.several(listed)]
