"""A sweep's ranked table, plot and page, built from what its jobs left on disk."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from psqrnn.errors import PsqrnnError

STATUS = "status"
SCORES = ["mape", "pinball", "coverage_80"]
LEAD = (
    "Jobs are ranked by {criterion}, which uses the training years alone, among those with the same task. "
    "mape, pinball and coverage_80 are on the held-out years: choosing by them would flatter the winner."
)


class SweepReport(NamedTuple):
    text: str
    failed: int


def report_sweep(folder: Path) -> SweepReport:
    """Write sweep.csv, sweep.png and report.html for the latest launch in `folder`."""
    import pandas as pd

    from psqrnn.display.figures import sweep_figure
    from psqrnn.display.page import render_page
    from psqrnn.display.tables import to_text, write_csv
    from psqrnn.files import write_file

    statuses = _latest_statuses(folder)
    first = next(iter(statuses.values()))
    keys = list(first["settings"])
    rows = [_row(folder, number, statuses.get(number)) for number in range(first["jobs"])]
    columns = ["job", *keys, "task", "validation_mape", "bic", "bic_edf", *SCORES, "folder", "error"]
    table = pd.DataFrame(rows).reindex(columns=columns)
    done = table["error"].isna()
    criterion = next(
        (name for name in ("bic", "bic_edf") if done.any() and table[name][done].notna().all()),
        "validation_mape",
    )
    table = table.drop(columns=[name for name in ("bic", "bic_edf") if name != criterion])
    table = table.sort_values(["task", criterion, "job"], ignore_index=True)
    table.insert(0, "rank", table.groupby("task")[criterion].rank(method="min").astype("Int64"))

    finished, failed = table[table["error"].isna()], table[table["error"].notna()]
    shown = finished[["rank", *keys, criterion, *SCORES, "folder"]]
    tasks = {str(task): shown[finished["task"] == task] for task in finished["task"].unique()}
    labels = table.apply(
        lambda row: " ".join(f"{key}={row[key]}" for key in keys if isinstance(row[key], str) and row[key]),
        axis=1,
    )
    notes = [
        f"Job {row.job} {labels[row.Index]}".strip() + f" has no result: {row.error}"
        for row in failed.itertuples()
    ]
    ranked = table["rank"].notna()
    if not ranked[finished.index].all():
        notes.append(
            "A job without a rank has too short a history to be validated inside its training years."
        )
    figure = (
        sweep_figure(list(labels[ranked]), list(table[criterion][ranked]), criterion)
        if ranked.any()
        else None
    )

    lead = LEAD.format(criterion=criterion)
    write_csv(table, folder / "sweep.csv")
    if figure:
        write_file(folder / "sweep.png", figure)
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
    return SweepReport(
        "\n\n".join(
            [*parts, "\n".join([lead, *notes]), f"Written to {folder}; open {folder / 'report.html'}"]
        ),
        len(failed),
    )


def _latest_statuses(folder: Path) -> dict[int, dict[str, Any]]:
    found = {
        int(path.stem): _read(path)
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
    metrics = _read(folder / status["folder"] / "metrics.json")
    if "selection" not in metrics:
        return row | {"error": f"its folder {status['folder']} is missing or damaged; remove it and resume"}
    return (
        row | metrics["selection"] | {name: metrics[name] for name in SCORES} | {"folder": status["folder"]}
    )


def _read(path: Path) -> dict[str, Any]:
    """Empty for a file that is gone or damaged."""
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}
