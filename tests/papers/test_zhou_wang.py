from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from statsmodels.stats.stattools import jarque_bera

from psqrnn.cli.reproduce import experiment
from psqrnn.io.datasets import load_dataset
from psqrnn.job import Job
from psqrnn.papers.inputs import printed_table
from psqrnn.papers.zhou_wang import fits, reproduction
from psqrnn.papers.zhou_wang.data import describe

QUICK = ["trainer.restarts=1", "trainer.steps=10", "trainer.epsilons=[0.25]"]


@pytest.fixture(scope="module")
def paper():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fits, "SEEDS", (0, 1))
        patch.setattr(fits, "matched_run", Job.run)
        return reproduction.reproduce(lambda name, *overrides: experiment(name, *overrides, *QUICK))


def test_the_description_agrees_with_statsmodels():
    panel = load_dataset("china_provinces")
    panel.x[:3, 5, 0] = np.nan
    table = describe(panel).set_index(["variable", "year"])
    found = table.loc[("GDP", 2005), ["jarque_bera", "p_value", "skewness", "kurtosis", "missing"]]
    assert list(found) == pytest.approx([*jarque_bera(panel.x[3:, 5, 0]), 0.1])
    assert table.missing["AAT", 2023] == 1


def test_the_printed_total_is_not_the_mean_of_its_years_or_provinces():
    printed = printed_table("zhou_wang").query("case == 'psqrnn'")
    years, provinces = printed.loc[3].mape.to_numpy(), printed.loc[2].mape.to_numpy()
    assert (years[:5].mean(), provinces[:30].mean(), years[5]) == pytest.approx(
        (0.1433, 0.1433, 0.1364), abs=1e-4
    )


def test_errors_by_unit_and_year():
    run = experiment("zhou_wang_1", "model=naive").run()
    errors, y = fits.errors(run), run.panel.to_frame().EC.unstack("unit")
    gaps = y.loc[2014:2018] - y.loc[2013]
    assert errors["mape", "Gansu"] == pytest.approx((gaps / y).Gansu.abs().mean())
    assert errors["rrmse", "2016"] == pytest.approx(
        np.linalg.norm(gaps.loc[2016]) / np.linalg.norm(y.loc[2016])
    )
    assert errors["mape", "2010"] == pytest.approx((y.diff() / y).loc[2010].abs().mean())
    assert errors["mape", "mean"] == pytest.approx(errors["mape", "total"])


def test_drift_and_the_actual_total(paper):
    drift = paper.table("summary").query("case == 'drift'").mape
    assert list(drift) == pytest.approx([0.073, 0.073, 0.057], abs=5e-4)
    assert paper.table("totals").actual.iloc[-1] == pytest.approx(92103, abs=0.5)


@pytest.mark.parametrize(
    ("name", "count", "absent"),
    [
        ("table2", 256, ""),
        ("table3", 48, ""),
        ("table4", 80, "1999"),
        ("table5", 60, "2004"),
        ("table6", 10, ""),
    ],
)
def test_every_printed_error_has_ours_beside_it(paper, name, count, absent):
    table = paper.table(name)
    assert len(table) == count
    assert list(table.ours.isna()) == list(table.iloc[:, 2] == absent)
    assert (table.lowest < table.highest).any()


def test_the_figures_show_every_year_and_province(paper):
    for plot, count in zip(paper.plots, (4, 30), strict=True):
        plot.draw(figure := Figure())
        assert len({axes.get_title() for axes in figure.axes if axes.lines}) == count


def test_single_cells_are_not_judged_but_their_means_are(paper):
    for name in ("table2", "table3", "table4", "table5", "table6"):
        table = paper.table(name)
        judged = table.iloc[:, 2].isin(["mean", "standard deviation", "total"])
        assert list(table.verdict.isin(["exact", "close", "differs"])) == list(judged)
        assert list(table.verdict == "not comparable") == list(table.ours.isna())
    means = paper.table("means").query("case == 'psqrnn'")
    assert list(means.paper) == pytest.approx([0.0349, 0.1433, 0.0460, 0.1486, 0.0949], abs=5e-5)
    assert set(means.verdict) <= {"exact", "close", "differs"}


def test_the_ranking_judges_the_papers_form_seed_by_seed(paper):
    def mape(name, seed, *form):
        job = experiment(name, *QUICK, "trainer.combine=best", f"seed={seed}", *form)
        return job.run().scores()["mape"]

    form = [mape("zhou_wang_1", seed, "model.head=shared") for seed in (0, 1)]
    wins = [
        np.mean([form[seed] < mape(f"zhou_wang_{rival}", seed) for seed in (0, 1)])
        for rival in ("bp", "svr", "qrnn")
    ]
    assert list(paper.claims[0].checks) == wins
    scores = paper.table("summary").query("scenario == 1").set_index("case").mape
    assert scores["psqrnn"] == pytest.approx(np.mean(form))
    assert (
        f"{scores['our variant']:.3f}. The linear model: {scores['linear model']:.3f}"
        in paper.claims[0].others
    )


def test_the_tables_have_the_printed_shape(paper):
    shaped = {table.name: table.in_printed_shape() for table in paper.tables if table.across}
    assert [shaped[f"table{n}"].shape for n in (2, 3, 4, 6)] == [(32, 9), (6, 9), (20, 5), (2, 7)]
    assert shaped["table3"].set_index("year").loc["2014", "svr mape"].endswith(" (0.1784)")


def test_beta_is_given_at_each_level(paper):
    table = paper.table("beta_by_level").query("case == 'our variant'")
    assert table["tau"].tolist() == pytest.approx(np.arange(0.01, 1, 0.02))
    assert table["GDP"].nunique() > 1


@pytest.mark.parametrize(
    ("scenario", "years", "printed"), [(2, range(2005, 2014), 0.046), (3, range(2014, 2019), 0.0949)]
)
def test_the_matched_fit_has_the_printed_error_in_sample_and_sees_no_test_year(scenario, years, printed):
    job = experiment(f"zhou_wang_{scenario}", "trainer.restarts=1", "model.taus=3")
    run = fits.matched_run(job)
    error = fits.errors(run)["mape"][list(map(str, years))].mean()
    assert 0.8 * printed < error < printed + 1e-4
    later = np.where(job.panel.times > run.split.origin, 2, 1)
    spoilt = replace(job.panel, y=job.panel.y * later, x=job.panel.x * later[:, None])
    again = fits.matched_run(replace(job, panel=spoilt))
    assert np.array_equal(again.forecast.point, run.forecast.point)


def test_the_docs_open_with_the_same_claims(documented):
    """Their figures are those of the full fits, which this run cuts short."""
    docs, run = ([row[0] for row in rows] for rows in documented)
    assert docs == run
