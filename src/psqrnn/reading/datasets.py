"""Datasets by name. Each is a file in configs/dataset/; a bundled one has its table in tables/."""

from dataclasses import replace
from importlib.resources import files
from typing import Any

import pandas as pd
from omegaconf import OmegaConf

from psqrnn import checks
from psqrnn.configs import FOLDER, options
from psqrnn.data.panel import Panel
from psqrnn.data.simulated import simulate
from psqrnn.errors import PsqrnnError
from psqrnn.reading import read_panel

PAPER_LINEAR = ("GDP", "VASI", "TRSCG", "TIE")  # Zhou and Wang's Z: the economic drivers, not the weather


def load_dataset(name: str = "china_provinces", **settings: Any) -> Panel:
    """A bundled table with all its years, or `simulated`. `settings` replace those of its config file."""
    defaults = _defaults(checks.choice("dataset", name, options("dataset")))
    for key in settings:
        checks.choice("dataset setting", key, defaults)
    settings = defaults | settings
    if name == "simulated":
        return simulate(**settings).panel
    path = settings.pop("path")
    if path is None and name == "file":
        raise PsqrnnError("dataset=file needs the file: add dataset.path=FILE")
    try:
        panel = read_panel(
            str(files("psqrnn.data") / "tables" / f"{name}.csv") if path is None else path, **settings
        )
    except PsqrnnError as error:
        if path is None or name == "file":
            raise
        raise PsqrnnError(
            f"{error}. It was read with the columns of {name}; for your own, add dataset=file"
        ) from None
    if name == "china_provinces" and settings["linear"] is None and set(PAPER_LINEAR) & set(panel.drivers):
        return replace(panel, linear=tuple(driver for driver in panel.drivers if driver in PAPER_LINEAR))
    return panel


def as_panel(data: Panel | pd.DataFrame, like: Panel | None = None) -> Panel:
    """A frame is read with no settings, or with the target and drivers of `like`."""
    if isinstance(data, Panel):
        return data
    if like is None:
        return read_panel(data)
    return read_panel(data, target=like.target, drivers=like.drivers or None, linear=like.linear)


def _defaults(name: str) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(OmegaConf.load(FOLDER / "dataset" / f"{name}.yaml"))
    inherited = _defaults("file") if values.pop("defaults", None) else {}
    return inherited | {key: value for key, value in values.items() if key not in ("name", "end")}
