"""One job of a sweep. It travels to another process, and leaves its status and its run folder on disk."""

import hashlib
import json
import os
import traceback
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from psqrnn import __version__
from psqrnn.cli.typed import SIDE_FILES
from psqrnn.cli.user_code import allow_imports, sources
from psqrnn.utils.errors import PsqrnnError, reason
from psqrnn.utils.files import MARKER, exists, write_json

if TYPE_CHECKING:
    from psqrnn.data.panel import Panel

STATUS = "status"  # the folder that holds a JSON file for each job


@dataclass(frozen=True, eq=False)
class SweepJob:
    number: int
    sweep: Path
    config: dict[str, Any]
    command: str  # that runs this job alone
    status: dict[str, Any]  # launched, command, jobs and settings; `launched` tells one launch from another
    imports: list[Path]  # where the user's modules may be
    environment: dict[str, str]

    def __call__(self) -> None:
        """Train, unless a finished folder has the same fingerprint. A failure costs only this job."""
        os.environ.update({key: str(value) for key, value in self.environment.items()})
        allow_imports(self.imports)
        self._record(error="it was stopped, or is still running")
        try:
            folder, outcome = self._train()
        except (Exception, SystemExit) as error:
            if os.environ.get("PSQRNN_DEBUG"):
                traceback.print_exc()
            self._record(error=reason(error), outcome="failed")
        else:
            self._record(folder=folder, outcome=outcome)

    def outcome(self) -> str | None:
        """How the job ended in this launch; None if it has not."""
        status = read_json(self._path)
        return status.get("outcome") if status.get("launched") == self.status["launched"] else None

    def progress(self) -> str:
        """The line that tells of its end."""
        return (
            f"[{self.number + 1}/{self.status['jobs']}] {label_of(self.status['settings'])}: {self.outcome()}"
        )

    def selection(self) -> dict[str, Any]:
        """The criteria that rank it; none if it failed."""
        folder = read_json(self._path).get("folder")
        return read_json(self.sweep / folder / "metrics.json").get("selection", {}) if folder else {}

    def give_up(self, why: str) -> None:
        """Record the end of a job that could not do so itself."""
        if self.outcome() is None:
            self._record(error=why, outcome="failed")

    @property
    def _path(self) -> Path:
        return self.sweep / STATUS / f"{self.number}.json"

    def _record(self, **entries: str) -> None:
        write_json(self._path, self.status | entries)

    def _train(self) -> tuple[str, str]:
        from psqrnn.cli.run_folder import check_trainable, run_job
        from psqrnn.cli.sweeps.ranking import criteria
        from psqrnn.job import Job, model_label

        check_trainable(self.config)
        job = Job.from_config(self.config, read=lambda **dataset: _panel(json.dumps(dataset)))
        folder = self.sweep / f"{model_label(self.config['model'])}-{_fingerprint(self.config, job.panel)}"
        if (folder / MARKER).is_file():
            return folder.name, "already finished"
        try:
            run_job(job, folder, self.command, lambda run: {"selection": criteria(run)})
        except (PsqrnnError, OSError):
            if not (folder / MARKER).is_file():  # otherwise a twin job finished first
                raise
        return folder.name, "finished"


def label_of(settings: dict[str, Any]) -> str:
    return " ".join(f"{key}={value}" for key, value in settings.items() if isinstance(value, str) and value)


def read_json(path: Path) -> dict[str, Any]:
    """Empty for a file that is gone or damaged."""
    try:
        return dict(json.loads(path.read_text(encoding="utf-8")))
    except (OSError, ValueError, TypeError):
        return {}


@lru_cache(maxsize=4)
def _panel(dataset: str) -> "Panel":
    """A worker reads each dataset once. `dataset` is its settings as JSON."""
    from psqrnn.io.datasets import load_dataset

    return load_dataset(**json.loads(dataset))


def _fingerprint(config: dict[str, Any], panel: "Panel") -> str:
    """Of all that decides a job's results."""
    trainer = {key: value for key, value in config["trainer"].items() if key != "progress"}
    data = [panel.digest(), panel.keys, panel.label, panel.measure]
    digest = hashlib.sha256(
        json.dumps([__version__, config | {"trainer": trainer}, data], sort_keys=True).encode()
    )
    names = [name for key in SIDE_FILES if isinstance(name := config.get(key), str) and exists(name)]
    for file in [*(Path(name).expanduser() for name in names), *sources(config["model"])]:
        digest.update(file.read_bytes())
    return digest.hexdigest()[:12]
