"""A simulated panel's stated truth is the truth of its data."""

import numpy as np
import pytest
import statsmodels.api as sm

from psqrnn.data.simulated import DESIGNS, simulate


@pytest.mark.parametrize("design", DESIGNS)
def test_the_true_quantiles_beta_and_effects_describe_the_data(design):
    truth = simulate(units=300, design=design)
    tables = truth.tables([0.1, 0.9])
    rows = truth.frame().merge(tables["true_quantiles"]).merge(tables["true_effects"])
    for level, beta in tables["true_beta"].groupby("tau")["beta"]:
        quantile = rows[f"q{level}"]
        assert (rows["y"] <= quantile).mean() == pytest.approx(level, abs=0.012)
        terms = np.column_stack([rows[["z1", "z2", "effect"]], np.sin(rows["x"]), rows["x"] ** 2])
        slopes = sm.OLS(quantile.to_numpy(), sm.add_constant(terms)).fit().params[1:5]
        np.testing.assert_allclose(slopes, [*beta, 1, 4])
