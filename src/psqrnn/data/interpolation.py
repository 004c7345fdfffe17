"""Fill the gaps in yearly series by interpolation, at a constant rate of growth where that is defined."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

TREND_YEARS = 10  # the latest years, whose mean growth extends a series


def interpolated(values: Array) -> Array:
    """Fill each NaN that lies between two values along axis 1, the years.

    Interpolation is geometric between two positive values, and linear otherwise.
    """
    before = _latest_known(values)
    after = values.shape[1] - 1 - _latest_known(values[:, ::-1])[:, ::-1]
    return np.where(np.isnan(values), _line_through(values, before, after), values)


def extrapolated(values: Array) -> Array:
    """Fill each NaN along axis 1 by interpolation or, after the last value, at the recent mean growth."""
    values = interpolated(values)
    last, first = _latest_known(values), (~np.isnan(values)).argmax(axis=1)[:, None]
    line = _line_through(values, np.maximum(last - TREND_YEARS, np.minimum(first, last)), last)
    line = np.where((values < 0).any(axis=1, keepdims=True), line, line.clip(min=0))
    return np.where(np.isnan(values), line, values)


def _columns(values: Array) -> NDArray[np.int64]:
    return np.arange(values.shape[1]).reshape(-1, *[1] * (values.ndim - 2))


def _latest_known(values: Array) -> NDArray[np.int64]:
    """For each year, the column of the latest value up to it; 0 if there is none."""
    return np.maximum.accumulate(np.where(np.isnan(values), 0, _columns(values)), axis=1)


def _line_through(values: Array, left: NDArray[np.int64], right: NDArray[np.int64]) -> Array:
    """Evaluate in each year the geometric, or else straight, line through two columns of `values`."""
    start, stop = np.take_along_axis(values, left, axis=1), np.take_along_axis(values, right, axis=1)
    share = (_columns(values) - left) / (right - left).clip(min=1)
    with np.errstate(all="ignore"):
        geometric, straight = start * (stop / start) ** share, start + (stop - start) * share
    return np.where((start > 0) & (stop > 0), geometric, straight)
