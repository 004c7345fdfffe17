from dataclasses import replace

import numpy as np
import pytest
from panels import panel_of, walks

from psqrnn import Trainer, fit, load_dataset
from psqrnn.data.split import make_split
from psqrnn.models.meta.calibrated import Calibrated
from psqrnn.models.registry import make_model

QUICK = Trainer(restarts=1, steps=10, epsilons=[0.1])


def covered(forecast, actual):
    low, high = np.moveaxis(forecast.at([0.1, 0.9]), -1, 0)
    return ((low <= actual) & (actual <= high)).mean()


@pytest.mark.parametrize("model", ["drift", "psqrnn_growth", "panel_qr"])
def test_points_stay_and_quantiles_are_ordered_around_them(model):
    panel = walks(units=5, years=16, elasticity=0.5)
    on, off = (fit(panel, model, calibrate=flag, trainer=QUICK) for flag in (True, False))
    assert (on.calibrated, off.calibrated) == (True, False)
    assert np.array_equal(on.forecast.point, off.forecast.point)
    assert np.array_equal(on.forecast.at(0.5)[..., 0], on.forecast.point)
    assert (np.diff(on.forecast.quantiles) > 0).all()
    assert any(note.code == "calibrated" for note in on.forecast.notes)
    assert "calibrated" not in {note.code for note in off.forecast.notes}


@pytest.mark.parametrize("scenario", [1, 2])
def test_held_out_years_do_not_reach_the_calibration(scenario):
    panel = walks(units=4, years=16, elasticity=0.5)
    later = np.where(panel.times > panel.times[-6], 9.0, 1.0)
    changed = replace(panel, y=panel.y * later, x=panel.x * (1 if scenario == 1 else later[:, None]))
    first, second = (fit(data, scenario=scenario, trainer=QUICK).forecast for data in (panel, changed))
    assert np.array_equal(first.quantiles, second.quantiles)
    assert np.array_equal(first.totals().quantiles, second.totals().quantiles)


@pytest.mark.parametrize(
    ("model", "units", "panels"), [("drift", 12, 100), ("naive", 12, 40), ("drift", 1, 150)]
)
def test_bands_of_units_and_totals_cover_at_about_their_rate(model, units, panels):
    each, total = [], []
    for seed in range(panels):
        panel = walks(seed, units)
        split, actual = make_split(panel, scenario=2), panel.y[:, -5:]
        forecast = Calibrated(make_model(model)).fit(split).predict(split)
        each.append(covered(forecast, actual))
        total.append(covered(forecast.totals(), actual.sum(axis=0)))
    assert np.mean(each) == pytest.approx(0.8, abs=0.06)
    assert np.mean(total) == pytest.approx(0.8, abs=0.07)


def test_an_overconfident_model_is_widened():
    runs = [
        fit(
            load_dataset(),
            "panel_qr",
            scenario=2,
            end=2023,
            taus=[0.1, 0.5, 0.9],
            calibrate=flag,
            trainer=QUICK,
        )
        for flag in (False, True)
    ]
    assert runs[0].scores()["coverage_80"] < 0.6 < runs[1].scores()["coverage_80"]


def test_a_short_history_says_what_it_cannot_support():
    notes = fit(walks(units=1, years=10), "drift").forecast.notes
    first = next(note for note in notes if note.code == "band_extrapolated")
    assert all(fact in first for fact in ("80%", "5 years", "3 past errors"))
    run = fit(panel_of([1, 2, 4, 5]), "drift")
    assert not run.calibrated
    assert run.forecast.quantiles is None
    assert run.forecast.notes[-1].code == "not_calibrated"


def test_a_positive_series_keeps_positive_bands_and_a_signed_one_does_not():
    wild = np.exp(np.random.default_rng(0).normal(0, 1, 20))
    assert fit(panel_of(wild), "naive").forecast.quantiles.min() > 0
    assert fit(panel_of(wild - 1), "naive").forecast.quantiles.min() < -1


@pytest.mark.parametrize("values", [np.full(15, 7.0), np.zeros(15), 3.0 * np.arange(15)])
def test_a_model_that_never_erred_gets_no_width(values):
    forecast = fit(panel_of([values, values]), "drift").forecast
    assert np.ptp(forecast.totals().quantiles, axis=-1) == pytest.approx(0)
