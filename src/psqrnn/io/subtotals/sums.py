"""Find the series that are sums of others, from the numbers alone.

Candidates come from two searches: prefix sums find blocks of neighbouring rows, and a beam search finds any
other subset. A candidate must hold to within rounding, and in so many digits that chance cannot account for
it among all the subsets that were tried.

A sum's evidence is the log odds against a coincidence. A pool is the row numbers of the series to search, an
effort scales the beam's width, and a step is the precision to which a number was rounded.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from psqrnn.data.panel import Array, Integers, Mask
from psqrnn.io.subtotals.evidence import ROUNDING_NOISE, log_odds_against_chance
from psqrnn.io.subtotals.subsets import closest_subsets

PROVEN = 8.0  # log odds against chance above which a sum is taken as real
_MAX_SERIES = 200  # the largest series, among which any subset is searched for
_HUGE_TABLE, _MAX_SERIES_IF_HUGE = 1000, 40  # among over 1000 series, only the 40 largest are searched
_MAX_PERIODS = 24  # the latest periods, which the beam search uses
_MIN_COVERAGE = 0.7  # the beam search also tries the periods in which this share of the series is known
_MAX_SPANS = 4  # different spans of periods that are searched for totals with missing periods
_LOW_EFFORT = 0.1  # the effort of those extra searches, relative to the first
_PRIOR = 0.25  # the prior probability that a smaller series is part of a sum
_MIN_FITTING = 0.4  # the share of a total's periods in which the sum must hold
_MAX_REVISION = 0.03  # the relative difference allowed in a third of the periods, as later revisions
_MAX_INEXACT = 0.02  # the typical relative error up to which a sum counts as inexact, not as wrong
_FLOAT_ERROR = 1e-7  # the relative error of numbers that were once stored in single precision
_NEIGHBOURS = 3  # prefix sums tried on each side of the closest one


class Sum(NamedTuple):
    parts: list[int]
    evidence: float  # log odds against chance

    @property
    def is_proven(self) -> bool:
        """Whether this is a sum of two or more series beyond chance."""
        return len(self.parts) > 1 and self.evidence > PROVEN


class SumFinder:
    """A search for sums among the rows of `y` (series, periods), which is NaN where a value is missing."""

    def __init__(self, y: Array) -> None:
        self.y, self.known, self.filled = y, ~np.isnan(y), np.nan_to_num(y)
        self.size = np.abs(self.filled).sum(axis=1)
        self.period_step, self.cell_step = _rounding_steps(self.filled)

    def evidence(self, total: Array, parts: list[int], log_tried: float, step: Array | float = 0.0) -> float:
        """Return the log odds against `total` being the sum of `parts` by chance; -inf if it is not.

        `log_tried` is the log of the number of sums that could have matched, and `step` is the total's
        rounding step. A period in which a part is missing, or all are zero, may fall short. One in ten may
        be wrong, and one in three may have been revised.
        """
        known, gap = ~np.isnan(total), total - self.filled[parts].sum(axis=0)
        steps = np.maximum(self.period_step, step)
        fits = np.abs(gap) <= _tolerance(total, len(parts), steps)
        excused = (gap > 0) & (~self.known[parts].all(axis=0) | ~self.filled[parts].any(axis=0))
        revised = ~fits & ~excused & (np.abs(gap) < _MAX_REVISION * np.abs(total))
        if 3 * revised.sum() <= known.sum() and fits.sum() > 5:
            excused |= revised
        wrong = known & ~fits & ~excused
        if wrong.sum() > known.sum() // 10 or fits.sum() < max(2, _MIN_FITTING * known.sum()):
            return -math.inf
        spread = max(3 * np.sqrt(np.mean(gap[fits] ** 2)), _FLOAT_ERROR * np.abs(total[fits]).max())
        error = np.maximum(steps[fits], spread)
        return log_odds_against_chance(total[fits], self.filled[parts][:, fits], error) - log_tried

    def find_sums(self, named_totals: Collection[int] = ()) -> dict[int, Sum]:
        """Find each series that is a sum of others or equal to another. `named_totals` need no evidence."""
        found = self._adjacent_sums(set(named_totals))
        pool = np.flatnonzero(self.size).tolist()
        pool = self.largest(pool, _MAX_SERIES_IF_HUGE if len(pool) > _HUGE_TABLE else _MAX_SERIES)
        totals = [at for at in pool if at not in found or found[at].evidence < PROVEN]
        scattered = self.sums_among(pool, totals)
        # A total that is given for only some periods is searched for in those periods.
        spans = dict.fromkeys(tuple(np.flatnonzero(self.known[at])) for at in reversed(totals))
        partial = [list(span) for span in spans if 3 < len(span) < self.y.shape[1]]
        for span in partial[:_MAX_SPANS] if 2 * len(pool) <= _MAX_SERIES else ():
            alike = [at for at in totals if np.flatnonzero(self.known[at]).tolist() == span]
            scattered = SumFinder(self.y[:, span]).sums_among(pool, alike, _LOW_EFFORT) | scattered
        for total, other in scattered.items():
            if total not in found or other.evidence > found[total].evidence:
                found[total] = other
        return found

    def sums_among(
        self, pool: Sequence[int], totals: Collection[int], effort: float = 1, noise: float = 0
    ) -> dict[int, Sum]:
        """Find the series of `totals` that are sums of smaller series of `pool`, which includes them."""
        rows = self.largest(pool)
        ranks = np.flatnonzero(np.isin(rows, list(totals)))
        own = [rows[rank] for rank in ranks]
        found = self._subset_sums(rows, self.y[own], ranks, self.cell_step[own], effort, noise)
        return {own[at]: match for at, match in found.items()}

    def subset_for(
        self,
        total: Array,
        pool: Sequence[int],
        noise: float = 0,
        prior: Array | float = _PRIOR,
        effort: float = 1,
    ) -> Sum | None:
        """Find the series of `pool` that add up to `total`, if any do."""
        rows, steps = self.largest(pool), np.full((1, 1), noise)
        return self._subset_sums(rows, total[None], np.array([len(rows)]), steps, effort, noise, prior).get(0)

    def largest(self, pool: Sequence[int], count: int = _MAX_SERIES) -> list[int]:
        """Return the `count` largest series of `pool`, smallest first."""
        return sorted(pool, key=self.size.__getitem__)[-count:]

    def _adjacent_sums(self, named_totals: set[int]) -> dict[int, Sum]:
        """Find the series that are sums of the rows just above or below them, at every level of nesting."""
        found: dict[int, Sum] = {}
        rows, to_remove = np.flatnonzero(self.size), named_totals
        while len(rows) > 2:
            for total, parts in (*self._blocks_above(rows), *self._blocks_above(rows[::-1])):
                log_tried = math.log(2 * len(rows) * len(parts))
                evidence = self.evidence(self.y[total], parts, log_tried, self.cell_step[total])
                needed = -math.inf if total in named_totals else 0
                if evidence > (found[total].evidence if total in found else needed):
                    found[total] = Sum(parts, evidence)
            # With the sums gone, a sum of sums has only its own parts beside it.
            remaining = rows[~np.isin(rows, [at for at, match in found.items() if match.is_proven])]
            if len(remaining) == len(rows):
                if not to_remove:
                    break
                remaining, to_remove = rows[~np.isin(rows, list(to_remove))], set()
            rows = remaining
        return found

    def _blocks_above(self, rows: Integers) -> Iterator[tuple[int, list[int]]]:
        """Yield each of `rows` that roughly equals the sum of two or more just before it, with those."""
        y, ends, pairs = self.y[rows], np.arange(len(rows)), set()
        prefix = np.vstack([np.zeros(y.shape[1]), self.filled[rows].cumsum(axis=0)])
        steps = np.maximum(self.period_step, self.cell_step[rows])
        needed = np.maximum(2, _MIN_FITTING * self.known[rows].sum(axis=1))
        # Look each block's start up in the last period and in the last of the fullest periods.
        for period in {-1, -1 - int(self.known.sum(axis=0)[::-1].argmax())}:
            order = np.argsort(prefix[:, period], kind="stable")
            nearest = np.searchsorted(prefix[order, period], prefix[:-1, period] - self.filled[rows, period])
            for shift in range(-_NEIGHBOURS, _NEIGHBOURS):
                starts = order[np.clip(nearest + shift, 0, len(rows))]
                limit = _tolerance(y, np.abs(ends - starts)[:, None], steps)
                fits = (np.abs(y - prefix[:-1] + prefix[starts]) <= limit).sum(axis=1)
                likely = (ends - starts > 1) & (fits >= needed)
                pairs |= set(zip(ends[likely], starts[likely], strict=True))
        for end, start in sorted(pairs):
            yield int(rows[end]), rows[start:end].tolist()

    def _subset_sums(
        self,
        rows: list[int],
        totals: Array,
        counts: Integers,
        steps: Array,
        effort: float,
        noise: float,
        prior: Array | float = _PRIOR,
    ) -> dict[int, Sum]:
        """For each of `totals`, find the subset of the first `counts` of `rows` that adds up to it.

        `steps` are the totals' rounding steps. `noise` is the error to allow, if more than rounding.
        """
        found: dict[int, Sum] = {}
        coverage = self.known[rows].sum(axis=0)
        windows = (np.flatnonzero(coverage >= share * coverage.max()) for share in (_MIN_COVERAGE, 1))
        for window in map(list, dict.fromkeys(tuple(window[-_MAX_PERIODS:]) for window in windows)):
            complete = ~np.isnan(totals[:, window]).any(axis=1) & (counts > 0)
            sought = [at for at in np.flatnonzero(complete).tolist() if at not in found]
            if len(window) < 3 or not sought:
                continue
            values = self.filled[rows][:, window]
            scale = ROUNDING_NOISE * np.maximum(self.period_step[window], noise)
            scale += _FLOAT_ERROR * np.abs(values).max(axis=0)
            masks = closest_subsets(
                values / scale, totals[sought][:, window] / scale, counts[sought], effort, prior
            )
            for at, mask in zip(sought, masks, strict=True):
                if not (parts := [rows[index] for index in np.flatnonzero(mask)]):
                    continue
                log_tried = math.log(len(totals) * math.comb(int(counts[at]), len(parts)))
                evidence = self.evidence(totals[at], parts, log_tried, steps[at])
                gaps = totals[at] - self.y[parts].sum(axis=0)
                if noise and evidence <= 0 and np.isfinite(gaps).any():
                    spread = np.sqrt(np.nanmean(gaps**2))  # an inexact sum is judged by its own typical error
                    if spread < _MAX_INEXACT * np.nanmean(np.abs(totals[at])):
                        evidence = self.evidence(totals[at], parts, log_tried, 1.5 * spread)
                if evidence > 0:
                    found[at] = Sum(parts, evidence)
        return found


def _rounding_steps(values: Array) -> tuple[Array, Array]:
    """Infer the step to which each period was rounded, and each cell if its series is rounded more coarsely.

    A series may be rounded to a power of ten of its own, or to three, four or five significant digits.
    """

    def divides(step: Array | float) -> Mask:
        return np.abs(values / step - (values / step).round()) <= 1e-12 * np.abs(values / step)

    by_period, by_cell = np.full(values.shape[1], 1e-9), np.zeros_like(values)
    for step in 10.0 ** np.arange(-6, 4):
        whole = divides(step)
        by_period[whole.all(axis=0) if step <= 1 else whole.all()] = step
        by_cell[whole.all(axis=1)] = step
    magnitude = 10 ** np.floor(np.log10(np.maximum(np.abs(values), 1e-9)))
    for step in (magnitude / 10 ** (digits - 1) for digits in (3, 4, 5)):
        by_cell = np.maximum(by_cell, step * divides(step).all(axis=1, keepdims=True))
    return by_period, by_cell


def _tolerance(total: Array, count: Integers | int, step: Array) -> Array:
    """How far rounding can move a total from the sum of `count` parts: at most, or by 3.5 standard errors."""
    return step * np.minimum((count + 1) / 2, 0.5 + np.sqrt(count + 1)) + 20 * _FLOAT_ERROR * np.abs(total)
