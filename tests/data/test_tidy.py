import numpy as np
import pandas as pd
import pytest

from psqrnn.data.tidy import panel_from_tidy
from psqrnn.utils import limits
from psqrnn.utils.errors import PsqrnnError

NAN = np.nan


def build(rows, **settings):
    frame = pd.DataFrame(rows, columns=["u", "t", "y", "x"])
    return panel_from_tidy(frame, **{"unit": "u", "time": "t", "target": "y", "drivers": ["x"], **settings})


def test_units_may_start_and_end_apart_and_future_drivers_are_kept():
    panel = build([("b", 2001, -1, 5), ("a", 2000, 0, NAN), ("b", 2002, NAN, 6), ("a", 2009, NAN, NAN)])
    assert (panel.units, panel.times.tolist(), panel.linear) == (("a", "b"), [2000, 2001, 2002], ("x",))
    np.testing.assert_array_equal(panel.y, [[0, NAN, NAN], [NAN, -1, NAN]])
    np.testing.assert_array_equal(panel.x[1, :, 0], [NAN, 5, 6])


def test_one_series_is_named_after_its_target():
    assert build([("a", 2000, 1, 1)], unit=None).units == ("y",)


def test_a_unit_without_a_target_is_left_out_with_a_note():
    panel = build([("a", 1990, NAN, 1), ("b", 2000, 2, 1)])
    assert (panel.units, panel.times.tolist()) == (("b",), [2000])
    assert [(note.code, note.endswith(": a.")) for note in panel.notes] == [("no_target", True)]


def test_a_hole_is_refused_or_trimmed_to_the_latest_run():
    rows = [("a", year, year, NAN) for year in (2000, 2002, 2004, 2005)] + [("b", 2003, 1, NAN)]
    with pytest.raises(PsqrnnError, match=r"a has no y in 2001, 2003; .*dataset\.gaps=trim"):
        build(rows)
    panel = build(rows, gaps="trim")
    np.testing.assert_array_equal(panel.y, [[NAN, 2004, 2005], [1, NAN, NAN]])
    assert [(note.code, "a from 2004" in note) for note in panel.notes] == [("trimmed", True)]


@pytest.mark.parametrize(
    ("row", "settings", "words"),
    [
        (("a", 2000, 2, 2), {}, "a 2000 is repeated"),
        ((None, 2001, 2, 2), {}, "'u' is empty"),
        (("a", 20188, 2, 2), {}, "20188, which is not a year"),
        (("a", 2000.5, 2, 2), {}, "not a year"),
        (("a", NAN, 2, 2), {}, "not a year"),
        (("a", 2900, 2, 2), {}, "span more than 500"),
        (("a", 2001, np.inf, 2), {}, "infinite"),
        (("a", 2001, 2, "many"), {}, "'x' holds text"),
        (("a", 2001, 2, 2), {"drivers": ["z"]}, "unknown column 'z'"),
        (("a", 2001, 2, 2), {"drivers": ["y"]}, "cannot be a driver"),
        (("a", 2001, 2, 2), {"drivers": ["x", "x"]}, "named twice"),
        (("a", 2001, 2, 2), {"drivers": [], "linear": ["x"]}, "is not a driver"),
    ],
)
def test_refusals(row, settings, words):
    with pytest.raises(PsqrnnError, match=words):
        build([("a", 2000, 1, 1), row], **settings)


def test_a_sparse_panel_is_measured_before_it_is_built(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 100)
    with pytest.raises(PsqrnnError, match="404 cells"):
        build([("a", 1900, 1, 1), ("b", 2000, 1, 1)])


def test_zeros_before_a_unit_existed_are_its_start():
    values = {"new": [0, NAN, 0, 5, 0], "never": [0] * 5, "net": [0, 1, -1, 2, 3]}
    panel = build([(u, 2000 + at, y, 1) for u, ys in values.items() for at, y in enumerate(ys)])
    np.testing.assert_array_equal(panel.y, [values["net"], values["never"], [NAN, NAN, NAN, 5, 0]])
    assert "new from 2003" in panel.notes[0]


@pytest.mark.parametrize("seed", range(20))
def test_nothing_after_an_origin_changes_what_is_known_at_it(seed):
    draws = np.random.default_rng(seed).choice([NAN, 0, 0, 1, 2, 3, -1], (6, 10), p=[0.16] * 6 + [0.04])
    rows = [(f"u{u}", 2000 + t, y, NAN) for (u, t), y in np.ndenumerate(draws)]
    then = build([row for row in rows if row[1] <= 2005], gaps="trim").to_frame()
    for panel in (build(rows, gaps="trim", end=2005), build(rows, gaps="trim").as_of(2005)):
        pd.testing.assert_frame_equal(panel.between(2000, 2005).to_frame(), then)


def test_a_gap_after_the_end_is_not_refused():
    panel = build([("a", year, 1, 1) for year in (2000, 2001, 2002, 2004)], end=2001)
    assert (panel.cutoff, panel.end) == (2001, 2002)
    assert "a to 2002" in panel.notes[0]
