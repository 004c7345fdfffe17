"""`psqrnn train -m`, from its words to its table.

Hydra composes the jobs and the launcher's settings. Its launchers are not used to run them, since each
gives up the whole sweep when one worker dies.
"""

import time
from collections.abc import Generator
from contextlib import closing
from importlib import import_module
from typing import Any

from psqrnn.cli.compose import Request
from psqrnn.cli.sweeps.job import STATUS, SweepJob
from psqrnn.cli.sweeps.plan import Plan
from psqrnn.errors import PsqrnnError, counted, shell_word, unknown
from psqrnn.files import check_empty, fresh_name

LAUNCHERS = {  # by the class that a config of hydra/launcher names
    "BasicLauncher": "basic",
    "JoblibLauncher": "joblib",
    "LocalLauncher": "submitit_local",
    "SlurmLauncher": "submitit_slurm",
}


def run_sweep(request: Request, command: str) -> None:
    """Run every job that is not yet finished, then print the ranked table."""
    plan = Plan(request)
    folder = plan.output_dir or fresh_name("sweep")
    if not (folder / STATUS).is_dir():
        check_empty(folder)
    jobs = plan.jobs(folder.absolute(), command, time.time_ns())
    launched = _launch(jobs, plan.launcher(folder.absolute()), min(plan.at_once, len(jobs)))
    resume = f"repeat the command with {shell_word(f'output_dir={folder}')}"
    print(f"{counted(len(jobs), 'job')} in {folder}. To resume after a stop, {resume}", flush=True)
    try:
        with closing(launched):
            for job in launched:
                print(f"[{job.number + 1}/{len(jobs)}] {job.label}: {job.outcome()}", flush=True)
                import_module("psqrnn.cli.sweeps.table")  # now, while the workers are busy
    except KeyboardInterrupt as stop:
        raise KeyboardInterrupt(f"{stop}finished jobs are kept; to resume, {resume}") from None
    from psqrnn.cli.sweeps.table import report_sweep

    result = report_sweep(folder)
    print(f"\n{result.text}")
    if result.failed:
        raise PsqrnnError(
            f"{result.failed} of {len(jobs)} jobs did not finish; mend the causes above, then resume"
        )


def _launch(jobs: list[SweepJob], settings: dict[str, Any], most: int) -> Generator[SweepJob, None, None]:
    """The jobs as they end, at `most` so many at once. A launcher that cannot work here is refused now."""
    target = str(settings.pop("_target_")).rpartition(".")[2]
    if target not in LAUNCHERS:
        raise unknown("hydra/launcher", target, LAUNCHERS.values())
    if LAUNCHERS[target].startswith("submitit"):
        from psqrnn.cli.sweeps.queues import LocalQueue, SlurmQueue

        queue = SlurmQueue if LAUNCHERS[target] == "submitit_slurm" else LocalQueue
        return queue(settings).run(jobs, most)
    from psqrnn.cli.sweeps.pool import run_in_pool

    return run_in_pool(jobs, settings.get("n_jobs"), most)
