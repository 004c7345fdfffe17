"""Define the base class of the autoregressive models that fit each quantile separately.

The point forecast is the median or the mode of a kernel density estimate over those quantiles. A unit is one
series of the panel. A restart is one training from random starting weights. "Levels" are quantile levels.
"""

from collections.abc import Sequence
from dataclasses import asdict

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from psqrnn.forecast.density import KERNELS, checked_bandwidth, kernel_density
from psqrnn.models.base import as_array
from psqrnn.models.lagged.base import LaggedForecaster
from psqrnn.training.annealing import HISTORY, Solution
from psqrnn.training.batched.losses import BatchedQuantileLoss
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.objective import Objective
from psqrnn.training.solvers.interior_point import solve_quantile_regressions
from psqrnn.training.trainer import Trainer, convergence_record
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, listing
from psqrnn.utils.notes import Note

POINTS = ("median", "mode")  # the choices of point forecast


class LaggedQuantiles(LaggedForecaster):
    """A model with one network for each unit, quantile level and restart, all trained as one batch."""

    network: BatchedNetwork
    kept: Tensor  # (units, levels, restarts) a mask of the networks whose median is the prediction

    def set_density(
        self, taus: int | Sequence[float], point: str, kernel: str, bandwidth: str | float
    ) -> None:
        self.taus = checks.levels("model.taus", taus)
        self.point = checks.choice("model.point", point, POINTS)
        self.kernel = checks.choice("model.kernel", kernel, KERNELS)
        self.bandwidth = checked_bandwidth("model.bandwidth", bandwidth)

    def specify(self, inputs: int, rows: Tensor) -> tuple[Architecture, Penalty]:
        """Return one network's architecture, and its penalty given each network's number of rows."""
        raise NotImplementedError

    @property
    def levels(self) -> tuple[float, ...]:
        return tuple(self.taus)

    def _fit_one_year_ahead(self, x: Tensor, y: Tensor, trainer: Trainer) -> None:
        counts = (~y.isnan()).sum(1).to(y.dtype)
        network = BatchedNetwork(self.specify(x.shape[-1], counts)[0]).to(y)
        shape = len(y), len(self.taus), 1 if network.is_linear else trainer.restarts
        networks_per_unit = shape[1] * shape[2]
        taus = self.tensor(self.taus)[:, None].expand(shape).reshape(-1, 1)
        rows, loss = _rows(network, networks_per_unit, x, y), BatchedQuantileLoss(taus)
        penalty = self.specify(x.shape[-1], counts.repeat_interleave(networks_per_unit))[1]
        stops_early = trainer.early_stopping or trainer.max_steps or trainer.target_mape is not None
        if network.is_linear and trainer.solver == "auto" and not stops_early:
            weights = network.penalty_weights(penalty, len(taus))
            solution = _solve_exactly(Objective(network, rows, loss.to(y), *weights), taus)
        else:
            theta = self._starts(network, shape[2], trainer.seed)[:, None].expand(*shape, -1).flatten(0, 2)
            # A unit's networks stop together: a few validation rows cannot set each level's number of steps.
            solution = trainer.minimise(network, theta, rows, loss, penalty, group_size=networks_per_unit)
        objective = solution.objective.view(shape)
        kept = objective.isfinite()
        if (lost := ~kept.any(-1).all(-1)).any():
            raise PsqrnnError(
                f"every restart diverged for {listing(np.array(self.record.units)[lost.cpu().numpy()])}; "
                "look for extreme values there, or raise trainer.restarts"
            )
        if diverged := int((~kept).sum()):
            message = f"{diverged} of {kept.numel()} restarts diverged and were dropped"
            self.record.notes.append(Note("restarts_diverged", message))
        if trainer.combine == "best":
            best = torch.where(kept, objective, torch.inf).argmin(-1, keepdim=True)
            kept = torch.zeros_like(kept).scatter(-1, best, True)
        self.network = network.with_parameters(torch.where(kept.view(-1, 1), solution.theta, 0))
        self.record.architecture, self.record.members = asdict(network.architecture), kept.numel()
        self.keep(kept=kept)
        labels = pd.MultiIndex.from_product(
            [self.record.units, self.taus, range(shape[2])], names=["unit", "tau", "restart"]
        )
        record = convergence_record(solution).drop(columns="restart")
        self.keep_tables(convergence=record.set_index(labels).reset_index())

    def _starts(self, network: BatchedNetwork, restarts: int, seed: int) -> Tensor:
        """Draw starting weights, (units, restarts, parameters). A unit's do not depend on other units."""
        units = len(self.columns)
        if network.is_linear:
            return network.starts(restarts, seed).expand(units, -1, -1)
        whole = BatchedNetwork(self.specify(len(self.record.lagged["lag"]), self.tensor(1))[0])
        theta = self.tensor(whole.starts(restarts, seed).numpy())
        first = whole.unflatten(theta).layers[0].flatten(0, 1).expand(units, -1, -1)
        first = torch.cat([self.pick(first), first[..., -1:]], dim=-1).view(units, restarts, -1)
        return torch.cat([first, theta[:, whole.sizes[0] :].expand(units, -1, -1)], dim=-1)

    def _build(self) -> None:
        super()._build()
        architecture = Architecture.from_json(self.record.architecture)
        self.network = BatchedNetwork(architecture, self.record.members)

    def _predict_standardised(self, x: Tensor) -> Tensor:
        outputs = self.network(_rows(self.network, self.kept[0].numel(), x)).view(*self.kept.shape, -1)
        middle = torch.where(self.kept[..., None], outputs, torch.nan).nanquantile(0.5, dim=2)
        return middle.mT.sort(dim=-1).values

    def _point(self, quantiles: Tensor) -> Tensor:
        if len(self.taus) == 1:
            return quantiles[..., 0]
        even = as_array(
            self._interpolate(quantiles, np.linspace(self.taus[0], self.taus[-1], len(self.taus)))
        )
        usable = np.abs(even).max(axis=-1) < 1e150  # an overflow is left for `predict` to report by unit
        density = kernel_density(np.where(usable[..., None], even, 0), self.kernel, self.bandwidth)
        return self._clip_at_zero(self.tensor(np.where(usable, getattr(density, self.point), np.nan)))


def _solve_exactly(objective: Objective, taus: Tensor) -> Solution:
    """Minimise a batch of linear quantile regressions by the interior point method."""
    rows = objective.rows
    theta, steps, done = solve_quantile_regressions(rows.z, rows.y, rows.share, taus[..., None], objective.l2)
    reached, history = torch.zeros_like(done), theta.new_empty(len(theta), 0, len(HISTORY))
    return Solution(theta, objective(theta), objective.mean_loss(theta), steps, done, reached, history)


def _rows(network: BatchedNetwork, networks_per_unit: int, x: Tensor, y: Tensor | None = None) -> Rows:
    """Repeat every unit's rows once for each of its networks."""
    x = x.repeat_interleave(networks_per_unit, dim=0)[:, None]
    y = None if y is None else y.repeat_interleave(networks_per_unit, dim=0)[:, None]
    return Rows.of(x[..., : network.architecture.inputs], x[..., : network.architecture.linear], y)
