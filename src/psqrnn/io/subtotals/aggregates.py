"""The aggregates among a table's units, the check of the rest against its total, and what stays in doubt."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.io.parsing import names
from psqrnn.io.subtotals.classify import CROWD, LAYER, NAMED, RATE, SUMMED, Sifting
from psqrnn.io.subtotals.sums import SURE, Figures
from psqrnn.utils.errors import listing

DOUBTFUL = 2.0  # log odds against chance, above which an unproven sum is worth a warning


@dataclass
class Aggregates:
    reasons: dict[str, str] = field(default_factory=dict)  # why each is one
    grand: str | None = None  # the one that is the total of all
    suspects: dict[str, str] = field(default_factory=dict)  # units that may be one, and what they look like
    doubts: list[str] = field(default_factory=list)  # about the sum of the other units
    check: str = ""  # that sum beside the grand total


def find_aggregates(
    units: list[str], y: Array, periods: list[str], uncoded: Collection[str], headings: Mapping[str, str]
) -> Aggregates:
    """The aggregates among `units`, which are in the file's order. `y` is (units, periods).

    `headings` gives the text that stands alone in the row above a unit.
    """
    if len(units) < 2 or not y.size:
        return Aggregates()
    with np.errstate(all="ignore"):
        search = Sifting(units, Figures(y), uncoded)
        search.reconcile()
        if not search.settled():
            search.dig()
            search.reconcile()
        return _result(search, periods, headings)


def _result(search: Sifting, periods: list[str], headings: Mapping[str, str]) -> Aggregates:
    found = Aggregates({search.units[at]: search.out[at] for at in sorted(search.out)})
    settled = search.settled()
    if search.grand is not None:
        found.grand = search.units[search.grand]
        found.check = _check(search, search.grand, periods)
        if culprits := _culprits(search, search.grand, settled):
            found.doubts.append(found.check + culprits)
            found.check = ""
    elif not _averages(search):
        found.doubts += _unproven(search) + _outside(search) + _unchecked(search)
    if not settled:
        found.suspects = _suspects(search) | ({} if found.grand else _asides(search, headings))
    return found


def _averages(search: Sifting) -> bool:
    """Whether a unit called the total is not the largest, as in a table of rates."""
    return search.grand is None and any(names.TOTAL.fullmatch(search.units[at]) for at in search.out)


def _check(search: Sifting, grand: int, periods: list[str]) -> str:
    rest, figures = search.rest(), search.figures
    latest = np.flatnonzero(np.abs(figures.y[grand]) > 0)[::-1][:4]
    counts = figures.known[rest][:, latest].sum(axis=0)
    at = latest[np.argmax(counts >= 0.9 * counts.max())]
    ours, theirs = figures.filled[rest, at].sum(), figures.y[grand, at]
    gap = f"{ours / theirs - 1:+.1%}" if abs(ours / theirs - 1) >= 5e-4 else "within 0.1%"
    return (
        f"in {periods[at]} the units that are not aggregates add up to {ours:,.10g}, against "
        f"{theirs:,.10g} for {search.units[grand]} ({gap})"
    )


def _culprits(search: Sifting, grand: int, settled: bool) -> str:
    """What is wrong with the sum. A small excess is in doubt only if it is exactly that of some units."""
    excess = search.excess(grand)
    extra = search.figures.subset_for(search.gap(grand), search.rest()) if excess > 1e-4 else None
    if settled and (extra is None or extra.evidence < SURE):
        return ""
    if excess < 0:
        return "; the total covers only these units"
    if extra is None:
        return "; some may be counted twice, so name them in dataset.exclude"
    return (
        f"; the excess is {listing(search.units[at] for at in extra.parts)}, which is either outside that "
        "total or counted twice, and then belongs in dataset.exclude"
    )


def _unproven(search: Sifting) -> list[str]:
    """Without a grand total: the aggregates whose parts do not all seem to be among the units."""
    rest, figures, short = search.rest(), search.figures, []
    for at in (at for at, why in search.out.items() if figures.size[at] and why not in (LAYER, RATE)):
        if search.out[at] == SUMMED and at in search.sums:
            covered = search.ratios(at, search.sums[at].parts)[-1] > 0.9
        else:
            total = names.is_total(search.units[at]) and not names.is_aside(search.units[at])
            covered = not total and search.ratios(at, rest)[-1] > 1
        short += [] if covered else [search.units[at]]
    if not short:
        return []
    return [f"no units were found that add up to {listing(short)}, so without it the total may fall short"]


def _outside(search: Sifting) -> list[str]:
    """The largest unit is a sum, so it may be the grand total. Then the units in no sum do not belong."""
    top, size = int(search.figures.size.argmax()), search.figures.size
    name = search.units[top]
    if (
        search.out.get(top) != SUMMED
        or top not in search.sums
        or names.is_region(name)
        or names.GROUP.fullmatch(name)
    ):
        return []
    parts = (part for at, found in search.sums.items() if at in search.out for part in found.parts)
    outside = [at for at in search.rest(parts) if size[at]]
    if not outside or size[outside].sum() > size[top]:
        return []
    return [
        f"{name} is the largest and a sum, yet leaves out {listing(search.units[at] for at in outside)}; if "
        "it is the grand total, those are counted twice or are something else, and belong in dataset.exclude"
    ]


def _asides(search: Sifting, headings: Mapping[str, str]) -> dict[str, str]:
    """The first unit under "Memo items" or "of which". Only a grand total could show where the list ends."""
    found, whole, y = {}, 0, search.figures.y
    for at, (above, unit) in enumerate(pairwise(search.units), 1):
        whole = whole if names.is_aside(above) else at - 1
        opening = headings.get(unit, above if ":" in above else "")
        if at in search.out:
            continue
        if names.MEMO.fullmatch(opening):
            found[unit] = "a memo item, as may the rows below it"
        elif names.OF_WHICH.fullmatch(opening) and whole not in search.out and not (y[at] > y[whole]).any():
            found[unit] = f"a part of {search.units[whole]}, as may the rows below it"
    return found


def _unchecked(search: Sifting) -> list[str]:
    """Among many units the search misses some scattered sums, so one that it found suggests others."""
    sums = [found.parts for at, found in search.sums.items() if search.out.get(at) == SUMMED]
    before = np.cumsum([0, *(at not in search.out for at in range(len(search.units)))])  # units that are left
    scattered = any(
        before[max(parts) + 1] - before[min(parts)] > sum(at not in search.out for at in parts)
        for parts in sums
    )
    uncovered = search.rest(at for parts in sums for at in parts)
    if len(search.units) <= CROWD or LAYER in search.out.values() or not (scattered and uncovered):
        return []
    largest = sorted(uncovered, key=lambda at: -search.figures.size[at])[:4]
    return [
        "subtotals are scattered among the units, and no grand total shows that all were found; if any "
        f"other is one, such as {listing(search.units[at] for at in largest)}, name it in dataset.exclude"
    ]


def _suspects(search: Sifting) -> dict[str, str]:
    suspects = {search.units[at]: what for at, what in search.near.items() if at not in search.out}
    least = 0 if SUMMED in search.out.values() else DOUBTFUL  # where there is one sum, another is likelier
    among_groups = bool(search.out and search.rest(search.maybe)) and not _averages(search)
    for at in sorted(search.maybe.keys() - search.out.keys()):
        found = search.sums.get(at)
        if found and found.evidence > (least if len(found.parts) > 1 else SURE):
            parts = listing((search.units[part] for part in found.parts), 4)
            suspects[search.units[at]] = f"the sum of {parts}" if len(found.parts) > 1 else search.maybe[at]
        elif names.is_total(search.units[at]) or (search.maybe[at] == NAMED and among_groups):
            suspects[search.units[at]] = "a group of other units"
    top = int(search.figures.size.argmax())
    for others in (search.rest([top]), [at for at in range(len(search.units)) if at != top]):
        if top in search.out or len(ratios := search.ratios(top, others)) < 2:
            break
        tolerance = 0.03 if len(others) > 4 else 0.002  # among few units, a near miss is chance
        for layers, extra in ((1, ""), (2, ", among which there seem to be subtotals too")):
            close = np.abs(ratios / layers - 1) < tolerance / layers**3
            if (close.mean() >= 0.8 or _tracks(search, top, others, ratios / layers)) and len(
                others
            ) >= 3 * layers - 1:
                suspects[search.units[top]] = f"the sum of the other units{extra}"
    return suspects


def _tracks(search: Sifting, top: int, others: list[int], ratios: Array) -> bool:
    """Whether a unit is near the others' sum, and moves with it as no independent one would."""
    if len(ratios) < 5 or ratios.min() < 0.8 or ratios.max() > 1.1:
        return False
    shares = (search.figures.y[others] / search.figures.y[top])[:, np.abs(search.figures.y[top]) > 0]
    apart = (
        np.sqrt(np.nansum(np.diff(shares) ** 2)) * np.median(ratios) / np.median(np.nansum(shares, axis=0))
    )
    return bool(np.sqrt(np.sum(np.diff(ratios) ** 2)) < (0.3 if len(ratios) < 10 else 0.5) * apart)
