import shlex

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from psqrnn.cli.inspect_file import REFUSED, inspect_files
from psqrnn.errors import PsqrnnError
from psqrnn.reading.text import setting

SALES = (
    "Sales\nState,Year,Sector,用电量,Price\n"
    'A,2000,"All, total",1,5\nA,2001,"All, total",2,\nB,2001,"All, total",3,7\nA,2000,Homes,1,5\n'
)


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
    ]


def test_missing_drivers_are_counted(sales):
    options = {"target": "用电量", "where": "Sector=All, total", "drivers": "price"}
    assert "Price (1 missing)" in inspect_files(sales, options)


@pytest.mark.parametrize(
    ("options", "words"), [({}, "A 2000 is repeated"), ({"where": "Sector=x"}, "no row")]
)
def test_an_ambiguous_file_is_shown_before_its_refusal(sales, options, words):
    *seen, last = inspect_files(sales, options).splitlines()
    assert "  column    Sector (text: All, total, Homes)" in seen
    assert last.startswith(REFUSED)
    assert words in last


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
