"""The steps to which published figures were rounded, and the error that this leaves in a sum."""

import numpy as np

from psqrnn.data.panel import Array, Integers


def common_step(values: Array, axis: int) -> Array:
    """Along an axis, the coarsest power of ten that divides every value; over 1 only if it divides all."""
    step = np.full(values.shape[1 - axis], 1e-9)
    for power in range(-6, 4):
        scaled = values / 10.0**power
        whole = np.abs(scaled - scaled.round()) <= 1e-12 * np.abs(scaled)
        step[whole.all(axis=axis) if power <= 0 else np.full(len(step), whole.all())] = 10.0**power
    return step


def coarse_steps(values: Array) -> Array:
    """Each value's step, where a row has a power of ten of its own, or a few significant digits."""
    steps, power = np.zeros_like(values), np.floor(np.log10(np.maximum(np.abs(values), 1e-300)))
    candidates = [np.full_like(values, 10.0**own) for own in range(-3, 7)]
    for step in candidates + [10.0 ** np.maximum(power + 1 - digits, -9) for digits in (3, 4, 5)]:
        whole = np.abs(values / step - (values / step).round()) <= 1e-12 * np.abs(values / step)
        steps = np.maximum(steps, step * whole.all(axis=1, keepdims=True) * (values != 0))
    return steps


def tolerance(total: Array, count: Integers | int, step: Array) -> Array:
    """How far rounding can take a total from the sum of `count` parts: at most, or 3.5 standard errors."""
    return step * np.minimum((count + 1) / 2, 0.5 + np.sqrt(count + 1)) + 2e-6 * np.abs(total)
