"""Run `psqrnn study`, which compares models over several data sets, seeds and forecast origins.

This module composes the study's config, chooses its launcher and writes its output folder.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hydra.core.config_store import ConfigStore
from omegaconf import DictConfig, OmegaConf

from psqrnn.cli.compose import Request, keys_of, show_hydra_info
from psqrnn.cli.launchers import LAUNCHER_KINDS, make_launcher
from psqrnn.cli.overrides import command_line, key_of
from psqrnn.cli.user_code import allow_imports
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, counted, shell_quote
from psqrnn.utils.files import new_folder_name

if TYPE_CHECKING:
    from psqrnn.studies.run import Launch

BASE = "base_study"  # the built-in config that every study starts from
GROUPS = ("dataset", "trainer", "grid")  # the config groups that it includes


def study(arguments: list[str]) -> None:
    command, arguments = command_line("study", arguments), _with_config_flags(arguments)
    if show_hydra_info(arguments):
        return
    request = Request.of(arguments)
    if request.multirun_flag:
        raise PsqrnnError(
            f"a study does not sweep; leave out -m, and write lists such as {shell_quote('seeds=[0,1]')}"
        )
    allow_imports(request.folders)
    request.run(lambda config: _run(request, config, command))


def _run(request: Request, config: dict[str, Any], command: str) -> None:
    for key in config:
        if not key.startswith("_"):  # such keys are the user's, for interpolation
            checks.choice("study setting", key, [*keys_of(BASE), *GROUPS])
    folder = new_folder_name("study") if config["output_dir"] is None else Path(str(config["output_dir"]))
    launcher, workers_are_forked = _launcher(request, config, folder.expanduser())

    from psqrnn.studies.api import run_study
    from psqrnn.studies.folder import PAGE, write_study

    resume = f"repeat the command with {shell_quote(f'output_dir={folder}')}"
    if config["overwrite"]:
        resume += " and without overwrite"
    settings = _study_arguments(request, config) | {"output_dir": str(folder)}
    print(f"The study's folder is {folder}. To resume after a stop, {resume}", flush=True)
    try:
        result = run_study(settings, launcher, command, lambda line: print(line, flush=True), request.folders)
    except KeyboardInterrupt as stop:
        raise KeyboardInterrupt(f"{stop}finished fits are kept; to resume, {resume}") from None
    report = write_study(result, folder.expanduser(), launcher if workers_are_forked else None)
    print(f"\n{report.text()}\n\nWritten to {folder}; open {folder / PAGE}")
    if len(result.failures):
        raise PsqrnnError(
            f"{counted(len(result.failures), 'fit')} failed; fix the causes above, then {resume}"
        )


def _with_config_flags(arguments: list[str]) -> list[str]:
    """Turn a YAML file's path into Hydra's flags, so that its settings override the built-in defaults."""
    if arguments and "=" not in arguments[0] and arguments[0].endswith((".yaml", ".yml")):
        file = Path(arguments[0]).expanduser()
        if not file.is_file() or file.suffix != ".yaml":
            raise PsqrnnError(
                f"a study's config must be an existing file whose name ends in .yaml, not {file}"
            )
        if Request.of(_without_info_flags(arguments[1:])).flags:
            raise PsqrnnError(f"give either {file} or --config-dir and --config-name, not both")
        arguments = [f"--config-dir={file.parent}", f"--config-name={file.stem}", *arguments[1:]]
    request = Request.of(_without_info_flags(arguments))
    if request.config_name is None:
        return [*arguments, f"--config-name={BASE}"]
    name = request.config_name.removesuffix(".yaml")
    files = [file for folder in request.folders if (file := folder / f"{name}.yaml").is_file()]
    if not files or _lists_base(files[0]):
        return arguments
    ConfigStore.instance().store(f"{BASE}_and_yours", {"defaults": [BASE, f"{name}@_global_"]})
    # The folder of --config-path would hide the built-in configs.
    arguments = [
        item.replace("--config-path", "--config-dir") if item != "-cp" else "-cd" for item in arguments
    ]
    return [*arguments, f"--config-name={BASE}_and_yours"]


def _without_info_flags(arguments: list[str]) -> list[str]:
    return [item for item in arguments if not item.startswith("--") or item.startswith("--config-")]


def _lists_base(file: Path) -> bool:
    """Whether a config already includes the built-in defaults. Hydra reports a file that is not valid."""
    try:
        config = OmegaConf.load(file)
    except Exception:
        return False
    return isinstance(config, DictConfig) and BASE in config.get("defaults", [])


def _study_arguments(request: Request, config: dict[str, Any]) -> dict[str, Any]:
    """Convert the config to the arguments of `psqrnn.study`."""
    settings = {key: config[key] for key in keys_of(BASE)}
    grid = {key: values for key, values in config["grid"].items() if values is not None}
    settings["trainer"] = config["trainer"] | ({"grid": grid} if grid else {})
    if settings["datasets"] is None:
        settings["datasets"] = [config["dataset"] | ({} if config["end"] is None else {"end": config["end"]})]
    elif any(key_of(item).partition(".")[0] == "dataset" for item in request.overrides):
        raise PsqrnnError(
            "dataset has no effect beside datasets; put its settings in the entries of datasets"
        )
    for group in ("dataset", "model"):
        settings[f"{group}s"] = _with_user_configs(request, group, settings[f"{group}s"])
    return settings


def _with_user_configs(request: Request, group: str, entries: Any) -> Any:
    """Replace each name of a file in the user's `model/` or `dataset/` folder by that file's settings."""

    def expand(entry: Any, label: str | None = None) -> Any:
        settings = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        name = settings.pop("name", None if settings.keys() & {"_target_", "path", "data"} else label)
        if not any((folder / group / f"{name}.yaml").is_file() for folder in request.folders):
            return entry
        return replace(request, config_name="train", overrides=[f"{group}={name}"]).config()[group] | settings

    if isinstance(entries, list):
        expanded = list(map(expand, entries))
        if all(isinstance(entry, str) for entry in entries):  # a config's name is its label
            return dict(zip(entries, expanded, strict=True)) if expanded != entries else entries
        return expanded
    if isinstance(entries, Mapping) and not entries.keys() & {"name", "_target_", "path"}:
        return {label: expand(entry, label) for label, entry in entries.items()}
    return _with_user_configs(request, group, [entries])


def _launcher(request: Request, config: dict[str, Any], folder: Path) -> tuple["Launch", bool]:
    """Build the launcher that `hydra.launcher` describes. Local workers start their imports at once.

    Also return whether its workers are forked, and so start quickly enough to draw the figures too.
    """
    composed = request.compose()
    composed.output_dir = str(folder.absolute()).replace("${", r"\${")  # the launcher's paths depend on it
    settings = request.resolve(composed, "launcher")
    if composed.hydra.launcher["_target_"] not in LAUNCHER_KINDS:
        raise PsqrnnError("a study cannot use this Hydra launcher; use launcher=joblib or launcher=slurm")
    is_default = settings["_target_"].endswith("BasicLauncher") and config["n_jobs"] is None
    if config["n_jobs"] is not None:
        if LAUNCHER_KINDS[settings["_target_"]] != "workers":
            raise PsqrnnError("n_jobs counts workers on this machine; leave it out with this launcher")
        settings["n_jobs"] = checks.whole("n_jobs", config["n_jobs"], -1024, 1024)
    batch = composed.hydra.sweeper.get("max_batch_size") or limits.MAX_JOBS
    may_use_gpu = config["trainer"]["device"] != "cpu"
    largest = make_launcher(settings, checks.whole("hydra.sweeper.max_batch_size", batch), preload=True)

    def launch(jobs: Sequence[Any]) -> Any:
        from psqrnn.studies.run import in_this_process

        if (
            is_default and min(largest.max_parallel, len(jobs)) == 1
        ):  # a single worker would only import PyTorch again
            return in_this_process(jobs)
        return make_launcher(settings, min(batch, len(jobs)), may_use_gpu, True).run(jobs)

    return launch, getattr(largest, "start_method", None) == "forkserver"
