"""Real downloads from statistics offices. They may not be redistributed, so they are not in the project."""

import numpy as np
import pytest

from psqrnn.io.advice import survey
from psqrnn.io.read import read_panel

POWER = "电力消费量(亿千瓦小时)"
HOMES = ["nrg_bal=FC_OTH_HH_E", "siec=E7000", "unit=GWH"]
SALES = {"target": "Total", "where": "Industry Sector Category=Total Electric Industry"}
LEEDS = {
    "target": "Total consumption (GWh): All meters",
    "exclude": ["aggregates", "Unallocated"],
    "gaps": "trim",
}
STATES = {"sheet": "Monthly-States", "target": "TOTAL Sales Megawatthours", "monthly": "sum"}
REGIONS = {
    "unit": "Regiao",
    "sum_over": ["Sistema", "Classe", "TipoConsumidor"],
    "target": "Consumo",
    "monthly": "sum",
}


@pytest.mark.parametrize(
    ("name", "settings", "unit", "year", "value"),
    [
        ("nbs_provincial_gdp_1993_2017_gbk.csv", {}, "北京市", 2017, 28014.94),
        ("nbs_provincial_gdp_transposed.csv", {"layout": "units_across"}, "北京市", 2003, 5267),
        ("nbs_national_energy_2015_2024.xls", {"target": POWER}, POWER, 2022, 88357.62),
        (
            "wdi_electricity_per_capita.csv",
            {"gaps": "trim", "exclude": "aggregates"},
            "China",
            2014,
            3905.317598,
        ),
        ("eurostat_nrg_d_hhq.tsv", {"where": HOMES, "missing": 0, "gaps": "trim"}, "AT", 2023, 21922.902),
        ("eia_sales_annual.xlsx", SALES, "CA", 2015, 261170437),
        ("eia_seds_use_tot_realgdp.xlsx", {"sheet": "Total Consumption"}, "CA", 2020, 6922764),
        ("bea_SAPCE1__ALL_AREAS_1997_2023.csv", {"where": "LineCode=1"}, "California", 1997, 681820.9),
        ("desnz.xlsx", LEEDS, "Leeds", 2005, 3901.70),
        ("eia_mer_t0706.csv", {}, "ESTCPUS", 2015, 3758992.389),
        ("eia_861m.xlsx", STATES, "CA", 2024, 244513355),
        ("kosis_trade.csv", {"target": "전력거래량 (GWh)"}, "경기도", 2022, 83983),
        ("kosis_cp949.csv", {"target": "전력거래량 (GWh)"}, "경기도", 2021, 80234),
        ("epsis_generation.csv", {"layout": "units_across"}, "서울", 2022, 4336753.909),
        ("brasil_own.xlsx", {"where": "tipo_consumo=Total", "monthly": "sum"}, "SP", 2023, 140991818),
        ("epe_mensal.xlsx", REGIONS, "Sul", 2023, 97910655.3),
        ("cn_panel.dta", {"target": "co2_emissions", "exclude": "Shanxi"}, "Beijing", 2000, 43133076),
        ("japan_ssdse.csv", {"target": "総人口", "unit": "都道府県"}, "北海道", 2020, 5224614),
        ("eurostat_sdg.xlsx", {"sheet": "Data"}, "Belgium", 2007, 32.61),
    ],
)
def test_right_value(external, known, name, settings, unit, year, value):
    panel = read_panel(external / "exports" / name, **settings)
    assert known(panel)[unit, year] == pytest.approx(value, rel=1e-9, abs=0.05 if value % 1 else 0)


@pytest.mark.parametrize(
    ("name", "settings", "year", "total", "within"),
    [
        ("owid_generation.csv", {}, 2022, 28843.5, 0.001),
        ("un_syb.csv", {"target": "Total supply (petajoules)", "start": 2020}, 2022, 604913, 0.001),
        ("abs_energy_account.xlsx", {"where": "Product=Electricity", "start": 2018}, 2022, 737, 0.002),
        ("ei_review.xlsx", {"sheet": "Electricity Generation - TWh"}, 2023, 29924.75, 1e-6),
    ],
)
def test_right_total(external, name, settings, year, total, within):
    panel = read_panel(external / "exports" / name, exclude="aggregates", **settings)
    assert np.nansum(panel.between(year, year).y) == pytest.approx(total, rel=within)
    assert not [
        note
        for note in panel.notes
        if note.code in ("units_above_total", "units_below_total", "aggregate_without_parts")
    ]


@pytest.mark.parametrize(
    ("name", "settings", "total", "unit"),
    [
        ("mbie_electricity.xlsx", {"sheet": "2 - Annual GWh"}, 39718, "Residential"),
        ("kosis_sales.csv", {}, 547932742, "서울"),
    ],
)
def test_the_settings_that_inspect_advises_give_the_right_total(external, name, settings, total, unit):
    panel = survey([str(external / "exports" / name)], settings).panel
    assert np.nansum(panel.y[:, -1]) == pytest.approx(total, abs=0.5)
    assert unit in panel.units


def test_a_balance_gets_a_warning(external):
    panel = read_panel(external / "exports" / "tr_sectors.xlsx", sheet="1972-2023", exclude="aggregates")
    assert "units_overlap" in [note.code for note in panel.notes if note.is_warning]


def test_customer_classes_in_columns_are_a_second_key(external, known):
    settings = STATES | {"target": "Sales", "layout": "units_across", "where": ["State=CA", "State=NY"]}
    panel = read_panel(external / "exports" / "eia_861m.xlsx", exclude="aggregates", **settings)
    california = [unit for unit, state in panel.keys["State"].items() if state == "CA"]
    assert len(california) == 4
    assert sum(known(panel)[unit, 2024] for unit in california) == pytest.approx(244513355, rel=1e-7)
    assert panel.measure == "Megawatthours"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("eia_epa_02_02.xlsx", "2014 is repeated in rows 5, 17, 29"),
        ("eia_browser_retail_sales_monthly.csv", "dataset.monthly=sum"),
        ("eia_sales_annual.xlsx", "differ in 'Industry Sector Category'"),
    ],
)
def test_right_refusal(external, refusal, name, words):
    assert words in refusal(external / "exports" / name)
