"""Build the inputs of the models that predict the target from one year's drivers."""

from typing import NamedTuple

import numpy as np

from psqrnn.data.panel import Array, Integers
from psqrnn.data.split import Split


class LevelDesign(NamedTuple):
    """Inputs lined up with the year whose target they predict: the history's years, then the horizon's."""

    x: Array  # (units, years + horizon, inputs); NaN where the inputs would precede a unit's data
    y: Array  # (units, years + horizon); NaN in all but the training rows
    names: list[str]
    times: Integers


def level_design(split: Split, lag: int, window: int | None = None) -> LevelDesign:
    """Build either set-up of Zhou and Wang, to train on the last `window` years or on all.

    With `lag` zero, a year's drivers predict that year (3.1). Otherwise the drivers and the target predict
    the target `lag` years later (3.2); where a unit ends before the forecast origin, its last value stands in
    as input.
    """
    history, x = split.history, split.filled_drivers()
    years, names = len(history.times), list(history.drivers)
    y = np.pad(history.y, ((0, 0), (0, split.horizon)), constant_values=np.nan)
    if lag:
        held = np.take_along_axis(history.y, np.minimum(np.arange(years), split.last[:, None]), axis=1)
        x = np.concatenate([x[:, :years], held[..., None]], axis=-1)
        x = np.pad(x, ((0, 0), (lag, 0), (0, 0)), constant_values=np.nan)[:, : years + split.horizon]
        names.append(history.target)
        y[np.isnan(x[..., -1])] = np.nan
    if window is not None:
        y[:, : max(years - window, 0)] = np.nan
    return LevelDesign(x, y, names, history.times[0] + np.arange(years + split.horizon))
