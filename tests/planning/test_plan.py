"""Plans: scenarios, blocks, losses and elasticities, and how a plan carries over to newer data."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import walks

from psqrnn import PsqrnnError, fit, read_panel
from psqrnn.forecast.copula import Dependence
from psqrnn.forecast.forecast import sum_forecast
from psqrnn.io.plan_file import read_plan
from psqrnn.io.plan_writing import plan_files, plan_template
from psqrnn.models.growth.psqrnn_growth import PSQRNNGrowth
from psqrnn.planning.driver_paths import assumed_growth, assumed_paths
from psqrnn.results.plan import PlanResults
from psqrnn.results.scenarios import energy_table, scenario_results

REGIONS = ("06", "=SUM(A1)", "NO")


def table(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def blocks(*rows):
    return table(" ".join(["block", "unit", "time", "level", "chance", "load_factor"][: len(rows[0])]), *rows)


def results(run, plan):
    return scenario_results(run, read_plan(plan, run.split, run.forecaster))


def codes(result):
    return {note.code for note in result.notes}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")
    return folder / "plan.yaml"


@pytest.fixture(scope="module")
def panel():
    """Three regions by two classes up to 2019, with GDP and cooling degree days by region."""
    frame = walks(units=6, elasticity=0.5).to_frame().reset_index()
    number = frame.pop("unit").str[1:].astype(int)
    frame["region"], frame["class"] = np.array(REGIONS)[number // 2], np.array(["homes", "shops"])[number % 2]
    frame["gdp"] = frame.groupby(["region", "time"])["d0"].transform("first")
    frame["cdd"] = np.random.default_rng(0).normal(1000, 150, 30)[frame["time"] - 1990]
    frame["y"] *= np.exp(2e-4 * (frame["cdd"] - 1000))
    return read_panel(
        frame, unit=["region", "class"], time="time", target="y", drivers=["gdp"], weather="cdd"
    )


@pytest.fixture(scope="module")
def run(panel):
    return fit(panel, calibrate=False)


@pytest.fixture(scope="module")
def drift(panel):
    return fit(panel, "drift")


def test_an_empty_plan_gives_the_runs_own_forecast(run):
    net = results(run, {})["base"].net
    assert np.array_equal(net.point, run.forecast.point)
    assert net.totals().quantiles == pytest.approx(run.forecast.totals().quantiles)


def test_energy_adds_up_from_gross_to_net_at_every_level(run):
    rows = blocks(("EV", "total", 2021, 10), ("EV", "total", 2023, 30), ("solar", "NO", 2022, -8))
    found = results(run, {"scenarios": {"base": {"blocks": rows}}, "losses": "6%"})
    levels = run.split.hierarchy.levels()
    energy = energy_table(found).pivot(index=["unit", "time"], columns="component", values="value")
    assert energy.loc["total", "EV"].tolist() == pytest.approx([0, 10, 20, 30, 30])
    assert energy.loc["total", "solar"].tolist() == pytest.approx([0, 0, -8, -8, -8])
    assert energy.loc["total", "base"].tolist() == pytest.approx(run.forecast.point.sum(axis=0))
    assert energy["losses"].tolist() == pytest.approx(0.06 * energy[["base", "EV", "solar"]].sum(axis=1))
    assert energy["net"].tolist() == pytest.approx(energy.drop(columns="net").sum(axis=1))
    assert list(levels) == ["region", "class", "total"]
    for nodes in levels.values():
        sums = energy_table(found, nodes).groupby(["time", "component"])["value"].sum().unstack()
        assert sums.to_numpy() == pytest.approx(energy.loc["total"].to_numpy())
        band = sum_forecast(found["base"].net, nodes)
        assert (band.at(0.1)[..., 0] < band.point).all() and (band.point < band.at(0.9)[..., 0]).all()
    shift = energy.loc["total", ["EV", "solar"]].sum(axis=1).to_numpy()[:, None]
    expected = 1.06 * (run.forecast.totals().at([0.1, 0.9])[0] + shift)
    assert found["base"].net.totals().at([0.1, 0.9])[0] == pytest.approx(expected)


def test_an_uncertain_block_is_expected_in_the_point_and_all_or_nothing_in_the_draws(run):
    rows = blocks(("hub", "NO", 2021, 100, "30%", 0.9), ("hub", "NO", 2024, 160, None, None))
    found = results(run, {"scenarios": {"without": None, "with": {"blocks": rows}}})
    block = found["with"].blocks["hub"]
    assert block.expected.sum(axis=0) == pytest.approx(0.3 * np.array([0, 100, 120, 140, 160]))
    assert np.isnan(block.load_factor[:4]).all() and (block.load_factor[4:] == 0.9).all()
    added = found["with"].net.sample.values - found["without"].net.sample.values
    assert added == pytest.approx(block.drawn(added.shape[-1]), abs=1e-9)
    last = added[:, -1].sum(axis=0).round(6)
    assert set(last) == {0, 160} and np.mean(last > 0) == pytest.approx(0.3, abs=0.001)


def test_a_scenario_inherits_and_replaces_by_name(run):
    base = {"blocks": blocks(("EV", "total", 2020, 10), ("solar", "total", 2020, -5)), "weather": 2012}
    high = {"inherits": "base", "blocks": blocks(("EV", "total", 2020, 20)), "drivers": {"gdp": 0.06}}
    bare = {"inherits": "high", "blocks": None, "weather": "normal", "losses": {"homes": 0.1}}
    found = results(run, {"scenarios": {"bare": bare, "high": high, "base": base}})
    assert {
        name: block.level.sum(axis=0)[0] for name, block in found["high"].blocks.items()
    } == pytest.approx({"EV": 20, "solar": -5})
    assert list(found["bare"].components) == ["base", "losses", "net"]
    assert found["bare"].loss_rate.tolist() == [0.1, 0] * 3
    paths = run.what_if({"high": {"gdp": 0.06, "weather": 2012}, "bare": {"gdp": 0.06}})
    for name, path in paths.items():
        assert found[name].base == pytest.approx(path.point)


def test_scenarios_share_one_refit_and_one_sample(run, monkeypatch):
    calls = []
    for owner, name in ((PSQRNNGrowth, "learn"), (Dependence, "scores")):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args, m=method, n=name: calls.append(n) or m(*args))
    scenarios = {str(rate): {"drivers": {"gdp": rate}} for rate in (0.02, 0.04, 0.06)}
    for result in results(run, {"scenarios": scenarios, "elasticities": {"gdp": 0.5}}).values():
        result.net.totals("region")
    assert calls == ["learn", "scores"]


@pytest.mark.parametrize("model", ["psqrnn_growth", "linear", "drift"])
def test_a_set_elasticity_holds_in_any_model(panel, model):
    scenarios = {"low": {"drivers": {"gdp": 0.02}}, "high": {"drivers": {"gdp": 0.05}}}
    plan = {"scenarios": scenarios, "elasticities": {"gdp": {"homes": 0.2, "shops": 1}}}
    found = results(fit(panel, model, calibrate=False), plan)
    expected = (1.05 / 1.02) ** np.outer([0.2, 1] * 3, np.arange(1, 6))
    assert found["high"].base / found["low"].base == pytest.approx(expected, rel=1e-5)
    growth = assumed_growth({"high": found["high"].assumed}, found["high"].run.model)
    assert growth["assumed_growth"][0] == pytest.approx(0.05)


def test_a_model_without_drivers_names_the_series_that_they_do_not_move(drift):
    found = results(drift, {"drivers": {"gdp": 0.05}, "elasticities": {"gdp": {"homes": 0.5}}})["base"]
    (note,) = (note for note in found.notes if note.code == "model_ignores_drivers")
    assert "NO / shops" in note and "homes" not in note
    assert (found.base == drift.forecast.point).all(axis=1).tolist() == [False, True] * 3


@pytest.mark.parametrize("model", ["linear", "drift"])
def test_bounds_on_an_elasticity_hold_in_any_model(panel, model):
    run, years = fit(panel, model, calibrate=False), np.arange(1, 6)
    scenarios = {"low": {"drivers": {"gdp": 0.02}}, "high": {"drivers": {"gdp": 0.03}}}

    def elasticities(setting):
        found = results(run, {"scenarios": scenarios, "elasticities": setting})
        return np.log(found["high"].base / found["low"].base) / np.log(1.03 / 1.02) / years

    bounded = elasticities({"gdp": {"homes": [3, None], "shops": [-4, -3]}})
    assert bounded == pytest.approx(np.outer([3, -3] * 3, np.ones(5)))
    own = elasticities({}).mean(axis=1)
    assert elasticities({"gdp": [-9, 9]}).mean(axis=1) == pytest.approx(own, rel=0.15, abs=0.02)


def test_an_elasticity_to_the_weather_is_not_taken_for_a_sensitivity(run):
    scenarios = {"normal": {}, "hot": {"weather": {"cdd": 0.01}}}
    found = results(run, {"scenarios": scenarios, "elasticities": {"cdd": {"homes": 0.3, "shops": 0}}})
    effect = np.log(found["hot"].base / found["normal"].base)[:, -1]
    assert effect == pytest.approx([0.003, 0] * 3, abs=1e-9)


def test_growth_rates_may_change_by_year(run):
    rates = {"total": {2021: 0.04, 2023: "1%"}, "NO": 0.02}
    last = run.panel.x[:, -1:, run.panel.drivers.index("gdp")]
    for setting, own in ((rates, [0.02] * 5), (rates["total"], [0.04] * 3 + [0.01] * 2)):
        spec = read_plan({"drivers": {"gdp": setting}}, run.split, run.forecaster)
        path = spec.scenarios["base"].drivers[..., run.panel.drivers.index("gdp")]
        growth = path / np.hstack([last, path[:, :-1]]) - 1
        assert growth == pytest.approx(np.array([[0.04] * 3 + [0.01] * 2] * 4 + [own] * 2))


def test_blocks_may_have_years_across_a_column_of_notes_and_no_unit(run, tmp_path):
    files = {
        "plan.yaml": "blocks: b.csv",
        "b.csv": "Block,Chance,2020,2022,2024,Notes\nEV,50%,10,,50,a study\n",
    }
    spec = read_plan(write(tmp_path, files), run.split, run.forecaster)
    (tmp_path / "copy").mkdir()
    copy = read_plan(write(tmp_path / "copy", plan_files(spec)), run.split, run.forecaster)
    for each in (spec, copy):
        energy = scenario_results(run, each)["base"].components["EV"]
        assert energy.sum(axis=0) == pytest.approx([5, 10, 15, 20, 25])
    assert "50%" in spec.descriptions["EV"]
    files["b.csv"] += "solar,,-1,lots,,\n"
    with pytest.raises(PsqrnnError, match=r"b\.csv, line 3: level is 'lots'"):
        read_plan(write(tmp_path, files), run.split, run.forecaster)


def test_likely_mistakes_in_a_valid_plan_bring_a_warning(run):
    gdp = run.panel.x[-1, -1, run.panel.drivers.index("gdp")]
    run = replace(run, panel=replace(run.panel, measure="GWh"))
    peak = run.forecast.point[:, 0].sum() / 8.76 / 0.6

    def economy(scale):
        return table("unit time gdp", ("NO", 2019, scale * gdp), ("NO", 2024, 1.2 * scale * gdp))

    def warnings(plan):
        notes = PlanResults(run, read_plan({"load_factor": 0.6, **plan}, run.split, run.forecaster)).notes
        return [note.code for note in notes if note.is_warning]

    twins = [blocks(("Data centres", "NO", 2021, 5)), blocks(("data centre", "NO", 2021, 9))]
    assert warnings({"blocks": twins}) == ["block_names_similar"]
    assert warnings({"drivers": economy(1.08)}) == ["driver_basis_differs"]
    assert warnings({"capacity_mw": peak / 1000}) == ["capacity_implausible"]
    assert warnings({"reserve_margin": 0.15}) == ["reserve_margin_unused"]
    assert "sensitivity_implausible" in warnings({"sensitivities": {"cdd": 1}})
    sound = {"drivers": economy(1.01), "capacity_mw": peak, "reserve_margin": 0.15}
    assert not warnings({**sound, "sensitivities": {"cdd": [0.02, 5]}})


def test_a_path_counts_when_the_driver_ends_before_the_target(panel):
    x = panel.x.copy()
    x[:, -2:, panel.drivers.index("gdp")] = np.nan
    scenarios = {"low": {"drivers": {"gdp": 0.02}}, "high": {"drivers": {"gdp": 0.05}}}
    found = results(
        fit(replace(panel, x=x), calibrate=False), {"scenarios": scenarios, "elasticities": {"gdp": 1}}
    )
    assert np.diff(np.log(found["high"].base / found["low"].base)) == pytest.approx(np.log(1.05 / 1.02))


def test_a_set_sensitivity_decides_the_effect_of_the_weather(run):
    scenarios = {"normal": {}, "hot": {"weather": {"cdd": 0.1}}}
    found = results(run, {"scenarios": scenarios, "sensitivities": {"cdd": {"homes": 0.05, "shops": 0}}})
    normal = run.panel.x[0, -10:, run.panel.drivers.index("cdd")].mean()
    effect = np.log(found["hot"].base / found["normal"].base)[:, -1]
    assert effect == pytest.approx([0.0005 * 0.1 * normal, 0] * 3, abs=1e-9)


def test_a_given_value_is_of_sales_with_the_blocks(run):
    value = run.forecast.point[:, 2].sum() + 5
    given = table("unit time value add", ("total", 2022, value, None), ("NO", 2021, None, 3))
    found = results(run, {"given": given, "blocks": blocks(("EV", "total", 2020, 10)), "losses": 0.05})[
        "base"
    ]
    assert found.net.totals().at([0.1, 0.9])[0, 2] == pytest.approx(1.05 * value)
    totals = {name: part[:, 2].sum() for name, part in found.components.items()}
    assert totals == pytest.approx(
        {"base": value - 13, "EV": 10, "known loads": 3, "losses": 0.05 * value, "net": 1.05 * value}
    )


def test_a_plan_carries_over_without_counting_a_block_twice(panel, drift):
    plan = {
        "blocks": blocks(("EV", "total", 2018, 10), ("EV", "total", 2022, 50)),
        "given": table("unit time value add", ("total", 2018, 1300, None), ("NO", 2019, None, 4)),
    }
    earlier = results(fit(panel, "drift", end=2017, calibrate=False), plan)["base"]
    assert earlier.blocks["EV"].level.sum(axis=0) == pytest.approx([10, 20, 30, 40, 50])
    later = results(drift, plan)["base"]
    assert list(later.blocks) == ["EV"] and np.array_equal(later.base, drift.forecast.point)
    assert later.blocks["EV"].level.sum(axis=0) == pytest.approx([10, 20, 30, 30, 30])
    assert {"block_in_actuals", "given_in_history"} <= codes(later)


def test_known_months_hold_their_share_of_a_block_and_bound_the_year():
    panel = walks(units=2)
    panel = replace(panel, months=panel.y[..., None] * np.full(12, 1 / 12))
    run = fit(panel, "drift", end=2018, months=9, calibrate=False)
    found = results(run, {"blocks": blocks(("EV", "u00", 2019, 8))})["base"]
    assert found.blocks["EV"].level[0] == pytest.approx(2)
    found = results(run, {"given": table("unit time add", ("u00", 2019, -0.5 * panel.y[0, -1]))})["base"]
    assert found.net.point[0, 0] == pytest.approx(0.75 * panel.y[0, -1])
    assert found.base + found.blocks["known loads"].expected == pytest.approx(found.net.point)
    assert "load_cut_at_floor" in codes(found)


def test_a_block_in_other_units_brings_a_warning(run):
    found = results(run, {"blocks": blocks(("solar", "NO", 2020, -1e5))})["base"]
    assert {"large_load", "load_cut_at_floor"} <= codes(found)
    assert found.net.point[4:] == pytest.approx(0, abs=1e-6)


def test_the_assumed_paths_are_tabulated(run):
    found = results(run, {"scenarios": {"base": {}, "high": {"drivers": {"gdp": 0.06}}}})
    splits = {name: result.assumed for name, result in found.items()}
    paths = assumed_paths(splits, run.model).query("driver == 'gdp'")
    assert paths.query("scenario == 'base'")["value"].tolist() == pytest.approx(run.what_if_template()["gdp"])
    growth = assumed_growth(splits, run.model).set_index(["scenario", "driver"])
    assert growth.loc[("high", "gdp"), "assumed_growth"] == pytest.approx(0.06)
    assert growth["source"].tolist() == ["baseline path", "normal weather", "given", "normal weather"]
    gdp = run.panel.x[..., run.panel.drivers.index("gdp")]
    past = np.average(np.log(gdp[:, -1] / gdp[:, -11]) / 10, weights=run.panel.y[:, -1])
    assert growth.loc[("base", "gdp"), "past_growth"] == pytest.approx(np.expm1(past))


def test_names_stay_text_in_a_plan_and_in_its_copy(run, tmp_path):
    files = {
        "plan.yaml": "scenarios:\n  NO:\n    blocks: b.csv\n    weather: 2012\n  06: {inherits: NO}\n"
        "losses: {NO: 0.1, 06: 2%, =SUM(A1): 0.03}\ngroups: {NO: on, 06: on}\ncapacity_mw: {on: {2022: 5}}\n"
        "load_factor: 0.6\n",
        "b.csv": 'block,region,year,level\n=EV,06,2020,5\n007,NO,2030,"1,000"\nNA,=SUM(A1),2020,-2\n',
    }
    spec = read_plan(write(tmp_path, files), run.split, run.forecaster)
    (tmp_path / "copy").mkdir()
    copy = read_plan(write(tmp_path / "copy", plan_files(spec)), run.split, run.forecaster)
    assert "\n'=EV," in plan_files(spec)["plan/blocks.csv"]
    for each in (spec, copy):
        assert list(each.scenarios) == ["NO", "06"] and each.peak["capacity_mw"] == {"on": {2022: 5}}
        scenario = each.scenarios["06"]
        assert scenario.loss_rate.tolist() == [0.02, 0.02, 0.03, 0.03, 0.1, 0.1]
        stated = [(block.name, block.node.name, block.level[0]) for block in scenario.blocks]
        assert stated == [("=EV", "06", 5), ("007", "NO", 1000), ("NA", "=SUM(A1)", -2)]
    assert ("NO", "weather", "as in 2012") in set(spec.assumptions().itertuples(index=False))


def test_the_plan_that_a_run_writes_works_as_it_is_and_with_its_comments_removed(run, tmp_path):
    files = plan_template(run.split, run.model)
    assert results(run, write(tmp_path, files))["base"].net.point == pytest.approx(run.forecast.point)
    lines = [
        line.replace("# ", "", line.lstrip().startswith("#")) for line in files["plan.yaml"].splitlines()[1:]
    ]
    files |= {
        "plan.yaml": "\n".join(lines),
        "high_blocks.csv": files["plan/blocks.csv"],
        "given.csv": "unit,time,low\ntotal,2020,0\n",
        "economy.csv": run.what_if_template().to_csv(index=False),
    }
    assert list(results(run, write(tmp_path, files))) == ["base", "high"]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("scenarios:\n  a:\n    driver: {gdp: 0.03}", 3, "did you mean 'drivers'"),
        ("scenarios:\n  a:\n    drivers:\n      gpd: 0.03", 4, "did you mean 'gdp'"),
        ("scenarios:\n  a:\n    drivers: {gdp: 3}", 3, "0.06 is 6%"),
        ("scenarios:\n  a:\n    drivers: {gdp:0.03}", 3, "space after the colon"),
        ("scenarios:\n  a:\n    drivers: {gdp: 0.03\n  b: {}", 3, "close each bracket"),
        ("scenarios:\n\ta: {}", 2, "not tabs"),
        ("scenarios:\n  a: {}\n  a: {}", 3, "already given on line 2"),
        ("scenarios:\n  base: {}\n  b: {inherits: bsae}", 3, "did you mean 'base'"),
        ("scenarios:\n  a: {inherits: b}\n  b: {inherits: a}", 3, "a -> b -> a"),
        ("scenarios:\n  a: {}\n  losses: 0.06", 3, "indentation"),
        ("scenarios: [a, b]", 1, "each scenario on an indented line"),
        ("\nlosses: 6", 2, "0.06 is 6%"),
        ("losses: 0,06", 1, "decimal point"),
        ("losses:\n  home: 0.06", 2, "did you mean 'homes'"),
        ("losses: {2021: 0.06, 2023: 0.05}", 1, "cannot change by year"),
        ("scenarios:\n  a:\n    load_factor: 0.6", 3, "move it to the top"),
        ("losses: 0.06\ncapacity_mw: 500", 2, "needs peaks"),
        ("elasticities: {cdd: 0.1}\nsensitivities: {cdd: 0.01}", 1, "keep one"),
        ("load_factor: 60", 1, "0.6 is 60%"),
        ("elasticities:\n  gdp: [1, 0.4]", 2, "lower one first"),
        ("weather: 1950", 1, "from 1990 to 2019"),
        ("blocks: absent.csv", 1, "absent.csv: no such file"),
        ("losses: &a [*a]", 1, "nested too deeply"),
    ],
)
def test_a_mistake_in_a_plan_gets_its_line_and_its_fix(run, tmp_path, text, line, words):
    with pytest.raises(PsqrnnError) as caught:
        read_plan(write(tmp_path, {"plan.yaml": text}), run.split, run.forecaster)
    assert f"plan.yaml, line {line}" in str(caught.value) and words in str(caught.value)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ("EV,N0,2021,5,", "unknown unit 'N0'"),
        ("EV,,2021,5,", "unit is empty"),
        ("EV,NO,2020,6,", "given twice"),
        ("EV,NO,2021,,", "level is empty"),
        ("EV,NO,2021,5%,", "percentage"),
        ("EV,NO,2021,lots,", "write a number"),
        ("EV,NO,2021,5,70", "0.6 or 60%"),
        ("EV,total,2021,5,", "would count twice"),
        ("Net,NO,2021,5,", "another name"),
    ],
)
def test_a_mistake_in_a_table_of_blocks_gets_its_line(run, tmp_path, row, words):
    files = {"plan.yaml": "blocks: b.csv", "b.csv": f"block,unit,time,level,chance\nEV,NO,2020,5,\n{row}\n"}
    with pytest.raises(PsqrnnError, match=rf"b\.csv, line 3: .*{words}"):
        read_plan(write(tmp_path, files), run.split, run.forecaster)
