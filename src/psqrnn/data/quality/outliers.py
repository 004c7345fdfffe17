"""Robust outlier tests for yearly series, (units, years): missing-value codes, and jumps.

A unit is one series. A surprise is a yearly change minus the series' median change, and the spread is a
robust standard deviation of the surprises.

A jump is a yearly change that is large both as a ratio and as a robust z-score, which measures it against
the series' other changes. docs/data-quality.md says how the limits were set.
"""

from typing import NamedTuple

import numpy as np

from psqrnn.data.changes import mean_across_units, row_median
from psqrnn.data.interpolation import interpolated
from psqrnn.data.panel import Array, Mask
from psqrnn.data.quality.wording import MIN_ALIKE, Suspect

# Values that statistical offices write for "missing", with either sign.
CODES = np.array([*(10.0**n - d for n in range(2, 11) for d in (1, 0.1, 0.01)), 8888, 88888, 32767, 32768])
PRIOR_CHANGES = 3  # the weight of the panel's spread in a unit's, as a number of yearly changes
PRIOR_SPREAD = 0.03  # the standard deviation of growth that is assumed before any is seen
MIN_CHANGES = 4  # the fewest yearly changes from which a series' spread is trusted
YOUNG_SPREAD = 0.4  # the least spread of a series with fewer
MOSTLY = 0.7  # a series with this share of positive values is assumed never to be zero or less
CODE_Z = 6.0  # a code is this many typical yearly changes away from its neighbours
# The least `Changes.size` of a jump. A rate near zero, or a series in its first small years, has large ratios
# that mean little, and drivers are often rates.
MIN_SIZE, MIN_DRIVER_SIZE = 4.0, 9.0
LEVEL_Z = 15.0  # the z-score of a jump in a series that is not positive, where no ratio can be taken


class Limit(NamedTuple):
    """A change is a jump if it exceeds both of these."""

    ratio: float
    z: float


ANY_YEAR = (Limit(20, 0), Limit(7, 4), Limit(3, 9), Limit(2, 18))
LATEST_YEAR = (Limit(6, 0), Limit(2.5, 5), Limit(1.6, 9))  # a forecast starts from this value
MOST_SERIES = (Limit(1.3, 6),)  # for the median change of all units


class Changes(NamedTuple):
    """Yearly changes, (units, years), in logs for a positive series. Column t is the change into year t."""

    surprise: Array  # the change less the series' median change
    spread: Array  # (units, 1) the robust standard deviation of the surprises
    expected: Array  # the value that the median change would have given
    positive: Mask  # (units, 1)
    size: Array  # the distance from `expected`, in multiples of the series' median distance

    def beyond(self, limits: tuple[Limit, ...], min_size: float = MIN_SIZE) -> Mask:
        """Return the cells whose surprise exceeds any of the limits, and whose `size` exceeds `min_size`."""
        least = np.min([np.maximum(np.log(ratio), z * self.spread) for ratio, z in limits], axis=0)
        far = np.abs(self.surprise) > np.where(self.positive, least, LEVEL_Z * self.spread)
        return far & (self.size > min_size)

    def across_units(self, years: int | None = None) -> "Changes":
        """Return the positive units' median surprise as one series. `years` columns give its spread."""
        surprise = row_median(np.where(self.positive, self.surprise, np.nan).T).T
        spread = _spread(surprise[:, :years], PRIOR_SPREAD, 1)
        unknown = np.full_like(surprise, np.nan)
        return Changes(surprise, spread, unknown, np.ones((1, 1), dtype=bool), np.full((1, 1), np.inf))


def yearly_changes(values: Array, years: int | None = None) -> Changes:
    """Measure each change against those of the first `years` columns, by default all."""
    positive = np.asarray(~(values <= 0).any(axis=1, keepdims=True))
    scaled = np.where(positive, np.log(np.abs(values)), values)
    change = np.diff(scaled, axis=1, prepend=np.nan)
    enough = (~np.isnan(change[:, :years])).sum(axis=1, keepdims=True) >= MIN_CHANGES
    usual = np.where(enough, row_median(change[:, :years]), 0)
    surprise = change - usual
    own = _spread(surprise[:, :years], 0.0, 0)
    panel = np.nan_to_num(row_median(np.where(positive & enough, own, np.nan).T), nan=PRIOR_SPREAD)
    spread = _spread(surprise[:, :years], max(panel.item(), PRIOR_SPREAD / 3), PRIOR_CHANGES)
    spread = np.where(enough, spread, np.maximum(spread, YOUNG_SPREAD))
    # A series that is not positive has no ratio test, so it is tested only if it varies and is long enough.
    level = row_median(np.abs(values[:, :years]))
    spread = np.where(positive, spread, np.where(enough & (own > 0), np.maximum(own, level / 20), np.inf))
    expected = np.where(positive, np.exp(scaled - surprise), scaled - surprise)
    error = np.abs(values - expected)
    size = np.where(enough, error / row_median(error[:, :years]), np.inf)
    return Changes(surprise, spread, expected, positive, size)


def _spread(surprise: Array, prior: float, prior_weight: int) -> Array:
    """Estimate a standard deviation from the mean absolute surprise, leaving out the two largest.

    One wrong value makes two wrong changes. Unlike a median, this mean allows for a series' volatile periods.
    """
    sizes = np.sort(np.abs(surprise), axis=1)
    count = ((~np.isnan(sizes)).sum(axis=1, keepdims=True) - 2).clip(min=0)
    total = np.where(np.arange(sizes.shape[1]) < count, sizes, 0).sum(axis=1, keepdims=True)
    # A short series loses relatively more with its two largest, and its estimate is less certain.
    return (1.3 * (1 + 3 / count.clip(min=3)) * total + prior_weight * prior) / (count + prior_weight)


def impossible_values(values: Array, years: int | None = None) -> tuple[Mask, Array]:
    """Find missing-value codes, and whole numbers of zero or less in a positive series, that are out of line.

    Returns their mask, and the values with those cells interpolated or set to their nearest neighbour. The
    first `years` columns, by default all, show whether a series is positive.
    """
    code = _is_code(values)
    others = np.where(code, np.nan, values)[:, :years]
    by_nature = (others > 0).sum(axis=1) >= MOSTLY * (~np.isnan(others)).sum(axis=1)
    # A negative fraction, such as a growth rate in a recession, is a measurement and no code.
    doubtful = code | ((values <= 0) & (values == values.round()) & by_nature[:, None])
    if not doubtful.any():
        return doubtful, values
    others = np.where(doubtful, np.nan, values)
    expected = _nearest(interpolated(others))
    step = mean_across_units(np.abs(np.diff(others, axis=1, prepend=np.nan)).T).T
    far = np.abs(values - expected) > np.maximum(CODE_Z * step, np.abs(expected) / 5)
    far |= code & (values < 0) & ~(others < 0).any(axis=1, keepdims=True)
    return doubtful & far, np.where(doubtful & far, expected, values)


def _is_code(values: Array) -> Mask:
    return np.isin(np.abs(values).round(2), CODES) | np.isinf(values)


def _nearest(values: Array) -> Array:
    """Extend each series with its first value before it, and its last value after it."""
    known, columns = ~np.isnan(values), np.arange(values.shape[1])
    first, last = known.argmax(axis=1), columns[-1] - known[:, ::-1].argmax(axis=1)
    return np.take_along_axis(values, columns.clip(first[:, None], last[:, None]), axis=1)


def as_suspects(values: Array, changes: Changes, jumps: Mask) -> list[Suspect]:
    """Find the cell behind each jump: one wrong value if the next year undoes it, or else a level shift."""
    surprise = np.pad(changes.surprise, ((0, 0), (1, 1)), constant_values=np.nan)
    before, after = surprise[:, :-2], surprise[:, 2:]
    undone = np.abs(changes.surprise + after) < np.abs(changes.surprise) / 2
    undoes = np.abs(changes.surprise + before) < np.abs(changes.surprise) / 2
    suspects: dict[tuple[int, int], Suspect] = {}
    for row, column in np.argwhere(jumps).tolist():
        expected, lasting = changes.expected[row, column], False
        if (row, column - 1) in suspects and undoes[row, column]:
            continue
        if undoes[row, column] and not undone[row, column]:
            column -= 1
            expected = changes.expected[row, column]
        elif np.isnan(before[row, column]) and not (np.isnan(after[row, column]) or undone[row, column]):
            column, expected = column - 1, values[row, column]  # the series' first value is the odd one
        else:
            lasting = not (undone[row, column] or np.isnan(after[row, column]))
        suspects[row, column] = Suspect(row, column, values[row, column], expected, lasting)
    return list(suspects.values())


def last_values(values: Array) -> Mask:
    """Mark each series' last value."""
    known = ~np.isnan(values)
    return known & (known[:, ::-1].cumsum(axis=1)[:, ::-1] == 1)


def suspects_at(mask: Mask, values: Array, expected: Array) -> list[Suspect]:
    return [Suspect(i, t, values[i, t], expected[i, t]) for i, t in np.argwhere(mask).tolist()]


def shared_jumps(changes: Changes, years: int | None = None, limits: tuple[Limit, ...] = MOST_SERIES) -> Mask:
    """Find the years in which most series jump together, and in them the series that do."""
    typical = changes.across_units(years)
    alike = changes.positive & (changes.surprise / typical.surprise > 0.5)
    return typical.beyond(limits) & alike & (alike.sum(axis=0) >= MIN_ALIKE)
