"""Warnings on a panel that is valid but probably not what its owner meant."""

from collections import Counter

import numpy as np

from psqrnn.data.panel import Panel
from psqrnn.errors import listing
from psqrnn.reading.names import is_aggregate
from psqrnn.reading.text import fold, setting

LEAP = 20  # times, from one year to the next


def warnings(panel: Panel, exclude: list[str]) -> list[str]:
    """`exclude` is what the user has left out already, so that a mend can be pasted whole."""
    with np.errstate(all="ignore"):
        return [*_totals(panel, exclude), *_twins(panel), *_spellings(panel), *_zeros(panel), *_leaps(panel)]


def _totals(panel: Panel, exclude: list[str]) -> list[str]:
    notes = []
    groups = [unit for unit in panel.units if is_aggregate(unit)]
    if 0 < 2 * len(groups) <= len(panel.units):
        notes.append(
            f"Warning: totals or groups among the units would be counted twice ({listing(groups, 4)}); "
            f"leave them out with {setting('exclude', [*exclude, 'aggregates'])}."
        )
    top = int(np.nansum(panel.y, axis=1).argmax())
    others = np.delete(panel.y, top, axis=0)
    years = panel.observed[top] & ((~np.isnan(others)).sum(axis=0) >= 2)
    if years.sum() < 2 or (notes and panel.units[top] in groups):
        return notes
    ratio = np.nansum(others, axis=0)[years] / panel.y[top, years]
    tolerance = 0.03 if len(others) > 4 else 0.002  # among few units, a near miss is chance
    # With one layer of subtotals, such as regions beside states, the others add up to twice the total.
    for layers, extra in ((1, ""), (2, ", among which there seem to be subtotals too")):
        if (
            np.mean(np.abs(ratio / layers - 1) < tolerance / layers**3) >= 0.8
            and len(others) >= 3 * layers - 1
        ):
            notes.append(
                f"Warning: {panel.units[top]} looks like the sum of the other units{extra}; "
                f"leave it out with {setting('exclude', [*exclude, panel.units[top]])}."
            )
    return notes


def _twins(panel: Panel) -> list[str]:
    notes = []
    for at, name in enumerate(panel.drivers):
        ratio = panel.x[..., at] / panel.y
        known = np.isfinite(ratio)
        if known.sum() < 4 or np.ptp(panel.y[known]) < 0.05 * np.abs(panel.y[known]).max():
            continue
        if np.mean(np.abs(ratio[known] / np.median(ratio[known]) - 1) < 0.002) >= 0.95:
            rest = [driver for driver in panel.drivers if driver != name]
            notes.append(
                f"Warning: the driver {name} is {panel.target} under another name or in other units, "
                f"which flatters scenario 1; leave it out with {setting('drivers', rest)}."
            )
    return notes


def _spellings(panel: Panel) -> list[str]:
    counts = Counter(map(fold, panel.units))
    if not (alike := [unit for unit in panel.units if counts[fold(unit)] > 1]):
        return []
    return [f"Warning: units differ only in case or spaces ({listing(alike)}); spell each unit one way."]


def _zeros(panel: Panel) -> list[str]:
    zero = (panel.y == 0).any(axis=1) & (panel.y > 0).any(axis=1)
    if not zero.any() or (panel.y < 0).any():
        return []
    return [
        f"Warning: {panel.target} is 0 in some years for {listing(np.array(panel.units)[zero])}; "
        "if that means not reported, set dataset.missing=0."
    ]


def _leaps(panel: Panel) -> list[str]:
    if (panel.y <= 0).any():
        return []
    leaps = np.abs(np.diff(np.log(panel.y), axis=1)) > np.log(LEAP)
    places = [f"{panel.units[unit]} {panel.times[year + 1]}" for unit, year in np.argwhere(leaps)]
    if not places:
        return []
    return [
        f"Warning: {panel.target} changes over {LEAP}-fold in a year ({listing(places, 4)}); "
        "check for a typo or a change of units."
    ]
