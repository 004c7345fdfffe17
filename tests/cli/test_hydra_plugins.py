import importlib
import json
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from hydra.core.plugins import Plugins
from panels import walks

pytestmark = pytest.mark.usefixtures("no_sweep_figure")
SMALL = ["dataset=simulated", "dataset.units=3", "dataset.years=16", "scenario=2", "calibrate=false"]
PLUGINS = """
import json, pickle
from pathlib import Path
from hydra._internal.core_plugins.basic_launcher import BasicLauncher
from hydra.core.plugins import Plugins
from hydra.experimental.callback import Callback
from hydra.plugins.sweeper import Sweeper

def log(word):
    with open("log", "a") as file:
        print(word, file=file)

class LocalLauncher(BasicLauncher):
    def launch(self, job_overrides, initial_job_idx):
        log(f"launch {len(job_overrides)}")
        self.task_function = pickle.loads(pickle.dumps(self.task_function))  # as if to another machine
        return super().launch(job_overrides, initial_job_idx)

class Ends(Sweeper):
    def setup(self, *, hydra_context, task_function, config):
        self.launcher = Plugins.instance().instantiate_launcher(hydra_context, task_function, config)

    def sweep(self, arguments):
        fixed = [word for word in arguments if "interval" not in word]
        trials = [[*fixed, f"horizon={end}", f"seed={end}"] for end in (1, 3)]
        found = [self.launcher.launch([trial], number)[0].return_value for number, trial in enumerate(trials)]
        Path("objectives").write_text(json.dumps(found))

class Log(Callback):
    pass

for event in "run_start run_end multirun_start multirun_end job_start job_end".split():
    setattr(Log, f"on_{event}", lambda self, *given, event=event, **named: log(event))
"""
CALLBACK = "+hydra.callbacks.log._target_=hydra_plugins.of_a_user.Log"


@pytest.fixture
def plugins(cli, monkeypatch):
    """An installed plugin, and the flags that name the folder of its configs."""
    files = {
        "site/hydra_plugins/of_a_user.py": PLUGINS,
        "conf/hydra/launcher/own.yaml": "_target_: hydra_plugins.of_a_user.LocalLauncher",
        "conf/hydra/sweeper/ends.yaml": "_target_: hydra_plugins.of_a_user.Ends",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True)
        Path(name).write_text(text)
    monkeypatch.syspath_prepend(Path("site").absolute())
    module = importlib.import_module("hydra_plugins.of_a_user")
    for plugin in (module.LocalLauncher, module.Ends):
        Plugins.instance().register(plugin)
    yield ["--config-dir", "conf"]
    del sys.modules[module.__name__]


def events():
    return Path("log").read_text().splitlines()


def test_a_users_launcher_runs_the_jobs_that_our_workers_would(cli, plugins):
    walks(units=2, years=14).to_frame().assign(用电=lambda frame: frame["y"] * 2).to_csv("my data.csv")
    jobs = ["train", "-m", *plugins, "dataset=file", "dataset.path=my data.csv", "dataset.target=用电,y"]
    jobs += ["model=drift,qr", "model.lags=2", "calibrate=false", "horizon=2", "output_dir=s (1)"]
    assert "[4/4] dataset.target=y model=qr: finished" in cli(*jobs, "hydra/launcher=own").out
    assert events() == ["launch 4"]
    theirs = pd.read_csv("s (1)/sweep.csv")
    assert cli(*jobs, "launcher=serial").out.count("already finished") == 4
    assert pd.read_csv("s (1)/sweep.csv").equals(theirs)


def test_a_users_sweeper_chooses_the_jobs_and_hears_their_validation_error(cli, plugins):
    words = [*plugins, *SMALL, "model=drift", "horizon=interval(1,3)", "output_dir=s"]
    assert "cannot sweep over horizon=interval(1,3)" in cli("train", "-m", *words, status=2).err
    cli("train", "-m", *words, "hydra/sweeper=ends")
    table = pd.read_csv("s/sweep.csv").sort_values("job")
    assert table[["horizon", "seed"]].to_numpy().tolist() == [[1, 1], [3, 3]]
    assert json.loads(Path("objectives").read_text()) == pytest.approx(list(table["validation_mape"]))


def test_callbacks_run_around_a_sweep_whose_failed_job_costs_only_itself(cli, plugins):
    failed = cli("train", "-m", *SMALL, "model=drift", "horizon=0,1", CALLBACK, status=2)
    assert "1 of 2 jobs did not finish" in failed.err
    assert events() == ["multirun_start", *["job_start", "job_end"] * 2, "multirun_end"]


@pytest.mark.parametrize("command", ["train", "backtest"])
def test_callbacks_run_around_one_command(cli, plugins, command):
    cli(command, *SMALL, "model=drift", "horizon=1", CALLBACK, "output_dir=one")
    assert events() == ["run_start", "job_start", "job_end", "run_end"]
    assert Path("one/report.html").is_file()
    assert "horizon" in cli(command, *SMALL, "horizon=0", CALLBACK, status=2).err


def test_optuna_goes_on_after_a_failed_trial_and_reports_the_best_of_the_others(cli):
    pytest.importorskip("hydra_plugins.hydra_optuna_sweeper")
    search = ["train", "-m", *SMALL, "hydra/sweeper=optuna", "hydra/sweeper/sampler=grid"]
    search += ["model=glob([triple*,drift])", "model.alpha=0.3,7", "hydra.sweeper.n_jobs=1"]
    assert "1 of 4 jobs did not finish" in cli(*search, "output_dir=s", status=2).err
    table, best = pd.read_csv("s/sweep.csv"), yaml.safe_load(Path("s/optimization_results.yaml").read_text())
    assert sorted(table.dropna(subset="rank")["model"]) == ["drift", "triple_smoothing"]
    assert best["best_value"] == pytest.approx(table["validation_mape"].min())

    error = cli(*search, "hydra.sweeper.storage=nonsense", status=2).err
    assert "hydra.sweeper" in error
    assert error.count("\n") == 1
