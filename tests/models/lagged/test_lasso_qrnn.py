from dataclasses import replace

import numpy as np
import pytest
import torch

from psqrnn.data.panel import Panel
from psqrnn.data.split import make_split
from psqrnn.forecast.density import kernel_density
from psqrnn.models.lagged.lasso_qrnn import LassoQRNN
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError

QUICK = Trainer(restarts=3, steps=20, epsilons=[0.1, 0.01], device="cpu")


def make_data():
    """Unit a follows gdp two years back, and unit b the last year's price and its gdp."""
    random = np.random.default_rng(0)
    x = random.normal(size=(2, 30, 3))
    y = np.stack([3 * np.roll(x[0, :, 0], 2), np.roll(2 * x[1, :, 1] + x[1, :, 0], 1)])
    y += 50 + random.normal(0, 0.2, y.shape)
    return make_split(Panel(("a", "b"), np.arange(30), y, x, "y", ("gdp", "price", "rain")), 3, 1)


SPLIT = make_data()


def fitted(trainer=QUICK, split=SPLIT, **settings):
    return LassoQRNN(**{"lags": 2, "taus": 3} | settings).fit(split, trainer)


def strongest(table, column):
    rows = table.loc[table[column].abs().groupby(table["unit"]).idxmax()]
    return rows[["unit", "variable", "lag"]].to_numpy().tolist()


def test_lars_finds_each_units_own_inputs():
    model = fitted()
    tables = model.tables()
    assert strongest(tables["inputs"], "coefficient") == [["a", "gdp", 2], ["b", "price", 1]]
    assert len(tables["inputs"]) == tables["lasso_path"]["chosen"].sum() == (model.columns >= 0).sum() < 16
    assert np.nanmean(np.abs(model.fitted(SPLIT) - SPLIT.history.y)) < 0.3


def test_the_l1_penalty_silences_the_idle_inputs():
    plain, sparse = (
        fitted(Trainer(restarts=1), taus=1, selection=selection, lambda1=strength).tables()["inputs"]
        for selection, strength in [("none", None), ("weights", 2.0)]
    )
    assert len(plain) == len(sparse) == 16
    assert strongest(sparse, "weight") == [["a", "gdp", 2], ["b", "price", 1]]
    silent = [(table["weight"] < 1e-3 * table["weight"].max()).sum() for table in (plain, sparse)]
    assert silent[0] + 3 <= silent[1]


def test_selection_by_weights_turns_the_l1_penalty_on():
    strengths = [
        LassoQRNN(selection=s).specify(4, torch.ones(1))[1].lasso for s in ("lars", "weights", "none")
    ]
    assert torch.cat(strengths).tolist() == pytest.approx([0, 0.1, 0])


def test_the_objective_is_the_papers_equation_9():
    split = SPLIT.keep(np.array([True, False]))
    model = fitted(replace(QUICK, restarts=1), split, taus=[0.3], lambda1=0.2, lambda2=0.05)
    u = (split.history.y - model.fitted(split))[0, 2:] / split.history.y[0, 2:].std(ddof=1)
    hidden, output = model.network.perceptron.layers
    weights = torch.cat([hidden[..., :-1].flatten(), output.flatten()]).detach().numpy()
    total = (
        np.maximum(0.3 * u, -0.7 * u).sum() + 0.05 * np.square(weights).sum() + 0.2 * np.abs(weights).sum()
    )
    assert len(u) * model.tables()["convergence"]["objective"].item() == pytest.approx(total, rel=1e-4)


def test_a_unit_is_fitted_as_if_it_were_alone():
    together = fitted().predict(SPLIT).quantiles
    for mask in np.eye(2, dtype=bool):
        alone = SPLIT.keep(mask)
        assert fitted(split=alone).predict(alone).quantiles == pytest.approx(together[mask], abs=0.02)


@pytest.mark.parametrize("point", ["median", "mode"])
def test_the_point_is_read_from_the_density(point):
    forecast = fitted(taus=7, point=point, kernel="biweight", bandwidth=0.05).predict(SPLIT)
    assert forecast.point == pytest.approx(
        getattr(kernel_density(forecast.quantiles, "biweight", 0.05), point)
    )


def test_the_seed_the_restarts_and_their_combination_are_honoured():
    model = fitted(replace(QUICK, combine="best"), hidden=[2, 2])
    record = model.tables()["convergence"]
    assert len(record) == 2 * 3 * 3
    best = record.groupby(["unit", "tau"])["objective"].idxmin()
    assert np.flatnonzero(model.kept).tolist() == best.tolist()
    others = [fitted(trainer, hidden=[2, 2]) for trainer in (QUICK, replace(QUICK, combine="best", seed=1))]
    assert all((other.predict(SPLIT).quantiles != model.predict(SPLIT).quantiles).any() for other in others)


def diverging(members):
    class Diverging(Trainer):
        def minimise(self, *problem, **keywords):
            solution = super().minimise(*problem, **keywords)
            solution.theta[members], solution.objective[members] = torch.nan, torch.nan
            return solution

    return Diverging(**vars(QUICK))


def test_a_diverged_restart_is_dropped_and_reported():
    model = fitted(diverging([0, 10]))
    assert np.flatnonzero(model.tables()["convergence"]["diverged"]).tolist() == [0, 10]
    assert np.flatnonzero(~model.kept).tolist() == [0, 10]
    (note,) = model.predict(SPLIT).notes
    assert note.code == "restarts_diverged"
    assert "2 of 18" in note
    with pytest.raises(PsqrnnError, match="every restart diverged for b"):
        fitted(diverging([9, 10, 11]))


def test_it_follows_the_modules_dtype():
    split = replace(SPLIT, horizon=2)
    single = LassoQRNN(lags=2, taus=3).float().fit(split, QUICK)
    assert single(split).quantiles.dtype == single(split).point.dtype == torch.float32
    assert single.predict(split).point == pytest.approx(single.double().predict(split).point, rel=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"lags": 0},
        {"selection": "lasso"},
        {"hidden": []},
        {"point": "mean"},
        {"kernel": "x"},
        {"bandwidth": -1},
    ],
)
def test_a_bad_setting_is_named(settings):
    with pytest.raises(PsqrnnError, match=f"model.{next(iter(settings))}"):
        LassoQRNN(**settings)


def test_early_stopping_gives_all_of_a_units_levels_one_length():
    trainer = replace(QUICK, early_stopping=True, steps=100, tolerance=0)
    record = fitted(trainer, selection="none", hidden=[4], lambda2=0).tables()["convergence"]
    assert (record.groupby("unit")["steps"].nunique() == 1).all()
    assert record["steps"].max() < 200
