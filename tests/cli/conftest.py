import signal
import sys
import warnings
from types import SimpleNamespace

import pytest

from psqrnn.cli.main import main


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *given: None)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)

    def run(*words, status=0):
        monkeypatch.setattr(sys, "argv", ["psqrnn", *map(str, words)])
        try:
            code = main() or 0
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        assert code == status, err
        return SimpleNamespace(out=out, err=err)

    return run
