"""Sweeps that Hydra itself runs: those with a launcher or a sweeper of someone else's, or with callbacks."""

import math
from dataclasses import dataclass

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from psqrnn.cli.overrides import quoted
from psqrnn.cli.sweeps.job import STATUS
from psqrnn.cli.sweeps.plan import Launch, Plan


def run_by_hydra(plan: Plan, launch: Launch) -> None:
    (launch.folder / STATUS).mkdir(parents=True, exist_ok=True)  # so that a resume knows the folder for ours
    words = [*plan.for_hydra(), quoted(f"output_dir={launch.folder}")]
    plan.request.hand_over(_Task(plan, launch), words)


@dataclass(frozen=True)
class _Task:
    """What Hydra calls for each job, perhaps on another machine."""

    plan: Plan
    launch: Launch

    def __call__(self, config: DictConfig) -> float:
        """The job's validation MAPE, for a sweeper to minimise; NaN if it has none."""
        from psqrnn.models import refits

        hydra = HydraConfig.get()
        words = [word.removeprefix("++") for word in hydra.overrides.task]
        job = self.plan.job(self.launch, hydra.job.num, words, self.plan.request.plain(config), {})
        with refits.shared():
            job()
        print(job.progress(), flush=True)
        return job.selection().get("validation_mape", math.nan)
