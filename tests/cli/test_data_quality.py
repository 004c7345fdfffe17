"""The commands show the data-quality findings, and the settings that those offer work as they are printed."""

import re
import shlex

import pytest
from panels import walks

TRAIN = ("train", "dataset=file", "dataset.path=use.csv", "model=naive", "calibrate=false", "strict=true")


@pytest.mark.parametrize("name", ["New York / Homes", "广东, 1"])
def test_strict_stops_at_a_typo_until_it_is_marked(cli, name):
    frame = walks(units=2, years=12).to_frame().rename(index={"u01": name})
    frame.iloc[-1] *= 10
    frame.to_csv("use.csv")
    error = cli(*TRAIN, status=2).err
    assert name in error and "Traceback" not in error
    (setting,) = shlex.split(re.search(r"'dataset\.abnormal=.*[]}]'", error)[0])
    assert "abnormal" in cli(*TRAIN, setting, "verbose=true").out


def test_inspect_shows_every_finding(cli):
    panel = walks(units=12, elasticity=0.5)
    for row in range(12):
        panel.y[row, 10 + row] *= 10
    panel.y[:, -2:] = float("nan")
    panel.x[:, -2:] /= 7
    panel.to_frame().to_csv("use.csv")
    out = cli("inspect", "use.csv", "dataset.target=y", "dataset.drivers=[d0]").out
    assert all(f"y of {unit} is" in out for unit in panel.units)
    assert re.search(r"d0 of u\d+ is .* in 2018", out)
