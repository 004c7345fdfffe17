"""The year so far, the weather and drivers known ahead, on panels whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import panel_of, walks

from psqrnn import PsqrnnError, PsqrnnWarning, backtest, fit, load, load_dataset, read_panel

SEASON = 1 + 0.2 * np.cos(np.arange(12) * np.pi / 6)
SENSITIVITY = 2e-4


def monthly_frame(seed=0, units=8, years=16, last_month=6):
    """A random walk from month to month, with seasons and noise. It ends in `last_month` of 2015."""
    random = np.random.default_rng(seed)
    shape = units, years * 12
    logs = random.normal(0.002, 0.01, shape).cumsum(axis=1) + random.normal(0, 0.02, shape)
    index = pd.MultiIndex.from_product(
        [[f"u{unit}" for unit in range(units)], range(2000, 2000 + years), range(1, 13)],
        names=["unit", "year", "month"],
    )
    frame = pd.DataFrame({"y": (100 * np.exp(logs) * np.tile(SEASON, years)).ravel()}, index).reset_index()
    return frame[(frame.year < 1999 + years) | (frame.month <= last_month)]


def with_weather(panel, seed=0):
    """Adds the driver `cdd`, half of whose variance all units share."""
    random = np.random.default_rng(seed + 1000)
    cdd = 1000 + random.normal(0, 100, panel.y.shape[1]) + random.normal(0, 100, panel.y.shape)
    x, y = np.concatenate([panel.x, cdd[..., None]], axis=-1), panel.y * np.exp(SENSITIVITY * (cdd - 1000))
    return replace(panel, y=y, x=x, drivers=(*panel.drivers, "cdd"), weather=("cdd",))


def calm(seed=0, **more):
    return with_weather(walks(seed, common=0.004, own=0.006, **more), seed)


def note_of(forecast, code):
    (note,) = (note for note in forecast.notes if note.code == code)
    return note


def held(run, forecast=None):
    forecast = forecast or run.forecast
    actual, (low, high) = (
        run.actual.sum(0) if len(forecast.units) == 1 else run.actual,
        forecast.at([0.1, 0.9]).T,
    )
    return ((actual >= low.T) & (actual <= high.T)).mean(axis=0)


def test_months_lower_the_error_and_the_bands_still_hold():
    errors, units, totals = [], [], []
    for seed in range(40):
        by_month = monthly_frame(seed, years=20, last_month=12).y.to_numpy().reshape(8, 20, 12)
        panel = replace(panel_of(by_month.sum(axis=-1), first=2000), months=by_month)
        runs = [fit(panel, "drift", end=2014, months=months, calibrate=months > 0) for months in (0, 6)]
        errors.append([np.abs(run.forecast.point / run.actual - 1).mean(axis=0) for run in runs])
        units.append(held(runs[1]))
        totals.append(held(runs[1], runs[1].forecast.totals()))
    without, with_months = np.mean(errors, axis=0)
    assert with_months[0] < 0.55 * without[0]
    assert with_months[1] < 0.85 * without[1]
    assert np.mean(units, axis=0) == pytest.approx(0.8, abs=0.09)
    assert np.mean(totals) == pytest.approx(0.8, abs=0.1)


def test_each_unit_narrows_by_its_own_months():
    frame = monthly_frame(last_month=12)
    last = frame.unit.map({"u0": 0, "u1": 2, "u2": 10, "u3": 12}).fillna(6)
    frame = frame[(frame.year < 2015) | (frame.month <= last)]
    run, plain = (fit(read_panel(frame, monthly=mode), end=2014) for mode in ("year_to_date", "sum"))
    narrowing = (
        np.diff(run.forecast.at([0.1, 0.9]))[:4, 0, 0] / np.diff(plain.forecast.at([0.1, 0.9]))[:4, 0, 0]
    )
    assert narrowing[0] == pytest.approx(1)
    assert (np.diff(narrowing) < 0).all()
    assert run.forecast.at([0.1, 0.9])[3, 0] == pytest.approx(
        frame.query("unit == 'u3' and year == 2015").y.sum()
    )
    assert run.tables()["year_to_date"]["months"].tolist()[:4] == [0, 2, 10, 12]
    assert "u0" in note_of(run.forecast, "months_not_used")


@pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
def test_only_the_chosen_months_after_the_origin_count():
    frame = monthly_frame()
    later = frame.assign(y=frame.y * np.where(frame.year * 12 + frame.month > 2011 * 12 + 3, 1.5, 1))
    panels = [read_panel(data, monthly="year_to_date") for data in (frame, later)]
    for months, same in ((None, True), (3, True), (4, False)):
        first, second = (fit(panel, "drift", end=2010, months=months).forecast.quantiles for panel in panels)
        assert np.array_equal(first, second) == same


def test_an_unfinished_last_month_brings_a_warning():
    frame = monthly_frame(last_month=2)
    frame = frame.assign(y=frame.y * np.where((frame.year == 2015) & (frame.month == 2), 0.1, 1))
    with pytest.warns(PsqrnnWarning):
        note = note_of(fit(read_panel(frame, monthly="year_to_date")).forecast, "year_to_date_outlier")
    assert note.is_warning and "2015" in note


def test_a_saved_model_takes_newer_months(tmp_path):
    early, late = (read_panel(monthly_frame(last_month=month), monthly="year_to_date") for month in (3, 9))
    fit(early).save(tmp_path / "model")
    assert np.array_equal(load(tmp_path / "model").forecast.quantiles, fit(early).forecast.quantiles)
    assert load(tmp_path / "model").predict(late).point == pytest.approx(fit(late).forecast.point)


def test_the_weather_is_measured_and_taken_out():
    run = fit(calm(), "drift")
    tables = run.tables()
    assert tables["weather_sensitivity"]["percent_per_unit"].to_numpy() == pytest.approx(
        100 * SENSITIVITY, rel=0.15
    )
    normal = run.panel.x[:, -10:, 0].mean(axis=1, keepdims=True)
    truth = walks(common=0.004, own=0.006).y * np.exp(SENSITIVITY * (normal - 1000))
    assert tables["weather_history"]["normalised"].to_numpy() == pytest.approx(truth.ravel(), rel=0.01)
    assert "2010-2019" in note_of(run.forecast, "normal_weather")
    longer = fit(replace(run.panel, normal=(1991, 2020)), "drift")
    assert "1991-2019" in note_of(longer.forecast, "normal_weather")


@pytest.mark.parametrize("units", [1, 8])
def test_bands_hold_with_the_weather_put_back(units):
    runs = [fit(calm(seed, units=units), "drift", scenario=2, horizon=2) for seed in range(60)]
    assert np.mean([held(run) for run in runs]) == pytest.approx(0.8, abs=0.07)
    assert np.mean([held(run, run.forecast.totals()) for run in runs]) == pytest.approx(0.8, abs=0.08)


@pytest.mark.parametrize("model", ["drift", "psqrnn_growth"])
def test_a_hot_year_is_a_what_if(model, tmp_path):
    fit(calm(elasticity=0.3), model).save(tmp_path / "model")
    run = load(tmp_path / "model")
    paths = run.what_if(
        {"normal": {"cdd": 0}, "hot": {"cdd": 0.2}, "peak": {"weather": "high"}, "then": {"weather": 2003}}
    )
    cdd = run.panel.x[..., -1]
    normal = cdd[:, -10:].mean(axis=1, keepdims=True)
    assert paths["normal"].point == pytest.approx(run.forecast.point)
    assert np.log(paths["hot"].point / run.forecast.point)[:, :1] == pytest.approx(
        SENSITIVITY * 0.2 * normal, rel=0.25
    )
    assert np.log(paths["then"].point / run.forecast.point)[:, :1] == pytest.approx(
        SENSITIVITY * (cdd[:, [13]] - normal), rel=0.25
    )
    assert paths["peak"].point.sum() >= paths["then"].point.sum()
    assert (np.diff(paths["normal"].at([0.1, 0.9])) < np.diff(run.forecast.at([0.1, 0.9]))).all()


def test_later_weather_does_not_leak():
    panel = replace(calm(), normal=(2000, 2019))
    later = replace(panel, x=panel.x * np.where(panel.times > 2012, 2, 1)[:, None])
    assert np.array_equal(*(fit(data, end=2012).forecast.quantiles for data in (panel, later)))


def drivers_known_ahead(panel, years=5):
    """The target ends in 2014, the first driver goes on for `years`, and a second one does not."""
    x = np.concatenate([panel.x, walks(99, len(panel.units)).y[..., None]], axis=-1)
    x[:, panel.times > 2014 + years, 0] = x[:, panel.times > 2014, 1] = np.nan
    return replace(
        panel, y=np.where(panel.times > 2014, np.nan, panel.y), x=x, drivers=("d0", "d1"), linear=("d0", "d1")
    )


@pytest.mark.parametrize("years", [2, 5])
def test_drivers_known_ahead_lower_the_error(years):
    errors = []
    for seed in range(6):
        whole = walks(seed, common=0.003, own=0.008, elasticity=0.8)
        runs = [
            fit(drivers_known_ahead(whole, years), drivers_ahead=flag, calibrate=False)
            for flag in (False, True)
        ]
        errors.append([np.abs(run.forecast.point / whole.y[:, -5:] - 1).mean() for run in runs])
    assert np.divide(*np.mean(errors, axis=0)[::-1]) < (0.85 if years == 2 else 0.55)
    assert f"d0 to {2014 + years}" in note_of(runs[1].forecast, "drivers_known_ahead")
    assert "drivers_ahead=true" in note_of(runs[0].forecast, "drivers_ahead_unused").fix


@pytest.mark.parametrize("model", ["panel_qr", "linear", "qr", "svr"])
def test_an_unknown_driver_keeps_its_path_in_every_model(model):
    whole = walks(elasticity=0.8)
    run = fit(drivers_known_ahead(whole, 2), model, drivers_ahead=True, calibrate=False)
    assert np.median(run.forecast.point[:, 2] / run.forecast.point[:, 1]) == pytest.approx(1.02, abs=0.03)


def test_drivers_ahead_needs_some():
    with pytest.raises(PsqrnnError, match="hold no driver after 2019"):
        fit(walks(elasticity=1), drivers_ahead=True)
    with pytest.raises(PsqrnnError, match="year_to_date"):
        fit(walks(), months=6)


@pytest.fixture(scope="module")
def everything():
    panel = read_panel(monthly_frame(years=24), monthly="year_to_date")
    drivers = with_weather(walks(units=8, years=28, elasticity=1)).x
    drivers[:, 23:, 1] = np.nan
    names = {"drivers": ("gdp", "cdd"), "linear": ("gdp",), "weather": ("cdd",)}
    return replace(panel.between(2000, 2027), x=drivers, **names)


def test_all_knowledge_combines_and_its_parts_add_up(everything, tmp_path):
    value = 1.02 * fit(everything, drivers_ahead=True, calibrate=False).forecast.point[:, -1].sum()
    given = pd.DataFrame(
        {"unit": ["total", "u1"], "time": [2027, 2025], "value": [value, None], "add": [None, 30]}
    )
    fit(everything, drivers_ahead=True, given=given).save(tmp_path / "model")
    run = load(tmp_path / "model")
    parts = run.tables()["explanation"].set_index(["unit", "time"])
    names = [
        "last",
        "trend",
        "drivers",
        "weather",
        "this year so far",
        "known loads",
        "given values",
        "forecast",
    ]
    assert list(parts) == names
    assert parts[names[:-1]].sum(axis=1).to_numpy() == pytest.approx(run.forecast.point.ravel())
    assert parts["last"].to_numpy()[::5] == pytest.approx(everything.y[:, 22])
    assert run.forecast.totals().at([0.1, 0.9])[0, -1] == pytest.approx(value)


def test_a_backtest_shows_what_each_kind_is_worth(everything):
    result = backtest(everything, "drift", origins=3, drivers_ahead=True, given="total")
    mape = result.scores().set_index("model")["mape"]
    kinds = ["without months", "without weather", "without drivers ahead", "on the history alone"]
    assert set(mape.index) == {
        "naive",
        "drift",
        *(f"drift {kind}" for kind in [*kinds, "given the true total (upper bound)"]),
    }
    assert mape["drift"] < mape["drift without months"]
    replayed = result.forecasts.query("model == 'drift' and origin == 2016")["forecast"].to_numpy()
    assert replayed == pytest.approx(fit(everything, "drift", end=2016, months=6).forecast.point.ravel())
    sums = result.forecasts[result.forecasts["model"].str.contains("upper")].groupby(["origin", "time"])
    assert sums["forecast"].sum().to_numpy() == pytest.approx(sums["actual"].sum().to_numpy())


@pytest.mark.parametrize("years", [3, 4, 5, 6])
def test_a_short_record_gives_no_wild_weather_effect(years):
    panel = load_dataset(weather=["AAT", "PRCP"]).between(2019 - years, 2018)
    history = fit(panel, "drift", calibrate=False).tables()["weather_history"]
    assert (history["normalised"] / history["actual"]).to_numpy() == pytest.approx(1, abs=0.06)


def test_a_fit_of_scenario_1_is_kept_when_one_driver_has_no_future():
    whole = drivers_known_ahead(walks(elasticity=0.8))
    run = fit(replace(whole, x=np.nan_to_num(whole.x, nan=100)), scenario=1, calibrate=False)
    assert "refitted_for_drivers" not in {note.code for note in run.predict(whole).notes}
