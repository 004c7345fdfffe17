"""Linear quantile regression, and through it how every lagged model looks further ahead."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats

from psqrnn import Trainer, fit, read_panel
from psqrnn.data.panel import Panel
from psqrnn.data.split import make_split
from psqrnn.models.lagged.qr import QR, TIE_BREAK
from psqrnn.testing import DRIVERS, example_frame


def panel_of(y, driver=None):
    y = np.atleast_2d(y)
    x = np.empty((*y.shape, 0)) if driver is None else driver[None, :, None]
    return Panel(tuple("abc"[: len(y)]), 1800 + np.arange(y.shape[1]), y, x, "y", ("gdp",) * x.shape[-1])


def forecast_of(model, *task):
    split = make_split(*task)
    return model.fit(split).predict(split)


def test_each_unit_and_level_reaches_the_linear_programs_answer():
    y = 50 + np.random.default_rng(0).normal(1, 1, (2, 30)).cumsum(axis=1)
    y[1, :7] = np.nan
    taus = [0.2, 0.5, 0.9]
    forecast = forecast_of(QR(lags=2, selection="none", taus=taus), panel_of(y), 3, 1)
    for series, ours in zip(y, forecast.quantiles[:, 0], strict=True):
        series = series[~np.isnan(series)]
        n, expected = len(series) - 2, []
        x = np.column_stack([np.ones(n + 1), series[1:], series[:-1]])
        for tau in taus:
            program = optimize.linprog(
                np.r_[np.zeros(3), np.full(n, tau), np.full(n, 1 - tau)],
                A_eq=np.hstack([x[:-1], np.eye(n), -np.eye(n)]),
                b_eq=series[2:],
                bounds=[(None, None)] * 3 + [(0, None)] * 2 * n,
            )
            expected.append(x[-1] @ program.x[:3])
        assert ours == pytest.approx(sorted(expected), abs=0.01)


def test_collinear_lags_reach_the_linear_programs_optimum_however_few_steps_are_asked_for():
    panel = read_panel(example_frame(), unit="unit", time="year", target="y", drivers=DRIVERS)
    run = fit(panel, "qr", horizon=1, calibrate=False, taus=10, trainer=Trainer(steps=10))
    model, found = run.model, run.model.tables()["convergence"]
    assert found["converged"].all()
    x, y = model._training_rows(run.split)
    x, y, optima = model._selected_inputs(x).numpy(), model.output(y.T).T.numpy(), []
    for unit, tau in product(range(3), model.taus):
        n, design = y.shape[1], np.column_stack([np.ones(y.shape[1]), x[unit]])
        program = optimize.linprog(
            np.r_[np.zeros(design.shape[1]), np.full(n, tau), np.full(n, 1 - tau)] / n,
            A_eq=np.hstack([design, np.eye(n), -np.eye(n)]),
            b_eq=y[unit],
            bounds=[(None, None)] * design.shape[1] + [(0, None)] * 2 * n,
        )
        optima.append((program.fun, TIE_BREAK * np.square(program.x[1 : design.shape[1]]).sum()))
    least_loss, its_ridge = np.transpose(optima)
    assert (found["loss"] >= least_loss - 1e-12).all()
    assert (found["objective"] <= least_loss + its_ridge + 3e-8).all()


@pytest.mark.parametrize("selection", ["lars", "none"])
@pytest.mark.parametrize("seed", [0, 4])
def test_rounding_does_not_move_the_forecast(seed, selection):
    panel = read_panel(example_frame(seed), unit="unit", time="year", target="y", drivers=DRIVERS)
    plain, scaled = (
        forecast_of(QR(selection=selection), replace(panel, y=panel.y * scale), 3, 2).quantiles / scale
        for scale in (1, 1e6)
    )
    assert scaled == pytest.approx(plain, rel=1e-7)


@pytest.mark.parametrize("taus", [1, 3])
def test_later_years_follow_the_recurrence_from_each_units_last_value(taus):
    y = [100.0, 20.0]
    for _ in range(16):
        y.append(30 + 1.2 * y[-1] - 0.7 * y[-2])
    known = np.array([y[:14], [*y[:12], np.nan, np.nan]])
    forecast = forecast_of(QR(lags=2, selection="none", taus=taus), panel_of(known), 3, 4)
    assert forecast.point == pytest.approx(np.array([y[14:]] * 2), rel=1e-3)


def test_the_band_of_a_random_walk_widens_with_the_root_of_the_horizon():
    steps = np.random.default_rng(0).permutation(stats.norm.ppf((np.arange(300) + 0.5) / 300))
    forecast = forecast_of(QR(lags=1, taus=10), panel_of(100 + (2 + steps).cumsum()), 3, 4)
    low, high = forecast.at([0.15, 0.85])[0].T
    assert (high - low) / (high - low)[0] == pytest.approx(np.sqrt([1, 2, 3, 4]), rel=0.12)
    assert np.diff(forecast.point[0]) == pytest.approx(2, abs=0.3)


def test_future_drivers_are_used_where_known_and_extended_where_not():
    driver = np.random.default_rng(0).normal(1, 1, 20).cumsum()
    y = 40 + 3 * np.roll(driver, 1)
    known, unknown = (forecast_of(QR(lags=1, taus=1), panel_of(y, driver), s, 3) for s in (1, 2))
    assert known.point[0] == pytest.approx(y[-3:], rel=1e-4)
    extended = driver[16] + np.arange(3) * (driver[16] - driver[0]) / 16
    assert unknown.point[0] == pytest.approx(40 + 3 * extended, rel=1e-4)
    assert not known.notes
    assert unknown.notes[0].code == "drivers_extrapolated"


def test_only_a_unit_that_has_been_negative_is_forecast_below_zero():
    line = np.linspace(21, 1, 11)
    forecast = forecast_of(QR(lags=1, taus=3), panel_of([line, line - 2]), 3, 2)
    assert forecast.point == pytest.approx(np.array([[0, 0], [-3, -5]]), abs=0.01)
