"""Launchers run any picklable jobs in other processes: on this machine, or on a Slurm cluster.

A job is a callable without arguments. A job that raises an error, or whose process is killed, does not stop
the others. Hydra's own launchers end the whole sweep when one process dies, so only their settings are used.

    launcher = make_launcher(settings, max_parallel=len(jobs))  # settings: hydra.launcher, as a dict
    with closing(launcher.run(jobs)) as outcomes:
        for index, value, error in outcomes:
            ...

To make work resumable, let each job write its result to disk, and skip the work if the result is there.
"""

from typing import Any

from psqrnn.cli.hydra_settings import warn_unused
from psqrnn.cli.launchers.base import Launcher

SUBMITIT = "hydra_plugins.hydra_submitit_launcher.submitit_launcher"
# The kind of launcher that replaces each class that `hydra.launcher._target_` can name.
LAUNCHER_KINDS = {
    "hydra._internal.core_plugins.basic_launcher.BasicLauncher": "workers",
    "hydra_plugins.hydra_joblib_launcher.joblib_launcher.JoblibLauncher": "workers",
    f"{SUBMITIT}.LocalLauncher": "local queue",
    f"{SUBMITIT}.SlurmLauncher": "slurm",
}


def make_launcher(
    settings: dict[str, Any], max_parallel: int, may_use_gpu: bool = False, preload: bool = False
) -> Launcher:
    """Build the launcher that `hydra.launcher` describes. Raise an error now if it cannot work here.

    With `preload`, local workers begin their imports now, while the caller still prepares the jobs.
    """
    settings = dict(settings)
    kind = LAUNCHER_KINDS[settings.pop("_target_")]
    if kind == "workers":
        from psqrnn.cli.launchers.local import LocalWorkers

        n_jobs = settings.pop("n_jobs", None)
        if settings:
            from hydra_plugins.hydra_joblib_launcher.config import JobLibLauncherConf

            changed = (
                key for key, value in settings.items() if value != getattr(JobLibLauncherConf, key, None)
            )
            warn_unused((f"hydra.launcher.{key}" for key in changed), "psqrnn starts the workers itself")
        return LocalWorkers(n_jobs, max_parallel, may_use_gpu, preload)
    from psqrnn.cli.launchers.queues import LocalQueue, SlurmQueue

    return (SlurmQueue if kind == "slurm" else LocalQueue)(settings, max_parallel)
