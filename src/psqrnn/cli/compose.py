"""Configs as plain data."""

from typing import Any

from hydra import compose, initialize_config_module
from omegaconf import DictConfig, OmegaConf


def compose_config(*overrides: str) -> dict[str, Any]:
    """What `psqrnn train` would run with these overrides."""
    with initialize_config_module("psqrnn.configs", version_base="1.3"):
        return plain(compose("train", list(overrides)))


def plain(config: DictConfig) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    return values
