"""Put the training rows in a standard order, weight them by recency, and assign them to validation folds.

A unit is a group of rows, such as one region of a panel.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from psqrnn.estimator.columns import Rows

MIN_FOLDS = 5  # so that each network trains on at least four fifths of the rows
BLOCKS_PER_FOLD = 8  # blocks of consecutive times in each fold; single rows would leak into their neighbours
MAX_TIED_ROWS = 200_000  # identical rows of discrete values are kept apart up to about this many in all


class Sample(NamedTuple):
    """The training rows. `weights` has a mean of one, and includes the recency weights."""

    rows: Rows
    y: np.ndarray
    weights: np.ndarray


def standard_sample(
    rows: Rows, y: np.ndarray, weights: np.ndarray, half_life: float | None
) -> tuple[Sample, np.ndarray]:
    """Sort the rows, merge identical ones and renumber the units. Also return each unit's former number.

    The fit then depends neither on the rows' order nor on the units' names, a weight of two is the same as a
    repeated row, and no row is validated against its own copy. Where both the inputs and the response are
    discrete, identical rows are separate observations, so they stay apart and can fall in different folds.
    """
    table = np.column_stack([rows.unit, rows.time, rows.features, y])
    order = np.lexsort(table.T)
    table = table[order]
    first = np.flatnonzero(np.append(True, (table[1:] != table[:-1]).any(1)))
    order, table, weights = order[first], table[first], np.add.reduceat(weights[order], first)
    copies = np.ones(len(order), int)
    if (repeated := (weights > 1) & (weights % 1 == 0)).any():
        tied_inputs = pd.DataFrame(table[:, :-1]).duplicated(keep=False)
        discrete = (tied_inputs & pd.Series(table[:, -1]).duplicated(keep=False)).to_numpy()
        most = max(2 * MIN_FOLDS, MAX_TIED_ROWS // len(order))
        copies[repeated & discrete] = weights[repeated & discrete].clip(max=most)
    order, weights = order.repeat(copies), (weights / copies).repeat(copies)
    rows = rows.take(order)
    if half_life is not None and (span := np.ptp(rows.time)) > 0:
        weights = weights * 0.5 ** ((rows.time.max() - rows.time) / span / half_life)
    unit, former_numbers = pd.factorize(rows.unit)
    return Sample(rows._replace(unit=unit), y[order], weights / weights.mean()), former_numbers


def deal_folds(rows: Rows, networks: int, random: np.random.Generator) -> np.ndarray:
    """Return each row's fold. Network k leaves out fold k, and no network leaves out fold -1.

    With times, the rows are cut into consecutive blocks. The blocks are assigned to the folds at random,
    so that no fold lines up with a season. Rows of a unit or event that occurs in only one fold go to
    fold -1, unless they are most of that fold.
    """
    time = rows.time
    count, folds = len(time), max(networks, MIN_FOLDS)
    order = random.permutation(count)
    order = order[np.argsort(time[order], kind="stable")]
    dealt = np.concatenate([random.permutation(folds) for _ in range(BLOCKS_PER_FOLD)])
    blocks = min(count, len(dealt))
    fold = np.empty(count, int)
    fold[order] = dealt[np.arange(count) * blocks // count]
    confined = _confined_rows(rows, fold)
    if (np.bincount(fold, confined) <= np.bincount(fold) / 2).all():
        fold[confined] = -1
    return fold


def _confined_rows(rows: Rows, fold: np.ndarray) -> np.ndarray:
    """Mark the rows of a unit or an event that occurs in only one fold, such as a new region or tariff.

    The network that left them out could not learn their effect, and the ensemble would miss a part of it.
    """
    confined = pd.Series(fold).groupby(rows.unit).transform("nunique").to_numpy() == 1
    for k in np.unique(fold[~confined]):
        others = rows.features[fold != k]
        constant = (others == others[0]).all(0)
        confined |= (rows.features[:, constant] != others[0, constant]).any(1)
    return confined
