"""Check whether a table's series ("units") still count anything twice once totals and subtotals are removed.

An energy balance lists the same energy as supply and again as use. A table of nested areas lists it at each
level, and suppressed cells can hide that from the search for sums.

Aggregates are the totals and subtotals, and the other units are "ordinary". Two "sides" are two groups of
units with the same sum, such as supply and use.
"""

import math
import re
from collections.abc import Iterator

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.io.subtotals.classify import MANY_UNITS, MAX_EXCESS, MIN_CASES, Classification

_MAX_TOTALS = 4  # the largest aggregates, each of which is tried as the total of two sides
_IMBALANCE = 0.005  # the typical statistical difference between the sides, relative to their size
_MIN_PERIODS, _MAX_PERIODS = 8, 20  # the latest periods, in which two blocks of rows are compared
_MAX_NOISE = 0.35  # the most that the blocks' difference may vary, relative to independent series
_EFFORT = 0.02  # the beam width of each search for a side, relative to the first search for sums
_MAX_PARTS = 12  # the largest units, all of whose subsets are tried as the parts of the largest
_MIN_SIDE_EVIDENCE = 3.0  # log odds against chance for two sides to be equal; a warning needs no proof
_MIN_EVIDENCE = 5.0  # log odds against chance for a sum that only a few periods can show
_MIN_NESTED = 0.5  # the fraction of the units that must have a parent for codes to count as a hierarchy
_LEADING_CODE = re.compile(r"\W*([A-Z]{0,4}\d[\dA-Z.]*|[A-Z]{1,2}(?!\w))")

Overlap = tuple[list[int], list[int]]  # two groups of units that count the same thing


def find_overlap(table: Classification) -> Overlap | None:
    """Return two groups of ordinary units that seem to count the same thing, or None."""
    units = [at for at in table.ordinary() if table.finder.size[at]]
    if len(units) < 3:
        return None
    if found := _nested_codes(table, units) or _suppressed_sum(table, units):
        return found
    return max(_sides(table, units), key=lambda sides: len(sides[0]) + len(sides[1]), default=None)


def _sides(table: Classification, units: list[int]) -> Iterator[Overlap]:
    """Yield pairs of disjoint groups with equal sums: two halves, or two breakdowns of one aggregate."""
    finder = table.finder
    if len(units) > MANY_UNITS:
        return

    def parts_of(total: Array, pool: list[int], noise: float = 0) -> list[int]:
        match = finder.subset_for(total, pool, noise, effort=_EFFORT) if pool else None
        return match.parts if match and match.evidence > _MIN_SIDE_EVIDENCE else []

    totals = finder.largest([at for at in table.aggregates if table.leaves(at)], _MAX_TOTALS)[::-1]
    for total in totals:
        first = table.leaves(total)
        rest = [at for at in units if at not in first]
        for other in finder.largest([*totals, *rest], 2 * _MAX_TOTALS):
            ratios, second = table.ratios(total, [other]), table.leaves(other)
            is_equal = len(ratios) >= MIN_CASES and np.quantile(np.abs(ratios - 1), 0.8) < MAX_EXCESS / 2
            if is_equal and second and not set(first) & set(second):
                yield first, second
        noise = _IMBALANCE * np.nanmean(np.abs(finder.y[total]))
        if second := parts_of(finder.y[total], rest) or parts_of(finder.y[total], rest, noise):
            yield first, second
    half = parts_of(finder.filled[units].sum(axis=0) / 2, units) if len(units) > 3 else []
    if 1 < len(half) < len(units) - 1:
        yield half, [at for at in units if at not in half]
    # A balance lists one side after the other. So few splits are tried that a close match is enough.
    y = finder.filled[units][:, -_MAX_PERIODS:]
    whole = y.sum(axis=0)
    if len(whole) >= _MIN_PERIODS and (whole > 0).all():
        independent = np.linalg.norm(np.diff(y / whole))
        for split, gap in enumerate(2 * y.cumsum(axis=0)[1:-2] / whole - 1, 2):
            if (
                np.abs(gap).mean() < MAX_EXCESS / 2
                and np.linalg.norm(np.diff(gap)) < _MAX_NOISE * independent
            ):
                yield units[:split], units[split:]


def _suppressed_sum(table: Classification, units: list[int]) -> Overlap | None:
    """Find units that add up to the largest in the few periods in which none of them is missing."""
    finder = table.finder
    *others, top = finder.largest(units, _MAX_PARTS + 1)
    if finder.known[others].all():
        return None
    subsets = (np.arange(2 ** len(others))[:, None] >> np.arange(len(others))) & 1
    gaps = finder.y[top] - subsets @ finder.filled[others]
    tolerance = finder.period_step * (subsets.sum(axis=1, keepdims=True) + 1) / 2
    complete = (subsets @ ~finder.known[others] == 0) & (np.abs(finder.y[top]) > 0)
    fits = ~((gaps < -tolerance) | (complete & (gaps > tolerance))).any(axis=1) & (subsets.sum(axis=1) > 1)
    digits = np.log(np.abs(finder.y[top]) / tolerance, where=complete, out=np.zeros(gaps.shape))
    # A second period that fits adds less than the first, since series change slowly.
    evidence = np.where(fits, digits.max(axis=1) + (digits.sum(axis=1) - digits.max(axis=1)) / 4, 0)
    if evidence.max() - math.log(len(subsets)) < _MIN_EVIDENCE:
        return None
    return [top], [others[at] for at in np.flatnonzero(subsets[evidence.argmax()])]


def _nested_codes(table: Classification, units: list[int]) -> Overlap | None:
    """Find the units whose code starts the codes of smaller units, as 01 and 0100 start 0101."""
    found = ((at, _LEADING_CODE.match(table.codes[at])) for at in range(len(table.units)))
    codes = {at: match[1].rstrip(".") for at, match in found if match}
    stems = {code.rstrip("0."): at for at, code in codes.items() if at in units and code.endswith("00")}
    stems |= {code: at for at, code in codes.items() if at in units}
    children: dict[int, list[int]] = {}
    for at, code in codes.items():
        parents = (stems.get(code[:end], at) for end in reversed(range(len(code))))
        if (parent := next((other for other in parents if other != at), None)) is not None:
            children.setdefault(parent, []).append(at)
    nested = [at for own in children.values() for at in own]
    serial_numbers = {re.sub(r"\D", "", code) for code in codes.values()}
    if len(nested) < _MIN_NESTED * len(units) or {"8", "9", "10", "11"} <= serial_numbers:
        return None
    containing = [at for at, own in children.items() if 0 < table.ratios(at, own).max() < 1 + MAX_EXCESS]
    return (
        (containing, [at for at in nested if at not in containing])
        if 2 * len(containing) > len(children)
        else None
    )
