"""Models by name. The table holds the forecasters defined in this folder, and nothing else."""

import pkgutil
from functools import cache
from importlib import import_module
from typing import Any

from psqrnn import checks, models
from psqrnn.models.base import Forecaster

DEFAULT_MODEL = "psqrnn_growth"


@cache
def model_classes() -> dict[str, type[Forecaster]]:
    modules = [
        import_module(info.name) for info in pkgutil.walk_packages(models.__path__, f"{models.__name__}.")
    ]
    found = {
        value.name: value
        for module in modules
        for value in vars(module).values()
        if isinstance(value, type) and issubclass(value, Forecaster) and "name" in vars(value)
    }
    return dict(sorted(found.items()))


def make_model(name: str, **settings: Any) -> Forecaster:
    """An unfitted model, from the contents of its YAML file or any part of them."""
    cls = model_classes()[checks.choice("model", name, model_classes())]
    for key in settings:
        checks.choice(f"{name} setting", key, cls.setting_names())
    return cls(**settings)


def as_model(model: str | Forecaster, **settings: Any) -> Forecaster:
    """An unfitted model from a name, or one like a given model."""
    if isinstance(model, Forecaster):
        return make_model(model.name, **model.settings() | settings)
    return make_model(model, **settings)
