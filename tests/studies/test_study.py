"""`psqrnn.study`: its scores, its protocol, failures, resuming and LaTeX."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from importlib import import_module, reload
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from panels import panel_of, walks

import psqrnn
from psqrnn import Forecaster, PsqrnnError, PsqrnnWarning, Trainer
from psqrnn.studies.provenance import check_sources
from psqrnn.studies.run import in_this_process

QUICK = {"origins": 2, "horizon": 2, "calibrate": False}
SEEN = []  # the split and the trainer of each fit of `Noisy`


class Noisy(Forecaster):
    """The last value, times a random factor."""

    def __init__(self, fail_at=None):
        super().__init__()
        self.fail_at = fail_at

    def learn(self, split, trainer):
        if (trainer.seed, split.origin) == self.fail_at:
            raise ZeroDivisionError("a bug")
        SEEN.append((split, trainer))
        self.factor = 1 + 0.05 * np.random.default_rng(trainer.seed).random()

    def forward(self, split):
        point = (self.factor * split.history.y[:, -1:]).repeat(split.horizon, axis=1)
        return point, [0.1, 0.5, 0.9], point[..., None] * [0.9, 1, 1.1]


class Seedless(Noisy):
    uses_seed = False


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    SEEN.clear()
    monkeypatch.setattr("psqrnn.report.study_report.optional_figure", lambda name, draw: None)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


@pytest.fixture(scope="module")
def data():
    return {"a": walks(units=3, years=16), "b": walks(units=2, years=20, seed=1)}


def test_the_summary_is_the_mean_and_spread_of_each_seeds_backtest(data):
    result = psqrnn.study(data, {"mine": Noisy(), "line": "drift"}, seeds=[3, 4, 5], **QUICK)
    alone = pd.concat(
        psqrnn.backtest(data["b"], Noisy(), trainer=Trainer(seed=seed), **QUICK).scores()
        for seed in (3, 4, 5)
    )
    mine, summary = alone[alone["model"] == "Noisy"], result.summary().set_index(["dataset", "model"])
    for score in ("mape", "pinball", "coverage_80"):
        found = summary.loc[("b", "mine"), [score, f"{score}_sd"]].tolist()
        assert found == pytest.approx([mine[score].mean(), mine[score].std()])
    assert summary.loc[("b", "line"), ["mape_sd", "seeds"]].tolist() == [0, 1]
    assert list(result.forecasts)[:3] == ["dataset", "model", "seed"]
    assert summary["in_confidence_set"].isna().all()  # two origins give no verdict
    assert result.record["data_sha256"]["a"] == data["a"].digest()


def test_a_model_that_ignores_the_seed_is_fitted_once(data):
    psqrnn.study(data["a"], Seedless(), seeds=3, **QUICK)
    assert len(SEEN) == 2


def test_each_model_may_have_its_own_trainer_and_information():
    models = {"all": Noisy(), "less": {"name": Noisy, "trainer": {"restarts": 1}, "without": "drivers"}}
    psqrnn.study(walks(units=2, elasticity=0.5), models, trainer={"steps": 7}, **QUICK | {"origins": 1})
    assert [(len(split.history.drivers), each.restarts, each.steps) for split, each in SEEN] == [
        (1, 5, 7),
        (0, 1, 7),
    ]


def test_ratios_and_ranks_are_averaged_within_families_first(data):
    datasets = {name: {"data": panel, "family": "walks"} for name, panel in data.items()}
    datasets["flat"] = panel_of(100 + np.random.default_rng(0).normal(size=(9, 8)))
    result = psqrnn.study(datasets, ["naive", "drift"], baselines=["naive"], **QUICK)
    mape = result.summary().pivot(index="dataset", columns="model", values="mape")
    ratio, rank = mape["drift"] / mape["naive"], mape.rank(axis=1)["drift"]
    drift = result.overall().set_index("model").loc["drift"]
    assert drift["mape_ratio"] == pytest.approx((ratio["a"] * ratio["b"]) ** 0.25 * ratio["flat"] ** 0.5)
    assert drift["mean_rank"] == pytest.approx((rank["a"] + rank["b"]) / 4 + rank["flat"] / 2)


def test_the_protocol_selects_series_and_years():
    panel = walks(units=8, years=20)
    panel.y[0, :12] = panel.y[1, -1] = np.nan  # one starts too late, and one lacks an outcome
    entry = {"data": panel, "origins": [2007], "window": 9, "complete": 8, "max_units": 4}
    result = psqrnn.study({"cut": entry}, Noisy(), **QUICK)
    kept = sorted(sorted(panel.units[2:], key=lambda unit: hashlib.md5(unit.encode()).hexdigest())[:4])
    assert list(SEEN[0][0].units) == kept == sorted(set(result.forecasts["unit"]))
    assert SEEN[0][0].history.times.tolist() == list(range(1999, 2008))


def test_a_series_too_short_for_one_model_is_left_out_for_all():
    panel = walks(units=3)
    panel.y[0, :-4] = np.nan
    cells = psqrnn.study(panel, ["naive", "gm11"], **QUICK).forecasts
    assert cells.groupby("model")["unit"].agg(set).tolist() == [{"u01", "u02"}] * 2


def test_a_failed_fit_is_reported_and_changes_no_other_score(data):
    models = {"mine": Noisy(fail_at=(0, 2003)), "line": "drift"}
    with pytest.warns(PsqrnnWarning, match="ZeroDivisionError"):
        result = psqrnn.study(data, models, **QUICK)
    assert result.failures.iloc[:, :4].to_numpy().tolist() == [["a", "mine", 0, 2003]]
    assert result.summary()["seeds"].tolist() == [0, 1, 1, 1]
    alone = psqrnn.study(data, "drift", **QUICK).summary()["mape"].tolist()
    assert result.summary().query("model == 'line'")["mape"].tolist() == alone
    assert result.overall()["mape"].isna().tolist() == [True, False]


def test_saved_fits_are_reused_until_their_inputs_change(data, tmp_path, monkeypatch):
    monkeypatch.setattr("psqrnn.studies.api.write_study", lambda result, folder: None)

    def fits(panel=data["a"], model=Noisy, **more):
        SEEN.clear()
        result = psqrnn.study(panel, {"mine": model()}, output_dir=tmp_path, **QUICK | more)
        return len(SEEN), result.forecasts

    (first, made), (second, reused) = fits(), fits()
    assert (first, second) == (2, 0) and made.equals(reused)
    next((tmp_path / "fits").iterdir()).write_text('{"forecasts": ')
    assert fits(origins=3)[0] == 2  # the damaged fit and the new origin
    assert fits(overwrite=["mine"])[0] == fits(model=lambda: Noisy((9, 9)))[0] == 2
    assert fits(trainer={"steps": 3})[0] == fits(walks(units=3, years=16, seed=5))[0] == 2


def test_fits_from_other_software_are_reused_with_a_warning(data, tmp_path, monkeypatch):
    psqrnn.study(data["a"], "drift", output_dir=tmp_path, **QUICK)
    monkeypatch.setattr("psqrnn.studies.run.versions", lambda: {"psqrnn": "99"})
    with pytest.warns(PsqrnnWarning, match="overwrite"):
        psqrnn.study(data["a"], "drift", output_dir=tmp_path, **QUICK)


def test_the_users_code_and_commit_are_recorded_and_an_edit_is_refitted(data, tmp_path, monkeypatch):
    if not shutil.which("git"):
        pytest.skip("needs git")
    monkeypatch.syspath_prepend(tmp_path)
    shutil.copy(Path(__file__).parents[2] / "examples/damped.py", code := tmp_path / "my_damped.py")
    git = ["git", "-C", tmp_path, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], ["commit", "-m", "Start"], ["rev-parse", "HEAD"]):
        commit = subprocess.run([*git, *arguments], check=True, capture_output=True, text=True).stdout.strip()
    for modified in (False, True):
        psqrnn.study(data["a"], import_module("my_damped").Damped(), output_dir=tmp_path / "out", **QUICK)
        record = json.loads((tmp_path / "out/run.json").read_text())
        assert {"repository": str(tmp_path), "commit": commit, "modified": modified} in record["git"]
        assert record["code_sha256"] == {str(code): hashlib.sha256(code.read_bytes()).hexdigest()}
        code.write_text(code.read_text() + "\n# edited\n")
    del sys.modules["my_damped"]
    assert len(list((tmp_path / "out/fits").iterdir())) == 4


@pytest.fixture
def scaled(tmp_path, monkeypatch):
    """A user's module with a model, which multiplies the last value by a constant of another module."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    (tmp_path / "my_factor.py").write_text("FACTOR = 2")
    (tmp_path / "my_scaled.py").write_text(
        "import my_factor, psqrnn\n"
        "class Scaled(psqrnn.Forecaster):\n"
        "    def learn(self, split, trainer): pass\n"
        "    def forward(self, split): return (split.history.y[:, -1:] * my_factor.FACTOR + 0).repeat(2, 1)\n"
    )
    yield import_module("my_scaled")
    del sys.modules["my_scaled"], sys.modules["my_factor"]


@pytest.mark.parametrize(("name", "edit"), [("my_factor", ("2", "3")), ("my_scaled", ("+ 0", "* 1.5"))])
def test_fits_by_code_that_was_edited_but_not_reloaded_are_not_reused(data, scaled, tmp_path, name, edit):
    def total():
        result = psqrnn.study(data["a"], scaled.Scaled(), output_dir=tmp_path / "out", **QUICK)
        return result.forecasts["forecast"].sum()

    file = tmp_path / f"{name}.py"
    file.write_text(file.read_text().replace(*edit))
    before = total()
    reload(sys.modules[name])
    assert total() == pytest.approx(1.5 * before)


def test_workers_do_not_keep_the_code_of_an_earlier_study(data, scaled, tmp_path):
    before = psqrnn.study(data["a"], scaled.Scaled(), n_jobs=2, **QUICK).forecasts["forecast"]
    (tmp_path / "my_factor.py").write_text("FACTOR = 4")
    reload(scaled.my_factor)
    after = psqrnn.study(data["a"], scaled.Scaled(), n_jobs=2, **QUICK).forecasts["forecast"]
    assert after.tolist() == (2 * before).tolist()


def test_code_that_is_edited_while_a_job_waits_is_not_fitted(data, scaled, tmp_path, monkeypatch):
    def queue(jobs):
        (tmp_path / "my_factor.py").write_text("FACTOR = 4")
        check_sources.cache_clear()  # as in a new process
        return in_this_process(jobs)

    monkeypatch.setattr("psqrnn.studies.api.in_this_process", queue)
    with pytest.warns(PsqrnnWarning, match="my_factor.py"):
        result = psqrnn.study(data["a"], [scaled.Scaled(), "drift"], **QUICK)
    assert result.summary()["seeds"].tolist() == [0, 1]


def test_an_empty_ablation_a_fallback_and_a_failed_seed_are_named():
    panel = walks(units=3, years=16)
    panel.y[0, 5] = -1
    models = {"grey": "gm11", "dry": {"name": "drift", "without": "weather"}, "mine": Noisy((1, 2003))}
    with pytest.warns(PsqrnnWarning) as issued:
        result = psqrnn.study(panel, models, seeds=2, **QUICK)
    notes = {note.code: note for note in result.notes}
    for code, fact in {"nothing_removed": "dry", "fallback_scored": "4 of its 12"}.items():
        assert fact in notes[code] and notes[code].text in [str(each.message) for each in issued]
    for latex in map(result.to_latex, ("summary", "overall")):
        assert "left out for mine." in latex and "some series for grey." in latex
    with pytest.warns(PsqrnnWarning, match="u00"):  # the data's own warnings are issued too
        assert psqrnn.study(panel, "gm11", fallback="omit", **QUICK).forecasts["unit"].nunique() == 2


def test_the_latex_marks_the_confidence_set_and_compiles(tmp_path):
    panel = panel_of(100 + 9 * np.arange(20) + np.random.default_rng(0).normal(size=(3, 20)))
    models = {"[R&D] λ≥1_ 50%": Noisy(), "(line) #2 广东 ✓": "drift"}
    result = psqrnn.study({"(Côte) ~$^": panel}, models, seeds=2, horizon=1, origins=7, calibrate=False)
    mine, line = result.summary().to_dict("records")
    latex = result.to_latex()
    assert rf"$^\dagger$ & \textbf{{{100 * line['mape']:.2f}}} & -- & --" in latex
    assert rf"50\% & {100 * mine['mape']:.2f} $\pm$ {100 * mine['mape_sd']:.2f} & " in latex
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    body = latex + result.to_latex("overall")
    document = rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(document, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"models": ["drift", "gm1"]}, "model gm1: unknown model"),
        ({"models": {"net": {"name": "qrnn", "trainer": {"restart": 1}}}}, "did you mean 'restarts'"),
        ({"models": {"net": {"name": "qrnn", "trainer": {"seed": 1}}}}, "list the seeds in seeds"),
        ({"models": []}, "needs models"),
        ({"datasets": {"x": {"name": "guangdong", "origins": 90}}}, "data set x: too short"),
        ({"datasets": ["guangdon"]}, "did you mean 'guangdong'"),
        ({"baselines": ["naive"]}, "unknown baseline"),
        ({"seeds": [0.5]}, "each of seeds"),
        ({"loss": "rmse"}, "unknown loss"),
        ({"complete": 40}, "lower complete"),
    ],
)
def test_a_mistake_is_rejected_before_any_fit(data, settings, message):
    with pytest.raises(PsqrnnError, match=message):
        psqrnn.study(**{"datasets": data, "models": {"mine": Noisy()}, **QUICK} | settings)
    assert not SEEN


def test_frames_and_files_are_read_with_their_settings(data, tmp_path):
    frame = data["a"].to_frame().reset_index().assign(other=1.0)
    frame.to_csv(tmp_path / "file.csv", index=False)
    datasets = [data["a"], {"data": frame, "target": "y"}, {"path": tmp_path / "file.csv", "target": "y"}]
    summary = psqrnn.study(datasets, ["drift"], **QUICK).summary()
    assert summary["dataset"].tolist() == ["y", "data", "file"]
    assert summary["mape"].tolist() == pytest.approx([summary["mape"][0]] * 3)
