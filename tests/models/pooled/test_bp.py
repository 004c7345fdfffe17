import numpy as np
import pytest

from psqrnn.data.split import split_at
from psqrnn.io.datasets import load_dataset
from psqrnn.models.pooled.bp import BP
from psqrnn.models.series.linear import Linear
from psqrnn.utils.errors import PsqrnnError


def test_a_converged_linear_network_is_the_regression():
    split = split_at(load_dataset("china_energy_drivers"), 2011, 1, 1)
    network = BP(hidden=[4], activation="linear").fit(split)
    assert network.fitted(split) == pytest.approx(Linear().fit(split).fitted(split), rel=1e-3)


def test_it_learns_a_curve(series_split):
    x = np.append(np.linspace(-2, 2, 40), [-1, 0, 1.5])
    split = series_split(10 + x**2, 1, x=x)
    assert BP().fit(split).predict(split).point[0] == pytest.approx([11, 10, 12.25], abs=0.1)


def test_it_needs_a_hidden_layer():
    with pytest.raises(PsqrnnError, match=r"model\.hidden"):
        BP(hidden=[])
