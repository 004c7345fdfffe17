"""From the arrays or tensors that a model returns to a `Forecast`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import torch

from psqrnn.data.changes import centred_changes
from psqrnn.data.panel import Array, Integers
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.user_code import ships
from psqrnn.models.validation import doubts
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing

if TYPE_CHECKING:
    from psqrnn.models.base import Forecaster

STOPS_AT_ZERO = "The forecast stops at zero"
NAN_IN_SPLIT = "split.history and split.future may hold NaN, so see split.last and split.filled_drivers()"


def as_forecast(model: "Forecaster", split: Split, output: Any) -> Forecast:
    """Check and label what `forward` returned, and stop it at zero if the target does."""
    history, units, notes = split.history, np.array(split.units), list(model.record.notes)
    point, taus, quantiles = _parts(output, split, f"{type(model).__name__}.forward")
    finite = np.isfinite(point if quantiles is None else point + quantiles.sum(axis=-1)).all(axis=1)
    if not finite.all():
        mend = "check that unit's values, or use another model" if ships(type(model)) else NAN_IN_SPLIT
        raise PsqrnnError(f"{model.name} gives no finite forecast for {listing(units[~finite])}; {mend}")
    if not ships(type(model)):
        notes += doubts(model.name, split, point, quantiles)
    floor = 0.0 if model.stops_at_zero(split) else -np.inf
    latest = history.y[np.arange(len(units)), split.last]
    if (stopped := (point < floor).any(axis=1) | (point == floor).any(axis=1) & (latest > 0)).any():
        notes.append(
            f"{STOPS_AT_ZERO}, since {history.target} was never negative: {listing(units[stopped])}."
        )
    point, quantiles = point.clip(min=floor), None if quantiles is None else quantiles.clip(min=floor)
    changes = centred_changes(history.y)
    return Forecast(split.units, split.times, point, taus, quantiles, tuple(notes), changes, floor)


def numbers(values: Any, shape: tuple[int, ...], source: str, axes: str) -> Array:
    """A copy of an array, a tensor or nested lists. Nothing is broadcast, so no axis is mistaken."""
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
    """A frame as (units, years), by its labels where it has them. Anything else stays as it is."""
    if not isinstance(values, pd.DataFrame):
        return values
    years = [str(year) for year in times]
    if _holds(values.columns, units) and not _holds(values.index, units):
        values = values.T
    for axis, labels in enumerate((units, years)):
        given = values.axes[axis]
        if _holds(given, labels):
            values = values.take(given.astype(str).get_indexer(labels), axis=axis)
        elif axis == 0 and not given.equals(pd.RangeIndex(len(given))):
            raise PsqrnnError(
                f"{source} returns a frame with the rows {listing(given, 3)}; index it by split.units"
            )
    return values


def _holds(index: pd.Index, labels: Sequence[str]) -> bool:
    return sorted(map(str, index)) == sorted(labels)


def _parts(output: Any, split: Split, source: str) -> tuple[Array, tuple, Array | None]:
    """What `forward` returned, as the point, the levels and the ordered quantiles."""
    if isinstance(output, tuple) and len(output) != 3:
        raise PsqrnnError(f"{source} must return the point forecast, or (point, levels, quantiles)")
    point, taus, quantiles = output if isinstance(output, tuple) else (output, (), None)
    shape = len(split.units), split.horizon
    point = numbers(by_label(point, split.units, split.times, source), shape, source, "units, horizon")
    if quantiles is None:
        return point, (), None
    taus = taus.tolist() if isinstance(taus, torch.Tensor) else taus
    if np.ndim(taus) != 1:
        raise PsqrnnError(f"{source} must return a list of levels second, as in (point, levels, quantiles)")
    if len(taus) < 2:
        return point, (), None
    if len(levels := checks.levels(f"the levels of {source}", list(taus))) != len(taus):
        raise PsqrnnError(f"{source} repeats a quantile level; give each once")
    quantiles = numbers(quantiles, (*shape, len(levels)), source, "units, horizon, levels")
    return point, tuple(levels), np.sort(quantiles, axis=-1)
