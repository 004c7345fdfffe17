import shlex
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import walks

from psqrnn.cli.compose import Request, compose_config
from psqrnn.cli.overrides import parse
from psqrnn.cli.sweeps.plan import Launch, Plan
from psqrnn.cli.typed import parse_inline_mapping
from psqrnn.utils.errors import shell_quote

TYPED = {
    "dataset.path=~/数据 (1).csv": "~/数据 (1).csv",
    "dataset.path=C:\\data\\a.csv": "C:\\data\\a.csv",
    "dataset.path=2020": "2020",
    "dataset.target=Use, total [GWh]": "Use, total [GWh]",
    "dataset.target=cost ${2015}": "cost ${2015}",
    'dataset.target="cost ${2015}"': "cost ${2015}",
    'dataset.target="cost \\${2015}"': "cost ${2015}",
    "dataset.target=???": "???",
    'dataset.exclude=[01,NA,Côte d\'Ivoire,"Korea, Rep."]': ["01", "NA", "Côte d'Ivoire", "Korea, Rep."],
    "dataset.drivers=[GDP (real, 2015), 2018, a (b]": ["GDP (real, 2015)", 2018, "a (b"],
    "dataset.where=[Sector=All sectors]": ["Sector=All sectors"],
    "dataset.drivers=[]": [],
    "dataset.weather=[气温,on,${x}]": ["气温", "on", "${x}"],
    "dataset.unit=null": None,
    "dataset.unit=[region,sector [NACE]]": ["region", "sector [NACE]"],
    "dataset.unit=[ISO] region [code]": "[ISO] region [code]",
    'dataset.unit="[Region]"': "[Region]",
    "dataset.label=Use, 2020=100": "Use, 2020=100",
    "dataset.measure=1000": "1000",
    "dataset.normal=[1991,2020]": [1991, 2020],
    "++model.monotone=[生产总值,2018]": ["生产总值", "2018"],
    "++given=已知 (1).csv": "已知 (1).csv",
    "forecasts=off": "off",
    "capacity=1.5e3": 1500.0,
}


@pytest.mark.parametrize("word", TYPED)
def test_text_reaches_the_config_as_typed(word):
    value = compose_config(word)
    for key in word.lstrip("+").partition("=")[0].split("."):
        value = value[key]
    assert [value] == list(parse([word]).values()) == [TYPED[word]]


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.text("a气 ,=:\\${}[]()'\"?", min_size=1, max_size=8))
def test_any_name_stays_as_typed(name):
    name = f"x{name}"  # one that is wholly in quotes loses them
    assert parse([f"dataset.target={name}"]) == {"dataset.target": name}


def test_a_path_is_interpolated_unless_it_names_a_file(cli):
    assert compose_config("output_dir=runs/${model.name}")["output_dir"] == "runs/psqrnn_growth"
    Path("${seed}.csv").touch()
    assert compose_config("groups=${seed}.csv")["groups"] == "${seed}.csv"


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("capacity", "{NO:200, 06:1e3, 1_0:.5, null:1}", {"NO": 200, "06": 1000, "1_0": 0.5, "null": 1}),
        ("capacity", '{"Korea, Rep.": 1,Côte d\'Ivoire:2}', {"Korea, Rep.": 1, "Côte d'Ivoire": 2}),
        ("capacity", "{US: West:1,a (b, c):2,${x}:3}", {"US: West": 1, "a (b, c)": 2, "${x}": 3}),
        ("what_if", "{on:{GDP:0.1,y:-.2},off:{}}", {"on": {"GDP": 0.1, "y": -0.2}, "off": {}}),
    ],
)
def test_names_in_a_mapping_stay_as_typed(key, text, value):
    assert parse_inline_mapping(compose_config(f"{key}={text}"), key) == value


@pytest.mark.parametrize(
    ("word", "values"),
    [
        ("dataset.drivers=[气温],[气温,GDP]", [["气温"], ["气温", "GDP"]]),
        ("capacity={total:9,Beijing:1},5", ["{total:9,Beijing:1}", 5]),
        ("what_if={a:{x:1,y:2},b:{x:3}}", ["{a:{x:1,y:2},b:{x:3}}"]),
        ('dataset.target=06,"a, b",${c}', ["06", "a, b", "${c}"]),
        ("dataset.decimal=,", [","]),
    ],
)
def test_a_sweep_cuts_only_between_values(word, values):
    configs = [job.config for job in Plan(Request([word])).jobs(Launch(Path("s"), "", 0))]
    for key in word.partition("=")[0].split("."):
        configs = [config[key] for config in configs]
    assert configs == values


def test_awkward_units_keep_their_names_in_train_predict_and_report(cli):
    units = ["NO", "NA", "06", *(f"内蒙古自治区第{number}分区" for number in range(13))]
    frame = walks(units=16, years=10).to_frame().reset_index()
    frame.assign(unit=frame["unit"].map(dict(zip(frame["unit"].unique(), units, strict=True)))).to_csv(
        "data.csv", index=False
    )
    capacity = f"capacity={{{','.join(f'{unit}:1' for unit in units)}}}"
    cli("train", "dataset=file", "dataset.path=data.csv", "model=drift", capacity, "output_dir=run")
    cli("predict", "run", capacity, "output_dir=again")
    assert set(pd.read_csv("again/exceedance.csv", dtype=str, keep_default_na=False)["unit"]) == set(units)
    page = Path("run/report.html").read_bytes()
    cli("report", "run")
    assert Path("run/report.html").read_bytes() == page


def test_the_single_quotes_that_cmd_exe_leaves_are_taken_off(cli):
    assert "- TIE" in cli("train", "'dataset.drivers=[GDP,TIE]'", "--cfg", "job").out


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        ("dataset.path=C:\\数据\\a.csv", "dataset.path=C:\\数据\\a.csv"),
        ("dataset.drivers=[a,b]", '"dataset.drivers=[a,b]"'),
        ("output_dir=my runs\\", '"output_dir=my runs\\\\"'),
        ('dataset.target="R&D, total"', '"dataset.target=""R&D, total"""'),
        ("dataset.exclude=Côte d'Ivoire", '"dataset.exclude=Côte d\'Ivoire"'),
    ],
)
def test_a_printed_word_is_quoted_for_the_users_shell(monkeypatch, word, typed):
    monkeypatch.delenv("MSYSTEM", raising=False)
    monkeypatch.setattr(sys, "platform", "linux")
    assert shlex.split(shell_quote(word)) == [word]
    monkeypatch.setattr(sys, "platform", "win32")
    assert shell_quote(word) == typed
