"""Condition a joint forecast on given values, and add known loads to it.

Each draw is moved by the regression of all cells on the given sums (Matheron's rule), so that they hold.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from psqrnn.data.panel import Array
from psqrnn.forecast.forecast import Forecast, Sample, dependence_of, with_sample, yearly_draws
from psqrnn.planning.given_table import Given, GivenTable, Load, format_number
from psqrnn.utils.errors import PsqrnnError, counted, listing

FAR = 0.005  # a given value with less of our distribution beyond it brings a warning
NUGGET = 0.01  # of a cell's variance is its own, so that units which move as one can still be given apart
MIN_DRAWS = 100  # inside a range, for their own distribution to fill it
TOLERANCE = 1e-6  # within which sums that are given twice over must agree
MIN_FACTOR = 0.75  # by which draws are tempered
SWEEPS = 500


def conditioned(forecast: Forecast, table: GivenTable) -> Forecast:
    """Loads come first, so a given sum includes them. In the points, a load counts times its chance."""
    if forecast.quantiles is None:
        draws, deviation = forecast.point[..., None], np.abs(forecast.point)
    else:
        draws = np.stack(list(yearly_draws(forecast)), axis=1)
        deviation = np.diff(forecast.at([0.1, 0.9]))[..., 0] / (2 * ndtri(0.9))
    least = 1e-6 * np.abs(forecast.point) + 1e-12 * np.abs(forecast.point).max() + 1e-100
    solver = _Solver(table.values, forecast, np.maximum(deviation, least))
    own, draws = draws, solver.tempered(draws, forecast.point)
    expected, random = _loads(table.loads, forecast.point, draws.shape[-1])
    point, parts, notes = forecast.point + expected, dict(forecast.parts), list(table.notes)
    centred = (draws + expected[..., None]).clip(min=forecast.floor)
    versions = [centred] if random is None else [(draws + random).clip(min=forecast.floor), centred]
    if table.loads:
        point = point.clip(min=forecast.floor)
        parts["known loads"] = point - forecast.point
        uncertain = (
            "" if random is None else " An uncertain one counts in the point forecast times its chance."
        )
        notes.append(f"The forecast includes {counted(len(table.loads), 'known load')}.{uncertain}")
        notes += _load_warnings(table.loads, forecast)
    if table.values:
        notes.append(f"The forecast is conditioned on {listing((given.label for given in table.values), 5)}.")
        notes += (
            _warnings(table.values, versions[0] + own - draws, point)
            if forecast.quantiles is not None
            else []
        )
        results = [solver.solve(version, point) for version in versions]
        versions, moved = [result[0] for result in results], results[-1][1]
        parts["given values"], point = moved - point, moved
    result = replace(forecast, point=point, parts=parts, notes=(*forecast.notes, *notes))
    return result if forecast.quantiles is None else with_sample(result, Sample(versions[0], versions[-1]))


def _loads(loads: Sequence[Load], point: Array, count: int) -> tuple[Array, Array | None]:
    """What they add on average, and in each draw if some are uncertain. A group's is shared by size."""
    certain = all(load.chance in (0, 1) for load in loads) or count == 1
    expected, drawn = np.zeros_like(point), None if certain else np.zeros((*point.shape, count))
    random = np.random.default_rng(1)
    ranks = {
        project: random.permutation(count) + 0.5 for project in dict.fromkeys(load.project for load in loads)
    }
    for load in loads:
        size = np.abs(point[load.members, load.year :]) + 1e-100
        added = load.size * size / size.sum(axis=0)
        expected[load.members, load.year :] += load.chance * added
        if drawn is not None:
            drawn[load.members, load.year :] += added[..., None] * (ranks[load.project] < load.chance * count)
    return expected, drawn


class _Solver:
    """For one set of given sums. Those that follow from the others are only checked."""

    def __init__(self, values: Sequence[Given], forecast: Forecast, deviation: Array) -> None:
        self.floor, self.deviation, dependence = forecast.floor, deviation, dependence_of(forecast)
        self.free, self.implied = _independent(values)
        self.covariances = np.zeros((len(self.free), *deviation.shape))
        for covariance, given in zip(self.covariances, self.free, strict=True):
            own = given.members * deviation[:, given.year]
            covariance += dependence.correlate(own, given.year)
            covariance[:, given.year] += NUGGET * own
            covariance *= deviation
            if given.high < self.floor * given.members.sum():
                raise PsqrnnError(
                    f"the given {given.label} is below {self.floor:g}, where the forecast stops"
                )

    def tempered(self, draws: Array, point: Array) -> Array:
        """The draws, scaled so that the exact sums leave each 80% band as wide as the copula says.

        A regression takes too little off heavy-tailed draws, and their bands would hold too much.
        """
        if not (exact := sum(given.exact for given in self.free)) or draws.shape[-1] == 1:
            return draws
        covariances = self.covariances[:exact].reshape(exact, -1)
        explained = (covariances * self._solved(covariances)).sum(axis=0).reshape(point.shape)
        left = (1 - explained / ((1 + NUGGET) * self.deviation**2)).clip(min=0)
        moved = self._moved(draws, [np.zeros(draws.shape[-1])] * exact)
        before, after = (np.ptp(np.quantile(part, [0.1, 0.9], axis=-1), axis=0) for part in (draws, moved))
        factor = (np.sqrt(left) * before / after.clip(min=1e-300)).clip(MIN_FACTOR, 1)
        return point[..., None] + factor[..., None] * (draws - point[..., None])

    def solve(self, draws: Array, point: Array) -> tuple[Array, Array]:
        """The conditioned draws and points."""
        cells = np.concatenate([draws, point[..., None]], axis=-1)  # the points move like one more draw
        exact = [given for given in self.free if given.exact]
        targets = [np.full(cells.shape[-1], given.value) for given in exact]
        cells = self._moved(cells, targets)
        for given in self.free[len(exact) :]:  # each range is filled from what the earlier ones leave
            targets.append(_within(given, _sum(given, cells)))
            cells = self._moved(cells, targets)
        cells = self._floored(cells, targets)
        holds = np.ones(cells.shape[-1], dtype=bool)
        for given in (*self.free, *self.implied):
            sums = _sum(given, cells)
            slack = TOLERANCE * np.abs(cells[given.members, given.year]).sum(axis=0)
            slack += 1e-5 * self.deviation[given.members, given.year].sum()
            holds &= (sums >= given.low - slack) & (sums <= given.high + slack)
            if holds[:-1].mean() < 0.02:
                raise PsqrnnError(
                    f"the given {given.label} contradicts the other given values, which leave about "
                    f"{format_number(sums[-1], 7)} for it; correct one, or give a range"
                )
        draws = cells[..., np.resize(np.flatnonzero(holds[:-1]), draws.shape[-1])]
        return draws, cells[..., -1] if holds[-1] else draws.mean(axis=-1)

    def _moved(self, cells: Array, targets: list[Array]) -> Array:
        """So that the first sums meet their `targets`."""
        if not targets:
            return cells
        gaps = np.stack(targets) - [_sum(given, cells) for given in self.free[: len(targets)]]
        return cells + np.tensordot(self.covariances[: len(targets)], self._solved(gaps), (0, 0))

    def _solved(self, right: Array) -> Array:
        """The inverse covariance of the first sums, one for each row of `right`, times that."""
        givens, covariances = self.free[: len(right)], self.covariances[: len(right)]
        system = np.stack([covariances[:, given.members, given.year].sum(axis=1) for given in givens])
        scale = np.sqrt(system.diagonal())[:, None]
        return np.linalg.solve(system / scale / scale.T, right / scale) / scale

    def _floored(self, cells: Array, targets: list[Array]) -> Array:
        """Lift cells to the floor, and take that from the other members of their sums in proportion."""
        if not len(low := np.flatnonzero((cells < self.floor).any(axis=(0, 1)))):
            return cells
        above = np.maximum(cells[..., low] - self.floor, 1e-9 * self.deviation[..., None])
        for _ in range(SWEEPS):
            worst = 0.0
            for given, target in zip(self.free, targets, strict=True):
                wanted = (target[low] - self.floor * given.members.sum()).clip(min=1e-200)
                ratio = wanted / _sum(given, above).clip(min=1e-200)
                above[given.members, given.year] *= ratio
                worst = max(worst, np.abs(ratio - 1).max())
            if worst < 1e-12:
                break
        cells[..., low] = above + self.floor
        return cells


def _sum(given: Given, cells: Array) -> Array:
    return cells[given.members, given.year].sum(axis=0)


def _independent(values: Sequence[Given]) -> tuple[list[Given], list[Given]]:
    """The sums that are free to be set, exact and narrow ones first, and those that follow from them."""
    free, implied = [], []
    bases: dict[int, Array] = {}
    for given in sorted(values, key=lambda given: (given.high - given.low, given.members.sum())):
        basis = bases.get(given.year, np.zeros((0, len(given.members))))
        rest = given.members - basis.T @ (basis @ given.members)
        if (length := np.linalg.norm(rest)) < 1e-6:
            implied.append(given)
        else:
            bases[given.year] = np.vstack([basis, rest / length])
            free.append(given)
    return free, implied


def _within(given: Given, sums: Array) -> Array:
    """Targets inside the range, in the order of the draws' `sums`; the last entry is the point's.

    Around a value they thin out toward both ends. Without one, they are our own distribution, cut off there.
    """
    from scipy.stats import truncnorm

    own = sums[:-1] + sums[-1] - np.median(sums[:-1])
    levels = np.append((own.argsort().argsort() + 0.5) / len(own), 0.5)
    if not np.isnan(given.value):
        ends = np.where(levels < 0.5, given.low, given.high)
        return ends + (given.value - ends) * np.sqrt(1 - np.abs(2 * levels - 1))
    if len(inside := own[(own >= given.low) & (own <= given.high)]) >= MIN_DRAWS:
        return np.quantile(inside, levels, method="hazen")
    if (spread := own.std()) <= 1e-9 * abs(sums[-1]):
        return np.full(len(levels), np.clip(sums[-1], given.low, given.high))
    low, high = (np.array([given.low, given.high]) - sums[-1]) / spread
    return truncnorm.ppf(levels, low, high, sums[-1], spread).clip(given.low, given.high)


def _load_warnings(loads: Sequence[Load], forecast: Forecast) -> list[str]:
    """A load as large as all that it joins is often in another unit, such as MWh for GWh."""
    large = [
        f"{format_number(load.size)} for {listing(np.array(forecast.units)[load.members], 2)} in "
        f"{forecast.times[load.year]}, where we forecast {format_number(ours)}"
        for load in loads
        if abs(load.size) > (ours := np.abs(forecast.point[load.members, load.year]).sum()) > 0
    ]
    text = "Warning: a known load is larger than the forecast that it is added to, so check it and its unit"
    return _some(text, large)


def _some(text: str, cases: list[str]) -> list[str]:
    more = f"; and {len(cases) - 3} more" if len(cases) > 3 else ""
    return [f"{text}: {'; '.join(cases[:3])}{more}."] if cases else []


def _warnings(values: Sequence[Given], draws: Array, point: Array) -> list[str]:
    far = []
    for given in values:
        sums, ours = _sum(given, draws), float(_sum(given, point))
        low, high = np.quantile(sums, [FAR, 1 - FAR])
        value = np.clip(ours, given.low, given.high) if np.isnan(given.value) else given.value
        if not min(low, ours) - TOLERANCE * abs(ours) <= value <= max(high, ours) + TOLERANCE * abs(ours):
            far.append(f"{given.label} is {format_number(value)}, where we forecast {format_number(ours)}")
    text = f"Warning: a given value lies outside our own {1 - 2 * FAR:.0%} band, so check it and its unit"
    return _some(text, far)
