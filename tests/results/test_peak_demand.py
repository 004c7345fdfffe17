"""Peaks, margins and months, against sums done by hand and against simulations whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from panels import panel_of, walks

from psqrnn import PsqrnnError, fit, read_panel
from psqrnn.planning.energy_units import in_megawatt_hours, in_megawatts
from psqrnn.planning.peaks import load_factor_deviations

pytestmark = pytest.mark.filterwarnings("ignore::psqrnn.PsqrnnWarning")
# Two flat series with mean loads of 100 and 300 MW.
FLAT = replace(panel_of([[876.0] * 10, [2628.0] * 10], first=2011), measure="GWh")
WITH_PEAKS = replace(FLAT, peak=np.repeat([[200.0], [400.0]], 10, axis=1), peak_measure="MW")


def plan_of(panel, plan, **keywords):
    return fit(panel, "naive", **{"horizon": 2, "calibrate": False} | keywords).plan(plan)


def peaks_of(plan, column="forecast"):
    return plan.tables()["peak"].groupby("unit")[column].last().to_dict()


def codes(plan):
    return {note.code: note.level for note in plan.notes}


def with_blocks(*rows, **settings):
    blocks = pd.DataFrame(rows, columns=["block", "unit", "time", "level", "chance", "load_factor"])
    return {"scenarios": {"base": {"blocks": blocks}}, **settings}


@pytest.mark.parametrize(
    ("measure", "size"),
    [
        *{"kWh": 1e-3, "MWh": 1, "GWh": 1e3, "TWh": 1e6, "GWh/year": 1e3, "Gigawatt-hours": 1e3}.items(),
        *{
            "10^8 kWh": 1e5,
            "亿千瓦时": 1e5,
            "万千瓦时": 10,
            "million kWh": 1e3,
            "100 million kWh": 1e5,
        }.items(),
        *{"thousand megawatthours": 1e3, "1,000 MWh": 1e3, "mln. kWh": 1e3, "TJ": 1e3 / 3.6}.items(),
        *dict.fromkeys(["", "MW", "kWh per capita", "ktoe", "2.5 GWh", "1.5 GWh", "lakh kWh", "%"]).items(),
    ],
)
def test_units_of_energy_are_converted_or_unknown(measure, size):
    assert in_megawatt_hours(measure) == (size and pytest.approx(size))


def test_units_of_power_are_converted_or_unknown():
    assert list(map(in_megawatts, ["kW", "GW", "万千瓦", "MWh"])) == [1e-3, 1e3, 10, None]


@pytest.mark.parametrize(("measure", "scale"), [("GWh", 1), ("MWh", 1e3), ("10^8 kWh", 1e-2)])
def test_a_load_factor_turns_net_energy_into_megawatts(measure, scale):
    plan = plan_of(replace(FLAT, y=FLAT.y * scale, measure=measure), {"load_factor": 0.5, "losses": 0.1})
    assert peaks_of(plan) == pytest.approx({"u00": 220, "u01": 660, "total": 880})
    assert "warning" not in codes(plan).values()


@pytest.mark.parametrize("measure", ["", "ktoe"])
def test_a_load_factor_needs_a_known_unit_of_energy(measure):
    with pytest.raises(PsqrnnError, match=r"dataset\.measure"):
        plan_of(replace(FLAT, measure=measure), {"load_factor": 0.5})
    assert peaks_of(plan_of(replace(WITH_PEAKS, measure=measure), {}))["u00"] == pytest.approx(200)


def test_capacity_without_peaks_is_an_error_and_energy_alone_is_not():
    assert "peak" not in plan_of(FLAT, {}).tables()
    with pytest.raises(PsqrnnError, match="load_factor"):
        plan_of(FLAT, {"capacity_mw": 500})


def test_past_peaks_give_the_mean_load_factor_of_five_normal_years_up_to_the_origin():
    factors = np.array([0.9, 0.9, 0.4, 0.5, 0.6, 0.2, 0.5, 0.5, 0.1, 0.1])
    abnormal = np.tile(FLAT.times == 2016, (2, 1))
    panel = replace(FLAT, peak=np.outer([100e3, 300e3], 1 / factors), peak_measure="kW", abnormal=abnormal)
    plan = plan_of(panel, {"losses": 0.1, "load_factor": 0.9}, end=2018)
    assert peaks_of(plan) == pytest.approx({"u00": 200, "u01": 600, "total": 800})
    assert "load_factor_unused" in codes(plan)


def test_peaks_in_the_wrong_unit_bring_a_warning():
    assert codes(plan_of(replace(WITH_PEAKS, measure="MWh"), {}))["load_factor_implausible"] == "warning"


def test_the_systems_peak_rests_on_the_best_evidence():
    months = np.full((2, 10, 12), 100.0)
    months[0, :, 0], months[1, :, 6] = 200, 400
    cases = [
        (WITH_PEAKS, {}, 600, {"coincidence_unknown": "warning"}),
        (replace(WITH_PEAKS, peak_months=months), {}, 500, {"coincidence_upper_limit": "warning"}),
        (replace(WITH_PEAKS, system_peak=np.full(10, 480.0)), {}, 480, {"coincidence_measured": "info"}),
        (WITH_PEAKS, {"coincidence": 0.9}, 540, {"coincidence_given": "info"}),
        (replace(FLAT, system_peak=np.full(10, 480.0)), {}, 480, {"system_peaks_only": "info"}),
        (FLAT, {"load_factor": {"u00": 0.5, "u01": 0.75}}, 600, {"coincidence_unknown": "warning"}),
    ]
    for panel, settings, expected, note in cases:
        plan = plan_of(panel, settings)
        assert peaks_of(plan)["total"] == pytest.approx(expected)
        assert note.items() <= codes(plan).items()


def test_a_block_adds_to_the_peak_at_its_own_load_factor_or_at_its_series():
    rows = [("data", "u00", 2021, 438, 0.5, 1.0), ("homes", "u01", 2021, 657, None, None)]
    plan = plan_of(WITH_PEAKS, with_blocks(*rows, losses=0.1, coincidence=0.9))
    expected = {"u00": 200 + 25 * 1.1, "u01": 500, "total": 0.9 * 700 + 25 * 1.1}
    assert peaks_of(plan) == pytest.approx(expected)
    solar = plan_of(WITH_PEAKS, with_blocks(("solar", "u00", 2021, -100, None, None)))
    assert codes(solar)["negative_block_at_series_load_factor"] == "warning"


def test_margins_follow_the_capacity_of_each_year():
    settings = {"capacity_mw": {"total": {2015: 700, 2022: 650}, "u00": 150}, "reserve_margin": 0.1}
    margins = plan_of(WITH_PEAKS, settings).tables()["margin"]
    assert list(margins["unit"]) == ["total", "total", "u00", "u00"]
    assert list(margins["margin"]) == pytest.approx([40, -10, -70, -70])


def test_the_90_10_peak_is_the_energys_quantile_and_holds_a_likely_block_in_full():
    run = fit(replace(walks(units=3), measure="GWh"), "drift", horizon=2)
    plain = run.plan({"load_factor": 0.5})
    energy = run.forecast.totals().at(0.9)[0, -1, 0]
    assert peaks_of(plain, "q0.9")["total"] == pytest.approx(energy / 4.38, rel=0.005)
    plan = run.plan(with_blocks(("plant", "u00", 2020, 8760, 0.3, 1.0), load_factor=0.5, capacity_mw=700))
    assert peaks_of(plan)["total"] == pytest.approx(peaks_of(plain)["total"] + 300)
    assert peaks_of(plan, "q0.9")["total"] == pytest.approx(peaks_of(plain)["total"] + 1000, rel=0.01)
    assert list(plan.tables()["margin"]["probability"]) == pytest.approx([0.3, 0.3], abs=0.01)


def test_the_load_factors_error_matches_a_simulation():
    random = np.random.default_rng(0)
    logs = random.normal(0, 0.03, (2000, 30)) + random.normal(0, 0.015, (2000, 30)).cumsum(axis=1)
    history = replace(panel_of(np.ones((2000, 20))), peak=np.exp(logs[:, :20]))
    errors = logs[:, 20:] - logs[:, 15:20].mean(axis=1, keepdims=True)
    estimated = np.sqrt(np.mean(load_factor_deviations(history, [], 10) ** 2, axis=0))
    assert estimated == pytest.approx(errors.std(axis=0), rel=0.08)


def test_a_varying_load_factor_widens_the_band():
    panel = replace(walks(units=2), measure="GWh")
    noise = np.exp(np.random.default_rng(0).normal(0, 0.1, panel.y.shape))
    ratios = []
    for peak in (panel.y / 5, panel.y / 5 * noise):
        plan = plan_of(replace(panel, peak=peak), {}, calibrate=True)
        ratios.append(peaks_of(plan, "q0.9")["u00"] / peaks_of(plan)["u00"])
    assert ratios[1] > ratios[0] + 0.04


@pytest.mark.parametrize("monthly", ["sum", "year_to_date"])
def test_months_add_up_to_net_energy_and_keep_those_that_are_known(monthly):
    rows = [(year, month, 10.0 * month) for year in range(2011, 2021) for month in range(1, 13)]
    if monthly == "year_to_date":
        rows += [(2021, 1, 12.0), (2021, 2, 19.0)]
    panel = read_panel(pd.DataFrame(rows, columns=["year", "month", "gwh"]), monthly=monthly)
    tables = plan_of(panel, {}).tables()
    months = tables["monthly"].query("unit == 'total'").pivot(index="time", columns="month", values="value")
    net = tables["energy"].query("unit == 'total' and component == 'net'")["value"]
    assert list(months.sum(axis=1)) == pytest.approx(list(net))
    assert list(months.loc[2022] / months.loc[2022, 1]) == pytest.approx(range(1, 13))
    assert list(months.loc[2021, [1, 2]]) == pytest.approx(
        [12, 19] if monthly == "year_to_date" else [10, 20]
    )
