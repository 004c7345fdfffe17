"""The peers, with the real packages and the real pretrained weights."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from panels import panel_of, walks
from safetensors.torch import save_file

from psqrnn import Forecaster, PsqrnnError, Trainer, check_forecaster, fit, load
from psqrnn.models.base import ignores_seed
from psqrnn.models.catalogue import MODELS, PEERS
from psqrnn.models.external import base, pretrained
from psqrnn.models.registry import make_model
from psqrnn.studies.provenance import hash_with_code

QUICK = {"calibrate": False, "horizon": 3}
BOLT = {"weights": "amazon/chronos-bolt-small", "covariates": False}
PANEL = walks(units=3, years=14, elasticity=0.8)


@pytest.mark.parametrize("name", ["AutoETS", "AutoTheta", "AutoARIMA"])
def test_statsforecast_peers_give_what_the_package_gives(name):
    from statsforecast import models

    y = PANEL.y[:2].copy()
    y[1, :2] = y[1, -1] = np.nan  # it starts late and ends early
    forecast = fit(panel_of(y), f"auto_{name[4:].lower()}", **QUICK).forecast
    for row, values in enumerate((y[0], y[1, 2:-1])):
        expected = getattr(models, name)().forecast(values, 3 + row, level=[80])
        assert forecast.point[row] == pytest.approx(np.asarray(expected["mean"])[row:])
        assert forecast.at(0.9)[row, :, 0] == pytest.approx(np.asarray(expected["hi-80"])[row:])


@pytest.mark.parametrize("drift", [False, True])
def test_the_random_walk_has_our_points_and_a_band(drift):
    peer = fit(PANEL, "random_walk", drift=drift, **QUICK).forecast
    assert peer.point == pytest.approx(fit(PANEL, "drift" if drift else "naive", **QUICK).forecast.point)
    assert (np.diff(peer.at(0.9)[..., 0] - peer.point) > 0).all()


def test_a_combination_without_origins_is_the_plain_mean():
    members = ["random_walk", "auto_theta"]
    mean = np.mean([fit(PANEL, member, **QUICK).forecast.quantiles for member in members], axis=0)
    assert fit(PANEL, "combination", models=members, origins=0, **QUICK).forecast.quantiles == pytest.approx(
        mean
    )


def test_lightgbm_finds_a_drivers_effect_when_its_future_is_known():
    panel = walks(units=40, years=25, common=0, own=0.003, elasticity=1)
    blind, informed = (
        fit(panel, "lightgbm", scenario=scenario, trees=30, learning_rate=0.2, **QUICK).scores()["mape"]
        for scenario in (2, 1)
    )
    assert informed < 0.4 * blind


@pytest.mark.parametrize(
    ("name", "settings", "skip"), [("lightgbm", {"trees": 2}, []), ("auto_theta", {}, ["rescaling"])]
)
def test_the_contract(name, settings, skip):
    """Theta's own optimiser stops at an absolute tolerance, so its result depends a little on the scale."""
    check_forecaster(make_model(name, **settings), skip=skip)


def test_chronos_gives_what_the_package_gives_and_is_saved_by_reference(tmp_path):
    run = fit(PANEL, "chronos", end=2000, drivers_ahead=True, **QUICK)
    frame = PANEL.to_frame().reset_index().rename(columns={"unit": "item_id", "y": "target"})
    year = frame.pop("time")
    frame["timestamp"] = year.astype(str).astype("datetime64[ns]")
    expected = pretrained.load_pipeline("amazon/chronos-2", "cpu", ()).predict_df(
        frame[year <= 2000],
        frame[year > 2000].drop(columns="target"),
        prediction_length=3,
        cross_learning=True,
    )
    assert run.forecast.point.ravel() == pytest.approx(expected["0.5"].to_numpy(), rel=1e-3)
    assert run.forecast.at(0.9).ravel() == pytest.approx(expected["0.9"].to_numpy(), rel=1e-3)

    run.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 100_000
    loads = pretrained.load_pipeline.cache_info().misses
    paths = load(tmp_path / "model").what_if({"flat": {"d0": 0.0}, "fast": {"d0": 0.2}})
    assert not np.allclose(paths["flat"].point, paths["fast"].point, rtol=1e-4)
    assert pretrained.load_pipeline.cache_info().misses == loads


def test_chronos_weights_come_from_a_folder_or_give_one_line(tmp_path):
    expected = fit(PANEL, "chronos", **BOLT, **QUICK).forecast.point
    pretrained.load_pipeline(BOLT["weights"], "cpu", ()).inner_model.save_pretrained(tmp_path / "weights")
    run = fit(PANEL, "chronos", weights=tmp_path / "weights", covariates=False, **QUICK)
    assert run.forecast.point == pytest.approx(expected)
    model = make_model(
        "combination", models=[{"name": "chronos", "weights": str(tmp_path / "weights")}, "drift"]
    )
    before = hash_with_code(model)
    assert hash_with_code(model) == before
    (file := tmp_path / "weights/model.safetensors").unlink()
    save_file({"other": torch.zeros(1)}, file, {"format": "pt"})
    assert hash_with_code(model) != before  # so a study does not reuse the fits of the earlier weights
    with pytest.raises(PsqrnnError, match="lacks"):
        fit(PANEL, "chronos", weights=tmp_path / "weights", covariates=False, **QUICK)
    with pytest.raises(PsqrnnError, match=r"^cannot load the Chronos weights .*model.weights=FOLDER$"):
        fit(PANEL, "chronos", weights=tmp_path, **QUICK)
    with pytest.raises(PsqrnnError, match="takes no covariates"):
        fit(PANEL, "chronos", weights=BOLT["weights"], **QUICK)


def test_a_combination_averages_the_peers_quantiles():
    members = ["auto_theta", {"name": "lightgbm", "trees": 3}]
    run = fit(PANEL, "combination", models=members, origins=1, **QUICK)
    weights = run.model.tables()["weights"]["weight"].to_numpy().reshape(3, 2)
    bands = np.stack([fit(PANEL, member, **QUICK).forecast.at([0.1, 0.9]) for member in members])
    assert run.forecast.at([0.1, 0.9]) == pytest.approx(np.einsum("um,muhq->uhq", weights, bands))


@pytest.mark.parametrize("name", PEERS)
def test_a_missing_extra_gives_the_command_that_installs_it(name, monkeypatch):
    monkeypatch.setattr(base, "find_spec", lambda package: None)
    with pytest.raises(PsqrnnError, match=r'pip install "\.\[(statsforecast|lightgbm|chronos)\]"$'):
        fit(PANEL, name)


def test_a_saved_peer_opens_without_its_package(tmp_path, monkeypatch):
    run = fit(PANEL, "auto_theta", horizon=2)
    run.save(tmp_path / "model")
    monkeypatch.setattr(base, "find_spec", lambda package: None)
    assert np.array_equal(load(tmp_path / "model").forecast.quantiles, run.forecast.quantiles)


@pytest.mark.parametrize(
    "name", [name for name in MODELS if name != "chronos" and ignores_seed(make_model(name))]
)
def test_a_model_that_claims_to_ignore_the_seed_does(name):
    trainer, model = Trainer(restarts=1, steps=10, epsilons=[0.1]), make_model(name)
    one, other = (fit(PANEL, model, trainer=replace(trainer, seed=seed), **QUICK) for seed in (0, 1))
    assert one.forecast.to_frame().equals(other.forecast.to_frame())


def test_a_subclass_with_code_of_its_own_may_use_the_seed():
    class Noisy(Forecaster.class_of("drift")):
        def forward(self, split):
            return super().forward(split).point + torch.rand(1)

    assert not ignores_seed(Noisy())
    assert ignores_seed(make_model("combination", models=["drift", "naive"]))
    assert not ignores_seed(make_model("combination", models=["drift", Noisy()]))
