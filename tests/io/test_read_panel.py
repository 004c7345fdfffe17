"""Roles, joins, frames and warnings."""

import inspect
import subprocess
import sys
from dataclasses import fields
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

from psqrnn.data.quality.history import HISTORY_CODES
from psqrnn.io.read import read_panel
from psqrnn.io.settings import Settings

LONG = "Region,Year,kWh,GDP\nA,2000,1,10\nA,2001,2,30\nA,2002,,35\nB,2001,4,\n"


def test_the_config_lists_every_keyword_with_its_default():
    config = OmegaConf.create(files("psqrnn.configs").joinpath("dataset/file.yaml").read_text("utf-8"))
    keywords = [(name, p.default) for name, p in inspect.signature(read_panel).parameters.items()][1:]
    assert list(config.items()) == [("name", "file"), ("path", None), *keywords]
    assert [(field.name, field.default) for field in fields(Settings)] == keywords


def test_roles_are_found_noted_and_matched_loosely(write):
    panel = read_panel(write(LONG), target=" KWH", drivers="gdp", linear="Gdp")
    assert (panel.target, panel.drivers, panel.linear) == ("kWh", ("GDP",), ("GDP",))
    assert [note.code for note in panel.notes if note.code not in HISTORY_CODES] == ["layout_found"]
    assert (panel.end, panel.x[0, -1, 0]) == (2001, 35)
    assert read_panel(write(LONG), target="kWh").drivers == ()
    assert read_panel(write(LONG), target="kWh", drivers="GDP", linear=[]).linear == ()


def test_start_and_exclude_apply_before_cells_are_judged(write, known):
    path = write("who,t,y\nA,1990,junk\nA,2000,1\nA,2001,5\nB,2000,junk\nB,2001,3\n")
    assert known(read_panel(path, start=2000, exclude="b")) == {("A", 2000): 1, ("A", 2001): 5}


def test_a_column_may_be_called_by_a_number(write):
    panel = read_panel(write("year,2018,2019\n2000,1,3\n2001,2,4\n"), target=2018, drivers=2019)
    assert (panel.target, panel.y.tolist(), panel.drivers) == ("2018", [[1, 2]], ("2019",))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"target": None}, "kWh, GDP; choose one, as in dataset.target=kWh"),
        ({"target": "kwhh"}, "did you mean 'kWh'"),
        ({"unit": "regoin"}, "unknown dataset.unit column 'regoin'"),
        ({"unit": "Year"}, "another role"),
        ({"time": "Region"}, "row 2, column 'Region': 'A' is not a year"),
        ({"drivers": ["kWh"]}, "cannot be a driver"),
        ({"linear": "GDP"}, "add it to dataset.drivers"),
        ({"exclude": "C"}, "unknown unit 'C'"),
        ({"start": 2050}, "dataset.start"),
        ({"start": "soon"}, "dataset.start must be"),
        ({"where": "Region"}, "column=value"),
        ({"where": {"Region": "A"}}, "dataset.where takes text"),
        ({"where": "Sector=A"}, "unknown dataset.where column 'Sector'"),
        ({"gaps": "guess"}, "refuse, trim"),
        ({"layout": "years_across"}, "no years found"),
        ({"encoding": "klingon"}, "dataset.encoding"),
        ({"target": ["kWh", "GDP"]}, "one name"),
    ],
)
def test_bad_settings(write, refusal, settings, words):
    assert words in refusal(write(LONG), **{"target": "kWh", **settings})


def test_files_of_different_layouts_are_joined(write):
    use = write("region,year,kwh\nA,2000,1\nA,2001,2\nB,2000,3\nB,2001,4\n", "use.csv")
    gdp = write("state,2001,2002\nB,7,8\nZ,9,9\n", "gdp.csv")
    oil = write("year,oil\n2000,50\n2001,60\n", "oil.csv")
    panel = read_panel([use, gdp, oil], unit="region")
    assert (panel.units, panel.drivers) == (("A", "B"), ("gdp", "oil"))
    np.testing.assert_array_equal(panel.x[1], [[np.nan, 50], [7, 60], [8, np.nan]])
    assert any(note.code == "driver_lacks_units" and "lacks A, but has Z" in note for note in panel.notes)
    assert read_panel([use, gdp], target="gdp").drivers == ("kwh",)


def test_files_of_one_indicator_are_stacked_unless_they_overlap(write, refusal):
    old = write("region,year,kwh\nA,2000,1\n", "old.csv")
    new = write("region,year,KWH\nA,2001,2\n", "new.csv")
    assert read_panel([old, new]).y.tolist() == [[1, 2]]
    assert "each gives 'kwh' for A 2000" in refusal([old, old])


def test_columns_called_value_are_named_after_their_files(write):
    panel = read_panel([write("region,year,value\nA,2000,1\n", f"{name}.csv") for name in ("use", "gdp")])
    assert (panel.target, panel.drivers) == ("use", ("gdp",))


def test_files_without_a_unit_in_common_are_refused(write, refusal):
    paths = [write(f"region,year,{name}\n{name}land,2000,1\n", f"{name}.csv") for name in ("use", "gdp")]
    assert "spell the units alike" in refusal(paths)


FRAME = pd.DataFrame({"region": ["A", "A", "NA", "NA"], "year": [2000, 2001] * 2, "kwh": [1.234, 2, 3, 4]})


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.set_index(["region", "year"]),
        FRAME.set_index(["region", "year"], drop=False),
        FRAME.set_index(["region", "year"]).rename_axis([None, None]),
        FRAME.set_index(["region", "year"])["kwh"],
        FRAME.pivot(index="region", columns="year", values="kwh"),
        FRAME.set_index(["region", "year"]).unstack(),
        FRAME.iloc[::-1].convert_dtypes().astype({"region": "category"}),
        FRAME.set_axis([1990, 1991, 1992, 1993]),
        FRAME.assign(year=pd.PeriodIndex(FRAME["year"].astype(str), freq="Y")),
        pd.DataFrame({"unique_id": FRAME["region"], "ds": pd.to_datetime(FRAME["year"], format="%Y")}).assign(
            y=FRAME["kwh"], other=1
        ),
    ],
)
def test_frames_need_no_settings_and_are_left_alone(frame):
    before = frame.copy(deep=True)
    panel = read_panel(frame)
    assert (panel.units, panel.times.tolist()) == (("A", "NA"), [2000, 2001])
    assert panel.y.tolist() == [[1.234, 2], [3, 4]]
    assert frame.equals(before)


def test_a_frame_indexed_by_year_is_one_series(refusal):
    frame = pd.DataFrame({"kwh": [2001.0, 2002.0]}, index=range(1990, 1992))
    assert "several columns could hold the year" in refusal(frame)
    panel = read_panel(frame, target="kwh")
    assert (panel.units, panel.times.tolist(), panel.y.tolist()) == (("kwh",), [1990, 1991], [[2001, 2002]])


def test_the_home_folder_is_expanded(write, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(write(LONG, "用电量.csv").parent))
    assert read_panel("~/用电量.csv", target="kWh").units == ("A", "B")


def warnings(frame, **settings):
    return [note for note in read_panel(frame, **settings).notes if note.is_warning]


def test_a_sum_of_the_others_is_named_even_among_subtotals():
    wide = pd.DataFrame(np.random.default_rng(0).uniform(10, 90, (6, 8)), range(2000, 2006), list("abcdefgh"))

    def about_sums(frame):
        return [note for note in warnings(frame, layout="units_across") if note.code not in HISTORY_CODES]

    assert not about_sums(wide)
    wide["Land"] = wide.sum(axis=1).round()
    assert "'dataset.exclude=[Land]'" in about_sums(wide)[0]
    wide = wide.assign(West=wide[list("abcd")].sum(axis=1), East=wide[list("efgh")].sum(axis=1))
    assert "subtotals" in about_sums(wide)[0]


def test_a_driver_that_is_the_target_is_named():
    kwh = np.array([100.0, 120, 150, 155, 190])
    frame = pd.DataFrame({"year": range(2000, 2005), "kwh": kwh, "tj": kwh * 3.6, "gdp": kwh**1.1})
    (note,) = warnings(frame, target="kwh", drivers=["tj", "gdp"])
    assert "driver tj" in note
    assert "dataset.drivers=[gdp]" in note


def test_two_spellings_of_a_unit_are_named():
    assert "(A, a)" in warnings(FRAME.assign(region=["A", "a", "B", "B"]))[0]


def test_reading_text_loads_no_heavy_library(write):
    code = (
        "import sys; from psqrnn import read_panel; read_panel(sys.argv[1], target='kWh');"
        "print(*{'torch', 'matplotlib', 'python_calamine', 'pyarrow.parquet'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", code, write(LONG)]).strip()
