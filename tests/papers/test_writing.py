import pandas as pd
import pytest

from psqrnn.cli.reproduce import reproduce
from psqrnn.papers.comparison import Plot, Reproduction, Table, Tolerance, compare, labelled
from psqrnn.papers.writing import for_reading, write_reproductions
from psqrnn.utils.errors import PsqrnnError


def test_each_tolerance_and_reason_is_said_once():
    paper, ours = labelled("term", {"a": 1, "b": 2}), labelled("term", {"a": 1, "b": 3})
    parts = [compare(paper, ours, Tolerance(exact, 0), "revised") for exact in (0.1, 0.2)]
    frame, notes = for_reading(Table("t", "T", pd.concat(parts)))
    assert list(frame.notes) == ["(1)", "(1) (3)", "(2)", "(2) (3)"]
    assert notes == ["(1) Exact within 0.1.", "(2) Exact within 0.2.", "(3) Revised."]
    assert for_reading(Table("t", "T", parts[0]))[1] == ["Verdicts: exact within 0.1.", "(1) Revised."]


def test_no_tolerance_is_stated_for_what_is_not_judged():
    values = labelled("term", {"a": 1})
    frame = compare(values, values, Tolerance(0.1), lacking="no such year")
    assert for_reading(Table("t", "T", frame))[1] == ["(1) No such year."]


def test_a_figure_that_fails_leaves_no_folder(tmp_path):
    paper = Reproduction("p", "P", [], [], [], [Plot("f", "F", lambda figure: 1 / 0)])
    with pytest.raises(ZeroDivisionError):
        write_reproductions([paper], tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_the_command_writes_every_format_and_keeps_a_finished_folder(tmp_path, capsys):
    folder = tmp_path / "out"
    reproduce(["wang_zhang"], folder, False)
    tables = {
        f"{name}.{kind}"
        for name in ("claims", "table1", "table2", "table3", "honest")
        for kind in ("csv", "md", "tex")
    }
    assert {path.name for path in (folder / "wang_zhang").iterdir()} == {*tables, "figure1.png"}
    table = pd.read_csv(folder / "wang_zhang" / "table1.csv").set_index(["column", "year"])
    assert table.ours["predicted", 2019] == pytest.approx(476093.3, abs=0.05)
    page = (folder / "index.html").read_text(encoding="utf-8")
    assert page.count("<table>") == 7  # the three printed tables in their shape and in long form, and ours
    assert "data:image/png" in page
    assert page.index("the better forecaster") < page.index("<table>")
    out = capsys.readouterr().out
    assert out.index("holds                Adaptive smoothing") < out.index("156 exact, 1 close, 2 differs")
    with pytest.raises(PsqrnnError, match="overwrite=true"):
        reproduce(["wang_zhang"], folder, False)


def test_an_unknown_paper_is_refused_before_any_work(tmp_path, capsys):
    with pytest.raises(PsqrnnError, match=r"unknown paper 'chen' .*chen_chen"):
        reproduce(["wang_zhang", "chen"], tmp_path / "out", False)
    assert not capsys.readouterr().out
