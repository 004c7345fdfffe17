"""Abnormal years set no trend and no band, for any model."""

from dataclasses import replace

import numpy as np
import pytest
from panels import walks

from psqrnn import Forecaster, PsqrnnError, fit, load, read_panel
from psqrnn.data.interpolation import extrapolated, interpolated
from psqrnn.data.split import make_split

CLEAN = walks(units=6, years=24, common=0.004, own=0.006)


class LastChange(Forecaster):
    def forward(self, split):
        y = split.history.y
        return y[:, -1:] + np.diff(y)[:, -1:] * split.steps


def read(year, factor, **settings):
    """Read the clean panel with one year scaled in all units."""
    y = CLEAN.y * np.where(CLEAN.times == year, factor, 1)
    return read_panel(replace(CLEAN, y=y).to_frame().reset_index(), target="y", **settings)


def test_gaps_are_filled_at_a_constant_rate_or_change():
    values = np.array([[np.nan, 1, np.nan, 4, np.nan], [-2, np.nan, 2, np.nan, np.nan]])
    np.testing.assert_allclose(interpolated(values), [[np.nan, 1, 2, 4, np.nan], [-2, 0, 2, np.nan, np.nan]])
    np.testing.assert_allclose(extrapolated(values), [[np.nan, 1, 2, 4, 8], [-2, 0, 2, 4, 6]])


@pytest.mark.parametrize("year", [1990, 2010, 2013])
@pytest.mark.parametrize("model", ["drift", LastChange()])
def test_an_abnormal_value_has_no_effect_and_is_reported_as_given(model, year):
    low, high = (fit(read(year, factor, abnormal=[year]), model, horizon=2) for factor in (0.88, 10))
    assert np.array_equal(low.forecast.quantiles, high.forecast.quantiles)
    assert low.forecast.point == pytest.approx(
        fit(CLEAN, model, horizon=2, calibrate=False).forecast.point, rel=0.06
    )
    assert high.split.history.actual[:, year - 1990] == pytest.approx(10 * CLEAN.y[:, year - 1990])
    assert [note.code for note in high.forecast.notes if note.is_warning or "abnormal" in note.code] == [
        "abnormal_years"
    ]


@pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
def test_a_low_year_that_is_marked_no_longer_widens_the_total(tmp_path):
    runs = [
        fit(panel, "drift", horizon=2) for panel in (CLEAN, read(2010, 0.88), read(2010, 0.88, abnormal=2010))
    ]
    clean, low, marked = (np.diff(run.forecast.totals().at([0.1, 0.9])).sum() for run in runs)
    assert low > 1.5 * clean and marked == pytest.approx(clean, rel=0.3)
    assert runs[2].fitted().query("time == 2010")["actual"].to_numpy() == pytest.approx(0.88 * CLEAN.y[:, 20])
    runs[2].save(tmp_path / "model")
    assert load(tmp_path / "model").predict(read(2010, 0.5)).point == pytest.approx(runs[2].forecast.point)


def test_the_default_model_ignores_an_abnormal_last_year():
    clean, marked = (
        fit(panel, calibrate=False).forecast for panel in (CLEAN, read(2013, 0.88, abnormal=2013))
    )
    assert marked.point == pytest.approx(clean.point, rel=0.03)


def test_a_missing_year_can_be_treated_as_abnormal():
    with pytest.raises(PsqrnnError, match="gaps=fill"):
        read(2005, np.nan)
    by_hand = replace(CLEAN, y=np.where(CLEAN.times == 2005, np.nan, CLEAN.y))
    for panel in (read(2005, np.nan, abnormal=[2005]), read(2005, np.nan, gaps="fill"), by_hand):
        history = make_split(panel).history
        assert history.y[:, 15] == pytest.approx(np.sqrt(CLEAN.y[:, 14] * CLEAN.y[:, 16]))
        assert np.isnan(history.actual[:, 15]).all()


def test_an_earlier_origin_is_filled_in_without_later_years():
    panel = read(2008, 0.5, abnormal={"u01": [2008]})
    later = replace(panel, y=panel.y * np.where(panel.times > 2008, 1.2, 1))
    first, second = (make_split(data).earlier(2008).history for data in (panel, later))
    assert np.array_equal(first.y, second.y)
    assert np.argwhere(first.y != panel.y[:, :19]).tolist() == [[1, 18]]


@pytest.mark.parametrize(
    ("setting", "words"), [({"u9": 2008}, "u9"), (["covid"], "covid"), (2008.5, "2008.5")]
)
def test_a_wrong_setting_is_rejected(setting, words):
    with pytest.raises(PsqrnnError, match=words):
        read(2008, 1, abnormal=setting)
