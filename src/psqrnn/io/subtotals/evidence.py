"""Score how unlikely it is that some series add up to another by coincidence.

The score is a log odds: roughly, the number of digits that agree in the total's level, in its range and in
its second differences, which are nearly independent from one period to the next.
"""

import math

import numpy as np

from psqrnn.data.panel import Array

ROUNDING_NOISE = 0.7  # standard deviation that rounding gives a second difference, in rounding steps
_MAX_SHARED_RESIDUAL = (
    1.5  # in multiples of that noise; with a smaller residual, a total merely tracks one part
)
_MIN_SHARED_SIGNAL = 4  # the total's own second differences must then exceed this multiple of the residual
_MAX_ROUND_ODDS = 20  # the odds that the level or the range of round numbers can contribute
_EXACT_BONUS = 0.3  # log odds for each period of a sum that has no rounding error at all
_MAX_DENOMINATOR = 1000  # the largest denominator of a share that counts as a simple fraction
_CHANCE_FRACTIONS = 0.3  # denominators are tried only while random shares would fit one this rarely
# A constant is known to one digit, or to two, if it exceeds its error by these factors.
_MIN_ROUND_STEP, _TWO_DIGIT_STEP = 5, 200
_MAX_PARTS = 20  # the most parts whose shares are tested


def log_odds_against_chance(total: Array, parts: Array, error: Array) -> float:
    """Return the log odds against `parts` (parts, periods) matching `total` to within `error` by chance."""
    second_differences = np.diff(total, 2)
    own_level, own_differences, mirrors_a_part = total, second_differences, False
    if len(parts) > 1:  # what the total shares with any one part is no evidence
        own_level, _ = _smallest_residual(total, parts)
        own_differences, slope = _smallest_residual(second_differences, np.diff(parts, 2))
        if len(second_differences) > 3:
            noise = ROUNDING_NOISE * math.hypot(1, slope) * error[2:]
            residual, signal = np.sqrt(np.mean(([own_differences, second_differences] / noise) ** 2, axis=1))
            mirrors_a_part = residual < _MAX_SHARED_RESIDUAL and signal > _MIN_SHARED_SIGNAL * max(
                residual, 0.5
            )
        if len(parts) <= 3 and not mirrors_a_part:
            mirrors_a_part = any(_differ_by_round_number(total, part, error.max()) for part in parts)
    digits = 0.0 if mirrors_a_part else np.log(np.maximum(np.abs(own_differences) / error[2:], 1)).sum()
    odds = np.maximum(np.array([np.abs(total).max(), np.ptp(own_level)]) / error.mean(), 1)
    # Round numbers, such as 100, 200 and 300, add up far more often than their digits suggest.
    is_round = any(_are_simple_fractions(total[at], parts[:, at], error[at]) for at in (0, -1))
    if (np.abs(second_differences) > 3 * error[2:]).any():
        is_round |= _are_simple_fractions(total[-1] - total[0], parts[:, -1] - parts[:, 0], 2 * error.max())
    if is_round or mirrors_a_part:
        return float(digits + np.log(np.minimum(odds, _MAX_ROUND_ODDS)).sum())
    is_exact = (np.abs(total - parts.sum(axis=0)) <= error / 100).all()
    return float(digits + np.log(odds).sum() + (_EXACT_BONUS * len(total) if is_exact else 0))


def _smallest_residual(values: Array, others: Array) -> tuple[Array, float]:
    """Regress `values` through the origin on each row of `others`; return the best residual and slope."""
    slopes = others @ values / np.maximum(np.square(others).sum(axis=1), np.finfo(float).tiny)
    residuals = values - slopes[:, None] * others
    best = np.square(residuals).sum(axis=1).argmin()
    return residuals[best], slopes[best]


def _differ_by_round_number(total: Array, part: Array, error: float) -> bool:
    """Whether multiples of two series, up to four times each, differ by a constant of one or two digits."""
    of_total, of_part = np.mgrid[1:5, 1:5].reshape(2, -1, 1)
    offsets, slack = np.abs(of_total * total - of_part * part), (of_total + of_part)[:, 0] * error
    level = offsets.mean(axis=1)
    step = 10 ** np.floor(np.log10(np.maximum(level, np.finfo(float).tiny)))
    step = np.where(step > _TWO_DIGIT_STEP * slack, step / 10, step)
    is_round = (step >= _MIN_ROUND_STEP * slack) & (np.abs(level - step * (level / step).round()) < slack / 3)
    return bool((is_round & (np.ptp(offsets, axis=1) <= slack)).any())


def _are_simple_fractions(total: float, parts: Array, error: float) -> bool:
    """Whether the parts' shares of the total have a smaller common denominator than chance would give."""
    if not total:
        return False
    precision = error / abs(total)
    largest = min(_CHANCE_FRACTIONS * precision ** (1 / len(parts) - 1), _MAX_DENOMINATOR)
    denominators = np.arange(1, largest + 1)[:, None]
    numerators = denominators * parts[:_MAX_PARTS] / total
    return bool((np.abs(numerators - numerators.round()) <= denominators * precision).all(axis=1).any())
