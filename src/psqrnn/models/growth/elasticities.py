"""Estimate each driver's elasticity by customer class, within the user's bounds, with jackknife intervals.

A driver is an exogenous variable. Its elasticity is the coefficient (beta) of its `AHEAD` term, which is its
future growth beyond its own trend. A unit is one series of the panel, a `Split` is the data available at one
forecast origin, and `record` is the fitted model's metadata.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from psqrnn.data.changes import ForecastWindows
from psqrnn.data.classes import OTHERS, Bounds, unit_bounds
from psqrnn.data.hierarchy import TOTAL
from psqrnn.data.panel import Array, Integers
from psqrnn.data.split import Split
from psqrnn.models.growth.terms import AHEAD, Design, GrowthRecord
from psqrnn.utils.errors import PsqrnnError, listing, unknown
from psqrnn.utils.notes import Note

CONFIDENCE = 0.9  # the coverage of the intervals
MAX_WIDTH = 2.0  # an interval around zero that is wider than this brings a note
CLIP_TOLERANCE = 0.02  # clipping a driver's path by less than this share of its level brings no warning
MIN_YEARS = 5  # the fewest target years that give an interval


def elasticity_bounds(setting: Mapping, monotone: Sequence[str], split: Split) -> dict[str, Bounds]:
    """Resolve `model.elasticities` to each positive driver's bounds. A monotone driver's start at zero."""
    history, bounds = split.history, {}
    for name in setting:
        if name not in history.drivers:
            raise unknown("driver in elasticities (weather has none)", name, history.drivers)
    for name, x in zip(history.drivers, np.moveaxis(history.x, -1, 0), strict=True):
        if (x <= 0).any():
            if name in setting:
                raise PsqrnnError(f"{name} is not always positive, so it has no elasticity; leave it out")
            continue
        try:
            bounds[name] = limits = unit_bounds(setting.get(name), split.hierarchy)
        except PsqrnnError as error:
            raise PsqrnnError(f"elasticities.{name}: {error}") from None
        if name in monotone:
            if (limits.high < 0).any():
                raise PsqrnnError(f"{name} is in model.monotone, so its elasticity cannot be negative")
            bounds[name] = limits._replace(low=limits.low.clip(min=0))
    return bounds


def unit_estimates(
    record: GrowthRecord,
    betas: Array,
    z: Array,
    residuals: Array,
    weights: Array,
    years: Integers,
    steps: int,
) -> dict[str, Array]:
    """Each driver's fitted elasticity and the ends of its interval in each unit, (3, units).

    A class's elasticity is the common term's beta plus that of the class's term. `z` holds the linear terms,
    scaled so that `betas` are their slopes; `interval_offsets` describes the other arrays. The result is NaN
    for a unit whose class has no variation in the driver.
    """
    varied, classes = (z * weights[..., None]).any(axis=(0, 1)), [record.classes.get(u) for u in record.units]
    columns = {}  # driver -> each unit's term: that of its class, or else the common one
    for name in record.drivers:
        if (common := f"{name} {AHEAD}") in record.terms:
            terms = [f"{common}: {label}" for label in classes]
            columns[name] = np.array([record.terms.index(t if t in record.terms else common) for t in terms])
    shared = {name: record.terms.index(f"{name} {AHEAD}") for name in columns}
    # The classes' terms add up to the common one, so the jackknife drops it to avoid collinearity.
    used = np.array(varied)
    for name, column in shared.items():
        used[column] &= column in columns[name]
    offsets = np.full((3, len(betas)), np.nan)
    if any(used[own].any() for own in columns.values()):
        offsets[0, used] = 0
        offsets[1:, used] = interval_offsets(z[..., used], residuals, weights, years, steps)
    estimates = {
        name: np.full((3, len(classes)), np.nan)
        for name in record.drivers
        if name not in record.unknown_ahead
    }
    for name, own in columns.items():
        estimates[name] = betas[shared[name]] + np.where(own == shared[name], 0, betas[own]) + offsets[:, own]
    return estimates


def fix_at_bounds(record: GrowthRecord, estimates: Mapping[str, Array], bounds: Mapping[str, Bounds]) -> bool:
    """Add to `record.fixed` the elasticities that break their bounds, and return whether there were any."""
    found = False
    for name, (values, _, _) in estimates.items():
        values = np.nan_to_num(values)  # without an estimate, the driver has no effect
        limited = values.clip(bounds[name].low, bounds[name].high)
        for row in np.flatnonzero(limited != values):
            if record.units[row] not in record.fixed[name]:
                record.fixed[name][record.units[row]], found = float(limited[row]), True
    return found


def elasticity_table(
    record: GrowthRecord, estimates: Mapping[str, Array], bounds: Mapping[str, Bounds], with_source: bool
) -> pd.DataFrame:
    """Tabulate `driver, class, elasticity, low, high, source`, with one row for units that are alike.

    `class` is left out if there are no classes. The intervals are cut to the bounds.
    """
    rows = {}
    for name, limits in bounds.items():
        if name not in estimates:
            continue
        for row, unit in enumerate(record.units):
            low, high = limits.low[row], limits.high[row]
            fixed = record.fixed.get(name, {}).get(unit)
            value = estimates[name][0, row] if fixed is None else fixed
            ends = np.array([low, high]) if low == high else estimates[name][1:, row].clip(low, high)
            source = "estimated" if fixed is None else "set" if low == high else "at bound"
            labels = [limits.names[row], record.classes.get(unit, TOTAL)]
            label = ", ".join(dict.fromkeys(label for label in labels if label != TOTAL)) or OTHERS
            if not np.isnan(value):
                rows[name, label] = value, np.minimum(ends[0], value), np.maximum(ends[1], value), source
    columns = ["driver", "class", "elasticity", "low", "high", "source"]
    table = pd.DataFrame([(*key, *values) for key, values in rows.items()], columns=columns)
    if (table["class"] == OTHERS).all():
        table = table.drop(columns="class")
    return table if with_source else table.drop(columns="source")


def uncertainty_notes(table: pd.DataFrame) -> list[Note]:
    """Name the drivers in an `elasticity_table` whose elasticity is too uncertain to use."""
    vague = table[(table["high"] - table["low"] > MAX_WIDTH) & (table["low"] < 0) & (table["high"] > 0)]
    if vague.empty:
        return []
    names = list(dict.fromkeys(vague["driver"]))
    labels = names
    if "class" in vague:
        labels = [f"{name} ({listing(vague['class'][vague['driver'] == name], 3)})" for name in names]
    message = f"The history does not settle the sign or the size of the elasticity to {listing(labels)}"
    fix = f"set or bound it in a plan's elasticities, or as in model.elasticities={{{names[0]}:[0,1]}}"
    return [Note("elasticity_uncertain", message, fix)]


def clipping_notes(design: Design, bound: Array) -> list[Note]:
    """Warn of each driver whose future path is clipped, because its term exceeds `bound`, (terms,)."""
    split, record, notes = design.split, design.record, []
    windows = ForecastWindows.of(split)
    excess = (np.abs(design.terms(windows).values) - bound) * windows.steps[..., None]
    for name in record.drivers:
        if (term := f"{name} {AHEAD}") not in record.inputs:
            continue
        column = record.inputs.index(term)
        if (clipped := excess[..., column] > CLIP_TOLERANCE).any():
            message = (
                f"{name} departs from its baseline path by far more than it usually has, first "
                f"in {split.times[clipped.any(axis=0)][0]}, so it is clipped and the forecast reflects "
                f"only part of it: {listing(np.array(split.units)[clipped.any(axis=1)])}"
            )
            fix = f"check the path, or set its elasticity, as in model.elasticities={{{name}:0.5}}"
            notes.append(Note.warning("driver_clipped", message, fix))
    return notes


def interval_offsets(z: Array, residuals: Array, weights: Array, years: Integers, horizon: int) -> Array:
    """The distances from each fitted slope to the ends of its interval, (2, terms); NaN with too few years.

    `z` is (units, windows, terms), `residuals` and `weights` are (units, windows), and `years` gives each
    window's target year. The fitted slopes are shrunk, so the interval is that of least squares, stretched to
    contain them. The jackknife leaves out `horizon` consecutive years of all units at a time.
    """
    used = np.unique(years[weights.any(axis=0)])
    if len(used) < MIN_YEARS:
        return np.full((2, z.shape[-1]), np.nan)
    columns = np.dstack([np.ones_like(residuals), z, residuals]).transpose(1, 0, 2)
    products = (columns * weights.T[..., None]).transpose(0, 2, 1) @ columns
    length = min(horizon, len(used) // 2)
    # The blocks run over both ends, so that every year is left out equally often.
    place = np.searchsorted(used, years) - np.arange(1 - length, len(used))[:, None]
    kept = np.vstack([np.ones(len(years)), (place < 0) | (place >= length)])
    sums = np.tensordot(kept, products, 1)
    slopes = (np.linalg.pinv(sums[:, :-1, :-1], hermitian=True) @ sums[:, :-1, -1:])[:, 1:, 0]
    variance = ((slopes[1:] - slopes[0]) ** 2).sum(axis=0) / length
    margin = stdtrit(len(used) / length - 1, (1 + CONFIDENCE) / 2) * np.sqrt(variance)
    return np.array([np.minimum(slopes[0] - margin, 0), np.maximum(slopes[0] + margin, 0)])
