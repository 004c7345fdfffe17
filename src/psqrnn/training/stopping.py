"""Choose the number of training steps (early stopping) from the loss on held-out years.

`trial` is the history of a fit that left those years out, (networks, records, `HISTORY`). A record is one
logged step. Smoothing is the Huber rounding of the check (pinball) loss, and epsilon is its width.
"""

import torch
from torch import Tensor

from psqrnn.training.annealing import HISTORY, padded

STEP, OBJECTIVE, HOLDOUT = map(HISTORY.index, ("step", "objective", "holdout"))
UNLIMITED = 2**62  # a step limit that is never reached
# A fit that may stop at any step must minimise the check loss from the first: under wide smoothing it would
# stop at expectiles, not quantiles. This is where Zhou and Wang's smoothing starts.
WIDEST_EPSILON = 2**-8
# A trial ends once its lowest loss is PATIENCE records old and the loss has risen by the fraction RISE.
PATIENCE, RISE = 20, 0.02


def best_lengths(trial: Tensor, group_size: int, step_limit: int | None) -> Tensor:
    """Return for each network the number of steps at which its group's mean hold-out loss was least.

    A group is `group_size` consecutive networks. If its loss is least at the end of the trial, only
    `step_limit` caps the length.
    """
    steps, mean = _mean_losses(trial, group_size)
    best = steps.gather(1, mean.argmin(1, keepdim=True))[:, 0]
    early = (best < steps[:, -1]) & mean[:, 0].isfinite()
    return torch.where(early, best.long(), step_limit or UNLIMITED).repeat_interleave(group_size)


def past_best(trial: Tensor, group_size: int) -> Tensor:
    """Mask the networks whose group's least loss is `PATIENCE` records old and `RISE` below its latest."""
    mean = _mean_losses(trial, group_size)[1]
    least, place = mean.min(1)
    old = mean.shape[1] - 1 - place >= PATIENCE
    return (old & (mean[:, -1] > (1 + RISE) * least)).repeat_interleave(group_size)


def _mean_losses(trial: Tensor, group_size: int) -> tuple[Tensor, Tensor]:
    """Return each group's steps and mean hold-out loss, (groups, records); infinite where there is none.

    A network that has finished keeps its last loss. One that diverged, or had no year to hold out, is
    ignored.
    """
    steps, losses = trial[:, 1:, STEP], trial[:, 1:, HOLDOUT]
    last = (~steps.isnan()).sum(1, keepdim=True) - 1
    latest = torch.arange(steps.shape[1], device=trial.device).minimum(last)
    steps, losses = steps.gather(1, latest), losses.gather(1, latest)
    losses = torch.where(losses.isfinite().all(1, keepdim=True), losses, torch.nan)
    mean = losses.unflatten(0, (-1, group_size)).nanmean(1)
    return steps.unflatten(0, (-1, group_size)).amax(1), torch.where(mean.isnan(), torch.inf, mean)


def with_holdout(history: Tensor, trial: Tensor) -> Tensor:
    """Add the trial's hold-out loss, which may have more records, to the history of the final fit."""
    history, trial = padded([history, trial])
    both = torch.where(history[..., STEP, None].isnan(), trial, history)
    both[..., OBJECTIVE], both[..., HOLDOUT] = history[..., OBJECTIVE], trial[..., HOLDOUT]
    return both
