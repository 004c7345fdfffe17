"""The planner's questions of a run: given values, totals by group, capacity, what if, and draws."""

from dataclasses import replace
from typing import Any

import pandas as pd

from psqrnn import checks
from psqrnn.cli.typed import inline
from psqrnn.data.panel import Panel, cell_index
from psqrnn.data.split import Split
from psqrnn.errors import PsqrnnError, listing
from psqrnn.evaluation.summary import MOST_RESAMPLES
from psqrnn.models.base import Forecaster
from psqrnn.planning.given_table import read_given
from psqrnn.planning.paths import path_splits
from psqrnn.reading.side_tables import TOTAL, read_capacity, read_groups
from psqrnn.report.answers import key_totals, stacked
from psqrnn.run import Run

MOST_DRAWN = 20_000_000  # rows of draws.csv


def check_questions(config: dict[str, Any], panel: Panel, split: Split, model: Forecaster) -> None:
    """Refuse a faulty side file before the fit is spent."""
    checks.whole("bootstrap", config.get("bootstrap", 0), 0, MOST_RESAMPLES)
    checks.whole("draws", config.get("draws", 0), 0, MOST_DRAWN // (len(split.units) * split.horizon))
    checks.flag("workbook", config.get("workbook", False))
    _groups(config, panel, split)
    _capacity(config, panel, split)
    if config.get("what_if") is not None:
        path_splits(inline(config, "what_if"), model, split)
    if config.get("given") is not None:
        read_given(config["given"], split, _groups(config, panel, split))


def with_given(run: Run, config: dict[str, Any]) -> Run:
    if config.get("given") is None:
        return run
    return replace(
        run, conditions=read_given(config["given"], run.split, _groups(config, run.panel, run.split))
    )


def answers(run: Run, config: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables that the questions ask for, by name."""
    forecast, tables = run.forecast, {}
    if (groups := _groups(config, run.panel, run.split)) is not None:
        tables["groups"] = forecast.totals(groups).to_frame()
    tables |= key_totals(run)
    if (capacity := _capacity(config, run.panel, run.split)) is not None:
        tables["exceedance"] = forecast.exceedance(capacity, groups)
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


def _groups(config: dict[str, Any], panel: Panel, split: Split) -> dict[str, str] | None:
    """A file may list every unit of the data, though some are left out of the forecast."""
    if config.get("groups") is None:
        return None
    listed = read_groups(config["groups"], panel.units)
    return read_groups({unit: listed.get(unit) for unit in split.units}, split.units)


def _capacity(config: dict[str, Any], panel: Panel, split: Split) -> pd.DataFrame | None:
    """Columns `unit, time, capacity`, for the units and sums that are forecast."""
    if config.get("capacity") is None:
        return None
    names, values = read_capacity(inline(config, "capacity"), panel.units, split.times, config.get("groups"))
    table = pd.DataFrame({"capacity": values.ravel()}, cell_index(names, split.times)).reset_index()
    table = table[table["unit"].isin([*split.units, *(_groups(config, panel, split) or {}).values(), TOTAL])]
    if table.empty:
        raise PsqrnnError(
            f"capacity names only {listing(names)}, which are not forecast; name a unit that is"
        )
    return table
