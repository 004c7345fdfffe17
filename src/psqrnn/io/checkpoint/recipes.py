"""Serialise a model as a recipe, which is its name or class and its settings, and rebuild it from one.

A saved file holds no code. A class or a setting that is code is saved as a placeholder, which the caller of
`psqrnn.load` must fill.
"""

import inspect
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from torch import nn

from psqrnn.io.checkpoint.packing import NotPlainError, Packer
from psqrnn.models.base import Forecaster
from psqrnn.models.catalogue import model_class
from psqrnn.models.registry import construct, is_registered
from psqrnn.utils.errors import PsqrnnError, listing


def recipe_of(model: Forecaster, key: str, packer: Packer, code: dict[str, Any]) -> dict[str, Any]:
    """Describe the model as JSON. Classes and settings that are code go into `code`, by placeholder."""

    def placeholder(value: Any, place: str) -> dict[str, Any]:
        if isinstance(value, Forecaster):
            return {"model": recipe_of(value, place, packer, code)}
        code[place] = value
        keywords = {}
        for name, each in value.keywords.items() if isinstance(value, partial) else ():
            with suppress(NotPlainError):
                keywords[name] = packer.pack(each, f"{place}.{name}")
        return {"missing": place, "keywords": keywords}

    settings = model.settings().items()
    recipe = {"settings": {name: packer.pack(v, f"{key}.{name}", placeholder) for name, v in settings}}
    if is_registered(type(model)):
        return {"name": model.name} | recipe
    code[key] = type(model)
    return {"name": model.name, "class": type(model).__name__, "key": key} | recipe


@dataclass
class Maker:
    """A builder of models from recipes, using the code passed to `load` or collected by `recipe_of`."""

    packer: Packer
    models: list[Any] = field(default_factory=list)  # classes, or instances that also supply settings
    settings: Mapping[str, Any] = field(default_factory=dict)
    code: Mapping[str, Any] = field(default_factory=dict)
    used: set[type | str] = field(default_factory=set)

    def make(self, recipe: dict[str, Any]) -> Forecaster:
        """Build the model, and reject any class or setting passed that the file does not need."""
        for given in self.models:
            if not issubclass(_class_of(given), Forecaster):
                raise PsqrnnError(f"model= takes a subclass of psqrnn.Forecaster, not {given!r}")
        model = self._model(recipe)
        if spare := [_class_of(given).__name__ for given in self.models if _class_of(given) not in self.used]:
            raise PsqrnnError(f"the saved model is {model.name}, and holds no {spare[0]}; leave that out")
        if spare := [key for key in self.settings if key not in self.used]:
            raise PsqrnnError(
                f"the saved {model.name} keeps its own settings, and takes no {spare[0]}; leave that out"
            )
        return model

    def _model(self, recipe: dict[str, Any]) -> Forecaster:
        if "class" in recipe:
            given = self._user_class(recipe)
        else:
            cls = model_class(recipe["name"])
            given = next((each for each in self.models if type(each) is cls), cls)
        self.used.add(_class_of(given))
        supplied = (given.settings() if isinstance(given, Forecaster) else {}) | dict(self.settings)
        settings = {key: self._setting(key, value, supplied) for key, value in recipe["settings"].items()}
        return construct(_class_of(given), settings).clone()  # a copy, so the caller's modules stay unchanged

    def _user_class(self, recipe: dict[str, Any]) -> Any:
        name = recipe["class"]
        if recipe["key"] in self.code:
            return self.code[recipe["key"]]
        for given in self.models:
            if _class_of(given).__name__ == name:
                return given
        wrong = f", not {listing(_class_of(each).__name__ for each in self.models)}" if self.models else ""
        raise PsqrnnError(
            f"the saved model needs your class {name}{wrong}, since a file holds no code; pass "
            f"psqrnn.load(path, model={name}), or on the command line model._target_=MODULE.{name}"
        )

    def _setting(self, key: str, packed: Any, supplied: dict[str, Any]) -> Any:
        lacking = []

        def fill(part: dict[str, Any]) -> Any:
            if "model" in part:
                return self._model(part["model"])
            if part["missing"] in self.code:
                return self.code[part["missing"]]
            lacking.append(part)
            return _MissingCode({name: self.packer.unpack(v) for name, v in part.get("keywords", {}).items()})

        value = self.packer.unpack(packed, fill)
        if not lacking:
            return value
        if key == "models" and key not in supplied:  # a combination, whose members may each lack code
            return [self._member(member, supplied) for member in value]
        return self._supplied(key, supplied, value)

    def _member(self, member: Any, supplied: dict[str, Any]) -> Any:
        if not isinstance(member, dict):
            return member
        return {
            key: self._supplied(key, supplied, v) if type(v) is _MissingCode else v
            for key, v in member.items()
        }

    def _supplied(self, key: str, supplied: dict[str, Any], saved: Any) -> Any:
        if key not in supplied:
            raise PsqrnnError(
                f"the saved model needs its setting {key} again, since a file holds no code; pass "
                f"psqrnn.load(path, {key}=...), or on the command line model.{key}._target_=MODULE.NAME"
            )
        self.used.add(key)
        return saved.bind(supplied[key]) if type(saved) is _MissingCode else supplied[key]


class _MissingCode(NamedTuple):
    """Code that a file could not hold, with the plain keywords that it had as a `functools.partial`."""

    keywords: dict[str, Any]

    def bind(self, code: Any) -> Any:
        """Bind the saved keywords to the caller's code, if it accepts them."""
        if self.keywords and not isinstance(code, nn.Module):
            with suppress(TypeError, ValueError):
                inspect.signature(code).bind_partial(**self.keywords)
                return partial(code, **self.keywords)
        return code


def _class_of(given: Any) -> Any:
    return given if isinstance(given, type) else type(given)
