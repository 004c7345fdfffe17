"""Forecasts made elsewhere, in the layout of statsforecast's cross-validation frame."""

import os
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Panel
from psqrnn.forecast.forecast import LEVELS
from psqrnn.forecast.quantiles import interpolate
from psqrnn.utils.errors import PsqrnnError, counted, listing, reason

KEYS = {"cutoff": "origin", "unique_id": "unit", "ds": "time"}
CELL = list(KEYS.values())
BOUND = re.compile(r"(.+)-(lo|hi)-(\d+(?:\.\d+)?)")
ROW_NUMBERS = re.compile(r"index|Unnamed: \d+")
TOLERANCE = 1e-4  # relative, between its actuals and ours; ample for single precision


def read_forecasts(source: Any, panel: Panel, taken: Collection[str], notes: list[str]) -> pd.DataFrame:
    """Columns `model, origin, unit, time, forecast` and any quantiles, where the outcome is known."""
    table = _frame(source)
    if missing := [name for name in KEYS if name not in table]:
        raise PsqrnnError(
            f"forecasts has no column {missing[0]}; it needs unique_id, ds, cutoff, y and one for each model"
        )
    cells = pd.DataFrame({"origin": _years(table["cutoff"]), "time": _years(table["ds"])})
    cells["unit"] = table["unique_id"].astype(str)
    if len(panel.units) == cells["unit"].nunique() == 1:
        cells["unit"] = panel.units[0]
    if (faulty := cells[cells.duplicated() | (cells["time"] <= cells["origin"])]).size:
        row = faulty.iloc[0]
        raise PsqrnnError(
            f"forecasts must have one row for each unit, cutoff and later year, but see {row['unit']} in "
            f"{row['time']} from {row['origin']}; give yearly forecasts, each once"
        )
    if strangers := sorted(set(cells["unit"]) - set(panel.units)):
        notes.append(f"Left out of the forecasts made elsewhere, as not in the data: {listing(strangers)}.")
    actual = panel.to_frame()[panel.target].reindex(pd.MultiIndex.from_frame(cells[["unit", "time"]]))
    known = actual.notna().to_numpy() & (cells["origin"] >= panel.times[0])
    if not known.any():
        raise PsqrnnError(
            f"forecasts has no unit and year of the data; unique_id must be among {listing(panel.units, 3)}, "
            f"and ds in {panel.times[0]}-{panel.end}"
        )
    if (unscored := (~known & cells["unit"].isin(panel.units)).sum()) > 0:
        notes.append(f"Left out of the forecasts made elsewhere: {counted(unscored, 'row')} beyond the data.")
    table, cells = table[known], cells[known]
    if "y" in table:
        _check_actuals(_numbers(table["y"]), actual.to_numpy()[known], cells)
    else:
        notes.append("The forecasts made elsewhere have no column y, so their data could not be checked.")

    columns = [name for name in table if name not in (*KEYS, "y") and not ROW_NUMBERS.fullmatch(name)]
    if drivers := [name for name in columns if name in panel.drivers]:
        notes.append(f"Drivers among the columns of forecasts, and so no models: {listing(drivers)}.")
        columns = [name for name in columns if name not in drivers]
    models = [name for name in columns if not BOUND.fullmatch(name)]
    if not models or any(found[1] not in models for found in map(BOUND.fullmatch, columns) if found):
        raise PsqrnnError(
            "forecasts needs each model's point forecast, as in the columns ETS, ETS-lo-80, ..."
        )
    if clash := [name for name in models if name in taken]:
        raise PsqrnnError(f"{clash[0]} is both a column of forecasts and a model here; rename the column")
    notes.append(f"Made elsewhere, and scored with their own intervals, if any: {listing(models)}.")
    return pd.concat([cells.assign(model=name, **_columns(table, name, notes)) for name in models])


def on_common_cells(ours: pd.DataFrame, theirs: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Both sets of forecasts, on only the cells that every model has."""
    cells = ours.drop_duplicates(CELL)[[*CELL, "horizon", "actual", "scale"]]
    complete = theirs["forecast"].notna().groupby([theirs[key] for key in CELL]).all()
    common = cells.merge(complete[complete].index.to_frame(index=False))
    if common.empty:
        raise PsqrnnError(
            "forecasts shares no cell with the backtest; look for a column without values, and keep origins "
            f"among its cutoffs, {listing(theirs['origin'].unique())}"
        )
    if lost := len(cells) - len(common):
        notes.append(f"Left out for all models: {counted(lost, 'cell')} that the table of forecasts lacks.")
    if lost := int(complete.sum()) - len(common):
        notes.append(f"Left out of the table: {counted(lost, 'cell')} of other origins, horizons or units.")
    added = [common.merge(part) for _, part in theirs.groupby("model", sort=False)]
    return pd.concat([ours.merge(common[CELL]), *added], ignore_index=True)


def _frame(source: Any) -> pd.DataFrame:
    if not isinstance(source, pd.DataFrame):
        if not isinstance(source, str | os.PathLike):
            raise PsqrnnError(
                f"forecasts is one pandas frame or file, not {type(source).__name__}; merge several on "
                "unique_id, ds, cutoff and y, and convert another library's with to_pandas()"
            )
        path = Path(source).expanduser()
        try:
            if path.suffix == ".parquet":
                source = pd.read_parquet(path)
            else:
                source = pd.read_csv(path, converters={"unique_id": str})
        except (OSError, ValueError, ImportError) as error:
            raise PsqrnnError(
                f"cannot read forecasts, a pandas frame or a CSV or Parquet file: {reason(error)}"
            ) from error
    source = source.reset_index(drop=not set(source.index.names) & KEYS.keys()).rename(columns=str)
    if source.columns.has_duplicates:
        raise PsqrnnError("forecasts has two columns of one name; rename one")
    return source


def _years(column: pd.Series) -> pd.Series:
    """From years, dates or yearly periods."""
    years = column.astype(str).str.extract(r"^(\d{4})(?:\.0$|$|[-/])")[0]
    if years.isna().any():
        raise PsqrnnError(
            f"{column.name} of forecasts must hold years or dates, not {column[years.isna()].iloc[0]}"
        )
    return years.astype("int64")


def _numbers(column: pd.Series) -> Array:
    try:
        values = pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
    except (ValueError, TypeError):
        raise PsqrnnError(f"column {column.name} of forecasts is not numbers; drop or mend it") from None
    return np.where(np.isfinite(values), values, np.nan)


def _check_actuals(theirs: Array, ours: Array, cells: pd.DataFrame) -> None:
    if (wrong := np.flatnonzero(np.abs(theirs - ours) > TOLERANCE * np.abs(ours))).size:
        row, first = cells.iloc[wrong[0]], wrong[0]
        raise PsqrnnError(
            f"forecasts was made on other data: its y for {row['unit']} in {row['time']} is "
            f"{theirs[first]:g}, and ours {ours[first]:g}; use the same target, units and years"
        )


def _columns(table: pd.DataFrame, model: str, notes: list[str]) -> dict[str, Array]:
    """The point, which also serves as the median, and the quantiles that the intervals imply."""
    point, known = _numbers(table[model]), {}
    for found in map(BOUND.fullmatch, table.columns):
        if found and found[1] == model:
            if not 0 < float(found[3]) < 100:
                raise PsqrnnError(f"column {found[0]} of forecasts must name a level between 0 and 100")
            level = 0.5 + float(found[3]) / (200 if found[2] == "hi" else -200)
            known[round(level, 9)] = _numbers(table[found[0]])
    if not known:
        return {"forecast": point}
    if not {0.1, 0.9} <= known.keys():
        notes.append(f"{model} has no 80% interval, so one is interpolated in the normal score.")
    bounds = np.column_stack(list(known.values()))
    # A point outside its own interval must not move the interval.
    below = np.array(list(known)) < 0.5
    low, high = bounds[:, below].max(axis=1, initial=-np.inf), bounds[:, ~below].min(axis=1, initial=np.inf)
    given = np.sort(np.column_stack([bounds, point.clip(low, high)]))
    quantiles = interpolate(given, sorted([*known, 0.5]), LEVELS)
    return {"forecast": point} | {f"q{level}": quantiles[:, k] for k, level in enumerate(LEVELS)}
