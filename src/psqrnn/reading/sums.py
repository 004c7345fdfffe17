"""Find the series that are sums of others, from the numbers alone.

Candidates come from two searches: runs of neighbouring rows, found from prefix sums, and any subset, found
by a beam search. Each is then judged: it must hold to within rounding, and in so many independent digits
that chance cannot account for it among all the subsets that were tried.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple, SupportsInt

import numpy as np

from psqrnn.data.panel import Array, Integers, Mask

SURE = 8.0  # log odds against chance, above which a sum is taken as real
_MOST_UNITS = 200  # the largest series, among which any subset is sought
_MOST_PERIODS = 24  # on which it is sought
_WORK = 150_000  # the beam's width times the square of the number of series
_DENSITY = 0.25  # the prior chance that a smaller series is part of a sum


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
            _digits(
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
        rows = self._largest(np.flatnonzero(self.size > 0).tolist())
        open_ = np.flatnonzero([unsure(row) for row in rows])
        totals = rows[open_]
        for at, better in self._subsets(rows, self.y[totals], open_, self.own_step[totals]).items():
            if (total := int(totals[at])) not in found or better.evidence > found[total].evidence:
                found[total] = better
        return found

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

    def _subsets(self, rows: Integers, totals: Array, reach: Integers, steps: Array) -> dict[int, Sum]:
        """For each of `totals`, a subset of the first `reach` of `rows` that adds up to it."""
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
            noise = 0.7 * self.step[window] + 1e-7 * np.abs(parts).max(axis=0)
            taken = _beam_search(parts / noise, totals[whole][:, window] / noise, reach[whole])
            for at, mask in zip(whole, taken, strict=True):
                if count := int(mask.sum()):
                    tried = math.log(len(totals) * math.comb(int(reach[at]), count))
                    if (evidence := self.judge(totals[at], rows[mask].tolist(), tried, steps[at])) > 0:
                        found[int(at)] = Sum(rows[mask].tolist(), evidence)
        return found


def _digits(total: Array, parts: Array, width: Array, exact: bool) -> float:
    """The log odds against a total's level, trend and wiggles matching to within `width` by chance."""
    wiggles = own_wiggles = np.diff(total, 2)
    own = total
    if len(parts) > 1:  # what the total shares with any one part is no evidence
        own, own_wiggles = _apart(total, parts), _apart(wiggles, np.diff(parts, 2))
    digits = np.log(np.maximum(np.abs(own_wiggles) / width[2:], 1)).sum()
    spans = np.maximum(np.array([np.abs(total).max(), np.ptp(own)]) / width.mean(), 1)
    # Round numbers, such as 100, 200 and 300, add up far more often than their digits suggest.
    simple = any(_simple_shares(total[at], parts[:, at], width[at]) for at in (0, -1))
    if (np.abs(wiggles) > 3 * width[2:]).any():
        simple |= _simple_shares(total[-1] - total[0], parts[:, -1] - parts[:, 0], 2 * width.max())
    if simple:
        return float(digits + np.log(np.minimum(spans, 20)).sum())
    return float(digits + np.log(spans).sum() + 0.3 * len(total) * exact)


def _apart(values: Array, others: Array) -> Array:
    """The least residual from a regression through the origin on one row of `others`."""
    slopes = others @ values / np.maximum(np.square(others).sum(axis=1), 1e-300)
    residuals = values - slopes[:, None] * others
    return residuals[np.square(residuals).sum(axis=1).argmin()]


def _simple_shares(total: float, parts: Array, width: float) -> bool:
    """Whether the parts are whole multiples of one quantum, and a coarser one than chance would give."""
    if not total:
        return False
    precision = width / abs(total)
    counts = np.arange(1, min(0.3 * precision ** (1 / len(parts) - 1), 1000) + 1)[:, None]
    multiples = counts * parts[:20] / total
    return bool((np.abs(multiples - multiples.round()) <= counts * precision).all(axis=1).any())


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


def _beam_search(parts: Array, totals: Array, reach: Integers) -> Mask:
    """For each total, the subset of the first `reach` parts that comes closest, as a mask (totals, parts).

    Parts are taken or left from the largest down. A partial choice is scored by the Mahalanobis distance
    of what it leaves over from a random sum of the parts still to come. Noise has unit variance.
    """
    count, periods = parts.shape
    width = int(np.clip(_WORK // (count * len(totals)), 8, 2 ** min(count, 9)) if count > 3 else 8)
    root, whitening = np.eye(periods), []
    for part in parts:
        whitening.append(np.linalg.inv(root))
        root = np.linalg.qr(np.vstack([root, part * math.sqrt(_DENSITY * (1 - _DENSITY))])).R
    expected = _DENSITY * (parts.cumsum(axis=0) - parts)
    price = 2 * math.log((1 - _DENSITY) / _DENSITY)
    floor = np.minimum(parts, 0).sum(axis=0) - 5 * math.sqrt(count)
    # All the live choices, flat: whose they are, what they leave over, and which parts they took.
    owner, rest, taken = np.zeros(0, dtype=np.int64), np.zeros((0, periods)), np.zeros((0, count), dtype=bool)
    for at in reversed(range(count)):
        new = np.flatnonzero(reach == at + 1)
        owner, rest = np.concatenate([owner, new]), np.vstack([rest, totals[new]])
        taken = np.vstack([taken, np.zeros((len(new), count), dtype=bool)])
        options = np.vstack([rest, rest - parts[at]])
        distance = np.square((options - expected[at]) @ whitening[at]).sum(axis=1)
        live = np.flatnonzero((distance < 12 * periods + 4 * count) & (options >= floor).all(axis=1))
        parent, took = live % max(len(owner), 1), live >= len(owner)
        order = np.lexsort((distance[live] + price * (taken.sum(axis=1)[parent] + took), owner[parent]))
        owners = owner[parent[order]]
        best = order[np.arange(len(order)) - np.searchsorted(owners, owners) < (width if at else 1)]
        owner, rest, taken = owner[parent[best]], options[live[best]], taken[parent[best]]
        taken[:, at] = took[best]
    masks = np.zeros((len(totals), count), dtype=bool)
    masks[owner] = taken
    return masks
