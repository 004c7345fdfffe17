from dataclasses import replace

import numpy as np
import pytest
from panels import panel_of, walks

from psqrnn import Trainer, fit, load_dataset
from psqrnn.data.simulated import simulate


def test_coefficient_intervals_cover_at_about_their_rate():
    covered = []
    for seed in range(40):
        truth = simulate(units=15, years=15, seed=seed)
        linear = replace(truth.panel, y=truth.panel.y - 4 * np.sin(truth.panel.x[..., 2]))
        trainer = Trainer(epsilons=[0.03], steps=10, seed=seed)
        table = (
            fit(linear, "panel_qr", scenario=1, horizon=1, calibrate=False, taus=[0.5], trainer=trainer)
            .summary(40)
            .coefficients
        )
        covered += list((table["low"] <= truth.beta()) & (truth.beta() <= table["high"]))
    assert 0.82 <= np.mean(covered) <= 0.98


def test_intervals_cover_when_the_units_share_yearly_shocks():
    covered = []
    for seed in range(15):
        random = np.random.default_rng(seed)
        shocks = 0.5 * random.normal(size=(10, 17, 3)) + random.normal(size=(17, 3))
        panel = panel_of(20 + shocks.sum(-1), shocks[..., :2])
        trainer = Trainer(epsilons=[0.03], steps=10, tolerance=1, seed=seed)
        run = fit(panel, "panel_qr", scenario=1, horizon=1, calibrate=False, taus=[0.5], trainer=trainer)
        table = run.summary(36).coefficients
        covered += list((table["low"] <= 1) & (table["high"] >= 1))
    assert np.mean(covered) >= 0.8


def test_a_networks_intervals_are_about_as_wide_as_its_errors():
    errors, margins = [], []
    for seed in range(8):
        truth = simulate(units=15, years=25, seed=seed)
        run = fit(truth.panel, "psqrnn", scenario=1, calibrate=False, taus=3, trainer=Trainer(seed=seed))
        table = run.summary(30).main_levels(0.5)
        errors += list(table["beta"] - truth.beta())
        margins += list(table["high"] - table["beta"])
    needed = 1.645 * np.sqrt(np.mean(np.square(errors)))
    assert 0.7 < np.mean(margins) / needed < 1.8


def test_influence_finds_the_curve_that_beta_cannot():
    truth = simulate(units=20, years=25, noise=0.3)
    run = fit(
        truth.panel, "psqrnn", scenario=1, calibrate=False, hidden=[5], taus=3, trainer=Trainer(restarts=2)
    )
    summary = run.summary(0)
    curves = dict(list(summary.influence.groupby("input")))
    wave = 4 * np.sin(curves["x"]["value"])
    assert curves["x"]["whole"].to_numpy() == pytest.approx(wave - wave.mean(), abs=0.5)
    assert np.polyfit(curves["z1"]["value"], curves["z1"]["whole"], 1)[0] == pytest.approx(3, abs=0.1)
    assert "beta alone is not a driver's whole effect" in str(summary)
    assert summary.plot().startswith(b"\x89PNG")


def test_the_growth_models_beta_is_an_elasticity():
    run = fit(
        walks(units=30, elasticity=0.8),
        scenario=1,
        calibrate=False,
        hidden=[],
        trainer=Trainer(epsilons=[0.1], steps=10),
    )
    row = run.summary(10).coefficients.set_index(["term", "tau"]).loc["d0 ahead", 0.5]
    assert row["low"] < row["beta"] < row["high"]
    assert row["beta"] == pytest.approx(0.8, abs=0.15)


def test_one_series_is_resampled_by_years_if_it_has_enough():
    def summary(years):
        x = np.random.default_rng(0).normal(size=(1, years, 2))
        panel = panel_of(20 + x[..., 0] + 0.1 * x[..., 1], x[..., :1])
        return fit(panel, "panel_qr", scenario=1, horizon=1, calibrate=False, taus=[0.5]).summary(20)

    row = (long := summary(25)).coefficients.iloc[0]
    error = 0.1 * np.sqrt(np.pi / 2 / 24)  # of a median regression on normal noise
    assert error < row["high"] - row["beta"] < 4 * error
    assert "resamples of the years." in str(long)
    assert "5 units or 8 training years" in str(summary(7))
    assert "no network" in str(fit(walks(), "drift").summary())


def test_a_summary_without_terms_says_so():
    run = fit(load_dataset("china_provinces", drivers=[]), calibrate=False)
    assert "no coefficients" in str(run.summary())
