"""Validate the arrays or tensors that a model returns, and turn them into a labelled `Forecast`.

A unit is one series of the panel, and a `Split` is the data available at one forecast origin. "Levels" are
quantile levels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import torch

from psqrnn.data.changes import centred_changes
from psqrnn.data.panel import Array, Integers
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.validation import scale_warnings
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note


def as_forecast(output: Any, split: Split, name: str, source: str, stops_at_zero: bool) -> Forecast:
    """Validate and label the output of the method `source` of the model `name`, and clip it at zero."""
    history, units = split.history, np.array(split.units)
    point, taus, quantiles = _unpack(output, split, source)
    finite = np.isfinite(point if quantiles is None else point + quantiles.sum(axis=-1)).all(axis=1)
    if not finite.all():
        raise PsqrnnError(
            f"{name} gives no finite forecast for {listing(units[~finite])}; check that unit's values, or "
            "use another model (if you wrote this one, split.history and split.future may hold NaN)"
        )
    notes = scale_warnings(name, split, point, quantiles)
    floor = 0.0 if stops_at_zero else -np.inf
    latest = history.y[np.arange(len(units)), split.last]
    if (clipped := (point < floor).any(axis=1) | (point == floor).any(axis=1) & (latest > 0)).any():
        reason = f"since {history.target} was never negative: {listing(units[clipped])}"
        notes.append(Note("stops_at_zero", f"The forecast stops at zero, {reason}"))
    point, quantiles = point.clip(min=floor), None if quantiles is None else quantiles.clip(min=floor)
    changes = centred_changes(history.y)
    return Forecast(split.units, split.times, point, taus, quantiles, tuple(notes), changes, floor)


def checked_array(values: Any, shape: tuple[int, ...], source: str, axes: str) -> Array:
    """Copy an array, a tensor or nested lists of exactly this shape; broadcasting could hide a mistake."""
    if isinstance(values, torch.Tensor):
        values = values.detach().to("cpu", torch.float64).numpy()
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, RuntimeError):
        array = None
    if array is None or array.shape != shape:
        given = f"the shape {array.shape}" if array is not None and array.ndim else type(values).__name__
        raise PsqrnnError(f"{source} must return an array or tensor of ({axes}) = {shape}, not {given}")
    return array


def by_label(values: Any, units: tuple[str, ...], times: Integers, source: str) -> Any:
    """Arrange a pandas frame as (units, years) by its labels. Return anything else unchanged."""
    if not isinstance(values, pd.DataFrame):
        return values
    years = [str(year) for year in times]
    if _has_labels(values.columns, units) and not _has_labels(values.index, units):
        values = values.T
    for axis, labels in enumerate((units, years)):
        given = values.axes[axis]
        if _has_labels(given, labels):
            values = values.take(given.astype(str).get_indexer(labels), axis=axis)
        elif axis == 0 and not given.equals(pd.RangeIndex(len(given))):
            raise PsqrnnError(
                f"{source} returns a frame with the rows {listing(given, 3)}; index it by split.units"
            )
    return values


def _has_labels(index: pd.Index, labels: Sequence[str]) -> bool:
    return sorted(map(str, index)) == sorted(labels)


def _unpack(output: Any, split: Split, source: str) -> tuple[Array, tuple, Array | None]:
    """Split the output of `forward` into the point forecast, the quantile levels and sorted quantiles."""
    if isinstance(output, tuple) and len(output) != 3:
        raise PsqrnnError(f"{source} must return the point forecast, or (point, levels, quantiles)")
    point, taus, quantiles = output if isinstance(output, tuple) else (output, (), None)
    shape = len(split.units), split.horizon
    point = checked_array(by_label(point, split.units, split.times, source), shape, source, "units, horizon")
    if quantiles is None:
        return point, (), None
    taus = taus.tolist() if isinstance(taus, torch.Tensor) else taus
    if np.ndim(taus) != 1:
        raise PsqrnnError(f"{source} must return a list of levels second, as in (point, levels, quantiles)")
    if len(taus) < 2:
        return point, (), None
    if len(levels := checks.levels(f"the levels of {source}", list(taus))) != len(taus):
        raise PsqrnnError(f"{source} repeats a quantile level; give each once")
    quantiles = checked_array(quantiles, (*shape, len(levels)), source, "units, horizon, levels")
    return point, tuple(levels), np.sort(quantiles, axis=-1)
