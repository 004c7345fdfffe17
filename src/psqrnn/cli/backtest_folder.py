"""The folder of `psqrnn backtest`."""

from typing import Any

from psqrnn import checks
from psqrnn.cli.run_folder import PAGE, output_folder, write_provenance
from psqrnn.display.figures import backtest_figure
from psqrnn.display.page import render_page
from psqrnn.display.tables import to_text, write_csv
from psqrnn.evaluation.backtest import NOISE, backtest
from psqrnn.files import new_folder, write_file
from psqrnn.job import Job

MOST_NOTES = 8  # on the terminal
KEY = (
    f"Scores are fractions. A gap is within noise unless p is under {NOISE}; since the units share their "
    "years, the test counts years, not cells."
)


def backtest_into(config: dict[str, Any], command: str) -> str:
    """Backtest, write the folder, and return what to print."""
    folder, job = output_folder(config, "backtest"), Job.from_config(config)
    names = checks.several(job.model.name if config["models"] is None else config["models"])
    result = backtest(
        job.panel,
        [job.model if name == job.model.name else name for name in names],
        origins=config["origins"],
        **job.task,
    )
    board, calibration = result.leaderboard(), result.calibration()
    scores = {by: result.scores(by) for by in ("horizon", "origin", "unit")}
    origins = result.forecasts["origin"].unique()
    lead = f"{len(origins)} origins in {origins[0]}-{origins[-1]}, up to {job.horizon} years ahead, "
    lead += f"with the drivers ahead {'known' if job.scenario == 1 else 'unknown'}."
    figure = backtest_figure(calibration, scores["horizon"])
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
        write_file(partial / "calibration.png", figure)
        write_file(partial / PAGE, page)
        write_provenance(partial, config, command, job.panel, notes=result.notes)
    more = ["More notes are in the report."] if len(result.notes) > MOST_NOTES else []
    lines = [lead, "", to_text(board, 3), "", KEY, *result.notes[:MOST_NOTES], *more]
    return "\n".join([*lines, "", f"Written to {folder}; open {folder / PAGE}"])
