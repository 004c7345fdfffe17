"""Decide which units are totals or groups of others, by arithmetic, name and code."""

from collections.abc import Collection, Iterable

import numpy as np

from psqrnn.data.panel import Array
from psqrnn.io.parsing import names
from psqrnn.io.subtotals import approximate
from psqrnn.io.subtotals.sums import SURE, Figures, Sum
from psqrnn.utils.errors import listing

CLOSE = 0.02  # of a grand total: a larger difference from the sum of the units is a doubt
SUMMED, NAMED, UNCODED = "the sum of other units", "named as a total or group", "without a code"
_EXCESS = "counted twice against the grand total"
LAYER = "one of a few units that together equal all the others"
_NEARLY = 4.0  # log odds against chance, above which an inexact sum is worth a warning
RATE = "named as a growth rate or a share"
CROWD = 50  # units, among more of which the first search is too narrow for a sum of many


def named_aggregates(units: list[str]) -> list[int]:
    """Those whose names say so. Codes and continents count only in the company that makes them groups."""
    plain = [unit.replace("_", " ") for unit in units]
    found = [at for at, unit in enumerate(units) if names.is_total(unit) or names.GROUP.fullmatch(unit)]
    coded = [at for at, unit in enumerate(units) if names.GROUP_CODE.fullmatch(unit)]
    continents = [at for at, unit in enumerate(plain) if names.CONTINENT.fullmatch(unit)]
    found += names.rates(units)
    found += coded if len(coded) > 2 or "WLD" in units else []
    return found + continents if 2 * len(continents) <= len(units) - len(found) else found


class Sifting:
    """`out` holds the units taken for aggregates, and `maybe` those on which the grand total decides."""

    def __init__(self, units: list[str], figures: Figures, uncoded: Collection[str]) -> None:
        self.units, self.figures = units, figures
        self.out = dict.fromkeys(named_aggregates(units), NAMED)
        self.out |= {at: RATE for at in self.out if names.RATE.search(units[at])}
        self.near: dict[int, str] = {}  # what these units look like
        self.sums = figures.sums(self.out)
        self.maybe = {at: NAMED for at, unit in enumerate(units) if names.is_region(unit)}
        lacking = [at for at, unit in enumerate(units) if unit in uncoded]
        mostly = sum(at in self.out for at in lacking) >= max(2, len(lacking) / 2)
        for at in lacking:
            (self.out if mostly else self.maybe).setdefault(at, UNCODED)
        for at in sorted(self.sums, key=lambda at: (figures.size[at], at)):
            self._weigh(at, self.sums[at])
        for at in [at for at, why in self.out.items() if why == NAMED and names.ALL_OF.fullmatch(units[at])]:
            if figures.size[at] and np.median(self.ratios(at, self.rest())) > 1.1:  # as with All Saints
                self.maybe[at] = self.out.pop(at)
        self.grand = self._grand()
        if len(self.out) == 1 and self._only_a_name(at := next(iter(self.out))):
            self.maybe[at] = self.out.pop(at)

    def _only_a_name(self, at: int) -> bool:
        """Whether a unit such as Total Gas & Power has the word in its name, and nothing else of a total."""
        unit, figures = self.units[at], self.figures
        worded = names.SUBTOTAL.fullmatch(unit) and not names.TOTAL.fullmatch(unit) and " " in unit
        tested = len(self.units) <= CROWD and figures.known.all(axis=0).sum() > 4
        return bool(worded and tested and at not in self.sums and 0 < figures.size[at] < figures.size.max())

    def _weigh(self, at: int, found: Sum) -> None:
        if len(found.parts) > 1:
            (self.out if found.evidence > SURE or at in self.out else self.maybe)[at] = SUMMED
        elif at not in self.out and (twin := found.parts[0]) not in self.out:
            self.maybe[at] = f"a copy of {self.units[twin]}"
        elif at not in self.out and self.out[twin] == SUMMED and found.evidence > SURE:
            self.out[at] = SUMMED

    def rest(self, without: Iterable[int] = ()) -> list[int]:
        gone = {*self.out, *without}
        return [at for at in range(len(self.units)) if at not in gone]

    def ratios(self, total: int, parts: list[int]) -> Array:
        """The sum of `parts` over a unit, in each period in which it has a value."""
        known = np.abs(self.figures.y[total]) > 0
        return self.figures.filled[parts].sum(axis=0)[known] / self.figures.y[total, known]

    def excess(self, total: int, without: Iterable[int] = ()) -> float:
        """The share by which the other units exceed a total, in the latest periods."""
        return float(np.median(self.ratios(total, self.rest([total, *without]))[-5:])) - 1

    def _grand(self) -> int | None:
        """The largest unit, if its name or the numbers make it the total of all."""
        figures = self.figures
        largest = np.abs(figures.filled) >= np.abs(figures.filled).max(axis=0) * (1 - 1e-9)
        lead = (largest & (figures.filled != 0)).sum(axis=1) / np.maximum(figures.known.sum(axis=1), 1)
        leaders = np.flatnonzero(lead > 0.6).tolist()
        if not leaders:
            return None
        if called := [
            at for at in leaders if names.TOTAL.fullmatch(self.units[at]) or self.units[at] == "WLD"
        ]:
            return called[0]
        top = max(leaders, key=figures.size.__getitem__)
        others = self.rest([top])
        likely = [at for at in self.maybe if at not in self.sums or self.sums[at].evidence > SURE / 2]
        ratios = self.ratios(top, others)
        near = len(others) > 4 and len(ratios) > 4 and np.abs(ratios - 1).max() < 0.01
        if near or any(
            self._layers(top, units) for units in (others, self.rest([top, *likely]), range(len(self.units)))
        ):
            self.out[top] = SUMMED
            return top
        # A proven sum is the total of all if it covers the rest, once the doubtful units are set aside.
        return top if self.out.get(top) == SUMMED and self.excess(top, likely) < CLOSE else None

    def _layers(self, top: int, units: Iterable[int]) -> int:
        """The whole number of times that the other `units` add up to one, beyond chance; otherwise 0."""
        others = [at for at in units if at != top]
        layers = round(float(np.median(self.ratios(top, others))))
        total, step = layers * self.figures.y[top], layers * self.figures.own_step[top]
        return layers if 0 < layers < len(others) and self.figures.judge(total, others, 1, step) > SURE else 0

    def reconcile(self) -> None:
        """Settle the doubtful units, so that the rest add up to the grand total."""
        if self.grand is not None:
            self._drop_excess(self.grand)
            self._drop_layers(self.grand)
            self._restore_shortfall(self.grand)
        if not self.rest():  # a table of groups alone
            self.out = {at: why for at, why in self.out.items() if at == self.grand or why == SUMMED}

    def settled(self) -> bool:
        return self.grand is not None and abs(self.excess(self.grand)) <= CLOSE

    def dig(self) -> None:
        """Seek scattered and inexact subtotals, which takes longer."""
        if len(self.units) > (CROWD // 3 if self.sums else CROWD):
            self._find_layers()
            while self._find_large_sums():
                self._find_layers()
        self._find_near_sums()

    def _find_near_sums(self) -> None:
        """A sum that rounding does not explain, and a mean, are only suspects."""
        pool = [at for at in self.rest() if self.figures.size[at]]
        if len(pool) > 3:
            self.near = approximate.multiples(self.figures, pool)
        for at, (found, explained) in (
            approximate.near_sums(self.figures, pool) if 2 < len(pool) <= CROWD else {}
        ).items():
            if explained:
                self.sums[at], self.out[at] = found, SUMMED
            elif found.evidence > -_NEARLY and self.grand is not None:
                self.maybe[at] = SUMMED
            if not explained and found.evidence > _NEARLY:
                self.near[at] = f"the sum of {listing((self.units[part] for part in found.parts), 4)}"

    def _pools(self) -> list[list[int]]:
        """The units that are left, and those of them that are in no known subtotal."""
        covered = {at for total, found in self.sums.items() if total in self.out for at in found.parts}
        pools = dict.fromkeys(tuple(self.rest(without)) for without in (covered, ()))
        return [list(pool) for pool in pools if len(pool) > 5]

    def _find_layers(self) -> None:
        if LAYER in self.out.values():
            return
        everything = [[at for at in range(len(self.units)) if at != self.grand]] if self.out else []
        for pool in everything + self._pools():
            if found := approximate.layers(self.figures, pool):
                self.out = dict.fromkeys(found, LAYER) | self.out
                return

    def _find_large_sums(self) -> bool:
        """Try the largest units with a wide beam, and a wider one where the file is known to hold sums."""
        known = SUMMED in self.out.values()
        for pool in (pool for pool in self._pools() if len(pool) <= 6 * CROWD):
            largest = sorted(pool, key=self.figures.size.__getitem__)[-8 if known else -4 :]
            found = self.figures.sums_among(pool, largest, 3 if known else 0.4)
            if sure := {at: its for at, its in found.items() if its.evidence > SURE and len(its.parts) > 1}:
                self.sums |= sure
                self.out |= dict.fromkeys(sure, SUMMED)
                return True
        return False

    def gap(self, grand: int) -> Array:
        return self.figures.filled[self.rest()].sum(axis=0) - self.figures.y[grand]

    def _drop_excess(self, grand: int) -> None:
        start = excess = self.excess(grand)
        dropped = []
        for at in sorted(self.maybe.keys() - self.out.keys(), key=lambda at: -self.figures.size[at]):
            share = float(np.median(self.ratios(grand, [at])[-5:]))
            if 0 < 0.9 * share <= excess:
                dropped.append(at)
                excess -= share
        if abs(excess) < min(CLOSE, start / 5):
            self.out |= {at: self.maybe[at] for at in dropped}

    def _drop_layers(self, grand: int) -> None:
        """A whole layer of subtotals adds up to the grand total, whichever units are in each."""
        while self.excess(grand) > 1e-4:
            figures, rest = self.figures, self.rest()
            layer = figures.subset_for(figures.y[grand], rest) if self.excess(grand) > 0.9 else None
            whole = layer is not None and self._layers(grand, self.rest(layer.parts)) > 0
            if not whole and self._layers(grand, range(len(self.units))) > 1:
                layer = figures.subset_for(self.gap(grand), rest)
            elif not whole:
                return
            if layer is None or layer.evidence < SURE:
                return
            # What was found may be a subtotal's parts rather than the subtotal itself.
            others = sorted(self.rest(layer.parts), key=lambda at: -figures.size[at])
            sums = ((at, figures.subset_for(figures.y[at], layer.parts)) for at in others[:30])
            if proven := [at for at, its in sums if its and len(its.parts) > 1 and its.evidence > SURE]:
                self.out |= dict.fromkeys(proven, SUMMED)
            elif len(layer.parts) == 1 or (whole and len(layer.parts) < len(others)):
                self.out |= dict.fromkeys(layer.parts, _EXCESS)
            else:
                return

    def _restore_shortfall(self, grand: int) -> None:
        """A group whose members are not in the table is a unit like any other."""
        unproven = [at for at, why in self.out.items() if why in (NAMED, UNCODED) and at != grand]
        if unproven and self.excess(grand) < -1e-4:
            missing = self.figures.subset_for(-self.gap(grand), unproven)
            for at in missing.parts if missing else ():
                del self.out[at]
