"""A run's tables by quantile level, against a model whose quantiles are known."""

from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from panels import panel_of, walks
from scipy.special import ndtri

from psqrnn import PsqrnnError, Trainer, fit
from psqrnn.evaluation.network_diagnostics import with_fitted_quantiles
from psqrnn.evaluation.summary import DIAGNOSTICS, summarise

LEVELS = np.array([0.1, 0.5, 0.9])


@cache
def run():
    """Fit Q(tau) = 50 + (3 + normal quantile) d0, in which d1 plays no part, at levels that lack 0.5."""
    random = np.random.default_rng(0)
    x = random.uniform(1, 3, (40, 41, 2))
    panel = panel_of(50 + x[..., 0] * random.normal(3, 1, x.shape[:2]), x)
    trainer = Trainer(epsilons=[0.1, 0.01], steps=10)
    return fit(panel, "panel_qr", scenario=1, horizon=1, calibrate=False, taus=8, lambda1=10, trainer=trainer)


def test_the_tables_speak_of_the_median_though_it_is_no_fitted_level():
    summary = run().summary(0)
    assert summary.coefficients.set_index(["term", "tau"])["beta"]["d0", 0.5] == pytest.approx(3, abs=0.2)
    assert summary.main_levels(0.1, 0.5)["tau"].tolist() == [0.1, 0.5] * 2
    assert set(summary.influence["tau"]) == {0.5}


def test_beta_influence_and_partial_dependence_have_the_true_slope_at_each_level():
    summary = summarise(run().model, run().split, run().trainer, 0, LEVELS)
    beta = summary.coefficients.query("term == 'd0'")["beta"].to_numpy()
    assert beta == pytest.approx(3 + ndtri(LEVELS), abs=0.3)
    influence = summary.influence.query("input == 'd0'").pivot(index="value", columns="tau", values="whole")
    assert np.polyfit(influence.index, influence, 1)[0] == pytest.approx(beta)
    curves = summary.partial_dependence(["d0"]).pivot(index="value", columns="tau", values="prediction")
    assert curves.to_numpy() == pytest.approx(50 + np.outer(curves.index, 3 + ndtri(LEVELS)), abs=0.4)


def test_only_the_real_driver_is_important():
    table = run().summary(0).importance().pivot(index="tau", columns="variable", values="importance")
    assert (table["d0"] > 30 * table["d1"].abs()).all()


def test_fitted_quantiles_are_calibrated_in_sample():
    table = run().summary(0).calibration()
    assert table["observed"].to_numpy() == pytest.approx(np.arange(1, 10) / 10, abs=0.02)
    fitted = with_fitted_quantiles(run().fitted().iloc[:, :4], run().model, run().split, [0.25, 0.5])
    assert fitted["q0.5"].to_numpy() == pytest.approx(fitted["fitted"].to_numpy())
    assert (fitted["actual"] < fitted["q0.25"]).mean() == pytest.approx(0.25, abs=0.02)


@pytest.mark.parametrize("kind", DIAGNOSTICS)
def test_each_table_is_drawn(kind):
    figure = run().summary(0).plot(kind)
    assert isinstance(figure, Figure)
    assert figure.axes[0].has_data()


def test_the_figure_of_partial_dependence_names_its_scales():
    summary = run().summary(0)
    title = summary.plot("partial_dependence").get_suptitle()
    assert all(scale and scale in title for scale in summary.axes)


def test_the_default_model_has_partial_dependence():
    summary = fit(walks(elasticity=0.8), scenario=1, calibrate=False).summary(0)
    curve = summary.partial_dependence(["d0 ahead"], [0.5])
    assert curve["prediction"].is_monotonic_increasing


def test_what_cannot_be_tabulated_is_named():
    with pytest.raises(PsqrnnError, match="within the fitted levels"):
        run().summary(0).importance(quantiles=[0.01])
    with pytest.raises(PsqrnnError, match="unknown variable"):
        run().summary(0).partial_dependence(["GDP"])
    with pytest.raises(PsqrnnError, match="no network"):
        fit(walks(), "drift", calibrate=False).summary().calibration()
