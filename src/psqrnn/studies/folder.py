"""Write the folder of a study: its tables, LaTeX, figures, report page and record."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import yaml

from psqrnn.report.study_report import StudyReport
from psqrnn.report.tables import write_csv
from psqrnn.studies.result import KEYS, Study
from psqrnn.studies.run import Outcomes
from psqrnn.utils.files import write_file, write_json

PAGE = "report.html"


def study_report(result: Study) -> StudyReport:
    """Compute the tables that a study's folder and page show."""
    by_horizon = result.scores("horizon").drop(columns="seed").groupby([*KEYS, "horizon"], sort=False).mean()
    tables = {
        "summary": result.summary(),
        "overall": result.overall(),
        "scores": result.scores(),
        "by_horizon": by_horizon.reset_index(),
        "calibration": result.calibration(),
        "diebold_mariano": result.diebold_mariano(),
        "confidence_set": result.confidence_set(),
        "failures": result.failures,
        "forecasts": result.forecasts,
    }
    return StudyReport(tables, result.notes, result.record)


def write_study(
    result: Study, folder: Path, workers: Callable[[Sequence[Any]], Outcomes] | None = None
) -> StudyReport:
    """Write every file of the study, in place of those of an earlier launch. `workers` draw the figures."""
    report = study_report(result)
    if workers is not None:  # a figure that fails there is tried again here, with a warning
        names, jobs = zip(*report.figure_jobs().items(), strict=True)
        report.drawn.update({names[number]: figure for number, figure, _ in workers(jobs) if figure})
    for name, table in report.tables.items():
        write_csv(table, folder / f"{name}.csv")
    for name in ("summary", "overall"):
        write_file(folder / f"{name}.tex", result.to_latex(name))
    notes = {"notes": result.notes, "note_codes": [note.code for note in result.notes]}
    write_json(folder / "run.json", result.record | notes)
    write_file(
        folder / "config.yaml", yaml.safe_dump(result.record["config"], allow_unicode=True, sort_keys=False)
    )
    for name, figure in report.figures.items():
        if figure is None:
            (folder / f"{name}.png").unlink(missing_ok=True)
        else:
            write_file(folder / f"{name}.png", figure)
    write_file(folder / PAGE, report.html())
    return report
