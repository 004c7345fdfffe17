"""Run one job of a sweep in a worker process, and write its status file and its run folder.

A job's fingerprint is a hash of its config, data and code; a resumed sweep skips a job whose folder has the
same one. A launch is one invocation of the sweep command.
"""

import hashlib
import json
import os
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psqrnn import __version__
from psqrnn.cli.typed import AUXILIARY_FILES
from psqrnn.cli.user_code import allow_imports, sources
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.files import check_free, exists, write_json

if TYPE_CHECKING:
    from psqrnn.data.panel import Panel

STATUS = "status"  # the folder that holds a JSON file for each job


@dataclass(frozen=True, eq=False)
class SweepJob:
    number: int
    sweep: Path
    subdir: str | None  # from hydra.sweep.subdir; without it, the folder is named by model and fingerprint
    config: dict[str, Any]
    command: str  # the command that would run this job alone
    status: dict[str, Any]  # the fixed entries of its status file: launched, command, jobs and settings
    imports: list[Path]  # folders that may hold the user's modules
    environment: dict[str, str]

    def __call__(self) -> None:
        """Train and write the run folder, unless a finished folder has the same fingerprint."""
        os.environ.update({key: str(value) for key, value in self.environment.items()})
        allow_imports(self.imports)
        self._record(error="it was stopped, or is still running")
        self._train()

    def outcome(self) -> str | None:
        """Return how the job ended in this launch, or None if it has not ended."""
        status = read_json(self._status_file)
        return status.get("outcome") if status.get("launched") == self.status["launched"] else None

    def progress(self) -> str:
        """Return the line to print when the job has ended."""
        return (
            f"[{self.number + 1}/{self.status['jobs']}] {label_of(self.status['settings'])}: {self.outcome()}"
        )

    def criteria(self) -> dict[str, Any]:
        """Return the criteria that rank the job. They are empty if it failed."""
        folder = read_json(self._status_file).get("folder")
        return read_json(self.sweep / folder / "metrics.json").get("selection", {}) if folder else {}

    def record_failure(self, error: str) -> None:
        """Record why the job failed, unless it finished before its process died."""
        if self.outcome() is None:
            self._record(error=error, outcome="failed")

    @property
    def _status_file(self) -> Path:
        return self.sweep / STATUS / f"{self.number}.json"

    def _record(self, **entries: str) -> None:
        write_json(self._status_file, self.status | entries)

    def _train(self) -> None:
        from psqrnn.cli.run_folder import check_trainable, run_job
        from psqrnn.cli.sweeps.ranking import criteria
        from psqrnn.job import Job, model_label

        check_trainable(self.config)
        job = Job.from_config(
            self.config, read=lambda **dataset: _cached_dataset(json.dumps(dataset), self.status["launched"])
        )
        fingerprint = _fingerprint(self.config, job.panel)
        name = self.subdir or f"{model_label(self.config['model'])}-{fingerprint}"
        folder = self.sweep / name

        def is_finished() -> bool:
            return read_json(folder / "metrics.json").get("fingerprint") == fingerprint

        outcome = "already finished" if is_finished() else "finished"
        try:
            if not is_finished():
                check_free(folder, self.config["overwrite"])
                run_job(
                    job,
                    folder,
                    self.command,
                    lambda run: {"selection": criteria(run), "fingerprint": fingerprint},
                )
        except (PsqrnnError, OSError):
            if not is_finished():  # otherwise an identical job finished first
                raise
        self._record(folder=name, fingerprint=fingerprint, outcome=outcome)


def label_of(settings: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in settings.items() if isinstance(value, str) and value)


def read_json(path: Path) -> dict[str, Any]:
    """Read a JSON object. A missing or damaged file gives an empty one."""
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


@lru_cache(maxsize=4)
def _cached_dataset(dataset: str, launched: int) -> "Panel":
    """Load the dataset whose settings are given as JSON, once per worker and launch."""
    from psqrnn.io.datasets import load_dataset

    return load_dataset(**json.loads(dataset))


def _fingerprint(config: dict[str, Any], panel: "Panel") -> str:
    """Hash everything that decides a job's results: the version, config, data, auxiliary files and code."""
    trainer = {key: value for key, value in config["trainer"].items() if key != "progress"}
    data = [panel.digest(), panel.keys, panel.label, panel.measure]
    digest = hashlib.sha256(
        json.dumps(
            [__version__, config | {"trainer": trainer, "overwrite": False}, data], sort_keys=True
        ).encode()
    )
    names = [name for key in AUXILIARY_FILES if isinstance(name := config.get(key), str) and exists(name)]
    for file in [*(Path(name).expanduser() for name in names), *sources(config["model"])]:
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
