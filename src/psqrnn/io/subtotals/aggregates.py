"""Report a table's aggregates, check the other series against the grand total, and warn of doubtful cases.

A unit is one series of the table. An aggregate is a unit that is a total or subtotal of others, and the rest
are "ordinary". `Classification` sorts them. Evidence is the log odds against a sum holding by coincidence.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain, pairwise

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.io.parsing import names
from psqrnn.io.subtotals.classify import MANY_UNITS, MAX_EXCESS, MIN_CASES, NEGLIGIBLE, Classification, Reason
from psqrnn.io.subtotals.overlaps import find_overlap
from psqrnn.io.subtotals.sums import PROVEN
from psqrnn.utils.errors import listing
from psqrnn.utils.notes import Note

_SUSPICIOUS = 2.0  # log odds against chance above which an unproven sum gets a warning
_MIN_COVERED = 0.9  # the share of a total, or of the units, that counts as nearly all
_NEAR_MISS, _NEAR_MISS_AMONG_FEW = 0.03, 0.002  # relative distance from the others' sum that gets a warning
_NEW_SHORTFALL = 0.001  # the relative shortfall that gets a warning if the units once matched the total
_MIN_SHARE_NEAR = 0.8  # the share of the periods in which a unit must be that near
_RESIDUAL_RANGE = (0.8, 1.1)  # the range of the units' sum divided by a total with an unlisted remainder
# The most that this ratio may vary, relative to independent units. The limit is per period, up to ten.
_MAX_RELATIVE_NOISE = 0.05


@dataclass
class Aggregates:
    reasons: dict[str, Reason] = field(default_factory=dict)  # why each aggregate is one
    grand_total: str | None = None
    suspects: dict[str, str] = field(default_factory=dict)  # units that may be one, and what they look like
    notes: list[Note] = field(default_factory=list)  # on the sum of the other units


def find_aggregates(
    units: list[str], y: Array, periods: list[str], codes: Mapping[str, str], headings: Mapping[str, str]
) -> Aggregates:
    """Find the aggregates among `units`, which are in the file's order. `y` is (units, periods).

    `codes` gives each unit's code, if the table has any.
    `headings` gives the text that stands alone in the row above a unit.
    """
    if len(units) < 2 or not y.size:
        return Aggregates()
    with np.errstate(all="ignore"):
        table = Classification(units, y, codes)
        found = Aggregates({units[at]: why for at, why in sorted(table.aggregates.items())})
        # Where a unit called the total is not the largest, the table holds rates and nothing adds up.
        are_rates = table.grand_total is None and any(map(names.TOTAL.fullmatch, found.reasons))
        if not table.adds_up():
            found.suspects = _suspects(table, are_rates)
        if table.grand_total is not None:
            found.grand_total = units[table.grand_total]
            found.notes = [_compare_with_total(table, table.grand_total, periods)]
            return found
        found.suspects |= _rows_under_memo_headings(table, headings)
        if not are_rates:
            found.notes = [*_overlap_warnings(table, periods), *_warnings_without_total(table)]
        return found


def _compare_with_total(table: Classification, grand: int, periods: list[str]) -> Note:
    """Compare the units' sum with the grand total. A small excess matters only if it equals some units."""
    units, finder, excess = table.ordinary(), table.finder, table.excess(grand)
    latest = np.flatnonzero(np.abs(finder.y[grand]) > 0)[::-1][:4]
    counts = finder.known[units][:, latest].sum(axis=0)
    at = latest[np.argmax(counts >= _MIN_COVERED * counts.max())]
    summed, stated = finder.filled[units, at].sum(), finder.y[grand, at]
    gap = f"{summed / stated - 1:+.1%}" if round(summed / stated - 1, 3) else "within 0.1%"
    comparison = (
        f"in {periods[at]} the units that are not aggregates add up to {summed:,.10g}, against "
        f"{stated:,.10g} for {table.units[grand]} ({gap})"
    )
    extra = finder.subset_for(table.gap(grand), units) if excess > NEGLIGIBLE else None
    # A small shortfall matters if the units added up exactly until one of them stopped.
    was_exact = np.mean(np.abs(table.ratios(grand, units) - 1) < NEGLIGIBLE) > 1 / 3
    has_stopped = ((finder.filled[units, at] == 0) & (finder.size[units] > 0)).any()
    falls_short = summed / stated < 1 - (_NEW_SHORTFALL if was_exact and has_stopped else MAX_EXCESS)
    if table.adds_up() and not falls_short and (extra is None or extra.evidence < PROVEN):
        return Note("total_checked", f"Checked: {comparison}")
    if excess < 0 or falls_short:
        return Note.warning("units_below_total", f"{comparison}; the total covers only these units")
    if extra:
        comparison += f"; the excess is {listing(table.units[at] for at in extra.parts)}"
    return Note.warning("units_above_total", comparison, "name any that are counted twice in dataset.exclude")


def _overlap_warnings(table: Classification, periods: list[str]) -> Iterator[Note]:
    if overlap := find_overlap(table):
        first, second = (listing((table.units[at] for at in sorted(side)), 5) for side in sorted(overlap))
        total = table.finder.filled[table.ordinary(), -1].sum()
        yield Note.warning(
            "units_overlap",
            f"({first}) and ({second}) seem to count the same thing, as supply and use do, or an area and "
            f"its parts; all the units were added up, to {total:,.10g} in {periods[-1]}",
            "keep one side or level, by naming the others in dataset.exclude or the rows in dataset.where",
        )


def _warnings_without_total(table: Classification) -> Iterator[Note]:
    """Warn of what only a grand total could have ruled out."""
    size, top = table.finder.size, int(table.finder.size.argmax())

    def named(units: list[int], most: int = 6) -> str:
        return listing((table.units[at] for at in units), most)

    if unmatched := [at for at in table.aggregates if size[at] and not _has_its_parts(table, at)]:
        yield Note.warning(
            "aggregate_without_parts",
            f"no units were found that add up to {named(unmatched)}, so without it the total may fall short",
            "check that the file lists all its parts",
        )
    uncovered = [at for at in table.ordinary(chain(*table.subtotal_parts())) if size[at]]
    is_group = names.is_region(table.units[top]) or names.GROUP.fullmatch(table.units[top])
    is_sum = top in table.aggregates and top in table.sums
    if is_sum and not is_group and 0 < size[uncovered].sum() <= size[top]:
        yield Note.warning(
            "units_outside_largest_sum",
            f"{table.units[top]} is the largest and a sum, yet leaves out {named(uncovered)}",
            "if it is the grand total, those are counted twice or are something else, and belong in "
            "dataset.exclude",
        )
    # Among many units the search misses some scattered sums, so one that it found suggests others.
    if uncovered and len(table.units) > MANY_UNITS and Reason.LAYER not in table.aggregates.values():
        blocks = (set(range(min(parts), max(parts))) - set(parts) for parts in table.subtotal_parts())
        if any(at not in table.aggregates for between in blocks for at in between):
            largest = named(table.finder.largest(uncovered, 4)[::-1])
            yield Note.warning(
                "scattered_subtotals",
                "subtotals are scattered among the units, and no grand total shows that all were found",
                f"if any other is one, such as {largest}, name it in dataset.exclude",
            )


def _has_its_parts(table: Classification, at: int) -> bool:
    """Whether the units that make up an aggregate seem to be in the table."""
    if table.aggregates[at] in (Reason.LAYER, Reason.RATE, Reason.MERGED):
        return True
    if table.aggregates[at] is Reason.SUM and at in table.sums:
        return bool(table.ratios(at, table.sums[at].parts)[-1] > _MIN_COVERED)
    is_total = names.is_total(table.units[at]) and not names.is_memo_or_part(table.units[at])
    return not is_total and bool(table.ratios(at, table.ordinary())[-1] > 1)


def _rows_under_memo_headings(table: Classification, headings: Mapping[str, str]) -> dict[str, str]:
    """Find the first unit under "Memo items" or "of which". Only a grand total shows where the list ends."""
    found, whole, y = {}, 0, table.finder.y
    for at, (above, unit) in enumerate(pairwise(table.units), 1):
        whole = whole if names.is_memo_or_part(above) else at - 1
        heading = "" if at in table.aggregates else headings.get(unit, above if ":" in above else "")
        if names.MEMO.fullmatch(heading):
            found[unit] = "a memo item, as may the rows below it"
        elif (
            names.OF_WHICH.fullmatch(heading) and whole not in table.aggregates and not any(y[at] > y[whole])
        ):
            found[unit] = f"a part of {table.units[whole]}, as may the rows below it"
    return found


def _suspects(table: Classification, are_rates: bool) -> dict[str, str]:
    """Find the ordinary units that may be aggregates, and say what each looks like."""
    found, units, finder = {}, table.ordinary(), table.finder
    needed = 0 if Reason.SUM in table.aggregates.values() else _SUSPICIOUS  # one sum makes another likelier
    among_groups = table.aggregates and table.ordinary(table.possible) and not are_rates
    for at in (at for at in units if at in table.possible):
        match = table.sums.get(at)
        if match and match.evidence > (needed if len(match.parts) > 1 else PROVEN):
            parts = listing((table.units[part] for part in match.parts), 4)
            found[at] = f"the sum of {parts}" if len(match.parts) > 1 else f"a copy of {parts}"
        elif names.is_total(table.units[at]) or (table.possible[at] is Reason.NAME and among_groups):
            found[at] = "a group of other units"
    # A mean, a total in thousands and a total beside its subtotals are whole fractions of the others' sum.
    ratios = np.ma.masked_invalid(finder.filled[units].sum(axis=0) / finder.y[units] - 1)
    for row in (ratios.std(axis=1) / np.abs(ratios.mean(axis=1))).argsort()[:3] if len(units) > 3 else ():
        at, times = units[row], np.round(np.median(ratios[row].compressed()))
        if times > 1 and table.is_fraction_of_sum(at, table.ordinary([at]), times):
            is_mean = times == len(units) - 1
            found[at] = "the mean of the other units" if is_mean else f"1/{times:.0f} of the other units' sum"
    top = int(finder.size.argmax())
    for others in (table.ordinary([top]), [at for at in range(len(table.units)) if at != top]):
        for copies, remark in ((1, ""), (2, ", among which there seem to be subtotals too")):
            if top in units and len(others) >= 3 * copies - 1 and _follows_sum(table, top, others, copies):
                found[top] = f"the sum of the other units{remark}"
    return {table.units[at]: description for at, description in found.items()}


def _follows_sum(table: Classification, top: int, others: list[int], copies: int) -> bool:
    """Whether `copies` of a unit are very near the others' sum, or fairly near and moving with it."""
    ratios, y = table.ratios(top, others) / copies, table.finder.y
    tolerance = (_NEAR_MISS if len(others) >= MIN_CASES else _NEAR_MISS_AMONG_FEW) / copies**3
    if len(ratios) > 1 and np.mean(np.abs(ratios - 1) < tolerance) >= _MIN_SHARE_NEAR:
        return True
    if len(ratios) < MIN_CASES or ratios.min() < _RESIDUAL_RANGE[0] or ratios.max() > _RESIDUAL_RANGE[1]:
        return False
    shares = (y[others] / y[top])[:, np.abs(y[top]) > 0] / copies
    independent = np.sqrt(np.nansum(np.diff(shares) ** 2))
    return bool(np.linalg.norm(np.diff(ratios)) < _MAX_RELATIVE_NOISE * min(len(ratios), 10) * independent)
