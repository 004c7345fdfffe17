"""Decide which units are totals or groups of others, from arithmetic, names and missing codes.

A unit is one series of the table. An aggregate is a total or group of other units, and the rest are
"ordinary". A layer is a set of subtotals that together cover every ordinary unit once. `SumFinder` finds sums
by beam search, whose width is set by an "effort". A sum's evidence is the log odds against a coincidence, and
it is "proven" above `PROVEN`.
"""

from collections.abc import Iterable, Mapping
from enum import Enum

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.io.parsing import names
from psqrnn.io.subtotals.approximate import find_inexact_sums, find_layers
from psqrnn.io.subtotals.sums import PROVEN, Sum, SumFinder

MAX_EXCESS = 0.02  # the relative difference allowed between the units' sum and the grand total
NEGLIGIBLE = 1e-4  # a relative difference that rounding explains
MANY_UNITS = 50  # among more units than this, the first search may miss a sum of many parts
MIN_CASES = 5  # units or periods needed before an inexact match, or the lack of one, means anything
_MIN_UNITS_FOR_LAYERS = 17  # among fewer units, the first search finds every subtotal
_WIDE_SEARCH_MAX_UNITS = 300  # among more units, even a wide beam search fails
_WIDE_SEARCH = (4, 0.4)  # the number of largest units that a wide search tries as totals, and its effort
_WIDER_SEARCH = (8, 3.0)  # the number and the effort in a table that is known to hold sums
_MIN_LEAD = 0.6  # the share of its periods in which a grand total must be the largest unit
_LATEST = 5  # the number of latest periods in which the units' sum is compared with the grand total


class Reason(Enum):
    """Why a unit is taken for an aggregate. The values are used in notes."""

    SUM = "the sum of other units"
    LAYER = "one of a few units that together equal all the others"
    NAME = "named as a total or group"
    RATE = "named as a growth rate or a share"
    NO_CODE = "without a code"
    MERGED = "discontinued, and included in a unit that goes on"


def named_aggregates(units: list[str]) -> list[int]:
    """Return the positions of the units that are named as aggregates.

    Group codes count only if there are several, and continents only if most units are something else.
    """
    found = [at for at, unit in enumerate(units) if names.is_total(unit) or names.GROUP.fullmatch(unit)]
    found += names.rates(units)
    coded = [at for at, unit in enumerate(units) if names.GROUP_CODE.fullmatch(unit)]
    if len(coded) > 2 or "WLD" in units:
        found += coded
    continents = [at for at, unit in enumerate(units) if names.CONTINENT.fullmatch(unit.replace("_", " "))]
    return found + continents if 2 * len(continents) <= len(units) - len(found) else found


class Classification:
    """The units of a table, sorted into aggregates and ordinary units. Units are referred to by position.

    Attributes:
        codes: Each unit's code if the table has a column of them, and otherwise its name.
        aggregates: The units taken for aggregates, each with the reason.
        possible: Units with weaker evidence. They stay, unless the grand total shows them to be aggregates.
        sums: The units that are or may be sums of others.
        grand_total: The unit that is the total of all, if there is one.
    """

    def __init__(self, units: list[str], y: Array, codes: Mapping[str, str]) -> None:
        self.units, self.finder = units, SumFinder(y)
        self.codes = [codes.get(unit, unit) for unit in units]
        self.aggregates = {
            at: Reason.RATE if names.RATE.search(units[at]) else Reason.NAME for at in named_aggregates(units)
        }
        self.sums = self.finder.find_sums(self.aggregates)
        self.possible = {at: Reason.NAME for at, unit in enumerate(units) if names.is_region(unit)}
        uncoded = [at for at, code in enumerate(self.codes) if codes and not code]
        mostly_groups = sum(at in self.aggregates for at in uncoded) >= max(2, len(uncoded) / 2)
        for at in uncoded:
            (self.aggregates if mostly_groups else self.possible).setdefault(at, Reason.NO_CODE)
        for at in sorted(self.sums, key=lambda at: (self.finder.size[at], at)):
            self._classify_sum(at, self.sums[at])
        self.grand_total = self._find_grand_total()
        for at in list(filter(self._is_total_in_name_only, self.aggregates)):
            self.possible[at] = self.aggregates.pop(at)
        self._reconcile()
        if not self.adds_up():
            self._search_further()
            self._add_layer_of_total()
            self._reconcile()
        self._keep_merged_units()

    def ordinary(self, without: Iterable[int] = ()) -> list[int]:
        """Return the units that are not aggregates, and not in `without`."""
        removed = {*self.aggregates, *without}
        return [at for at in range(len(self.units)) if at not in removed]

    def ratios(self, total: int, parts: list[int]) -> Array:
        """Divide the sum of `parts` by the unit `total`, in each period in which that has a value."""
        known = np.abs(self.finder.y[total]) > 0
        return self.finder.filled[parts].sum(axis=0)[known] / self.finder.y[total, known]

    def excess(self, total: int, without: Iterable[int] = ()) -> float:
        """Return the share by which the ordinary units exceed `total` in the latest periods."""
        return float(np.median(self.ratios(total, self.ordinary([total, *without]))[-_LATEST:])) - 1

    def gap(self, total: int) -> Array:
        """Subtract `total` from the sum of the ordinary units."""
        return self.finder.filled[self.ordinary()].sum(axis=0) - self.finder.y[total]

    def adds_up(self) -> bool:
        """Whether there is a grand total and the ordinary units add up to it."""
        return self.grand_total is not None and abs(self.excess(self.grand_total)) <= MAX_EXCESS

    def subtotal_parts(self) -> list[list[int]]:
        """Return the parts of each aggregate that is known to be a sum."""
        return [match.parts for at, match in self.sums.items() if at in self.aggregates]

    def leaves(self, unit: int) -> list[int]:
        """Return the ordinary units that make up a unit, as far as they are known."""
        seen, pending = {unit}, [unit]
        while pending:
            if (at := pending.pop()) in self.aggregates and at in self.sums:
                pending += set(self.sums[at].parts) - seen
                seen.update(self.sums[at].parts)
        return sorted(seen - self.aggregates.keys())

    def _keep_merged_units(self) -> None:
        """Keep a sum in place of its parts if they all stop while it and the other units go on."""
        is_current = self.finder.filled[:, -1] != 0
        if not is_current[self.ordinary()].any():
            return
        for at in sorted(self.aggregates.keys() & self.sums.keys(), key=self.finder.size.__getitem__):
            if is_current[at] and (parts := self.leaves(at)) and not is_current[parts].any():
                del self.aggregates[at], self.sums[at]
                self.possible.pop(at, None)
                self.aggregates |= dict.fromkeys(parts, Reason.MERGED)

    def _classify_sum(self, at: int, match: Sum) -> None:
        if len(match.parts) > 1:
            (self.aggregates if match.is_proven or at in self.aggregates else self.possible)[at] = Reason.SUM
        elif at not in self.aggregates and match.parts[0] not in self.aggregates:
            self.possible[at] = Reason.SUM  # a copy of an ordinary unit
        elif self.aggregates.get(match.parts[0]) is Reason.SUM and match.evidence > PROVEN:
            self.aggregates.setdefault(at, Reason.SUM)  # a copy of a sum

    def _is_total_in_name_only(self, at: int) -> bool:
        """Whether a unit such as "All Saints" or "Total Gas & Power" is named like a total but is none."""
        name, size = self.units[at], self.finder.size
        if self.aggregates[at] is not Reason.NAME or not 0 < size[at] < size.max():
            return False
        if names.ALL_OF.fullmatch(name):
            return bool(np.median(self.ratios(at, self.ordinary())) > 1 + 5 * MAX_EXCESS)
        has_word = " " in name and names.SUBTOTAL.fullmatch(name) and not names.TOTAL.fullmatch(name)
        searched = len(self.units) <= MANY_UNITS and self.finder.known.all(axis=0).sum() >= MIN_CASES
        if not has_word or at in self.sums or names.is_memo_or_part(name):
            return False
        smaller = [other for other in self.ordinary() if size[other] < size[at]]
        lacks_parts = np.median(self.ratios(at, smaller)) < 1 - 5 * MAX_EXCESS
        return bool(lacks_parts or (searched and len(self.aggregates) == 1))

    def _find_grand_total(self) -> int | None:
        """Return the largest unit, if its name or the numbers make it the total of all."""
        values = np.abs(self.finder.filled)
        leads = (np.isclose(values, values.max(axis=0), rtol=1e-9, atol=0) & (values > 0)).sum(axis=1)
        leaders = np.flatnonzero(leads > _MIN_LEAD * self.finder.known.sum(axis=1)).tolist()
        if not leaders:
            return None
        for at in leaders:
            if names.TOTAL.fullmatch(self.units[at]) or self.units[at] == "WLD":
                return at
        top = max(leaders, key=self.finder.size.__getitem__)
        others = self.ordinary([top])
        ratios = self.ratios(top, others)
        is_close = min(len(others), len(ratios)) >= MIN_CASES and np.abs(ratios - 1).max() < MAX_EXCESS / 2
        smallest = self.ordinary([top, *self.possible])
        if is_close or any(
            len(own) > 1 and self.is_fraction_of_sum(top, own, 1) for own in (others, smallest)
        ):
            self.aggregates[top] = Reason.SUM
        # A proven sum is the total of all if it covers the rest, once the likely aggregates are set aside.
        likely = [at for at in self.possible if at not in self.sums or self.sums[at].evidence > PROVEN / 2]
        is_sum = self.aggregates.get(top) is Reason.SUM
        if is_sum and min(self.excess(top, likely), abs(self.excess(top, self.possible))) < MAX_EXCESS:
            return top
        return None

    def is_fraction_of_sum(self, at: int, others: list[int], times: float) -> bool:
        """Whether `times` a unit equals the sum of `others`, beyond chance."""
        total, step = times * self.finder.y[at], times * self.finder.cell_step[at]
        return self.finder.evidence(total, others, 1, step) > PROVEN

    def _reconcile(self) -> None:
        """Reclassify the uncertain units that account for the difference from the grand total."""
        grand = self.grand_total
        if grand is not None and self.excess(grand) > NEGLIGIBLE:
            # Take the possible aggregates that fit into the excess, largest first.
            extra: list[int] = []
            for at in sorted(
                self.possible.keys() - self.aggregates.keys(), key=lambda at: -self.finder.size[at]
            ):
                if self.excess(grand, [*extra, at]) > -min(MAX_EXCESS, self.excess(grand, extra)):
                    extra.append(at)
            if abs(self.excess(grand, extra)) < min(MAX_EXCESS, self.excess(grand) / 5):
                self.aggregates |= {at: self.possible[at] for at in extra}
        elif grand is not None and self.excess(grand) < -NEGLIGIBLE:
            # A group whose members are not in the table is a unit like any other.
            groups = [at for at, why in self.aggregates.items() if why in (Reason.NAME, Reason.NO_CODE)]
            missing = self.finder.subset_for(-self.gap(grand), [at for at in groups if at != grand])
            for at in missing.parts if missing else ():
                del self.aggregates[at]
        if not self.ordinary():  # a table that holds only groups
            self.aggregates = {
                at: why for at, why in self.aggregates.items() if at == grand or why is Reason.SUM
            }

    def _search_further(self) -> None:
        """Run the slower searches, for scattered and for inexact subtotals."""
        if len(self.units) > MANY_UNITS or (self.sums and len(self.units) >= _MIN_UNITS_FOR_LAYERS):
            self._add_layers()
            while self._add_large_sums():
                self._add_layers()
        pool = [at for at in self.ordinary() if self.finder.size[at]]
        for at, match in (
            find_inexact_sums(self.finder, pool) if 2 < len(pool) <= MANY_UNITS else {}
        ).items():
            if match.is_proven and self.is_fraction_of_sum(at, match.parts, 1):  # rounding or a revision
                self.aggregates[at] = Reason.SUM
            self.sums[at], self.possible[at] = match, Reason.SUM

    def _pools(self) -> list[list[int]]:
        """Return the ordinary units that are in no known subtotal, and then all the ordinary units."""
        uncovered = self.ordinary(at for parts in self.subtotal_parts() for at in parts)
        pools = dict.fromkeys(map(tuple, (uncovered, self.ordinary())))
        return [list(pool) for pool in pools if len(pool) > MIN_CASES]

    def _add_layers(self) -> None:
        everything = [at for at in range(len(self.units)) if at != self.grand_total]
        for pool in [everything, *self._pools()] if self.aggregates else self._pools():
            if Reason.LAYER not in self.aggregates.values():
                self.aggregates = (
                    dict.fromkeys(find_layers(self.finder, pool), Reason.LAYER) | self.aggregates
                )

    def _add_layer_of_total(self) -> None:
        """If the units add up to twice the largest sum, take the few that equal it for its subtotals."""
        top, units = int(self.finder.size.argmax()), self.ordinary()
        if top not in self.aggregates or not self.is_fraction_of_sum(top, units, 2):
            return
        if half := self.finder.subset_for(self.finder.y[top], units):
            layer = min(half.parts, [at for at in units if at not in half.parts], key=len)
            if half.evidence > PROVEN and 4 * len(layer) <= len(units):
                self.aggregates |= dict.fromkeys(layer, Reason.LAYER)
                self.grand_total = top

    def _add_large_sums(self) -> bool:
        """Try the largest units as totals with a wide beam, and return whether any is one."""
        count, effort = _WIDER_SEARCH if Reason.SUM in self.aggregates.values() else _WIDE_SEARCH
        for pool in (pool for pool in self._pools() if len(pool) <= _WIDE_SEARCH_MAX_UNITS):
            found = self.finder.sums_among(pool, self.finder.largest(pool, count), effort)
            if proven := {at: match for at, match in found.items() if match.is_proven}:
                self.sums |= proven
                self.aggregates |= dict.fromkeys(proven, Reason.SUM)
                return True
        return False
