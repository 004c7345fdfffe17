"""Reconcile a joint forecast with given values by conditioning on them, and add known loads to it.

Each draw is moved by the regression of all cells on the given sums (Matheron's rule), so that they hold.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from psqrnn.data.panel import Array
from psqrnn.forecast.forecast import Forecast, Sample, copula_of, with_sample, yearly_draws
from psqrnn.planning.given_table import Given, GivenTable, Load, format_number
from psqrnn.utils.errors import PsqrnnError, counted, listing
from psqrnn.utils.notes import Note

TAIL = 0.005  # a given value with less of the forecast distribution beyond it brings a warning
NUGGET = 0.01  # independent variance added to each cell, so that perfectly correlated units can differ
MIN_DRAWS = 100  # with fewer draws inside a given range, a truncated normal fills it instead
TOLERANCE = 1e-6  # the relative difference allowed between given sums that imply each other
MIN_FACTOR = 0.75  # the smallest factor by which draws are narrowed before conditioning
MAX_SWEEPS = 500  # the most passes of iterative proportional fitting


def conditioned(forecast: Forecast, table: GivenTable) -> Forecast:
    """Add the table's loads to a forecast, and then condition it on the table's values.

    A given sum therefore includes the loads. In the point forecast, a load is weighted by its probability.
    """
    if forecast.quantiles is None:
        original, deviation = forecast.point[..., None], np.abs(forecast.point)
    else:
        original = np.stack(list(yearly_draws(forecast)), axis=1)
        deviation = np.diff(forecast.at([0.1, 0.9]))[..., 0] / (2 * ndtri(0.9))
    minimum = 1e-6 * np.abs(forecast.point) + 1e-12 * np.abs(forecast.point).max() + 1e-100
    solver = _Conditioner(table.values, forecast, np.maximum(deviation, minimum))
    draws = solver.narrowed(original, forecast.point)
    expected, random = _load_effects(table.loads, forecast.point, draws.shape[-1])
    point, parts, notes = forecast.point + expected, dict(forecast.parts), list(table.notes)
    centred = (draws + expected[..., None]).clip(min=forecast.floor)
    samples = [centred] if random is None else [(draws + random).clip(min=forecast.floor), centred]
    if table.loads:
        point = point.clip(min=forecast.floor)
        parts["known loads"] = point - forecast.point
        message = f"The forecast includes {counted(len(table.loads), 'known load')}"
        if random is not None:
            message += ". An uncertain one counts in the point forecast times its chance"
        notes += [Note("known_loads", message), *_large_load_warning(table.loads, forecast)]
    if table.values:
        labels = listing((given.label for given in table.values), 5)
        notes.append(Note("conditioned", f"The forecast is conditioned on {labels}"))
        if forecast.quantiles is not None:
            notes += _outside_band_warning(table.values, samples[0] + original - draws, point)
        results = [solver.solve(sample, point) for sample in samples]
        samples, new_point = [result[0] for result in results], results[-1][1]
        parts["given values"], point = new_point - point, new_point
    result = replace(forecast, point=point, parts=parts, notes=(*forecast.notes, *notes))
    return result if forecast.quantiles is None else with_sample(result, Sample(samples[0], samples[-1]))


def _load_effects(loads: Sequence[Load], point: Array, count: int) -> tuple[Array, Array | None]:
    """The expected load, and each draw's if some are uncertain. A group's units share a load by size."""
    certain = all(load.chance in (0, 1) for load in loads) or count == 1
    expected, drawn = np.zeros_like(point), None if certain else np.zeros((*point.shape, count))
    random = np.random.default_rng(1)
    projects = dict.fromkeys(load.project for load in loads)
    ranks = {project: random.permutation(count) + 0.5 for project in projects}
    for load in loads:
        size = np.abs(point[load.members, load.year :]) + 1e-100
        added = load.size * size / size.sum(axis=0)
        expected[load.members, load.year :] += load.chance * added
        if drawn is not None:
            drawn[load.members, load.year :] += added[..., None] * (ranks[load.project] < load.chance * count)
    return expected, drawn


class _Conditioner:
    """Conditions draws on a set of given sums. Sums that the others imply are only checked."""

    def __init__(self, values: Sequence[Given], forecast: Forecast, deviation: Array) -> None:
        self.floor, self.deviation, dependence = forecast.floor, deviation, copula_of(forecast)
        self.free, self.implied = _split_independent(values)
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

    def narrowed(self, draws: Array, point: Array) -> Array:
        """Narrow the draws so that, once conditioned, each 80% band is as wide as the copula implies.

        Regression removes too little spread from heavy-tailed draws, so their bands would be too wide.
        """
        if not (exact := sum(given.exact for given in self.free)) or draws.shape[-1] == 1:
            return draws
        covariances = self.covariances[:exact].reshape(exact, -1)
        explained = (covariances * self._solve_covariance(covariances)).sum(axis=0).reshape(point.shape)
        left = (1 - explained / ((1 + NUGGET) * self.deviation**2)).clip(min=0)
        moved = self._condition(draws, [np.zeros(draws.shape[-1])] * exact)
        before, after = (np.ptp(np.quantile(part, [0.1, 0.9], axis=-1), axis=0) for part in (draws, moved))
        factor = (np.sqrt(left) * before / after.clip(min=1e-300)).clip(MIN_FACTOR, 1)
        return point[..., None] + factor[..., None] * (draws - point[..., None])

    def solve(self, draws: Array, point: Array) -> tuple[Array, Array]:
        """The conditioned draws and points."""
        cells = np.concatenate([draws, point[..., None]], axis=-1)  # the points move like one more draw
        exact = [given for given in self.free if given.exact]
        targets = [np.full(cells.shape[-1], given.value) for given in exact]
        cells = self._condition(cells, targets)
        for given in self.free[len(exact) :]:  # each range is filled from what the earlier ones leave
            targets.append(_targets_in_range(given, _sum(given, cells)))
            cells = self._condition(cells, targets)
        cells = self._apply_floor(cells, targets)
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

    def _condition(self, cells: Array, targets: list[Array]) -> Array:
        """Apply Matheron's rule, so that the first `len(targets)` sums equal their targets."""
        if not targets:
            return cells
        gaps = np.stack(targets) - [_sum(given, cells) for given in self.free[: len(targets)]]
        return cells + np.tensordot(self.covariances[: len(targets)], self._solve_covariance(gaps), (0, 0))

    def _solve_covariance(self, right: Array) -> Array:
        """Multiply `right` by the inverse covariance matrix of the first `len(right)` sums."""
        givens, covariances = self.free[: len(right)], self.covariances[: len(right)]
        system = np.stack([covariances[:, given.members, given.year].sum(axis=1) for given in givens])
        scale = np.sqrt(system.diagonal())[:, None]
        return np.linalg.solve(system / scale / scale.T, right / scale) / scale

    def _apply_floor(self, cells: Array, targets: list[Array]) -> Array:
        """Raise cells to the floor, and restore the given sums by iterative proportional fitting."""
        if not len(low := np.flatnonzero((cells < self.floor).any(axis=(0, 1)))):
            return cells
        above = np.maximum(cells[..., low] - self.floor, 1e-9 * self.deviation[..., None])
        for _ in range(MAX_SWEEPS):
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


def _split_independent(values: Sequence[Given]) -> tuple[list[Given], list[Given]]:
    """Separate linearly independent sums, exact and narrow ones first, from the sums that they imply."""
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


def _targets_in_range(given: Given, sums: Array) -> Array:
    """Give each draw a target inside the range, in the rank order of `sums`. The last entry is the point's.

    Targets are triangular around a central value, and otherwise follow the truncated forecast distribution.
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


def _large_load_warning(loads: Sequence[Load], forecast: Forecast) -> list[Note]:
    """Warn of a load larger than its forecast, which is often in other units, such as MWh for GWh."""
    large = [
        f"{format_number(load.size)} for {listing(np.array(forecast.units)[load.members], 2)} in "
        f"{forecast.times[load.year]}, where we forecast {format_number(ours)}"
        for load in loads
        if abs(load.size) > (ours := np.abs(forecast.point[load.members, load.year]).sum()) > 0
    ]
    return _warning("large_load", "a known load is larger than the forecast that it is added to", large)


def _warning(code: str, problem: str, cases: list[str]) -> list[Note]:
    more = f"; and {len(cases) - 3} more" if len(cases) > 3 else ""
    message = f"{problem} ({'; '.join(cases[:3])}{more})"
    return [Note.warning(code, message, "check it and its unit of measure")] if cases else []


def _outside_band_warning(values: Sequence[Given], draws: Array, point: Array) -> list[Note]:
    far = []
    for given in values:
        sums, ours = _sum(given, draws), float(_sum(given, point))
        low, high = np.quantile(sums, [TAIL, 1 - TAIL])
        value = np.clip(ours, given.low, given.high) if np.isnan(given.value) else given.value
        if not min(low, ours) - TOLERANCE * abs(ours) <= value <= max(high, ours) + TOLERANCE * abs(ours):
            far.append(f"{given.label} is {format_number(value)}, where we forecast {format_number(ours)}")
    return _warning("given_outside_band", f"a given value lies outside our own {1 - 2 * TAIL:.0%} band", far)
