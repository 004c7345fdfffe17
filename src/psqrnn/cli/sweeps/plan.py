"""Expand a sweep's overrides into jobs. All configs are composed first, so a typo stops it at once."""

import math
from collections import Counter
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from hydra.types import RunMode
from omegaconf import OmegaConf

from psqrnn.cli.compose import Request
from psqrnn.cli.hydra_settings import name_job, warn_of_unused_settings
from psqrnn.cli.launchers import LAUNCHER_KINDS
from psqrnn.cli.overrides import TEXT_KEYS, check_job_count, command_line, expand_sweep, key_of, quoted
from psqrnn.cli.sweeps.job import SweepJob
from psqrnn.cli.typed import unquoted
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError

ABSENT = object()  # stands for a key that a config lacks
BASIC_SWEEPER = "hydra._internal.core_plugins.basic_sweeper.BasicSweeper"
SWEEP_KEYS = ("output_dir", "launcher")  # settings of the whole sweep, left out of each job's command


class Launch(NamedTuple):
    """What all jobs of one command share."""

    folder: Path
    command: str
    time: int  # distinguishes this launch's status files from those of an earlier launch


class Plan:
    """The jobs of a sweep: a grid of all combinations of the listed values, unless a sweeper plugin chooses.

    Attributes:
        overrides: The override of each key, as it was typed.
        choices: For each key, one override per value.
        first: The composed config of the first job, which also holds Hydra's settings for the sweep.
    """

    def __init__(self, request: Request) -> None:
        self.request = request
        self._expand(request.overrides)
        hydra = self.first.hydra
        self.is_grid = hydra.sweeper["_target_"] == BASIC_SWEEPER
        self.needs_hydra = bool(
            hydra.callbacks or not self.is_grid or hydra.launcher["_target_"] not in LAUNCHER_KINDS
        )
        self.count = 0  # of the jobs; only a grid's is known in advance
        if self.is_grid:
            self._plan_grid(request.resolve(self.first, "sweeper"))
        warn_of_unused_settings(self.first, self.needs_hydra)
        name_job(self.first, request.overrides)  # the sweep's folder may be named after all of its overrides
        folder = request.output_dir(self.first, "sweep")
        self.output_dir = None if folder is None else Path(str(folder)).expanduser()

    def launcher_settings(self, folder: Path) -> dict[str, Any]:
        """Resolve `hydra.launcher`, whose paths depend on the sweep's folder."""
        self.first.output_dir = str(folder).replace("${", r"\${")
        return self.request.resolve(self.first, "launcher")

    def jobs(self, launch: Launch) -> list[SweepJob]:
        jobs = []
        for number, overrides in enumerate(self.grid):
            config = self.request.compose(overrides, number) if number else self.first
            name_job(config, overrides, number)
            subdir, environment = (
                self.request.resolve(config, key) for key in ("sweep.subdir", "job.env_set")
            )
            jobs.append(
                self.job(launch, number, overrides, self.request.resolve(config), subdir, environment)
            )
        if repeated := [
            name for name, count in Counter(job.subdir for job in jobs).items() if name and count > 1
        ]:
            raise PsqrnnError(
                f"hydra.sweep.subdir gives several jobs the folder {repeated[0]}; add ${{hydra.job.num}}"
            )
        return jobs

    def job(
        self,
        launch: Launch,
        number: int,
        overrides: list[str],
        config: dict[str, Any],
        subdir: str,
        environment: dict[str, str],
    ) -> SweepJob:
        """Build one job from its overrides and the config that they gave."""
        applicable = self._applicable(overrides)
        for key in set(map(key_of, overrides)) - set(map(key_of, applicable)):  # added by `hydra_overrides`
            config["model"].pop(key.split(".")[1], None)
        kept = [item for item in applicable if not key_of(item).startswith(("hydra", *SWEEP_KEYS))]
        values = {key_of(override): unquoted(override.partition("=")[2]) for override in kept}
        swept = [*self.swept, *(key for key in values if key not in self.choices)]
        if self.first.hydra.mode == RunMode.MULTIRUN:
            kept.append("hydra.mode=RUN")  # or the job's command would run the whole sweep
        status = {"launched": launch.time, "command": launch.command, "jobs": max(self.count, number + 1)}
        return SweepJob(
            number,
            launch.folder,
            None if Path(subdir) == Path() else str(subdir),
            config | {"output_dir": None},
            command_line("train", [*kept, *self.request.flags]),
            status | {"settings": {key: values.get(key, "") for key in swept}},
            self.request.folders,
            environment,
        )

    def hydra_overrides(self) -> list[str]:
        """Write the sweep in Hydra's grammar. A setting that only some models have is added to all."""
        optional, overrides = set().union(*self.inapplicable.values()), []
        for key, override in self.overrides.items():
            name, equals, value = override.partition("=")
            if key in TEXT_KEYS or value.startswith("glob("):  # not every sweeper plugin expands a glob
                value = ",".join(quoted(choice).partition("=")[2] for choice in self.choices[key])
            if key != "output_dir":
                overrides.append(f"{'++' + key if key in optional else name}{equals}{value}")
        return overrides

    def _plan_grid(self, sweeper: dict[str, Any]) -> None:
        if params := sweeper["params"]:
            self._expand([*(f"{key}={values}" for key, values in params.items()), *self.request.overrides])
        if intervals := [self.overrides[key] for key, choices in self.choices.items() if not choices]:
            raise PsqrnnError(f"cannot sweep over {intervals[0]}; list the values, or use range(start,stop)")
        self.grid = list(map(self._applicable, product(*self.choices.values())))
        if not self.needs_hydra:  # a setting that a model lacks must not repeat that model's job
            self.grid = list(map(list, dict.fromkeys(map(tuple, self.grid))))
        self.count = len(self.grid)
        batch = limits.MAX_JOBS if sweeper["max_batch_size"] is None else sweeper["max_batch_size"]
        self.max_parallel = min(checks.whole("hydra.sweeper.max_batch_size", batch), self.count)

    def _expand(self, overrides: list[str]) -> None:
        self.overrides = {key_of(override): override for override in overrides}
        self.choices = {key: expand_sweep(item, self.request.options) for key, item in self.overrides.items()}
        self.swept = [key for key, choices in self.choices.items() if len(choices) != 1]
        check_job_count(math.prod(len(choices) for choices in self.choices.values() if choices))
        if shared := [key for key in self.swept if key == "launcher" or key.startswith("hydra")]:
            raise PsqrnnError(f"{shared[0]} applies to the whole sweep; give it one value")
        self.inapplicable = self._inapplicable_settings()
        self.first = self.request.compose(self._applicable(c[0] for c in self.choices.values() if c))

    def _inapplicable_settings(self) -> dict[str, set[str]]:
        """Find, for each swept model, the given settings that it lacks and another swept model has."""
        keys = {key for key in self.choices if key.startswith("model.")}
        if not keys or "model" not in self.swept:
            return {}
        known = {}
        for model in self.choices["model"]:
            config = self.request.compose([model])
            known[model] = {
                key for key in keys if OmegaConf.select(config, key, default=ABSENT) is not ABSENT
            }
        return {model: set().union(*known.values()) - settings for model, settings in known.items()}

    def _applicable(self, overrides: Iterable[str]) -> list[str]:
        """Drop the overrides of settings that this job's model lacks."""
        overrides = list(overrides)
        lacking = set().union(*(self.inapplicable.get(override, ()) for override in overrides))
        return [override for override in overrides if key_of(override) not in lacking]
