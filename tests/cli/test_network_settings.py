"""The annual networks' settings, a user's loss and the training curves, from the command line."""

import sys
from pathlib import Path

import pandas as pd

HOOKS = """
from pathlib import Path

def absolute(quantiles, target):
    return (quantiles - target[:, None]).abs()

def track(label, curves):
    Path("tracked.txt").write_text(f"{label} {len(curves)}")
"""


def test_the_settings_a_loss_and_a_callback_are_config_keys(cli, monkeypatch):
    Path("my_hooks.py").write_text(HOOKS)
    monkeypatch.delitem(sys.modules, "my_hooks", raising=False)
    model = ["model=panel_qr", "model.transform=log", "model.anchor=true", "model.lags=2", "model.taus=[0.5]"]
    loss, callback = "model.loss._target_=my_hooks.absolute", "trainer.callback._target_=my_hooks.track"
    short = ["calibrate=false", "trainer.max_steps=5", "output_dir=run"]
    cli("train", *model, f"+{loss}", f"+{callback}", *short)
    label, rows = Path("tracked.txt").read_text().split()
    assert label.startswith("panel_qr/")
    assert int(rows) == len(pd.read_csv("run/objective.csv"))
    assert "GDP lag 1" in set(pd.read_csv("run/coefficients.csv")["term"])
    cli("predict", "run", loss, "output_dir=again")
    assert pd.read_csv("again/forecast.csv")["forecast"].equals(pd.read_csv("run/forecast.csv")["forecast"])
