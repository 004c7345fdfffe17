"""Save and read the plan in a run folder. A plan is a YAML file of named planning scenarios.

The folder holds two copies: one for the user to edit and reuse, and an archive of the plan as it was used.
"""

import tempfile
import zipfile
from pathlib import Path

from psqrnn.io.plan_file import read_plan
from psqrnn.io.plan_writing import plan_files, plan_template
from psqrnn.planning.plan import PlanSpec
from psqrnn.results.fitted import FittedRun
from psqrnn.results.tables import Results
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.files import write_file

PLAN = "plan.yaml"
AS_USED = "plan_as_used.zip"  # editing the copy must not change what `report` and `compare` find


def write_plan(results: Results, folder: Path) -> None:
    """Write the run's plan with its tables or, if it has none, a template for one."""
    run = results.run
    files = plan_template(run.split, run.model) if results.plan is None else plan_files(results.plan.spec)
    for name, content in files.items():
        write_file(folder / name, content)
    if results.plan is not None:
        with zipfile.ZipFile(folder / AS_USED, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in files.items():
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)  # without a date


def plan_to_carry_over(saved: Path) -> str | None:
    """Return the path of the plan, with any edits, in a run folder that was made with one."""
    return str(saved / PLAN) if (saved / AS_USED).is_file() else None


def plan_as_used(saved: Path, run: FittedRun) -> PlanSpec | None:
    """Read the plan that a run folder's results were made with; None if there was none."""
    if not (saved / AS_USED).is_file():
        return None
    with tempfile.TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(saved / AS_USED) as archive:
                archive.extractall(folder)
        except zipfile.BadZipFile:
            raise PsqrnnError(f"{saved / AS_USED} is damaged; restore it, or make the run again") from None
        return read_plan(Path(folder) / PLAN, run.split, run.forecaster)
