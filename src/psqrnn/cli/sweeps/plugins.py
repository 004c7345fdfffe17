"""Let Hydra run a sweep itself, which third-party launchers, sweepers and callbacks need."""

import math
from dataclasses import dataclass

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from psqrnn.cli.launchers.base import attempt
from psqrnn.cli.overrides import quoted
from psqrnn.cli.sweeps.job import STATUS
from psqrnn.cli.sweeps.plan import Launch, Plan
from psqrnn.utils.errors import PsqrnnError, reason, shell_quote


def run_by_hydra(plan: Plan, launch: Launch) -> None:
    (launch.folder / STATUS).mkdir(parents=True, exist_ok=True)  # marks the folder as a sweep, to resume it
    overrides = [*plan.hydra_overrides(), quoted(f"output_dir={launch.folder}")]
    excluded = ["output_dir", "overwrite", *plan.first.hydra.job.config.override_dirname.exclude_keys]
    overrides.append(f"hydra.job.config.override_dirname.exclude_keys=[{','.join(excluded)}]")
    overrides.append("hydra.sweep.dir=${output_dir}")
    try:
        plan.request.run_with_hydra(_HydraTask(plan, launch), overrides)
    except (PsqrnnError, OSError):
        raise
    except Exception as error:  # a job's errors are recorded, so this one comes from a plugin
        raise PsqrnnError(
            f"Hydra stopped the sweep ({reason(error)}); check hydra.sweeper and hydra.launcher, "
            f"then resume with {shell_quote(f'output_dir={launch.folder}')}"
        ) from error


@dataclass(frozen=True)
class _HydraTask:
    """The function that Hydra calls for each job, perhaps on another machine."""

    plan: Plan
    launch: Launch

    def __call__(self, config: DictConfig) -> float:
        """Run the job and return its validation MAPE, for a sweeper to minimise."""
        from psqrnn.models import refits

        hydra = HydraConfig.get()
        overrides = [override.removeprefix("++") for override in hydra.overrides.task]
        settings = self.plan.request.resolve(config)
        job = self.plan.job(self.launch, hydra.job.num, overrides, settings, hydra.sweep.subdir, {})
        with refits.shared():
            if error := attempt(job.number, job).error:
                job.record_failure(error)
        print(job.progress(), flush=True)
        return job.criteria().get("validation_mape", self._failed_value())

    def _failed_value(self) -> float:
        """Return the value of a job without a score: NaN, or the worst value for Optuna, which NaN stops."""
        sweeper = self.plan.first.hydra.sweeper
        if not sweeper["_target_"].endswith(".OptunaSweeper"):
            return math.nan
        return -math.inf if "maximize" in str(sweeper.direction) else math.inf
