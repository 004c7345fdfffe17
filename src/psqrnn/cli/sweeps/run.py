"""Run a sweep (`psqrnn train -m`): plan its jobs, launch them, and print the ranked table."""

import time
from contextlib import closing
from importlib import import_module

from hydra.core.utils import env_override

from psqrnn.cli.compose import Request
from psqrnn.cli.launchers import make_launcher
from psqrnn.cli.sweeps.job import STATUS
from psqrnn.cli.sweeps.plan import Launch, Plan
from psqrnn.cli.sweeps.plugins import run_by_hydra
from psqrnn.utils.errors import PsqrnnError, counted, shell_quote
from psqrnn.utils.files import check_empty, new_folder_name


def run_sweep(request: Request, command: str) -> None:
    """Run every job that is not yet finished, then print the ranked table."""
    plan = Plan(request)
    folder = plan.output_dir or new_folder_name("sweep")
    if not (folder / STATUS).is_dir():
        check_empty(folder)
    launch = Launch(folder.absolute(), command, time.time_ns())
    resume = f"repeat the command with {shell_quote(f'output_dir={folder}')}"
    count = counted(plan.count, "job") if plan.is_grid else "The sweeper's jobs"
    announcement = f"{count} in {folder}. To resume after a stop, {resume}"
    try:
        if plan.needs_hydra:
            print(announcement, flush=True)
            run_by_hydra(plan, launch)
        else:
            # The workers inherit these variables, since libraries read some of them on import.
            with env_override(request.resolve(plan.first, "job.env_set")):
                _run_by_launcher(plan, launch, announcement)
    except KeyboardInterrupt as stop:
        raise KeyboardInterrupt(f"{stop}finished jobs are kept; to resume, {resume}") from None
    from psqrnn.cli.sweeps.table import report_sweep

    result = report_sweep(folder)
    print(f"\n{result.text}")
    if result.failed:
        raise PsqrnnError(
            f"{result.failed} of {result.jobs} jobs did not finish; fix the causes above, then resume"
        )


def _run_by_launcher(plan: Plan, launch: Launch, announcement: str) -> None:
    jobs = plan.jobs(launch)
    may_use_gpu = any(job.config["trainer"]["device"] != "cpu" for job in jobs)
    launcher = make_launcher(plan.launcher_settings(launch.folder), plan.max_parallel, may_use_gpu)
    if launcher.max_parallel > 1:
        for job in jobs:
            job.config["trainer"]["progress"] = False  # their bars would overwrite each other
    print(announcement, flush=True)
    with closing(launcher.run(jobs)) as outcomes:
        for number, _, error in outcomes:
            if error:
                jobs[number].record_failure(error)
            print(jobs[number].progress(), flush=True)
            import_module("psqrnn.cli.sweeps.table")  # a slow import, best made while the workers are busy
