import numpy as np
import pytest
from panels import walks

from psqrnn.data.changes import ForecastWindows
from psqrnn.models.growth.baseline import Growth, RobustGrowth, winsorise_changes
from psqrnn.models.growth.constants import Constants
from psqrnn.models.growth.trend import PooledTrend

STEPS = np.arange(1, 6)[None]


def forecast(y):
    windows = ForecastWindows(np.full_like(STEPS, y.shape[1] - 1), STEPS)
    return y[:, -1:] * np.exp(STEPS * PooledTrend(np.log(y)).baseline(windows))


@pytest.mark.parametrize("trend", [Growth, RobustGrowth, PooledTrend])
def test_a_trend_uses_nothing_after_its_year(trend):
    logs, windows = (
        np.log(walks(common=0.002).y),
        ForecastWindows(np.array([[5, 12, 20]]), np.array([[3, 1, 8]])),
    )
    whole, cut = trend(logs), trend(logs[:, :21])
    assert whole.baseline(windows) == pytest.approx(cut.baseline(windows))
    assert whole.excess_slope("long", windows) == pytest.approx(cut.excess_slope("long", windows))


def test_beside_the_panel_a_year_that_moves_every_unit_is_no_jump():
    changes, shock = np.diff(np.log(walks().y)), 0.5 * (np.arange(29) == 20)
    assert winsorise_changes(changes + shock, Constants(panel_jumps=True)) == pytest.approx(
        winsorise_changes(changes, Constants(panel_jumps=True)) + shock
    )


@pytest.mark.parametrize("units", [1, 2, 3, 12])
@pytest.mark.parametrize("kind", ["volatile", "young"])
def test_an_added_unit_hardly_moves_the_others(units, kind):
    moves = []
    for seed in range(5):
        y = walks(seed, units).y
        added = np.exp(np.random.default_rng(seed).normal(0.15, 0.3, 30).cumsum()) / 1000
        if kind == "young":
            added = np.r_[np.full(27, np.nan), 1, 2, 3.9]
        moves.append(np.abs(forecast(np.vstack([y, added]))[:-1] / forecast(y) - 1).max())
    assert max(moves) < 0.01


def test_among_unrelated_series_each_keeps_its_own_trend():
    random = np.random.default_rng(0)
    rates, spreads = random.uniform(-0.04, 0.08, (200, 1)), np.geomspace(0.003, 0.1, 200)[:, None]
    y = np.exp(random.normal(rates, spreads, (200, 30)).cumsum(axis=1))
    alone = np.vstack([forecast(row[None, :25]) for row in y])
    pooled, each = (np.abs(np.log(made / y[:, 25:])).mean() for made in (forecast(y[:, :25]), alone))
    assert pooled < 1.02 * each


def test_among_like_series_pooling_helps():
    y = walks(units=60, own=0.05, common=0.005).y
    alone = np.vstack([forecast(row[None, :25]) for row in y])
    pooled, each = (np.abs(np.log(made / y[:, 25:])).mean() for made in (forecast(y[:, :25]), alone))
    assert pooled < 0.97 * each


@pytest.mark.parametrize("path", [np.exp(0.02 * np.arange(30)), 1 + 0.03 * np.arange(30), np.ones(30)])
def test_a_steady_panel_is_forecast_without_bias(path):
    errors = []
    for seed in range(6):
        y = path * np.exp(np.random.default_rng(seed).normal(0, 0.02, (300, 30)).cumsum(axis=1))
        errors.append(np.log(y[:, -1] / forecast(y[:, :25])[:, -1]).mean())
    assert abs(np.mean(errors)) < 0.004  # uncorrected, steady growth falls 0.02 short


def test_a_few_years_do_not_set_off_the_correction():
    for seed in range(20):
        trend = PooledTrend(np.log(walks(seed, years=8).y))
        assert np.abs(trend.bias[..., -1]).max() < 0.005


def test_a_shock_that_passes_is_partly_taken_back():
    y = np.exp(np.random.default_rng(0).normal(0, 0.05, (40, 30)))
    assert np.log(forecast(y)[:, 0]).std() < 0.9 * np.log(y[:, -1]).std()
