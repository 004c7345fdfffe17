"""Kinds of knowledge and questions where they meet each other, and units that are left out."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import walks

from psqrnn import PsqrnnError, PsqrnnWarning, backtest, fit, load, read_panel
from psqrnn.api import compute_results
from psqrnn.cli.run_folder import options_of, write_run
from psqrnn.cli.saved_run import predict_into, report_again
from psqrnn.report.backtest_report import BacktestReport
from psqrnn.results.quantity import Quantity

GROUPS = {"u00": "west", "u01": "west", "u02": "east", "u03": "east"}


def table(*rows, columns="unit time value"):
    return pd.DataFrame(rows, columns=columns.split())


def warning_codes(forecast):
    return [note.code for note in forecast.notes if note.is_warning]


def with_months(panel):
    shares = np.random.default_rng(0).normal(1, 0.02, (*panel.y.shape, 12))
    return replace(panel, months=panel.y[..., None] * shares / shares.sum(axis=-1, keepdims=True))


@pytest.fixture(scope="module")
def ragged():
    """u00 stops too early to be forecast for 2020-24."""
    panel = walks(units=4, elasticity=0.5)
    panel.y[0, -6:] = np.nan
    return fit(panel)


@pytest.fixture(scope="module")
def weathered():
    panel = walks(units=4, common=0.01, own=0.01)
    cdd = np.random.default_rng(1).normal(1000, 150, (*panel.y.shape, 1))
    y = panel.y * np.exp(2e-4 * (cdd[..., 0] - 1000))
    return with_months(replace(panel, y=y, x=cdd, drivers=("cdd",), linear=(), weather=("cdd",)))


def test_known_months_do_not_cancel_a_hot_future(weathered):
    effects = []
    for months in (0, 4):
        paths = fit(weathered, "drift", end=2016, months=months).what_if({"a": {"cdd": 0}, "b": {"cdd": 0.2}})
        effects.append(np.log(paths["b"].point / paths["a"].point))
    assert effects[0] == pytest.approx(0.04, abs=0.01)
    assert effects[1][:, 1:] == pytest.approx(effects[0][:, 1:])
    assert ((effects[1][:, 0] > 0) & (effects[1][:, 0] < effects[0][:, 0])).all()


def test_a_year_is_never_below_its_known_months(weathered):
    run = fit(weathered, "drift", end=2016, months=9)
    with pytest.raises(PsqrnnError, match=r"total in 2017 is below the .* of its known months"):
        run.given(table(("total", 2017, 0.99 * np.nansum(run.split.so_far))))

    panel = walks(units=3)
    panel.y[0, 3], panel.y[0, -1] = 0, 3 * panel.y[0, -2]  # the zero keeps its months from being used
    with pytest.warns(PsqrnnWarning, match="u00"):
        run = fit(with_months(panel), "drift", end=2018, months=9)
    assert "year_to_date_above_forecast" in warning_codes(run.forecast)
    assert run.forecast.at(0.05)[0, 0] == pytest.approx(np.nansum(run.split.so_far[0]))


def test_a_unit_that_has_all_months_before_the_others_keeps_their_sum(weathered):
    months = weathered.months.copy()
    months[1:, -1, -1] = np.nan
    index = pd.MultiIndex.from_product([weathered.units, weathered.times, range(1, 13)])
    frame = pd.Series(months.ravel(), index.set_names(["unit", "year", "month"]), name="y").dropna()
    run = fit(read_panel(frame.reset_index(), monthly="year_to_date"), "drift")
    assert run.tables()["year_to_date"]["months"].tolist() == [12, 11, 11, 11]
    assert run.forecast.at([0.05, 0.95])[0, 0] == pytest.approx(weathered.y[0, -1])
    assert run.forecast.point[:, 0] == pytest.approx(weathered.y[:, -1], rel=0.005)


def test_given_says_what_it_does_with_a_unit_that_is_left_out(ragged, tmp_path):
    ragged.save(tmp_path / "run")
    run, west = load(tmp_path / "run"), ragged.forecast.point[0, 0]
    with pytest.warns(PsqrnnWarning) as caught:
        found = run.given(table(("west", 2020, west), ("u00", 2021, 5)), GROUPS)
    assert found.point == pytest.approx(ragged.forecast.point)
    absent, partial = (str(each.message) for each in caught)
    assert warning_codes(found) == ["units_left_out", "given_left_out", "given_sum_incomplete"]
    assert "u00 in 2021" in absent and "west lacks u00" in partial
    with pytest.warns(PsqrnnWarning, match="total lacks u00"):
        run.given(table(("total", 2020, run.forecast.point[:, 0].sum())))
    with pytest.raises(PsqrnnError, match="only u00 in 2021, left out of the forecast"):
        run.given(table(("u00", 2021, 5)))


def test_a_what_if_table_may_list_a_unit_that_is_left_out(ragged):
    paths = ragged.what_if_template()
    stray = paths[:1].assign(unit="u00")
    found = ragged.what_if(pd.concat([paths.assign(path="a"), stray, paths]))
    assert found["base"].point == pytest.approx(found["a"].point)
    with pytest.raises(PsqrnnError, match="path b has no row for a unit and a year that are forecast"):
        ragged.what_if(pd.concat([paths, paths.assign(path="b", time=paths["time"] + 10)]))


def test_groups_and_capacities_say_which_units_they_lack(ragged, tmp_path):
    config = {"groups": {**GROUPS, "u00": "06", "u01": "06"}, "capacity": {"06": 1, "u00": 1, "east": 1}}
    for text in (
        write_run(compute_results(ragged, config), {}, tmp_path / "run", "", {}),
        report_again(tmp_path / "run", {}),
    ):
        assert "are missing from 06 (u00)." in text and "with the capacity of u00." in text
        assert "do not count against the capacity of 06 (u00), so" in text
    assert (tmp_path / "run" / "report.html").read_text(encoding="utf-8").count("06 (u00)") == 2


def test_in_python_too_groups_and_capacities_may_list_a_unit_that_is_left_out(ragged):
    forecast = ragged.forecast
    with pytest.warns(PsqrnnWarning, match="west lacks u00"):
        assert forecast.totals(GROUPS).point[1] == pytest.approx(forecast.point[0])
    with pytest.warns(PsqrnnWarning, match="u00"):
        assert set(forecast.exceedance({"u00": 1, "u01": 1})["unit"]) == {"u01"}
    for ask in (lambda: forecast.exceedance({"u00": 1}), lambda: forecast.totals({"u00": "west"})):
        with pytest.raises(PsqrnnError, match="left out of the forecast"):
            ask()


def test_a_weather_year_may_be_typed_on_the_command_line(weathered):
    run = fit(weathered, "drift", calibrate=False)
    typed = run.tables(**options_of({"what_if": "{then:{weather:2007}}"}))["what_if"]["forecast"]
    assert typed.tolist() == run.what_if({"then": {"weather": 2007}})["then"].point.ravel().tolist()


def test_a_capacity_may_name_a_key_value():
    run = fit(replace(walks(units=4), keys={"side": GROUPS}), "drift")
    limits = {"u00": run.forecast.point[0, 2], "east": run.forecast.point[2:, 2].sum()}
    found = run.tables(capacity=limits)["exceedance"]
    pd.testing.assert_frame_equal(found, run.forecast.exceedance(limits, GROUPS))


def test_a_name_of_two_different_sums_is_refused(ragged):
    with pytest.raises(PsqrnnError, match="u02 names more than one unit or sum"):
        ragged.given(table(("u02", 2020, 100)), {"u02": "u02", "u03": "u02"})


@pytest.mark.parametrize("times", [1000, -1.5])
def test_a_load_out_of_scale_brings_a_warning(ragged, times):
    with pytest.warns(PsqrnnWarning, match="u01 in 2020"):
        found = ragged.given(
            table(("u01", 2020, times * ragged.forecast.point[0, 0]), columns="unit time add")
        )
    added = ["large_load"] if times > 0 else ["large_load", "load_cut_at_floor"]
    assert warning_codes(found) == ["units_left_out", *added]


def test_given_values_are_named_beside_the_paths_and_carry_over_to_a_prediction(ragged, tmp_path):
    config = {"given": tmp_path / "plan.csv", "what_if": {"low": {"d0": 0.01}}}
    table(("u01", 2024, ragged.forecast.point[0, -1])).to_csv(config["given"], index=False)
    config["given"] = str(config["given"])
    text = write_run(compute_results(ragged, config), {}, tmp_path / "run", "", {})
    assert "Every path keeps to what is given: u01 in 2024." in text
    predict_into(tmp_path / "run", {}, {"dataset.end": 2019, "output_dir": str(tmp_path / "later")}, "")
    later = pd.read_csv(tmp_path / "later" / "forecast.csv").query("unit == 'u01' and time == 2024")
    assert later["q0.05"].item() == pytest.approx(ragged.forecast.point[0, -1])


def test_a_backtest_speaks_of_the_model_as_asked_and_then_of_its_knowledge(weathered):
    result = backtest(weathered, "linear_trend", origins=2, calibrate=False, months=1)
    errors = result.leaderboard().set_index("model")["mape"]
    sentence = BacktestReport(result, Quantity("y"), "unknown", "").sentence
    assert f"linear_trend missed the outcome by {errors['linear_trend']:.1%}" in sentence
    assert f"{errors['linear_trend without weather']:.1%} without weather" in sentence
