"""The saved model: one safetensors file, which holds only arrays and JSON text.

Reading runs no code from the file and imports nothing that it names: a model is looked up in the registry.
docs/saved-models.md describes the format. A change to it needs a new `VERSION` and a migration in `read`.
"""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from psqrnn import __version__, limits
from psqrnn.data.panel import Panel
from psqrnn.data.split import Split
from psqrnn.errors import PsqrnnError
from psqrnn.files import write_file
from psqrnn.models.base import Forecaster
from psqrnn.models.calibrated import Calibrated
from psqrnn.models.registry import make_model
from psqrnn.training.trainer import Trainer

VERSION = 1
FILE = "model.safetensors"
LABELS = ("units", "drivers", "linear", "notes")


class Saved(NamedTuple):
    panel: Panel
    split: Split
    forecaster: Forecaster
    trainer: Trainer
    fit_seconds: float
    trained_on: Split


def write(path: Path, saved: Saved) -> None:
    forecaster = saved.forecaster
    model = forecaster.model if isinstance(forecaster, Calibrated) else forecaster
    tensors = {
        f"state.{key}": value.detach().cpu().contiguous().clone()
        for key, value in forecaster.state_dict().items()
    }
    text = json.dumps(
        {
            "version": VERSION,
            "written_by": __version__,
            "model": {"name": model.name, **model.settings()},
            "calibrate": model is not forecaster,
            "trainer": asdict(saved.trainer) | {"device": "auto"},
            "fit_seconds": saved.fit_seconds,
            "panel": _put_panel(saved.panel, "panel", tensors),
            "split": _put_split(saved.split, "split", tensors),
            "trained_on": None
            if saved.trained_on is saved.split
            else _put_split(saved.trained_on, "trained_on", tensors),
        }
    )
    write_file(path, save(tensors, {"psqrnn": text, "sha256": _checksum(text, tensors)}))


def read(path: Path) -> Saved:
    path = path / FILE if path.is_dir() else path
    if not path.is_file():
        raise PsqrnnError(f"there is no saved model at {path}; name a run folder or its {FILE}")
    if path.stat().st_size > limits.MAX_MODEL_BYTES:
        raise PsqrnnError(f"{path} is past the limit of {limits.MAX_MODEL_BYTES >> 20} MB for a saved model")
    damaged = PsqrnnError(f"{path} is damaged, or is no psqrnn model; restore it from a copy, or train again")
    try:
        with safe_open(path, framework="pt") as file:
            metadata = file.metadata()
            header = json.loads(metadata["psqrnn"])
            if header["version"] > VERSION:
                raise PsqrnnError(
                    f"{path} has format version {header['version']}, and this psqrnn reads up to "
                    f"{VERSION}; upgrade psqrnn"
                )
            tensors = {key: file.get_tensor(key).clone() for key in file.keys()}  # noqa: SIM118
        if _checksum(metadata["psqrnn"], tensors) != metadata["sha256"]:
            raise damaged
        return _rebuild(header, tensors)
    except PsqrnnError:
        raise
    except (SafetensorError, LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise damaged from error


def _rebuild(header: dict[str, Any], tensors: dict[str, Tensor]) -> Saved:
    model = make_model(**header["model"])
    forecaster = Calibrated(model) if header["calibrate"] else model
    forecaster.load_state_dict({key[6:]: value for key, value in tensors.items() if key.startswith("state.")})
    split = _get_split(header["split"], "split", tensors)
    trained_on = (
        split if header["trained_on"] is None else _get_split(header["trained_on"], "trained_on", tensors)
    )
    panel = _get_panel(header["panel"], "panel", tensors)
    return Saved(panel, split, forecaster, Trainer(**header["trainer"]), header["fit_seconds"], trained_on)


def _put_panel(panel: Panel, key: str, tensors: dict[str, Tensor]) -> dict[str, Any]:
    tensors |= {
        f"{key}.{name}": torch.tensor(np.ascontiguousarray(getattr(panel, name)))
        for name in ("times", "y", "x")
    }
    return {name: getattr(panel, name) for name in ("target", *LABELS)}


def _get_panel(labels: dict[str, Any], key: str, tensors: dict[str, Tensor]) -> Panel:
    fields: dict[str, Any] = {name: tensors[f"{key}.{name}"].numpy() for name in ("times", "y", "x")}
    return Panel(target=labels["target"], **fields, **{name: tuple(labels[name]) for name in LABELS})  # type: ignore[arg-type]


def _put_split(split: Split, key: str, tensors: dict[str, Tensor]) -> dict[str, Any]:
    if split.future is not None:
        tensors[f"{key}.future"] = torch.tensor(np.ascontiguousarray(split.future))
    history = _put_panel(split.history, key, tensors)
    return {"history": history, "horizon": split.horizon, "scenario": split.scenario, "notes": split.notes}


def _get_split(labels: dict[str, Any], key: str, tensors: dict[str, Tensor]) -> Split:
    future = tensors[f"{key}.future"].numpy() if f"{key}.future" in tensors else None
    history = _get_panel(labels["history"], key, tensors)
    return Split(history, labels["horizon"], labels["scenario"], future, tuple(labels["notes"]))


def _checksum(text: str, tensors: dict[str, Tensor]) -> str:
    digest = hashlib.sha256(text.encode())
    for key, tensor in sorted(tensors.items()):
        values = tensor.numpy()
        digest.update(f"{key}{values.dtype.name}{values.shape}".encode() + values.tobytes())
    return digest.hexdigest()
