"""Load datasets by name, and convert data frames to panels.

Each dataset has a config file in configs/dataset/. The bundled tables are in data/tables/. A unit is one
series, and a driver is an exogenous variable.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.resources import files
from typing import Any

import pandas as pd
from omegaconf import OmegaConf

from psqrnn.configs import FOLDER, options
from psqrnn.data.panel import Panel
from psqrnn.data.simulated import simulate
from psqrnn.data.tidy import FixableError
from psqrnn.io.formats.sources import as_pandas
from psqrnn.io.parsing.text import matches
from psqrnn.io.read import read_panel, read_source
from psqrnn.io.settings import Settings
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

PAPER_LINEAR = ("GDP", "VASI", "TRSCG", "TIE")  # the drivers in the linear part of Zhou and Wang's model


def load_dataset(name: str = "china_provinces", **settings: Any) -> Panel:
    """Load a bundled table with all its years, or the `simulated` panel.

    Args:
        name: A table that docs/datasets.md describes.
        **settings: Keywords of `read_panel`, which replace those of the table's config file. Its `end`
            applies only if given here. `simulated` takes other settings, such as `units` and `years`.

    Example:
        >>> import psqrnn
        >>> psqrnn.load_dataset("china_provinces", drivers=["GDP"], start=2010)
        Panel(EC: 30 units, 2010-2023, drivers ['GDP'])
        >>> psqrnn.load_dataset("simulated", units=4, years=12).y.shape
        (4, 12)
    """
    defaults = _defaults(checks.choice("dataset", name, options("dataset")))
    for key in settings:
        checks.choice("dataset setting", key, defaults)
    settings = defaults | {"end": None} | settings
    if name == "simulated":
        end = Settings(end=settings.pop("end")).end
        return replace(simulate(**settings).panel, cutoff=end, label="Simulated use")
    if name != "file" and not matches(str(settings["target"]), [defaults["target"]]):
        # The configured label and unit of measure describe only the default target.
        settings |= {key: None for key in ("label", "measure") if settings[key] == defaults[key]}
    path = settings.pop("path")
    if path is None and name == "file":
        raise PsqrnnError("dataset=file needs the file: add dataset.path=FILE")
    try:
        if path is None:
            # Read in its usual way, a bundled table has no totals among its units.
            reshaped = any(settings[key] != defaults[key] for key in ("unit", "layout", "sum_over"))
            table = str(files("psqrnn.data") / "tables" / f"{name}.csv")
            panel = read_source(table, Settings(**settings), find_totals=reshaped)
        else:
            panel = read_panel(path, **settings)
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
    """Read a data frame as a Panel, with the same columns and reading options as `like`, if that is given."""
    if isinstance(data, Panel):
        return data
    if like is None:
        return read_panel(data)
    # `abnormal` marks the years that models see filled in, which include any gaps inside a series.
    has_gaps = like.abnormal is not None and (like.abnormal & ~like.observed).any()
    data = as_pandas(data)
    read = partial(
        read_with_units_of,
        like,
        partial(read_panel, data),
        gaps="fill" if has_gaps else "refuse",
        peak=like.peak_name if like.peak_name and matches(like.peak_name, map(str, data)) else None,
        unit=list(like.keys) or None,
        target=like.target,
        drivers=like.drivers or None,
        linear=like.linear,
        weather=like.weather,
        normal=like.normal,
        label=like.label or None,
        measure=like.measure or None,
    )
    monthly = Settings(monthly=like.monthly).monthly_rules if like.monthly else {}
    if like.months is None:
        try:
            return read()
        except FixableError as error:
            if "monthly" not in error.settings:
                raise
            monthly = monthly or {"": error.settings["monthly"]}
    if like.months is not None or Settings(monthly=monthly).monthly_rule(like.target) == "sum":
        monthly[like.target] = "year_to_date"
    return read(monthly=monthly)


def read_with_units_of(like: Panel, read: Callable[..., Panel], **settings: Any) -> Panel:
    """Read newer data, naming the series by a column of codes if `like` names them that way."""
    panel = read(**settings)
    for note in panel.notes if set(panel.units).isdisjoint(like.units) else ():
        if note.code == "names_before_codes":
            coded = read(**settings | dict(note.settings))
            return panel if set(coded.units).isdisjoint(like.units) else coded
    return panel


def _defaults(name: str) -> dict[str, Any]:
    values: Any = OmegaConf.to_container(OmegaConf.load(FOLDER / "dataset" / f"{name}.yaml"))
    inherited = _defaults("file") if values.pop("defaults", None) else {}
    return inherited | {key: value for key, value in values.items() if key != "name"}
