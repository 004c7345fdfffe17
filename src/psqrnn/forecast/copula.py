"""Model the dependence of forecast errors across series and years with a Gaussian copula.

It is a factor model, a sum of independent shocks, so no units-by-units matrix is ever built.

A unit is one series of the panel, and a cell is one unit in one forecast year. A cell's normal score is its
error, transformed to a standard normal variable.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from psqrnn.data.changes import DRIFT_YEARS
from psqrnn.data.panel import Array, Integers

WINSOR_LIMIT = 3.0  # residuals are clipped at this many deviations, so one year cannot set the correlations
PRIOR_ORIGINS = 1.0  # the weight of the yearly changes' correlation, in origins per year of horizon


class Shock(NamedTuple):
    """One source of error. Over all shocks, each cell's squared weights sum to one."""

    weights: Array  # (units, horizon)
    loadings: Array | None  # (units, factors), each row of length one; None where the units are independent
    persistence: Array  # (horizon - 1,) its correlation between each year and the next


@dataclass(frozen=True, eq=False)
class Dependence:
    """The copula: each cell's normal score is a weighted sum of `shocks`."""

    shocks: tuple[Shock, ...]

    @classmethod
    def comonotonic(cls, units: int, horizon: int) -> "Dependence":
        """Perfect correlation between units, which gives the widest band. Used when there are no data."""
        return cls((Shock(np.ones((units, horizon)), np.ones((units, 1)), random_walk_persistence(horizon)),))

    @classmethod
    def estimate(
        cls, changes: Array, horizon: int, errors: Array | None = None, trend_share: Array | float = 0.0
    ) -> "Dependence":
        """Estimate from centred yearly changes, (units, years), and errors, (units, origins, horizon).

        Errors keep their mean, so a model that errs the same way in every unit widens the total's band.
        `trend_share` is the fraction of each cell's variance that comes from a change of trend in all units.
        """
        pattern = factor_loadings(changes)
        target, persistence = np.full(horizon, _mean_correlation(pattern)), random_walk_persistence(horizon)
        if errors is not None and (origins := (~np.isnan(errors)).any(axis=0).sum(axis=0)).any():
            steps = np.arange(1, len(origins) + 1)
            weight = origins / (origins + PRIOR_ORIGINS * steps)
            observed = [_mean_correlation(factor_loadings(part)) for part in np.moveaxis(errors, -1, 0)]
            farthest = np.minimum(np.arange(horizon), np.flatnonzero(origins)[-1])
            target = (weight * observed + (1 - weight) * target[0])[farthest]
            persistence = _persistence(errors, persistence)
        # Split the variance between the past pattern, a common shock and independent noise, so that the
        # mean correlation meets its target.
        known = pattern.any(axis=1, keepdims=True)
        target = target.clip(0, 1)
        mean = _mean_correlation(pattern)
        max_share = np.minimum((1 - target) / max(1 - mean, 1e-12), target / mean if mean > 1e-12 else 1)
        kept = known * np.minimum(max_share, _pairwise_weight(pattern))
        common = (target - kept * max(mean, 0)).clip(min=0)
        kept, common = kept * (1 - trend_share), common * (1 - trend_share) + trend_share
        parts = (kept, pattern), (common, np.ones((len(pattern), 1))), (1 - kept - common, None)
        return cls(tuple(Shock(np.sqrt(share.clip(min=0)), rows, persistence) for share, rows in parts))

    def select(self, rows: Integers) -> "Dependence":
        """The copula of the units in `rows`."""
        return Dependence(
            tuple(
                Shock(weights[rows], None if loadings is None else loadings[rows], persistence)
                for weights, loadings, persistence in self.shocks
            )
        )

    def mixed(self, shock: Shock) -> "Dependence":
        """Add a shock, and scale the others down so that each cell keeps a variance of one."""
        rest = np.sqrt((1 - shock.weights**2).clip(min=0))
        return Dependence((*(old._replace(weights=old.weights * rest) for old in self.shocks), shock))

    def scores(self, count: int, seed: int) -> Iterator[Array]:
        """Yield standard normal draws for each year in turn, (units, count), in antithetic pairs."""
        random, (units, horizon) = np.random.default_rng(seed), self.shocks[0].weights.shape
        half = -(-count // 2)
        states: dict[int, Array] = {}
        for year in range(horizon):
            total = np.zeros((units, half))
            for index, (weights, loadings, persistence) in enumerate(self.shocks):
                new = random.standard_normal((units if loadings is None else loadings.shape[1], half))
                if year:
                    rho = persistence[year - 1]
                    new = rho * states[index] + np.sqrt(1 - rho**2) * new
                states[index] = new
                total += weights[:, [year]] * (new if loadings is None else loadings @ new)
            yield np.hstack([total, -total])[:, :count]

    def correlate(self, values: Array, year: int) -> Array:
        """The covariance of every cell's score with sum(values * that year's scores), (units, horizon)."""
        total = np.zeros_like(self.shocks[0].weights)
        for weights, loadings, persistence in self.shocks:
            own = values * weights[:, year]
            own = own if loadings is None else loadings @ (loadings.T @ own)
            decay = [
                persistence[min(year, other) : max(year, other)].prod() for other in range(total.shape[1])
            ]
            total += weights * own[:, None] * decay
        return total


def random_walk_persistence(horizon: int) -> Array:
    """Year-to-year error correlations of a random walk with estimated drift: cov(h, k) = h (1 + k / n)."""
    steps = np.arange(1, horizon + 1)
    known = steps / (1 + steps / DRIFT_YEARS)
    return np.sqrt(known[:-1] / known[1:])


def factor_loadings(residuals: Array) -> Array:
    """Factor loadings: rows of length one whose products are the correlations; zero without residuals."""
    bound = WINSOR_LIMIT / np.sqrt(np.maximum((~np.isnan(residuals)).sum(axis=1, keepdims=True), 1))
    return unit_length(unit_length(residuals).clip(-bound, bound))


def unit_length(rows: Array) -> Array:
    """Scale each row to length one, treating NaN as zero."""
    rows = np.nan_to_num(rows)
    length = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(length > 0, length, 1)


def _mean_correlation(loadings: Array) -> float:
    count = int(loadings.any(axis=1).sum())
    if count < 2:
        return 1.0
    return float((np.square(loadings.sum(axis=0)).sum() - count) / (count * (count - 1)))


def _pairwise_weight(loadings: Array) -> float:
    """The weight of each pair's own correlation when it is shrunk toward the mean of all pairs.

    It is the share of the correlations' variance that sampling error does not explain, squared because
    correlations also change over time.
    """
    count, mean = int(loadings.any(axis=1).sum()), _mean_correlation(loadings)
    if count < 3:
        return 0.0
    variance = (np.square(loadings.T @ loadings).sum() - count) / (count * (count - 1)) - mean**2
    sampling = (1 - mean**2) ** 2 / max(loadings.shape[1] - 1, 1)
    return float(np.clip(1 - sampling / max(variance, 1e-12), 0, 1) ** 2)


def _persistence(errors: Array, prior: Array) -> Array:
    """The correlation of each horizon's errors with the next one's, shrunk toward `prior`."""
    found = prior.copy()
    for step in range(min(errors.shape[-1] - 1, len(prior))):
        pairs = errors[..., step : step + 2]
        both = ~np.isnan(pairs).any(axis=-1)
        if (rows := factor_loadings(pairs[both].T)).any(axis=1).all():
            origins = both.any(axis=0).sum()
            weight = origins / (origins + 1 + 8 / np.sqrt(len(errors)))
            found[step] = weight * np.clip(rows[0] @ rows[1], 0, 1) + (1 - weight) * prior[step]
    return found
