from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.stats.diagnostic import het_breuschpagan

from psqrnn.data.split import split_at
from psqrnn.io.datasets import load_dataset
from psqrnn.models.series.growth_mlr import GrowthMLR
from psqrnn.utils.errors import PsqrnnError


@pytest.fixture(scope="module")
def panel():
    return load_dataset("china_growth")


def up_to(panel, origin):
    return replace(split_at(panel, origin, 2, 3), history=panel.between(1995, origin))


@pytest.mark.parametrize(("origin", "beta"), [(2013, [1.102, 0.183, 2.868]), (2015, [1.049, 0.246, 2.763])])
def test_elimination_keeps_the_papers_terms_and_agrees_with_statsmodels(panel, origin, beta):
    split = up_to(panel, origin)
    model = GrowthMLR().fit(split)
    table, found = model.tables()["regression"], model.tables()["diagnostics"].iloc[0]
    assert list(table.term) == ["G", "I(-4)", "D"]
    assert table.estimate.to_numpy() == pytest.approx(beta, abs=5e-4)

    y, gdp, investment, share = (column for _, column in panel.to_frame().droplevel("unit").items())
    x = pd.concat([gdp, investment.diff().diff().shift(4), share.diff()], axis=1).loc[origin - 11 : origin]
    theirs = sm.OLS(y[x.index], x).fit()
    assert table.p_value.to_numpy() == pytest.approx(theirs.pvalues.to_numpy(), rel=1e-6, abs=0)
    assert (found.first_year, found.years) == (origin - 11, 12)
    assert found.adjusted_r2 == pytest.approx(theirs.rsquared_adj)
    assert found.breusch_pagan_p == pytest.approx(het_breuschpagan(theirs.resid, sm.add_constant(x))[1])
    assert found.shapiro_wilk_p == pytest.approx(stats.shapiro(theirs.resid).pvalue)
    assert model.fitted(split)[0, -12:] == pytest.approx(theirs.fittedvalues.to_numpy())


def test_the_range_follows_the_shares_two_paths(panel):
    split = up_to(panel, 2015)
    model = GrowthMLR().fit(split)
    table, (g, i, d) = model.tables()["range"], model.tables()["regression"].estimate
    rest, change = g * 7.0 + i * np.array([-3.40, 2.29]), 40.05 - 42.28
    high, low = rest + d * change, rest + d * change * np.array([1.3, 1.69])
    assert table.growth_high.to_numpy() == pytest.approx(high)
    assert table.growth_low.to_numpy() == pytest.approx(low)
    assert table.level_low.to_numpy() == pytest.approx(100 * np.cumprod(1 + low / 100))
    assert model.predict(split).point[0] == pytest.approx((low + high) / 2)


def test_levels_are_turned_into_growth_and_back(series_split):
    growth = np.array([0, 4, 7, 2, 5, 3, 8, 1, 6]) / 100
    y, gdp = 50 * np.cumprod(1 + 0.8 * growth), np.cumprod(1 + growth)
    known, unknown = (series_split(y, scenario, gdp=gdp) for scenario in (1, 2))
    model = GrowthMLR().fit(known)
    assert model.predict(known).point[0] == pytest.approx(y[-3:])
    assert model.fitted(known)[0, 1:] == pytest.approx(y[1:-3])
    assert model.predict(unknown).point[0] == pytest.approx(y[-4] * 1.024 ** np.array([1, 2, 3]))
    named = series_split(y, 1, gdp=100 * growth)
    assert GrowthMLR(rates=["gdp"]).fit(named).predict(named).point[0] == pytest.approx(y[-3:])


RISING = np.arange(1.0, 21)


@pytest.mark.parametrize(
    ("settings", "drivers", "message"),
    [
        ({}, dict.fromkeys("abcd", RISING), "one to three drivers, not 4; list in dataset.drivers"),
        ({}, {"a": RISING, "b": RISING, "c": 10 * RISING}, "c = 110 of y in 2010: the third"),
        ({}, {"a": RISING - 3}, "a = -2 of y in 2000: levels must be positive"),
        ({"rates": ["gpd"]}, {"gdp": RISING}, "unknown column in model.rates 'gpd'"),
        ({"window": 5}, {"a": RISING, "b": RISING}, "model.window must exceed the 5 terms"),
        ({}, {"a": np.where(RISING % 2, RISING, np.nan)}, "without a gap .* y has 0"),
    ],
)
def test_what_it_cannot_take_is_refused(series_split, settings, drivers, message):
    with pytest.raises(PsqrnnError, match=message):
        GrowthMLR(**settings).fit(series_split(RISING, **drivers))
