"""Tests of equal forecast accuracy for a panel: the Diebold-Mariano test, and the model confidence set.

Series share their shocks, so losses are summed over the series and a forecast origin is one observation.
Origins whose horizons overlap share shocks too. docs/backtests.md explains the method.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from psqrnn.data.panel import Array, Integers

SIGNIFICANCE = 0.05  # the default level of the tests
MIN_ORIGINS = 3  # with fewer, the variance has at most one degree of freedom
MIN_COSINES = 4  # in the estimate of the long-run variance, if the origins allow
DRAWS = 5_000  # random walks in the randomisation test
TIE = 1e-9  # losses that differ by less than this share count as equal


class GapTest(NamedTuple):
    """The test of a loss differential. The statistic is positive if the first model's loss is greater."""

    statistic: Array  # Diebold and Mariano's
    p_student: Array  # the two-sided p-value of that statistic, from Student's t
    p_signs: Array  # the two-sided p-value of the randomisation test

    def p_value(self, comparisons: float = 1) -> Array:
        """Return the larger p-value, with Bonferroni's correction for several `comparisons`.

        The randomisation test needs no correction, because common shocks affect all pairs of models at once.
        """
        return np.maximum(np.minimum(comparisons * self.p_student, 1), self.p_signs)


class Design:
    """The pairs of origin and horizon at which forecasts were scored, and the dependence that they imply.

    Args:
        origins: The origin of each pair.
        horizons: The years ahead of each pair.
        counts: How many series each pair scores; by default the same number.
    """

    def __init__(self, origins: Integers, horizons: Integers, counts: Integers | None = None) -> None:
        self.origins, self.horizons = origins, horizons
        self.years = np.unique(origins)
        self.membership = (origins[:, None] == self.years).astype(float)  # (pairs, origins)
        sizes = self.membership.T @ (np.ones(len(origins)) if counts is None else counts)
        self.shares = sizes / sizes.sum()

    def can_reject(self, level: float = SIGNIFICANCE) -> bool:
        """Whether winning at every origin and horizon would be significant. If not, nothing can be."""
        if len(self.years) < MIN_ORIGINS:
            return False
        return bool(self._p_signs(np.ones(len(self.origins))) <= level)

    def test(self, losses: Array, others: Array) -> GapTest:
        """Test for equal expected loss. Both are (..., pairs), and summed over the series."""
        gaps = np.where(np.isclose(losses, others, rtol=TIE, atol=0), 0, losses - others)
        by_origin = gaps @ self.membership
        total = by_origin.sum(axis=-1)
        cosines = _low_frequency_cosines(len(self.years))
        squares = np.square((by_origin - total[..., None] * self.shares) @ cosines).sum(axis=-1)
        # Errors h years ahead are a moving average of order h - 1, whose long-run variance is greatest with
        # equal weights. That case's autocorrelations correct the downward bias that few origins cause.
        correlation = (1 - np.abs(self.years[:, None] - self.years) / self.horizons.max()).clip(min=0)
        expected = cosines.T @ correlation @ cosines
        with np.errstate(divide="ignore", invalid="ignore"):
            error = np.sqrt(squares * correlation.sum() / np.trace(expected))
            statistic = np.where(total == 0, 0, total / error)
            freedom = np.trace(expected) ** 2 / np.trace(expected @ expected)  # Satterthwaite's
        return GapTest(statistic, 2 * stdtr(freedom, -np.abs(statistic)), self._p_signs(gaps))

    def confidence_p_values(self, losses: Array) -> Array:
        """Return each model's p-value in Hansen, Lunde and Nason's model confidence set.

        `losses` is (..., models, pairs). The worse model of the most significant pair is eliminated, until
        one is left. The set at a given level holds the models whose p-value is above that level.
        """
        count = losses.shape[-2]
        first, second = np.triu_indices(count, 1)
        tests = self.test(losses[..., first, :], losses[..., second, :])
        worse = np.where(tests.statistic > 0, first, second)
        p_values, highest = np.ones(losses.shape[:-1]), np.zeros((*losses.shape[:-2], 1))
        remaining = np.ones(losses.shape[:-1], dtype=bool)
        for size in range(count, 1, -1):
            in_play = remaining[..., first] & remaining[..., second]
            candidates = np.where(in_play, tests.p_value(size * (size - 1) / 2), np.inf)
            pair = np.lexsort((-np.abs(tests.statistic), candidates))[..., :1]
            highest = np.maximum(highest, np.take_along_axis(candidates, pair, -1))
            eliminated = np.take_along_axis(worse, pair, -1)
            np.put_along_axis(p_values, eliminated, highest, -1)
            np.put_along_axis(remaining, eliminated, False, -1)
        return p_values

    def _p_signs(self, gaps: Array) -> Array:
        """Return the randomisation test's p-value: keep the gaps' sizes, and draw signs from a random walk.

        When two forecasts are close, the gap depends only on which side of them the outcome falls. A few
        shocks in one direction then give a steady gap, which Student's t would take for strong evidence.
        """
        simulated = np.abs(np.abs(gaps) @ self._signs)
        observed = np.abs(gaps.sum(axis=-1, keepdims=True))
        return (1 + (simulated >= observed * (1 - TIE)).sum(axis=-1)) / (1 + DRAWS)

    @cached_property
    def _signs(self) -> Array:
        starts = self.origins - self.years[0]
        ends = starts + self.horizons
        walks = np.random.default_rng(0).normal(size=(ends.max() + 1, DRAWS)).cumsum(axis=0)
        return np.sign(walks[ends] - walks[starts])


def _low_frequency_cosines(count: int) -> Array:
    """Return the orthonormal cosines, (count, terms), whose coefficients estimate a long-run variance.

    This is the equal-weighted cosine estimator; see Lazarus, Lewis, Stock and Watson, "HAR Inference:
    Recommendations for Practice". It takes twice as many terms as they suggest for long series.
    """
    terms = min(count - 1, max(MIN_COSINES, round(0.8 * count ** (2 / 3))))
    return np.sqrt(2 / count) * np.cos(
        np.pi * np.outer(np.arange(count) + 0.5, np.arange(1, terms + 1)) / count
    )
