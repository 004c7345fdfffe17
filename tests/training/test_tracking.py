"""Training curves reach TensorBoard and a user's callback, and change nothing else."""

from dataclasses import replace

import pytest

from psqrnn import PsqrnnError, Trainer, fit, load, load_dataset
from psqrnn.training import parallel, tracking

PANEL = load_dataset("simulated", units=4, years=14)
QUICK = Trainer(restarts=2, max_steps=5)


def fitted(trainer, calibrate=False):
    return fit(PANEL, "qrnn", taus=3, horizon=2, calibrate=calibrate, trainer=trainer)


def test_tensorboard_reads_back_the_objective_and_a_second_fit_gets_a_folder_of_its_own(tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    for _ in range(2):
        run = fitted(replace(QUICK, tensorboard=tmp_path, early_stopping=True))
    first, second = sorted((tmp_path / "qrnn").iterdir())
    assert second.name == f"{first.name}_2"
    log, table = events.EventAccumulator(str(second)).Reload(), run.model.tables()["objective"]
    for name in ("objective", "holdout"):
        expected, found = table.query("restart == 1").dropna(subset=name), log.Scalars(f"{name}/restart_1")
        assert [event.step for event in found] == expected["step"].tolist()
        assert [event.value for event in found] == pytest.approx(expected[name].tolist())


def test_a_callback_sees_every_fit_and_is_neither_saved_nor_compared(tmp_path):
    seen = {}
    trainer = replace(QUICK, callback=lambda label, curves: seen.update({label: curves}))
    run = fitted(trainer, calibrate=True)
    assert len(seen) == 1 + run.model.calibration_origins
    assert seen[f"qrnn/origin_{run.split.origin}_seed_0"].equals(run.model.tables()["objective"])
    assert repr(trainer) == repr(QUICK)  # which is the key of cached refits
    run.save(tmp_path / "model")
    again = load(tmp_path / "model")
    assert again.trainer.callback is None
    assert (again.forecast.point == run.forecast.point).all()


def test_a_callback_keeps_the_fits_in_this_process(monkeypatch):
    monkeypatch.setattr(parallel, "parallel_map", lambda work, items, workers, fork, *rest: fork)
    assert [Trainer(callback=each).map(str, [1], "fits", fork=True) for each in (None, print)] == [
        True,
        False,
    ]


def test_bad_settings_are_named(tmp_path, monkeypatch):
    with pytest.raises(PsqrnnError, match=r"trainer\.callback"):
        Trainer(callback="wandb")
    with pytest.raises(PsqrnnError, match="must name a folder"):
        Trainer(tensorboard=True)
    monkeypatch.setattr(tracking, "find_spec", lambda name: None)
    with pytest.raises(PsqrnnError, match=r"psqrnn\[tensorboard\]"):
        Trainer(tensorboard=tmp_path)
