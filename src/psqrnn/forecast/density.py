"""Estimate kernel densities from quantiles, with their median and mode: equation (11) of He et al.

A cell is one set of samples, usually the forecast quantiles of one series in one year.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from psqrnn.data.panel import Array
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

POINTS = 256  # the number of grid points of each curve
MIN_BANDWIDTH = 1 / 128  # the smallest bandwidth that a rule gives, as a share of the samples' range
BLOCK = 2**16  # numbers in the largest intermediate array, unless one cell needs more
ROOT_2PI = math.sqrt(2 * math.pi)
Curve = Callable[[Array], Array]


class Kernel(NamedTuple):
    """A symmetric density. `height` and `area` need only hold between -`support` and `support`."""

    height: Curve
    area: Curve  # from 0 to u
    variance: float
    support: float = 1.0

    def pdf(self, u: Array) -> Array:
        return np.where(np.abs(u) <= self.support, self.height(u), 0.0)

    def centred_cdf(self, u: Array) -> Array:
        return self.area(u.clip(-self.support, self.support))


KERNELS = {
    "gaussian": Kernel(lambda u: np.exp(-u * u / 2) / ROOT_2PI, lambda u: ndtr(u) - 0.5, 1, math.inf),
    "rectangular": Kernel(lambda u: np.full_like(u, 0.5), lambda u: u / 2, 1 / 3),
    "triangular": Kernel(lambda u: 1 - np.abs(u), lambda u: u - u * np.abs(u) / 2, 1 / 6),
    "epanechnikov": Kernel(lambda u: 0.75 * (1 - u * u), lambda u: u * (3 - u * u) / 4, 1 / 5),
    "biweight": Kernel(
        lambda u: 15 / 16 * (1 - u * u) ** 2, lambda u: u * (15 + u * u * (3 * u * u - 10)) / 16, 1 / 7
    ),
    "cosine": Kernel(
        lambda u: (1 + np.cos(np.pi * u)) / 2,
        lambda u: (u + np.sin(np.pi * u) / np.pi) / 2,
        1 / 3 - 2 / np.pi**2,
    ),
    "optcosine": Kernel(
        lambda u: np.pi / 4 * np.cos(np.pi * u / 2), lambda u: np.sin(np.pi * u / 2) / 2, 1 - 8 / np.pi**2
    ),
}
RULES = ("sheather_jones", "rule_of_thumb")


@dataclass(frozen=True, eq=False)
class Density:
    """One curve for each cell. The median and the mode are those of the curve itself, not of its grid."""

    grid: Array  # (..., points), evenly spaced
    values: Array  # (..., points)
    median: Array  # (...)
    mode: Array  # (...)
    bandwidth: Array  # (...) the standard deviation of the scaled kernel


def kernel_density(
    samples: Array, kernel: str = "epanechnikov", bandwidth: str | float = "sheather_jones"
) -> Density:
    """Smooth `samples`, (..., n): quantiles at evenly spaced levels, or any draws.

    The bandwidth is the kernel's standard deviation, so it smooths alike under every kernel. It is a number
    in the samples' units, `sheather_jones` or `rule_of_thumb`. Equal samples give a narrow spike.
    """
    shape = KERNELS[checks.choice("kernel", kernel, KERNELS)]
    bandwidth = checked_bandwidth("bandwidth", bandwidth)
    samples = np.atleast_1d(np.asarray(samples, dtype=np.float64))
    if not samples.size or not np.isfinite(samples).all():
        raise PsqrnnError("a density needs finite samples; leave out the cells with missing values")
    *cells, n = samples.shape
    flat = np.sort(samples.reshape(-1, n), axis=1)
    centre = np.median(flat, axis=1)
    z = flat - centre[:, None]
    if isinstance(bandwidth, str):
        minimum = np.maximum(MIN_BANDWIDTH * np.ptp(z, axis=1), 1e-9 * np.abs(centre))
        h = _in_blocks(_rule_of_thumb if bandwidth == "rule_of_thumb" else _sheather_jones, n * n // 2, z)
        h = np.where(minimum > 0, np.maximum(h, minimum), 1e-9)
    else:
        h = np.full(len(z), bandwidth)

    width = h[:, None] / math.sqrt(shape.variance)
    z = z / width
    reach = min(shape.support, 4) * 1.001
    grid = np.linspace(z[:, 0] - reach, z[:, -1] + reach, POINTS, axis=1)
    values = _heights(shape, z, grid)
    median = _in_blocks(lambda block: _median(shape, block), 2 * n, z)
    mode = _mode(shape, z, grid, values, median)
    return Density(
        (centre[:, None] + width * grid).reshape(*cells, POINTS),
        (values / width).reshape(*cells, POINTS),
        (centre + width[:, 0] * median).reshape(cells),
        (centre + width[:, 0] * mode).reshape(cells),
        h.reshape(cells),
    )


def checked_bandwidth(name: str, value: Any) -> str | float:
    """Validate a bandwidth, which is the name of a rule or a positive number."""
    return checks.choice(name, value, RULES) if isinstance(value, str) else checks.number(name, value, 1e-12)


def _in_blocks(work: Callable[..., Array], each: int, *arrays: Array) -> Array:
    """Apply `work` to a few cells at a time, to limit memory. One cell takes `each` numbers."""
    step = max(1, BLOCK // max(each, 1))
    return np.concatenate([work(*(a[i : i + step] for a in arrays)) for i in range(0, len(arrays[0]), step)])


def _spread(z: Array, normal_iqr: float) -> Array:
    """The lesser of the standard deviation and the scaled interquartile range; ties can zero the latter."""
    deviation = z.std(axis=1, ddof=min(1, z.shape[1] - 1))
    low, high = np.quantile(z, [0.25, 0.75], axis=1)
    return np.where(
        high - low > 1e-9 * deviation, np.minimum(deviation, (high - low) / normal_iqr), deviation
    )


def _rule_of_thumb(z: Array) -> Array:
    """Silverman's 0.9 min(sd, IQR / 1.34) n^(-1/5)."""
    return 0.9 * _spread(z, 1.34) * z.shape[1] ** -0.2


def _sheather_jones(z: Array) -> Array:
    """The solve-the-equation rule of Sheather and Jones (1991), by bisection on log h.

    h^5 = 1 / (2 sqrt(pi) n S(g(h))), where S(g) and T(g) estimate the integrals of f''^2 and f'''^2 at the
    pilot bandwidth g, and g(h) = 1.357 (S(a) / T(b))^(1/7) h^(5/7).
    """
    n, spread = z.shape[1], _spread(z, 1.349)
    if n == 1:
        return spread
    z = z / np.where(spread > 0, spread, 1)[:, None]
    first, second = np.triu_indices(n, 1)
    squares = np.square(z[:, first] - z[:, second])

    def roughness(g: Array, hermite: list[int]) -> Array:
        """Estimate S or T from all pairs of samples. `hermite` holds a polynomial in u^2."""
        v = np.minimum(squares / (g * g)[:, None], 200)
        terms = v * hermite[0]
        for coefficient in hermite[1:-1]:
            terms = (terms + coefficient) * v
        total = 2 * ((terms + hermite[-1]) * np.exp(-v / 2)).sum(axis=1) + n * hermite[-1]
        return total / (n * (n - 1) * ROOT_2PI * g ** (2 * len(hermite) - 1))

    fourth, sixth, one = [1, -6, 3], [-1, 15, -45, 15], np.ones(len(z))
    ratio = roughness(1.24 * n ** (-1 / 7) * one, fourth) / roughness(1.23 * n ** (-1 / 9) * one, sixth)
    span = np.maximum(np.ptp(z, axis=1), 1)
    low, high = MIN_BANDWIDTH * span, 2 * span
    for _ in range(18):
        h = np.sqrt(low * high)
        pilot = 1.357 * ratio ** (1 / 7) * h ** (5 / 7)
        wide = 2 * math.sqrt(math.pi) * n * roughness(pilot, fourth) * h**5 > 1
        low, high = np.where(wide, low, h), np.where(wide, h, high)
    return np.sqrt(low * high) * spread


def _heights(shape: Kernel, z: Array, points: Array) -> Array:
    def work(samples: Array, at: Array) -> Array:
        return shape.pdf(at[:, None] - samples[..., None]).mean(axis=1)

    return _in_blocks(work, z.shape[1] * points.shape[1], z, points)


def _median(shape: Kernel, z: Array) -> Array:
    """Find the median by bisection. If it lies in a gap of zero density, take the middle of the gap."""
    low, high = (np.repeat(z[:, [end]], 2, axis=1) for end in (0, -1))
    for _ in range(32):
        middle = (low + high) / 2
        above = shape.centred_cdf(middle[..., None] - z[:, None]).mean(axis=-1) > np.array([-1e-12, 1e-12])
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high).mean(axis=1) / 2


def _mode(shape: Kernel, z: Array, grid: Array, values: Array, median: Array) -> Array:
    """Find the mode on the grid and the samples, then on finer grids. Ties go toward the median."""

    def highest(points: Array, heights: Array) -> Array:
        top = heights >= heights.max(axis=1, keepdims=True) * (1 - 1e-12)
        distance = np.where(top, np.abs(points - median[:, None]), np.inf)
        nearest = distance <= distance.min(axis=1, keepdims=True) + 1e-6
        return np.take_along_axis(points, nearest.argmax(axis=1)[:, None], axis=1)

    extra = np.column_stack([z, median])
    best = highest(np.hstack([extra, grid]), np.hstack([_heights(shape, z, extra), values]))
    step = np.minimum(grid[:, [1]] - grid[:, [0]], 1)
    for zoom in range(4):
        points = best + step / 5**zoom * np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 5
        best = highest(points, _heights(shape, z, points))
    return best[:, 0]
