"""Compose configs with Hydra, and shorten its errors to one line."""

import argparse
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal

import hydra
import yaml
from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import env_override
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from psqrnn.cli.hydra_settings import name_job, warn_of_unused_settings
from psqrnn.cli.overrides import DATA_FILE, expand_sweep, key_of, quoted, reject_flags, unreadable
from psqrnn.configs import FOLDER
from psqrnn.models.catalogue import PEERS
from psqrnn.utils.errors import PsqrnnError, shell_quote, unknown

EXTRAS = {"joblib": "joblib", "submitit": "slurm"}  # the package extra that installs each launcher
PACKAGE = "psqrnn.configs"  # holds the built-in configs
INFO_FLAG = re.compile(r"--(cfg|info|hydra-help|shell-completion)(=.*)?|-(c|i|sc)")  # flags that only print
MULTIRUN = "hydra.mode=MULTIRUN"


class _ConfigDir(SearchPathPlugin):
    """Adds the folder of `--config-dir` to the search path, for which `hydra.compose` has no argument."""

    folder: ClassVar[Path | None] = None

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if self.folder:
            # A user's config named after an external model, such as lightgbm, overrides the built-in one.
            shadows = any((self.folder / "model" / f"{name}.yaml").is_file() for name in PEERS)
            (search_path.prepend if shadows else search_path.append)("command-line", f"file://{self.folder}")


@dataclass(frozen=True)
class Request:
    """A command's arguments, split into overrides and Hydra's flags."""

    overrides: list[str] = field(default_factory=list)  # the key=value overrides, as typed
    config_dir: str | None = None  # a folder of configs to use beside the built-in ones
    config_path: str | None = None  # a folder of configs to use instead of the built-in ones
    config_name: str | None = None
    multirun_flag: bool = False

    @classmethod
    def of(cls, arguments: Sequence[str]) -> "Request":
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
        for name in ("dir", "path", "name"):
            parser.add_argument(f"--config-{name}", f"-c{name[0]}")
        parser.add_argument("--multirun", "-m", action="store_true", dest="multirun_flag")
        try:
            flags, rest = parser.parse_known_args([argument for argument in arguments if argument != "--run"])
        except argparse.ArgumentError as error:
            raise PsqrnnError(f"{error}; see psqrnn --help") from error
        reject_flags(rest)
        if flags.config_dir is not None and not Path(flags.config_dir).expanduser().is_dir():
            raise PsqrnnError(f"there is no folder {flags.config_dir}; check --config-dir")
        flags.multirun_flag |= MULTIRUN in rest
        return cls([override for override in rest if override != MULTIRUN], **vars(flags))

    @cached_property
    def multirun(self) -> bool:
        """Whether to sweep, because of `-m` or because a config sets `hydra.mode: MULTIRUN`."""
        if self.multirun_flag:
            return True
        if not self.flags and not any("hydra." in override for override in self.overrides):
            return False  # no built-in config sets the mode, so save the time of composing
        try:
            first_job = [value for item in self.overrides for value in expand_sweep(item, self.options)[:1]]
            return self.compose(first_job).hydra.mode == RunMode.MULTIRUN
        except PsqrnnError:
            return False  # the command will report the error when it composes its config

    @property
    def flags(self) -> list[str]:
        """The command-line flags that say where the configs are."""
        given = {"dir": self.config_dir, "path": self.config_path, "name": self.config_name}
        return [f"--config-{name}={value}" for name, value in given.items() if value is not None]

    @property
    def folders(self) -> list[Path]:
        """The user's folders of configs, which may also hold their Python modules."""
        return [Path(name).expanduser().absolute() for name in (self.config_dir, self.config_path) if name]

    def options(self, group: str) -> list[str]:
        """List the names that `group=` accepts, built-in and user-defined."""
        with self._initialized():
            return GlobalHydra.instance().config_loader().get_group_options(group)

    def compose(self, overrides: Sequence[str] | None = None, number: int = 0) -> DictConfig:
        """Compose the request's config, or with `overrides` the config of job `number` of its sweep."""
        overrides = self.overrides if overrides is None else overrides
        with self._short_errors(overrides), self._initialized():
            config = hydra.compose(self.config_name or "train", list(map(quoted, overrides)), True)
        name_job(config, overrides, number)
        return config

    def resolve(self, config: DictConfig, hydra_key: str | None = None) -> Any:
        """Convert a config to plain data: the job's settings, or only `hydra.<hydra_key>`."""
        before, environment = HydraConfig.instance().cfg, {}
        try:
            with self._short_errors(self.overrides):
                if "hydra" in config:  # Hydra removes this node from a config that it passes to a task
                    HydraConfig.instance().set_config(config)  # for ${hydra:...}
                    environment = _plain(config, "hydra.job.env_set")  # for ${oc.env:...}
                with env_override(environment):
                    if hydra_key:
                        return _plain(config, f"hydra.{hydra_key}")
                    return {key: _plain(config, str(key)) for key in config if key != "hydra"}
        finally:
            HydraConfig.instance().cfg = before

    def output_dir(self, config: DictConfig, mode: Literal["run", "sweep"]) -> str | None:
        """Return `output_dir` if it is set, or else `hydra.<mode>.dir` if a user's config sets that."""
        folder = self.resolve(config)["output_dir"]
        unresolved: Any = OmegaConf.to_container(config.hydra[mode])
        if folder is None and unresolved["dir"] not in (".", "${output_dir}"):  # the values in train.yaml
            return self.resolve(config, f"{mode}.dir")
        return folder

    def config(self) -> dict[str, Any]:
        return self.resolve(self.compose())

    def run(self, work: Callable[[dict[str, Any]], None]) -> None:
        """Call `work` with the config, between the user's Hydra callbacks if there are any."""
        config = self.compose()
        if config.hydra.mode == RunMode.MULTIRUN:  # set by a config from a search path plugin
            raise PsqrnnError("the config sets hydra.mode: MULTIRUN; add -m to sweep, or hydra.mode=RUN")
        warn_of_unused_settings(config, run_by_hydra=bool(config.hydra.callbacks))
        folder = {"output_dir": self.output_dir(config, "run")}
        if config.hydra.callbacks:
            # Hydra's own files must stay out of the run folder, and `output_dir` is already resolved.
            overrides = [quoted(item) for item in self.overrides if key_of(item) != "output_dir"]
            overrides.append("output_dir=null")
            if self.resolve(config)["output_dir"] is None:
                overrides.append("hydra.run.dir=.")
            self.run_with_hydra(lambda given: work(self.resolve(given) | folder), overrides)
        else:
            with env_override(self.resolve(config, "job.env_set")):
                work(self.resolve(config) | folder)

    def run_with_hydra(self, task: Callable[[DictConfig], Any], overrides: list[str]) -> None:
        """Let Hydra call `task`, once or for each job of a sweep. The overrides must already be quoted."""
        flags = [f"--config-name={self.config_name or 'train'}"]
        if self.config_dir:
            flags.append(f"--config-dir={self.folders[0]}")
        if self.config_path:
            flags.append(f"--config-path={self.folders[-1]}")
        mode = MULTIRUN if self.multirun else "hydra.mode=RUN"
        with self._short_errors(self.overrides):
            _hydra_main(task, [*flags, *overrides, mode, "hydra.job.chdir=false"])

    @contextmanager
    def _initialized(self) -> Iterator[None]:
        """Point Hydra at the request's config folders until the block ends."""
        Plugins.instance().register(_ConfigDir)
        _ConfigDir.folder = self.folders[0] if self.config_dir else None
        try:
            with (
                hydra.initialize_config_dir(str(self.folders[-1]), "psqrnn", version_base="1.3")
                if self.config_path
                else hydra.initialize_config_module(PACKAGE, "psqrnn", version_base="1.3")
            ):
                yield
        finally:
            _ConfigDir.folder = None

    @contextmanager
    def _short_errors(self, overrides: Sequence[str]) -> Iterator[None]:
        try:
            yield
        except OverrideParseException as error:
            raise unreadable(error.override) from error
        except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise self._explain(error, overrides) from error

    def _explain(self, error: Exception, overrides: Sequence[str]) -> PsqrnnError:
        """Reword one of Hydra's errors. Two of them have no class of their own, so their text is matched."""
        text = str(error).strip()
        if isinstance(error, yaml.YAMLError):
            return PsqrnnError(f"a config file is not valid YAML: {' '.join(text.split())}")
        if isinstance(error, MissingMandatoryValue):
            return PsqrnnError(f"{error.full_key} has no value; add {error.full_key}=...")
        if isinstance(error, MissingConfigException) and error.missing_cfg_file:
            return self._missing_config(error.missing_cfg_file, error.options or [])
        if found := re.match(r"Could not override '([^']+)'", text):
            group, _, key = found[1].rpartition(".")
            return unknown(f"{group} setting".strip(), key, self._known_keys(group, overrides))
        if found := re.match(r"Ambiguous value for argument '(.*)'", text):
            return PsqrnnError(
                f"{found[1]} has several values; add -m to sweep over them, or write a list as [a,b]"
            )
        return PsqrnnError(
            f"{text.splitlines()[0] if text else 'the config cannot be composed'}; see psqrnn --help"
        )

    def _missing_config(self, path: str, options: Sequence[str]) -> PsqrnnError:
        group, _, name = path.rpartition("/")
        extra = next((extra for start, extra in EXTRAS.items() if name.startswith(start)), None)
        if extra and group == "hydra/launcher":
            fix = f"in psqrnn's folder, run: pip install {shell_quote(f'.[{extra}]')}"
            return PsqrnnError(f"this launcher is not installed; {fix}")
        if DATA_FILE.search(path):
            return unreadable(path.removeprefix("dataset/"))
        options = options or self.options(group)
        error = unknown(group or "config", name, options)
        if self.folders or get_close_matches(name.casefold(), options):
            return error
        return PsqrnnError(f"{error}; or name the folder of your own configs with --config-dir")

    def _known_keys(self, group: str, overrides: Sequence[str]) -> list[str]:
        """List the keys under `group`, in the config files that `overrides` select."""
        groups = [path.name for path in FOLDER.iterdir() if any(path.glob("*.yaml"))]
        selections = [override for override in overrides if override.partition("=")[0] in groups]
        if selections == list(overrides):
            return []
        node = OmegaConf.select(self.compose(selections), group, default=None)
        keys = [str(key) for key in node] if isinstance(node, DictConfig) else []
        if not group:
            keys += groups
        return [key for key in dict.fromkeys(keys) if key not in ("hydra", "name")]


def compose_config(*overrides: str) -> dict[str, Any]:
    """Return the config that `psqrnn train` would run with these overrides."""
    return Request(list(overrides)).config()


def show_hydra_info(arguments: Sequence[str]) -> bool:
    """Let Hydra answer a flag that only prints something, such as --cfg. Return whether there was one."""
    if not any(map(INFO_FLAG.fullmatch, arguments)):
        return False
    with Request()._short_errors(arguments):
        _hydra_main(print, list(map(quoted, arguments)))
    return True


def keys_of(file: str) -> list[str]:
    """List the settings in a built-in config file."""
    keys = map(str, OmegaConf.load(FOLDER / f"{file}.yaml"))
    return [key for key in keys if key not in ("defaults", "hydra", "name")]


def _plain(config: DictConfig, key: str) -> Any:
    """Return one entry of a config as plain data, with its interpolations resolved."""
    value = OmegaConf.select(config, key, throw_on_missing=True)
    if not OmegaConf.is_config(value):
        return value
    # Among the dataset's settings, ??? is a column whose name was lost in some encoding.
    return OmegaConf.to_container(value, resolve=True, throw_on_missing=key != "dataset")


def _hydra_main(task: Callable[[DictConfig], Any], arguments: list[str]) -> None:
    """Run `task` as a Hydra application, which reads its arguments from `sys.argv`."""
    before, sys.argv = sys.argv, ["psqrnn", *arguments]
    try:
        with env_override({"HYDRA_FULL_ERROR": "1"}):  # raise errors, instead of printing them and exiting
            hydra.main(f"pkg://{PACKAGE}", "train", version_base="1.3")(task)()
    finally:
        sys.argv = before
