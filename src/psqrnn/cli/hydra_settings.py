"""Interpret the settings under `hydra` that Hydra applies only to jobs that it runs itself."""

from collections.abc import Iterable, Sequence

from omegaconf import DictConfig, read_write

from psqrnn.cli.overrides import key_of
from psqrnn.utils.notes import Note, issue_warnings


def name_job(config: DictConfig, overrides: Sequence[str], number: int = 0) -> None:
    """Set `hydra.job.num`, `hydra.job.id` and `hydra.job.override_dirname`.

    Hydra's own `override_dirname` would contain `output_dir`, and the quotes that psqrnn adds to text.
    """
    job = config.hydra.job
    style = job.config.override_dirname
    excluded = {"output_dir", "overwrite", *style.exclude_keys}
    parts = sorted(o for o in overrides if key_of(o) not in excluded and not key_of(o).startswith("hydra"))
    with read_write(job):
        job.override_dirname = style.item_sep.join(parts).replace("=", style.kv_sep).replace("${", r"\${")
        job.num, job.id = number, str(number)


def warn_of_unused_settings(config: DictConfig, run_by_hydra: bool) -> None:
    """Warn of each setting under `hydra` that will have no effect."""
    hydra = config.hydra
    if hydra.job.chdir:
        warn_unused(["hydra.job.chdir"], "a run folder appears only when it is complete")
    if not run_by_hydra:
        if hydra.output_subdir is not None:
            warn_unused(["hydra.output_subdir"], "each run folder has its config.yaml and run.json")
        logs = {"hydra.verbose": hydra.verbose, "hydra/job_logging": hydra.job_logging.get("root")}
        warn_unused([key for key, value in logs.items() if value], "psqrnn does not set up logging")


def warn_unused(keys: Iterable[str], cause: str) -> None:
    issue_warnings(
        Note.warning("unused_hydra_setting", f"{key} has no effect, because {cause}", "leave it out")
        for key in keys
    )
