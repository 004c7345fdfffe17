"""The scripts in examples/ and the code in docs/extending.md."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import psqrnn

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"


def python(*words):
    result = subprocess.run([sys.executable, "-B", *words], capture_output=True, text=True, cwd=EXAMPLES)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.fixture
def run_example(monkeypatch, capsys):
    """Run a script in this process, which has already imported PyTorch, and return what it prints."""
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(psqrnn.Forecaster, "calibration_origins", 3)

    def run(script, *arguments):
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / script), run_name="__main__")
        return capsys.readouterr().out

    yield run
    sys.modules.pop("damped", None)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_only_public_names_are_used(path):
    used = set(re.findall(r"\bpsqrnn\.(\w+)", ast.unparse(ast.parse(path.read_text()))))
    assert used <= {*psqrnn.__all__, "nn"}


def test_a_new_forecaster_is_backtested_saved_and_loaded_in_another_process(tmp_path, run_example):
    first = run_example("new_forecaster.py", tmp_path / "model")
    second = python("load_forecaster.py", tmp_path / "model")
    assert "undamped" in first and "q0.9" in second and first.endswith(second)


def test_the_adam_loop_learns(run_example):
    output = run_example("adam_loop.py")
    objectives = [float(value) for value in re.findall(r"objective (\S+)", output)]
    assert objectives[-1] < objectives[0] / 5
    assert float(output.split()[-1]) < 0.25


def test_the_guides_code_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(psqrnn.Forecaster, "calibration_origins", 2)
    names = {"__name__": "notebook"}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL):
        exec(block, names)
        if "again = " in block:
            assert names["again"].forecast.to_frame().equals(names["run"].forecast.to_frame())
    assert "again" in names and (tmp_path / "objective.png").is_file()
