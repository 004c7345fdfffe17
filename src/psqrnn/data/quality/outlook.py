"""Check future driver values, given values and newer data for consistency with the history.

A driver is an exogenous variable, and a unit is one series. A given value is a future value of the target
that the user supplies. A `Split` is the data available at one forecast origin. Each finding is a warning.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from psqrnn.data.interpolation import extrapolated
from psqrnn.data.panel import Array, Integers, Panel
from psqrnn.data.quality import outliers
from psqrnn.data.quality.outliers import Limit
from psqrnn.data.quality.wording import MAX_SHOWN, Suspect, as_warnings
from psqrnn.data.split import Split
from psqrnn.data.weather import weather_outliers, weather_spread
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

GIVEN = Limit(1.5, 5)  # for a given value, whose z-score allows for the horizon
MAX_GIVEN_RATIO = 5.0  # the ratio beyond which a given value is suspect however far ahead it lies
MAX_REVISION = 1.25  # the factor by which newer data may differ from the fit's in the same years


def future_findings(split: Split, most: int | None = MAX_SHOWN) -> list[Note]:
    """Check that the future driver values join on to the history, and move as the history did."""
    if split.future is None:
        return []
    history, notes = split.history, []

    def describe(suspect: Suspect, unit: str | None) -> tuple[str, str, str]:
        cause = "this future value does not follow on from the years before it"
        fix = "correct it, and give future values as levels in the unit of measure and prices of the history"
        return str(history.times[0] + suspect.period), cause, fix

    for column in np.flatnonzero(~np.isnan(split.future).all(axis=(0, 1))):
        name = history.drivers[column]
        find = _unusual_future_weather if name in history.weather else _future_jumps
        with np.errstate(all="ignore"):
            suspects = find(history.x[..., column], split.future[..., column])
        first = {suspect.row: suspect for suspect in sorted(suspects, key=lambda each: -each.period)}
        notes += as_warnings("future_driver_jump", first.values(), history, name, describe, most)
    return notes


def _future_jumps(past: Array, future: Array) -> list[Suspect]:
    years = past.shape[1]
    values = np.hstack([extrapolated(outliers.impossible_values(past)[1]), future])
    wrong, cleaned = outliers.impossible_values(values, years)
    changes = outliers.yearly_changes(cleaned, years)
    jumps = changes.beyond(outliers.ANY_YEAR, outliers.MIN_DRIVER_SIZE) | outliers.shared_jumps(
        changes, years
    )
    jumps[:, years] |= changes.beyond(outliers.LATEST_YEAR, outliers.MIN_DRIVER_SIZE)[:, years]
    jumps[:, :years] = wrong[:, :years] = False
    return outliers.suspects_at(wrong, values, cleaned) + outliers.as_suspects(cleaned, changes, jumps)


def _unusual_future_weather(past: Array, future: Array) -> list[Suspect]:
    values = np.hstack([np.full_like(past, np.nan), future])
    median = np.broadcast_to(weather_spread(past)[0], values.shape)
    return outliers.suspects_at(weather_outliers(past, values), values, median)


def given_findings(
    history: Panel, rows: Array, years: Integers, values: Array, names: Sequence[str]
) -> list[Note]:
    """Check given values of sums of units against each sum's last value and its extrapolated trend.

    `rows` is (values, units), and marks the units of each sum with ones. A NaN in `values` is skipped.
    """
    if not len(values):
        return []
    steps, latest = np.asarray(years) - history.times[-1], len(history.times) - 1
    with np.errstate(all="ignore"):
        paths = extrapolated(history.between(int(history.times[0]), int(np.max(years))).y)
        sums = np.asarray(rows, dtype=float) @ np.nan_to_num(paths)
        past = sums[:, : latest + 1]
        spread = outliers.yearly_changes(np.where(past > 0, past, np.nan)).spread[:, 0]
        factor = np.exp(GIVEN.z * spread * np.sqrt(steps)).clip(GIVEN.ratio, MAX_GIVEN_RATIO)
    expected = sums[np.arange(len(sums)), latest + steps]
    low, high = np.sort([past[:, -1], expected], axis=0)
    far = (low > 0) & ((values < low / factor) | (values > high * factor))

    def describe(suspect: Suspect, unit: str | None) -> tuple[str, str, str]:
        cause = "this given value is far from the history"
        return str(suspect.period), cause, "check it, and its unit of measure"

    suspects = [
        Suspect(row, int(years[row]), values[row], expected[row]) for row in np.flatnonzero(far).tolist()
    ]
    sums_named = replace(history, units=tuple(names))
    return as_warnings("given_value_far", suspects, sums_named, history.target, describe, MAX_SHOWN)


def newer_data_findings(old: Split, new: Split) -> list[Note]:
    """Check that newer data have the series of the fit, and its values in the years that both cover."""
    notes, before, after = [], set(old.units), set(new.units)
    for code, verb, split, changed in (
        ("units_missing", "lack", old, before - after),
        ("units_added", "add", new, after - before),
    ):
        if changed:
            latest = np.abs(split.history.y[np.arange(len(split.units)), split.last])
            share = latest[np.isin(split.units, list(changed))].sum() / max(latest.sum(), 1e-300)
            message = (
                f"the newer data {verb} {listing(sorted(changed), 12)}, with {share:.1%} of "
                f"{split.history.target} in {split.origin}, so the total covers other series than in the fit"
            )
            notes.append(Note.warning(code, message, "check the rows and their spelling, or train again"))
    if units := sorted(before & after):
        fitted = old.history.select(units)
        newer = new.history.select(units).between(int(fitted.times[0]), old.origin)
        notes += _rescaled("target_rescaled", newer, newer.target, fitted.y, newer.y)
        for name in (name for name in newer.drivers if name in fitted.drivers):
            pair = (panel.x[..., panel.drivers.index(name)] for panel in (fitted, newer))
            notes += _rescaled("driver_rescaled", newer, name, *pair)
    return notes


def _rescaled(code: str, panel: Panel, name: str, old: Array, new: Array) -> list[Note]:
    """Warn of the units whose values changed in size. Each is shown by the last year that both have."""
    both = ~np.isnan(old + new)
    before, after = (np.where(both, np.abs(values), 0).sum(axis=1) for values in (old, new))
    far = (after > MAX_REVISION * before) | (before > MAX_REVISION * after)
    differs = both & (old != new)
    last = differs.shape[1] - 1 - differs[:, ::-1].argmax(axis=1)

    def describe(suspect: Suspect, unit: str | None) -> tuple[str, str, str]:
        cause = "the newer data differ from the model's own for the same years"
        return str(panel.times[suspect.period]), cause, "use the fit's unit of measure, or train again"

    suspects = [
        Suspect(i, int(last[i]), new[i, last[i]], old[i, last[i]]) for i in np.flatnonzero(far).tolist()
    ]
    return as_warnings(code, suspects, panel, name, describe, MAX_SHOWN)
