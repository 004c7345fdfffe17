import numpy as np
import pytest
from panels import panel_of

from psqrnn import fit
from psqrnn.data.split import make_split
from psqrnn.io.datasets import load_dataset
from psqrnn.models.series.gm11 import GM11Forecaster, posterior_test
from psqrnn.utils.errors import PsqrnnError


@pytest.fixture(scope="module")
def split():
    return make_split(load_dataset("china_energy_drivers"), 3, 1)


def test_zhou_and_pengs_curve(split):
    model = GM11Forecaster().fit(split)
    found = model.tables()["grey"].iloc[0]
    assert found.a == pytest.approx(-0.06023654, abs=5e-9)
    assert found.u == pytest.approx(222087.179, abs=5e-4)
    assert model.fitted(split)[0, [0, 1, -1]] == pytest.approx([228008.9, 242165.4, 347595.8], abs=0.05)
    assert model.predict(split).point[0, 0] == pytest.approx(369177.2, abs=0.05)


def test_zhou_and_pengs_diagnostics(split):
    model = GM11Forecaster().fit(split)
    found = model.tables()["grey"].iloc[0]
    assert (round(found.C, 3), found.P, found.grade, found.ratios_pass) == (0.143, 1, "good", True)
    assert (found.floor, found.ceiling) == pytest.approx(np.exp([-2 / 9, 2 / 9]))
    anchored = model.fitted(split)
    anchored[0, 0] = split.history.y[0, 0]
    assert posterior_test(split.history.y, anchored).C[0] == pytest.approx(0.085, abs=5e-4)


def test_a_constant_series_stays_constant(series_split):
    split = series_split([7.0] * 6)
    model = GM11Forecaster().fit(split)
    assert model.predict(split).point == pytest.approx(7)
    assert model.tables()["grey"].grade[0] == "good"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0.1, 7.0, 1e6 + 0.3])
def test_a_calibrated_constant_series_is_exact_and_warns_of_nothing(value):
    assert (fit(panel_of([value] * 12), "gm11").forecast.point == value).all()


def test_a_ragged_series_fails_both_tests_and_is_named(series_split):
    split = series_split([10, 30, 8, 35, 9, 28, 11])
    model = GM11Forecaster().fit(split)
    found = model.tables()["grey"].iloc[0]
    assert (found.grade, found.ratios_pass) == ("poor", False)
    assert model.predict(split).notes[0].code == "level_ratio_test"


def test_a_zero_is_refused(series_split):
    with pytest.raises(PsqrnnError, match="positive y, but y has 0 in 2001"):
        GM11Forecaster().fit(series_split([3, 0, 4, 5]))
