"""Read and validate the options that enable a run's extra outputs, and a backtest's external forecasts.

The options are `groups` of series to sum, a `capacity` to compare with, `what_if` (assumed future values of
the drivers, or exogenous variables), `given` (future values to condition on), `plan` (a file of named
scenarios), `draws` (simulated futures to write) and `bootstrap` (resamples for the coefficients' intervals).
A `Split` is the data available at one forecast origin.
"""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from psqrnn.data.hierarchy import TOTAL, Hierarchy
from psqrnn.data.split import Split
from psqrnn.evaluation.summary import MAX_RESAMPLES
from psqrnn.io.plan_file import read_plan
from psqrnn.io.planning_tables import read_given, read_paths
from psqrnn.io.side_tables import read_capacities, read_hierarchy
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.weather import Weather
from psqrnn.models.meta.wrapper import find_layer, unwrapped
from psqrnn.results.planning import RunOptions
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, reason

# The config keys and keywords that enable extra outputs.
OPTION_NAMES = ("groups", "capacity", "what_if", "given", "plan", "draws", "bootstrap")
MAX_DRAW_ROWS = 20_000_000  # the most rows in the table of draws


def read_options(split: Split, forecaster: Forecaster, options: dict[str, Any]) -> RunOptions:
    """Parse the options named in `OPTION_NAMES`. `forecaster` may be unfitted, to check them before a fit."""
    for name in options:
        checks.choice("option", name, OPTION_NAMES)
    groups, capacity, what_if, given, plan = (options.get(name) for name in OPTION_NAMES[:5])
    if isinstance(given, str) and given == TOTAL:
        raise PsqrnnError("given=total is for psqrnn backtest; here, name a file with unit, time and value")
    max_draws = MAX_DRAW_ROWS // (len(split.units) * split.horizon)
    hierarchy = read_hierarchy(groups, split.hierarchy)
    return RunOptions(
        hierarchy,
        given=None if given is None else read_given(given, split, groups),
        capacity=None if capacity is None else read_capacities(capacity, hierarchy, split.times),
        paths=None if what_if is None else read_what_if(what_if, split, forecaster, hierarchy),
        plan=None if plan is None else read_plan(plan, split, forecaster, groups),
        draws=checks.whole("draws", options.get("draws", 0), 0, max_draws),
        bootstrap=checks.whole("bootstrap", options.get("bootstrap", 0), 0, MAX_RESAMPLES),
    )


def read_what_if(
    source: Any, split: Split, forecaster: Forecaster, hierarchy: Hierarchy | None = None
) -> dict[str, Split]:
    """Parse the what-if driver values. They may refer to an extreme weather year that the fit identified."""
    weather = find_layer(forecaster, Weather)
    years = None if weather is None else weather.extreme_years(split)
    return read_paths(source, unwrapped(forecaster), split, years, hierarchy)


def read_external_forecasts(source: Any) -> pd.DataFrame:
    """Read the forecasts made elsewhere for a backtest, from a frame or a CSV or Parquet file."""
    if isinstance(source, pd.DataFrame):
        return source
    if not isinstance(source, str | os.PathLike):
        raise PsqrnnError(
            f"forecasts is one pandas frame or file, not {type(source).__name__}; merge several on "
            "unique_id, ds, cutoff and y, and convert another library's with to_pandas()"
        )
    path = Path(source).expanduser()
    try:
        if path.suffix == ".parquet":
            return pd.read_parquet(path)
        return pd.read_csv(path, converters={"unique_id": str})
    except (OSError, ValueError, ImportError) as error:
        raise PsqrnnError(
            f"cannot read forecasts, a pandas frame or a CSV or Parquet file: {reason(error)}"
        ) from error
