import json
from pathlib import Path

import pandas as pd
import pytest

CHINA = ["model=drift", "horizon=2"]


def notes_in(folder):
    record = json.loads(Path(folder, "run.json").read_text(encoding="utf-8"))
    return dict(zip(record["note_codes"], record["notes"], strict=True))


def test_given_values_reach_the_tables_the_draws_and_the_saved_run(cli):
    Path("plan.csv").write_text("unit,year,value,add,chance\ntotal,2020,76000,,\nHainan,2019,,50,0.5\n")
    cli("train", *CHINA, "given=plan.csv", "draws=40", "capacity={total:76001}", "output_dir=a")
    assert pd.read_csv("a/totals.csv").iloc[-1][["forecast", "q0.05", "q0.95"]].tolist() == pytest.approx(
        [76000] * 3
    )
    draws = pd.read_csv("a/draws.csv")
    assert draws.query("time == 2020").groupby("draw")["value"].sum().tolist() == pytest.approx([76000] * 40)
    assert pd.read_csv("a/exceedance.csv")["probability"].iloc[-1] == 0
    assert pd.read_csv("a/explanation.csv")["known loads"].sum() == pytest.approx(50)
    cli("predict", "a", "output_dir=b")
    assert Path("b/forecast.csv").read_text() == Path("a/forecast.csv").read_text()
    Path("other.csv").write_text("unit,year,value\ntotal,2020,75000\n")
    cli("predict", "a", "given=other.csv", "output_dir=c")
    assert pd.read_csv("c/totals.csv")["forecast"].iloc[-1] == pytest.approx(75000)


def test_weather_and_drivers_ahead_are_keys(cli):
    words = ["horizon=2", "dataset.weather=[AAT]", "dataset.normal=15", "what_if={hot:{weather:high}}"]
    cli("train", *words, "drivers_ahead=true", "output_dir=a")
    assert "GDP to 2020" in notes_in("a")["drivers_known_ahead"]
    assert "2004-2018" in notes_in("a")["given_weather"]
    assert len(pd.read_csv("a/weather_history.csv")) == 30 * 19
    cli("predict", "a", "drivers_ahead=false", "output_dir=b")
    assert "drivers_known_ahead" not in notes_in("b")


def test_a_backtest_labels_the_true_total_as_an_upper_bound(cli):
    cli("backtest", *CHINA, "given=total", "origins=2", "output_dir=a")
    assert "drift given the true total (upper bound)" in pd.read_csv("a/leaderboard.csv")["model"].tolist()
