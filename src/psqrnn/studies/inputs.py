"""Read the `datasets`, `models` and `seeds` of a study, and reject mistakes before anything is fitted."""

import inspect
import os
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from numbers import Integral
from pathlib import Path
from typing import Any

from psqrnn.configs import options
from psqrnn.data.hierarchy import TOTAL
from psqrnn.data.panel import Panel
from psqrnn.data.quality import findings
from psqrnn.evaluation.ablations import REMOVALS
from psqrnn.evaluation.protocol import Protocol
from psqrnn.io.datasets import as_panel, load_dataset
from psqrnn.job import TARGET, instantiate, model_from
from psqrnn.models.base import Forecaster
from psqrnn.models.meta.chain import chain
from psqrnn.training.trainer import Trainer
from psqrnn.utils import checks, limits
from psqrnn.utils.errors import PsqrnnError, unknown
from psqrnn.utils.notes import Note

PROTOCOL_KEYS = [field.name for field in fields(Protocol)]
DATA_KEYS = ("data", "name", "path", TARGET)  # any of these says where a data set comes from
MODEL_KEYS = ("name", TARGET)  # either of these says which model an entry is
GIVEN = "given"


@dataclass(frozen=True, eq=False)
class DataSet:
    """One data set of a study, with its protocol."""

    panel: Panel
    protocol: Protocol
    family: str  # data sets of one family are averaged before the families are
    given_total: bool  # whether the forecasts are conditioned on the true total

    def findings(self) -> list[Note]:
        """Return the reader's notes, and the findings of the data-quality checks."""
        return findings(self.panel, self.protocol.today(self.panel))


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """One model of a study. It is built anew for each seed, since a constructor may draw weights."""

    source: Any  # a name, a class, a `Forecaster`, or settings
    trainer: Trainer
    calibrate: bool
    fallback: str
    without: tuple[str, ...]  # the kinds of information that this model is denied

    def build(self, seed: int) -> Forecaster:
        return model_from(self.source, seed)

    def wrap(self, model: Forecaster, panel: Panel) -> Forecaster:
        return chain(model, self.calibrate, self.fallback, panel)


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Start the message of any error in the block with the label of the data set or model at fault."""
    try:
        yield
    except PsqrnnError as error:
        raise PsqrnnError(f"{label}: {error}") from error


def read_seeds(seeds: Any, trainer: Trainer) -> list[int]:
    """Return the seeds as a list. A count n stands for 0 to n - 1, and None for the trainer's seed."""
    if seeds is None:
        return [trainer.seed]
    if isinstance(seeds, Integral):
        return list(range(checks.whole("seeds, as a count (or give a list),", seeds, 1, limits.MAX_JOBS)))
    listed = [checks.whole("each of seeds", seed, 0, 2**32 - 1) for seed in checks.several(seeds)]
    checks.whole("the number of seeds", len(listed), 1, limits.MAX_JOBS)
    return list(dict.fromkeys(listed))


def read_datasets(datasets: Any, defaults: dict[str, Any]) -> dict[str, DataSet]:
    """Read each data set. `defaults` holds the study's `given` and its settings of the protocol."""
    found = {}
    for label, entry in _labelled("datasets", datasets, DATA_KEYS, _dataset_name).items():
        with naming(f"data set {label}"):
            settings = dict(entry) if isinstance(entry, Mapping) else {"data": entry}
            if not settings.keys() & set(DATA_KEYS):
                settings["name"] = label
            if settings.get("end") is None:  # as in a dataset config; the study's `end` still applies
                settings.pop("end", None)
            chosen = defaults | {key: settings.pop(key) for key in defaults if key in settings}
            if chosen[GIVEN] is not None:
                checks.choice("given, in a study,", chosen[GIVEN], [TOTAL])
            family, protocol = settings.pop("family", label), {key: chosen[key] for key in PROTOCOL_KEYS}
            panel = _read_panel(settings, chosen["end"])
            found[label] = DataSet(panel, Protocol(**protocol), str(family), chosen[GIVEN] is not None)
    return found


def read_models(models: Any, trainer: Trainer, calibrate: bool, fallback: str) -> dict[str, ModelSpec]:
    """Separate each model's settings from those that say how it is fitted, such as `trainer`."""
    found = {}
    for label, entry in _labelled("models", models, MODEL_KEYS, _model_name).items():
        with naming(f"model {label}"):
            settings = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
            if not settings.keys() & set(MODEL_KEYS):
                settings["name"] = label
            without = checks.several(settings.pop("without", []))
            found[label] = ModelSpec(
                trainer=with_settings(trainer, settings.pop("trainer", None)),
                calibrate=checks.flag("calibrate", settings.pop("calibrate", calibrate)),
                fallback=settings.pop("fallback", fallback),
                without=tuple(checks.choice("kind in without", kind, [*REMOVALS, GIVEN]) for kind in without),
                source=settings,
            )
    return found


def with_settings(trainer: Trainer, settings: Trainer | Mapping[str, Any] | None) -> Trainer:
    """Return the trainer with some settings changed, or another trainer that replaces it."""
    if settings is None or isinstance(settings, Trainer):
        return settings or trainer
    if not isinstance(settings, Mapping):
        raise PsqrnnError(f"trainer must be settings such as {{restarts: 2}}, or a Trainer, not {settings!r}")
    if "seed" in settings:
        raise PsqrnnError("a study sets the trainer's seed; list the seeds in seeds")
    for key in settings:
        checks.choice("trainer setting", key, inspect.signature(Trainer).parameters)
    return replace(trainer, **instantiate(settings, "trainer"))


def _is_single(entries: Any, source_keys: tuple[str, ...]) -> bool:
    """Whether `entries` is one data set or model, and neither a list nor a mapping from labels."""
    if isinstance(entries, Mapping):
        return any(key in entries for key in source_keys if key != "data")  # that may well be a label
    return not isinstance(entries, list | tuple)


def _labelled(kind: str, entries: Any, source_keys: tuple[str, ...], name_of: Any) -> dict[str, Any]:
    """Return the entries by label, without those set to None. Unlabelled ones of one name are numbered."""
    if _is_single(entries, source_keys):
        entries = [entries]
    if isinstance(entries, Mapping):
        labelled = {str(label): entry for label, entry in entries.items() if entry is not None}
    else:
        entries = [entry for entry in entries if entry is not None]
        names, seen, labelled = list(map(name_of, entries)), Counter[str](), {}
        for name, entry in zip(names, entries, strict=True):
            label = name
            while label in labelled or (label == name and names.count(name) > 1):
                seen[name] += 1
                label = f"{name}_{seen[name]}"
            labelled[label] = entry
    if not labelled:
        example = "china_provinces,guangdong" if kind == "datasets" else "psqrnn_growth,drift"
        raise PsqrnnError(f"a study needs {kind}, as in {kind}=[{example}]")
    return labelled


def _model_name(entry: Any) -> str:
    if isinstance(entry, Mapping):
        return _model_name(entry.get(TARGET, entry.get("name", "model"))).rpartition(".")[2]
    return str(getattr(entry, "name", entry))


def _dataset_name(entry: Any) -> str:
    if isinstance(entry, Mapping):
        keys = ("path", "data", "name", TARGET)
        return _dataset_name(next((entry[key] for key in keys if entry.get(key) is not None), None))
    if isinstance(entry, str | os.PathLike):
        return Path(entry).stem
    return entry.target if isinstance(entry, Panel) else "data"


def _read_panel(settings: dict[str, Any], end: int | None) -> Panel:
    """Read a panel from a `Panel`, a frame, a bundled table's name, a file or a user's function."""
    if TARGET in settings:
        return as_panel(instantiate(settings, "datasets"))
    data = settings.pop("data", None)
    if isinstance(data, Panel):
        if settings:
            raise unknown("setting of a panel", next(iter(settings)), [*PROTOCOL_KEYS, GIVEN, "family"])
        return data
    if isinstance(data, str) and not Path(data).suffix:
        settings["name"] = checks.choice("dataset", data, options("dataset"))
    elif data is not None:
        settings["path"] = data
    return load_dataset(settings.pop("name", "file"), end=end, **settings)
