from dataclasses import replace

import numpy as np
import pytest
import torch

from psqrnn import PsqrnnError, Trainer, fit, load, load_dataset
from psqrnn.training import parallel, selection
from psqrnn.training.batched.losses import BatchedQuantileLoss, BatchedSquaredLoss
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.objective import Objective

PANEL = load_dataset("simulated", units=6, years=20)
QUICK = Trainer(restarts=3, steps=20, epsilons=[0.25, 0.03])


def fitted(trainer, **settings):
    settings = {"hidden": [4], "head": "shared"} | settings
    return fit(PANEL, "psqrnn", scenario=1, calibrate=False, trainer=trainer, **settings)


def test_the_printed_bic_counts_the_papers_parameters():
    network = BatchedNetwork(Architecture(8, 4, 30, (10, 5)))
    assert selection.printed_parameters(network) == (8 + 1) * 10 + 5 * (10 + 2) + 4 + 30
    assert selection.bic(0.5, 100, 10) == pytest.approx(np.log(0.5) + 0.5 * np.log(100) / 100 * 10)


def test_effective_parameters_fall_as_either_penalty_rises():
    grid = {"lambda1": [1e-4, 10], "lambda2": [1e-4, 10]}
    table = fitted(replace(QUICK, grid=grid, selection="bic_edf")).model.tables()["selection"]
    edf = table.pivot(index="lambda1", columns="lambda2", values="edf").to_numpy()
    assert (edf[0] > edf[1]).all()
    assert (edf[:, 0] > edf[:, 1]).all()
    assert edf[0, 1] - edf[1, 1] == pytest.approx(6 - 1, abs=1)  # the effects, less one for the intercept


@pytest.mark.parametrize("criterion", selection.CRITERIA)
def test_every_criterion_rejects_a_penalty_that_removes_real_effects(criterion):
    run = fitted(replace(QUICK, grid={"lambda1": [100, 0.001], "hidden": [[2], [3]]}, selection=criterion))
    table = run.model.tables()["selection"]
    assert len(table) == 4
    assert table[criterion].is_monotonic_increasing
    assert run.model.record.penalty["lambda1"] == table["lambda1"][0] == 0.001


@pytest.mark.parametrize("criterion", ["holdout", "bic"])
def test_screening_drops_the_hopeless_points_and_judges_the_rest_as_the_whole_search_does(criterion):
    grid = {"lambda1": [100, 0.001, 50, 20, 10], "hidden": [[2], [3]]}
    runs = [fitted(replace(QUICK, grid=grid, selection=criterion, screen=screen)) for screen in (True, False)]
    screened, whole = (run.model.tables()["selection"] for run in runs)
    assert screened["dropped"].tolist() == [False] * 4 + [True] * 6
    assert "dropped" not in whole
    assert runs[0].model.record.chosen == runs[1].model.record.chosen
    both = screened.merge(whole, on=["hidden", "lambda1"], validate="1:1").query("not dropped")
    assert list(both[f"{criterion}_x"]) == pytest.approx(list(both[f"{criterion}_y"]), rel=0.02)
    assert any(note.code == "grid_screened" and "6 points" in note for note in runs[0].model.record.notes)


def test_best_keeps_the_restart_with_the_lowest_objective():
    everyone, best = fitted(QUICK).model, fitted(replace(QUICK, combine="best")).model
    assert (len(everyone.networks), len(best.networks)) == (3, 1)
    record = best.tables()["convergence"]
    rows = best.training_rows(fitted(QUICK).split)
    u, _ = best.batched().residuals(rows, best.batched().unflatten(best.batched().flatten()))
    loss = rows.mean(BatchedQuantileLoss([0.5])(u.detach()))
    assert float(loss) == pytest.approx(record["loss"][record["objective"].idxmin()], rel=1e-4)


def test_seeds_differ_and_the_number_of_cores_changes_nothing():
    one = fitted(QUICK, hidden=[20, 10]).forecast.point
    torch.set_num_threads(3)
    try:
        assert np.array_equal(fitted(QUICK, hidden=[20, 10]).forecast.point, one)
        assert torch.get_num_threads() == 3
    finally:
        torch.set_num_threads(1)
    assert not np.array_equal(fitted(replace(QUICK, seed=1), hidden=[20, 10]).forecast.point, one)


def test_a_diverged_restart_is_dropped_and_reported(monkeypatch):
    starts = BatchedNetwork.starts
    spoil = torch.tensor([1, torch.nan, 1])[:, None]
    monkeypatch.setattr(BatchedNetwork, "starts", lambda *given: starts(*given) * spoil)
    run = fitted(QUICK)
    assert len(run.model.networks) == 2
    assert run.model.tables()["convergence"]["diverged"].tolist() == [False, True, False]
    assert any(note.code == "restarts_diverged" and "1 of 3" in note for note in run.model.record.notes)
    spoil[:] = torch.nan
    with pytest.raises(PsqrnnError, match="every restart diverged"):
        fitted(QUICK)


def test_a_small_memory_budget_cuts_the_batches_and_keeps_the_answer():
    run = fitted(QUICK)
    rows, network = run.model.training_rows(run.split), run.model.batched()
    arguments = network, network.starts(60, 0), rows, BatchedQuantileLoss([0.5]), Penalty(0.005, 0.01)
    tight, roomy = (replace(QUICK, memory_mb=size).minimise(*arguments).objective for size in (1, 1024))
    assert float(tight.median()) == pytest.approx(float(roomy.median()), rel=0.02)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"restarts": 0}, "trainer.restarts"),
        ({"combine": "mean"}, "choose from: median, best"),
        ({"grid": {"depth": [1]}}, "unknown grid key"),
        ({"grid": {"lambda1": list(range(50)), "lambda2": list(range(50))}}, "2500 points"),
        ({"epsilons": [0]}, "trainer.epsilons"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(PsqrnnError, match=message):
        Trainer(**settings)


def test_effective_parameters_follow_the_models_own_loss():
    """With a squared loss they are the trace of ridge regression's hat matrix."""
    x = torch.tensor(np.random.default_rng(0).normal(size=(1, 40, 3)))
    network = BatchedNetwork(Architecture(0, 3))
    rows, weights = Rows.of(x, x, 0.01 * x.sum(-1)), network.penalty_weights(Penalty(linear=0.4), 1)
    found = selection.effective_parameters(
        Objective(network, rows, BatchedSquaredLoss(), *weights), network.starts(1, 0)
    )
    squares = np.linalg.svd(x[0] - x[0].mean(0), compute_uv=False) ** 2
    assert found == pytest.approx(1 + (squares / (squares + 2 * 0.4 * 40)).sum())


def test_numpy_numbers_work_as_settings(tmp_path):
    plain = {"seed": 3, "restarts": 2, "steps": 10, "tolerance": 0.5, "early_stopping": True, "max_steps": 4}
    given = {key: np.array(value)[()] for key, value in plain.items()}
    run = fitted(Trainer(**given, epsilons=np.float32([0.5]), grid={"lambda1": np.array([0.1])}))
    run.save(tmp_path / "model")
    assert load(tmp_path / "model").trainer == Trainer(**plain, epsilons=[0.5], grid={"lambda1": [0.1]})


@pytest.mark.parametrize(("device", "workers"), [("cpu", 2), ("cuda", 1)])
def test_a_gpu_gets_one_worker(device, workers, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(parallel, "parallel_map", lambda work, items, workers, *rest: workers)
    assert Trainer(device=device).map(str, [1, 2], "fits") == workers


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
def test_a_gpu_reaches_the_same_loss():
    losses = [fitted(replace(QUICK, device=d)).model.tables()["convergence"]["loss"] for d in ("cpu", "cuda")]
    assert losses[0].median() == pytest.approx(losses[1].median(), rel=0.05)
