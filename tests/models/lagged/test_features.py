import numpy as np
import pytest
from sklearn.linear_model import Lasso

from psqrnn.data.panel import Panel
from psqrnn.data.split import make_split
from psqrnn.models.lagged.features import driver_paths, lag_labels, lagged_inputs
from psqrnn.models.lagged.lasso import lasso_path

NAN = np.nan


def split_of(driver, scenario):
    y = 10.0 + np.arange(len(driver))
    panel = Panel(("a",), 2000 + np.arange(len(y)), y[None], np.array(driver)[None, :, None], "y", ("gdp",))
    return make_split(panel, scenario, horizon=2)


def test_a_years_inputs_are_the_years_before_it():
    split = split_of([1.0, 2, 4, 7], 3)
    assert lag_labels(split.history, 2).to_numpy().tolist() == [["y", 1], ["y", 2], ["gdp", 1], ["gdp", 2]]
    expected = [
        [NAN, NAN, NAN, NAN],
        [10, NAN, 1, NAN],
        [11, 10, 2, 1],
        [12, 11, 4, 2],
        [13, 12, 7, 4],
        [NAN, 13, 9, 7],
    ]
    np.testing.assert_array_equal(lagged_inputs(split, 2)[0], expected)


@pytest.mark.parametrize(
    ("driver", "scenario", "expected"),
    [
        ([NAN, 2, NAN, 6, NAN, 50, 70], 2, [2, 2, 4, 6, 8, 10, 12]),
        ([NAN, 2, NAN, 6, NAN, 50, 70], 1, [2, 2, 4, 6, 8, 50, 70]),
        ([1, 2, 3, 50, NAN], 1, [1, 2, 3, 50, 51]),
        ([NAN, 3, NAN, 50, 70], 2, [3, 3, 3, 3, 3]),
        ([NAN, NAN, NAN, 50, 70], 1, [0, 0, 0, 0, 0]),
    ],
)
def test_gaps_are_filled_and_the_future_never_fills_the_past(driver, scenario, expected):
    split = split_of(driver, scenario)
    before = split.history.digest()
    assert driver_paths(split)[0, :, 0].tolist() == expected
    assert split.history.digest() == before


def regression(rows, inputs):
    random = np.random.default_rng(0)
    x = random.normal(size=(rows, inputs))
    x = (x - x.mean(0)) / x.std(0, ddof=1)
    y = 2 * x[:, 1] - x[:, 4] + random.normal(0, 0.1, rows)
    return x, y - y.mean()


@pytest.mark.parametrize("shape", [(40, 8), (16, 36)])
def test_the_path_and_its_stop_agree_with_coordinate_descent(shape):
    x, y = regression(*shape)
    path, n, criteria = lasso_path(x, y), len(y), {}
    for knot in range(1, min(len(path.penalties) - 1, 12)):
        fit = Lasso(path.penalties[knot], tol=1e-12, max_iter=10**5).fit(x, y)
        assert path.coefficients[knot] == pytest.approx(fit.coef_, abs=1e-6)
        k = (np.abs(fit.coef_) > 1e-6).sum() + 2
        aic = n * np.log(np.mean((y - fit.predict(x)) ** 2)) + 2 * k
        criteria[knot] = aic + 2 * k * (k + 1) / (n - k - 1)
    assert path.chosen == min(criteria, key=criteria.get)
    assert path.selected[[1, 4]].all()
    assert not path.selected.all()


def test_three_rows_keep_the_most_correlated_input_and_a_constant_target_none():
    x, y = regression(3, 6)
    assert np.flatnonzero(lasso_path(x, y).selected).tolist() == [np.abs(y @ x).argmax()]
    assert not lasso_path(x, 0 * y).selected.any()


@pytest.mark.filterwarnings("error")
def test_collinear_inputs_pass_without_a_warning():
    x, y = regression(20, 5)
    assert lasso_path(np.hstack([x, x]), y).selected.reshape(2, 5).any(axis=0)[[1, 4]].all()
