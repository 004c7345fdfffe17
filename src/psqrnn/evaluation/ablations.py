"""Outside knowledge in a backtest: the same task without each kind, and with the true totals given."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from psqrnn.data.panel import Panel
from psqrnn.data.split import Split
from psqrnn.forecast.forecast import Forecast
from psqrnn.io.side_tables import TOTAL
from psqrnn.models.meta.weather import without_weather
from psqrnn.planning.conditioning import conditioned
from psqrnn.planning.given_table import Given, GivenTable, read_given

Sums = list[tuple[set[str] | None, int]]  # the units, or None for all; and the place in the horizon
MONTHS, WEATHER, AHEAD, ALONE = ABLATIONS = (
    "without months",
    "without weather",
    "without drivers ahead",
    "on the history alone",
)
UPPER_BOUND = (
    "A row marked 'upper bound' was given sums as they turned out, which no forecaster knows: an outside "
    "forecast of them would gain less."
)


def ablations(split: Split) -> dict[str, Callable[[Split], Split]]:
    """By label, what takes each kind of knowledge in `split` away, and all of them."""
    kinds: dict[str, Callable[[Split], Split]] = {}
    if split.so_far is not None:
        kinds[MONTHS] = lambda split: replace(split, so_far=None)
    if split.history.weather:
        kinds[WEATHER] = without_weather
    if split.future is not None and split.scenario != 1:
        kinds[AHEAD] = lambda split: replace(split, future=None)
    steps = list(kinds.values())

    def history_alone(split: Split) -> Split:
        for step in steps:
            split = step(split)
        return split

    return kinds | {ALONE: history_alone} if len(kinds) > 1 else kinds


def sums_to_give(given: Any, groups: Any, split: Split, notes: list[str]) -> tuple[str, Sums]:
    """A label and the sums: the total in every year, or those that a table gives for the forecast `split`."""
    notes.append(UPPER_BOUND)
    if isinstance(given, str) and given == TOTAL:
        return "given the true total (upper bound)", [(None, year) for year in range(split.horizon)]
    table, units = read_given(given, split, groups), np.array(split.units)
    if table.loads:
        notes.append("Known loads are not replayed: the past ones are in the history.")
    sums = [(None if each.members.all() else set(units[each.members]), each.year) for each in table.values]
    return "given the true values (upper bound)", sums


def given_the_truth(forecast: Forecast, panel: Panel, sums: Sums) -> Forecast:
    """A unit whose outcome is unknown is left out of its sums."""
    actual = panel.values(forecast.units, forecast.times)
    values: list[Given] = []
    for units, year in sums:
        members = np.array([units is None or unit in units for unit in forecast.units])
        if (members := members & ~np.isnan(actual[:, year])).any():
            value = float(actual[members, year].sum())
            values.append(Given(f"sum {len(values) + 1}", members, year, value, value, value))
    return replace(conditioned(forecast, GivenTable(values, [], [])), notes=())
