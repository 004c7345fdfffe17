from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from panels import walks

import psqrnn
from psqrnn import PsqrnnError, Trainer, fit, read_panel
from psqrnn.api import with_newer_data

QUICK = {"calibrate": False, "trainer": Trainer(restarts=1, steps=10, epsilons=[0.1])}


def codes(result):
    return [note.code for note in result.notes]


def test_every_public_name_resolves():
    assert [getattr(psqrnn, name).__name__ for name in psqrnn.__all__] == psqrnn.__all__


def test_from_a_frame_to_a_forecast_and_on_to_newer_data():
    frame = pd.DataFrame({"unique_id": "a", "ds": range(2000, 2012), "y": np.arange(12) * 2.0 + 10})
    run = fit(frame[:10], "drift", horizon=2)
    assert run.forecast.to_frame()[["time", "forecast"]].to_numpy().tolist() == [[2010, 30], [2011, 32]]
    assert run.predict(frame).point.tolist() == [[34, 36]]


def test_a_series_model_solves_newer_data_with_its_own_trainer():
    panel, trainer = walks(units=1), Trainer(restarts=1, steps=10, epsilons=[0.1], seed=7)
    early, late = (
        fit(panel, "lasso_qrnn", end=end, horizon=1, calibrate=False, trainer=trainer) for end in (2010, 2019)
    )
    assert np.array_equal(early.predict(panel).point, late.forecast.point)


def test_a_model_that_needs_drivers_ahead_is_fitted_again_without_them():
    panel = walks(units=3, elasticity=0.5)
    forecast = fit(panel, "panel_qr", scenario=1, **QUICK).predict(panel)
    assert np.array_equal(forecast.point, fit(panel, "panel_qr", **QUICK).forecast.point)
    assert "refitted_for_drivers" in codes(forecast)


def test_what_if_by_rates_and_by_table_agree_and_leave_the_run_alone():
    panel = walks(units=3, elasticity=0.5)
    run = fit(panel, **QUICK)
    before, table = run.forecast, run.what_if_template()
    table["d0"] = (panel.x[:, -1:, 0] * 1.07 ** np.arange(1, 6)).ravel()
    by_rate = run.what_if({"base": {"d0": 0.07}, "low": {"d0": 0.0}})
    assert run.what_if(table.sample(frac=1, random_state=0))["base"].point == pytest.approx(
        by_rate["base"].point
    )
    assert (by_rate["low"].point < by_rate["base"].point).all()
    assert np.array_equal(replace(run).forecast.point, before.point)


def test_what_if_sees_nothing_after_the_origin():
    panel = walks(units=3, elasticity=0.5)
    later = np.where(panel.times > 2014, 3.0, 1.0)
    changed = replace(panel, y=panel.y * later, x=panel.x * later[:, None])
    first, second = (
        fit(data, scenario=2, **QUICK).what_if({"usual": {}})["usual"] for data in (panel, changed)
    )
    assert np.array_equal(first.quantiles, second.quantiles)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.rename(columns={"d0": "d1"}), "unknown column 'd1'"),
        (lambda table: pd.concat([table, table[:1]]), "gives base, u00, 2020 twice"),
        (lambda table: table.assign(time=table["time"] - 50), "none of the forecast years"),
        (lambda table: table.drop(columns="d0"), "no driver's column"),
    ],
)
def test_a_faulty_what_if_table_is_refused(change, message):
    run = fit(walks(units=2, elasticity=0.5), "linear", calibrate=False)
    with pytest.raises(PsqrnnError, match=message):
        run.what_if(change(run.what_if_template()))


def test_what_if_needs_drivers_in_the_model_and_in_the_data():
    with pytest.raises(PsqrnnError, match="drift has none"):
        fit(walks(elasticity=0.5), "drift").what_if({})
    with pytest.raises(PsqrnnError, match=r"dataset\.drivers"):
        fit(walks(), **QUICK).what_if({})


def test_growth_rates_typed_as_levels_are_refused():
    run = fit(walks(elasticity=0.5), "linear", calibrate=False)
    with pytest.raises(PsqrnnError, match="levels in the data's own units"):
        run.what_if(run.what_if_template().assign(d0=0.05))


def test_newer_data_must_hold_the_history_in_the_same_units():
    panel = walks(units=2)
    run = fit(panel.between(1990, 2017), "gm11", calibrate=False)
    with pytest.raises(PsqrnnError, match="must hold the earlier years"):
        run.predict(panel.between(2018, 2019))
    for factor in (1, 1000):
        assert ("target_rescaled" in codes(run.predict(replace(panel, y=factor * panel.y)))) == (factor > 1)


def test_drivers_past_the_target_are_said_to_be_unused():
    panel = walks(units=2, elasticity=0.5)
    assert "drivers_ahead_unused" not in codes(fit(panel, "drift", end=2015).forecast)
    panel.y[:, -2:] = np.nan
    assert any(n.code == "drivers_ahead_unused" and "2017" in n for n in fit(panel, "drift").forecast.notes)


def test_a_value_far_too_large_is_pointed_out():
    panel = walks(units=3)
    panel.y[1, -1] *= 1000
    assert any(
        note.is_warning and "u01" in note and "2019" in note for note in read_panel(panel.to_frame()).notes
    )


@pytest.mark.parametrize("keywords", [{"seed": 1}, {"trainer": {"restarts": 2}}])
def test_the_trainers_settings_are_sent_to_it(keywords):
    with pytest.raises(PsqrnnError, match=r"psqrnn\.Trainer\("):
        fit(walks(), "drift", **keywords)


@pytest.mark.parametrize("model", ["linear_trend", "adaptive_trend", "gm11"])
def test_on_newer_data_a_series_models_tables_agree_with_its_forecast(model):
    panel = walks(units=2, years=12)
    run, fresh = fit(panel, model, end=1998), fit(panel, model, calibrate=False)
    before, newer = run.fitted(), with_newer_data(run, panel, None)
    assert np.array_equal(newer.forecast.point, fresh.forecast.point)
    assert newer.fitted().equals(fresh.fitted()) and run.fitted().equals(before)
    assert all(table.equals(fresh.model.tables()[name]) for name, table in newer.model.tables().items())
    assert codes(newer.forecast).count("refitted") == 1


def test_a_run_shows_itself_in_a_notebook(tmp_path):
    panel = replace(walks(units=2), units=("<b>", "south"), measure="GWh")
    run = fit(panel, "drift", scenario=2)
    actual, forecast = run.plot().axes[0].lines
    assert actual.get_ydata() == pytest.approx(panel.y.sum(axis=0))
    assert forecast.get_ydata() == pytest.approx(run.forecast.point.sum(axis=0))
    figure = run.plot(unit="south")
    assert figure.axes[0].lines[1].get_ydata() == pytest.approx(run.forecast.point[1])
    assert figure.axes[0].get_ylabel() == "y, GWh" and figure._repr_png_().startswith(b"\x89PNG")
    run.report(tmp_path / "page.html")
    assert "&lt;b&gt;" in (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<td" in run._repr_html_() and "<td>naive" in psqrnn.backtest(panel, [], origins=1)._repr_html_()
    with pytest.raises(PsqrnnError, match="drift keeps no objective"):
        run.plot("objective")


def test_the_forecast_follows_weights_that_are_changed_after_the_fit():
    run = fit(walks(units=3, elasticity=0.5), "panel_qr", horizon=2, trainer=QUICK["trainer"])
    before = run.forecast
    assert run.forecast is before and "weights_changed" not in codes(before)
    for parameter in run.model.parameters():
        parameter.data.mul_(1.1)
    assert not np.allclose(run.forecast.point, before.point) and "weights_changed" in codes(run.forecast)
    assert run.tables()["explanation"]["forecast"].tolist() == run.forecast.point.ravel().tolist()


def test_a_weight_that_is_a_strided_view_does_not_stop_the_forecast():
    run = fit(walks(units=2), "drift", calibrate=False)
    before = run.forecast.point
    run.model.extra = torch.nn.Parameter(torch.zeros(3, 7)[:1, 0])
    assert np.array_equal(run.forecast.point, before)
