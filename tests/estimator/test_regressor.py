"""The regressor's interface: scikit-learn's contract, kinds of input, errors and saving."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from psqrnn import PsqrnnError, PSQRNNRegressor, PsqrnnWarning, Trainer
from psqrnn.nn import PSQRNN

BRIEF = Trainer(max_steps=10)
ROLES = {"unit": "zone", "time": "date", "linear": ["date", "price"]}


def mixed_rows(count=240):
    random = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "zone": np.tile(["north", "south", "west"], count // 3),
            "date": pd.date_range("2020-01-01", periods=count // 3, tz="Asia/Shanghai").repeat(3),
            "price": random.normal(size=count),
            "heat": random.normal(size=count),
            "tariff": pd.Categorical(random.choice(["flat", "peak"], count)),
            "holiday": random.random(count) < 0.2,
        }
    )
    effects = X["zone"].map({"north": 0, "south": 10, "west": 20})
    return X, effects - X["price"] + X["heat"].abs() + 3 * (X["tariff"] == "peak") + random.normal(
        0, 0.2, count
    )


@pytest.fixture(scope="module")
def fitted():
    X, y = mixed_rows()
    return (
        PSQRNNRegressor(**ROLES, monotone={2: -1}, trainer=Trainer(max_steps=60)).fit(X[:210], y[:210]),
        X,
        y,
    )


@pytest.mark.filterwarnings("ignore")
def test_it_passes_scikit_learns_checks():
    results = check_estimator(PSQRNNRegressor(trainer=Trainer(max_steps=2)), on_fail=None)
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []
    assert len(results) > 40


def test_it_works_in_a_pipeline_and_a_grid_search():
    X, y = mixed_rows()
    model = PSQRNNRegressor(linear=["price"], trainer=BRIEF)
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), model)
    search = GridSearchCV(pipeline, {"psqrnnregressor__hidden": [(), (4,)]}, cv=2, error_score="raise")
    search.fit(X[["price", "heat"]], 2 * X["price"] + y / 100)
    assert search.best_score_ > 0.99


def test_it_predicts_through_the_public_modules(fitted):
    model, X, _ = fitted
    changed = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(changed.predict_quantiles(X), model.predict_quantiles(X))
    assert [type(network) for network in changed.module_.networks] == [PSQRNN] * 5
    for network in changed.module_.networks:
        network.effects.weight.data[model.units_.index("south")] += 1 / changed.module_.scale
    np.testing.assert_allclose(changed.predict(X) - model.predict(X), X["zone"] == "south", atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*far outside")
def test_categories_have_their_effect_and_quantiles_never_cross(fitted):
    model, X, _ = fitted
    effect = model.predict(X.assign(tariff="peak")) - model.predict(X.assign(tariff="flat"))
    assert effect.mean() == pytest.approx(3, abs=0.3)
    extreme = X.assign(heat=X["heat"] * 1e4, price=X["price"] * 1e4)
    assert (np.diff(model.predict_quantiles(extreme)) >= 0).all()
    np.testing.assert_array_equal(model.predict(X), model.predict_quantiles(X)[:, 1])


def test_partial_dependence_covers_dates_categories_and_numbers(fitted):
    model, X, _ = fitted
    table = (
        model.partial_dependence(X[:30]).query("tau == 0.5").set_index(["variable", "value"])["prediction"]
    )
    assert table["tariff", "peak"] == pytest.approx(model.predict(X[:30].assign(tariff="peak")).mean())
    labels = [axes.get_xlabel() for axes in model.plot("partial_dependence", X[:30]).axes]
    assert labels == ["date", "price", "heat", "tariff", "holiday"]


def test_row_order_unit_names_and_units_of_measure_change_nothing():
    X, y = mixed_rows()
    model = PSQRNNRegressor(**ROLES, trainer=BRIEF)
    before = torch.get_rng_state()
    expected = model.fit(X, y).predict_quantiles(X)
    assert torch.equal(before, torch.get_rng_state())
    other = X.assign(zone=X["zone"].map({"north": 9, "south": 5, "west": 7}), heat=X["heat"] * 1000 + 5)
    found = clone(model).fit(other[::-1], 1e6 * y[::-1]).predict_quantiles(other)
    np.testing.assert_allclose(found / 1e6, expected, atol=1e-3)
    assert np.abs(model.set_params(random_state=1).fit(X, y).predict_quantiles(X) - expected).max() > 0.01


def test_time_is_no_input_unless_linear_names_it():
    X, y = mixed_rows()
    model = PSQRNNRegressor(unit="zone", time="date", trainer=BRIEF).fit(X, y)
    later = X.assign(date=X["date"] + pd.Timedelta(days=900))
    np.testing.assert_array_equal(model.predict_quantiles(later), model.predict_quantiles(X))


def test_an_unseen_unit_is_an_average_one_with_a_wide_band_and_a_warning(fitted):
    model, X, _ = fitted
    with pytest.warns(PsqrnnWarning, match="east"):
        low, median, high = model.predict_quantiles(X.assign(zone="east")).mean(0)
    north, south, west = (model.predict(X.assign(zone=zone)).mean() for zone in ("north", "south", "west"))
    assert median == pytest.approx(south, abs=1) and low < north and high > west
    with pytest.warns(PsqrnnWarning, match="night"):
        model.predict(X.assign(tariff="night"))


@pytest.mark.parametrize(
    ("column", "value"),
    [("heat", np.nan), ("price", np.inf), ("zone", None), ("date", pd.NaT), ("tariff", None)],
)
def test_a_missing_or_infinite_value_is_named(fitted, column, value):
    model, X, y = fitted
    X = X.copy()
    X.loc[17, column] = value
    for call in (model.predict, lambda X: clone(model).fit(X, y)):
        with pytest.raises(PsqrnnError, match=f"'{column}'.*17"):
            call(X)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"unit": "zones"}, "did you mean 'zone'"),
        ({"unit": "zone", "linear": ["zone"]}, "zone"),
        ({"time": "zone"}, "dates"),
        ({"quantiles": [0.9, 0.1]}, "quantiles"),
        ({"monotone": ["tariff"]}, "tariff"),
        ({"monotone": ["heat"], "network": torch.nn.LazyLinear}, "monotone"),
        ({"network": torch.nn.Linear(1, 1)}, "network"),
        ({"loss": lambda q, y: (q - y).mean()}, "loss"),
        ({"loss": torch.nn.L1Loss(), "quantiles": [0.9]}, "0.5"),
        ({"trainer": Trainer(solver="lbfgs")}, "solver"),
    ],
)
def test_a_bad_setting_is_named(settings, named):
    with pytest.raises(PsqrnnError, match=named):
        PSQRNNRegressor(**settings).fit(*mixed_rows())


@pytest.mark.parametrize("count", [3, 12, 240])
@pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
def test_constant_columns_and_a_constant_response_fit(count):
    X, _ = mixed_rows(count)
    model = PSQRNNRegressor(**ROLES, trainer=BRIEF).fit(X.assign(price=0.1), np.full(count, 0.7))
    np.testing.assert_allclose(model.predict_quantiles(mixed_rows(300)[0]), 0.7, atol=1e-6)
    assert ("too_few_rows" in [note.code for note in model.notes_]) == (count == 3)


def test_it_saves_without_pickle(fitted, tmp_path):
    model, X, _ = fitted
    model.save(path := tmp_path / "model.safetensors")
    loaded = PSQRNNRegressor.load(path)
    np.testing.assert_array_equal(loaded.predict_quantiles(X), model.predict_quantiles(X))
    assert loaded.get_params() == model.get_params()
    pd.testing.assert_frame_equal(loaded.coefficients(), model.coefficients())
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(PsqrnnError, match="damaged"):
        PSQRNNRegressor.load(path)


def test_it_fits_under_other_global_settings_of_pytorch():
    X, y = mixed_rows()
    model = PSQRNNRegressor(**ROLES, trainer=BRIEF)
    expected = model.fit(X, y).predict(X)
    torch.set_default_dtype(torch.float64)
    try:
        with torch.no_grad():
            np.testing.assert_array_equal(model.fit(X, y).predict(X), expected)
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_cuda_agrees_with_the_cpu():
    X, y = mixed_rows()
    cpu, cuda = (PSQRNNRegressor(**ROLES, trainer=Trainer(device=d)).fit(X, y) for d in ("cpu", "cuda"))
    assert np.abs(cpu.predict(X) - cuda.predict(X)).mean() < 0.1


def test_importing_the_package_does_not_import_scikit_learn():
    code = "import sys, psqrnn; sys.exit('sklearn' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
