"""Aggregates that the search for exact sums misses: whole layers of them, near sums, and multiples."""

import math

import numpy as np

from psqrnn.io.subtotals.rounding import coarse_steps
from psqrnn.io.subtotals.sums import SURE, Figures, Sum

_NEAR = 0.004  # of a total: the usual difference from its parts, where that is more than rounding


def layers(figures: Figures, pool: list[int]) -> set[int]:
    """The few series that together equal the others of `pool`, once or several times over.

    Subtotals that cover all the units are such a layer, and are found without knowing their parts.
    """
    found: set[int] = set()
    while layer := _layer(figures, [at for at in pool if at not in found]):
        found |= set(layer[0])
        if layer[1] == 2:
            return found
    return set()


def _layer(figures: Figures, pool: list[int]) -> tuple[list[int], int] | None:
    """A few series that make up exactly one in k of the sum of `pool`, and k."""
    whole = np.where(figures.known[pool].any(axis=0), figures.filled[pool].sum(axis=0), np.nan)
    rows, blur = figures.largest(pool), figures.step.max() * math.sqrt(len(pool)) / 3
    for share in (4, 3, 2):
        # The layer is mostly the largest series, about as many as make up its size.
        count = 1 + int((figures.size[rows[::-1]].cumsum() < figures.size[pool].sum() / share).sum())
        if 4 * count > len(pool) or 2 * count > len(rows):
            continue
        near, total = rows[-(2 * count + 15) :], whole / share
        prior = np.where(np.arange(len(near)) < len(near) - count, 0.2, 0.8)
        for _, parts, tried in figures.candidates(
            near, total[None], np.array([len(near)]), 0.03, blur, prior
        ):
            if 3 * len(parts) <= len(pool) and figures.judge(total, parts, tried, blur) > 2 * SURE:
                return parts, share
    return None


def near_sums(figures: Figures, pool: list[int]) -> dict[int, tuple[Sum, bool]]:
    """The series within about 1% of a sum of others, and whether rounding or a revision explains it."""
    rows, found = figures.largest(pool), {}
    level = figures.size[rows] / np.maximum(figures.known[rows].sum(axis=1), 1)
    bands = np.log(level.max() / level) // math.log(5)
    for band in np.unique(bands[2:])[:3]:  # one search serves totals of like size
        reach = 2 + np.flatnonzero(bands[2:] == band)
        own, blur = rows[reach].tolist(), _NEAR * float(level[reach].max())
        for at, parts, tried in figures.candidates(rows, figures.y[own], reach, 0.1, blur):
            total = figures.y[own[at]]
            gap = np.abs(total / figures.y[parts].sum(axis=0) - 1)
            if len(parts) < 2 or (gap < 5 * _NEAR).sum() < 0.7 * figures.known[own[at]].sum():
                continue
            steps = coarse_steps(figures.filled[[own[at], *parts]]).max(axis=0)
            explained = figures.judge(total, parts, tried, steps)
            spread = np.sqrt(np.nanmean((total - figures.y[parts].sum(axis=0)) ** 2))
            evidence = max(explained, figures.judge(total, parts, tried, 1.5 * spread))
            found[own[at]] = Sum(parts, evidence), explained > SURE
    return found


def multiples(figures: Figures, pool: list[int]) -> dict[int, str]:
    """The series that are the mean of the others, or their sum in other units, and which."""
    rows, found = np.array(pool), {}
    ratios = (figures.filled[rows].sum(axis=0) - figures.y[rows]) / figures.y[rows]
    kinds = dict.fromkeys((10**3, 10**4, 10**6), "the total on another scale")
    for times, what in (kinds | {len(rows) - 1: "the mean of the other units"}).items():
        for at in rows[(np.abs(ratios / times - 1) < 0.01).mean(axis=1) > 0.6][:3].tolist():
            others, step = rows[rows != at].tolist(), times * figures.own_step[at]
            if figures.judge(times * figures.y[at], others, math.log(4 * len(rows)), step) > SURE:
                found[at] = what
    return found
