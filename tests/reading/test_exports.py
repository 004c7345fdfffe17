"""Real downloads from statistics offices. They may not be redistributed, so they are not in the project."""

import pytest

from psqrnn.reading import read_panel

POWER = "电力消费量(亿千瓦小时)"
HOMES = ["nrg_bal=FC_OTH_HH_E", "siec=E7000", "unit=GWH"]
SALES = {"target": "Total", "where": "Industry Sector Category=Total Electric Industry"}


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
    ],
)
def test_right_value(external, known, name, settings, unit, year, value):
    panel = read_panel(external / "exports" / name, **settings)
    assert known(panel)[unit, year] == pytest.approx(value, rel=1e-9)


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
