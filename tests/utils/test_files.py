from itertools import count
from pathlib import Path

import pytest

from psqrnn import PsqrnnError
from psqrnn.utils.files import new_folder


def write(path, name, overwrite=True):
    with new_folder(path, overwrite) as folder:
        (folder / name).write_text(name)


@pytest.mark.parametrize("overwrite", [True, False])
def test_one_run_wins_whenever_another_finishes_during_its_write(tmp_path, monkeypatch, overwrite):
    """The other run is made to finish just before each of this run's looks at the disk in turn."""
    monkeypatch.setattr("os.fsync", lambda descriptor: None)
    state = {}

    def interrupted(method):
        def call(*given, **named):
            state["calls left"] -= 1
            if state["calls left"] == 0:
                try:
                    write(state["path"], "theirs", overwrite)
                    state["winners"].append("theirs")
                except PsqrnnError as error:
                    state["errors"].append(error)
            return method(*given, **named)

        return call

    state["calls left"] = -1
    for name in ("stat", "rename", "read_text", "rglob"):
        monkeypatch.setattr(Path, name, interrupted(getattr(Path, name)))
    for moment in count(1):
        path = tmp_path / str(moment) / "run"
        if overwrite:
            write(path, "earlier")
        state |= {"calls left": moment, "path": path, "winners": [], "errors": []}
        try:
            write(path, "ours", overwrite)
            state["winners"].append("ours")
        except PsqrnnError as error:
            state["errors"].append(error)
        if state["calls left"] > 0:
            break
        assert len(state["winners"]) == (2 if overwrite else 1), (moment, state)
        assert all("overwrite=true" in str(error) for error in state["errors"])
        assert [item.name for item in path.parent.iterdir()] == ["run"]
        (result,) = (item.name for item in path.iterdir() if item.name != ".psqrnn")
        assert result in state["winners"]
    state["calls left"] = -1
    assert moment > 10
