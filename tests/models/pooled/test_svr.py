import pytest
from sklearn import svm

from psqrnn.data.split import make_split
from psqrnn.evaluation.metrics import mape
from psqrnn.io.datasets import load_dataset
from psqrnn.models.pooled import svr


@pytest.fixture(scope="module")
def panel():
    return load_dataset("china_provinces")


@pytest.mark.parametrize(("gamma", "error"), [(None, 0.284), (3, 0.349)])
def test_its_error_on_the_provinces(panel, gamma, error):
    split = make_split(panel, 1, 5, 2018)
    point = svr.SVR(gamma=gamma).fit(split).predict(split).point
    assert mape(panel.values(split.units, split.times), point) == pytest.approx(error, abs=5e-4)


def test_it_predicts_as_scikit_learn_does_in_batches_of_any_size(panel, monkeypatch):
    monkeypatch.setattr(svr, "KERNEL_CELLS", 5000)
    split = make_split(panel, 1, 5, 2018)
    x, y = split.history.x.reshape(-1, 6), split.history.y.ravel()
    past, future = ((v - x.mean(0)) / x.std(0, ddof=1) for v in (x, split.future.reshape(-1, 6)))
    theirs = svm.SVR(gamma=0.3, C=4, epsilon=0.05).fit(past, (y - y.mean()) / y.std(ddof=1))
    model = svr.SVR(gamma=0.3, cost=4, epsilon=0.05).fit(split)
    for ours, inputs in [(model.predict(split).point, future), (model.fitted(split), past)]:
        expected = (theirs.predict(inputs) * y.std(ddof=1) + y.mean()).clip(0)
        assert ours.ravel() == pytest.approx(expected, abs=2e-3 * y.std())  # the solver's own tolerance
