"""The Diebold-Mariano test and the model confidence set, against other libraries and simulated truth."""

import numpy as np
import pytest
import statsmodels.api as sm
from panels import panel_of
from scipy import stats
from scipy.fft import dct

from psqrnn import Forecaster, PsqrnnError, backtest
from psqrnn.evaluation.significance import Design


def design_of(origins, horizon):
    years, steps = np.indices((origins, horizon)).reshape(2, -1)
    return Design(years, steps + 1)


def test_few_one_step_forecasts_give_the_paired_t_test():
    """One step ahead, Harvey, Leybourne and Newbold's form of the test is the paired t-test."""
    losses = np.random.default_rng(0).gamma(2, size=(2, 5))
    ours, theirs = design_of(5, 1).test(*losses), stats.ttest_rel(*losses)
    assert (ours.statistic, ours.p_student) == pytest.approx((theirs.statistic, theirs.pvalue))


def test_many_one_step_forecasts_give_the_equal_weighted_cosine_test():
    gaps = 0.3 + np.random.default_rng(1).normal(size=64)
    statistic = gaps.mean() / np.sqrt(np.mean(dct(gaps, norm="ortho")[1:14] ** 2) / 64)
    ours = design_of(64, 1).test(10 + gaps, np.full(64, 10))
    assert (ours.statistic, ours.p_student) == pytest.approx((statistic, 2 * stats.t.sf(abs(statistic), 13)))


def test_overlapping_forecasts_get_the_original_diebold_mariano_statistic_in_a_long_sample():
    design, ratios = design_of(300, 4), []
    for seed in range(20):
        walk = np.random.default_rng(seed).normal(size=305).cumsum()
        gaps = 0.3 + walk[design.origins + design.horizons] - walk[design.origins]
        fit = sm.OLS(gaps.reshape(300, 4).mean(1), np.ones(300)).fit(
            cov_type="HAC", cov_kwds={"maxlags": 3, "kernel": "uniform"}
        )
        ratios.append(design.test(100 + gaps, np.full(1200, 100)).statistic / fit.tvalues[0])
    assert np.mean(ratios) == pytest.approx(1, abs=0.05)


def test_the_confidence_set_is_that_of_arch_for_independent_origins():
    bootstrap = pytest.importorskip("arch.bootstrap")
    losses = np.random.default_rng(2).normal(size=(5, 400)) + np.array(
        [[10], [10.02], [10.5], [9.98], [10.4]]
    )
    theirs = bootstrap.MCS(losses.T, size=0.05, reps=300, block_size=1, seed=0)
    theirs.compute()
    assert np.flatnonzero(design_of(400, 1).confidence_p_values(losses) > 0.05).tolist() == theirs.included
    assert theirs.included == [0, 1, 3]


@pytest.mark.parametrize(("origins", "horizon"), [(5, 5), (6, 5), (15, 5), (8, 2), (10, 1)])
@pytest.mark.parametrize("growth", [0, 0.1])
def test_equally_good_forecasters_are_told_apart_in_at_most_7_percent_of_trials(origins, horizon, growth):
    random, design = np.random.default_rng(0), design_of(origins, horizon)
    shocks = 0.03 * random.normal(size=(1000, 1, 21)) + 0.01 * random.normal(size=(1000, 10, 21))
    y = np.exp((growth + shocks).cumsum(-1))
    actual, last = y[..., design.origins + design.horizons], y[..., design.origins]
    losses = [
        np.abs(last * np.exp((growth + b) * design.horizons) / actual - 1).sum(1) for b in (0.005, -0.005)
    ]
    assert design.can_reject() and 0.005 < (design.test(*losses).p_value() <= 0.05).mean() <= 0.07


def test_a_confidence_set_keeps_all_of_many_equal_models_and_drops_a_bad_one():
    losses = np.random.default_rng(0).normal(10, 1, (200, 6, 12))
    assert (design_of(12, 1).confidence_p_values(losses) <= 0.05).any(axis=1).mean() <= 0.07
    losses[:, 2] += 5
    assert (design_of(12, 1).confidence_p_values(losses)[:, 2] <= 0.05).mean() > 0.95


def test_one_step_ahead_the_fewest_origins_for_a_verdict_are_those_of_the_sign_test():
    assert [design_of(count, 1).can_reject() for count in (1, 2, 5, 6)] == [False, False, False, True]


class Flat(Forecaster):
    def forward(self, split):
        return np.zeros((len(split.units), split.horizon))


@pytest.fixture(scope="module")
def trending():
    return panel_of(100 + 9 * np.arange(30) + np.random.default_rng(0).normal(0, 1, (5, 30)))


@pytest.mark.parametrize("origins", [1, 2, 3, 4])
def test_too_few_origins_give_no_verdict_however_large_the_gap(trending, origins):
    result = backtest(trending, Flat(), origins=origins, calibrate=False)
    board = result.leaderboard()
    assert board["p_leader"].isna().all() and set(board["vs_leader"]) == {"", "too few years"}
    assert result.confidence_set()["in_confidence_set"].isna().all()


def test_any_pair_is_tested_under_any_loss(trending):
    result = backtest(trending, Flat(), calibrate=False)
    assert result.confidence_set()["in_confidence_set"].tolist() == [False, False, True]
    squared = result.diebold_mariano("naive", "Flat", loss="squared").iloc[0]
    errors = (result.forecasts["actual"] - result.forecasts["forecast"]) ** 2
    means = errors.groupby(result.forecasts["model"]).mean()
    assert (squared["verdict"], squared["gap"]) == ("better", pytest.approx(means["naive"] - means["Flat"]))
    reversed_loss = result.diebold_mariano("drift", loss=lambda rows: -abs(rows["actual"] - rows["forecast"]))
    assert reversed_loss["verdict"].tolist() == ["worse", "worse"]
    assert set(result.diebold_mariano(loss="pinball")["verdict"]) == {"not scored"}
    with pytest.raises(PsqrnnError, match="did you mean 'drift'"):
        result.diebold_mariano("drifts")
