"""Save and load a fitted regressor as one safetensors file: the weights as tensors, and the rest as JSON.

Loading runs no code. A `Design` is the networks' architecture and penalties. `selection_` is the table of the
hyperparameter search, and `history_` holds the training curves.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from psqrnn.estimator.calibration import Calibration
from psqrnn.estimator.columns import Encoding
from psqrnn.estimator.ensemble import Design, QuantileEnsemble, UserNetwork, UserNetworkWithOutput
from psqrnn.training.parallel import seeded
from psqrnn.training.trainer import Trainer
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.files import write_file
from psqrnn.utils.notes import as_note

HEADER_KEY = "psqrnn_regressor"
VERSION = 1  # of the file's format
ARRAYS = ("quantiles_", "standard_errors_", "feature_names_in_")  # fitted attributes, by their type
FRAMES = ("history_", "selection_")
NUMBERS = ("n_features_in_", "degrees_of_freedom_")


def write_regressor(model: Any, path: Path) -> None:
    """Write a fitted regressor's settings and state. User-defined code (a network or a loss) is not saved."""
    settings = model.get_params(deep=False) | {"network": None, "loss": None}
    if model.trainer is not None:
        settings["trainer"] = asdict(model.trainer)
    if isinstance(model.monotone, Mapping):  # as pairs, since JSON would turn a column's position into text
        settings["monotone"] = {"pairs": list(model.monotone.items())}
    if isinstance(model.random_state, np.random.RandomState):
        settings["random_state"] = None
    header = {
        "version": VERSION,
        "settings": settings,
        "tuples": [name for name, value in settings.items() if isinstance(value, tuple)],
        "user_network": model.module_.networks[0].network is not None,
        "networks": len(model.module_.networks),
        "design": asdict(model.module_.design),
        "encoding": asdict(model.encoding_),
        "calibration": asdict(model.calibration_),
        "notes": [note.as_dict() for note in model.notes_],
        **{name: getattr(model, name).to_json(orient="split", double_precision=15) for name in FRAMES},
        **{name: getattr(model, name) for name in (*ARRAYS, *NUMBERS) if hasattr(model, name)},
    }
    tensors = {name: value.cpu().contiguous().clone() for name, value in model.module_.state_dict().items()}
    text = json.dumps(
        header, default=lambda value: value.tolist() if hasattr(value, "tolist") else list(value)
    )
    write_file(path, save(tensors, {HEADER_KEY: text}))


def read_regressor(path: Path, network: UserNetwork | None) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a saved regressor's settings and its fitted attributes."""
    if not path.is_file():
        raise PsqrnnError(f"there is no file {path}; give the path that was passed to save")
    try:
        with safe_open(path, "pt") as file:
            header = json.loads(file.metadata()[HEADER_KEY])
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if header["version"] > VERSION:
            raise PsqrnnError(f"{path} was saved by a newer psqrnn; upgrade to open it")
        if header["user_network"] != (network is not None):
            needs = "pass the same one as network=" if header["user_network"] else "leave out network="
            raise PsqrnnError(
                f"{path} has {'a' if header['user_network'] else 'no'} user-defined network; {needs}"
            )
        return _settings(header) | {"network": network}, _attributes(header, tensors, network)
    except PsqrnnError:
        raise
    except (SafetensorError, KeyError, TypeError, ValueError, RuntimeError) as error:
        problem = "is damaged, or is not from PSQRNNRegressor.save (psqrnn.load opens annual models)"
        raise PsqrnnError(f"{path} {problem}{', or network differs' if network else ''}") from error


def _settings(header: dict[str, Any]) -> dict[str, Any]:
    settings = header["settings"]
    for name in header["tuples"]:
        settings[name] = tuple(settings[name])
    if settings["trainer"] is not None:
        settings["trainer"] = Trainer(**settings["trainer"] | {"device": "auto"})
    if isinstance(settings["monotone"], dict):
        settings["monotone"] = dict(settings["monotone"]["pairs"])
    return settings


def _attributes(
    header: dict[str, Any], tensors: dict[str, torch.Tensor], network: UserNetwork | None
) -> dict[str, Any]:
    design = Design(**header["design"])
    with seeded(0):
        user_network = None if network is None else UserNetworkWithOutput(network, design)
    module = QuantileEnsemble(design, [design.blank_network(user_network) for _ in range(header["networks"])])
    module.load_state_dict(tensors)
    calibration: dict[str, Any] = {
        name: np.array(v) if isinstance(v, list) else v for name, v in header["calibration"].items()
    }
    attributes = {
        "module_": module.eval(),
        "encoding_": Encoding(**header["encoding"]),
        "calibration_": Calibration(**calibration),
        "notes_": [as_note(note) for note in header["notes"]],
        **{name: pd.read_json(StringIO(header[name]), orient="split", dtype=False) for name in FRAMES},
        **{name: np.array(header[name]) for name in ARRAYS if name in header},
        **{name: header[name] for name in NUMBERS},
    }
    if "feature_names_in_" in attributes:
        attributes["feature_names_in_"] = np.array(header["feature_names_in_"], object)
    return attributes
