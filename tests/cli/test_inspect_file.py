import shlex
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from psqrnn.cli.inspect_file import describe_files
from psqrnn.io.formats import sources
from psqrnn.io.parsing.text import setting
from psqrnn.utils import errors
from psqrnn.utils.errors import PsqrnnError

SALES = (
    "Sales\nState,Year,Sector,用电量,Price\n"
    'A,2000,"All, total",1,5\nA,2001,"All, total",2,\nB,2001,"All, total",3,7\nA,2000,Homes,1,5\n'
)


def inspect_files(paths, options):
    return describe_files(paths, options).text


@pytest.fixture
def sales(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "数据.csv").write_text(SALES, encoding="gbk")
    return ["数据.csv"]


def test_it_shows_what_was_understood_and_ends_with_the_command(sales):
    text = inspect_files(sales, {"target": "用电量", "where": "Sector=All, total", "gaps": "refuse"})
    for words in ("GBK", "units in 'State', years in 'Year'", "2: A, B", "2000-2001", "start late: B"):
        assert words in text
    assert "unused    Price" in text
    assert shlex.split(text.splitlines()[-1]) == [
        *("psqrnn", "train", "dataset=file", "dataset.path=数据.csv", "dataset.unit=State"),
        *("dataset.time=Year", "dataset.target=用电量", 'dataset.where=["Sector=All, total"]'),
        "model=drift",
    ]


def test_missing_drivers_are_counted(sales):
    options = {"target": "用电量", "where": "Sector=All, total", "drivers": "price"}
    assert "Price (1 missing)" in inspect_files(sales, options)


@pytest.mark.parametrize(
    ("options", "words"), [({}, "A 2000 is repeated"), ({"where": "Sector=x"}, "no row")]
)
def test_an_ambiguous_file_is_shown_before_its_error(sales, options, words):
    text, error = describe_files(sales, options)
    assert "  column    Sector (text: All, total, Homes)" in text.splitlines()
    assert words in error


def test_an_unknown_setting_or_file_is_an_error(sales):
    with pytest.raises(PsqrnnError, match=r"did you mean 'dataset\.target'"):
        inspect_files(sales, {"traget": "x"})
    with pytest.raises(PsqrnnError, match="no such file"):
        inspect_files(["absent.csv"], {})


@pytest.mark.parametrize(
    "name", ["a,b", "x [kWh]", "01", "1.50", "null", "True", "Cote d'Ivoire", 'a "b"', "a\\"]
)
def test_printed_values_survive_the_shell_and_the_override_grammar(name):
    for value in (name, [name, "plain"]):
        (word,) = shlex.split(setting("exclude", value))
        assert OverridesParser.create().parse_override(word).value() == value


CASES = Path(__file__).parents[1] / "cases"


def test_all_problems_are_reported_at_once_with_what_their_fixes_lose(tmp_path):
    rows = [
        f"{unit},{year},{month},{'secret' if (unit, year, month) == ('B', 2001, 3) else size * month}"
        for unit, size in (("A", 3), ("B", 4), ("C", 9), ("Total", 16))
        for year in range(2000, 2004)
        for month in range(1, 13)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["region,year,month,gwh", *rows]))
    *report, command = inspect_files([str(tmp_path / "a.csv")], {}).splitlines()
    for words in ("dataset.monthly=sum", "dataset.missing=[secret]", "dataset.gaps=trim", "[aggregates]"):
        assert words in command
    for words in (
        "lose 1 such cell",
        "losing 1 earlier value",
        "fewer than 5 years: A, B, C",
        "model=drift",
    ):
        assert words in "\n".join(report)


def test_a_code_is_never_the_target(tmp_path):
    rows = [
        f"{unit},{year},{code},{year - 1990 + code}"
        for unit, code in (("A", 11), ("B", 24))
        for year in (2000, 2001)
    ]
    (tmp_path / "a.csv").write_text("\n".join(["region,year,insee,valeur", *rows]))
    assert "dataset.target=valeur" in inspect_files([str(tmp_path / "a.csv")], {}).splitlines()[-1]


def command_and_guess(tmp_path, header, rows):
    (tmp_path / "a.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    text, error = describe_files([str(tmp_path / "a.csv")], {})
    return text.splitlines()[-1], error is not None


@pytest.mark.parametrize(
    ("columns", "guess"), [("gdp,sales_gwh", False), ("price,use", False), ("gas_gwh,power_gwh", True)]
)
def test_a_target_is_a_guess_only_if_another_is_as_likely(tmp_path, columns, guess):
    rows = [f"{unit},{year},{year % 7 + 1},{year - 1900}" for unit in "AB" for year in range(2000, 2008)]
    last, guessed = command_and_guess(tmp_path, f"region,year,{columns}", rows)
    assert last.startswith("psqrnn train")
    assert guessed == guess
    assert guess or f"dataset.target={columns.split(',')[1]}" in last


@pytest.mark.parametrize(
    ("kinds", "words"),
    [
        (("homes", "shops"), "dataset.unit=[region,kind]"),
        (("homes", "Total"), "dataset.where=[kind=Total]"),
        (("GWh", "TJ"), "dataset.where=[kind=GWh]"),
        (("K1", "K2", "K3", "K4"), "dataset.monthly=sum"),
        (("1. neljännes", "2. neljännes", "3. neljännes", "4. neljännes"), "dataset.sum_over"),
    ],
)
def test_rows_are_a_guess_only_if_some_are_lost_or_added_up(tmp_path, kinds, words):
    rows = [f"{u},{year},{kind},{year - 1900}" for u in "AB" for year in range(2000, 2008) for kind in kinds]
    last, guessed = command_and_guess(tmp_path, "region,year,kind,use", rows)
    assert words in last
    assert guessed == (words in ("dataset.where=[kind=GWh]", "dataset.sum_over"))


def test_the_command_is_quoted_for_cmd_on_windows(sales, monkeypatch):
    windows = SimpleNamespace(platform="win32")
    monkeypatch.setattr(errors, "sys", windows)
    monkeypatch.delenv("MSYSTEM", raising=False)
    command = inspect_files(sales, {"target": "用电量", "where": "Sector=All, total"}).splitlines()[-1]
    assert '"dataset.where=[""Sector=All, total""]"' in command


def forecast_as_advised(cli, path, *settings):
    text = inspect_files([str(path)], {})
    command = next(line for line in text.splitlines() if line.startswith("psqrnn train"))
    cli(*shlex.split(command)[1:], "output_dir=run", "calibrate=false", "horizon=1", *settings)
    return pd.read_csv("run/forecast.csv")


def test_the_command_runs_with_young_units(cli):
    text = inspect_files([str(CASES / "leading_zeros.csv")], {})
    assert "fewer than 5 years: Infant" in text
    assert "fallback=omit" in text
    assert forecast_as_advised(cli, CASES / "leading_zeros.csv")["unit"].nunique() == 6


EXPORTS = """abs_energy_account.xlsx bea_SAPCE1__ALL_AREAS_1997_2023.csv brasil_own.xlsx cn_panel.dta
desnz.xlsx ei_review.xlsx eia_861m.xlsx eia_browser_retail_sales_monthly.csv
eia_epa_02_02.xlsx eia_mer_t0706.csv
eia_sales_annual.xlsx eia_seds_use_tot_realgdp.xlsx epe_mensal.xlsx epsis_generation.csv eurostat_cb_e.tsv
eurostat_nrg_d_hhq.tsv eurostat_sdg.xlsx japan_ssdse.csv kosis_cp949.csv kosis_trade.csv
nbs_national_energy_2015_2024.xls nbs_provincial_gdp_1993_2017_gbk.csv nbs_provincial_gdp_transposed.csv
odre_regions.csv owid_generation.csv un_syb.csv wdi_electricity_per_capita.csv"""


@pytest.mark.parametrize("name", EXPORTS.split())
def test_the_command_for_a_publishers_file_runs(cli, external, monkeypatch, name):
    once = cache(partial(sources.read_sheets, wanted=[]))  # a workbook is parsed for both commands
    monkeypatch.setattr(sources, "read_sheets", lambda name, path, zipped, wanted: once(name, path, zipped))
    assert len(forecast_as_advised(cli, external / "exports" / name))
