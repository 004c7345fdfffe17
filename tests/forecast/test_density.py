import tracemalloc

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.integrate import cumulative_trapezoid, trapezoid
from statsmodels.nonparametric.bandwidths import bw_silverman

from psqrnn.forecast.density import KERNELS, RULES, kernel_density
from psqrnn.utils.errors import PsqrnnError

NORMAL = stats.norm.ppf(np.arange(0.01, 0.99, 0.05))
SKEWED = stats.expon.ppf(np.linspace(0.01, 0.99, 50))
HUMP = stats.norm.ppf(np.linspace(0.05, 0.95, 10))
TWO_HUMPS = np.concatenate([HUMP, 6 + HUMP / 2])
every_kernel = pytest.mark.parametrize("kernel", KERNELS)


@pytest.mark.parametrize(
    ("samples", "sheather_jones", "rule_of_thumb"),
    [(NORMAL, 0.69410890, 0.47064125), (SKEWED, 0.24476227, 0.32944849), (TWO_HUMPS, 0.69381851, 1.56737665)],
)
def test_bandwidths_agree_with_r(samples, sheather_jones, rule_of_thumb):
    """Stored from bw.SJ(x, nb = 1e6, tol = 1e-10) and bw.nrd0(x)."""
    assert kernel_density(samples).bandwidth == pytest.approx(sheather_jones, rel=1e-4)
    assert kernel_density(samples, bandwidth="rule_of_thumb").bandwidth == pytest.approx(rule_of_thumb)


def test_the_rule_of_thumb_agrees_with_statsmodels():
    ours = kernel_density(TWO_HUMPS, bandwidth="rule_of_thumb").bandwidth
    assert ours == pytest.approx(bw_silverman(TWO_HUMPS))


def test_the_gaussian_curve_median_and_mode_agree_with_scipy():
    ours, theirs = (
        kernel_density(SKEWED, "gaussian", 0.3),
        stats.gaussian_kde(SKEWED, 0.3 / SKEWED.std(ddof=1)),
    )
    assert ours.values == pytest.approx(theirs(ours.grid))
    median = optimize.brentq(lambda x: theirs.integrate_box_1d(-np.inf, x) - 0.5, 0, 3)
    assert ours.median == pytest.approx(median)
    assert ours.mode == pytest.approx(optimize.fminbound(lambda x: -theirs(x)[0], 0, 1), abs=1e-4)


SHAPES = {
    "gaussian": stats.norm(),
    "rectangular": stats.uniform(),
    "triangular": stats.triang(0.5),
    "epanechnikov": stats.beta(2, 2),
    "biweight": stats.beta(3, 3),
    "cosine": stats.cosine(),
    "optcosine": stats.anglit(),
}


@every_kernel
def test_each_kernel_is_scipys_distribution_with_the_bandwidth_as_its_deviation(kernel):
    shape, ours = SHAPES[kernel], kernel_density(SKEWED, kernel, 0.4)
    scale = shape.std() / 0.4
    expected = scale * shape.pdf(shape.mean() + scale * (ours.grid[:, None] - SKEWED)).mean(axis=1)
    assert ours.values == pytest.approx(expected)
    assert shape.cdf(shape.mean() + scale * (ours.median - SKEWED)).mean() == pytest.approx(0.5)
    assert scale * shape.pdf(shape.mean() + scale * (ours.mode - SKEWED)).mean() >= expected.max() - 1e-9
    assert cumulative_trapezoid(ours.values, ours.grid)[-1] == pytest.approx(1, abs=0.01)


@every_kernel
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("samples", [[5.0] * 20, [0.0] * 20, [7.0], [3.0] * 19 + [400.0]])
def test_tied_samples_give_a_spike_at_the_tie(kernel, rule, samples):
    with np.errstate(all="raise", under="ignore"):
        density = kernel_density(np.array(samples), kernel, rule)
    assert trapezoid(density.values, density.grid) == pytest.approx(1, abs=0.1)
    for point in (density.median, density.mode):
        assert abs(point - samples[0]) <= 0.2 * density.bandwidth


def test_a_median_in_a_gap_is_its_middle():
    assert kernel_density(np.array([0.0, 1, 10, 14]), bandwidth=0.1).median == pytest.approx(5.5, abs=1e-4)


def test_cells_are_independent_and_follow_a_change_of_units():
    cells = np.stack([NORMAL, TWO_HUMPS, np.full(20, 2.0)] * 2).reshape(2, 3, 20)
    together, alone = kernel_density(cells), kernel_density(1e9 + 1e6 * TWO_HUMPS[::-1])
    assert together.grid.shape == together.values.shape == (2, 3, 256)
    for name in ("median", "mode", "grid"):
        assert getattr(together, name)[1, 1] == pytest.approx((getattr(alone, name) - 1e9) / 1e6, abs=1e-5)


def test_memory_stays_near_the_size_of_the_result():
    samples = np.random.default_rng(0).normal(size=(500, 50))
    tracemalloc.start()
    density = kernel_density(samples)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * density.values.nbytes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((NORMAL, "gausian"), "did you mean 'gaussian'"),
        ((NORMAL, "gaussian", "sj"), "sheather_jones, rule_of_thumb"),
        ((NORMAL, "gaussian", 0), "bandwidth must be a number"),
        ((np.array([1, np.nan]),), "finite samples"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(PsqrnnError, match=message):
        kernel_density(*arguments)
