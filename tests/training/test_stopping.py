from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
from panels import walks

from psqrnn import PsqrnnError, Trainer, fit, load, load_dataset
from psqrnn.training import batching, stopping
from psqrnn.training.batched.losses import BatchedQuantileLoss
from psqrnn.training.batched.network import Architecture, BatchedNetwork, Penalty
from psqrnn.training.batched.rows import Rows
from psqrnn.training.selection import latest_slots

PANEL = walks(units=8, years=20, elasticity=0.8)
QUICK = Trainer(restarts=2, steps=20, epsilons=[0.1, 0.01])


def fitted(model="psqrnn", scenario=2, panel=PANEL, **trainer):
    return fit(
        panel, model, scenario=scenario, horizon=2, calibrate=False, taus=3, trainer=replace(QUICK, **trainer)
    )


def test_the_objective_is_kept_by_step_and_stage():
    tables = fitted(early_stopping=False).model.tables()
    table = tables["objective"]
    assert list(table) == ["restart", "step", "stage", "epsilon", "objective"]
    assert table.groupby("stage")["epsilon"].mean().to_dict() == pytest.approx({1: 0.1, 2: 0.01})
    assert (table.groupby(["restart", "stage"])["objective"].diff().dropna() <= 0).all()
    last = table.groupby("restart").last()
    assert list(last["step"]) == list(tables["convergence"]["steps"])
    assert last["objective"].to_numpy() == pytest.approx(tables["convergence"]["objective"], abs=0.01 / 2)


def test_training_stops_at_the_step_of_least_held_out_loss():
    tables = fitted(early_stopping=True).model.tables()
    table = tables["objective"]
    best = (
        table.query("step > 0").pivot(index="step", columns="restart", values="holdout").ffill().mean(axis=1)
    )
    assert best.idxmin() < best.index.max()
    assert list(tables["convergence"]["steps"]) == [best.idxmin()] * 2
    assert table.dropna(subset="objective")["step"].max() == best.idxmin()


def test_a_trial_ends_soon_after_its_least_loss_wherever_its_restarts_are_batched(monkeypatch):
    def lengths():
        tables = fitted(early_stopping=True, steps=60, tolerance=0).model.tables()
        return tables["convergence"]["steps"].max(), tables["objective"]["step"].max()

    best, trial = lengths()
    assert best + stopping.PATIENCE <= trial < 120
    monkeypatch.setattr(batching, "CPU_BATCH_BYTES", 1)
    assert lengths() == (best, trial)
    monkeypatch.setattr(stopping, "PATIENCE", 1000)
    assert lengths() == (best, 120)


def series(y):
    """One member for each row of y, on noise."""
    x = torch.tensor(np.random.default_rng(0).normal(size=(1, 1, 24, 4))).expand(len(y), -1, -1, -1)
    return Rows.of(x, x[..., :0], y[:, None])


def test_each_series_holds_out_its_own_latest_years():
    y = torch.ones(3, 24, dtype=torch.float64)
    y[1, 8:], y[2, 1:] = torch.nan, torch.nan
    assert [row.nonzero()[:, 0].tolist() for row in latest_slots(series(y))] == [[*range(18, 24)], [6, 7], []]


def test_series_in_one_batch_stop_apart_and_noise_stops_sooner():
    network = BatchedNetwork(Architecture(4, hidden=(3,), activation="tanh"))
    signal = series(torch.zeros(1, 24)).x[0, 0]
    noise = torch.tensor(np.random.default_rng(1).normal(size=24))
    rows = series(torch.stack([noise, signal]).repeat_interleave(3, dim=0))
    arguments = network, network.starts(3, 0).repeat(2, 1), rows, BatchedQuantileLoss([0.5]), Penalty()
    steps = Trainer(early_stopping=True).minimise(*arguments, group_size=3).steps
    assert len(steps[:3].unique()) == 1
    assert steps[0] < steps[3:].min()


@pytest.mark.parametrize("solver", ["gauss_newton", "lbfgs", "adam"])
def test_max_steps_is_exact(solver):
    record = fitted(solver=solver, max_steps=7).model.tables()["convergence"]
    assert list(record["steps"]) == [7, 7]
    assert not record["converged"].any()


def test_training_stops_at_the_first_step_that_reaches_the_target_mape():
    def mape(run):
        return (run.fitted().fitted / run.fitted().actual - 1).abs().mean()

    run = fitted(solver="lbfgs", restarts=1, target_mape=0.05)
    steps = int(run.model.tables()["convergence"]["steps"][0])
    assert mape(run) <= 0.05 < mape(fitted(solver="lbfgs", restarts=1, max_steps=steps - 1))
    assert not any(note.code == "target_mape_missed" for note in run.model.record.notes)
    assert any(
        n.code == "target_mape_missed" and "2 of 2" in n for n in fitted(target_mape=0).model.record.notes
    )


@pytest.mark.parametrize(
    ("model", "scenario", "trainer", "stops"),
    [
        ("psqrnn", 2, {}, True),
        ("psqrnn", 3, {}, True),
        ("psqrnn", 1, {}, False),
        ("qrnn", 2, {}, False),
        ("psqrnn", 2, {"max_steps": 5}, False),
        ("qrnn", 1, {"early_stopping": True}, True),
    ],
)
def test_by_default_only_psqrnn_on_lagged_inputs_stops_early(model, scenario, trainer, stops):
    assert ("holdout" in fitted(model, scenario, steps=10, **trainer).model.tables()["objective"]) == stops


def test_a_model_saved_by_the_first_release_still_trains_to_convergence():
    assert load(Path(__file__).parents[1] / "saved/v1/psqrnn.safetensors").trainer.early_stopping is False


def test_one_training_year_is_noted():
    short = walks(units=8, years=4)
    run = fit(
        short, "psqrnn", horizon=2, window=1, calibrate=False, trainer=replace(QUICK, early_stopping=True)
    )
    assert any(note.code == "early_stopping_unused" for note in run.model.record.notes)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Trainer(early_stopping="yes"), "true or false"),
        (lambda: Trainer(early_stopping=True, target_mape=0.1), "both end training"),
        (lambda: Trainer(target_mape=4.6), "from 0 to 1"),
        (lambda: Trainer(learning_rate=0.1), "solver=adam"),
        (lambda: fitted("psqrnn_growth", target_mape=0.1), "needs a network in levels"),
    ],
)
def test_what_cannot_apply_is_refused(call, message):
    with pytest.raises(PsqrnnError, match=message):
        call()


@pytest.mark.parametrize(("scenario", "most"), [(2, 0.19), (3, 0.125)])
def test_the_papers_lagged_scenarios(scenario, most):
    """One seed; scripts/benchmarks/early_stopping.py gives the median of five."""
    run = fit(load_dataset(), "psqrnn", scenario=scenario, end=2018, calibrate=False)
    assert run.scores()["mape"] <= most
