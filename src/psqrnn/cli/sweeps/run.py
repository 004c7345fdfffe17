"""`psqrnn train -m`, from its words to its table.

Hydra composes the jobs and the launcher's settings. Under the launchers that we know, our own workers run
them, since Hydra's give up the whole sweep when one worker dies.
"""

import time
from collections.abc import Generator
from contextlib import closing
from importlib import import_module
from typing import Any

from psqrnn.cli.compose import Request
from psqrnn.cli.sweeps.job import STATUS, SweepJob
from psqrnn.cli.sweeps.plan import Launch, Plan
from psqrnn.cli.sweeps.plugins import run_by_hydra
from psqrnn.utils.errors import PsqrnnError, counted, shell_word
from psqrnn.utils.files import check_empty, fresh_name

SUBMITIT = "hydra_plugins.hydra_submitit_launcher.submitit_launcher"
LAUNCHERS = {  # by the class that a config of hydra/launcher names
    "hydra._internal.core_plugins.basic_launcher.BasicLauncher": "pool",
    "hydra_plugins.hydra_joblib_launcher.joblib_launcher.JoblibLauncher": "pool",
    f"{SUBMITIT}.LocalLauncher": "local",
    f"{SUBMITIT}.SlurmLauncher": "slurm",
}


def run_sweep(request: Request, command: str) -> None:
    """Run every job that is not yet finished, then print the ranked table."""
    plan = Plan(request)
    folder = plan.output_dir or fresh_name("sweep")
    if not (folder / STATUS).is_dir():
        check_empty(folder)
    launch, hydra = Launch(folder.absolute(), command, time.time_ns()), plan.first.hydra
    launched = None
    if plan.listed and hydra.launcher["_target_"] in LAUNCHERS and not hydra.callbacks:
        launched = _launch(plan.jobs(launch), plan.launcher(launch.folder), min(plan.at_once, plan.count))
    resume = f"repeat the command with {shell_word(f'output_dir={folder}')}"
    jobs = counted(plan.count, "job") if plan.listed else "The sweeper's jobs"
    print(f"{jobs} in {folder}. To resume after a stop, {resume}", flush=True)
    try:
        if launched is None:
            run_by_hydra(plan, launch)
        else:
            with closing(launched):
                for job in launched:
                    print(job.progress(), flush=True)
                    import_module("psqrnn.cli.sweeps.table")  # now, while the workers are busy
    except KeyboardInterrupt as stop:
        raise KeyboardInterrupt(f"{stop}finished jobs are kept; to resume, {resume}") from None
    from psqrnn.cli.sweeps.table import report_sweep

    result = report_sweep(folder)
    print(f"\n{result.text}")
    if result.failed:
        raise PsqrnnError(
            f"{result.failed} of {result.jobs} jobs did not finish; mend the causes above, then resume"
        )


def _launch(jobs: list[SweepJob], settings: dict[str, Any], most: int) -> Generator[SweepJob, None, None]:
    """The jobs as they end, at `most` so many at once. A launcher that cannot work here is refused now."""
    if (kind := LAUNCHERS[settings.pop("_target_")]) != "pool":
        from psqrnn.cli.sweeps.queues import LocalQueue, SlurmQueue

        queue = SlurmQueue if kind == "slurm" else LocalQueue
        return queue(settings).run(jobs, most)
    from psqrnn.cli.sweeps.pool import run_in_pool

    return run_in_pool(jobs, settings.get("n_jobs"), most)
