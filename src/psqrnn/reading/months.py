"""The target by month or quarter, for a forecast that uses the unfinished year."""

from dataclasses import replace

import numpy as np
import pandas as pd

from psqrnn.data.panel import Panel, cell_index
from psqrnn.errors import PsqrnnError


def with_months(panel: Panel, parts: pd.DataFrame, summed: list[str]) -> Panel:
    """Add `parts`, the target by unit and year with a column a month or quarter.

    The last year is unfinished if some unit has begun it and lacks its last part. Then no unit has a
    target in it, nor any of the `summed` drivers, so that all are forecast from one origin.
    """
    parts = parts[parts.index.get_level_values("unit").isin(panel.units)].dropna(how="all")
    if parts.empty:
        raise PsqrnnError(
            f"dataset.monthly=year_to_date needs months or quarters, but {panel.target} is annual; "
            "leave the setting out"
        )
    last = int(parts.index.get_level_values("year").max())
    panel = panel.between(int(panel.times[0]), max(last, int(panel.times[-1])))
    months = parts.reindex(cell_index(panel.units, panel.times)).to_numpy().reshape(*panel.y.shape, -1)
    now = last - panel.times[0]
    begun = ~np.isnan(months[:, now]).all(axis=1)
    if not np.isnan(months[begun, now, -1]).any():
        return replace(panel, months=months)
    panel.y[:, now] = np.nan
    panel.x[:, now, [panel.drivers.index(name) for name in summed]] = np.nan
    reached = np.where(np.isnan(months[begun, now]), 0, np.arange(1, months.shape[-1] + 1)).max(axis=1)
    span = "-".join(map(str, dict.fromkeys([reached.min(), reached.max()])))
    note = f"{last} is unfinished: known up to {'month' if months.shape[-1] == 12 else 'quarter'} {span}."
    trimmed = tuple(cell for cell in panel.trimmed if cell[1] != last)
    panel = replace(panel, months=months, trimmed=trimmed, notes=(*panel.notes, note))
    whole = [panel.units[row] for row in np.flatnonzero(panel.observed.any(axis=1))]
    if not whole:
        raise PsqrnnError("no year is finished in every unit; give at least one earlier year")
    return panel.select(whole)
