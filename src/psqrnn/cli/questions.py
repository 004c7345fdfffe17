"""The planner's questions of a run: given values, totals by group, capacity, what if, and draws."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from psqrnn.api import Run
from psqrnn.cli.typed import inline
from psqrnn.data.panel import Panel, cell_index
from psqrnn.data.split import Split
from psqrnn.evaluation.summary import MAX_RESAMPLES
from psqrnn.io.side_tables import TOTAL, read_capacity, read_groups
from psqrnn.models.base import Forecaster
from psqrnn.planning.driver_paths import path_splits
from psqrnn.planning.given_table import GivenTable, read_given
from psqrnn.report.planning_section import key_groups, key_totals, stacked
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing

MAX_DRAWN = 20_000_000  # rows of draws.csv


def check_questions(config: dict[str, Any], panel: Panel, split: Split, model: Forecaster) -> None:
    """Refuse a faulty side file before the fit is spent."""
    checks.whole("bootstrap", config.get("bootstrap", 0), 0, MAX_RESAMPLES)
    checks.whole("draws", config.get("draws", 0), 0, MAX_DRAWN // (len(split.units) * split.horizon))
    checks.flag("workbook", config.get("workbook", False))
    _groups(config, panel, split.units)
    _capacity(config, panel, split)
    if config.get("what_if") is not None:
        path_splits(inline(config, "what_if"), model, split)
    if config.get("given") is not None:
        _given(config, panel, split)


def with_given(run: Run, config: dict[str, Any]) -> Run:
    if config.get("given") is None:
        return run
    return replace(run, conditions=_given(config, run.panel, run.split))


def answers(run: Run, config: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables that the questions ask for, by name."""
    forecast, tables = run.forecast, {}
    if forecast.quantiles is None and (config.get("draws") or config.get("capacity") is not None):
        key = "draws" if config.get("draws") else "capacity"
        raise PsqrnnError(
            f"{key} needs bands, and this forecast has no quantiles; use calibrate=true or a quantile model"
        )
    if (groups := _groups(config, run.panel, run.split.units)) is not None:
        tables["groups"] = forecast.totals(groups).to_frame()
    tables |= key_totals(run)
    if (capacity := _capacity(config, run.panel, run.split)) is not None:
        tables["exceedance"] = _exceedance(run, capacity, groups)
    if (groups or capacity is not None) and len(run.split.units) < len(run.panel.units):
        tables["left_out"] = _left_out(run, config)
    if config.get("what_if") is not None:
        paths = run.what_if(inline(config, "what_if"))
        tables["what_if"] = stacked(paths, "path")
        tables["what_if_totals"] = stacked({name: path.totals() for name, path in paths.items()}, "path")
    if count := config.get("draws"):
        draws = forecast.draws(count, run.trainer.seed).transpose(2, 0, 1).ravel()
        index = pd.MultiIndex.from_product([range(1, count + 1), forecast.units, forecast.times])
        tables["draws"] = pd.DataFrame({"value": draws}, index).reset_index(names=["draw", "unit", "time"])
    if run.model.uses_drivers and run.split.history.drivers:
        tables["what_if_template"] = run.what_if_template()
    return tables


def _given(config: dict[str, Any], panel: Panel, split: Split) -> GivenTable:
    if isinstance(config["given"], str) and config["given"] == TOTAL:
        raise PsqrnnError("given=total is for psqrnn backtest; here, name a file with unit, time and value")
    return read_given(config["given"], split, _groups(config, panel, (*split.units, *split.left_out)))


def _groups(config: dict[str, Any], panel: Panel, units: Sequence[str]) -> dict[str, str] | None:
    """Those of `units`. A file may list every unit of the data, though some are left out of the forecast."""
    if config.get("groups") is None:
        return None
    listed = read_groups(config["groups"], panel.units)
    return read_groups({unit: listed.get(unit) for unit in units}, units)


def _capacities(config: dict[str, Any], panel: Panel, split: Split) -> pd.DataFrame:
    """Columns `unit, time, capacity`, for all that are named."""
    keys = [value for members in key_groups(panel, panel.units).values() for value in members.values()]
    source = inline(config, "capacity")
    names, values = read_capacity(source, panel.units, split.times, config.get("groups"), keys)
    return pd.DataFrame({"capacity": values.ravel()}, cell_index(names, split.times)).reset_index()


def _capacity(config: dict[str, Any], panel: Panel, split: Split) -> pd.DataFrame | None:
    """The same for the units and sums that are forecast."""
    if config.get("capacity") is None:
        return None
    table, groups = _capacities(config, panel, split), _groups(config, panel, split.units) or {}
    sums = [name for each in (groups, *key_groups(panel, split.units).values()) for name in each.values()]
    if not (known := table["unit"].isin([*split.units, *sums, TOTAL])).any():
        names = table["unit"].unique()
        raise PsqrnnError(
            f"capacity names only {listing(names)}, which are not forecast; name a unit that is"
        )
    return table[known]


def _exceedance(run: Run, capacity: pd.DataFrame, groups: dict[str, str] | None) -> pd.DataFrame:
    """A name is a unit, else one of the `groups`, else the total, else a value of the first key with it."""
    parts = []
    for grouping in (groups, *key_groups(run.panel, run.split.units).values()):
        if (own := capacity["unit"].isin([*run.split.units, *(grouping or {}).values(), TOTAL])).any():
            parts.append(run.forecast.exceedance(capacity[own], grouping))
            capacity = capacity[~own]
    return pd.concat(parts, ignore_index=True)


def _left_out(run: Run, config: dict[str, Any]) -> pd.DataFrame:
    """Columns `unit, group, capacity`: the units that are not forecast, and what was asked of them."""
    table = pd.DataFrame({"unit": sorted(set(run.panel.units) - set(run.split.units))})
    table["group"] = table["unit"].map(_groups(config, run.panel, run.panel.units) or {})
    limits = {}
    if config.get("capacity") is not None:
        limits = _capacities(config, run.panel, run.split).groupby("unit")["capacity"].first().to_dict()
    return table.assign(capacity=table["unit"].map(limits))
