"""The regressor on data with gross outliers, very young units and inputs in the wrong unit of measure."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

from psqrnn import PsqrnnError, PSQRNNRegressor, PsqrnnWarning, Trainer

BRIEF = Trainer(max_steps=10)


def monthly_rows():
    """Return seven years of four zones and the year after them, whose true median is known."""
    random = np.random.default_rng(0)
    X = pd.MultiIndex.from_product([range(4), range(96)], names=["zone", "month"]).to_frame(index=False)
    X["heat"] = random.normal(15, 8, len(X))
    median, past = 10 + 3 * X["zone"] + X["month"] / 60 + X["heat"] / 10, X["month"] < 84
    return X[past], (median + random.normal(0, 0.3, len(X)))[past], X[~past], median[~past]


def regressor(**settings):
    return PSQRNNRegressor(unit="zone", time="month", linear=["month"], hidden=(), **settings)


def assert_accurate(model, X, median):
    low, middle, high = model.predict_quantiles(X).T
    assert np.abs(middle - median).mean() < 0.4
    assert 0.5 < (high - low).mean() < 1.6  # the true band is 0.77 wide


@pytest.mark.parametrize(("row", "value"), [(7, 1e6), (83, -999)])
def test_one_wild_response_does_not_move_the_quantiles(row, value):
    X, y, X_new, median = monthly_rows()
    model = regressor().fit(X, y.mask(y.index == row, value))
    assert_accurate(model, X_new, median)
    assert [note.code for note in model.notes_] == ["outlying_response"]


def test_a_rare_large_effect_that_an_input_explains_is_no_outlier():
    X, y, X_new, median = monthly_rows()
    event = X.index % 70 == 0
    model = regressor().fit(X.assign(event=event), y + 200 * event)
    assert model.notes_ == []
    np.testing.assert_allclose(model.predict(X_new.assign(event=True)), median + 200, atol=2)


@pytest.mark.parametrize(("months", "restarts"), [([83], 5), ([40, 41], 5), ([82, 83], 2)])
def test_a_unit_with_very_few_rows_is_forecast_from_its_own_level(months, restarts):
    X, y, X_new, median = monthly_rows()
    young, later = (X["zone"] == 0) & X["month"].isin(months), X_new["zone"] == 0
    X, y = pd.concat([X, X[young].assign(zone=9)]), pd.concat([y, y[young] + 20])
    model = regressor(trainer=Trainer(restarts=restarts)).fit(X, y)
    low, middle, high = model.predict_quantiles(X_new[later].assign(zone=9)).mean(0)
    assert middle == pytest.approx(median[later].mean() + 20, abs=1) and 0.77 < high - low < 2


@pytest.mark.filterwarnings("ignore:the coefficients of")
def test_a_step_in_the_last_month_is_counted_once():
    X, y, X_new, median = monthly_rows()
    step = X["month"] == 83
    model = regressor().fit(X.assign(step=step), y + 10 * step)
    assert_accurate(model, X_new.assign(step=True), median + 10)


def test_inputs_far_from_the_training_values_get_a_warning(tmp_path):
    X, y, X_new, _ = monthly_rows()
    model = regressor(trainer=BRIEF)
    with pytest.warns(PsqrnnWarning, match="'heat'.*-9999.*index 7"):
        model.fit(X.assign(heat=X["heat"].mask(X.index == 7, -9999)), y)
    model.fit(X, y).save(tmp_path / "model")
    assert model.notes_ == []
    with pytest.warns(PsqrnnWarning, match="'heat'.*48 rows"):
        PSQRNNRegressor.load(tmp_path / "model").predict(X_new.assign(heat=X_new["heat"] + 273))


def test_a_loss_that_is_nan_is_an_error():
    X, y, *_ = monthly_rows()
    with pytest.raises(PsqrnnError, match="NaN"):
        regressor(trainer=BRIEF, loss=lambda q, y: (q - y[:, None]).log().mean()).fit(X, y)


def test_a_unit_in_the_index_or_in_several_columns_is_explained():
    X, y, *_ = monthly_rows()
    with pytest.raises(PsqrnnError, match="reset_index"):
        regressor().fit(X.set_index("zone"), y)
    with pytest.raises(PsqrnnError, match="one column"):
        PSQRNNRegressor(unit=["zone", "month"]).fit(X, y)


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_a_grid_search_can_vary_the_trainer():
    X, y, *_ = monthly_rows()
    search = GridSearchCV(PSQRNNRegressor(trainer=BRIEF), {"trainer__restarts": [2]}, cv=2).fit(X, y)
    assert len(search.best_estimator_.module_.networks) == 2
    assert search.best_estimator_.trainer.max_steps == 10
    with pytest.raises(PsqrnnError, match="restarts"):
        regressor().set_params(trainer__restart=2)
