"""From a tidy frame of numbers to a validated Panel."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from psqrnn.data.panel import Panel
from psqrnn.errors import unknown


def panel_from_tidy(
    frame: pd.DataFrame,
    unit: str | None,
    time: str,
    target: str,
    drivers: Sequence[str] = (),
    linear: Sequence[str] | None = None,
) -> Panel:
    """One row for each unit and year. Without `unit` the frame is one series, named after its target."""
    for name in [time, target, *drivers, *([] if unit is None else [unit])]:
        if name not in frame.columns:
            raise unknown("column", name, frame.columns)
    labels = np.full(len(frame), target) if unit is None else frame[unit].astype(str).to_numpy()
    units, rows = np.unique(labels, return_inverse=True)
    years = frame[time].to_numpy(dtype=np.int64)
    times = np.arange(years.min(), years.max() + 1)
    cells = np.full((len(units), len(times), 1 + len(drivers)), np.nan)
    cells[rows, years - times[0]] = frame[[target, *drivers]].to_numpy(dtype=float)
    linear = drivers if linear is None else linear
    return Panel(
        tuple(map(str, units)), times, cells[..., 0], cells[..., 1:], target, (*drivers,), (*linear,)
    )
