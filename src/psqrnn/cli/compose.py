"""Hydra's part: composing configs, with its errors put in one line."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from psqrnn.cli.overrides import DATA_FILE, quoted, refuse_flags, unreadable
from psqrnn.configs import FOLDER
from psqrnn.utils.errors import PsqrnnError, shell_word, unknown

EXTRAS = {"joblib": "joblib", "submitit": "slurm"}  # launchers, and the extra that installs each
PACKAGE = "pkg://psqrnn.configs"
SHOWING = re.compile(r"--(cfg|info|hydra-help|shell-completion)(=.*)?|-(c|i|sc)")
SWEEPING = "hydra.mode=MULTIRUN"


@dataclass(frozen=True)
class Request:
    """A command's words, with Hydra's flags set apart."""

    words: list[str] = field(default_factory=list)  # as typed
    config_dir: str | None = None  # the user's own folder of configs
    config_path: str | None = None  # one that takes the place of ours
    config_name: str | None = None
    multirun: bool = False

    @classmethod
    def of(cls, words: Sequence[str]) -> "Request":
        parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
        for name in ("dir", "path", "name"):
            parser.add_argument(f"--config-{name}", f"-c{name[0]}")
        parser.add_argument("--multirun", "-m", action="store_true")
        try:
            flags, rest = parser.parse_known_args([word for word in words if word != "--run"])
        except argparse.ArgumentError as error:
            raise PsqrnnError(f"{error}; see psqrnn --help") from error
        refuse_flags(rest)
        if flags.config_dir is not None and not Path(flags.config_dir).expanduser().is_dir():
            raise PsqrnnError(f"there is no folder {flags.config_dir}; check --config-dir")
        flags.multirun |= SWEEPING in rest
        return cls([word for word in rest if word != SWEEPING], **vars(flags))

    @property
    def flags(self) -> list[str]:
        """Those that say where the configs are."""
        given = {"dir": self.config_dir, "path": self.config_path, "name": self.config_name}
        return [f"--config-{name}={value}" for name, value in given.items() if value is not None]

    @property
    def folders(self) -> list[Path]:
        """The user's own, where their configs and perhaps their modules are."""
        return [Path(name).expanduser().absolute() for name in (self.config_dir, self.config_path) if name]

    def choices(self, group: str) -> dict[str, Path]:
        """The names that `group=` takes, and the file of each."""
        return {
            file.stem: file
            for folder in (*self.folders, FOLDER)
            for file in sorted((folder / group).glob("*.yaml"))
        }

    def compose(self, words: Sequence[str] | None = None, number: int = 0) -> DictConfig:
        """The config of the request's own words, or of those of one job of its sweep."""
        words = self.words if words is None else words
        with self._hydra(words) as application:
            config = application.compose_config(
                self.config_name or "train", list(map(quoted, words)), RunMode.RUN
            )
        config.hydra.job.num, config.hydra.job.id = number, str(number)
        return config

    def plain(self, config: DictConfig, part: str | None = None) -> dict[str, Any]:
        """A composed config as plain data, without Hydra's own settings; or one `part` of those."""
        before = HydraConfig.instance().cfg
        if "hydra" in config:  # which Hydra takes out of a config that it hands to a task
            HydraConfig.instance().set_config(config)  # for ${hydra:...}
        chosen = (
            config.hydra[part]
            if part
            else OmegaConf.masked_copy(config, [*map(str, set(config) - {"hydra"})])
        )
        try:
            with self._short_errors(self.words):
                values: Any = OmegaConf.to_container(chosen, resolve=True)
                # Among the reader's settings, ??? is a column whose name was lost in some encoding.
                missing = [key for key in OmegaConf.missing_keys(chosen) if not key.startswith("dataset.")]
        finally:
            HydraConfig.instance().cfg = before
        if missing:
            raise PsqrnnError(f"{missing[0]} has no value; add {missing[0]}=...")
        return values

    def config(self) -> dict[str, Any]:
        return self.plain(self.compose())

    def run(self, work: Callable[[dict[str, Any]], None]) -> None:
        """Do `work` on the config, between the user's Hydra callbacks if there are any."""
        if (config := self.compose()).hydra.callbacks:
            self.hand_over(lambda given: work(self.plain(given)), list(map(quoted, self.words)))
        else:
            work(self.plain(config))

    def hand_over(self, task: Callable[[DictConfig], Any], words: list[str]) -> None:
        """Let Hydra call `task`, once or for each job of a sweep. `words` are in its own grammar."""
        with self._hydra(self.words) as application:
            start = application.multirun if self.multirun else application.run
            start(self.config_name or "train", task, [*words, *[SWEEPING] * self.multirun])

    @contextmanager
    def _hydra(self, words: Sequence[str]) -> Iterator[Hydra]:
        search = create_config_search_path(str(self.folders[-1]) if self.config_path else PACKAGE)
        if self.config_dir:
            search.prepend("command-line", f"file://{self.folders[0]}", SearchPathQuery(provider="schema"))
        hydra.version.setbase("1.3")
        with self._short_errors(words):
            try:
                yield Hydra.create_main_hydra2("psqrnn", search)
            finally:
                GlobalHydra.instance().clear()

    @contextmanager
    def _short_errors(self, words: Sequence[str]) -> Iterator[None]:
        try:
            yield
        except OverrideParseException as error:
            raise unreadable(error.override) from error
        except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
            raise self._explained(error, words) from error

    def _explained(self, error: Exception, words: Sequence[str]) -> PsqrnnError:
        text = str(error).strip()
        if isinstance(error, yaml.YAMLError):
            return PsqrnnError(f"a config file is not valid YAML: {' '.join(text.split())}")
        if isinstance(error, MissingConfigException) and error.missing_cfg_file:
            group, _, name = error.missing_cfg_file.rpartition("/")
            extra = next((extra for start, extra in EXTRAS.items() if name.startswith(start)), None)
            if extra and group == "hydra/launcher":
                mend = f"in psqrnn's folder, run: pip install {shell_word(f'.[{extra}]')}"
                return PsqrnnError(f"this launcher is not installed; {mend}")
            if DATA_FILE.search(path := error.missing_cfg_file.removeprefix("dataset/")):
                return unreadable(path)
            refusal = unknown(group or "config", name, error.options or self.choices(group))
            if self.folders or "did you mean" in str(refusal).lower():
                return refusal
            return PsqrnnError(f"{refusal}; or name the folder of your own configs with --config-dir")
        if found := re.match(r"Could not override '([^']+)'", text):
            group, _, key = found[1].rpartition(".")
            return unknown(f"{group} setting".strip(), key, self._settings(group, words))
        if found := re.match(r"Ambiguous value for argument '(.*)'", text):
            return PsqrnnError(
                f"{found[1]} has several values; add -m to sweep over them, or write a list as [a,b]"
            )
        return PsqrnnError(
            f"{text.splitlines()[0] if text else 'the config cannot be composed'}; see psqrnn --help"
        )

    def _settings(self, group: str, words: Sequence[str]) -> list[str]:
        """The keys under `group`, given the config files that `words` choose."""
        groups = [path.name for path in FOLDER.iterdir() if any(path.glob("*.yaml"))]
        chosen = [word for word in words if word.partition("=")[0] in groups]
        if chosen == list(words):
            return []
        node = OmegaConf.select(self.compose(chosen), group, default=None)
        keys = [str(key) for key in node] if isinstance(node, DictConfig) else []
        return [
            key for key in dict.fromkeys([*keys, *([] if group else groups)]) if key not in ("hydra", "name")
        ]


def compose_config(*overrides: str) -> dict[str, Any]:
    """What `psqrnn train` would run with these overrides."""
    return Request(list(overrides)).config()


def shown(words: Sequence[str]) -> bool:
    """Let Hydra answer a flag that only prints something, such as --cfg; False if there is none."""
    if not any(map(SHOWING.fullmatch, words)):
        return False
    from unittest.mock import patch

    application = hydra.main(config_path=PACKAGE, config_name="train", version_base="1.3")(print)
    with (
        Request()._short_errors(words),
        patch.object(sys, "argv", ["psqrnn", *map(quoted, words)]),
        patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        application()
    return True


def keys_of(file: str) -> list[str]:
    """The settings in one of our config files."""
    return [
        str(key)
        for key in OmegaConf.load(FOLDER / f"{file}.yaml")
        if key not in ("defaults", "hydra", "name")
    ]
