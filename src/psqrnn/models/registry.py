"""Models by name. The table holds the forecasters defined in this folder, and nothing else."""

import inspect
import pkgutil
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Any, TypeAlias

from torch import nn

from psqrnn import models
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.wrapper import Wrapper
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

DEFAULT_MODEL = "psqrnn_growth"
ModelLike: TypeAlias = str | Forecaster | type[Forecaster] | Mapping[str, Any]


@cache
def _classes() -> list[type[Forecaster]]:
    modules = [
        import_module(info.name) for info in pkgutil.walk_packages(models.__path__, f"{models.__name__}.")
    ]
    values = [value for module in modules for value in vars(module).values()]
    return [value for value in values if isinstance(value, type) and issubclass(value, Forecaster)]


@cache
def model_classes() -> dict[str, type[Forecaster]]:
    found = {cls.name: cls for cls in _classes() if "name" in vars(cls) and not issubclass(cls, Wrapper)}
    return dict(sorted(found.items()))


def is_registered(cls: type[Forecaster]) -> bool:
    return model_classes().get(cls.name) is cls


def wrapper_classes() -> dict[str, type[Wrapper]]:
    """By the class's name, which saved files hold."""
    return {cls.__name__: cls for cls in _classes() if issubclass(cls, Wrapper)}


def make_model(name: str, **settings: Any) -> Forecaster:
    """An unfitted model, from the contents of its YAML file or any part of them."""
    return construct(model_classes()[checks.choice("model", name, model_classes())], settings)


def construct(cls: type[Forecaster], settings: Mapping[str, Any]) -> Forecaster:
    """`cls(**settings)`, with a short error for a setting that is unknown or missing."""
    signature = inspect.signature(cls.__init__)
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for key in settings:
            checks.choice(f"{cls.name} setting", key, cls.setting_names())
    try:
        signature.bind(None, **settings)
    except TypeError as error:
        raise PsqrnnError(f"{cls.name} cannot be made from its settings: {error}") from None
    return cls(**settings)


def as_model(model: ModelLike, /, **settings: Any) -> Forecaster:
    """An unfitted model from a name, a class, a mapping of `name` and settings, or a model to copy."""
    if isinstance(model, Forecaster):
        return construct(type(model), model.settings() | settings).clone() if settings else model.clone()
    if isinstance(model, type) and issubclass(model, Forecaster):
        return construct(model, settings)
    if isinstance(model, Mapping) and "name" in model and all(isinstance(key, str) for key in model):
        merged = {**model, **settings}
        return as_model(merged.pop("name"), **merged)
    if not isinstance(model, str):
        given = repr(model) if isinstance(model, Mapping) else type(model).__name__
        if isinstance(model, nn.Module):
            given += "; to use a module as the hidden layers, pass fit(panel, 'psqrnn', network=...)"
        raise PsqrnnError(
            f"a model is a name, settings such as {{name:bp,hidden:[4]}}, or a psqrnn.Forecaster, not {given}"
        )
    return make_model(model, **settings)
