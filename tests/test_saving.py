import hashlib
import json
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from panels import walks
from psqrnn.configs import options
from safetensors import safe_open
from safetensors.torch import load_file, save_file

from psqrnn import PsqrnnError, PSQRNNRegressor, Trainer, fit, load
from psqrnn.io import checkpoint
from psqrnn.io.checkpoint.migration.version_2 import from_version_2
from psqrnn.models.catalogue import PEERS

QUICK = Trainer(restarts=2, steps=10, epsilons=[0.1])
RELEASED = Path(__file__).parent / "saved"


def test_every_model_gives_the_same_forecast_in_a_new_process(tmp_path):
    panel = walks(units=2, years=12, elasticity=0.5)
    names = [name for name in options("model") if name not in PEERS]  # the peers have tests of their own
    for name in names:
        run = fit(panel, name, horizon=2, trainer=QUICK)
        assert run.calibrated
        run.save(tmp_path / f"{name}.model")
        frames = [
            run.forecast.to_frame(),
            run.forecast.totals().to_frame(),
            run.fitted(),
            *run.model.tables().values(),
        ]
        (tmp_path / f"{name}.txt").write_text("".join(frame.to_csv() for frame in frames))
    program = """
import sys, pathlib, psqrnn
for path in pathlib.Path(sys.argv[1]).glob("*.model"):
    run = psqrnn.load(path)
    frames = [run.forecast.to_frame(), run.forecast.totals().to_frame(), run.fitted()]
    frames += run.model.tables().values()
    print(path.stem, "".join(frame.to_csv() for frame in frames) == path.with_suffix(".txt").read_text())
"""
    result = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True, text=True)
    assert sorted(result.stdout.splitlines()) == [f"{name} True" for name in names], result.stderr


@pytest.mark.parametrize(
    "path", sorted(RELEASED.glob("v*/*.safetensors")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_models_saved_by_earlier_releases_still_give_their_forecasts(path):
    """These files are never made again: a change that fails here needs a migration."""
    expected = pd.read_csv(path.with_name("forecasts.csv")).query("model == @path.stem").drop(columns="model")
    # Only some models' tables have a column of fallbacks.
    expected = expected.dropna(axis=1, how="all").fillna("").reset_index(drop=True)
    pd.testing.assert_frame_equal(load(path).forecast.to_frame(), expected, rtol=1e-6)


@pytest.mark.parametrize("folder", sorted(RELEASED.glob("v*/regressor")), ids=lambda path: path.parent.name)
def test_regressors_saved_by_earlier_releases_still_give_their_quantiles(folder):
    found = PSQRNNRegressor.load(folder / "model.safetensors").predict_quantiles(
        pd.read_csv(folder / "rows.csv")
    )
    assert found == pytest.approx(np.loadtxt(folder / "quantiles.csv", delimiter=","), rel=1e-5)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_notes_saved_as_plain_text_get_their_codes(version):
    assert "calibrated" in {
        note.code for note in load(RELEASED / version / "drift.safetensors").forecast.notes
    }


@pytest.mark.parametrize("state", [torch.ones(3), torch.ones(3).bfloat16(), torch.ones(3).byte()])
def test_the_upgrade_leaves_the_extra_state_of_a_users_module_alone(state):
    tensors = {"state.model.layer._extra_state": state}
    from_version_2({}, tensors)
    assert tensors["state.model.layer._extra_state"] is state


@pytest.mark.parametrize("tensor", [torch.ones(1, 3)[:, 0], torch.ones(2, 0), torch.tensor(True)])
def test_the_checksum_of_a_strided_empty_or_scalar_tensor_is_that_of_earlier_formats(tensor):
    array = tensor.numpy()
    expected = hashlib.sha256(f"textkey{array.dtype.name}{array.shape}".encode() + array.tobytes())
    assert checkpoint._checksum("text", {"key": tensor}) == expected.hexdigest()


def test_each_format_version_has_saved_models():
    assert all(
        any((RELEASED / f"v{version + 1}").glob("*.safetensors")) for version in range(checkpoint.VERSION)
    )


@pytest.fixture
def saved(tmp_path):
    fit(walks(units=2), "drift").save(tmp_path / "model")
    return tmp_path / "model"


def rewrite(path, **changes):
    with safe_open(path, "pt") as file:
        text = json.dumps(json.loads(file.metadata()["psqrnn"]) | changes)
    tensors = {key: value.clone() for key, value in load_file(path).items()}
    save_file(tensors, path, {"psqrnn": text, "sha256": checkpoint._checksum(text, tensors)})


def test_damage_anywhere_is_refused(saved):
    whole, random = saved.read_bytes(), np.random.default_rng(0)
    cut = [whole[:length] for length in (0, 5, 100, len(whole) - 1)]
    flipped = [
        whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]
        for at in random.integers(len(whole), size=150)
    ]
    for content in [*cut, *flipped]:
        saved.write_bytes(content)
        with pytest.raises(PsqrnnError, match=r"damaged|format version"):
            load(saved)


def test_a_newer_format_asks_for_an_upgrade(saved):
    rewrite(saved, version=checkpoint.VERSION + 1)
    with pytest.raises(PsqrnnError, match="upgrade psqrnn"):
        load(saved)


def test_a_class_that_the_file_names_is_not_imported(saved):
    rewrite(saved, model={"name": "this.s", "settings": {}})
    with pytest.raises(PsqrnnError, match="unknown model"):
        load(saved)
    assert "this" not in sys.modules


def test_saving_over_a_file_must_be_asked_for(saved):
    with pytest.raises(PsqrnnError, match="overwrite=True"):
        load(saved).save(saved)


def test_every_field_of_the_data_comes_back(tmp_path):
    panel = walks(units=2, years=8, elasticity=0.5)
    labels = {"label": "Use", "measure": "GWh", "keys": {"region": {"u00": "north", "u01": "NA"}}}
    more = {"normal": (10,), "cutoff": 1997, "trimmed": (("u00", 1980, 1.5),)}
    panel = replace(panel, months=np.repeat(panel.y[..., None] / 4, 4, axis=-1), **labels, **more)
    run = fit(panel, "drift", scenario=1, horizon=np.int64(2), calibrate=np.False_)
    run.save(tmp_path / "model")
    twin = load(tmp_path / "model")
    for ours, theirs in [(run.panel, twin.panel), (run.split, twin.split)]:
        for name in (field.name for field in fields(ours)):
            assert repr(getattr(theirs, name)) == repr(getattr(ours, name))


@pytest.mark.parametrize(("chosen", "kept"), [("cpu", "cpu"), ("auto", "auto")])
def test_a_refit_after_loading_keeps_off_the_gpu_if_the_run_did(chosen, kept, tmp_path):
    fit(walks(units=2), "drift", trainer=Trainer(device=chosen, seed=np.int64(3))).save(tmp_path / "model")
    trainer = load(tmp_path / "model").trainer
    assert (trainer.device, trainer.seed) == (kept, 3)


def test_a_model_of_version_1_trains_as_it_did_and_can_be_saved_again(tmp_path):
    run = load(RELEASED / "v1" / "lasso_qrnn.safetensors")
    assert run.trainer.early_stopping is run.model.record.trainer["early_stopping"] is False
    run.save(tmp_path / "model")
    assert load(tmp_path / "model").forecast.to_frame().equals(run.forecast.to_frame())
