"""The folder of `psqrnn backtest`."""

from typing import Any

import pandas as pd

from psqrnn import checks
from psqrnn.cli.run_folder import PAGE, output_folder, write_provenance
from psqrnn.display.optional import optional_figure
from psqrnn.display.page import render_page
from psqrnn.display.tables import to_text, write_csv
from psqrnn.evaluation.backtest import NOISE, backtest
from psqrnn.evaluation.entrants import is_labelled
from psqrnn.files import new_folder, write_file
from psqrnn.job import TARGET, Job, model_from

MOST_NOTES = 8  # on the terminal
KEY = (
    f"Scores are fractions. A gap is within noise unless p is under {NOISE}; since the units share their "
    "years, the test counts years, not cells."
)


def backtest_into(config: dict[str, Any], command: str) -> str:
    """Backtest, write the folder, and return what to print."""
    folder, job = output_folder(config, "backtest"), Job.from_config(config)
    asked: dict[str, Any] = {key: config.get(key) for key in ("forecasts", "origins", "given", "groups")}
    result = backtest(job.panel, _models(job), **asked, **job.task)
    board, calibration = result.leaderboard(), result.calibration()
    scores = {by: result.scores(by) for by in ("horizon", "origin", "unit")}
    origins, horizon = sorted(result.forecasts["origin"].unique()), result.forecasts["horizon"].max()
    lead = f"{len(origins)} origins in {origins[0]}-{origins[-1]}, up to {horizon} years ahead, "
    known = (
        "known" if job.scenario == 1 else "known as far as the data go" if job.drivers_ahead else "unknown"
    )
    lead += f"with the drivers ahead {known}."
    figure = optional_figure("The figure", lambda: _figure(calibration, scores["horizon"]))
    shown = {"Leaderboard": board, "By horizon": scores["horizon"], "By origin": scores["origin"]}
    page = render_page(
        "comparison.html",
        title=f"{job.panel.target}: backtest",
        lead=f"{lead} {KEY}",
        tables=shown,
        figure=figure,
        notes=result.notes,
        command=command,
    )
    tables = {"leaderboard": board, "forecasts": result.forecasts, "calibration": calibration}
    with new_folder(folder, config["overwrite"]) as partial:
        for name, table in (tables | {f"by_{by}": table for by, table in scores.items()}).items():
            write_csv(table, partial / f"{name}.csv")
        if figure is not None:
            write_file(partial / "calibration.png", figure)
        write_file(partial / PAGE, page)
        write_provenance(partial, config, command, job.panel, notes=result.notes)
    more = ["More notes are in the report."] if len(result.notes) > MOST_NOTES else []
    lines = [lead, "", to_text(board, 3), "", KEY, *result.notes[:MOST_NOTES], *more]
    return "\n".join([*lines, "", f"Written to {folder}; open {folder / PAGE}"])


def _figure(calibration: pd.DataFrame, by_horizon: pd.DataFrame) -> bytes:
    from psqrnn.display.figures import backtest_figure

    return backtest_figure(calibration, by_horizon)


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
