"""Build the data, the model and the trainer that a composed Hydra config describes."""

import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from importlib import import_module
from pathlib import Path
from typing import Any

from psqrnn.api import Run, load
from psqrnn.data.panel import Panel
from psqrnn.data.split import Split, make_split
from psqrnn.io.datasets import load_dataset
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.chain import chain
from psqrnn.models.meta.fallback import without_omitted
from psqrnn.models.registry import as_model, construct
from psqrnn.models.user_code import seeded
from psqrnn.results.fitted import fit_run, warn_or_reject
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks
from psqrnn.utils.errors import PsqrnnError, reason

TARGET = "_target_"
# The defaults of the keys that an older config.yaml lacks.
NEWER_KEYS = {"fallback": "drift", "drivers_ahead": False, "months": None, "strict": False}


@dataclass(frozen=True, eq=False)
class Job:
    """One forecasting task, as configs/train.yaml describes it."""

    panel: Panel
    model: Forecaster
    trainer: Trainer
    scenario: int
    horizon: int
    end: int | None
    calibrate: bool
    fallback: str
    drivers_ahead: bool
    months: int | None
    strict: bool
    config: dict[str, Any]

    @classmethod
    def from_config(cls, config: dict[str, Any], read: Callable[..., Panel] = load_dataset) -> "Job":
        known = [key for key in inspect.signature(Trainer).parameters if key not in ("seed", "grid")]
        for key in config["trainer"]:
            checks.choice("trainer setting", key, known)
        trainer = Trainer(
            **instantiate(config["trainer"], "trainer"), seed=config["seed"], grid=config["grid"]
        )
        model = model_from(config["model"], trainer.seed)
        panel, end = read(**config["dataset"]), config["dataset"]["end"]
        task = {key: config[key] for key in ("scenario", "horizon", "calibrate")}
        task |= {key: config.get(key, default) for key, default in NEWER_KEYS.items()}
        return cls(panel, model, trainer, end=end, config=config, **task)

    @property
    def task(self) -> dict[str, Any]:
        """The keywords that `fit` and `backtest` share."""
        keys = ("scenario", "horizon", "end", "calibrate", "trainer", *NEWER_KEYS)
        return {key: getattr(self, key) for key in keys}

    @cached_property
    def split(self) -> Split:
        """The data that `run` forecasts from."""
        split = make_split(self.panel, self.scenario, self.horizon, self.end, self.drivers_ahead, self.months)
        return without_omitted(chain(self.model, False, self.fallback, self.panel), split)

    def run(self) -> Run:
        """Fit a copy of the model, and forecast."""
        forecaster = chain(as_model(self.model), self.calibrate, self.fallback, self.panel)
        run = fit_run(Run, self.panel, self.split, forecaster, self.trainer, self.strict)
        warn_or_reject(run, run.forecast.notes)
        return run


def model_from(config: Any, seed: int) -> Forecaster:
    """Build a model from a name, or from a mapping of settings with a `name` or a `_target_`."""
    with seeded(seed):  # a user's constructor may draw weights
        try:
            model = instantiate(config, "model")
        except PsqrnnError:
            raise
        except Exception as error:
            raise PsqrnnError(f"the model cannot be made: {reason(error)}") from error
        if isinstance(config, Mapping) and TARGET in config and not isinstance(model, Forecaster):
            raise _not_a_forecaster(config[TARGET])
        return as_model(model)


def model_label(config: Mapping[str, Any]) -> str:
    """Name the model's folder, without importing anything."""
    return str(config.get("name") or config.get(TARGET)).rpartition(".")[2]


def load_run(path: Path, given: Mapping[str, Any]) -> Run:
    """Open a saved run with the code that the `model.*` arguments name, never code named in its files."""
    settings: dict[str, Any] = {}
    for dotted, value in given.items():
        *parents, key = dotted.split(".")
        node = settings
        for parent in parents:
            node = node.setdefault(parent, {})
        node[key] = value
    classes = [_import_target(target, "model") for target in checks.several(settings.pop(TARGET, []))]
    return load(path, classes or None, **instantiate(settings, "model"))


def instantiate(config: Any, place: str) -> Any:
    """Build each `_target_` in `config`. A network becomes a factory that takes the number of inputs."""
    if isinstance(config, list):
        return [instantiate(item, place) for item in config]
    if not isinstance(config, Mapping):
        return config
    settings = {key: instantiate(value, f"{place}.{key}") for key, value in config.items() if key != TARGET}
    if TARGET not in config:
        return settings
    target = _import_target(config[TARGET], place)
    if isinstance(target, type) and issubclass(target, Forecaster):
        if "name" not in target.setting_names():
            settings.pop("name", None)  # inherited from the built-in config that `_target_` was added to
        return construct(target, settings)
    if place == "model" and isinstance(target, type):
        raise _not_a_forecaster(config[TARGET])
    network = place.endswith(".network")
    passed_on = place.endswith((".loss", ".callback")) and inspect.isfunction(target)
    deferred = settings.pop("_partial_", False) or network or passed_on
    try:
        signature = inspect.signature(target)
        if network:
            signature.bind(1, **settings)
        else:
            (signature.bind_partial if deferred else signature.bind)(**settings)
    except TypeError as error:
        first = "the number of inputs, then " if network else ""
        raise PsqrnnError(f"{config[TARGET]} must take {first}the keys of {place}: {error}") from None
    except ValueError:  # a builtin, which has no signature
        pass
    return partial(target, **settings) if deferred else target(**settings)


def _import_target(target: Any, place: str) -> Callable[..., Any]:
    """Import a class or function by its dotted name, from an installed module or the working directory."""
    module, _, name = str(target).rpartition(".")
    if not all(part.isidentifier() for part in (*module.split("."), name)):
        raise PsqrnnError(f"write {place}.{TARGET} as MODULE.NAME, such as mine.Mine, not {target!r}")
    if (here := str(Path.cwd())) not in sys.path:
        sys.path.append(here)
    try:
        found = getattr(import_module(module), name, None)
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}.")
        message = f"cannot import {place}.{TARGET}={target} ({reason(error)})"
        if absent:
            file = f"{module.replace('.', '/')}.py"
            message += f"; run psqrnn from the folder that holds {file}, or add it to PYTHONPATH"
        raise PsqrnnError(message) from error
    if not callable(found):
        source = getattr(sys.modules[module], "__file__", None) or module
        raise PsqrnnError(f"{source} has no class or function {name}; check {place}.{TARGET}")
    return found


def _not_a_forecaster(target: str) -> PsqrnnError:
    return PsqrnnError(
        f"{target} is no psqrnn.Forecaster; subclass that, or give a network as model.network.{TARGET}"
    )
