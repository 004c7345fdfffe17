"""Give each model of a backtest a distinct label."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import pandas as pd

from psqrnn.models.base import Forecaster
from psqrnn.models.catalogue import MODELS, PEERS, model_class
from psqrnn.models.registry import as_model, is_registered
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError
from psqrnn.utils.notes import Note

BENCHMARKS = ("naive", "drift")


def is_labelled(models: Any) -> bool:
    """Whether `models` maps labels to models, rather than holding one model's settings."""
    return isinstance(models, Mapping) and "name" not in models


def labelled(
    models: Any, notes: list[Note], benchmarks: tuple[str, ...] = BENCHMARKS
) -> dict[str, Forecaster]:
    """Return the unfitted models by label, followed by the benchmarks."""
    entries = models.values() if is_labelled(models) else checks.several(models)
    if any(isinstance(entry, pd.DataFrame) for entry in [models, *entries]):
        raise PsqrnnError("a table is no model; pass forecasts made elsewhere as forecasts=TABLE")
    made = [as_model(entry) for entry in entries]
    named = dict(zip(map(str, models), made, strict=True)) if is_labelled(models) else _by_name(made, notes)
    for name in benchmarks:
        if type(named.setdefault(name, as_model(name))) is not model_class(name):
            raise PsqrnnError(f"the label {name} is a benchmark's; give that model another")
    return named


def _by_name(models: list[Forecaster], notes: list[Note]) -> dict[str, Forecaster]:
    """Label models by name, numbering duplicates. Only a built-in model may take a built-in name."""
    distinct: list[Forecaster] = []
    for model in models:
        if not (is_registered(type(model)) and any(_same(model, other) for other in distinct)):
            distinct.append(model)
    names = [_name(model) for model in distinct]
    named, seen = {}, Counter[str]()
    for name, model in zip(names, distinct, strict=True):
        label = name
        while label in named or (label in names and (names.count(name) > 1 or label != name)):
            seen[name] += 1
            label = f"{name}_{seen[name]}"
        if label != name:
            settings = ", ".join(f"{key}={value!r:.40}" for key, value in model.settings().items())
            fix = "to choose its label, give the models as a mapping"
            notes.append(Note("model_numbered", f"{label} is {name}({settings})", fix))
        named[label] = model
    return named


def _name(model: Forecaster) -> str:
    reserved = MODELS.keys() - PEERS.keys()  # a user's wrapper of, say, LightGBM may use that name
    if model.name not in reserved or is_registered(type(model)):
        return model.name
    name = type(model).__name__
    return f"own_{name}" if name in reserved else name


def _same(one: Forecaster, other: Forecaster) -> bool:
    return type(one) is type(other) and one.settings() == other.settings()
