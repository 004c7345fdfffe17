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
from psqrnn.reading.chance import odds_against
from psqrnn.reading.subsets import closest_subsets

SURE = 8.0  # log odds against chance, above which a sum is taken as real
_MOST_UNITS = 200  # the largest series, among which any subset is sought
_MOST_PERIODS = 24  # on which it is sought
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
        self.step, self.own_step = _step(self.filled, axis=0), _step(self.filled, axis=1)

    def judge(self, total: Array, parts: Sequence[int], tried: float, step: float = 0.0) -> float:
        """The log odds against `total` being the sum of `parts` by chance; -inf if it is not their sum.

        `tried` is the log of the number of sums that had the same chance. A period in which a part is
        missing may fall short, and one in ten may be wrong.
        """
        rows = list(parts)
        known, gap = ~np.isnan(total), total - self.filled[rows].sum(axis=0)
        steps = np.maximum(self.step, step)
        fits = np.abs(gap) <= _tolerance(total, len(rows), steps)
        excused = (gap > 0) & ~self.known[rows].all(axis=0)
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
        rows = self._largest(pool)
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
        pool = self._largest(pool)[-_FEW if len(pool) > 5 * _MOST_UNITS else 0 :].tolist()
        for total, better in self.sums_among(pool, list(filter(unsure, pool))).items():
            if total not in found or better.evidence > found[total].evidence:
                found[total] = better
        return found

    def sums_among(self, pool: Sequence[int], totals: Collection[int], effort: float = 1) -> dict[int, Sum]:
        """Those of `totals` that are sums of smaller series of `pool`, to which they belong."""
        rows = self._largest(pool)
        reach = np.flatnonzero(np.isin(rows, list(totals)))
        own = rows[reach]
        found = self._subsets(rows, self.y[own], reach, self.own_step[own], effort)
        return {int(own[at]): its for at, its in found.items()}

    def layer(self, pool: Sequence[int]) -> tuple[list[int], int]:
        """A few series that make up exactly one in k of the sum of `pool`, and k; or none, and 1.

        Subtotals that cover all the units are such a layer, and are found without knowing their parts.
        """
        whole = np.where(self.known[list(pool)].any(axis=0), self.filled[list(pool)].sum(axis=0), np.nan)
        rows, blur = self._largest(pool), self.step.max() * math.sqrt(len(pool)) / 3
        for layers in (4, 3, 2):
            # The layer is mostly the largest series, about as many as make up its size.
            count = 1 + int((self.size[rows[::-1]].cumsum() < self.size[list(pool)].sum() / layers).sum())
            near = rows[-(2 * count + 15) :]
            if 4 * count > len(pool) or len(near) == _MOST_UNITS:
                continue
            prior = np.where(np.arange(len(near)) < len(near) - count, 0.2, 0.8)
            total, reach = whole[None] / layers, np.array([len(near)])
            for found in self._subsets(near, total, reach, np.array([blur]), 0.03, blur, prior).values():
                if found.evidence > 2 * SURE and 3 * len(found.parts) <= len(pool):
                    return found.parts, layers
        return [], 1

    def _largest(self, pool: Sequence[int]) -> Integers:
        """The largest of these series, smallest first."""
        rows = np.array(pool, dtype=np.int64)
        return rows[np.argsort(self.size[rows], kind="stable")][-_MOST_UNITS:]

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
                    limit = _tolerance(
                        y, np.abs(at - start)[:, None], np.maximum(self.step, self.own_step[rows, None])
                    )
                    fits = (np.abs(y - before[at] + before[start]) <= limit).sum(axis=1)
                    likely = (at - start > 1) & (fits >= np.maximum(2, 0.4 * self.known[rows].sum(axis=1)))
                    pairs |= set(zip(at[likely], start[likely], strict=True))
            yield from ((int(rows[end]), rows[start:end].tolist()) for end, start in sorted(pairs))

    def _subsets(
        self,
        rows: Integers,
        totals: Array,
        reach: Integers,
        steps: Array,
        effort: float = 1,
        blur: float = 0,
        prior: Array | float = _DENSITY,
    ) -> dict[int, Sum]:
        """For each of `totals`, a subset of the first `reach` of `rows` that adds up to it.

        `steps` are those to which the totals were rounded, and `blur` one that is coarser than the table's.
        """
        counts = self.known[rows].sum(axis=0)
        windows = {
            tuple(np.flatnonzero(counts >= share * counts.max())[-_MOST_PERIODS:]) for share in (0.7, 1.0)
        }
        found: dict[int, Sum] = {}
        for window in (list(window) for window in sorted(windows, key=len, reverse=True) if len(window) > 2):
            whole = np.flatnonzero(~np.isnan(totals[:, window]).any(axis=1) & (reach > 0))
            whole = whole[[at not in found for at in whole]]
            if not len(whole):
                continue
            parts = self.filled[rows][:, window]
            noise = 0.7 * np.maximum(self.step[window], blur) + 1e-7 * np.abs(parts).max(axis=0)
            taken = closest_subsets(
                parts / noise, totals[whole][:, window] / noise, reach[whole], effort, prior
            )
            for at, mask in zip(whole, taken, strict=True):
                if count := int(mask.sum()):
                    tried = math.log(len(totals) * math.comb(int(reach[at]), count))
                    if (evidence := self.judge(totals[at], rows[mask].tolist(), tried, steps[at])) > 0:
                        found[int(at)] = Sum(rows[mask].tolist(), evidence)
        return found


def _step(values: Array, axis: int) -> Array:
    """Along an axis, the coarsest power of ten that divides every value; over 1 only if it divides all."""
    step = np.full(values.shape[1 - axis], 1e-9)
    for power in range(-6, 4):
        scaled = values / 10.0**power
        whole = np.abs(scaled - scaled.round()) <= 1e-12 * np.abs(scaled)
        step[whole.all(axis=axis) if power <= 0 else np.full(len(step), whole.all())] = 10.0**power
    return step


def _tolerance(total: Array, count: Integers | int, step: Array) -> Array:
    """How far rounding can take a total from the sum of `count` parts: at most, or 3.5 standard errors."""
    return step * np.minimum((count + 1) / 2, 0.5 + np.sqrt(count + 1)) + 2e-6 * np.abs(total)
