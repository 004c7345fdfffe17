import numpy as np
import pandas as pd
import pytest
from panels import panel_of, walks
from sklearn.metrics import mean_absolute_percentage_error, mean_pinball_loss

from psqrnn import PsqrnnError, backtest, fit, load_dataset


def test_naive_and_drift_score_as_statsforecast_does_on_china():
    result = backtest(load_dataset(), [], calibrate=False)
    assert sorted(result.forecasts["origin"].unique()) == list(range(2013, 2019))
    assert result.scores().set_index("model")["mape"].round(4).to_dict() == {"naive": 0.1454, "drift": 0.0637}


def test_measures_agree_with_their_definitions():
    panel = walks(units=3)
    result = backtest(panel, "drift", origins=[2010], horizon=3)
    cells, scores = result.forecasts.query("model == 'drift'"), result.scores().iloc[0]
    y, point = cells["actual"], cells["forecast"]
    assert scores["mape"] == pytest.approx(mean_absolute_percentage_error(y, point))
    assert scores["rrmse"] == pytest.approx(np.linalg.norm(y - point) / np.linalg.norm(y))
    assert scores["mase"] == pytest.approx(
        (abs(y - point) / np.abs(np.diff(panel.y[:, :21])).mean(1).repeat(3)).mean()
    )
    deciles = [mean_pinball_loss(y / y, cells[f"q{k / 10}"] / y, alpha=k / 10) for k in range(1, 10)]
    assert scores["pinball"] == pytest.approx(np.mean(deciles))
    assert scores["coverage_80"] == y.between(cells["q0.1"], cells["q0.9"]).mean()
    assert scores["width_80"] == pytest.approx(((cells["q0.9"] - cells["q0.1"]) / y).mean())
    assert [len(result.scores(by)) for by in ("horizon", "unit", "origin")] == [6, 6, 2]


@pytest.mark.parametrize("scenario", [1, 2])
def test_each_origin_is_the_run_that_would_have_been_made_then(scenario):
    panel = walks(units=3, years=20, elasticity=0.5)
    cells = backtest(panel, "linear", origins=3, horizon=2, scenario=scenario).forecasts
    for origin in (2005, 2007):
        alone = fit(
            panel.between(1990, origin + 2), "linear", scenario=scenario, horizon=2
        ).forecast.to_frame()
        assert (
            cells.query(f"model == 'linear' and origin == {origin}")["q0.9"].tolist()
            == alone["q0.9"].tolist()
        )


def test_the_leaderboard_tells_a_real_gap():
    noise = np.random.default_rng(0).normal(0, 1, (5, 30))
    board = backtest(panel_of(100 + 9 * np.arange(30) + noise), [], calibrate=False).leaderboard()
    assert board[["model", "vs_drift", "vs_leader"]].to_numpy().tolist() == [
        ["drift", "", ""],
        ["naive", "worse", "worse"],
    ]


def test_a_unit_too_young_for_one_model_is_left_out_for_all():
    panel = walks(units=3)
    panel.y[0, :-7] = np.nan
    result = backtest(panel, "gm11", origins=1, calibrate=False)
    assert set(result.forecasts["unit"]) == {"u01", "u02"}
    assert result.notes[0].code == "too_short_at_origin" and "u00" in result.notes[0]


@pytest.mark.parametrize(
    ("origins", "message"),
    [(40, "too short a history"), (2010, "write years as a list"), ([2019], "to 2018")],
)
def test_impossible_origins_are_refused(origins, message):
    with pytest.raises(PsqrnnError, match=message):
        backtest(walks(), "drift", origins=origins)


def test_variants_of_one_model_keep_their_own_scores():
    panel, quick = walks(units=2), {"origins": 2, "calibrate": False}
    fast = {"name": "triple_smoothing", "alpha": 0.5}
    named = backtest(panel, {"slow": "triple_smoothing", "fast": fast}, **quick).scores()
    unnamed = backtest(panel, ["triple_smoothing", fast, fast], **quick)
    assert named["model"].tolist() == ["slow", "fast", "naive", "drift"]
    assert unnamed.scores()["mape"].tolist() == named["mape"].tolist()
    assert named["mape"][1] == backtest(panel, fast, **quick).scores()["mape"][0] != named["mape"][0]
    assert "triple_smoothing_2 is triple_smoothing(alpha=0.5)" in unnamed.notes[1]
    with pytest.raises(PsqrnnError, match="label drift is a benchmark's"):
        backtest(panel, {"drift": fast})


@pytest.fixture(scope="module")
def elsewhere():
    """A panel, and our own drift on it in the layout of statsforecast."""
    panel = walks(units=3, years=16)
    cells = backtest(panel, [], origins=3, horizon=2).forecasts.query("model == 'drift'")
    names = {"unit": "unique_id", "time": "ds", "origin": "cutoff", "actual": "y", "forecast": "RWD"}
    names |= {"q0.1": "RWD-lo-80", "q0.9": "RWD-hi-80"}
    return panel, cells[list(names)].rename(columns=names).sample(frac=1, random_state=0)


@pytest.mark.parametrize("form", ["years", "dates", "indexed", "csv", "parquet"])
def test_forecasts_made_elsewhere_score_as_the_same_ones_made_here(elsewhere, form, tmp_path):
    panel, table = elsewhere
    if form != "years":
        table = table.assign(
            **{key: pd.to_datetime(table[key].astype(str) + "-12-31") for key in ("ds", "cutoff")}
        )
    if form in ("csv", "parquet"):
        getattr(table, f"to_{form}")(table := tmp_path / f"cv.{form}")
    result = backtest(panel, [], forecasts=table.set_index("unique_id") if form == "indexed" else table)
    scores = result.scores().set_index("model")[["mape", "rrmse", "mase"]]
    assert scores.loc["RWD"].tolist() == pytest.approx(scores.loc["drift"].tolist())
    assert result.leaderboard().set_index("model")["vs_drift"]["RWD"] == "within noise"


def test_a_driver_among_the_forecasts_made_elsewhere_is_no_model():
    panel = walks(units=2, years=10, elasticity=0.5)
    table = panel.to_frame().reset_index().rename(columns={"unit": "unique_id", "time": "ds"})
    table = table[table["ds"] == panel.end].assign(cutoff=panel.end - 1, Theirs=1.0)
    result = backtest(panel, [], forecasts=table.drop(columns=panel.target), horizon=1, calibrate=False)
    assert set(result.scores()["model"]) == {"Theirs", "naive", "drift"}


def test_all_are_scored_on_the_cells_that_all_have(elsewhere):
    panel, table = elsewhere
    table = pd.concat([table[1:], table[:1].assign(unique_id="stranger")])
    table = table.assign(Point=[np.nan, *table["y"][1:]])
    result = backtest(panel, [], forecasts=table, horizon=2)
    assert result.forecasts.groupby("model").size().tolist() == [16] * 4
    scores = result.scores().set_index("model")
    assert scores.loc["RWD", "width_80"] == pytest.approx(scores.loc["drift", "width_80"])
    assert scores.loc["Point", "mape"] == 0 and np.isnan(scores.loc["Point", "pinball"])
    assert "stranger" in result.notes[0] and "Left out for all models: 2 cells" in result.notes[-1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda table: table.assign(y=table["y"] * 1000), "made on other data"),
        (lambda table: table.assign(ds=table["ds"] + 1), "made on other data"),
        (lambda table: table.drop(columns="cutoff"), "no column cutoff"),
        (lambda table: table.drop(columns="RWD"), "point forecast"),
        (lambda table: table.assign(ds=table["ds"] - 2000), "years or dates"),
        (lambda table: pd.concat([table, table[:1]]), "each once"),
        (lambda table: table.assign(unique_id=table["unique_id"] + "x"), "no unit and year"),
        (lambda table: table.assign(drift=1.0), "rename the column"),
        (lambda table: table.assign(note="x"), "note of forecasts is not numbers"),
        (lambda table: table.assign(RWD=np.nan), "shares no cell"),
        (lambda table: "absent.csv", "cannot read forecasts"),
        (lambda table: [table, table], "one pandas frame or file, not list"),
    ],
)
def test_a_faulty_table_of_forecasts_is_refused(elsewhere, change, message):
    with pytest.raises(PsqrnnError, match=message):
        backtest(elsewhere[0], [], forecasts=change(elsewhere[1]), calibrate=False)
