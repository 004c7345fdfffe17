"""Compute confidence intervals for a network's linear coefficients (beta) by a cluster bootstrap.

The clusters are units (the series of the panel) and years. A restart is one training of the network from
random starting weights.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from scipy.special import stdtrit
from torch import Tensor

from psqrnn.data.panel import Array
from psqrnn.models.base import as_array
from psqrnn.models.pooled.base import NetworkForecaster
from psqrnn.training.annealing import ROUND
from psqrnn.training.batched.network import Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.trainer import Trainer

CONFIDENCE = 0.9  # the intervals' nominal coverage
MIN_UNITS, MIN_YEARS = 5, 4  # the fewest that can be resampled
MIN_YEARS_ALONE = 8  # the fewest years that can be resampled if the units cannot
RESAMPLED_ROWS = 500_000  # held in memory at once


def resampled(rows: Rows) -> list[str]:
    """Return which of "units" and "years" are numerous enough to resample."""
    years = len(_training_years(rows))
    if len(rows.unit) < MIN_UNITS:
        return ["years"] if years >= MIN_YEARS_ALONE else []
    return ["units", "years"] if years >= MIN_YEARS else ["units"]


def _training_years(rows: Rows) -> Tensor:
    return rows.time[rows.by_unit(rows.weight).sum((0, 1, 2)) > 0].unique()


def margins(model: NetworkForecaster, rows: Rows, trainer: Trainer, count: int) -> Array:
    """Return half the width of each coefficient's interval, from `count` resamples in all.

    A third of them draw whole units, a third blocks of years, and a third single rows. Their variances
    combine as units + years - rows, since both of the first hold the rows' own noise (Cameron, Gelbach and
    Miller, "Robust inference with multiway clustering"), but never to less than either alone. The restarts'
    disagreement adds the variance of their median. Too few units or years are not drawn; see `resampled`.
    """
    generator = torch.Generator().manual_seed(trainer.seed)
    units, years = len(rows.unit), _training_years(rows).cpu()
    year = torch.searchsorted(years, rows.time.cpu().contiguous()).clamp(max=len(years) - 1)

    shape = units, len(rows.time)

    def counts(size: int, block: int = 1) -> Tensor:
        """Count how often each of `size` items is drawn, in circular blocks."""
        starts = torch.randint(size, (math.ceil(size / block), 1), generator=generator)
        return (((starts + torch.arange(block)) % size).flatten()[:size]).bincount(minlength=size)

    dimensions, cells = resampled(rows), units * len(years)
    block = int(len(years) ** (1 / 3) + 1e-9)
    draws: dict[str, tuple[float, Callable[[], Tensor]]] = {  # the number of clusters, and a draw
        "units": (units, lambda: counts(units)[:, None].expand(shape)),
        "years": (len(years) / block, lambda: counts(len(years), block)[year].expand(shape)),
        "rows": (cells, lambda: counts(cells).view(units, -1)[:, year]),
    }
    kinds = [
        draws[dimension] for dimension in ([*dimensions, "rows"] if "years" in dimensions else dimensions)
    ]
    each = max(2, count // len(kinds))
    fitted = model.slopes(model.batched(), rows.x, rows.share) * model.beta_units()
    betas = _betas(model, rows, trainer, [draw for _, draw in kinds for _ in range(each)])
    changes = betas - fitted[torch.arange(len(betas)) % len(fitted)]  # relative to its starting point
    clusters = np.array([[number] for number, _ in kinds])
    drawn = as_array(changes.mT.flatten(1)).reshape(len(kinds), each, -1)
    variance, freedom = _combined(np.nanvar(drawn, axis=1, ddof=1) * clusters / (clusters - 1), clusters - 1)
    if len(fitted) > 1:
        variance = variance + np.pi / 2 * as_array(fitted.var(0).T.flatten()) / len(fitted)
    return stdtrit(freedom, (1 + CONFIDENCE) / 2) * np.sqrt(variance)


def _combined(variances: Array, freedom: Array) -> tuple[Array, Array]:
    """Combine the variances of the kinds of resample, with Satterthwaite's degrees of freedom.

    Only the variance that units or years add to the rows' own noise rests on their few clusters.
    """
    if len(variances) == 1:
        return variances[0], freedom[0]
    clustered, rows = variances[:-1], variances[-1:]
    both = clustered.sum(0) - rows[0] if len(clustered) == 2 else rows[0]
    variance = np.maximum(both, clustered.max(0))
    parts = np.concatenate([(clustered - rows).clip(min=0), rows])
    weighted_squares = (parts**2 / freedom).sum(0).clip(min=1e-300)
    return variance, (variance**2 / weighted_squares).clip(freedom.min(), freedom.max())


def _betas(
    model: NetworkForecaster, rows: Rows, trainer: Trainer, draws: list[Callable[[], Tensor]]
) -> Tensor:
    """Return beta in each resample, or NaN if it diverged. A draw gives each row's count, (units, years).

    A resample starts from a fitted restart, taken in turn. A network takes only `ROUND` steps from
    there: with more, it would overfit the repeated rows, and the interval would be far too wide.
    """
    trainer = replace(model.staged(trainer), early_stopping=False, max_steps=None, target_mape=None)
    network = model.batched()
    if not network.is_linear:
        trainer = replace(trainer, epsilons=trainer.epsilons[-1:], steps=ROUND)
    fitted, loss, penalty = (
        network.flatten(),
        model.loss(network.architecture),
        Penalty(**model.record.penalty),
    )
    betas, rank = [], rows.unit_order().argsort()  # so that the units' names do not decide who is drawn
    for networks in torch.arange(len(draws)).split(max(1, RESAMPLED_ROWS // rows.y.shape[-1])):
        theta = fitted[networks % len(fitted)]
        counts = torch.stack([draws[index]() for index in networks]).to(theta)
        weight = rows.by_unit(rows.weight) * counts[:, None, rank]
        sample, starts = replace(rows, weight=weight.flatten(-2)), network.with_parameters(theta, networks)
        solved = trainer.minimise(starts, theta, sample, loss, penalty)
        beta = model.slopes(starts.with_parameters(solved.theta), sample.x, sample.share) * model.beta_units()
        betas.append(torch.where(solved.objective.isfinite()[:, None, None], beta, torch.nan))
    return torch.cat(betas)
