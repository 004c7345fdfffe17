"""The planner's questions of a run: totals by group, capacity, and what if."""

from typing import Any

import pandas as pd

from psqrnn import checks
from psqrnn.cli.typed import inline
from psqrnn.data.split import Split
from psqrnn.evaluation.summary import MOST_RESAMPLES
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.base import Forecaster
from psqrnn.planning.paths import read_paths
from psqrnn.reading.side_tables import read_capacity, read_groups
from psqrnn.run import Run, check_driven


def check_questions(config: dict[str, Any], split: Split, model: Forecaster) -> None:
    """Refuse a faulty side file before the fit is spent."""
    checks.whole("bootstrap", config.get("bootstrap", 0), 0, MOST_RESAMPLES)
    if config.get("groups") is not None:
        read_groups(config["groups"], split.units)
    if config.get("capacity") is not None:
        read_capacity(inline(config, "capacity"), split.units, split.times, config.get("groups"))
    if config.get("what_if") is not None:
        check_driven(model, split)
        read_paths(inline(config, "what_if"), split)


def answers(run: Run, config: dict[str, Any]) -> dict[str, pd.DataFrame]:
    """The tables that the questions ask for, by name."""
    forecast, tables = run.forecast, {}
    if config.get("groups") is not None:
        tables["groups"] = forecast.totals(config["groups"]).to_frame()
    by_key = {
        key: forecast.totals(groups)
        for key, values in run.panel.keys.items()
        if (groups := {unit: values[unit] for unit in forecast.units if values.get(unit)})
    }
    if by_key:
        tables["key_totals"] = _stacked(by_key, "key")
    if config.get("capacity") is not None:
        tables["exceedance"] = forecast.exceedance(inline(config, "capacity"), config.get("groups"))
    if config.get("what_if") is not None:
        paths = run.what_if(inline(config, "what_if"))
        tables["what_if"] = _stacked(paths, "path")
        tables["what_if_totals"] = _stacked({name: path.totals() for name, path in paths.items()}, "path")
    if run.model.uses_drivers and run.split.history.drivers:
        tables["what_if_template"] = run.what_if_template()
    return tables


def _stacked(forecasts: dict[str, Forecast], column: str) -> pd.DataFrame:
    frames = {name: forecast.to_frame() for name, forecast in forecasts.items()}
    return pd.concat(frames, names=[column]).reset_index(0).reset_index(drop=True)
