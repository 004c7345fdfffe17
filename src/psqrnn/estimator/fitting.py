"""Train a cross-validated ensemble: first its linear quantile model, then the networks from that start.

Each network leaves out one fold. That one fit gives the ensemble, the stopping step, and out-of-fold
predictions for calibration, with no refit.

A `Design` is the networks' architecture and penalties. A blend is a weighted mean of the linear model and the
network. A unit is a group of rows, such as one region of a panel. "Levels" are quantile levels.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor
from torch.nn.functional import pad

from psqrnn.estimator.ensemble import Design, QuantileEnsemble, UserNetwork, UserNetworkWithOutput
from psqrnn.estimator.loss import Loss, row_losses
from psqrnn.estimator.ridge import ridge_start
from psqrnn.estimator.sample import Sample, deal_folds
from psqrnn.estimator.stack import NETWORK_DECAY, Batch, NetworkStack
from psqrnn.training.parallel import seeded
from psqrnn.training.selection import bic
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError

LINEAR_STEPS, LINEAR_RATE = 150, 0.03  # Adam's steps and learning rate for the linear model
NETWORK_RATE = 0.02  # Adam's learning rate for the networks
BLENDS = (0.25, 0.5, 0.75, 1.0)  # candidates for the network's part of a prediction; the rest is linear
PATIENCE, MIN_STEPS = 4, 150  # training ends at this multiple of the best step, but not before MIN_STEPS
MONOTONE_STEP_FACTOR = 2  # a network with constrained signs needs this many times the steps
STEPS_PER_DRAW = 50  # mini-batches that are gathered at once
MAX_VALIDATION_ROWS = 20_000  # of each fold, for choosing the stopping step


class Fit(NamedTuple):
    """A fitted ensemble, and what training learnt about it."""

    module: QuantileEnsemble
    validated: np.ndarray  # the rows that some network left out
    out_of_fold: np.ndarray  # (validated rows, levels): the quantiles from that network
    history: pd.DataFrame  # each network's hold-out loss at each checkpoint
    scores: dict[str, float]  # the chosen step and blend, and the criteria of `Trainer.selection`
    outliers: np.ndarray  # (rows,): a mask of the gross outliers among the responses


class Problem(NamedTuple):
    """The data and training settings, which all points of a grid search share."""

    sample: Sample
    trainer: Trainer
    network: UserNetwork | None
    loss: Loss | None
    hold_out: bool  # whether each network leaves out its fold


def default_steps(rows: int) -> int:
    return int(np.clip(min(20 * rows**0.5, 150 * rows**0.25), 300, 4000))


def default_batch_size(rows: int) -> int:
    return int(np.clip(2 * rows**0.5, 128, 512))


def fit_ensemble(design: Design, problem: Problem) -> Fit:
    """Fit one design. The result depends on `trainer.seed`, and PyTorch's own generator is left unchanged."""
    with (
        seeded(problem.trainer.seed, problem.trainer.torch_device),
        torch.inference_mode(False),
        torch.enable_grad(),
    ):
        return _Training(design, problem).run()


class _Training:
    """One fit, and the objective that `Trainer.minimise_in_batches` minimises in each of its two stages."""

    def __init__(self, design: Design, problem: Problem) -> None:
        self.problem, self.trainer, self.device = problem, problem.trainer, problem.trainer.torch_device
        (features, unit, _), y, weights = problem.sample
        networks, self.count = self.trainer.restarts, len(y)
        self.random = np.random.default_rng(self.trainer.seed)
        in_fold = deal_folds(problem.sample.rows, networks, self.random) == np.arange(networks)[:, None]
        fold_weights = weights * ~in_fold if problem.hold_out else np.tile(weights, (networks, 1))
        self.cumulative_weights = fold_weights.cumsum(1) / fold_weights.sum(1, keepdims=True)
        # Each fold's rows in random order. A short fold repeats some, so that all have one length.
        folds = [self.random.permutation(np.flatnonzero(mask)) for mask in in_fold]
        length = max(1, *map(len, folds))
        self.folds = torch.tensor(np.stack([np.resize(fold, length) for fold in folds]), device=self.device)

        self.mean = np.average(features, 0, weights) if features.size else np.zeros(0)
        sd = np.sqrt(weights @ (features - self.mean) ** 2 / self.count)
        self.sd = np.where(np.ptp(features, axis=0) > 0, sd, np.inf)  # a constant feature has no effect
        standardised = (features - self.mean) / self.sd
        self.start = ridge_start(standardised[:, design.first_term :], unit, y, fold_weights)
        scaled = self._tensor(standardised)
        z = pad(scaled[:, design.first_term :], (1, 0), value=1)
        unit_terms = z[:, [0, *(1 + term for term in design.slope_terms)]]
        target = self._tensor((y - self.start.centre) / self.start.scale)
        units = torch.tensor(unit, device=self.device)
        self.rows = Batch(design.network_inputs(scaled), z, unit_terms, units, target)
        self.weights, self.levels = self._tensor(weights), self._tensor(np.array(design.levels))

        source = problem.network
        user_networks = [] if source is None else [UserNetworkWithOutput(source, design) for _ in folds]
        self.stack = stack = NetworkStack(design, networks, user_networks, self.device)
        stack.initialise(self.start)
        training_rows = np.count_nonzero(fold_weights) / networks
        weight_count = sum(math.prod(stack.shapes[name]) for name in stack.network_weights()) / networks
        decay_per_lambda2 = 2 * training_rows / max(weight_count, 1)
        lambda2 = NETWORK_DECAY / decay_per_lambda2 if design.lambda2 is None else design.lambda2
        self.design = replace(design, lambda2=lambda2)
        self.batch_size = default_batch_size(self.count)
        # The objective is a sum over a batch's rows and levels, not a mean, which saves a pass at each step.
        self.cells = self.batch_size * len(design.levels)
        self.l2 = stack.l2_penalties(self.start, lambda2 * decay_per_lambda2) * self.cells / training_rows
        self.batches = self._draw_batches()
        self._begin_stage(linear_only=True)

    def run(self) -> Fit:
        stack, trainer = self.stack, self.trainer
        has_network = "output" in stack.shapes
        steps = LINEAR_STEPS if has_network else default_steps(self.count)
        *_, (_, solution) = trainer.minimise_in_batches(self, steps, LINEAR_RATE)
        self.theta.copy_(solution)
        linear, step, blend, history = stack.theta.clone(), 0, 0.0, pd.DataFrame()
        if has_network:
            self._begin_stage(linear_only=False)
            step, blend, history = self._train_networks(linear)
        if not stack.theta.isfinite().all():
            raise PsqrnnError("training diverged; lower trainer.learning_rate, or check the network and loss")
        return self._result(history, {"step": step, "blend": blend})

    def gradient(self, epsilon: float) -> Tensor:
        rows, stack = next(self.batches), self.stack
        quantiles = stack.forward(rows, self.linear_only)
        if self.problem.loss is None:
            # The slope of the pinball loss, with Huber's function in place of its absolute value.
            slope = (quantiles.detach() - rows.y[..., None]).mul_(0.5 / epsilon).clamp_(-0.5, 0.5)
            objective = quantiles.flatten() @ slope.add_(0.5 - self.levels).flatten()
        else:
            loss = self.problem.loss(quantiles.flatten(0, 1), rows.y.flatten()).mean()
            objective = loss * stack.networks * self.cells
        if self.design.lambda1 and self.design.units:
            effects = stack.parameters["units"][..., 0]
            objective = objective + self.cells * self.design.lambda1 * effects.abs().mean(1).sum()
        if stack.user_networks and not self.linear_only:
            objective = objective + self.cells * sum(network.penalty() for network in stack.user_networks)
        pieces = torch.autograd.grad(objective, self.trained, materialize_grads=True)
        return torch.cat([piece.flatten() for piece in pieces]).addcmul_(
            self.l2[: len(self.theta)], self.theta
        )

    def project(self) -> None:
        if self.stack.signs:
            self.stack.project()

    def _begin_stage(self, linear_only: bool) -> None:
        stack, self.linear_only = self.stack, linear_only
        self.theta = stack.theta[: stack.linear_size] if linear_only else stack.theta
        self.trained = [
            value
            for name, value in stack.parameters.items()
            if not linear_only or name in ("beta", "intercepts", "units")
        ]
        stack.set_training(True)

    def _train_networks(self, linear: Tensor) -> tuple[int, float, pd.DataFrame]:
        """Train, and keep the checkpoint and the blend with the linear model that the folds prefer.

        A candidate's score is its change in hold-out loss from the linear model, plus one standard error. So
        the linear model stays unless a network clearly beats it.
        """
        stack, index = self.stack, self.folds[:, :MAX_VALIDATION_ROWS]
        stop_early = self.problem.hold_out and self.trainer.early_stopping is not False
        linear_quantiles = stack.predict(linear, self.rows, index, linear_only=True)
        linear_losses = self._losses(linear_quantiles, index)
        curves = {0: linear_losses.mean(1).tolist()}
        best_score, best_step, best_blend, best = 0.0, 0, 0.0, linear
        buffers = [buffer for network in stack.user_networks for buffer in network.buffers()]
        best_buffers = copy.deepcopy(buffers)
        steps = default_steps(self.count) * (MONOTONE_STEP_FACTOR if "output" in stack.signs else 1)
        for step, theta in self.trainer.minimise_in_batches(self, steps, NETWORK_RATE):
            quantiles = stack.predict(theta, self.rows, index)
            if not quantiles.isfinite().all():
                best = theta * torch.nan
                break
            for blend in BLENDS if stop_early else (1.0,):
                losses = self._losses(linear_quantiles.lerp(quantiles, blend), index)
                change = losses - linear_losses
                score = float(change.mean() + change.std(correction=0) / change.numel() ** 0.5)
                if score < best_score or not stop_early:
                    best_score, best_step, best_blend = score, step, blend
                    best, best_buffers = stack.blend(linear, theta, blend), copy.deepcopy(buffers)
            curves[step] = losses.mean(1).tolist()
            if step >= max(MIN_STEPS, PATIENCE * best_step):
                break
        stack.theta.copy_(best)
        for buffer, saved in zip(buffers, best_buffers, strict=True):
            buffer.copy_(saved)
        history = self.start.scale * pd.DataFrame(curves).rename_axis(index="restart", columns="step").stack()
        return (
            best_step,
            best_blend,
            history.reset_index(name="holdout" if self.problem.hold_out else "objective"),
        )

    def _result(self, history: pd.DataFrame, scores: dict[str, float]) -> Fit:
        stack, start = self.stack, self.start
        quantiles = stack.predict(stack.theta, self.rows, self.folds).sort().values
        validated, first = np.unique(self.folds.cpu().numpy(), return_index=True)
        out_of_fold = start.centre + start.scale * quantiles.flatten(0, 1).cpu().double().numpy()[first]
        holdout = float(self._losses(quantiles, self.folds).mean())
        if not math.isfinite(holdout):
            raise PsqrnnError(
                "the loss is NaN or infinite on the training rows; check the loss and the size of y"
            )
        index = torch.tensor(next(self._draw_rows(min(self.count, MAX_VALIDATION_ROWS))), device=self.device)
        y, fitted = self.rows.y[index], stack.predict(stack.theta, self.rows, index)
        in_sample = row_losses(self.problem.loss, fitted, self.levels, y, torch.ones_like(y)).mean(1)
        networks = stack.export(self.design)
        if self.trainer.combine == "best":
            networks = [networks[int(in_sample.argmin())]]
        module = QuantileEnsemble(self.design, networks).eval()
        scaling = {
            "feature_mean": self.mean,
            "feature_sd": self.sd,
            "centre": start.centre,
            "scale": start.scale,
        }
        for name, value in scaling.items():
            module.get_buffer(name).copy_(torch.tensor(value, dtype=torch.float64))
        loss, parameters = float(in_sample.mean()), sum(value.numel() for value in networks[0].parameters())
        # As in the derivation of the AIC, log(hold-out / training loss) is the degrees of freedom per row.
        freedom = self.count * math.log(max(holdout / max(loss, 1e-30), 1))
        scores |= {
            "loss": start.scale * loss,
            "holdout": start.scale * holdout,
            "bic": bic(start.scale * loss, self.count, parameters),
            "bic_edf": bic(start.scale * loss, self.count, freedom),
        }
        return Fit(module, validated, out_of_fold, history, scores, start.outliers)

    def _losses(self, quantiles: Tensor, index: Tensor) -> Tensor:
        return row_losses(self.problem.loss, quantiles, self.levels, self.rows.y[index], self.weights[index])

    def _draw_rows(self, size: int) -> Iterator[np.ndarray]:
        """Yield each network's training rows, (networks, size), by systematic sampling on their weights."""
        while True:
            points = (np.arange(size) + self.random.random()) / size
            index = np.stack([np.searchsorted(cumulative, points) for cumulative in self.cumulative_weights])
            yield self.random.permuted(index.clip(max=self.count - 1), axis=1)

    def _draw_batches(self) -> Iterator[Batch]:
        for index in self._draw_rows(STEPS_PER_DRAW * self.batch_size):
            by_step = index.reshape(len(index), STEPS_PER_DRAW, -1).swapaxes(0, 1).copy()
            yield from map(
                Batch._make, zip(*self.rows.take(torch.tensor(by_step, device=self.device)), strict=True)
            )

    def _tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=self.device)
