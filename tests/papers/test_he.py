from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from psqrnn.cli.reproduce import experiment
from psqrnn.data.split import split_at
from psqrnn.forecast.density import kernel_density
from psqrnn.models.lagged.features import lag_labels
from psqrnn.papers.he import fits, reproduction
from psqrnn.papers.he.claims import years_outside_tails
from psqrnn.papers.he.printed import LASSO, MRPE, REGIONS, RMSE
from psqrnn.report.plotting import render
from psqrnn.training.trainer import Trainer

composed = cache(experiment)


@pytest.fixture(scope="module")
def paper():
    """The whole reproduction, with one seed and barely trained networks."""

    def quick(name):
        return replace(composed(name), trainer=Trainer(restarts=1, steps=10, epsilons=[0.1], tolerance=1e3))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fits, "SEEDS", (0,))
        yield reproduction.reproduce(quick)


def ours(paper, table, **labels):
    frame = paper.table(table)
    return frame[(frame[list(labels)] == list(labels.values())).all(axis=1)]


@pytest.mark.parametrize(
    ("name", "inputs", "selection", "hidden", "kernel", "end"),
    [
        ("he_guangdong", 60, "lars", [1], "epanechnikov", 2016),
        ("he_guangdong_all", 60, "none", [1], "epanechnikov", 2016),
        ("he_guangdong_alone", 4, "none", [1], "epanechnikov", 2016),
        ("he_california", 36, "lars", [2], "gaussian", 2015),
        ("he_california_all", 36, "none", [2], "gaussian", 2015),
        ("he_california_alone", 4, "none", [2], "gaussian", 2015),
    ],
)
def test_each_experiment_is_the_papers_setting(name, inputs, selection, hidden, kernel, end):
    job = composed(name)
    assert len(lag_labels(job.panel, job.model.lags)) == inputs
    assert (job.model.selection, job.model.hidden, job.model.kernel) == (selection, hidden, kernel)
    assert job.model.taus == pytest.approx(np.arange(0.01, 0.99, 0.05))
    assert (job.end, job.scenario, job.horizon, job.config["origins"], job.calibrate) == (end, 2, 1, 6, False)


def test_the_misprinted_actuals(paper):
    guangdong, california = (ours(paper, table, value="actual (TWh)") for table in ("table3", "table7"))
    assert guangdong["ours"][:2].round(2).tolist() == [439.90, 461.94]
    assert guangdong["difference"].tolist() == pytest.approx([20, 20, 0, 0, 0, 0], abs=0.005)
    assert round(california["ours"][0], 2) == 258.53
    assert california["verdict"].tolist() == ["close"] + ["exact"] * 5


def test_the_headlines_and_the_rootless_rmse_follow_from_the_printed_forecasts(paper):
    assert set(ours(paper, "arithmetic", region="Guangdong")["verdict"]) == {"exact"}
    assert ours(paper, "arithmetic", value=MRPE)["ours"].round(2).tolist() == [1.21, 1.30]
    assert ours(paper, "arithmetic", value=MRPE)["against official figures"].round(2).tolist() == [1.57, 1.29]
    assert ours(paper, "arithmetic", value=RMSE)["ours"].round(2).tolist() == [0.02, 0.02]


def test_last_years_value_scores_0_7_percent_on_california(paper):
    assert round(ours(paper, "headline", region="California", forecast="naive")["ours"].item(), 1) == 0.7


def test_seven_of_guangdongs_twelve_training_years_remain(paper):
    counts = [ours(paper, f"table{n}_counts", count="training years").iloc[0] for n in (1, 5)]
    assert [(row["paper"], row["ours"]) for row in counts] == [(12, 7), (16, 16)]


def test_californias_path_passes_through_the_papers_seven_inputs(paper):
    row = ours(paper, "table5_counts", count="among the paper's, with the path stopped at its count").iloc[0]
    assert (row["ours"], row["verdict"]) == (7, "exact")


def test_every_printed_selection_is_among_our_inputs(paper):
    marks = [paper.table(f"table{n}").isin(["paper", "both"]).sum().sum() for n in (1, 5)]
    assert marks == [5, 7]


@pytest.mark.parametrize(
    ("region", "table", "printed"), [(REGIONS[0], "table2", 1.21), (REGIONS[1], "table6", 1.29)]
)
def test_hindsight_stands_beside_the_honest_figure(paper, region, table, printed):
    points = ours(paper, table, measure=MRPE, model=LASSO).set_index("point")
    headline = ours(paper, "headline", region=region.name).set_index("forecast")
    assert points["paper"].idxmin() == region.point
    assert headline.loc[reproduction.HINDSIGHT, ["paper", "ours"]].tolist() == [printed, points["ours"].min()]
    assert headline.loc[reproduction.HONEST, "ours"] == points.loc["median", "ours"]


def test_every_comparison_is_filled_and_has_naive_and_drift(paper):
    for name in ("table2", "table4", "table6", "table8", "variants"):
        assert {"naive", "drift"} < set(paper.table(name)["model"])
        assert paper.table(name)["ours"].notna().all()


def test_figures_2_to_9_draw(paper):
    assert [plot.name for plot in paper.plots] == [f"figure{n}" for n in range(2, 10)]
    for plot in paper.plots[4:7]:  # one of each kind
        assert b"<path" in render(plot.draw, plot.size)


@pytest.mark.parametrize("region", REGIONS, ids=lambda region: region.name)
def test_the_printed_penalty_leaves_the_network_nearly_flat(region):
    job = composed(region.experiment)
    model = type(job.model)(**job.model.settings() | {"lambda2": region.penalty})
    split = split_at(job.panel, min(region.years) - 1, 1, 2)
    fitted = model.fit(split, Trainer(restarts=1)).fitted(split)
    assert np.nanstd(fitted) < 0.3 * np.nanstd(split.history.y)


def test_california_is_judged_and_the_shorter_guangdong_is_not(paper):
    for claim in paper.claims:
        assert (claim.verdict == "not comparable") == claim.text.startswith("Guangdong")
    assert paper.claims[0].verdict == "holds"
    assert set(paper.table("table2")["verdict"]) == {"not comparable", ""}
    assert "not comparable" not in set(paper.table("table6")["verdict"])
    assert "differs" in set(ours(paper, "table3", value="actual (TWh)")["verdict"])


def test_the_tails_of_a_normal_density_start_at_1_645():
    quantiles = np.tile(ndtri((np.arange(400) + 0.5) / 400), (5, 1))
    density = kernel_density(quantiles, "gaussian", 0.05)
    assert years_outside_tails(density, pd.Series([-1.7, -1.6, 1.6, 1.7, 50])) == 2


def test_the_docs_open_with_the_same_claims(documented):
    """Their figures are those of the full fits, which this run cuts short."""
    docs, run = ([row[0] for row in rows] for rows in documented)
    assert docs == run
