"""Find the series that are sums of others, from the numbers alone.

Candidates come from two searches: runs of neighbouring rows, found from prefix sums, and any subset, found
by a beam search. Each is then judged: it must hold to within rounding, and in so many independent digits
that chance cannot account for it among all the subsets that were tried.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, SupportsInt

import numpy as np

from psqrnn.data.panel import Array, Integers
from psqrnn.io.subtotals.evidence import odds_against
from psqrnn.io.subtotals.rounding import common_step, tolerance
from psqrnn.io.subtotals.subsets import closest_subsets

SURE = 8.0  # log odds against chance, above which a sum is taken as real
_MAX_UNITS = 200  # the largest series, among which any subset is sought
_MAX_PERIODS = 24  # on which it is sought
_DENSITY = 0.25  # the prior chance that a smaller series is part of a sum
_FEW = 40  # the largest series, which alone are tried where most of a sum's parts would be out of reach


class Sum(NamedTuple):
    parts: list[int]
    evidence: float


class Figures:
    """Series by periods, NaN where missing, with the step to which they were rounded."""

    def __init__(self, y: Array) -> None:
        self.y, self.known, self.filled = y, ~np.isnan(y), np.nan_to_num(y)
        self.size = np.abs(self.filled).sum(axis=1)
        self.step, self.own_step = common_step(self.filled, axis=0), common_step(self.filled, axis=1)

    def judge(self, total: Array, parts: Sequence[int], tried: float, step: Array | float = 0.0) -> float:
        """The log odds against `total` being the sum of `parts` by chance; -inf if it is not their sum.

        `tried` is the log of the number of sums that had the same chance. A period in which a part is
        missing may fall short, one in ten may be wrong, and one in three may be revised a little.
        """
        rows = list(parts)
        known, gap = ~np.isnan(total), total - self.filled[rows].sum(axis=0)
        steps = np.maximum(self.step, step)
        fits = np.abs(gap) <= tolerance(total, len(rows), steps)
        excused = (gap > 0) & ~self.known[rows].all(axis=0)
        revised = ~fits & ~excused & (np.abs(gap) < 0.03 * np.abs(total))
        excused |= revised & (3 * revised.sum() <= known.sum()) & (fits.sum() > 5)
        if (known & ~fits & ~excused).sum() > known.sum() // 10 or fits.sum() < max(2, 0.4 * known.sum()):
            return -math.inf
        total = total[fits]
        width = np.maximum(steps[fits], max(3 * np.sqrt(np.mean(gap[fits] ** 2)), 1e-7 * np.abs(total).max()))
        return (
            odds_against(
                total, self.filled[rows][:, fits], width, exact=not (np.abs(gap[fits]) > width / 100).any()
            )
            - tried
        )

    def subset_for(self, total: Array, pool: Sequence[int]) -> Sum | None:
        """The series of `pool` that add up to `total`, if any do."""
        rows = self.largest(pool)
        found = self._subsets(rows, total[None], np.array([len(rows)]), np.zeros(1))
        return found.get(0)

    def sums(self, named: Collection[int] = ()) -> dict[int, Sum]:
        """Each series that is a sum of others, or equal to another. The `named` ones are known to be sums."""
        found: dict[int, Sum] = {}
        order = np.flatnonzero(self.size > 0)
        hidden = set(named)

        def unsure(row: SupportsInt) -> bool:
            return int(row) not in found or found[int(row)].evidence < SURE

        while len(order) > 2:
            for total, parts in self._runs(order):
                tried = math.log(2 * len(order) * len(parts))
                evidence = self.judge(self.y[total], parts, tried, self.own_step[total])
                least = -math.inf if total in named else 0
                if evidence > (found[total].evidence if total in found else least):
                    found[total] = Sum(parts, evidence)
            # With the sums gone, a sum of sums has only its own parts beside it.
            rest = order[[unsure(row) for row in order]]
            if len(rest) == len(order):
                if not hidden:
                    break
                rest, hidden = order[[row not in hidden for row in order]], set()
            order = rest
        pool = np.flatnonzero(self.size > 0).tolist()
        pool = self.largest(pool)[-_FEW if len(pool) > 5 * _MAX_UNITS else 0 :].tolist()
        totals = list(filter(unsure, pool))
        for total, better in (self._short_sums(pool, totals) | self.sums_among(pool, totals)).items():
            if total not in found or better.evidence > found[total].evidence:
                found[total] = better
        return found

    def _short_sums(self, pool: list[int], totals: list[int]) -> dict[int, Sum]:
        """A total that is given for only some periods is sought in those, for the largest few such."""
        spans: dict[bytes, list[int]] = {}
        for at in reversed(totals) if len(pool) <= _MAX_UNITS // 2 else ():
            if 3 < self.known[at].sum() < self.known.shape[1]:
                spans.setdefault(self.known[at].tobytes(), []).append(at)
        found: dict[int, Sum] = {}
        for alike in list(spans.values())[:4]:
            found |= Figures(self.y[:, self.known[alike[0]]]).sums_among(pool, alike, 0.1)
        return found

    def sums_among(self, pool: Sequence[int], totals: Collection[int], effort: float = 1) -> dict[int, Sum]:
        """Those of `totals` that are sums of smaller series of `pool`, to which they belong."""
        rows = self.largest(pool)
        reach = np.flatnonzero(np.isin(rows, list(totals)))
        own = rows[reach]
        found = self._subsets(rows, self.y[own], reach, self.own_step[own], effort)
        return {int(own[at]): its for at, its in found.items()}

    def largest(self, pool: Sequence[int]) -> Integers:
        """The largest of these series, smallest first."""
        rows = np.array(pool, dtype=np.int64)
        return rows[np.argsort(self.size[rows], kind="stable")][-_MAX_UNITS:]

    def _runs(self, order: Integers) -> Iterator[tuple[int, list[int]]]:
        """The series that roughly equal the sum of two or more rows just above or just below them."""
        counts = self.known.sum(axis=0)
        probes = {len(counts) - 1, len(counts) - 1 - int(counts[::-1].argmax())}
        for rows in (order, order[::-1]):
            y, at = self.y[rows], np.arange(len(rows))
            before = np.vstack([np.zeros(y.shape[1]), self.filled[rows].cumsum(axis=0)])
            pairs = set()
            for probe in probes:
                ranks = np.argsort(before[:, probe], kind="stable")
                nearest = np.searchsorted(before[ranks, probe], before[at, probe] - self.filled[rows, probe])
                for shift in range(-3, 3):
                    start = ranks[np.clip(nearest + shift, 0, len(rows))]
                    limit = tolerance(
                        y, np.abs(at - start)[:, None], np.maximum(self.step, self.own_step[rows, None])
                    )
                    fits = (np.abs(y - before[at] + before[start]) <= limit).sum(axis=1)
                    likely = (at - start > 1) & (fits >= np.maximum(2, 0.4 * self.known[rows].sum(axis=1)))
                    pairs |= set(zip(at[likely], start[likely], strict=True))
            yield from ((int(rows[end]), rows[start:end].tolist()) for end, start in sorted(pairs))

    def _subsets(
        self, rows: Integers, totals: Array, reach: Integers, steps: Array, effort: float = 1
    ) -> dict[int, Sum]:
        """For each of `totals`, rounded to its step, the subset that adds up to it, if one is found."""
        found: dict[int, Sum] = {}
        for at, parts, tried in self.candidates(rows, totals, reach, effort, done=found):
            if (evidence := self.judge(totals[at], parts, tried, steps[at])) > 0:
                found[at] = Sum(parts, evidence)
        return found

    def candidates(
        self,
        rows: Integers,
        totals: Array,
        reach: Integers,
        effort: float,
        blur: float = 0,
        prior: Array | float = _DENSITY,
        done: Collection[int] = (),
    ) -> Iterator[tuple[int, list[int], float]]:
        """For each of `totals` that is not `done`, the closest subsets of the first `reach` of `rows`.

        Each comes with the log of the number like it. `blur` is the error to allow, if more than rounding.
        """
        counts = self.known[rows].sum(axis=0)
        windows = {
            tuple(np.flatnonzero(counts >= share * counts.max())[-_MAX_PERIODS:]) for share in (0.7, 1.0)
        }
        for window in (list(window) for window in sorted(windows, key=len, reverse=True) if len(window) > 2):
            whole = np.flatnonzero(~np.isnan(totals[:, window]).any(axis=1) & (reach > 0))
            whole = whole[[at not in done for at in whole]]
            if not len(whole):
                continue
            parts = self.filled[rows][:, window]
            noise = 0.7 * np.maximum(self.step[window], blur) + 1e-7 * np.abs(parts).max(axis=0)
            sought = totals[whole][:, window] / noise
            taken = closest_subsets(parts / noise, sought, reach[whole], effort, prior)
            for at, mask in zip(whole.tolist(), taken, strict=True):
                if count := int(mask.sum()):
                    yield at, rows[mask].tolist(), math.log(len(totals) * math.comb(int(reach[at]), count))
