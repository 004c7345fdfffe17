"""From the arrays or tensors that a model returns to a `Forecast`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from psqrnn import checks
from psqrnn.data.changes import centred_changes
from psqrnn.data.panel import Array
from psqrnn.data.split import Split
from psqrnn.errors import PsqrnnError, listing
from psqrnn.forecast.forecast import Forecast

if TYPE_CHECKING:
    from psqrnn.models.base import Forecaster

STOPS_AT_ZERO = "The forecast stops at zero"


def as_forecast(model: "Forecaster", split: Split, output: Any) -> Forecast:
    """Check and label what `forward` returned, and stop it at zero if the target does."""
    history, units, notes = split.history, np.array(split.units), list(model.record.notes)
    point, taus, quantiles = _parts(output, (len(units), split.horizon), f"{type(model).__name__}.forward")
    finite = np.isfinite(point if quantiles is None else point + quantiles.sum(axis=-1)).all(axis=1)
    if not finite.all():
        raise PsqrnnError(
            f"{model.name} gives no finite forecast for {listing(units[~finite])}; "
            "check that unit's values, or use another model"
        )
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


def _parts(output: Any, shape: tuple[int, int], source: str) -> tuple[Array, tuple, Array | None]:
    """What `forward` returned, as the point, the levels and the ordered quantiles."""
    if isinstance(output, tuple) and len(output) != 3:
        raise PsqrnnError(f"{source} must return the point forecast, or (point, levels, quantiles)")
    point, taus, quantiles = output if isinstance(output, tuple) else (output, (), None)
    point = numbers(point, shape, source, "units, horizon")
    if quantiles is None or len(taus) < 2:
        return point, (), None
    taus = taus.tolist() if isinstance(taus, torch.Tensor | np.ndarray) else list(taus)
    if len(levels := checks.levels(f"the levels of {source}", taus)) != len(taus):
        raise PsqrnnError(f"{source} repeats a quantile level; give each once")
    quantiles = numbers(quantiles, (*shape, len(levels)), source, "units, horizon, levels")
    return point, tuple(levels), np.sort(quantiles, axis=-1)
