"""Early stopping: the length of training, read from a trial fit's loss on held-out years."""

import torch
from torch import Tensor

from psqrnn.training.annealing import HISTORY, padded

STEP, OBJECTIVE, HOLDOUT = map(HISTORY.index, ("step", "objective", "holdout"))
UNLIMITED = 2**62
# A fit that may stop at any step must minimise the check loss from the first: under wide smoothing it would
# stop at expectiles, not quantiles. This is where Zhou and Wang's smoothing starts.
WIDEST_EPSILON = 2**-8
PATIENCE, RISE = 20, 0.02


def best_lengths(trial: Tensor, together: int, most: int | None) -> Tensor:
    """For each member, the steps after which the mean held-out loss of its run of `together` was least.

    Where the loss is least at the trial's end, only `most` limits the length.
    """
    steps, mean = _mean_losses(trial, together)
    best = steps.gather(1, mean.argmin(1, keepdim=True))[:, 0]
    early = (best < steps[:, -1]) & mean[:, 0].isfinite()
    return torch.where(early, best.long(), most or UNLIMITED).repeat_interleave(together)


def past_best(trial: Tensor, together: int) -> Tensor:
    """Which members may end: their run's least loss is `PATIENCE` records old, and `RISE` below today's."""
    mean = _mean_losses(trial, together)[1]
    least, place = mean.min(1)
    old = mean.shape[1] - 1 - place >= PATIENCE
    return (old & (mean[:, -1] > (1 + RISE) * least)).repeat_interleave(together)


def _mean_losses(trial: Tensor, together: int) -> tuple[Tensor, Tensor]:
    """The steps and the mean held-out loss of each run, (runs, records); infinite where there is none.

    A member that has ended keeps its last loss. One that diverged, or had no year to hold out, has no say.
    """
    steps, losses = trial[:, 1:, STEP], trial[:, 1:, HOLDOUT]
    last = (~steps.isnan()).sum(1, keepdim=True) - 1
    latest = torch.arange(steps.shape[1], device=trial.device).minimum(last)
    steps, losses = steps.gather(1, latest), losses.gather(1, latest)
    losses = torch.where(losses.isfinite().all(1, keepdim=True), losses, torch.nan)
    mean = losses.unflatten(0, (-1, together)).nanmean(1)
    return steps.unflatten(0, (-1, together)).amax(1), torch.where(mean.isnan(), torch.inf, mean)


def with_holdout(history: Tensor, trial: Tensor) -> Tensor:
    """The history of the fit on all years, beside the trial's held-out loss, which may run on past it."""
    history, trial = padded([history, trial])
    both = torch.where(history[..., STEP, None].isnan(), trial, history)
    both[..., OBJECTIVE], both[..., HOLDOUT] = history[..., OBJECTIVE], trial[..., HOLDOUT]
    return both
