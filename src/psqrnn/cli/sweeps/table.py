"""Build a sweep's ranked table, plot and page from the files that its jobs wrote.

Jobs are ranked by validation MAPE or by BIC; `ranking.py` computes both. A launch is one invocation of the
sweep command, and a resumed sweep has several. The scenario says which years are held out and whether their
drivers are known. `bic_of` identifies the response, loss and rows behind a BIC, which must match to compare.
"""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from psqrnn.cli.sweeps.job import STATUS, label_of, read_json
from psqrnn.report.optional import optional_figure
from psqrnn.report.page import render_page
from psqrnn.report.tables import to_text, write_csv
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.files import write_file
from psqrnn.utils.notes import Note

SCORES = ["mape", "pinball", "coverage_80"]
BICS, VALIDATION = ["bic", "bic_edf"], "validation_mape"
INTRODUCTION = (
    "Jobs are ranked by {criterion}, which uses the training years alone, among those with the "
    "same data, scenario and horizon. "
    "mape, pinball and coverage_80 are on the held-out years: choosing by them would make the best score "
    "optimistic."
)
INCOMPARABLE_BICS = Note(
    "incomparable_bics",
    "A BIC compares only fits of the same response, loss and rows, so it does not rank these jobs",
)
DIFFERENT_UNITS = Note.warning(
    "validated_on_different_units",
    "some jobs were validated on fewer series than others, as some histories are too short for their model",
    "for a fair ranking, leave those units out with dataset.exclude",
)
SEEDS_AVERAGED = Note(
    "seeds_averaged",
    "Each row is the mean over its seeds, and _sd is the standard deviation; sweep.csv lists every seed",
)
DIFFERENT_SEEDS = Note.warning(
    "different_seeds", "some means are over fewer seeds than others", "see the column seeds before comparing"
)
UNRANKED = Note("unranked_job", "A job without a rank has too short a history to be validated")


class SweepReport(NamedTuple):
    text: str
    failed: int
    jobs: int
    notes: list[Note]


def report_sweep(folder: Path) -> SweepReport:
    """Write sweep.csv, sweep.png and report.html for the latest launch in `folder`.

    A task is a combination of data, scenario and horizon; only jobs with the same task are ranked together.
    Jobs that differ only in their seed are ranked together by their mean, which sweep_means.csv lists.
    """
    statuses = _latest_statuses(folder)
    first = next(iter(statuses.values()))
    keys = list(dict.fromkeys(key for status in statuses.values() for key in status["settings"]))
    count = max(status["jobs"] for status in statuses.values())  # a sweeper plugin adds jobs as it runs
    rows = [_row(folder, number, statuses.get(number)) for number in range(count)]
    columns = ["job", *keys, "task", VALIDATION, *BICS, *SCORES, "folder", "error", "bic_of", "validated_on"]
    table = pd.DataFrame(rows).reindex(columns=columns)
    table = table[table["folder"].isna() | ~table["folder"].duplicated()]  # identical jobs share a folder
    criterion, notes = _criterion(table[table["error"].isna()])
    table = table.drop(columns=["bic_of", "validated_on", *(name for name in BICS if name != criterion)])
    settings = [key for key in keys if key != "seed"]
    summary, ranks = _rank(table[table["error"].isna()], settings, criterion)
    table.insert(0, "rank", ranks)
    table = table.sort_values(["task", "rank", "job"], ignore_index=True)
    write_csv(table, folder / "sweep.csv")
    if "seed" in keys:
        write_csv(summary, folder / "sweep_means.csv")
        notes.append(SEEDS_AVERAGED)
        if summary["seeds"].nunique() > 1:
            notes.append(DIFFERENT_SEEDS)
    else:
        (folder / "sweep_means.csv").unlink(missing_ok=True)  # left by an earlier launch
        summary = table.loc[table["error"].isna(), ["rank", "task", *keys, criterion, *SCORES, "folder"]]

    tasks = {str(task): part.drop(columns="task") for task, part in summary.groupby("task")}
    failed = table[table["error"].notna()]
    for error, part in failed.groupby("error", sort=False):
        jobs = listing(
            f"{job} {label}".strip() for job, label in zip(part["job"], _labels(part, keys), strict=True)
        )
        subject = f"Job {jobs} has" if len(part) == 1 else f"Jobs {jobs} have"
        notes.append(Note("job_failed", f"{subject} no result: {error}"))
    ranked = summary[summary["rank"].notna()]

    def draw() -> bytes:
        from psqrnn.report.figures import sweep_figure

        return sweep_figure(_labels(ranked, settings), list(ranked[criterion]), criterion)

    if figure := optional_figure("sweep.png", draw) if len(ranked) else None:
        write_file(folder / "sweep.png", figure)
    else:
        (folder / "sweep.png").unlink(missing_ok=True)  # left by an earlier launch
    lead = INTRODUCTION.format(criterion=criterion)
    page = render_page(
        "comparison.html",
        title="Sweep",
        lead=lead,
        tables=tasks,
        figure=figure,
        notes=notes,
        command=first["command"],
    )
    write_file(folder / "report.html", page)
    parts = [f"{task}\n{to_text(part)}" for task, part in tasks.items()]
    parts += ["\n".join([lead, *notes]), f"Written to {folder}; open {folder / 'report.html'}"]
    return SweepReport("\n\n".join(parts), len(failed), count, notes)


def _rank(finished: pd.DataFrame, settings: list[str], criterion: str) -> tuple[pd.DataFrame, pd.Series]:
    """Rank the combinations of `settings` within each task, by their mean criterion over the seeds.

    Return a table of means and standard deviations, best first, and the rank of each job.
    """
    measures = [criterion, *SCORES]
    groups = finished.astype(dict.fromkeys(measures, float)).groupby(
        ["task", *settings], dropna=False, sort=False
    )
    columns = {"seeds": groups.size()}
    for name in measures:
        columns |= {name: groups[name].mean(), f"{name}_sd": groups[name].std()}
    summary = pd.DataFrame(columns).reset_index()
    summary.insert(0, "rank", summary.groupby("task")[criterion].rank(method="min").astype("Int64"))
    ranks = groups.ngroup().map(summary["rank"]).astype("Int64")
    return summary.sort_values(["task", "rank"]), ranks


def _labels(table: pd.DataFrame, keys: list[str]) -> list[str]:
    return [label_of({key: row[key] for key in keys}) for row in table.to_dict("records")]


def _criterion(finished: pd.DataFrame) -> tuple[str, list[Note]]:
    """Choose the criterion that ranks the finished jobs, and return it with notes on its limits."""

    def same_within_task(column: str) -> bool:
        return bool((finished.groupby("task")[column].nunique() <= 1).all())

    for name in BICS:
        if len(finished) and finished[[name, "bic_of"]].notna().all(axis=None) and same_within_task("bic_of"):
            return name, []
    notes = {
        INCOMPARABLE_BICS: finished[BICS].notna().any(axis=None),
        DIFFERENT_UNITS: not same_within_task("validated_on"),
        UNRANKED: finished[VALIDATION].isna().any(),
    }
    return VALIDATION, [note for note, applies in notes.items() if applies]


def _latest_statuses(folder: Path) -> dict[int, dict[str, Any]]:
    found = {
        int(path.stem): read_json(path)
        for path in sorted((folder / STATUS).glob("*.json"))
        if path.stem.isdigit()
    }
    found = {
        number: status
        for number, status in found.items()
        if {"launched", "command", "jobs", "settings"} <= status.keys()
    }
    if not found:
        raise PsqrnnError(
            f"no job of the sweep in {folder} has started; run the sweep again with this output_dir"
        )
    latest = max(status["launched"] for status in found.values())
    return {number: status for number, status in found.items() if status["launched"] == latest}


def _row(folder: Path, number: int, status: dict[str, Any] | None) -> dict[str, Any]:
    if status is None:
        return {"job": number + 1, "error": "it has not run"}
    row = {"job": number + 1, **status["settings"]}
    if "error" in status:
        return row | {"error": status["error"]}
    metrics = read_json(folder / status["folder"] / "metrics.json")
    if "selection" not in metrics:
        return row | {"error": f"its folder {status['folder']} is missing or damaged; remove it and resume"}
    if metrics.get("fingerprint") != status.get("fingerprint"):
        return row | {
            "error": f"another job overwrote its folder {status['folder']}; check hydra.sweep.subdir"
        }
    return (
        row | metrics["selection"] | {name: metrics[name] for name in SCORES} | {"folder": status["folder"]}
    )
