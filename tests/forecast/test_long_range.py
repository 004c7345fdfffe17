"""Long horizons, ceilings, and units that must not spoil the others."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from panels import panel_of, walks

from psqrnn import PsqrnnError, fit, load, read_panel

pytestmark = pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")  # bad data bring warnings too


def width(forecast, levels=(0.1, 0.9)):
    return np.diff(forecast.at(levels))[..., 0]


@pytest.mark.parametrize("drivers_ahead", [False, True])
def test_a_years_forecast_and_bands_are_the_same_at_every_horizon(drivers_ahead):
    panel = walks(units=4, years=36, elasticity=0.6)
    panel.y[:, 16:] = np.nan
    *shorter, longest = (fit(panel, horizon=h, drivers_ahead=drivers_ahead).forecast for h in (2, 8, 20))
    for forecast in shorter:
        years = len(forecast.times)
        assert forecast.quantiles == pytest.approx(longest.quantiles[:, :years], rel=1e-9)
        assert forecast.totals().quantiles == pytest.approx(longest.totals().quantiles[:, :years], rel=1e-9)


def test_the_later_years_say_what_they_rest_on_and_survive_saving(tmp_path):
    run = fit(walks(units=4, years=28), horizon=20)
    (note,) = (note for note in run.forecast.notes if note.code == "long_horizon")
    assert all(fact in note for fact in ("2022", "28 years", "1 separate span", "10 years ahead", "1 origin"))
    run.save(tmp_path / "model")
    assert load(tmp_path / "model").forecast.quantiles == pytest.approx(run.forecast.quantiles)


def test_a_change_of_trend_does_not_average_out_over_many_units():
    total = fit(walks(units=100, common=0), "drift", horizon=15).forecast.totals()
    relative = (width(total) / total.point)[0]
    assert relative[4] < 0.1 and 0.25 < relative[-1] < 0.5


def test_growth_does_not_compound_without_limit():
    point = fit(panel_of(1.08 ** np.arange(25)), horizon=50, calibrate=False).forecast.point[0]
    assert point[4] == pytest.approx(1.08**29, rel=0.02)
    steps = np.diff(point[4:])
    assert (steps > 0).all() and (np.diff(steps) < 0).all() and steps[-1] < steps[0] / 5


def test_a_ceiling_is_approached_smoothly_by_the_point_and_its_band():
    panel = walks(units=3, years=16, common=0.005)
    free, ceiling = fit(panel, horizon=20, calibrate=False).forecast.point, 1.06 * panel.y[0, -1]
    run = fit(panel, horizon=20, ceiling={"u00": ceiling})
    point = run.forecast.point
    assert point[1:] == pytest.approx(free[1:]) and point[0, 0] == pytest.approx(free[0, 0], rel=0.002)
    assert (np.diff(point[0]) > 0).all() and (np.diff(point[0], 2) < 0).all()
    assert 0.99 * ceiling < point[0, -1] < ceiling < free[0, -1]
    assert run.forecast.quantiles[0].max() <= ceiling and (np.diff(run.forecast.quantiles) >= 0).all()


def test_a_ceiling_on_the_total_holds_and_a_wrong_one_is_reported():
    panel = walks(units=3, years=16)
    ceiling = 1.05 * panel.y[:, -1].sum()
    forecast = fit(panel, horizon=20, ceiling={"total": ceiling}, calibrate=False).forecast
    assert 0.98 * ceiling < forecast.point.sum(axis=0).max() <= ceiling
    assert "above_ceiling" in {note.code for note in fit(panel, ceiling=1, calibrate=False).forecast.notes}
    with pytest.raises(PsqrnnError, match=r"ceiling.*u99"):
        fit(panel, ceiling={"u99": 1}, calibrate=False)


@pytest.mark.parametrize(("others", "years"), [(0, 5), (0, 6), (7, 3), (7, 6)])
def test_a_young_fast_growing_unit_gets_a_wide_band_and_does_not_explode(others, years):
    for factor in (2, 3):
        young = np.r_[np.full(14, np.nan), 10.0 * factor ** np.arange(6)]
        young[:-years] = np.nan
        y = np.vstack([young, walks(units=others, years=20).y]) if others else young[-years:]
        forecast = fit(panel_of(y), horizon=30).forecast
        low, high = forecast.at([0.1, 0.9])[0, 0]
        assert high > 2 * low and forecast.point[0, -1] < 100 * young[-1]


@pytest.mark.parametrize(
    ("factor", "column", "elasticity"), [(10, -1, None), (10, -4, None), (0.1, -1, 0.8), (1000, -1, 0.8)]
)
def test_a_typo_in_one_unit_hardly_moves_the_others(factor, column, elasticity):
    panel = walks(units=8, years=24, elasticity=elasticity)
    y = panel.y.copy()
    y[0, column] *= factor
    clean, spoilt = (fit(data).forecast for data in (panel, replace(panel, y=y)))
    # With a driver, merely leaving the unit out moves the others by 1.8%.
    assert spoilt.point[1:] == pytest.approx(clean.point[1:], rel=0.025 if elasticity else 0.01)
    for levels in ((0.1, 0.9), (0.005, 0.995)):
        assert width(spoilt, levels)[1:] == pytest.approx(width(clean, levels)[1:], rel=0.15)


def test_an_abnormal_last_year_widens_the_first_years_band():
    frame = walks(units=6, years=20).to_frame().reset_index()
    marked, cut = read_panel(frame, abnormal=[2009]), read_panel(frame[frame["time"] < 2009])
    from_marked, from_cut = (width(fit(panel, "drift").forecast) for panel in (marked, cut))
    assert from_marked[:, 0] == pytest.approx(from_cut[:, 1], rel=0.2)


def test_the_explanation_starts_from_the_reported_value_of_an_abnormal_year():
    panel = walks(units=2, years=12)
    panel.y[:, -1] *= 0.8
    marked = read_panel(panel.to_frame().reset_index(), abnormal=[2001])
    table = fit(marked, calibrate=False).tables()["explanation"]
    assert table["last"].unique() == pytest.approx(panel.y[:, -1]) and (table["abnormal year"] > 0).all()
    assert (table["last"] + table["abnormal year"] + table["trend"]).to_numpy() == pytest.approx(
        table["forecast"]
    )


def test_a_model_of_format_2_is_refitted_with_the_calibration_that_it_had():
    forecaster = load(Path(__file__).parents[1] / "saved/v2/psqrnn_growth.safetensors").forecaster
    assert forecaster.clone().clone().legacy and not fit(walks(units=2), "drift").forecaster.clone().legacy
