"""Sweeps. Each job writes its own status and run folder, so a sweep can be stopped at any time."""

import hashlib
import json
import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig

from psqrnn import __version__, checks, limits
from psqrnn.cli.compose import keys_of, launch, plain
from psqrnn.cli.overrides import command_line, parse, quoted, unreadable
from psqrnn.cli.sweep_table import STATUS, report_sweep
from psqrnn.configs import options
from psqrnn.errors import PsqrnnError, reason
from psqrnn.files import MARKER, check_free, fresh_name, write_json

SIDE_FILES = ("groups", "capacity", "what_if")
HYDRA_FLAGS_WITH_VALUES = ("--config-dir", "-cd", "--cfg", "-c", "--package", "-p", "--info", "-i")


def run_sweep(words: list[str], command: str) -> None:
    """Launch every job that is not yet finished, then print the ranked table."""
    flags = [
        w for i, w in enumerate(words) if w.startswith("-") or (i and words[i - 1] in HYDRA_FLAGS_WITH_VALUES)
    ]
    overrides = [quoted(word, sweep=True) for word in words if word not in flags]
    named = parse([word for word in overrides if word.startswith("output_dir=")]).get("output_dir")
    folder = fresh_name("sweep") if named is None else Path(str(named)).expanduser()
    if not (folder / STATUS).is_dir() and not (folder / "multirun.yaml").is_file():
        check_free(folder, overwrite=False)
    overrides = _model_settings_optional([word for word in overrides if not word.startswith("output_dir=")])
    swept, count = _swept(overrides)
    job = SweepJob(folder.absolute(), command, swept, count, time.time_ns())
    print(
        f"{count} jobs in {folder}. To resume after a stop, repeat the command with output_dir={folder}",
        flush=True,
    )
    launch(job.run, ["-m", *flags, *overrides, quoted(f"output_dir={folder.absolute()}")])
    result = report_sweep(folder)
    print(f"\n{result.text}")
    if result.failed:
        raise PsqrnnError(
            f"{result.failed} of {count} jobs did not finish; mend the causes above, then resume"
        )


@dataclass(frozen=True)
class SweepJob:
    """What every job of one launch is told. It travels to other processes."""

    folder: Path
    command: str
    swept: list[str]  # the keys with several values
    count: int
    launched: int  # tells this launch's statuses from an earlier one's

    def run(self, config: DictConfig) -> None:
        job = HydraConfig.get()
        given = dict(word.lstrip("+").partition("=")[::2] for word in job.overrides.task)
        settings = {key: given.get(key, "").strip("'\"") for key in self.swept}
        status = {
            "launched": self.launched,
            "command": self.command,
            "jobs": self.count,
            "settings": settings,
        }
        path = self.folder / STATUS / f"{job.job.num}.json"
        write_json(path, status | {"error": "it was stopped, or is still running"})
        try:
            status["folder"], outcome = self._train(plain(config), settings, list(job.overrides.task))
        except Exception as error:  # one job's failure costs only itself
            status["error"], outcome = reason(error), "failed"
        write_json(path, status)
        label = " ".join(f"{key}={value}" for key, value in settings.items() if value)
        print(f"[{job.job.num + 1}/{self.count}] {label}: {outcome}", flush=True)

    def _train(
        self, config: dict[str, Any], settings: dict[str, str], overrides: list[str]
    ) -> tuple[str, str]:
        from psqrnn.cli.ranking import criteria
        from psqrnn.cli.run_folder import run_job
        from psqrnn.job import Job

        name = config["model"]["name"]
        unused = [
            key
            for key in config["model"]
            if name in options("model") and key not in ("name", *keys_of(f"model/{name}"))
        ]
        config["model"] = {key: value for key, value in config["model"].items() if key not in unused}
        job = Job.from_config(config | {"output_dir": None, "overwrite": False})
        folder = self.folder / f"{name}-{_fingerprint(job.config, job.panel.digest())}"
        settings |= {key: "" for key in settings if key.removeprefix("model.") in unused}
        if (folder / MARKER).is_file():
            return folder.name, "already finished"
        dropped = ("output_dir=", "launcher=", *(f"++model.{key}=" for key in unused))
        command = command_line(
            "train", [word.removeprefix("++") for word in overrides if not word.startswith(dropped)]
        )
        try:
            run_job(job, folder, command, lambda run: {"selection": criteria(run)})
        except (PsqrnnError, OSError):
            if not (folder / MARKER).is_file():  # otherwise a twin job finished first
                raise
        return folder.name, "finished"


def _swept(overrides: list[str]) -> tuple[list[str], int]:
    """The keys that are swept and the number of jobs, counted without listing them."""
    sizes = {}
    for word in overrides:
        try:
            override = OverridesParser.create().parse_override(word)
        except HydraException as error:
            raise unreadable(word) from error
        if override.is_range_sweep():
            span: Any = override.value()
            sizes[override.key_or_group] = math.ceil((span.stop - span.start) / (span.step or math.inf))
        elif override.is_choice_sweep():
            sizes[override.key_or_group] = len(list(override.sweep_iterator()))
        elif override.is_sweep_override():
            raise PsqrnnError(f"cannot sweep over {word}; list the values, or use range(start,stop)")
    return list(sizes), checks.whole(
        "the number of jobs in a sweep", math.prod(sizes.values()), 1, limits.MAX_JOBS
    )


def _model_settings_optional(overrides: list[str]) -> list[str]:
    """In a sweep over models, a model setting applies to those that have it."""
    models = next((word[6:].split(",") for word in overrides if word.startswith("model=")), [])
    known = {
        f"model.{key}" for name in models if name in options("model") for key in keys_of(f"model/{name}")
    }
    return [
        f"++{word}" if len(models) > 1 and word.partition("=")[0] in known else word for word in overrides
    ]


def _fingerprint(config: dict[str, Any], data: str) -> str:
    """Of all that decides a job's results."""
    trainer = {key: value for key, value in config["trainer"].items() if key != "progress"}
    digest = hashlib.sha256(
        json.dumps([__version__, config | {"trainer": trainer}, data], sort_keys=True).encode()
    )
    for key in SIDE_FILES:
        if (
            isinstance(name := config[key], str)
            and not name.startswith("{")
            and Path(name).expanduser().is_file()
        ):
            digest.update(Path(name).expanduser().read_bytes())
    return digest.hexdigest()[:12]
