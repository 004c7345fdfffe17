"""Hydra's part: composing configs and launching sweeps, with its errors put in one line."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import hydra
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from psqrnn.cli.overrides import DATA_FILE, quoted, refuse_flags, unreadable
from psqrnn.configs import FOLDER, options
from psqrnn.errors import PsqrnnError, unknown

EXTRAS = {"joblib": "joblib", "submitit": "slurm"}  # launchers, and the extra that installs each
HYDRA_FLAGS = ("--cfg", "--config-", "--package", "--resolve", "--info", "--run", "--hydra-help", "--shell-")


def compose_config(*overrides: str) -> dict[str, Any]:
    """What `psqrnn train` would run with these overrides."""
    with _short_errors(list(overrides)), hydra.initialize_config_module("psqrnn.configs", version_base="1.3"):
        return plain(hydra.compose("train", list(overrides)))


def config_from(words: list[str]) -> dict[str, Any] | None:
    """The config that a user's words give; None where a flag such as --cfg only prints something."""
    found: list[DictConfig] = []
    launch(lambda config: found.append(config), [quoted(word) for word in words])
    with _short_errors(words):
        return plain(found[0]) if found else None


def launch(task: Callable[[DictConfig], None], words: list[str]) -> None:
    """Hand `words` to Hydra, flags and all. It calls `task` once, or for each job of a sweep."""
    refuse_flags(words, allowed=HYDRA_FLAGS)
    application = hydra.main(config_path="pkg://psqrnn.configs", config_name="train", version_base="1.3")(
        task
    )
    with (
        _short_errors(words),
        patch.object(sys, "argv", ["psqrnn", *words]),
        patch.dict(os.environ, HYDRA_FULL_ERROR="1"),
    ):
        application()


def plain(config: DictConfig) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return values


def keys_of(file: str) -> list[str]:
    """The settings in one config file."""
    return [
        str(key)
        for key in OmegaConf.load(FOLDER / f"{file}.yaml")
        if key not in ("defaults", "hydra", "name")
    ]


@contextmanager
def _short_errors(words: list[str]) -> Iterator[None]:
    try:
        yield
    except OverrideParseException as error:
        raise unreadable(error.override) from error
    except (HydraException, OmegaConfBaseException) as error:
        raise _explained(error, words) from error


def _explained(error: Exception, words: list[str]) -> PsqrnnError:
    text = str(error).strip()
    if isinstance(error, MissingConfigException) and error.missing_cfg_file:
        group, _, name = error.missing_cfg_file.rpartition("/")
        if extra := next((extra for start, extra in EXTRAS.items() if name.startswith(start)), None):
            return PsqrnnError(f"this launcher is not installed; run: pip install 'psqrnn[{extra}]'")
        if DATA_FILE.search(path := error.missing_cfg_file.removeprefix("dataset/")):
            return unreadable(path)
        return unknown(group or "config", name, error.options or options(group))
    if found := re.match(r"Could not override '([^']+)'", text):
        group, _, key = found[1].rpartition(".")
        chosen = {"model": "psqrnn_growth", "trainer": "default", "grid": "none"}
        chosen |= dict(
            word.split("=", 1) for word in words if word.startswith(("model=", "dataset=simulated"))
        )
        file = f"{group}/{chosen.get(group, 'file')}" if group else "train"
        known = keys_of(file) if (FOLDER / f"{file}.yaml").is_file() else []
        groups = [] if group else [path.name for path in FOLDER.iterdir() if any(path.glob("*.yaml"))]
        return unknown(f"{group} setting".strip(), key, [*known, *groups])
    if found := re.match(r"Ambiguous value for argument '(.*)'", text):
        return PsqrnnError(
            f"{found[1]} has several values; add -m to sweep over them, or write a list as [a,b]"
        )
    return PsqrnnError(
        f"{text.splitlines()[0] if text else 'the config cannot be composed'}; see psqrnn --help"
    )
