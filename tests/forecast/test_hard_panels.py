"""Bands away from the easy cases. scripts/benchmarks/interval_coverage.py has the whole grid."""

import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import panel_of, walks
from scipy.stats import lognorm

from psqrnn import Forecast, PsqrnnWarning, Trainer, backtest, fit, read_panel
from psqrnn.forecast.forecast import LEVELS

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "scripts/benchmarks"))
from hard_panels import GRID  # noqa: E402
from interval_coverage import bands, beta  # noqa: E402

QUICK = Trainer(restarts=1, steps=10, epsilons=[0.1])


def width(forecast):
    return np.diff(forecast.at([0.1, 0.9]))[..., 0]


@pytest.mark.parametrize(
    ("cell", "panels"), [("independent, 30 units", 6), ("heavy tails", 6), ("young and tiny units", 12)]
)
def test_a_slice_of_the_grid_of_bands(cell, panels):
    shares = pd.DataFrame(bands(GRID[cell], "psqrnn_growth", 1000 + seed) for seed in range(panels)).mean()
    assert 0.7 <= shares["units"] <= 0.9
    assert min(shares["units below"], shares["units above"]) >= 0.03
    assert shares["total"] >= 0.6


def test_a_slice_of_the_grid_of_betas():
    design = replace(GRID["mostly shared shocks"], units=10)
    assert np.mean([beta(design, "panel_qr", seed)["coverage"] for seed in range(1000, 1006)]) >= 0.75


def test_a_slow_model_calibrates_on_its_latest_errors():
    design = replace(GRID["independent, 30 units"], units=15, late_noise=3)
    runs = [fit(design.regression(seed), "panel_qr", scenario=1, taus=3, trainer=QUICK) for seed in range(3)]
    assert "from origins 2014-2018" in " ".join(runs[0].forecast.notes)
    assert np.mean([run.scores()["coverage_80"] for run in runs]) == pytest.approx(0.8, abs=0.1)


def test_a_far_horizon_is_seen_from_an_earlier_origin():
    run = fit(walks(units=3), "panel_qr", horizon=8, taus=3, trainer=QUICK)
    assert run.tables()["track_record"]["horizon"].tolist() == list(range(1, 9))


def test_a_young_unit_with_a_jump_hardly_moves_the_other_bands():
    frame = pd.read_csv(Path(__file__).with_name("young_unit.csv"))
    whole, others = (fit(read_panel(data)).forecast for data in (frame, frame[frame["region"] != "New"]))
    assert width(whole)[1:] == pytest.approx(width(others), rel=0.12)
    assert width(whole.totals()) == pytest.approx(width(others.totals()), rel=0.3)


def test_a_tiny_wild_unit_leaves_the_other_bands_as_they_were():
    panel = walks(units=3)
    wild = 1e-3 * np.exp(np.random.default_rng(0).normal(0, 0.5, 30).cumsum())
    before, after = (fit(panel_of(y), "drift").forecast for y in (panel.y, np.vstack([panel.y, wild])))
    assert width(after)[:3] == pytest.approx(width(before), rel=0.01)


@pytest.mark.parametrize("skew", [0.05, 0.5, 2])
def test_a_total_of_skewed_units_has_its_point_as_its_median(skew):
    quantiles = np.broadcast_to(lognorm.ppf(LEVELS, skew), (200, 1, len(LEVELS)))
    changes = np.random.default_rng(0).normal(size=(200, 300))
    units = tuple(map(str, range(200)))
    total = Forecast(units, np.array([2020]), np.ones((200, 1)), LEVELS, quantiles, changes=changes).totals()
    low, median, high = total.at([0.1, 0.5, 0.9])[0, 0]
    assert low < total.point[0, 0] == 200 < high
    assert median == pytest.approx(200, rel=1e-3)


def test_the_totals_band_is_that_of_the_summed_draws():
    forecast = fit(walks(), "drift").forecast
    summed = np.quantile(forecast.draws(4000).sum(axis=0), [0.1, 0.9], axis=-1).T
    assert forecast.totals().at([0.1, 0.9])[0] == pytest.approx(summed, rel=1e-4)
    assert np.quantile(forecast.draws(), 0.9, axis=-1) == pytest.approx(forecast.at(0.9)[..., 0], rel=1e-3)


def test_draws_persist_from_year_to_year_as_the_errors_did():
    noise = 100 + np.random.default_rng(0).normal(0, 1, (30, 30))
    walk, flat = (
        fit(panel, "linear_trend").forecast.draws()[0] for panel in (walks(units=30), panel_of(noise))
    )
    assert np.corrcoef(flat)[0, 1] < 0.5 < 0.65 < np.corrcoef(walk)[0, 1]


def test_a_level_that_few_errors_support_brings_a_warning():
    lone, wide = (fit(walks(units=units), "drift").forecast for units in (1, 40))
    with pytest.warns(PsqrnnWarning, match="0.001, 0.999 are extrapolated"):
        lone.at([0.001, 0.5, 0.999])
    with warnings.catch_warnings(action="error"):
        lone.to_frame(), lone.density(), wide.at(0.01)


def test_the_track_record_is_that_of_a_backtest():
    panel = walks(units=4)
    record = fit(panel, "naive").tables()["track_record"].set_index("horizon")
    scores = backtest(panel, "naive", origins=list(range(2009, 2019)), calibrate=False).scores("horizon")
    mape = scores.pivot(index="horizon", columns="model", values="mape")
    assert record[["mape", "drift_mape"]].to_numpy() == pytest.approx(mape[["naive", "drift"]].to_numpy())
    assert record["origins"].tolist() == [10, 9, 8, 7, 6]
    assert record["banded"].tolist() == [36, 32, 28, 24, 20]


@pytest.mark.parametrize("model", ["psqrnn_growth", "panel_qr"])
def test_calibrated_bands_keep_a_monotone_models_word(model):
    run = fit(walks(elasticity=-0.5, units=6, years=18), model, monotone=["d0"], trainer=QUICK)
    paths = run.what_if({str(rate): {"d0": rate} for rate in (-0.5, 0, 0.05, 0.5)})
    assert (np.diff([path.quantiles for path in paths.values()], axis=0) >= -1e-9).all()


def test_calibrated_bands_keep_a_lower_bound():
    panel = walks(units=4, years=18, elasticity=0.5)
    bound = float(np.quantile(panel.y[:, -1], 0.3))
    assert (
        fit(replace(panel, y=panel.y.clip(min=bound)), "qrnn", lower=bound, taus=3, trainer=QUICK)
        .forecast.at(0.05)
        .min()
        >= bound
    )


@pytest.mark.parametrize("calibrate", [False, True])
@pytest.mark.parametrize("moves", [[110], [90, 104, 111, 107], [60, 62, 76, 73, 72, 70, 70.2, 74]])
def test_a_series_that_stood_still_and_then_moved_gets_a_sane_band(moves, calibrate):
    forecast = fit(panel_of([100] * 20 + moves), calibrate=calibrate).forecast
    low, high = forecast.at([0.1, 0.9])[0, -1] / moves[-1]
    assert 0.05 < low < high < 20
