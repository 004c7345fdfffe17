"""Prepare newer data for a fitted model to forecast from, without refitting it.

A `Split` is the data available at one forecast origin. Drivers are exogenous variables. In scenario 1 the
last years are held out and their drivers are known; scenario 3 forecasts past the end of the data.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from psqrnn.data.abnormal import with_marks_of
from psqrnn.data.panel import Panel
from psqrnn.data.quality import newer_data_findings
from psqrnn.data.split import Split, make_split, split_at
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.fallback import without_omitted
from psqrnn.models.meta.weather import without_weather
from psqrnn.utils.errors import PsqrnnError


def newer_split(
    forecaster: Forecaster,
    old: Panel,
    last: Split,
    trained_on: Split,
    panel: Panel,
    end: int | None,
    drivers_ahead: bool | None,
) -> Split:
    """Split the new `panel` for a forecaster that was fitted on `trained_on`.

    `old` and `last` are the run's earlier panel and split. The result has future driver values if the fit had
    them and `panel` does, unless `drivers_ahead` says otherwise.
    """
    if panel.weather and not old.weather:
        raise PsqrnnError("the model was fitted without dataset.weather; train again to use the weather")
    panel = with_marks_of(old, panel)
    split = make_split(panel, 3, last.horizon, end, drivers_ahead or False)
    if trained_on.future is not None and drivers_ahead is None:
        ahead = split_at(panel, split.origin, split.horizon, 1)
        years = np.asarray(pd.notna(ahead.future).any(axis=(0, 2)))
        if trained_on.scenario == 1 and years.all():
            split = replace(ahead, so_far=split.so_far, weather_so_far=split.weather_so_far)
        elif trained_on.scenario != 1 and years.any():
            split = make_split(panel, 3, split.horizon, end, drivers_ahead=True)
    try:
        split = without_omitted(forecaster, split)
        forecaster.check(split)
    except PsqrnnError as error:
        if panel.times[0] <= last.start:
            raise
        raise PsqrnnError(
            f"{error}. Newer data must hold the earlier years too: 'dataset.path=[OLD,NEW]'"
        ) from None
    return replace(split, notes=(*split.notes, *newer_data_findings(last, split)))


def drivers_known_ahead(split: Split) -> list[str]:
    """List the drivers, other than the weather, that have a future value."""
    split = without_weather(split)
    if split.future is None:
        return []
    return [
        name for column, name in enumerate(split.history.drivers) if pd.notna(split.future[..., column]).any()
    ]
