"""Run the manual's commands and code, and check its outputs and lists. See docs/development.md."""

import copy
import doctest
import inspect
import os
import re
import shlex
import shutil
import signal
import sys
import warnings
from importlib import import_module
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
import torch
import yaml
from psqrnn.configs import options

import psqrnn
import psqrnn.nn
from psqrnn.cli.launchers import local
from psqrnn.models.base import Forecaster
from psqrnn.papers import PAPERS

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "scripts/manual"))
from make_figures import figures  # noqa: E402
from pages import PAGES, blocks, follow, promised, psqrnn_arguments, run_command  # noqa: E402

TARGETS = "|".join(re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text()))
CANNOT_RUN = {
    "sets up an environment": r"(python -m )?pip install |py(thon3?)? -m venv |.*activate'?$",
    "a target of the Makefile, which needs one": rf"make ({TARGETS})$",
    "runs these tests": r"python -m pytest$",
    "a slow benchmark": r"(PSQRNN_EXTERNAL_DATA=FOLDER )?python (?P<script>scripts/[\w/]+\.py)",
    "a slow study": r"(PSQRNN_EXTERNAL_DATA=FOLDER )?psqrnn study (?P<script>scripts/[\w/]+\.yaml)",
    "takes minutes; tests/papers runs each paper": rf"psqrnn reproduce( ({'|'.join(PAPERS)}))*$",
    "needs a cluster; tests/cli has a mock of one": r".* launcher=slurm ",
}
BRIEF = ["trainer.restarts=1", "trainer.steps=1", "trainer.epsilons=[0.1]"]
ALREADY_RUN = set()  # commands that read no file of the page's, and write to no folder that it uses later
PARSED_YAML = {}
NUMBER = re.compile(r"[-+]?\d[\d,]*(?:\.\d+)?")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def load_yaml_once(stream, Loader, load=yaml.load):
    """Parse each text only once. Hydra reads all its config files again for every command and every job."""
    text = stream.read() if hasattr(stream, "read") else stream
    if (key := (text, Loader.__name__)) not in PARSED_YAML:
        PARSED_YAML[key] = load(text, Loader)
    return copy.deepcopy(PARSED_YAML[key])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty working directory; what a command sets for its process is undone afterwards."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    if sys.platform == "linux" and not torch.cuda.is_available():
        monkeypatch.setattr(local, "START_METHOD", "fork")
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # no test cuts the power
    monkeypatch.setattr(yaml, "load", load_yaml_once)
    matplotlib.use("agg")
    handler = signal.getsignal(signal.SIGTERM)
    yield tmp_path
    signal.signal(signal.SIGTERM, handler)
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


def make_stand_ins(text):
    """Write the files that a page assumes its reader to have."""
    shutil.copytree(ROOT / "examples", ".", dirs_exist_ok=True)
    table = pd.read_csv(ROOT / "src/psqrnn/data/tables/china_provinces.csv")
    few = table[table["province"] < "H"].rename(columns={"EC": "kwh", "GDP": "gdp", "AAT": "temp"})
    use = few[["province", "year", "kwh"]]
    months = use.merge(pd.DataFrame({"month": range(1, 13)}), how="cross").iloc[:-6]
    files = {
        "my.csv": few.assign(y=few["kwh"])[["province", "year", "y", "kwh", "gdp", "temp"]],
        "newer.csv": table,
        "monthly.csv": months[(months["year"] < 2023) | (months["month"] < 7)],
        "paths.csv": pd.DataFrame({"path": ["high"], "unit": "Beijing", "time": 2019, "GDP": 40_000}),
        "power.csv": use.pivot(index="province", columns="year", values="kwh").reset_index(),
        "用电量.csv": use,
        "生产总值.csv": few[["province", "year", "gdp"]],
    }
    for name, frame in files.items():
        if name in text:
            frame.to_csv(name, index=False)
    if "outputs/my_run" in text:
        run_briefly(["psqrnn", "train", "output_dir=outputs/my_run"])


def run_briefly(command):
    """Run a page's command with training cut short, unless it is on the list of those that cannot run."""
    for pattern in CANNOT_RUN.values():
        if found := re.match(pattern, shlex.join(command)):
            assert (ROOT / found.groupdict().get("script", "")).exists()
            return
    if (psqrnn_arguments(command) or [""])[0] in ("train", "backtest"):
        keys = {argument.partition("=")[0] for argument in command}
        shortcuts = list(BRIEF)
        if keys & {"model", "experiment"}:
            shortcuts.append("calibrate=false")
        if "backtest" in command:
            shortcuts.append("origins=2")
        command = [*command, *(setting for setting in shortcuts if setting.partition("=")[0] not in keys)]
        if not re.search(r"output_dir|--config-dir|\.csv", shlex.join(command)):
            if tuple(command) in ALREADY_RUN:
                return
            ALREADY_RUN.add(tuple(command))
    run_command([with_job_folder(argument) for argument in command])


def with_job_folder(argument):
    """Replace the placeholder in SWEEP/FOLDER with the folder of one of that sweep's jobs."""
    if not argument.endswith("/FOLDER"):
        return argument
    return str(min(Path(argument).parent.glob("*/model.safetensors")).parent)


def shows_outputs(page):
    return any(block.is_output for block in blocks(page))


@pytest.mark.parametrize("page", [page for page in PAGES if not shows_outputs(page)], ids=name_of)
def test_a_page_can_be_followed(page, folder, monkeypatch):
    # These take most of a short run's time. The tutorials run without these shortcuts.
    for module in ("figures", "plotting"):  # in this order, so that the first imports the real one
        monkeypatch.setattr(f"psqrnn.report.{module}.render", lambda *_: b"<svg></svg>")
    monkeypatch.setattr("psqrnn.evaluation.network_diagnostics.INFLUENCE_POINTS", 3)
    monkeypatch.setattr("psqrnn.forecast.forecast.MAX_DRAWS", 1_000)
    monkeypatch.setattr("psqrnn.report.series_section.MAX_CHARTS", 2)
    monkeypatch.setattr("psqrnn.report.driver_section.MAX_CHARTS", 1)
    monkeypatch.setattr(Forecaster, "calibration_origins", 2)
    make_stand_ins(page.read_text(encoding="utf-8"))
    follow(page, {"__name__": "notebook"}, run_briefly)


def check_researchers_conclusions(names):
    paper, converged, drift = (names[name].scores() for name in ("paper", "converged", "drift"))
    assert 2 * drift["mape"] < paper["mape"] < converged["mape"] and paper["coverage_80"] < 0.4
    mape = names["board"]["mape"]
    assert min(mape["paper"], mape["variant"]) > 1.5 * mape["drift"]
    assert mape["growth"] == pytest.approx(mape["drift"], rel=0.15)


@pytest.mark.parametrize("page", list(filter(shows_outputs, PAGES)), ids=name_of)
def test_a_tutorial_gives_what_it_shows(page, folder):
    names = {"__name__": "notebook"}
    for block, printed in follow(page, names):
        fix = f"line {block.lines.start + 1}: run `make figures`, and check the text around it"
        assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", block.text).split(), fix
        if block.title == "Output":
            for ours, shown in zip(NUMBER.findall(printed), NUMBER.findall(block.text), strict=True):
                last_digit = 1.01 * 10 ** -len(shown.partition(".")[2])
                ours, shown = (float(number.replace(",", "")) for number in (ours, shown))
                assert ours == pytest.approx(shown, abs=last_digit), fix
    assert all(shown.is_file() and made.is_file() for shown, made in figures(page).items())
    if page.name == "researcher.md":
        check_researchers_conclusions(names)


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("1. Then:\n\n       psqrnn train horizn=3\n", "status 2"),
        ("```sh\nmake nothing\n```\n", "not a command of psqrnn"),
        ("```python\nimport psqrnn\npsqrnn.fitt\n```\n", "fitt"),
        ("```bash\npsqrnn train\n```\n", "mark it as text"),
    ],
)
def test_a_faulty_block_is_not_passed_over(text, error, folder):
    (folder / "page.md").write_text(text)
    with pytest.raises(Exception, match=error):
        follow(folder / "page.md", {}, run_briefly)


def public():
    return [getattr(module, name) for module in (psqrnn, psqrnn.nn) for name in module.__all__]


@pytest.mark.parametrize(
    "path",
    [path for path in sorted((ROOT / "src").rglob("*.py")) if ">>> " in path.read_text(encoding="utf-8")],
    ids=name_of,
)
def test_the_docstrings_examples_hold(path, folder):
    module = import_module(".".join(path.relative_to(ROOT / "src").with_suffix("").parts))
    result = doctest.testmod(module, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert result.attempted and not result.failed


def test_every_public_name_is_listed_with_its_keywords_and_has_an_example():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    for value in public():
        assert re.search(rf"(`|## ){value.__name__}\b", page)
        assert ">>> " in value.__doc__ or issubclass(value, Exception), value
        if inspect.isfunction(value):
            listed = re.search(rf"\| `{value.__name__}\((.*?)\)`", page)[1]
            if "**" not in listed or value is psqrnn.fit:
                assert re.findall(r"\w+", listed) == list(inspect.signature(value).parameters)


def test_every_promised_member_exists():
    panel = psqrnn.load_dataset("guangdong")
    run = psqrnn.fit(panel, "drift", calibrate=False)
    backtest = psqrnn.backtest(panel, "drift", origins=1, calibrate=False)
    study = psqrnn.study({"one": panel}, ["drift"], origins=1, calibrate=False)
    truth = psqrnn.simulate(units=2, years=10)
    rows, trainer = truth.frame(), psqrnn.Trainer(restarts=2, max_steps=2)
    regressor = psqrnn.PSQRNNRegressor(unit="unit", trainer=trainer).fit(rows[["unit", "x"]], rows["y"])
    values = [panel, run, run.forecast, run.split, run.summary(), run.plan({"losses": 0.06}), backtest, study]
    made = {type(value).__name__: value for value in (*values, truth, regressor)}
    made["Forecaster"] = run.model
    assert promised().keys() == made.keys()
    assert not [(kind, name) for kind in made for name in promised()[kind] if not hasattr(made[kind], name)]


@pytest.mark.parametrize(("group", "page"), [("model", "models.md"), ("dataset", "datasets.md")])
def test_every_option_is_in_its_table(group, page):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    assert [name for name in options(group) if f"`{name}`" not in text and name != "file"] == []


def keys_in(pattern):
    return {
        key for path in (ROOT / "configs").glob(pattern) for key in yaml.safe_load(path.read_bytes()) or {}
    }


def test_every_setting_and_script_that_a_page_names_exists():
    keys = {group: keys_in(f"{group}/*.yaml") for group in ("dataset", "trainer", "grid")}
    keys["model"] = keys_in("model/*.yaml") | {"_target_", "damping", "loss"}  # of the examples' own models
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        named = re.findall(r"[`' ](dataset|trainer|model|grid)\.(\w+)\b(?![(.])", text)
        unknown = {f"{group}.{key}" for group, key in named if key not in keys[group]}
        # The exceptions are a file name and two Python attributes.
        assert unknown <= {"model.safetensors", "trainer.seed", "model.networks"}, page
        assert [name for name in re.findall(r"scripts/[\w/]+\.py", text) if not (ROOT / name).exists()] == []


@pytest.mark.parametrize(("config", "page"), [("train", "commands"), ("dataset/file", "your-data")])
def test_every_setting_is_in_its_table(config, page):
    text = (ROOT / f"docs/{page}.md").read_text(encoding="utf-8")
    assert {key for key in keys_in(f"{config}.yaml") if f"`{key}`" not in text} <= {
        "defaults",
        "hydra",
        "name",
    }


def test_the_bundled_tables_have_the_years_that_their_page_gives():
    text = (ROOT / "docs/datasets.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| `(\w+)` \|.*\| (\d{4})-\d*(\d\d)\b", text)
    assert len(rows) == len(list((ROOT / "src/psqrnn/data/tables").glob("*.csv")))
    for name, first, last in rows:
        panel = psqrnn.load_dataset(name)
        years = panel.times[panel.observed.any(axis=0)]
        assert (years[0], years[-1] % 100) == (int(first), int(last)), name
