import numpy as np
import pytest
from panels import panel_of, walks
from sklearn.metrics import mean_absolute_percentage_error, mean_pinball_loss

from psqrnn import PsqrnnError, backtest, fit, load_dataset
from psqrnn.evaluation.significance import gap_p_value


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


def test_equally_good_models_are_seldom_told_apart_though_their_units_share_years():
    random, (origins, horizons) = np.random.default_rng(0), np.indices((6, 5)).reshape(2, -1)
    chances = []
    for _ in range(400):
        paths = (random.normal(size=(2, 1, 12)) + 0.5 * random.normal(size=(2, 30, 12))).cumsum(-1)
        losses = np.abs(paths[..., origins + horizons + 1] - paths[..., origins]).mean(1)
        chances.append(gap_p_value(*losses, origins, horizons + 1))
    assert 0.005 < np.mean(np.array(chances) < 0.05) < 0.08


def test_a_unit_too_young_for_one_model_is_left_out_for_all():
    panel = walks(units=3)
    panel.y[0, :-7] = np.nan
    result = backtest(panel, "gm11", origins=1, calibrate=False)
    assert set(result.forecasts["unit"]) == {"u01", "u02"}
    assert "left out there: u00" in result.notes[0]


@pytest.mark.parametrize(
    ("origins", "message"),
    [(40, "too short a history"), (2010, "write years as a list"), ([2019], "to 2018")],
)
def test_impossible_origins_are_refused(origins, message):
    with pytest.raises(PsqrnnError, match=message):
        backtest(walks(), "drift", origins=origins)
