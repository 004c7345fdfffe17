"""Split the revision between two forecasts into its causes, by changing one input at a time.

The order is new actuals, weather and then economics, with the fitted coefficients held fixed. Refitting is
the rest of the change in the model's forecast. Blocks, given values and losses are read off directly.

"Economics" means the drivers (exogenous variables) other than weather. A load block is a named addition to
demand, such as electric vehicles, and given values are outside forecasts that ours is conditioned on. A unit
is one series of the panel, and a `Split` is the data available at one forecast origin.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.data.hierarchy import TOTAL
from psqrnn.data.panel import Array, Integers, cell_index
from psqrnn.data.split import Split
from psqrnn.data.weather import TREND, normal_years
from psqrnn.planning.driver_paths import baseline_path
from psqrnn.planning.energy_units import in_megawatt_hours
from psqrnn.planning.newer_data import drivers_known_ahead
from psqrnn.planning.nowcast import forecast_with_nowcast
from psqrnn.results.fitted import FittedRun
from psqrnn.results.scenarios import ScenarioResult
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

PARTS = ("new actuals", "weather", "economics", "blocks", "refitting")
OCCASIONAL_PARTS = ("given values", "losses", "series added or dropped")  # shown only where they are not zero


class Revision(NamedTuple):
    table: pd.DataFrame  # scenario, unit, time, old, the parts, and new, which is old plus the parts
    notes: list[Note]


def revision(old: Mapping[str, ScenarioResult], new: Mapping[str, ScenarioResult]) -> Revision:
    """Compare the net energy of the scenarios that have the same name, or else of the first ones."""
    pairs, notes = {name: name for name in new if name in old}, []
    if not pairs:
        pairs = {next(iter(new)): next(iter(old))}
        message = f"no scenario is in both runs, so {next(iter(new))} is compared with {next(iter(old))}"
        notes.append(Note.warning("scenarios_differ", message))
    elif unmatched := [name for name in (*old, *new) if name not in pairs]:
        notes.append(Note("scenario_unmatched", f"Only in one run, so not compared: {listing(unmatched)}"))
    tables = {name: _scenario_revision(old[old_name], new[name]) for name, old_name in pairs.items()}
    table = pd.concat(tables, names=["scenario"]).reset_index()
    negligible = 1e-12 * table["new"].abs().max()
    unused = [part for part in OCCASIONAL_PARTS if (table[part].abs() <= negligible).all()]
    return Revision(table.drop(columns=unused), notes)


def _scenario_revision(old: ScenarioResult, new: ScenarioResult) -> pd.DataFrame:
    before, after = old.run.split, new.run.split
    _check_comparable(before, after)
    times = np.intersect1d(before.times, after.times)
    every_unit = sorted({*before.units, *after.units})
    units = [unit for unit in after.units if unit in before.units]

    def cells(values: Array, split: Split, rows: list[str] = units) -> Array:
        return pd.DataFrame(values, split.units, split.times).reindex(rows, fill_value=0)[times].to_numpy()

    def change(first: Array, second: Array) -> Array:
        return cells(second, after) - cells(first, before)

    parts = _input_effects(old.run, new.run, units, times)
    modelled = change(old.run.forecast.point, new.run.forecast.point)
    parts["refitting"] = modelled - sum(parts.values())
    by_elasticities = change(old.elasticity_effect, new.elasticity_effect)
    parts["economics"] = parts["economics"] + by_elasticities
    parts["given values"] = change(old.base, new.base) - modelled - by_elasticities
    parts["blocks"] = change(*(each.net.point - each.losses - each.base for each in (old, new)))
    # Each part carries its losses at the old rate, so that only a new rate shows as losses.
    rate = pd.Series(old.loss_rate, before.units)[units].to_numpy()[:, None]
    parts["losses"] = change(old.losses, new.losses) - rate * sum(parts.values())
    parts = {name: part if name == "losses" else part * (1 + rate) for name, part in parts.items()}
    ends = cells(old.net.point, before, every_unit), cells(new.net.point, after, every_unit)
    in_both = np.isin(every_unit, units)[:, None]
    parts = {
        name: pd.DataFrame(part, units).reindex(every_unit, fill_value=0).to_numpy()
        for name, part in parts.items()
    }
    parts["series added or dropped"] = np.where(in_both, 0, ends[1] - ends[0])
    columns = {"old": ends[0], **{name: parts[name] for name in (*PARTS, *OCCASIONAL_PARTS)}, "new": ends[1]}
    summed = {name: np.vstack([values, values.sum(axis=0)]).ravel() for name, values in columns.items()}
    return pd.DataFrame(summed, cell_index([*every_unit, TOTAL], times))


def _input_effects(old: FittedRun, new: FittedRun, units: list[str], times: Integers) -> dict[str, Array]:
    """Measure what the new target, weather and economic drivers each do to a fitted model's forecast."""
    cache: dict[tuple[int, ...], Array] = {}

    def point(fit: FittedRun, target: FittedRun, weather: FittedRun, economy: FittedRun) -> Array:
        if (key := tuple(map(id, (fit, target, weather, economy)))) not in cache:
            split = _mixed_split(fit, target.split.keep(np.isin(target.split.units, units)), weather, economy)
            forecast = forecast_with_nowcast(fit.forecaster.updated(split), split)
            cache[key] = pd.DataFrame(forecast.point, split.units, split.times).loc[units, times].to_numpy()
        return cache[key]

    # A model that was fitted without a driver's future cannot respond to it.
    fit = old if {*drivers_known_ahead(new.split)} <= {*drivers_known_ahead(old.split)} else new
    return {
        "new actuals": point(old, new, old, old) - point(old, old, old, old),
        "weather": point(old, new, new, old) - point(old, new, old, old),
        "economics": point(fit, new, new, new) - point(fit, new, new, old),
    }


def _mixed_split(fit: FittedRun, target: Split, weather: FittedRun, economy: FittedRun) -> Split:
    """Build the split that `fit` forecasts from one run's target, another's weather and a third's drivers.

    In years that have since become history, an older run's economic drivers are what it assumed. Their
    weather is what happened, so that the new actuals count at normal weather.
    """
    template, years = fit.split, len(target.history.times)
    target = replace(target, horizon=template.horizon)
    past = np.full((len(target.units), years, len(template.history.drivers)), np.nan)
    future = np.full((len(target.units), target.horizon, past.shape[-1]), np.nan)
    for column, name in enumerate(template.history.drivers):
        is_weather = name in template.history.weather
        source = weather if is_weather else economy
        source = source if name in source.split.history.drivers else fit
        given, assumed = _driver_values(source, name, target)
        past[..., column] = assumed[:, :years]
        if is_weather:
            future[..., column] = given[:, years:]
            if name in target.history.drivers:
                since = target.history.times > source.split.origin
                past[:, since, column] = target.history.x[:, since, target.history.drivers.index(name)]
        elif name in drivers_known_ahead(template):
            partial = template.scenario != 1 and not np.isnan(given[:, years:]).all()
            future[..., column] = (given if partial else assumed)[:, years:]
    roles = {name: getattr(template.history, name) for name in ("drivers", "linear", "weather")}
    history = replace(target.history, x=past, **roles)
    if history.weather != target.history.weather:
        history = replace(history, weather_months=None)
    if history.weather:
        source = weather if weather.split.history.weather else fit
        normal = source.split.history.normal
        if source.split.origin != target.origin and TREND not in normal:
            normal = tuple(int(year) for year in normal_years(source.split.history)[[0, -1]])
        history = replace(history, normal=normal)
    known = None if np.isnan(future).all() else future
    return replace(target, history=history, future=known, scenario=template.scenario, reference=None)


def _driver_values(run: FittedRun, name: str, target: Split) -> tuple[Array, Array]:
    """Return a run's driver in all of `target`'s years: as given, and with its baseline path filled in."""
    split = run.split
    horizon = max(int(target.times[-1]) - split.origin, split.horizon)
    future = np.full((len(split.units), horizon, len(split.history.drivers)), np.nan)
    if split.future is not None:
        future[:, : split.horizon] = split.future
    longer, column = replace(split, horizon=horizon, future=future), split.history.drivers.index(name)
    times, wanted = np.r_[split.history.times, longer.times], np.r_[target.history.times, target.times]
    given, assumed = (
        pd.DataFrame(np.hstack([split.history.x, ahead])[..., column], split.units, times)
        .reindex(index=list(target.units), columns=wanted)
        .to_numpy()
        for ahead in (future, baseline_path(longer, run.model))
    )
    return given, assumed


def _check_comparable(old: Split, new: Split) -> None:
    if new.origin < old.origin:
        raise PsqrnnError(
            f"the first run has data to {old.origin} and the second to {new.origin}; name the older run first"
        )
    if new.times[0] > old.times[-1]:
        raise PsqrnnError(
            f"the runs forecast no year in common, as the older ends in {old.times[-1]}; raise its horizon"
        )
    if not {*old.units} & {*new.units}:
        raise PsqrnnError("the runs have no series in common; compare two forecasts of the same data")
    if len(measures := dict.fromkeys(filter(None, (old.history.measure, new.history.measure)))) > 1:
        sizes = {in_megawatt_hours(measure) or measure for measure in measures}
        if len(sizes) > 1:
            raise PsqrnnError(
                f"the runs are in {' and in '.join(measures)}; give both the same unit of measure"
            )
