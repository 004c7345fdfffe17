"""Make an unfitted model from its name, its class or its settings."""

import inspect
from collections.abc import Mapping
from typing import Any, TypeAlias

from torch import nn

from psqrnn.models.base import Forecaster
from psqrnn.models.catalogue import MODELS, model_class
from psqrnn.models.user_code import declared
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError

DEFAULT_MODEL = "psqrnn_growth"
ModelLike: TypeAlias = str | Forecaster | type[Forecaster] | Mapping[str, Any]


def model_classes() -> dict[str, type[Forecaster]]:
    """Import every built-in model, and return the classes by name."""
    return {name: model_class(name) for name in MODELS}


def is_registered(cls: type[Forecaster]) -> bool:
    """Return whether the class can be found again from its name alone, as a saved file needs."""
    return cls.name in MODELS and model_class(cls.name) is cls


def make_model(name: str, **settings: Any) -> Forecaster:
    """Make a built-in model from the contents of its YAML file, or any part of them."""
    return construct(model_class(name), settings)


def construct(cls: type[Forecaster], settings: Mapping[str, Any]) -> Forecaster:
    """Call `cls(**settings)`, with a short error for a setting that is unknown or missing."""
    signature = inspect.signature(cls.__init__)
    if not any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        for key in settings:
            checks.choice(f"{cls.name} setting", key, cls.setting_names())
    try:
        signature.bind(None, **settings)
    except TypeError as error:
        raise PsqrnnError(f"{cls.name} cannot be made from its settings: {error}") from None
    return cls(**settings)


def _checked_copy(model: Forecaster) -> Forecaster:
    """Copy a model. A setting that was assigned after construction goes through the constructor's checks."""
    copy = model.clone()
    if declared(type(model), "stores_settings", False):
        checked = vars(construct(type(model), copy.settings()))
        vars(copy).update({name: checked[name] for name in copy.setting_names() if name in checked})
    return copy


def as_model(model: ModelLike, /, **settings: Any) -> Forecaster:
    """Make an unfitted model from a name, a class, a mapping of `name` and settings, or a model to copy."""
    if isinstance(model, Forecaster):
        return (
            construct(type(model), model.settings() | settings).clone() if settings else _checked_copy(model)
        )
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
