"""Warnings on a panel that is valid but probably not what its owner meant."""

from collections import Counter

import numpy as np

from psqrnn.data.panel import Panel
from psqrnn.data.split import MAX_DELAY
from psqrnn.io.parsing.text import Advice, fold, setting
from psqrnn.utils.errors import listing

LEAP = 20  # times, from one year to the next


def warnings(panel: Panel) -> list[str]:
    """Of the years up to the panel's cutoff."""
    if panel.cutoff is not None and panel.observed[:, panel.times <= panel.cutoff].any():
        panel = panel.between(int(panel.times[0]), min(panel.cutoff, int(panel.times[-1])))
    with np.errstate(all="ignore"):
        checks = (_unfinished, _successors, _twins, _spellings, _zeros, _leaps)
        return [note for check in checks for note in check(panel)]


def _unfinished(panel: Panel) -> list[str]:
    """A last year in which nearly every unit falls, and by more than it usually moves."""
    y = panel.between(panel.end - 10, panel.end).y
    y = y[(y[:, -3:-1] > 0).all(axis=1) & (y[:, -1] >= 0)]
    if not len(y):
        return []
    ratio, usual = y[:, -1] / y[:, -2], np.nanmedian(np.abs(np.diff(y[:, :-1])), axis=1)
    fall, typical = y[:, -2] - y[:, -1], float(np.median(ratio))
    if typical < 0.85:
        sharp = (fall > 2 * usual) | (ratio < 0.6 * np.minimum(y[:, -2] / y[:, -3], 1))
        suspect = np.mean(ratio < 0.94) >= 0.8 and np.mean(sharp) >= 0.6
    else:  # eleven months are 92% of a year; a recession is as deep, but far less even
        even = np.mean(np.abs(ratio - typical) < 0.04) >= 0.8
        suspect = len(y) > 2 and typical < 0.93 and even and np.mean((fall > usual) & (ratio < 0.97)) >= 0.8
    if not suspect:
        return []
    who = "the series falls" if len(panel.units) == 1 else "nearly every unit falls"
    end = panel.end - 1
    return [
        Advice(
            f"Warning: in {panel.end} {who} to about {typical:.0%} of the year before, as an unfinished year "
            f"would; if it is one, leave it out and forecast from {end} with {setting('end', end)}.",
            {"end": end} if typical < 0.7 else {},
        )
    ]


def _successors(panel: Panel) -> list[str]:
    """Units that lately gave way to others of their size. Both would be forecast, and counted."""
    y, units, notes = panel.between(panel.end - MAX_DELAY, panel.end).y, np.array(panel.units), []
    for at in range(MAX_DELAY):
        before, after = ~np.isnan(y[:, at]), ~np.isnan(y[:, at + 1])
        old, new = before & ~after, after & ~before
        weighty = y[old, at].sum() > 0.001 * np.nansum(y[:, at])
        if weighty and new.any() and 0.75 < y[new, at + 1].sum() / y[old, at].sum() < 1.33:
            notes.append(
                f"Warning: {listing(units[old], 12)} stop in {panel.end - MAX_DELAY + at}, and "
                f"{listing(units[new])} of the same size start a year later; if they were merged or renamed, "
                "the total counts them twice, so put the old ones in dataset.exclude."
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
        "if that means not reported, set dataset.missing=0, which loses those years."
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
