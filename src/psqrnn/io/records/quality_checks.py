"""Warn of a panel that is valid but probably not what the user meant."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from psqrnn.data.panel import Panel
from psqrnn.data.split import MAX_DELAY
from psqrnn.io.parsing.text import fold, setting
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

_MAX_JUMP = 20  # the factor by which a target may change from one year to the next
_NEARLY_ALL, _MAJORITY = 0.8, 0.6  # shares of the units
# Ratios of the last year to the year before, by which an unfinished year is recognised.
_CERTAIN_FALL = 0.7  # with a median below this, `psqrnn inspect` leaves the year out
_DEEP_FALL, _SHALLOW_FALL = 0.85, 0.93  # medians; eleven months are 92% of a year
_UNIT_COLLAPSES, _UNIT_FALLS, _UNIT_DIPS = 0.6, 0.94, 0.97  # for a single unit
_EVEN_SPREAD = 0.04  # around the median; a recession is as deep as a missing month, but far less even
_MIN_REPLACED_SHARE = 0.001  # of the total, below which units that stop are ignored
_SIMILAR_SIZE = 4 / 3  # the largest ratio between the units that stop and those that replace them
_MIN_VARIATION = 0.05  # relative range that a target needs before a driver can be called its copy
_COPY_ERROR, _MIN_COPIED = 0.002, 0.95  # a copy is proportional within this error, in this share of cells


def warnings(panel: Panel) -> list[Note]:
    """Run every check on the years up to the panel's forecast origin."""
    if panel.cutoff is not None and panel.observed[:, panel.times <= panel.cutoff].any():
        panel = panel.between(int(panel.times[0]), min(panel.cutoff, int(panel.times[-1])))
    with np.errstate(all="ignore"):
        checks = (_unfinished_last_year, _replaced_units, _copies_of_target, _spellings, _zeros, _jumps)
        return [note for check in checks for note in check(panel)]


def _unfinished_last_year(panel: Panel) -> Iterator[Note]:
    """Warn of a last year in which nearly every unit falls by more than it usually moves."""
    y = panel.between(panel.end - 10, panel.end).y
    y = y[(y[:, -3:-1] > 0).all(axis=1) & (y[:, -1] >= 0)]
    if not len(y):
        return
    ratio, usual = y[:, -1] / y[:, -2], np.nanmedian(np.abs(np.diff(y[:, :-1])), axis=1)
    fall, typical = y[:, -2] - y[:, -1], float(np.median(ratio))
    if typical < _DEEP_FALL:
        sharp = (fall > 2 * usual) | (ratio < _UNIT_COLLAPSES * np.minimum(y[:, -2] / y[:, -3], 1))
        suspect = np.mean(ratio < _UNIT_FALLS) >= _NEARLY_ALL and np.mean(sharp) >= _MAJORITY
    else:
        even, dips = np.abs(ratio - typical) < _EVEN_SPREAD, (fall > usual) & (ratio < _UNIT_DIPS)
        suspect = len(y) > 2 and typical < _SHALLOW_FALL and min(even.mean(), dips.mean()) >= _NEARLY_ALL
    if suspect:
        who, end = "the series falls" if len(panel.units) == 1 else "nearly every unit falls", panel.end - 1
        yield Note.warning(
            "last_year_falls",
            f"in {panel.end} {who} to about {typical:.0%} of the year before, as an unfinished year would",
            f"if it is one, leave it out and forecast from {end} with {setting('end', end)}",
            {"end": end} if typical < _CERTAIN_FALL else {},
        )


def _replaced_units(panel: Panel) -> Iterator[Note]:
    """Warn of units that were recently replaced by others of their size, since both would be counted."""
    y, units = panel.between(panel.end - MAX_DELAY, panel.end).y, np.array(panel.units)
    for at in range(MAX_DELAY):
        before, after = ~np.isnan(y[:, at]), ~np.isnan(y[:, at + 1])
        old, new = before & ~after, after & ~before
        lost, gained = y[old, at].sum(), y[new, at + 1].sum()
        if (
            lost > _MIN_REPLACED_SHARE * np.nansum(y[:, at])
            and 1 / _SIMILAR_SIZE < gained / lost < _SIMILAR_SIZE
        ):
            yield Note.warning(
                "units_replaced",
                f"{listing(units[old], 12)} stop in {panel.end - MAX_DELAY + at}, and "
                f"{listing(units[new])} of the same size start a year later",
                "if they were merged or renamed, the total counts them twice, so put the old ones in "
                "dataset.exclude",
            )


def _copies_of_target(panel: Panel) -> Iterator[Note]:
    for at, name in enumerate(panel.drivers):
        ratio = panel.x[..., at] / panel.y
        known = np.isfinite(ratio)
        if known.sum() < 4 or np.ptp(panel.y[known]) < _MIN_VARIATION * np.abs(panel.y[known]).max():
            continue
        if np.mean(np.abs(ratio[known] / np.median(ratio[known]) - 1) < _COPY_ERROR) >= _MIN_COPIED:
            rest = [driver for driver in panel.drivers if driver != name]
            text = (
                f"the driver {name} is {panel.target} under another name or unit, which flatters scenario 1"
            )
            yield Note.warning("driver_is_target", text, f"leave it out with {setting('drivers', rest)}")


def _spellings(panel: Panel) -> Iterator[Note]:
    counts = Counter(map(fold, panel.units))
    if alike := listing(unit for unit in panel.units if counts[fold(unit)] > 1):
        yield Note.warning(
            "unit_spellings", f"units differ only in case or spaces ({alike})", "spell each one way"
        )


def _zeros(panel: Panel) -> Iterator[Note]:
    zero = (panel.y == 0).any(axis=1) & (panel.y > 0).any(axis=1)
    if zero.any() and not (panel.y < 0).any():
        text = f"{panel.target} is 0 in some years for {listing(np.array(panel.units)[zero])}"
        fix = "if that means not reported, set dataset.missing=0, which loses those years"
        yield Note.warning("zero_values", text, fix)


def _jumps(panel: Panel) -> Iterator[Note]:
    if (panel.y <= 0).any():
        return
    jumps = np.abs(np.diff(np.log(panel.y), axis=1)) > np.log(_MAX_JUMP)
    places = [f"{panel.units[unit]} {panel.times[year + 1]}" for unit, year in np.argwhere(jumps)]
    if places:
        text = f"{panel.target} changes over {_MAX_JUMP}-fold in a year ({listing(places, 4)})"
        yield Note.warning("large_jump", text, "check for a typo or a change in the unit of measure")
