"""Build a backtest's ablations, which measure what each kind of outside information adds to a forecast.

An ablation removes year-to-date months, weather or drivers (exogenous variables) from a `Split`, the data
available at one forecast origin. The opposite experiment conditions a forecast on the actual sums of some
units (series), which bounds what an outside forecast of those sums could add.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from psqrnn.data.panel import Panel
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.models.meta.weather import without_weather
from psqrnn.planning.conditioning import conditioned
from psqrnn.planning.given_table import Given, GivenTable
from psqrnn.utils.notes import Note

Sums = Sequence[tuple[set[str] | None, int]]  # for each sum: its units (None for all), and its year's index
MONTHS, WEATHER, AHEAD, ALONE = ABLATIONS = (
    "without months",
    "without weather",
    "without drivers ahead",
    "on the history alone",
)
UPPER_BOUND = "(upper bound)"  # ends the label of a model that was given actual outcomes
UPPER_BOUND_NOTE = Note(
    "upper_bound",
    "A row marked 'upper bound' was given sums as they turned out, which no forecaster knows: an outside "
    "forecast of them would gain less",
)


def without_drivers(split: Split) -> Split:
    """Leave only the target in a split."""
    split = without_weather(split)
    history = replace(split.history, x=split.history.x[..., :0], drivers=(), linear=())
    return replace(split, history=history, future=None, scenario=max(split.scenario, 2))


# The function that removes each kind of information from a split, by its name in a study's config.
REMOVALS: dict[str, Callable[[Split], Split]] = {
    "months": lambda split: replace(split, so_far=None, weather_so_far=None),
    "weather": without_weather,
    "drivers_ahead": lambda split: replace(split, future=None, scenario=max(split.scenario, 2)),
    "drivers": without_drivers,
}


def without(split: Split, kinds: Collection[str]) -> Split:
    """Remove from a split the named kinds of information, which are keys of `REMOVALS`."""
    for kind, remove in REMOVALS.items():
        if kind in kinds:
            split = remove(split)
    return split


def ablations(split: Split) -> dict[str, Callable[[Split], Split]]:
    """Return a labelled function to remove each kind of outside information in `split`, and one for all."""
    rows = {}
    if split.so_far is not None:
        rows[MONTHS] = ["months"]
    if split.history.weather:
        rows[WEATHER] = ["weather"]
    if split.future is not None and split.scenario != 1:
        rows[AHEAD] = ["drivers_ahead"]
    if len(rows) > 1:
        rows[ALONE] = [kind for (kind,) in rows.values()]
    return {label: partial(without, kinds=kinds) for label, kinds in rows.items()}


def sums_to_give(table: GivenTable | None, split: Split, notes: list[Note]) -> tuple[str, Sums]:
    """Return a label, and the sums whose actual values the forecast will be conditioned on.

    These are the sums in the user's `table` of given future values or, without one, the total in every year.
    """
    notes.append(UPPER_BOUND_NOTE)
    if table is None:
        return f"given the true total {UPPER_BOUND}", [(None, year) for year in range(split.horizon)]
    units = np.array(split.units)
    if table.loads:
        notes.append(
            Note("loads_not_backtested", "Known loads are not used: the past ones are in the history")
        )
    sums = [(None if each.members.all() else set(units[each.members]), each.year) for each in table.values]
    return f"given the true values {UPPER_BOUND}", sums


def condition_on_actuals(forecast: Forecast, panel: Panel, sums: Sums) -> Forecast:
    """Condition a forecast on the actual values of `sums`, leaving out the units whose value is unknown."""
    actual = panel.values(forecast.units, forecast.times)
    values: list[Given] = []
    for units, year in sums:
        members = np.array([units is None or unit in units for unit in forecast.units])
        if (members := members & ~np.isnan(actual[:, year])).any():
            value = float(actual[members, year].sum())
            values.append(Given(f"sum {len(values) + 1}", members, year, value, value, value))
    return replace(conditioned(forecast, GivenTable(values, [], [])), notes=())
