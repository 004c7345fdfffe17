"""Run `psqrnn compare`, which decomposes the revision between two saved forecasts into its causes.

Each run folder is forecast again under its plan, the file of named scenarios that it was made with.
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.cli.run_folder import output_folder
from psqrnn.cli.saved_plan import plan_as_used
from psqrnn.data.hierarchy import TOTAL
from psqrnn.io.plan_file import read_plan
from psqrnn.job import load_run
from psqrnn.report.numbers import all_rounded
from psqrnn.report.revision_workbook import revision_workbook
from psqrnn.report.tables import DisplayTable, write_csv
from psqrnn.results.quantity import Quantity
from psqrnn.results.revision import revision
from psqrnn.results.scenarios import scenario_results
from psqrnn.utils.files import new_folder, write_file

MAX_YEARS = 5  # the most forecast years that the terminal shows


def compare_into(folders: list[Path], model: dict[str, Any], settings: dict[str, Any]) -> str:
    """Write the revision from the first run to the second, and return what to print."""
    runs, folder = [load_run(path, model) for path in folders], output_folder(settings, "compare")
    old, new = (
        scenario_results(run, plan_as_used(path, run) or read_plan({}, run.split, run.forecaster))
        for path, run in zip(folders, runs, strict=True)
    )
    table, notes = revision(old, new)
    quantity = Quantity.from_panel(runs[1].panel)
    origins = (run.split.origin for run in runs)
    title = "{}: the revision from {} (data to {}) to {} (data to {})".format(
        quantity.name, *(item for pair in zip(folders, origins, strict=True) for item in pair)
    )
    totals = {
        str(scenario): rows.drop(columns=["scenario", "unit"])
        .drop_duplicates("time", keep="last")
        .set_index("time")
        for scenario, rows in table[table["unit"] == TOTAL].groupby("scenario", sort=False)
    }
    with new_folder(folder, settings.get("overwrite", False)) as partial:
        write_csv(table, partial / "revision.csv")
        write_file(partial / "revision.xlsx", revision_workbook(totals, title, quantity.unit, notes))
    tables = [_display(f"Scenario {name}, in {quantity.unit}", rows).text() for name, rows in totals.items()]
    ending = f"Written to {folder}; open {folder / 'revision.xlsx'}"
    return "\n\n".join(filter(None, [title, *tables, "\n".join(notes), ending]))


def _display(caption: str, totals: pd.DataFrame) -> DisplayTable:
    """Put the causes of the revision in rows, and a few evenly spaced years in columns."""
    shown = totals.iloc[np.unique(np.linspace(0, len(totals) - 1, MAX_YEARS).round().astype(int))]
    sizes = [float(totals[["old", "new"]].abs().to_numpy().max())] * len(shown)
    rows = [all_rounded(shown[part], sizes, "" if part in ("old", "new") else "+") for part in shown]
    columns = {
        str(year): list(cells) for year, cells in zip(shown.index, zip(*rows, strict=True), strict=True)
    }
    return DisplayTable(caption, {"part": list(map(str, shown))} | columns)
