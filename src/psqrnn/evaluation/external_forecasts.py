"""Parse forecasts made elsewhere, which come in the layout of statsforecast's cross-validation frame.

A unit is one series of the panel, and a cell is one unit and year, forecast from one origin.
"""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from psqrnn.data.panel import Array, Panel
from psqrnn.forecast.forecast import LEVELS
from psqrnn.forecast.quantiles import interpolate
from psqrnn.utils.errors import PsqrnnError, counted, listing
from psqrnn.utils.notes import Note

KEYS = {"cutoff": "origin", "unique_id": "unit", "ds": "time"}
CELL = list(KEYS.values())
BOUND = re.compile(r"(.+)-(lo|hi)-(\d+(?:\.\d+)?)")
ROW_NUMBERS = re.compile(r"index|Unnamed: \d+")
TOLERANCE = 1e-4  # the relative gap allowed between the table's actuals and the panel's; ample for float32


def parse_forecasts(
    table: pd.DataFrame, panel: Panel, taken: Collection[str], notes: list[Note]
) -> pd.DataFrame:
    """Convert to the columns `model, origin, unit, time, forecast` and any quantiles, for known outcomes."""
    table = table.reset_index(drop=not set(table.index.names) & KEYS.keys()).rename(columns=str)
    if table.columns.has_duplicates:
        raise PsqrnnError("forecasts has two columns of one name; rename one")
    if missing := [name for name in KEYS if name not in table]:
        raise PsqrnnError(
            f"forecasts has no column {missing[0]}; it needs unique_id, ds, cutoff, y and one for each model"
        )
    cells = pd.DataFrame({"origin": _parse_years(table["cutoff"]), "time": _parse_years(table["ds"])})
    cells["unit"] = table["unique_id"].astype(str)
    if len(panel.units) == cells["unit"].nunique() == 1:
        cells["unit"] = panel.units[0]
    if (faulty := cells[cells.duplicated() | (cells["time"] <= cells["origin"])]).size:
        row = faulty.iloc[0]
        raise PsqrnnError(
            f"forecasts must have one row for each unit, cutoff and later year, but see {row['unit']} in "
            f"{row['time']} from {row['origin']}; give yearly forecasts, each once"
        )
    if unknown_units := sorted(set(cells["unit"]) - set(panel.units)):
        message = f"Left out of the forecasts made elsewhere, as not in the data: {listing(unknown_units)}"
        notes.append(Note("external_unknown_units", message))
    actual = panel.to_frame()[panel.target].reindex(pd.MultiIndex.from_frame(cells[["unit", "time"]]))
    known = actual.notna().to_numpy() & (cells["origin"] >= panel.times[0])
    if not known.any():
        raise PsqrnnError(
            f"forecasts has no unit and year of the data; unique_id must be among {listing(panel.units, 3)}, "
            f"and ds in {panel.times[0]}-{panel.end}"
        )
    if (unscored := (~known & cells["unit"].isin(panel.units)).sum()) > 0:
        message = f"Left out of the forecasts made elsewhere: {counted(unscored, 'row')} beyond the data"
        notes.append(Note("external_beyond_data", message))
    table, cells = table[known], cells[known]
    if "y" in table:
        _check_actuals(_parse_numbers(table["y"]), actual.to_numpy()[known], cells)
    else:
        message = "The forecasts made elsewhere have no column y, so their data could not be checked"
        notes.append(Note("external_unchecked", message))

    columns = [name for name in table if name not in (*KEYS, "y") and not ROW_NUMBERS.fullmatch(name)]
    if drivers := [name for name in columns if name in panel.drivers]:
        message = f"Drivers among the columns of forecasts, and so no models: {listing(drivers)}"
        notes.append(Note("external_driver_columns", message))
        columns = [name for name in columns if name not in drivers]
    models = [name for name in columns if not BOUND.fullmatch(name)]
    if not models or any(found[1] not in models for found in map(BOUND.fullmatch, columns) if found):
        raise PsqrnnError(
            "forecasts needs each model's point forecast, as in the columns ETS, ETS-lo-80, ..."
        )
    if clash := [name for name in models if name in taken]:
        raise PsqrnnError(f"{clash[0]} is both a column of forecasts and a model here; rename the column")
    message = f"Made elsewhere, and scored with their own intervals, if any: {listing(models)}"
    notes.append(Note("external_models", message))
    return pd.concat([cells.assign(model=name, **_forecast_columns(table, name, notes)) for name in models])


def on_common_cells(ours: pd.DataFrame, theirs: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Join both sets of forecasts, keeping only the cells that every model has."""
    cells = ours.drop_duplicates(CELL)[[*CELL, "horizon", "actual", "scale"]]
    complete = theirs["forecast"].notna().groupby([theirs[key] for key in CELL]).all()
    common = cells.merge(complete[complete].index.to_frame(index=False))
    if common.empty:
        raise PsqrnnError(
            "forecasts shares no cell with the backtest; look for a column without values, and keep origins "
            f"among its cutoffs, {listing(theirs['origin'].unique())}"
        )
    if lost := len(cells) - len(common):
        message = f"Left out for all models: {counted(lost, 'cell')} that the table of forecasts lacks"
        notes.append(Note("external_cells_missing", message))
    if lost := int(complete.sum()) - len(common):
        message = f"Left out of the table: {counted(lost, 'cell')} of other origins, horizons or units"
        notes.append(Note("external_cells_extra", message))
    added = [common.merge(part) for _, part in theirs.groupby("model", sort=False)]
    return pd.concat([ours.merge(common[CELL]), *added], ignore_index=True)


def _parse_years(column: pd.Series) -> pd.Series:
    """Read years from years, dates or yearly periods."""
    years = column.astype(str).str.extract(r"^(\d{4})(?:\.0$|$|[-/])")[0]
    if years.isna().any():
        raise PsqrnnError(
            f"{column.name} of forecasts must hold years or dates, not {column[years.isna()].iloc[0]}"
        )
    return years.astype("int64")


def _parse_numbers(column: pd.Series) -> Array:
    try:
        values = pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan)
    except (ValueError, TypeError):
        raise PsqrnnError(f"column {column.name} of forecasts is not numbers; drop or fix it") from None
    return np.where(np.isfinite(values), values, np.nan)


def _check_actuals(theirs: Array, ours: Array, cells: pd.DataFrame) -> None:
    if (wrong := np.flatnonzero(np.abs(theirs - ours) > TOLERANCE * np.abs(ours))).size:
        row, first = cells.iloc[wrong[0]], wrong[0]
        raise PsqrnnError(
            f"forecasts was made on other data: its y for {row['unit']} in {row['time']} is "
            f"{theirs[first]:g}, and ours {ours[first]:g}; use the same target, units and years"
        )


def _forecast_columns(table: pd.DataFrame, model: str, notes: list[Note]) -> dict[str, Array]:
    """Return the point forecast, which also serves as the median, and the quantiles of its intervals."""
    point, known = _parse_numbers(table[model]), {}
    for found in map(BOUND.fullmatch, table.columns):
        if found and found[1] == model:
            if not 0 < float(found[3]) < 100:
                raise PsqrnnError(f"column {found[0]} of forecasts must name a level between 0 and 100")
            level = 0.5 + float(found[3]) / (200 if found[2] == "hi" else -200)
            known[round(level, 9)] = _parse_numbers(table[found[0]])
    if not known:
        return {"forecast": point}
    if not {0.1, 0.9} <= known.keys():
        message = f"{model} has no 80% interval, so one is interpolated in the normal score"
        notes.append(Note("external_interval_interpolated", message))
    bounds = np.column_stack(list(known.values()))
    # A point outside its own interval must not move the interval.
    below = np.array(list(known)) < 0.5
    low, high = bounds[:, below].max(axis=1, initial=-np.inf), bounds[:, ~below].min(axis=1, initial=np.inf)
    given = np.sort(np.column_stack([bounds, point.clip(low, high)]))
    quantiles = interpolate(given, sorted([*known, 0.5]), LEVELS)
    return {"forecast": point} | {f"q{level}": quantiles[:, k] for k, level in enumerate(LEVELS)}
