"""Each kind of mistake in an input gets a warning that points to it, and clean data get none."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf
from panels import panel_of, walks
from psqrnn.configs import FOLDER, options

from psqrnn import PsqrnnError, backtest, fit, load_dataset, read_panel
from psqrnn.data.quality import findings, given_findings, history_findings
from psqrnn.data.split import make_split

pytestmark = pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
QUICK = {"calibrate": False}
CHINA = load_dataset("china_provinces", drivers=["GDP"])


def edited(panel, unit, year, change, field="y"):
    """Apply `change` to one unit's (or with None, each unit's) values in a year or a list of years."""
    values = getattr(panel, field).copy()
    rows = np.arange(len(panel.units)) if unit is None else [panel.units.index(unit)]
    cells = np.ix_(rows, np.atleast_1d(year) - panel.times[0])
    values[cells] = change(values[cells])
    return replace(panel, **{field: values})


def warnings_of(notes):
    return [note for note in notes if note.is_warning]


def found(panel, **task):
    return warnings_of(findings(panel, make_split(panel, **task)))


def assert_points_to(notes, code, *facts):
    assert any(note.code == code and note.fix and all(fact in note for fact in facts) for note in notes), (
        notes
    )


@pytest.mark.parametrize(
    ("unit", "year", "change", "code", "facts"),
    [
        (
            "Guangdong",
            2023,
            lambda y: y * 10,
            "large_jump",
            ["85,020", "dataset.abnormal={Guangdong:[2023]}"],
        ),
        ("Hainan", 2011, lambda y: y / 10, "large_jump", ["dataset.abnormal={Hainan:[2011]}"]),
        ("Hainan", 2000, lambda y: y * 10, "large_jump", ["dataset.abnormal={Hainan:[2000]}"]),
        ("Hebei", list(range(2015, 2024)), lambda y: y * 3.6, "large_jump", ["dataset.start=2015"]),
        ("Guangdong", 2023, lambda y: -999, "missing_value_code", ["-999", "dataset.missing=-999"]),
        ("Qinghai", 2012, lambda y: 9999, "missing_value_code", ["9,999", "2012"]),
        ("Jiangsu", 2023, lambda y: 0, "zero_values", ["2023"]),
        ("Jiangsu", 2023, lambda y: y / 2, "large_jump", ["2023"]),
    ],
)
def test_a_wrong_value_gets_one_warning_that_names_it(unit, year, change, code, facts):
    panel = edited(CHINA, unit, year, change)
    from_frame = read_panel(panel.to_frame().reset_index(), target="EC", drivers="GDP")
    for notes in (
        from_frame.notes,
        *(fit(data, "naive", **QUICK).forecast.notes for data in (panel, from_frame)),
    ):
        assert len(warnings_of(notes)) == 1
        assert_points_to(notes, code, unit, "expected", *facts)


def test_a_zero_elsewhere_hides_no_jump():
    panel = edited(edited(CHINA, "Beijing", 2023, lambda y: y * 1000), "Hainan", 2010, lambda y: 0)
    assert_points_to(found(panel), "large_jump", "Beijing", "1,358,000", "2023")


def test_the_limit_follows_how_a_series_usually_moves():
    calm, wild = (edited(walks(units=1, own=own), "u00", 2019, lambda y: y * 1.8) for own in (0.02, 0.3))
    assert found(calm) and not found(wild)


@pytest.mark.parametrize("share", [0.5, 0.75, 10 / 12])
def test_a_short_last_year_is_one_finding(share):
    (note,) = found(edited(CHINA, None, 2023, lambda y: y * share))
    assert_points_to([note], "last_year_falls", "2023", "dataset.end=2022")


def test_a_change_of_unit_in_all_series_is_one_finding():
    (note,) = found(edited(CHINA, None, [2021, 2022, 2023], lambda y: y * 100))
    assert_points_to([note], "large_jump", "2021", "29 other series")


def test_a_low_year_in_all_series_offers_the_setting():
    panel = edited(walks(common=0.005, own=0.01), None, 2014, lambda y: y * 0.88)
    assert_points_to(found(panel), "abnormal_year", "dataset.abnormal=[2014]")


def test_a_young_fast_series_is_named():
    y = walks(units=4).y
    y[0] = [np.nan] * 24 + [10, 20, 40, 80, 160, 320]
    assert_points_to(found(panel_of(y)), "fast_growth", "u00", "320")


def test_drivers_are_checked_too():
    assert_points_to(found(edited(CHINA, "Hunan", 2020, lambda x: x * 10, "x")), "large_jump", "GDP", "Hunan")
    assert_points_to(found(edited(CHINA, "Hunan", 2023, lambda x: 0, "x")), "zero_values", "GDP", "Hunan")


def test_peaks_are_checked_too():
    panel = edited(
        replace(CHINA, peak=CHINA.y * 17, peak_name="mw"), "Hunan", 2020, lambda mw: mw * 10, "peak"
    )
    assert_points_to(found(panel), "large_jump", "mw of Hunan", "2020")


def test_future_drivers_must_join_the_history():
    task = {"end": 2018, "drivers_ahead": True}
    dollars = edited(CHINA, None, list(range(2019, 2024)), lambda x: x / 7, "x")
    (note,) = found(dollars, **task)
    assert_points_to([note], "future_driver_jump", "GDP", "2019")
    typo = edited(CHINA, "Hunan", 2021, lambda x: x * 10, "x")
    assert_points_to(found(typo, **task), "future_driver_jump", "Hunan", "2021")
    assert not found(dollars, end=2018)


def test_what_if_paths_are_checked():
    run = fit(CHINA, **QUICK)
    table = run.what_if_template()
    assert not warnings_of(run.what_if(table)["base"].notes)
    assert_points_to(run.what_if(table.assign(GDP=table.GDP / 7))["base"].notes, "future_driver_jump", "2024")
    assert_points_to(run.what_if({"boom": {"GDP": 0.8}})["boom"].notes, "driver_clipped", "GDP")


@pytest.mark.parametrize("horizon", [7, 10])
def test_sparse_future_drivers_are_interpolated(horizon):
    panel = walks(elasticity=0.8).between(1990, 2029)
    panel.x[:, -10:] = panel.x[:, [-11]] * 1.05 ** np.arange(1, 11)[:, None]
    sparse = edited(panel, None, [year for year in range(2020, 2030) if year % 5 != 4], lambda x: np.nan, "x")
    full, filled = (make_split(data, horizon=horizon, drivers_ahead=True) for data in (panel, sparse))
    assert filled.future == pytest.approx(full.future)
    assert "drivers_interpolated" in {note.code for note in filled.notes} - {note.code for note in full.notes}


def test_given_values_far_from_the_history_are_named():
    rows, total = np.ones((3, 30)), CHINA.y[:, -1].sum()
    values = total * np.array([1.3, 0.9, 130])
    (note,) = given_findings(CHINA, rows, np.array([2028, 2026, 2027]), values, ["total"] * 3)
    assert_points_to([note], "given_value_far", "total", "2027")


def test_newer_data_must_have_the_same_series_and_units():
    run = fit(CHINA, end=2020, **QUICK)
    assert not warnings_of(run.predict(CHINA).notes)
    fewer = CHINA.select([unit for unit in CHINA.units if unit != "Shandong"])
    assert_points_to(run.predict(fewer).notes, "units_missing", "Shandong")
    assert_points_to(fit(fewer, "drift", **QUICK).predict(CHINA).notes, "units_added", "Shandong")
    for factor in (1.8, 1000):
        assert_points_to(run.predict(replace(CHINA, x=CHINA.x * factor)).notes, "driver_rescaled", "GDP")
    assert_points_to(run.predict(edited(CHINA, "Hunan", 2023, lambda y: y * 10)).notes, "large_jump", "Hunan")


def monthly(known, change=lambda last: last, rows=slice(None)):
    """Read seasonal months that end after `known` months of 2019, with `change` applied to the last."""
    random = np.random.default_rng(0)
    months = walks(units=4, years=8).y[..., None] * (1 + 0.3 * np.cos(np.arange(12) * np.pi / 3))
    months *= np.exp(random.normal(0, 0.03, months.shape))
    months[:, -1, known:] = np.nan
    months[rows, -1, known - 1] = change(months[rows, -1, known - 1])
    index = pd.MultiIndex.from_product([list("ABCD"), range(2012, 2020), range(1, 13)])
    frame = pd.Series(months.ravel(), index, name="y").rename_axis(["unit", "year", "month"])
    return read_panel(frame.dropna().reset_index(), monthly="year_to_date")


@pytest.mark.parametrize(("known", "name"), [(1, "January"), (6, "June"), (9, "September"), (11, "November")])
def test_a_half_reported_month_is_named(known, name):
    assert not found(monthly(known))
    assert_points_to(found(monthly(known, lambda y: y / 2)), "unusual_month", f"{name} 2019", f"={known - 1}")
    assert_points_to(found(monthly(known, lambda y: y / 2, 2)), "unusual_month", "of C", name)


def test_a_december_of_zeros_is_named():
    assert_points_to(found(monthly(12, lambda y: 0)), "unusual_month", "December 2019")


def test_a_run_shows_the_largest_findings_and_counts_the_rest():
    panel = CHINA
    for index, unit in enumerate(CHINA.units[:12]):
        panel = edited(panel, unit, 2005 + index, lambda y: y * 10)
    assert len(history_findings(panel, most=None)) == 12
    *shown, rest = history_findings(panel)
    assert len(shown) == 8 and "4 more" in rest


def test_strict_makes_a_finding_an_error():
    wrong = edited(CHINA, "Hunan", 2023, lambda y: y * 10)
    run = fit(wrong, "drift", end=2022, strict=True, **QUICK)
    for call in (
        lambda: fit(wrong, "drift", strict=True, **QUICK),
        lambda: backtest(wrong, "drift", origins=1, strict=True, **QUICK),
        lambda: run.predict(wrong),
    ):
        with pytest.raises(PsqrnnError, match="Hunan"):
            call()


def test_bundled_data_get_no_warning():
    datasets = [{"name": name} for name in options("dataset") if name != "file"]
    for name in options("experiment"):
        config = OmegaConf.to_container(OmegaConf.load(FOLDER / "experiment" / f"{name}.yaml"))
        chosen = [item["override /dataset"] for item in config["defaults"] if "override /dataset" in item]
        datasets += [{"name": table, **config.get("dataset", {})} for table in chosen]
    assert len(datasets) > 10
    for settings in datasets:
        panel = load_dataset(**settings)
        assert not found(panel) and not found(panel, scenario=1, horizon=2), settings
    for scenario in (1, 2, 3):
        assert not found(load_dataset(end=2018), scenario=scenario, drivers_ahead=True)
    assert not found(load_dataset(weather=["AAT", "PRCP"]))


@pytest.mark.parametrize(("units", "years"), [(1, 6), (1, 30), (8, 6), (8, 30)])
def test_random_walks_seldom_get_a_warning(units, years):
    panels = [walks(seed, units, years, elasticity=0.5) for seed in range(50)]
    assert sum(bool(history_findings(panel)) for panel in panels) <= 1


def with_degree_days(units, seed=0):
    """Return a panel whose degree days vary by 8% from year to year, mostly together."""
    panel, random = walks(units=units), np.random.default_rng(seed)
    noise = random.normal(0, 0.07, panel.y.shape[1]) + random.normal(0, 0.04, panel.y.shape)
    return replace(panel, x=1000 * np.exp(noise)[..., None], drivers=("hdd",), linear=(), weather=("hdd",))


@pytest.mark.parametrize("units", [1, 8])
@pytest.mark.parametrize(("years", "factor"), [([2019], 0.45), ([2019], 0), (range(2010, 2020), 1.8)])
def test_an_unfinished_year_of_weather_or_a_change_of_scale_is_named(units, years, factor):
    panel = edited(with_degree_days(units), None, list(years), lambda x: x * factor, "x")
    assert_points_to(found(panel), "unusual_weather", "hdd", f"in {years[0]}")


def test_ordinary_weather_gets_no_warning():
    panels = (with_degree_days(units, seed) for units in (1, 8) for seed in range(25))
    assert not any(note.code == "unusual_weather" for panel in panels for note in history_findings(panel))


@pytest.mark.parametrize("change", [lambda value: value * 10, lambda value: -999])
def test_a_gross_error_in_a_month_of_an_earlier_year_is_named(change):
    panel = monthly(6)
    panel.months[1, 2, 2] = change(panel.months[1, 2, 2])
    assert_points_to(found(panel), "unusual_month", "of B", "March 2014", "dataset.abnormal={B:[2014]}")


def test_a_copied_last_year_is_named():
    (note,) = found(edited(CHINA, None, 2023, lambda y: CHINA.y[:, [-2]]))
    assert_points_to([note], "last_year_repeats", "2023", "dataset.end=2022")


def test_a_series_in_a_smaller_unit_of_measure_is_named():
    (note,) = found(edited(CHINA, "Hunan", CHINA.times, lambda y: y * 1000))
    assert_points_to([note], "series_off_scale", "Hunan")


def test_a_spell_of_one_code_is_one_finding():
    (note,) = found(edited(CHINA, "Hunan", [2005, 2006, 2007], lambda y: -999))
    assert_points_to([note], "missing_value_code", "2005-2007", "dataset.missing=-999")


def test_a_recession_is_no_mistake():
    growth = np.random.default_rng(0).normal(2.5, 0.4, (*CHINA.y.shape, 1))
    assert not found(edited(replace(CHINA, x=growth), None, 2020, lambda x: -2.7, "x"))
    assert not any(history_findings(load_dataset(), end) for end in range(2005, 2024))


def test_marking_a_year_after_the_data_gets_a_warning():
    assert_points_to(load_dataset(abnormal=[2020, 2202]).notes, "abnormal_unused", "2202")
