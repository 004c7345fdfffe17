"""Check a panel's past values for typos, missing-value codes, unfinished years and similar faults.

The checks cover the target, the drivers (exogenous variables) and the peaks. A unit is one series, and a
finding is a warning. `most` limits the findings of each kind that are written in full. A `Limit` is the ratio
and the robust z-score that a yearly change must both exceed to be reported.
"""

from collections.abc import Iterator

import numpy as np

from psqrnn.data.abnormal import fill_abnormal
from psqrnn.data.panel import Array, Mask, Panel
from psqrnn.data.quality import outliers
from psqrnn.data.quality.outliers import Changes, Limit
from psqrnn.data.quality.weather import weather_findings
from psqrnn.data.quality.wording import MAX_SHOWN, MIN_ALIKE, Suspect, as_warnings, mark_abnormal, number
from psqrnn.data.split import MAX_DELAY
from psqrnn.utils.errors import listing, shell_quote
from psqrnn.utils.notes import Note

HISTORY_CODES = (
    "missing_value_code",
    "zero_values",
    "large_jump",
    "last_year_falls",
    "last_year_repeats",
    "series_off_scale",
    "abnormal_year",
    "unusual_weather",
    "fast_growth",
    "units_replaced",
    "driver_is_target",
)
LARGE_SERIES = (Limit(1.2, 4.5),)  # for a latest value whose error would move the total
LARGE_SHARE = 0.02  # the fraction of the total by which that value must differ from the expected one
# For the median fall in the last year, which may be unfinished. A month is 8% of a year.
SHORT_YEAR = (Limit(1.05, 3), Limit(1.25, 2.5))
RECENT_YEARS = 13  # the number of years with which that fall is compared
CERTAINLY_SHORT = (
    0.7  # the fraction of the expected value below which `psqrnn inspect` leaves the last year out
)
ODD_YEAR = (Limit(1.08, 5),)  # for the median change into a year and out of it
SHARED_BY_DRIVERS = (Limit(1.6, 6),)  # for a driver's median change; trade falls by a third in a recession
MOSTLY_REPEATED = 0.8  # the share of series that repeat the year before in a last year that was copied
MAX_SIZE_RATIO = 100.0  # the factor by which the largest series may exceed the second largest
FAST_GROWTH, FAST_YEARS = 1.4, 3  # warn of growth by this factor in each of so many years
MIN_REPLACED_SHARE = 0.001  # the fraction of the total below which units that stop are ignored
SIMILAR_SIZE = 4 / 3  # the largest ratio between the units that stop and those that replace them
MIN_VARIATION = 0.05  # the relative range that a target needs before a driver can be called its copy
COPY_ERROR, MIN_COPIED = 0.002, 0.95  # a copy is proportional within this error, in this share of cells


def history_findings(panel: Panel, end: int | None = None, most: int | None = MAX_SHOWN) -> list[Note]:
    """Check the years up to `end`, by default the panel's last known year. Abnormal cells are skipped."""
    end = min(panel.end, (panel.cutoff or panel.end) if end is None else end)
    if not panel.observed[:, panel.times <= end].any():
        return []
    panel = panel.as_of(end)
    panel = fill_abnormal(panel.between(int(panel.times[0]), end))
    with np.errstate(all="ignore"):
        notes = [*_target_findings(panel, most), *_replaced_units(panel), *_copies_of_target(panel)]
        variables = dict(zip(panel.drivers, np.moveaxis(panel.x, -1, 0), strict=True))
        if (peak := panel.peak) is not None:
            marked = False if panel.abnormal is None else panel.abnormal
            variables[panel.peak_name or "peak"] = np.where(marked, np.nan, peak)
        for name, values in variables.items():
            if name in panel.weather:
                notes += weather_findings(panel, name, values, most)
                continue
            found, cleaned = _value_findings(panel, name, values, most)
            changes = outliers.yearly_changes(cleaned)
            jumps = _jumps(cleaned, changes, outliers.MIN_DRIVER_SIZE, SHARED_BY_DRIVERS)
            notes += found + _jump_findings(panel, name, cleaned, changes, jumps, most)
    return notes


def _target_findings(panel: Panel, most: int | None) -> list[Note]:
    notes, y = _value_findings(panel, panel.target, panel.y, most)
    changes = outliers.yearly_changes(y)
    large = np.abs(y - changes.expected) > LARGE_SHARE * np.nansum(np.abs(changes.expected), axis=0)
    jumps = _jumps(y, changes, outliers.MIN_SIZE, outliers.MOST_SERIES)
    jumps |= outliers.last_values(y) & large & changes.beyond(LARGE_SERIES)
    typical = changes.across_units()
    if short := _short_last_year(panel, y):
        jumps[:, -1] &= np.abs(changes.surprise[:, -1] - typical.surprise[0, -1]) > np.log(2)
    notes += short + _jump_findings(panel, panel.target, y, changes, jumps, most)
    notes += [*_repeated_last_year(panel, y), *_off_scale_series(panel, y)]
    return [*notes, *_odd_years(panel, y, changes, typical, jumps), *_fast_growth(panel, y)]


def _value_findings(panel: Panel, name: str, values: Array, most: int | None) -> tuple[list[Note], Array]:
    """Warn of values that probably mean "missing", and return the series without them."""
    wrong, cleaned = outliers.impossible_values(values)
    zero = wrong & (values == 0)
    if name == panel.target:
        zero |= (
            (values == 0)
            & (cleaned > 0).any(axis=1, keepdims=True)
            & ~(cleaned < 0).any(axis=1, keepdims=True)
        )
    # Consecutive years with the same code are one finding.
    continued = np.zeros_like(wrong)
    continued[:, 1:] = (wrong | zero)[:, :-1] & (values[:, 1:] == values[:, :-1])

    def describe(suspect: Suspect, unit: str | None) -> tuple[str, str, str]:
        year = int(panel.times[suspect.period])
        cause = "it may be a code for a missing value"
        fix = f"correct it, or set dataset.missing={suspect.value:.12g}"
        if later := int((values[suspect.row, suspect.period + 1 :] == suspect.value).cumprod().sum()):
            return f"{year}-{year + later}", cause, fix
        return str(year), cause, f"{fix} or {mark_abnormal(unit, year)}"

    expected = np.where(wrong, cleaned, np.roll(values, 1, axis=1))
    expected[:, 0] = np.where(wrong[:, 0], cleaned[:, 0], np.nan)
    notes = []
    for code, mask in (("missing_value_code", wrong & (values != 0)), ("zero_values", zero)):
        suspects = outliers.suspects_at(mask & ~continued, values, expected)
        notes += as_warnings(code, suspects, panel, name, describe, most)
    return notes, cleaned


def _jumps(values: Array, changes: Changes, min_size: float, shared: tuple[Limit, ...]) -> Mask:
    latest = outliers.last_values(values) & changes.beyond(outliers.LATEST_YEAR, min_size)
    return (
        latest | changes.beyond(outliers.ANY_YEAR, min_size) | outliers.shared_jumps(changes, limits=shared)
    )


def _jump_findings(
    panel: Panel, name: str, values: Array, changes: Changes, jumps: Mask, most: int | None
) -> list[Note]:
    def describe(suspect: Suspect, unit: str | None) -> tuple[str, str, str]:
        year = int(panel.times[suspect.period])
        if suspect.lasting:
            cause = "it stays at that level, as after a change of the unit of measure or of coverage"
            return str(year), cause, f"put all years on one basis, or set dataset.start={year}"
        fix = f"correct it, or set {mark_abnormal(unit, year)}"
        return str(year), "it may be a typo, or in another unit of measure", fix

    suspects = outliers.as_suspects(values, changes, jumps)
    return as_warnings("large_jump", suspects, panel, name, describe, most)


def _totals(panel: Panel, y: Array, changes: Changes, column: int) -> str:
    """Describe a year's total against the expected one, over the units that have both."""
    both = ~np.isnan(changes.surprise[:, column])
    who = panel.target if len(panel.units) == 1 else f"the total of {panel.target}"
    value, expected = y[both, column].sum(), changes.expected[both, column].sum()
    return (
        f"{who} is {number(value)} in {panel.times[column]}, where about {number(expected, 3)} was expected"
    )


def _short_last_year(panel: Panel, y: Array) -> list[Note]:
    """Warn of a last year in which the typical series falls by more than it has in recent years."""
    if panel.measure in ("%", "percent"):  # a rate does not shrink when months are missing
        return []
    y, year = y[:, -RECENT_YEARS:], int(panel.times[-1])
    changes = outliers.yearly_changes(y)
    typical = changes.across_units()
    share = float(np.exp(typical.surprise[0, -1]))
    falls = share < 1 and typical.beyond(SHORT_YEAR)[0, -1] and np.nanmedian(y[:, -1] / y[:, -2]) < 1
    if not falls or not (changes.size[:, -1] > outliers.MIN_SIZE).any():
        return []
    who = "it" if len(panel.units) == 1 else "the typical series"
    message = f"{_totals(panel, y, changes, -1)}: {who} has {share:.0%} of its expected value"
    fix = (
        f"if the year is unfinished, set dataset.end={year - 1}; "
        f"if it was unusual, {mark_abnormal(None, year)}"
    )
    return [
        Note.warning("last_year_falls", message, fix, {"end": year - 1} if share < CERTAINLY_SHORT else {})
    ]


def _repeated_last_year(panel: Panel, y: Array) -> Iterator[Note]:
    """Warn of a last year that repeats the year before in most series, although they usually change."""
    both, same = (y[:, 1:] > 0) & (y[:, :-1] > 0), y[:, 1:] == y[:, :-1]
    if y.shape[1] < 3 or not both[:, :-1].any() or (count := (same & both)[:, -1].sum()) < MIN_ALIKE:
        return
    usually = same[:, :-1][both[:, :-1]].mean()
    if count >= MOSTLY_REPEATED * both[:, -1].sum() and usually < 1 - MOSTLY_REPEATED:
        year = int(panel.times[-1])
        message = f"{panel.target} in {year} is exactly that of {year - 1} in {count} series, as if copied"
        yield Note.warning("last_year_repeats", message, f"correct it, or set dataset.end={year - 1}")


def _off_scale_series(panel: Panel, y: Array) -> Iterator[Note]:
    """Warn of a series that has always dwarfed all the others, as one in MWh does among series in GWh."""
    sizes = np.abs(np.nan_to_num(y))
    if (sizes[:, -1] > 0).sum() <= MIN_ALIKE:
        return
    row = int(sizes[:, -1].argmax())
    others = np.delete(sizes, row, axis=0).max(axis=0)
    if (sizes[row] > MAX_SIZE_RATIO * others)[sizes[row] > 0].all():
        message = (
            f"{panel.target} of {panel.units[row]} is {number(y[row, -1])} in {panel.times[-1]}, where no "
            f"other series exceeds {number(others[-1])}: it may be in another unit of measure"
        )
        yield Note.warning("series_off_scale", message, "convert it, or leave it out with dataset.exclude")


def _odd_years(panel: Panel, y: Array, changes: Changes, typical: Changes, jumps: Mask) -> Iterator[Note]:
    """Warn of a year in which the typical series departs from its trend, and returns to it in the next."""
    odd, surprise = typical.beyond(ODD_YEAR)[0], typical.surprise[0]
    for column in np.flatnonzero(odd[:-1] & odd[1:] & (surprise[:-1] * surprise[1:] < 0)).tolist():
        if jumps[:, column].mean() < 0.5:
            message = (
                f"{_totals(panel, y, changes, column)}, and is back a year later, which widens the bands"
            )
            fix = f"if such a year will not recur, set {mark_abnormal(None, int(panel.times[column]))}"
            yield Note.warning("abnormal_year", message, fix)


def _fast_growth(panel: Panel, y: Array) -> Iterator[Note]:
    """Warn of series that still grow very fast, since nothing in their history says when that will end."""
    if y.shape[1] <= FAST_YEARS:
        return
    recent = y[:, -1 - FAST_YEARS :]
    fast = (recent[:, 0] > 0) & (recent[:, 1:] >= FAST_GROWTH * recent[:, :-1]).all(axis=1)
    rows = sorted(np.flatnonzero(fast), key=lambda row: -recent[row, -1])
    if places := [f"{panel.units[i]} from {number(recent[i, 0])} to {number(recent[i, -1])}" for i in rows]:
        message = (
            f"{panel.target} grew by over {FAST_GROWTH - 1:.0%} a year in {panel.times[-1 - FAST_YEARS]}-"
            f"{panel.times[-1]} ({listing(places)}), and the history cannot tell when that will slow"
        )
        yield Note.warning("fast_growth", message, "supply an outside forecast or an upper limit in given")


def _replaced_units(panel: Panel) -> Iterator[Note]:
    """Warn of units that were recently replaced by others of their size, since both would be counted."""
    y, units = panel.between(panel.end - MAX_DELAY, panel.end).y, np.array(panel.units)
    for at in range(MAX_DELAY):
        before, after = ~np.isnan(y[:, at]), ~np.isnan(y[:, at + 1])
        old, new = before & ~after, after & ~before
        lost, gained = y[old, at].sum(), y[new, at + 1].sum()
        if (
            lost > MIN_REPLACED_SHARE * np.nansum(y[:, at])
            and 1 / SIMILAR_SIZE < gained / lost < SIMILAR_SIZE
        ):
            yield Note.warning(
                "units_replaced",
                f"the values of {listing(units[old], 12)} stop in {panel.end - MAX_DELAY + at}, and "
                f"those of {listing(units[new])}, of the same size, start a year later",
                "if they were merged or renamed, the total counts them twice, so put the old ones in "
                "dataset.exclude",
            )


def _copies_of_target(panel: Panel) -> Iterator[Note]:
    for at, name in enumerate(panel.drivers):
        ratio = panel.x[..., at] / panel.y
        known = np.isfinite(ratio)
        if known.sum() < 4 or np.ptp(panel.y[known]) < MIN_VARIATION * np.abs(panel.y[known]).max():
            continue
        if np.mean(np.abs(ratio[known] / np.median(ratio[known]) - 1) < COPY_ERROR) >= MIN_COPIED:
            rest = shell_quote(
                f"dataset.drivers=[{','.join(each for each in panel.drivers if each != name)}]"
            )
            text = (
                f"the driver {name} is {panel.target} under another name or unit, which flatters scenario 1"
            )
            yield Note.warning("driver_is_target", text, f"leave it out with {rest}")
