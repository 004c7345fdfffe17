from dataclasses import replace

import numpy as np
import pytest
from panels import panel_of, walks

from psqrnn import PsqrnnError, PsqrnnWarning, Trainer
from psqrnn.data.split import make_split
from psqrnn.models.growth.psqrnn_growth import PSQRNNGrowth

QUICK = Trainer(restarts=2, steps=10)


def driven(elasticities, seed=0, units=20, own=0.005, shared=0.0):
    """Scenario 1, on a panel whose growth follows that of independent drivers."""
    random, count = np.random.default_rng(seed), len(elasticities)
    drivers = random.normal(0.02, 0.03, (units, 30, count)) + random.normal(0, shared, (30, count))
    growth = drivers @ elasticities + random.normal(0, own, (units, 30)) + random.normal(0, shared / 2, 30)
    return make_split(panel_of(np.exp(growth.cumsum(1)), np.exp(drivers.cumsum(1))), scenario=1)


@pytest.mark.parametrize("hidden", [[], [3]])
@pytest.mark.parametrize("units", [1, 8])
def test_no_quantile_falls_when_a_monotone_driver_rises(hidden, units):
    split, random = driven([-0.5, 0.5], units=units), np.random.default_rng(1)
    free, held = (PSQRNNGrowth(hidden=hidden, monotone=m).fit(split, QUICK) for m in ([], ["d0", "d1"]))
    assert (
        free.predict(replace(split, future=split.future * [1.1, 1])).point < free.predict(split).point
    ).all()
    rises = []
    for spread in [0.01, 0.1, 1, 5] * 3:
        low = split.future * np.exp(random.normal(0, spread, split.future.shape))
        low[0, 1], low[-1, 3:] = -1, np.nan
        high = low + split.future * random.exponential(spread, low.shape) * (random.random(low.shape) < 0.5)
        before, after = (held.predict(replace(split, future=path)) for path in (low, high))
        assert (after.quantiles >= before.quantiles * (1 - 1e-12)).all()
        rises.append((after.point / before.point).max())
    assert min(rises) >= 1 and max(rises) > 1.01


def test_monotone_must_name_a_driver():
    with pytest.raises(PsqrnnError, match="monotone driver 'GDP'"):
        PSQRNNGrowth(monotone=["GDP"]).fit(driven([0.5]))


def test_a_driver_known_alone_gets_the_effect_of_those_that_move_with_it():
    split = driven([1.0], units=30)
    twice = replace(split.history, x=split.history.x.repeat(2, -1), drivers=("a", "b"), linear=("a", "b"))
    both = replace(split, history=twice, future=split.future.repeat(2, -1))
    model = PSQRNNGrowth().fit(replace(both, future=both.future * [1, np.nan]))
    assert model.tables()["elasticities"].set_index("driver")["elasticity"].to_dict() == {
        "a": pytest.approx(1, abs=0.1)
    }
    with pytest.warns(PsqrnnWarning, match="without the future of b"):
        model.predict(both)


def test_the_effect_of_the_first_years_carries_on():
    split = driven([0.8])
    model, short = PSQRNNGrowth().fit(split), split.future.copy()
    short[:, 2:] = np.nan
    low, high = (model.predict(replace(split, future=short * factor)).point for factor in (1, 1.05))
    assert np.log(high / low) / np.log(1.05) == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("hidden", [[], [3]])
@pytest.mark.parametrize("known", [True, False])
def test_contributions_add_up_to_the_forecast(hidden, known):
    split = driven([0.8, 0.0], units=8)
    split.history.y[0, -2:] = np.nan
    split = split if known else replace(split, future=None)
    model = PSQRNNGrowth(hidden=hidden).fit(split, QUICK)
    parts, last = model.contributions(split), split.history.y[np.arange(8), split.last][:, None]
    assert list(parts) == ["trend", "d0", "d1"]
    assert sum(parts.values()) == pytest.approx(np.log(model.predict(split).point / last), abs=1e-12)
    assert ("elasticities" in model.tables()) == known
    if known:
        assert np.abs(parts["d1"]).mean() < 0.2 * np.abs(parts["d0"]).mean()


def test_the_elasticitys_interval_allows_for_shared_years():
    tables = [
        PSQRNNGrowth().fit(driven([0.5], seed, own=0.01, shared=0.03)).tables()["elasticities"].iloc[0]
        for seed in range(40)
    ]
    assert 0.8 <= np.mean([row.low < 0.5 < row.high for row in tables]) < 1
    assert np.median([row.high - row.low for row in tables]) < 0.6


@pytest.mark.filterwarnings("error")
def test_gaps_constants_and_signs_in_drivers_give_a_finite_forecast():
    panel = walks(elasticity=0.5)
    x = panel.x.repeat(5, -1)
    x[..., 1], x[..., 2], x[..., 3] = np.nan, 1.0, x[..., 3] - 20
    x[0, :, 4], x[1, 10:15, 4], x[2, 23:26, 4], x[:, :12, 0] = np.nan, np.nan, np.nan, np.nan
    split = make_split(panel_of(panel.y, x), scenario=1)
    model = PSQRNNGrowth().fit(split)
    assert model.predict(split).point == pytest.approx(panel.y[:, -5:], rel=0.3)
    assert model.tables()["elasticities"]["driver"].tolist() == ["d0", "d4"]
