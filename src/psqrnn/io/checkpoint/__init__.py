"""Write and read a saved model: one safetensors file, which holds only arrays and JSON text.

Reading runs no code from the file and imports nothing that it names: a model is looked up in the registry,
or passed by the caller. docs/saved-models.md describes the format. A change to it needs a new `VERSION` and
a step in migration/.

In the JSON header, `model` is the model's name and settings, and `given` holds future values that the
forecast is conditioned on. For user-defined code, `own` holds its attributes and `check` the forecast that it
must reproduce. A `Split` is the data available at one forecast origin.
"""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from psqrnn import __version__
from psqrnn.data.panel import Array, Panel
from psqrnn.data.split import Split
from psqrnn.io.checkpoint.migration import upgrade
from psqrnn.io.checkpoint.packing import NotPlainError, Packer
from psqrnn.io.checkpoint.recipes import Maker, recipe_of
from psqrnn.io.checkpoint.user_state import pack_state, prepare, user_models
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.chain import WRAPPERS
from psqrnn.models.meta.wrapper import innermost_split, layers, unwrapped
from psqrnn.models.user_code import seeded
from psqrnn.planning.given_table import GivenTable
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, reason
from psqrnn.utils.files import write_file

VERSION = 3
FILE = "model.safetensors"
TOLERANCE = 1e-4  # how closely a user's code must repeat its saved forecast, relative to a unit's size
COMPLEX = ":complex"  # the suffix on the key of a complex tensor, which is stored as pairs of reals
# The errors that mean that a file and a model do not match.
LOAD_ERRORS = (LookupError, TypeError, ValueError, RuntimeError, AttributeError, NotPlainError)


class Saved(NamedTuple):
    panel: Panel
    split: Split
    forecaster: Forecaster
    trainer: Trainer
    fit_seconds: float
    trained_on: Split
    conditions: GivenTable | None
    strict: bool


def write(path: Path, saved: Saved) -> None:
    """Write the file. A model with user-defined code is first rebuilt, to check that it can be loaded."""
    for relearn in (False, True):
        packer, code = Packer(), dict[str, Any]()
        try:
            text = json.dumps(_header(saved, packer, code, relearn), default=np.generic.item)
            if code:
                _rebuild(json.loads(text), Maker(packer, code=code))
            content = _serialise(text, packer.tensors)
            break
        except LOAD_ERRORS as error:
            if relearn:
                raise PsqrnnError(
                    f"the model cannot be saved, as it could not be opened again ({_cause(error)}); keep "
                    "its state in arrays, plain data or modules, and seed its generators with trainer.seed"
                ) from error
    write_file(path, content)


def read(path: Path, models: Any, settings: Mapping[str, Any]) -> Saved:
    """Open a saved model. `models` and `settings` are the user's code, as `load` takes them."""
    path = path / FILE if path.is_dir() else path
    if not path.is_file():
        raise PsqrnnError(f"there is no saved model at {path}; name a run folder or its {FILE}")
    if path.stat().st_size > limits.MAX_MODEL_BYTES:
        raise PsqrnnError(f"{path} is past the limit of {limits.MAX_MODEL_BYTES >> 20} MB for a saved model")
    damaged = PsqrnnError(f"{path} is damaged, or is no psqrnn model; restore it from a copy, or train again")
    intact = False
    try:
        with safe_open(path, framework="pt") as file:
            metadata = file.metadata()
            if "psqrnn_regressor" in (metadata or {}):
                raise PsqrnnError(f"{path} holds a regressor; open it with psqrnn.PSQRNNRegressor.load")
            header = json.loads(metadata["psqrnn"])
            if header["version"] > VERSION:
                raise PsqrnnError(
                    f"{path} has format version {header['version']}, and this psqrnn reads up to "
                    f"{VERSION}; upgrade psqrnn"
                )
            tensors = {key: file.get_tensor(key).clone() for key in file.keys()}  # noqa: SIM118
        if not (intact := _checksum(metadata["psqrnn"], tensors) == metadata["sha256"]):
            raise damaged
        for key in [key for key in tensors if key.endswith(COMPLEX)]:
            tensors[key.removesuffix(COMPLEX)] = torch.view_as_complex(tensors.pop(key))
        header = upgrade(header, tensors)
        given = [] if models is None else checks.several(models)
        return _rebuild(header, Maker(Packer(tensors), given, settings))
    except PsqrnnError:
        raise
    except (SafetensorError, *LOAD_ERRORS) as error:
        if intact and (models is not None or settings):
            raise PsqrnnError(
                f"the code passed does not fit {path} ({_cause(error)}); pass it as it was when saved"
            ) from error
        raise damaged from error


def _serialise(text: str, tensors: dict[str, Tensor]) -> bytes:
    real = {key: value for key, value in tensors.items() if not value.is_complex()}
    real |= {key + COMPLEX: torch.view_as_real(value) for key, value in tensors.items() if key not in real}
    return save(real, {"psqrnn": text, "sha256": _checksum(text, real)})


def _header(saved: Saved, packer: Packer, code: dict[str, Any], relearn: bool) -> dict[str, Any]:
    *wrappers, model = layers(saved.forecaster)
    for key, value in saved.forecaster.state_dict().items():
        if not isinstance(value, Tensor):
            raise NotPlainError(key)
        packer.pack(value, f"state.{key}")
    return {
        "version": VERSION,
        "written_by": __version__,
        "model": recipe_of(model, "model", packer, code),
        "wrappers": [{"class": type(each).__name__, "settings": each.settings()} for each in wrappers],
        "trainer": asdict(saved.trainer) | {"device": "cpu" if saved.trainer.device == "cpu" else "auto"},
        "fit_seconds": saved.fit_seconds,
        "panel": packer.pack(saved.panel, "panel"),
        "split": packer.pack(saved.split, "split"),
        "trained_on": packer.pack(
            None if saved.trained_on is saved.split else saved.trained_on, "trained_on"
        ),
        "given": packer.pack(None if saved.conditions is None else saved.conditions.as_lists(), "given"),
        "strict": saved.strict,
        "own": {
            place: pack_state(part, f"own.{place}", packer, relearn)
            for place, part in user_models(saved.forecaster)
        },
        "check": packer.pack(_model_forecast(saved) if code else None, "check"),
    }


def _rebuild(header: dict[str, Any], maker: Maker) -> Saved:
    packer, trainer = maker.packer, Trainer(**header["trainer"])
    with seeded(trainer.seed):  # a user's constructor may draw weights
        forecaster = maker.make(header["model"])
    for wrapper in reversed(header["wrappers"]):
        forecaster = WRAPPERS[wrapper["class"]](forecaster, **wrapper["settings"])
    for place, state in header["own"].items():
        if isinstance(part := forecaster.get_submodule(place), Forecaster):
            prepare(part, state, packer)
    forecaster.load_state_dict(
        {k[6:]: value for k, value in packer.tensors.items() if k.startswith("state.")}
    )
    panel, split, trained_on = (packer.unpack(header[key]) for key in ("panel", "split", "trained_on"))
    given = None if header["given"] is None else GivenTable.from_lists(packer.unpack(header["given"]))
    strict = header.get("strict", False)  # formats 1 and 2 lack it
    saved = Saved(
        panel, split, forecaster, trainer, header["fit_seconds"], trained_on or split, given, strict
    )
    if header["check"] is not None:
        then, now = packer.unpack(header["check"]), _model_forecast(saved)
        size = np.nanmax(np.abs(then), axis=1, keepdims=True)
        if not np.isclose(now, then, rtol=0, atol=TOLERANCE * size, equal_nan=True).all():
            raise ValueError("it gives another forecast")
    return saved


def _model_forecast(saved: Saved) -> Array:
    """Return the unwrapped model's points and quantiles, with one row for each unit."""
    forecast = unwrapped(saved.forecaster).predict(innermost_split(saved.forecaster, saved.split))
    quantiles = () if forecast.quantiles is None else np.moveaxis(forecast.quantiles, -1, 0)
    return np.hstack([forecast.point, *quantiles])


def _cause(error: Exception) -> str:
    return str(error) if type(error) is ValueError else reason(error)[:200]


def _checksum(text: str, tensors: dict[str, Tensor]) -> str:
    digest = hashlib.sha256(text.encode())
    for key, tensor in sorted(tensors.items()):
        digest.update(f"{key}{str(tensor.dtype).removeprefix('torch.')}{tuple(tensor.shape)}".encode())
        values = tensor.flatten().clone(memory_format=torch.contiguous_format)
        digest.update(values.view(torch.uint8).numpy().tobytes())  # NumPy lacks types such as bfloat16
    return digest.hexdigest()
