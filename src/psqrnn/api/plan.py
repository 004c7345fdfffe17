"""Define `psqrnn.Plan`, which holds the forecasts of a plan's scenarios and writes their workbook.

A plan is a YAML file or mapping of named planning scenarios.
"""

import os
from pathlib import Path

from psqrnn.results.plan import PlanResults
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.files import write_file


class Plan(PlanResults):
    """The forecasts of a plan's scenarios. Make one with `Run.plan`."""

    def __repr__(self) -> str:
        times = self.run.split.times
        return f"Plan({listing(self.spec.scenarios)}; {times[0]}-{times[-1]})"

    def workbook(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the formatted Excel workbook that `psqrnn train plan=...` writes as plan.xlsx.

        Args:
            path: The file to write.
            overwrite: Whether to replace a file that exists.
        """
        from psqrnn.report.plan_workbook import plan_workbook

        write_file(writable(path, overwrite), plan_workbook(self))


def writable(path: str | os.PathLike[str], overwrite: bool) -> Path:
    """Return the path of a file to write, or raise an error if that would replace one unasked."""
    path = Path(path).expanduser()
    if path.exists() and not overwrite:
        raise PsqrnnError(f"{path} exists; choose another name, or pass overwrite=True")
    return path
