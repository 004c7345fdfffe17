"""How unlikely it is that series add up by coincidence."""

import math

import numpy as np

from psqrnn.data.panel import Array


def odds_against(total: Array, parts: Array, width: Array, exact: bool) -> float:
    """The log odds against a total's level, trend and wiggles matching to within `width` by chance."""
    wiggles = own_wiggles = np.diff(total, 2)
    own = total
    shared = False
    if len(parts) > 1:  # what the total shares with any one part is no evidence
        own, _ = _apart(total, parts)
        own_wiggles, slope = _apart(wiggles, np.diff(parts, 2))
        # Rounding leaves second differences of 0.7 steps in each series, and the slope magnifies a part's.
        noise = 0.7 * math.hypot(1, slope) * width[2:]
        left, whole = _rms(own_wiggles / noise), _rms(wiggles / noise)
        shared = len(wiggles) > 3 and left < 1.5 and whole > max(2, 4 * left)
        shared |= len(parts) < 4 and any(_round_offset(total, part, width.max()) for part in parts)
    digits = 0.0 if shared else np.log(np.maximum(np.abs(own_wiggles) / width[2:], 1)).sum()
    spans = np.maximum(np.array([np.abs(total).max(), np.ptp(own)]) / width.mean(), 1)
    # Round numbers, such as 100, 200 and 300, add up far more often than their digits suggest.
    simple = shared or any(_simple_shares(total[at], parts[:, at], width[at]) for at in (0, -1))
    if (np.abs(wiggles) > 3 * width[2:]).any():
        simple |= _simple_shares(total[-1] - total[0], parts[:, -1] - parts[:, 0], 2 * width.max())
    if simple:
        return float(digits + np.log(np.minimum(spans, 20)).sum())
    return float(digits + np.log(spans).sum() + 0.3 * len(total) * exact)


def _round_offset(total: Array, part: Array, width: float) -> bool:
    """Whether two series are small multiples of one, each raised by a round number."""
    times, by = np.mgrid[1:5, 1:5].reshape(2, -1, 1)
    offsets = np.abs(times * total - by * part)
    level, slack = offsets.mean(axis=1), (times + by)[:, 0] * width
    quantum = 10 ** np.floor(np.log10(np.maximum(level, 1e-300)))
    quantum = np.where(quantum > 200 * slack, quantum / 10, quantum)
    off = np.abs(level - quantum * (level / quantum).round())
    return bool(((np.ptp(offsets, axis=1) <= slack) & (quantum >= 5 * slack) & (off < slack / 3)).any())


def _rms(values: Array) -> float:
    return math.sqrt(np.square(values).sum() / max(len(values), 1))


def _apart(values: Array, others: Array) -> tuple[Array, float]:
    """The least residual from a regression through the origin on one row of `others`, and its slope."""
    slopes = others @ values / np.maximum(np.square(others).sum(axis=1), 1e-300)
    residuals = values - slopes[:, None] * others
    best = np.square(residuals).sum(axis=1).argmin()
    return residuals[best], slopes[best]


def _simple_shares(total: float, parts: Array, width: float) -> bool:
    """Whether the parts are whole multiples of one quantum, and a coarser one than chance would give."""
    if not total:
        return False
    precision = width / abs(total)
    counts = np.arange(1, min(0.3 * precision ** (1 / len(parts) - 1), 1000) + 1)[:, None]
    multiples = counts * parts[:20] / total
    return bool((np.abs(multiples - multiples.round()) <= counts * precision).all(axis=1).any())
