"""Condition a joint forecast on given values, and add load blocks (planned extra demand) to it.

A given value is an outside forecast, exact or a range, of a sum of units (series) in one year. Each draw is
moved by the regression of all cells (one unit in one year) on the given sums, so that they hold. This is
Matheron's rule; see docs/methods.md. A band is a prediction interval.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from psqrnn.data.panel import Array, Integers
from psqrnn.forecast.forecast import Forecast, Sample, copula_of, joint_draws, with_sample
from psqrnn.planning.blocks import KNOWN_LOADS, Block, known_loads
from psqrnn.planning.given_table import Given, GivenTable, Load
from psqrnn.planning.reconciliation import format_2_targets, reconciled, triangular_targets, truncated_targets
from psqrnn.utils.errors import PsqrnnError, counted, format_number, listing
from psqrnn.utils.notes import Note

TAIL = 0.005  # a given value with less of the forecast distribution beyond it brings a warning
NUGGET = 0.01  # independent variance added to each cell, so that perfectly correlated units can differ
TOLERANCE = 1e-6  # the relative difference allowed between given sums that imply each other
MIN_FACTOR = 0.75  # the smallest factor by which draws are narrowed before conditioning
MAX_SWEEPS = 500  # the most passes of iterative proportional fitting
MAX_DROP = 0.05  # upper bounds that leave a sum this share below both them and its forecast bring a warning
VAGUE = 1e3  # in a reconciliation, a range without a central value counts as this many times the widest


def conditioned(
    forecast: Forecast,
    table: GivenTable,
    blocks: Sequence[Block] | None = None,
    orders: Iterable[Integers] | None = None,
) -> Forecast:
    """Add loads to a forecast, and then condition it on the table's values, which therefore include them.

    In the point forecast, a load is weighted by its probability.

    Args:
        forecast: The forecast without outside knowledge.
        table: The given values and known loads.
        blocks: All the loads to add; by default the table's own.
        orders: A sample of the copula, from `draw_orders`; by default a new one.
    """
    if blocks is None:
        blocks = [known_loads(table.loads, forecast.point)] if table.loads else []
    original = (
        forecast.point[..., None].copy() if forecast.quantiles is None else joint_draws(forecast, orders)
    )
    floor, parts, notes = lower_bounds(forecast, table), dict(forecast.parts), list(table.notes)
    solver = _Conditioner(table, forecast, floor) if table.values else None
    draws = original if solver is None else solver.narrowed(original, forecast.point)
    samples, point = _with_blocks(draws if solver is None else draws.copy(), blocks, floor), forecast.point
    if blocks:
        unbounded = forecast.point + sum(block.expected for block in blocks)
        point = unbounded.clip(min=floor)
        parts[KNOWN_LOADS] = point - forecast.point
        notes += _load_notes(table.loads, forecast)
        notes += floor_warning(forecast, point - unbounded)
    if solver is not None:
        labels = listing((given.label for given in table.values), 5)
        notes.append(Note("conditioned", f"The forecast is conditioned on {labels}"))
        if forecast.quantiles is not None:
            notes += _outside_band_warning(table.values, samples[0] + original - draws, point)
        results = [solver.solve(sample, point) for sample in samples]
        samples, new_point = [result[0] for result in results], results[-1][1]
        notes += _upper_bound_warning(table.values, point, new_point)
        parts["given values"], point = new_point - point, new_point
        notes += _reconciliation_note(table.values, point)
    result = replace(forecast, point=point, parts=parts, notes=(*forecast.notes, *notes))
    return result if forecast.quantiles is None else with_sample(result, Sample(samples[0], samples[-1]))


def lower_bounds(forecast: Forecast, table: GivenTable) -> Array:
    """Each cell's lowest possible value: the forecast's floor, or its year-to-date consumption."""
    floor = np.full(forecast.point.shape, forecast.floor)
    if table.already_used is not None:
        floor[:, 0] = np.maximum(floor[:, 0], table.already_used)
    return floor


def floor_warning(forecast: Forecast, shortfall: Array) -> list[Note]:
    """Warn where negative loads were cut by `shortfall`, (units, horizon), to keep a lower bound."""
    cut = shortfall > TOLERANCE * np.abs(forecast.point)
    cases = [f"{forecast.units[row]} in {forecast.times[cut[row]][0]}" for row in np.flatnonzero(cut.any(1))]
    problem = "a negative load was cut, since a year cannot fall below zero or below its known months"
    return warning_about("load_cut_at_floor", problem, cases)


def _with_blocks(draws: Array, blocks: Sequence[Block], floor: Array) -> list[Array]:
    """Add the expected blocks to `draws` in place. A copy with any uncertain blocks drawn comes first."""
    uncertain = [block for block in blocks if not block.is_certain and draws.shape[-1] > 1]
    draws += sum((block.expected for block in blocks if block not in uncertain), np.zeros_like(floor))[
        ..., None
    ]
    samples = [draws.copy(), draws] if uncertain else [draws]
    for block in uncertain:
        block.add_to(samples[0])
        draws += block.expected[..., None]
    return [np.maximum(sample, floor[..., None], out=sample) for sample in samples]


class _Conditioner:
    """Conditions draws on a set of given sums. Sums that the others imply are only checked."""

    def __init__(self, table: GivenTable, forecast: Forecast, floor: Array) -> None:
        self.floor, self.joint, dependence = floor, table.joint, copula_of(forecast)
        self.deviation = deviation = _standard_deviations(forecast)
        self.free, self.implied = _split_independent(table.values, table.joint)
        self.values = [*self.free, *self.implied]
        self.covariances = np.zeros((len(self.values), *deviation.shape))  # of each sum with every cell
        for covariance, given in zip(self.covariances, self.values, strict=True):
            own = given.members * deviation[:, given.year]
            covariance += dependence.correlate(own, given.year)
            covariance[:, given.year] += NUGGET * own
            covariance *= deviation
            if given.high < (lowest := _sum(given, floor)) - TOLERANCE * abs(lowest):
                raise PsqrnnError(f"the given {given.label} is below {lowest:g}, where the forecast stops")
        self.system = np.stack([_sum(given, np.moveaxis(self.covariances, 0, -1)) for given in self.values])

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
        if not self.joint:
            for given in self.free[len(exact) :]:  # each range is filled from what the earlier ones leave
                targets.append(format_2_targets(given, _sum(given, cells)))
                cells = self._condition(cells, targets)
        elif not all(given.exact for given in self.values):
            cells, targets = self._fill_ranges(cells)
        cells = self._apply_floor(cells, targets)
        holds = np.ones(cells.shape[-1], dtype=bool)
        for given in self.values:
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

    def _fill_ranges(self, cells: Array) -> tuple[Array, list[Array]]:
        """Condition on all ranges jointly, first on those with a central value. Returns the targets too."""
        values, count = self.values, sum(not np.isnan(given.value) for given in self.free)
        open_ranges = np.array([np.isnan(given.value) for given in values])
        targets = np.stack([_sum(given, cells) for given in values])
        for row in np.flatnonzero(~open_ranges):
            targets[row] = triangular_targets(values[row], targets[row])
        widths = np.where(open_ranges, 0, [given.high - given.low for given in values])
        if widths.any():
            targets = reconciled(values, targets, np.where(open_ranges, VAGUE * widths.max(), widths))
            cells = self._condition(cells, list(targets[:count]))
        if open_ranges.any():
            covariance = self.system
            if count:
                covariance = covariance - covariance[:, :count] @ self._solve_covariance(covariance[:count])
            undecided = open_ranges & (covariance.diagonal() > 1e-9 * self.system.diagonal())
            targets[open_ranges] = [_sum(values[row], cells) for row in np.flatnonzero(open_ranges)]
            if len(rows := np.flatnonzero(undecided)):
                ranges = [values[row] for row in rows]
                targets[rows] = truncated_targets(ranges, targets[rows], covariance[np.ix_(rows, rows)])
                targets = reconciled(values, targets, np.sqrt(np.where(undecided, covariance.diagonal(), 0)))
                cells = self._condition(cells, list(targets[: len(self.free)]))
        return cells, list(targets[: len(self.free)])

    def _condition(self, cells: Array, targets: list[Array]) -> Array:
        """Apply Matheron's rule, so that the first `len(targets)` sums equal their targets."""
        if not targets:
            return cells
        gaps = np.stack(targets) - [_sum(given, cells) for given in self.free[: len(targets)]]
        return cells + np.tensordot(self.covariances[: len(targets)], self._solve_covariance(gaps), (0, 0))

    def _solve_covariance(self, right: Array) -> Array:
        """Multiply `right` by the inverse covariance matrix of the first `len(right)` sums."""
        system = self.system[: len(right), : len(right)]
        scale = np.sqrt(system.diagonal())[:, None]
        return np.linalg.solve(system / scale / scale.T, right / scale) / scale

    def _apply_floor(self, cells: Array, targets: list[Array]) -> Array:
        """Raise cells to the floor, and restore the given sums by iterative proportional fitting."""
        if not len(low := np.flatnonzero((cells < self.floor[..., None]).any(axis=(0, 1)))):
            return cells
        floor = np.where(np.isinf(self.floor), cells.min(axis=-1) - 10 * self.deviation, self.floor)
        above = np.maximum(cells[..., low] - floor[..., None], 1e-9 * self.deviation[..., None])
        for _ in range(MAX_SWEEPS):
            worst = 0.0
            for given, target in zip(self.free, targets, strict=True):
                wanted = (target[low] - _sum(given, floor)).clip(min=1e-200)
                ratio = wanted / _sum(given, above).clip(min=1e-200)
                above[given.members, given.year] *= ratio
                worst = max(worst, np.abs(ratio - 1).max())
            if worst < 1e-12:
                break
        cells[..., low] = above + floor[..., None]
        return cells


def _sum(given: Given, cells: Array) -> Array:
    return cells[given.members, given.year].sum(axis=0)


def _standard_deviations(forecast: Forecast) -> Array:
    """The standard deviation that each cell's 80% band implies; without bands, the size of its forecast."""
    size = np.abs(forecast.point)
    deviation = (
        size if forecast.quantiles is None else np.diff(forecast.at([0.1, 0.9]))[..., 0] / (2 * ndtri(0.9))
    )
    return np.maximum(deviation, 1e-6 * size + 1e-12 * size.max() + 1e-100)


def _split_independent(values: Sequence[Given], central_first: bool) -> tuple[list[Given], list[Given]]:
    """Separate linearly independent sums, exact and narrow ones first, from the sums that they imply."""
    free, implied = [], []
    bases: dict[int, Array] = {}
    ordered = sorted(values, key=lambda given: (given.high - given.low, given.members.sum()))
    if central_first:
        ordered.sort(key=lambda given: bool(np.isnan(given.value)))
    for given in ordered:
        basis = bases.get(given.year, np.zeros((0, len(given.members))))
        rest = given.members - basis.T @ (basis @ given.members)
        if (length := np.linalg.norm(rest)) < 1e-6:
            implied.append(given)
        else:
            bases[given.year] = np.vstack([basis, rest / length])
            free.append(given)
    return free, implied


def _reconciliation_note(values: Sequence[Given], point: Array) -> list[Note]:
    moved = [
        f"{given.label} from {format_number(given.value)} to {format_number(ours)}"
        for given in values
        if abs((ours := float(_sum(given, point))) - given.value) > 10 * TOLERANCE * abs(given.value)
    ]
    message = f"The given values do not add up, so they moved within their ranges: {listing(moved, 3)}"
    return [Note("given_reconciled", message, "narrow the range of one that you trust more")] if moved else []


def _upper_bound_warning(values: Sequence[Given], before: Array, after: Array) -> list[Note]:
    """Warn where upper bounds in several years, perhaps meant as a ceiling, lower a sum far below them."""
    bounds = [given for given in values if np.isnan(given.value) and np.isinf(given.low)]
    if len({given.year for given in bounds}) < 2:
        return []
    last = max(bounds, key=lambda given: given.year)
    old, new = float(_sum(last, before)), float(_sum(last, after))
    if new >= min(old, last.high) - MAX_DROP * abs(old):
        return []
    message = (
        f"the upper bounds rule out every future that ever exceeds them, which lowers {last.label} from "
        f"{format_number(old)} to {format_number(new)}, well below its bound of {format_number(last.high)}"
    )
    fix = "for a level that demand approaches, set the default model's model.ceiling instead"
    return [Note.warning("upper_bounds_lower_forecast", message, fix)]


def _load_notes(loads: Sequence[Load], forecast: Forecast) -> list[Note]:
    """Count the loads, and warn of one above its forecast, which is often in other units, such as MWh."""
    if not loads:
        return []
    message = f"The forecast includes {counted(len(loads), 'known load')}"
    if any(0 < load.chance < 1 for load in loads):
        message += ". An uncertain one counts in the point forecast times its chance"
    large = [
        f"{format_number(load.size)} for {listing(np.array(forecast.units)[load.members], 2)} in "
        f"{forecast.times[load.year]}, where we forecast {format_number(ours)}"
        for load in loads
        if abs(load.size) > (ours := np.abs(forecast.point[load.members, load.year]).sum()) > 0
    ]
    problem = "a known load is larger than the forecast that it is added to"
    return [Note("known_loads", message), *warning_about("large_load", problem, large)]


def warning_about(code: str, problem: str, cases: list[str]) -> list[Note]:
    """Warn of numbers that the user should check, naming the first few cases; nothing without any."""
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
    problem = f"a given value lies outside our own {1 - 2 * TAIL:.0%} band"
    return warning_about("given_outside_band", problem, far)
