import numpy as np
import pytest
import statsmodels.api as sm

from psqrnn.data.split import make_split
from psqrnn.evaluation.metrics import mape
from psqrnn.io.datasets import load_dataset
from psqrnn.models.series.linear import Linear
from psqrnn.utils.errors import PsqrnnError


def test_zhou_and_pengs_column_is_the_regression_on_gdp_alone():
    split = make_split(load_dataset("china_energy_drivers", linear=["gdp_100m_yuan"]), 3, 1)
    assert Linear().fit(split).fitted(split)[0, [0, -1]] == pytest.approx([227486.7, 355267.3], abs=0.05)


def test_all_four_drivers_agree_with_statsmodels():
    split = make_split(load_dataset("china_energy_drivers"), 3, 1)
    model, y = Linear().fit(split), split.history.y
    table, theirs = model.tables()["regression"], sm.OLS(y[0], sm.add_constant(split.history.x[0])).fit()
    assert table.estimate.to_numpy() == pytest.approx(theirs.params)
    assert table.standard_error.to_numpy() == pytest.approx(theirs.bse)
    assert table.p_value.to_numpy() == pytest.approx(theirs.pvalues)
    assert mape(y, model.fitted(split)) == pytest.approx(0.0028, abs=5e-5)


def test_known_drivers_are_used_and_unknown_ones_continued(series_split):
    x = np.array([1.0, 4, 3, 8, 9, 20, 30, 40])
    known, unknown = (series_split(5 + 2 * x, scenario, x=x) for scenario in (1, 2))
    assert Linear().fit(known).predict(known).point[0] == pytest.approx([45, 65, 85])
    forecast = Linear().fit(unknown).predict(unknown)
    assert forecast.point[0] == pytest.approx(5 + 2 * np.array([11, 13, 15]))
    assert "continued" in forecast.notes[0]


def test_gaps_and_drivers_that_tell_nothing_are_left_out(series_split):
    x = np.arange(10.0) ** 2
    idle = {"flat": [3] * 7 + [50] * 3, "empty": [np.nan] * 10}
    split = series_split(5 + 2 * x, 1, x=np.where(x == 4, np.nan, x), **idle)
    model = Linear().fit(split)
    assert model.predict(split).point[0] == pytest.approx(5 + 2 * x[-3:])
    assert list(model.tables()["regression"].term) == ["constant", "x"]


def test_too_few_complete_years_and_no_drivers_are_refused(series_split):
    with pytest.raises(PsqrnnError, match=r"needs 3 years without a gap .* y has 2"):
        Linear().fit(series_split([1, 2, 3, 4], x=[1, np.nan, np.nan, 5]))
    with pytest.raises(PsqrnnError, match=r"dataset\.drivers"):
        Linear().fit(series_split([1, 2, 3, 4]))
